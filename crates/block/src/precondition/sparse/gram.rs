//! The sparse Gram matrix, formed a column at a time (Gustavson, 1978).

use std::ops::Range;

use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team, Upper, memory, prefetch};

use super::order::Order;
use super::pattern::longest_row;
use crate::precondition::cost::BUILT;
use crate::precondition::{Context, Scaling};

/// The most counted work of a part, which is about that between two questions whether to go on.
const SLAB: f64 = 3e7;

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

/// The entries of some of the rows, by columns.
#[derive(Default)]
struct Index {
    /// Where those of each column start.
    firsts: Vec<u32>,
    /// For each, the positions in the rows of its row's first entry and of itself.
    spans: Vec<[u32; 2]>,
    /// The counted work of these rows on each column of the Gram matrix.
    work: Vec<f32>,
}

impl Index {
    /// One for each thread's share of the `rows`.
    fn all<T: Scalar>(rows: SortedRows<T>, n: usize, team: &mut Team) -> Vec<Self> {
        let entries = rows.values.len();
        let count = rows.spans().len();
        let parts = team.parts(BUILT * entries as f64).min(entries / (2 * n)).max(1);
        let mut all: Vec<Self> = (0..parts).map(|_| Self::default()).collect();
        team.run(all.iter_mut().enumerate(), |(k, index)| {
            *index = Self::new(rows.part(count * k / parts..count * (k + 1) / parts), n);
        });
        all
    }

    fn new<T: Scalar>(rows: SortedRows<T>, n: usize) -> Self {
        let longest = longest_row(n);
        let short = || rows.spans().filter(|span| span.len() <= longest);
        let mut firsts = vec![0; n + 2];
        let mut work = vec![0.0; n];
        for span in short() {
            for (before, &j) in (0..).zip(&rows.columns[span]) {
                firsts[j as usize + 2] += 1;
                work[j as usize] += (BUILT as i32 / 2 + before) as f32;
            }
        }
        accumulate(&mut firsts);
        let mut spans = memory::zeroed(firsts[n + 1] as usize);
        for span in short() {
            for (position, &j) in span.clone().zip(&rows.columns[span.clone()]) {
                let next = &mut firsts[j as usize + 1];
                spans[*next as usize] = [span.start as u32, position as u32];
                *next += 1;
            }
        }
        Self { firsts, spans, work }
    }
}

impl<W: Scalar> Gram<W> {
    /// Of the scaled `rows` but the long ones. It should have about `expected` entries. `None` if abandoned, or if it has
    /// more than `most_entries`.
    pub fn new<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        scaling: Scaling,
        expected: usize,
        most_entries: usize,
        context: &mut Context,
    ) -> Option<Self> {
        let n = rows.cols();
        let mut copy = RowBlock::default();
        let rows = rows.sorted(&mut copy);
        u32::try_from(rows.values.len()).ok()?;
        let indexes = Index::all(rows, n, context.team);
        let work = (0..n).map(|j| indexes.iter().map(|index| f64::from(index.work[j])).sum());
        let total: f64 = work.clone().sum();
        // The counts foresee the work only roughly, so each thread gets a few parts.
        let at_once = Some(context.team.parts(total)).filter(|&threads| threads > 1).map_or(1, |threads| 4 * threads);
        let ranges = equal_ranges(work, at_once * (1 + (total / SLAB / at_once as f64) as usize));
        let room = (expected + expected / 4) / ranges.len();
        let mut parts: Vec<Option<Self>> = ranges.iter().map(|_| None).collect();
        let mut entries = 0;
        for (ranges, parts) in ranges.chunks(at_once).zip(parts.chunks_mut(at_once)) {
            context.team.run(ranges.iter().zip(&mut *parts), |(columns, part)| {
                *part = Some(Self::columns(rows, &indexes, columns.clone(), scaling, room));
            });
            entries += parts.iter().flatten().map(Self::entries).sum::<usize>();
            if entries > most_entries.min(i32::MAX as usize / 4) || !(context.goes_on)() {
                return None;
            }
        }
        drop(indexes);
        Some(Self::joined(parts.into_iter().flatten().collect(), context.team))
    }

    /// The columns of the `parts`, one after the other.
    fn joined(mut parts: Vec<Self>, team: &mut Team) -> Self {
        if parts.len() == 1 {
            return parts.remove(0);
        }
        let mut starts = vec![0];
        for part in &parts {
            let offset = starts[starts.len() - 1];
            starts.extend(part.starts[1..].iter().map(|start| offset + start));
        }
        let entries = starts[starts.len() - 1] as usize;
        let mut gram = Self::from_upper(starts, memory::zeroed(entries), memory::zeroed(entries));
        let (mut indices, mut values) = (&mut gram.indices[..], &mut gram.values[..]);
        let copies = parts
            .iter()
            .map(|part| (part, indices.split_off_mut(..part.entries()), values.split_off_mut(..part.entries())));
        team.run(copies, |(part, indices, values)| {
            indices.unwrap_or_default().copy_from_slice(&part.indices);
            values.unwrap_or_default().copy_from_slice(&part.values);
        });
        gram
    }

    pub(crate) fn from_upper(starts: Vec<u32>, indices: Vec<u32>, values: Vec<W>) -> Self {
        Self { starts, indices, values }
    }

    /// Forms some of the `columns`, at first with `room` for so many entries.
    fn columns<T: Scalar<Wide = W>>(
        rows: SortedRows<T>,
        indexes: &[Index],
        columns: Range<usize>,
        scaling: Scaling,
        room: usize,
    ) -> Self {
        /// The rows of a column lie scattered in memory, so they are asked for this many ahead.
        const AHEAD: usize = 12;
        let mut part = Self::from_upper(vec![0], memory::reserved(room), memory::reserved(room));
        // For each row of the Gram matrix, its sum in the present column, and the last column in which it had an entry.
        let mut sums = vec![W::ZERO; columns.end];
        let mut lasts = vec![0; columns.end];
        let mut met = vec![0; columns.end + 1];
        for j in columns {
            let mut diagonal = 0.0;
            let mut count = 0;
            for index in indexes {
                for place in index.firsts[j] as usize..index.firsts[j + 1] as usize {
                    if let Some(&[first, own]) = index.spans.get(place + AHEAD) {
                        prefetch(&rows.columns[first as usize]);
                        prefetch(&rows.values[first as usize]);
                        prefetch(&rows.values[own as usize]);
                    }
                    let [first, own] = index.spans[place].map(|position| position as usize);
                    let value = rows.values[own].wide();
                    diagonal += value.square();
                    // Whether a row is new cannot be foreseen, so no branch depends on it.
                    for (&k, other) in rows.columns[first..own].iter().zip(&rows.values[first..own]) {
                        met[count] = k;
                        count += usize::from(std::mem::replace(&mut lasts[k as usize], j as u32) != j as u32);
                        sums[k as usize] += other.wide().conjugate() * value;
                    }
                }
            }
            let scale = scaling.scale[j];
            let mut take = |k: usize| std::mem::replace(&mut sums[k], W::ZERO).times(scale).times(scaling.scale[k]);
            part.indices.push(j as u32);
            part.values.push(W::of(diagonal * scale * scale + scaling.diagonal(j)));
            part.indices.extend_from_slice(&met[..count]);
            part.values.extend(met[..count].iter().map(|&k| take(k as usize)));
            part.starts.push(part.indices.len() as u32);
        }
        part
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
        let mut indices = memory::zeroed(self.entries());
        let mut values = memory::zeroed(self.entries());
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

    /// The arrays.
    pub fn upper(&self) -> Upper<'_, W> {
        Upper { starts: &self.starts, indices: &self.indices, values: &self.values }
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

/// At most so many `parts` of the columns, with about equal shares of their `work`.
fn equal_ranges(work: impl ExactSizeIterator<Item = f64> + Clone, parts: usize) -> Vec<Range<usize>> {
    let columns = work.len();
    let total: f64 = work.clone().sum();
    let mut ranges = Vec::new();
    let mut start = 0;
    let mut done = 0.0;
    for (j, work) in work.enumerate() {
        if ranges.len() + 1 < parts && done >= total * (ranges.len() + 1) as f64 / parts as f64 {
            ranges.push(std::mem::replace(&mut start, j)..j);
        }
        done += work;
    }
    ranges.push(start..columns);
    ranges
}
