//! The sparse Gram matrix.

use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use rbskm_kernels::{RowBlock, Scalar};

use crate::factor::Site;

/// Products between two questions whether to go on.
const SLAB_PRODUCTS: usize = 1 << 24;

/// The upper triangle by columns, each of which begins with its diagonal entry.
pub(super) struct Gram<W> {
    starts: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<W>,
}

/// Turns the count of each group, held two places after the group's own, into its start, held one place after. Dealing
/// out the items by raising those then leaves every start in its own place.
fn accumulate(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += *count;
        *count = total;
    }
}

/// The entries of `rows` by columns: where each column starts, and for each entry the positions of its row's first and
/// of itself.
fn by_columns<T: Scalar>(rows: &RowBlock<T>) -> (Vec<u32>, Vec<[u32; 2]>) {
    let (mut starts, mut spans) = (vec![0; rows.cols() + 2], vec![[0; 2]; rows.values().len()]);
    rows.columns().iter().for_each(|&j| starts[j as usize + 2] += 1);
    accumulate(&mut starts);
    let mut first = 0;
    for row in rows.iter() {
        for (position, &j) in (first..).zip(row.columns.unwrap_or_default()) {
            let next = &mut starts[j as usize + 1];
            spans[*next as usize] = [first, position];
            *next += 1;
        }
        first += row.values.len() as u32;
    }
    starts.pop();
    (starts, spans)
}

impl<W: Scalar> Gram<W> {
    /// `None` if abandoned, or if it has more than `most_entries`.
    pub fn of<T: Scalar<Wide = W>>(rows: &RowBlock<T>, most_entries: usize, site: &mut Site) -> Option<Self> {
        let (n, columns, entries) = (rows.cols(), rows.columns(), rows.values());
        u32::try_from(entries.len()).ok()?;
        let (column_starts, spans) = by_columns(rows);
        let mut gram = Self { starts: Vec::with_capacity(n + 1), indices: Vec::new(), values: Vec::new() };
        gram.starts.push(0);
        // The sum for each row of the present column, and the last column in which that row had an entry.
        let mut sums = vec![(W::ZERO, u32::MAX); n];
        let (mut met, mut products) = (vec![0; n + 1], 0);
        for (j, column) in (0u32..).zip(column_starts.windows(2)) {
            let (mut diagonal, mut count) = (0.0, 0);
            for &[first, own] in &spans[column[0] as usize..column[1] as usize] {
                let (before, value) = (first as usize..own as usize, entries[own as usize].cast::<W>());
                diagonal += value.square();
                products += before.len();
                // Whether a row is new cannot be foreseen, so no branch depends on it.
                for (&k, other) in columns[before.clone()].iter().zip(&entries[before]) {
                    let (sum, last) = &mut sums[k as usize];
                    met[count] = k;
                    count += usize::from(std::mem::replace(last, j) != j);
                    *sum += other.cast::<W>().conjugate() * value;
                }
            }
            gram.indices.push(j);
            gram.values.push(W::of(diagonal));
            gram.indices.extend_from_slice(&met[..count]);
            gram.values.extend(met[..count].iter().map(|&k| std::mem::replace(&mut sums[k as usize].0, W::ZERO)));
            gram.starts.push(gram.indices.len() as u32);
            if gram.indices.len() > most_entries || products > SLAB_PRODUCTS && !(site.goes_on)() {
                return None;
            }
            products %= SLAB_PRODUCTS + 1;
        }
        Some(gram)
    }

    /// The matrix with row and column j moved to `places[j]`.
    pub fn permuted(&self, places: &[u32]) -> Self {
        let spans = || self.starts.windows(2).map(|span| span[0] as usize..span[1] as usize).zip(places);
        let mut starts = vec![0; places.len() + 2];
        for (span, &column) in spans() {
            self.indices[span].iter().for_each(|&i| starts[places[i as usize].max(column) as usize + 2] += 1);
        }
        accumulate(&mut starts);
        let (mut indices, mut values) = (vec![0; self.indices.len()], vec![W::ZERO; self.values.len()]);
        let mut put = |row: u32, column: u32, value: W| {
            let next = &mut starts[row.max(column) as usize + 1];
            indices[*next as usize] = row.min(column);
            values[*next as usize] = if row > column { value.conjugate() } else { value };
            *next += 1;
        };
        spans().for_each(|(span, &column)| put(column, column, self.values[span.start]));
        for (span, &column) in spans() {
            for (&i, &value) in self.indices[span.clone()].iter().zip(&self.values[span]).skip(1) {
                put(places[i as usize], column, value);
            }
        }
        starts.pop();
        Self { starts, indices, values }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        self.starts[..self.starts.len() - 1].iter().map(|&start| self.values[start as usize].re()).collect()
    }

    pub fn set_diagonal(&mut self, diagonal: impl Iterator<Item = f64>) {
        self.starts.iter().zip(diagonal).for_each(|(&start, entry)| self.values[start as usize] = W::of(entry));
    }

    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    pub fn as_faer(&self) -> SparseColMatRef<'_, u32, W> {
        let n = self.starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &self.starts, None, &self.indices);
        SparseColMatRef::new(pattern, &self.values)
    }
}
