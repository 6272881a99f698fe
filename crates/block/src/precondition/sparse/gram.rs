//! The sparse Gram matrix, formed a column at a time (Gustavson, 1978).

use std::ops::Range;

use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows};

use super::order::Order;
use super::pattern::longest_row;
use crate::precondition::cost::{BUILT, SCATTERED};
use crate::precondition::{Context, Scaling};

/// Products of one thread between two questions whether to go on.
const SLAB_PRODUCTS: usize = 1 << 25;

/// The upper triangle by columns, each of which begins with its diagonal entry.
pub struct Gram<W> {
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

/// One thread's columns.
struct Part<W> {
    /// Those that are still to be formed.
    columns: Range<usize>,
    /// For each entry of the rows in those columns, column after column, the positions of its row's first entry and of
    /// itself.
    spans: Vec<[u32; 2]>,
    /// For each row of the Gram matrix, its sum in the present column, and the last column in which it had an entry.
    sums: Vec<(W, u32)>,
    formed: Gram<W>,
}

impl<W: Scalar> Part<W> {
    /// Finds the entries of its columns. Column j has those from `firsts[j]` up to `firsts[j + 1]` of all.
    fn index<T>(&mut self, rows: SortedRows<T>, firsts: &[u32], longest: usize) {
        let origin = firsts[self.columns.start];
        let mut next: Vec<u32> = firsts[self.columns.clone()].iter().map(|first| first - origin).collect();
        self.spans = vec![[0; 2]; (firsts[self.columns.end] - origin) as usize];
        for span in rows.spans().filter(|span| span.len() <= longest) {
            for (position, &j) in span.clone().zip(&rows.columns[span.clone()]) {
                if let Some(next) = next.get_mut((j as usize).wrapping_sub(self.columns.start)) {
                    self.spans[*next as usize] = [span.start as u32, position as u32];
                    *next += 1;
                }
            }
        }
        self.sums = vec![(W::ZERO, u32::MAX); self.columns.end];
    }

    /// Forms columns until none is left or a slab of work is done.
    fn advance<T: Scalar<Wide = W>>(&mut self, rows: SortedRows<T>, firsts: &[u32], scaling: Scaling) {
        let Self { columns, spans, sums, formed } = self;
        let origin = firsts[columns.end] as usize - spans.len();
        let mut met = vec![0; sums.len() + 1];
        let mut products = 0;
        while products < SLAB_PRODUCTS
            && let Some(j) = columns.next()
        {
            let mut diagonal = 0.0;
            let mut count = 0;
            for &[first, own] in &spans[firsts[j] as usize - origin..firsts[j + 1] as usize - origin] {
                let before = first as usize..own as usize;
                let value = rows.values[own as usize].cast::<W>();
                diagonal += value.square();
                products += before.len();
                // Whether a row is new cannot be foreseen, so no branch depends on it.
                for (&k, other) in rows.columns[before.clone()].iter().zip(&rows.values[before]) {
                    let (sum, last) = &mut sums[k as usize];
                    met[count] = k;
                    count += usize::from(std::mem::replace(last, j as u32) != j as u32);
                    *sum += other.cast::<W>().conjugate() * value;
                }
            }
            let scale = scaling.scale[j];
            let mut take = |k: usize| std::mem::replace(&mut sums[k].0, W::ZERO).times(scale).times(scaling.scale[k]);
            formed.indices.push(j as u32);
            formed.values.push(W::of(diagonal * scale * scale + scaling.diagonal[j]));
            formed.indices.extend_from_slice(&met[..count]);
            formed.values.extend(met[..count].iter().map(|&k| take(k as usize)));
            formed.starts.push(formed.indices.len() as u32);
        }
    }
}

impl<W: Scalar> Gram<W> {
    /// Of the scaled `rows` but the long ones. `None` if abandoned, or if it has more than `most_entries`.
    pub fn new<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        scaling: Scaling,
        most_entries: usize,
        context: &mut Context,
    ) -> Option<Self> {
        let n = rows.cols();
        let longest = longest_row(n);
        let mut copy = RowBlock::default();
        let rows = rows.sorted(&mut copy);
        u32::try_from(rows.values.len()).ok()?;
        let mut firsts = vec![0; n + 1];
        let mut work = vec![0.0f32; n];
        for span in rows.spans().filter(|span| span.len() <= longest) {
            let mut cost = BUILT as f32;
            for &j in &rows.columns[span] {
                firsts[j as usize + 1] += 1;
                work[j as usize] += cost;
                cost += SCATTERED as f32;
            }
        }
        accumulate(&mut firsts);
        let empty = || Self { starts: vec![0], indices: Vec::new(), values: Vec::new() };
        let part = |columns| Part { columns, spans: Vec::new(), sums: Vec::new(), formed: empty() };
        let mut parts: Vec<_> = equal_ranges(&work, context).into_iter().map(part).collect();
        context.team.run(parts.iter_mut(), |part| part.index(rows, &firsts, longest));
        while parts.iter().any(|part| !part.columns.is_empty()) {
            context.team.run(parts.iter_mut(), |part| part.advance(rows, &firsts, scaling));
            let entries: usize = parts.iter().map(|part| part.formed.entries()).sum();
            if entries > most_entries.min(i32::MAX as usize / 4) || !(context.goes_on)() {
                return None;
            }
        }
        parts.into_iter().map(|part| part.formed).reduce(|mut left, right| {
            let offset = left.entries() as u32;
            left.starts.extend(right.starts[1..].iter().map(|start| offset + start));
            left.indices.extend(right.indices);
            left.values.extend(right.values);
            left
        })
    }

    fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|span| span[0] as usize..span[1] as usize)
    }

    /// The matrix with row and column j moved to `places[j]`.
    pub(super) fn permuted(&self, places: &[u32]) -> Self {
        let mut starts = vec![0; places.len() + 2];
        for (span, &column) in self.spans().zip(places) {
            self.indices[span].iter().for_each(|&i| starts[places[i as usize].max(column) as usize + 2] += 1);
        }
        accumulate(&mut starts);
        let mut indices = vec![0; self.entries()];
        let mut values = vec![W::ZERO; self.entries()];
        let mut put = |row: u32, column: u32, value: W| {
            let next = &mut starts[row.max(column) as usize + 1];
            indices[*next as usize] = row.min(column);
            values[*next as usize] = if row > column { value.conjugate() } else { value };
            *next += 1;
        };
        self.spans().zip(places).for_each(|(span, &column)| put(column, column, self.values[span.start]));
        for (span, &column) in self.spans().zip(places) {
            for (&i, &value) in self.indices[span.clone()].iter().zip(&self.values[span]).skip(1) {
                put(places[i as usize], column, value);
            }
        }
        starts.pop();
        Self { starts, indices, values }
    }

    /// Both triangles by rows, for products.
    pub fn whole(&self) -> RowBlock<W> {
        let n = self.starts.len() - 1;
        let mut starts = vec![0; n + 2];
        for (j, span) in self.spans().enumerate() {
            starts[j + 2] += span.len() as u32;
            self.indices[span].iter().skip(1).for_each(|&i| starts[i as usize + 2] += 1);
        }
        accumulate(&mut starts);
        let mut indices = vec![0; 2 * self.entries() - n];
        let mut values = vec![W::ZERO; indices.len()];
        let mut put = |row: u32, column: u32, value: W| {
            let next = &mut starts[row as usize + 1];
            indices[*next as usize] = column;
            values[*next as usize] = value;
            *next += 1;
        };
        for (j, span) in (0..).zip(self.spans()) {
            for (&i, &value) in self.indices[span.clone()].iter().zip(&self.values[span.clone()]).skip(1) {
                put(j, i, value.conjugate());
                put(i, j, value);
            }
            put(j, j, self.values[span.start]);
        }
        RowBlock::compressed(n, starts[..=n].iter().map(|&start| start.into()).collect(), indices, values, false)
    }

    /// The entries of one triangle.
    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    /// Orders the columns for little fill. `None` if memory runs out.
    pub fn order(&self) -> Option<Order> {
        Order::new(self.as_faer().symbolic())
    }

    pub(super) fn as_faer(&self) -> SparseColMatRef<'_, u32, W> {
        let n = self.starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &self.starts, None, &self.indices);
        SparseColMatRef::new(pattern, &self.values)
    }
}

/// A range of columns for each thread that the `work` of the columns repays, with about equal shares of it.
fn equal_ranges(work: &[f32], context: &Context) -> Vec<Range<usize>> {
    let total: f64 = work.iter().copied().map(f64::from).sum();
    let parts = context.team.parts(total / 2.0);
    let mut ranges = Vec::new();
    let mut start = 0;
    let mut done = 0.0;
    for (j, &work) in work.iter().enumerate() {
        if ranges.len() + 1 < parts && done >= total * (ranges.len() + 1) as f64 / parts as f64 {
            ranges.push(std::mem::replace(&mut start, j)..j);
        }
        done += f64::from(work);
    }
    ranges.push(start..work.len());
    ranges
}
