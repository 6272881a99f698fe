//! Forming the sparse Gram matrix, a column at a time (Gustavson, 1978), from the terms that the rows have dealt out.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rbskm_kernels::{Dealt, RowBlock, Rows, Scalar, SortedRows, Team, memory, prefetch, tally, vector};

use super::gram::Gram;
use super::layout::Layout;
use super::merge;
use super::pattern::Pattern;
use super::repeated::Repeated;
use super::terms::{Product, Terms, Visit};
use crate::precondition::cost::{BUILT, SCATTERED};
use crate::precondition::{Context, Scaling};

/// The most counted work of a part, which is about that between two questions whether to go on.
const SLAB: f64 = 3e7;

/// Entries of the matrix, with their rows.
#[derive(Clone)]
struct Entries<W> {
    indices: Vec<u32>,
    values: Vec<W>,
}

impl<W> Entries<W> {
    fn with_room(room: usize) -> Self {
        Self { indices: memory::reserved(room), values: memory::reserved(room) }
    }

    #[inline]
    fn push(&mut self, row: u32, value: W) {
        self.indices.push(row);
        self.values.push(value);
    }
}

/// Consecutive columns.
struct Part<W> {
    /// Where each ends.
    ends: Vec<u32>,
    entries: Entries<W>,
    /// For each dense column, the entries that it has in the rows of these.
    of_dense: Vec<Entries<W>>,
}

/// What all threads read.
struct Source<'a, T: Scalar> {
    rows: SortedRows<'a, T>,
    scaling: Scaling<'a>,
    layout: &'a Layout,
    terms: &'a [Terms<T::Wide>],
    /// The sums of theirs.
    dense: &'a [T::Wide],
    with_dense: &'a [T::Wide],
}

/// The sums of one column.
struct Accumulator<W> {
    sums: Vec<W>,
    /// For each row, one more than the last column in which it had an entry.
    lasts: Vec<u32>,
    /// The rows that have one in this column come first.
    met: Vec<u32>,
}

impl<W: Scalar<Wide = W>> Gram<W> {
    /// Of the `rows` of all ranks but the long ones, whose `pattern` has been estimated. The `scaling` gives the columns of
    /// all rows length one. `None` if abandoned, or if it has more than `most_entries`.
    pub fn new<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        scaling: Scaling,
        pattern: Pattern,
        most_entries: usize,
        context: &mut Context,
    ) -> Option<Self> {
        let most_entries = most_entries.min(i32::MAX as usize / 4);
        let own = Self::of_own_rows(rows, scaling, pattern, most_entries, context);
        let others = context.ranks.ranks() - 1;
        if others == 0 {
            return own;
        }
        let mut sum = merge::sum_over_ranks(own, rows.cols(), most_entries, context.ranks)?;
        // Each rank has added the ridge, or has taken the diagonal for that of all rows.
        sum.map_diagonal(|j, sum| if pattern.omits_rows { sum - others as f64 * scaling.diagonal(j) } else { 1.0 });
        Some(sum)
    }

    fn of_own_rows<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        scaling: Scaling,
        pattern: Pattern,
        most_entries: usize,
        context: &mut Context,
    ) -> Option<Self> {
        let n = rows.cols();
        let mut copy = RowBlock::default();
        let rows = rows.sorted(&mut copy, context.team);
        u32::try_from(2 * rows.values.len()).ok()?;
        let layout = &Layout::new(rows, n, pattern.omits_rows);
        let repeated = Repeated::new(rows, layout, pattern, context.team);
        let mut terms = Terms::all(rows, layout, &repeated.is_summed, context.team);
        let mut with_dense = std::mem::take(&mut terms[0].with_dense);
        vector::add_all(context.team, &mut with_dense, terms[1..].iter().map(|terms| &terms.with_dense[..]));
        let mut dense = vec![W::ZERO; layout.dense.len().pow(2)];
        vector::add_all(context.team, &mut dense, terms.iter().map(|terms| &terms.dense[..]));
        terms.extend(repeated.terms);
        let source = Source { rows, scaling, layout, terms: &terms, dense: &dense, with_dense: &with_dense };
        let parts = source.parts(pattern.entries as usize, most_entries, context)?;
        drop((terms, with_dense));
        Some(joined(parts, layout, context.team))
    }
}

impl<T: Scalar> Source<'_, T> {
    /// All columns, which should have about `expected` entries. `None` if abandoned, or if there are more than `most`.
    fn parts(&self, expected: usize, most: usize, context: &mut Context) -> Option<Vec<Part<T::Wide>>> {
        let n = self.scaling.scale.len();
        let total = self.work(0..n);
        let room = context.team.room_for(n * (size_of::<T::Wide>() + 2 * size_of::<u32>()));
        // The counts foresee the work only roughly, so each thread gets a few parts.
        let at_once = match context.team.parts(total) {
            threads if threads > 1 && room >= context.team.threads() => 4 * threads,
            threads => threads.min(room),
        };
        let ranges = self.equal_ranges(at_once * (1 + (total / SLAB / at_once as f64) as usize), context.team);
        let entries_each = (expected + expected / 4) / ranges.len();
        let mut parts: Vec<_> = ranges.iter().map(|_| None).collect();
        let idle = Mutex::new(Vec::new());
        let idle = || idle.lock().unwrap_or_else(PoisonError::into_inner);
        let mut entries = 0;
        for (ranges, parts) in ranges.chunks(at_once).zip(parts.chunks_mut(at_once)) {
            context.team.run(ranges.iter().zip(&mut *parts), |(columns, part)| {
                let taken = idle().pop();
                let mut accumulator = taken.unwrap_or_else(|| Accumulator::new(n));
                *part = Some(self.part(columns.clone(), entries_each, &mut accumulator));
                tally::count(self.work(columns.clone()));
                idle().push(accumulator);
            });
            let lists = parts.iter().flatten().flat_map(|part| part.of_dense.iter().chain([&part.entries]));
            entries += lists.map(|list| list.indices.len()).sum::<usize>();
            if entries > most || context.is_abandoned() {
                return None;
            }
        }
        parts.into_iter().collect()
    }

    /// The counted work of forming some `columns`. A visit waits for its row, and uses half of it.
    fn work(&self, columns: Range<usize>) -> f64 {
        let visit = BUILT + SCATTERED * self.rows.values.len() as f64 / self.rows.spans().len().max(1) as f64 / 2.0;
        let of_terms = |terms: &Terms<T::Wide>| {
            3.0 * SCATTERED * terms.products.of(columns.clone()).len() as f64
                + visit * terms.visits.of(columns.clone()).len() as f64
        };
        self.terms.iter().map(of_terms).sum::<f64>() + BUILT * columns.len() as f64
    }

    /// At most so many `parts` of the columns, with about equal work.
    fn equal_ranges(&self, parts: usize, team: &mut Team) -> Vec<Range<usize>> {
        let n = self.layout.cols();
        let total = self.work(0..n);
        let boundary = |part: usize| {
            let mut within = 0..n;
            while !within.is_empty() {
                let middle = within.start.midpoint(within.end);
                let is_short = self.work(0..middle) * (parts as f64) < total * part as f64;
                within = if is_short { middle + 1..within.end } else { within.start..middle };
            }
            within.start
        };
        let mut boundaries = vec![0; parts + 1];
        boundaries[parts] = n;
        let search = SCATTERED * 4.0 * (self.terms.len() * (n.ilog2() as usize + 1)) as f64;
        let share = parts.div_ceil(team.parts(search * parts as f64));
        team.run(boundaries[1..parts].chunks_mut(share).enumerate(), |(k, ends)| {
            (1 + k * share..).zip(&mut *ends).for_each(|(part, end)| *end = boundary(part));
            tally::count(search * ends.len() as f64);
        });
        boundaries.windows(2).map(|ends| ends[0]..ends[1]).filter(|columns| !columns.is_empty()).collect()
    }

    /// Forms some `columns`, at first with `room` for so many entries.
    fn part(&self, columns: Range<usize>, room: usize, accumulator: &mut Accumulator<T::Wide>) -> Part<T::Wide> {
        let Self { layout, scaling, .. } = *self;
        let of_dense = vec![Entries::with_room(0); layout.dense.len()];
        let mut part = Part { ends: Vec::new(), entries: Entries::with_room(room), of_dense };
        let products: Vec<_> = self
            .terms
            .iter()
            .map(|terms| &terms.products)
            .filter(|dealt| !dealt.of(columns.clone()).is_empty())
            .collect();
        let visits: Vec<_> = self
            .terms
            .iter()
            .map(|terms| &terms.visits)
            .filter(|dealt| !dealt.of(columns.clone()).is_empty())
            .collect();
        tally::count(SCATTERED * (columns.len() * (products.len() + visits.len())) as f64);
        for j in columns {
            let scale = scaling.scale[j];
            let scaled = |row: u32, sum: T::Wide| sum.times(scale).times(scaling.scale[row as usize]);
            let diagonal = |square: f64| T::Wide::of(square * scale * scale + scaling.diagonal(j));
            if let Some(place) = layout.place(j as u32) {
                let column = &self.dense[place * layout.dense.len()..][..=place];
                part.entries.push(j as u32, diagonal(column[place].re()));
                let others = layout.dense.iter().zip(&column[..place]).filter(|(_, sum)| **sum != T::Wide::ZERO);
                others.for_each(|(&row, &sum)| part.entries.push(row, scaled(row, sum)));
            } else {
                let (mut count, square) = accumulator.sum(self, j, &products, &visits);
                let Accumulator { sums, met, .. } = &mut *accumulator;
                let mut take = |row: u32| scaled(row, std::mem::replace(&mut sums[row as usize], T::Wide::ZERO));
                if layout.precedes_dense(j as u32) {
                    for k in (0..count).rev() {
                        if let Some(place) = (met[k] as usize > j).then(|| layout.place(met[k])).flatten() {
                            part.of_dense[place].push(j as u32, take(met[k]).conjugate());
                            count -= 1;
                            met[k] = met[count];
                        }
                    }
                }
                part.entries.push(j as u32, if layout.sums_diagonal { diagonal(square) } else { T::Wide::of(1.0) });
                part.entries.indices.extend_from_slice(&met[..count]);
                part.entries.values.extend(met[..count].iter().map(|&row| take(row)));
            }
            part.ends.push(part.entries.indices.len() as u32);
        }
        tally::count(2.0 * SCATTERED * part.entries.indices.len() as f64);
        part
    }
}

impl<W: Scalar> Accumulator<W> {
    fn new(n: usize) -> Self {
        Self { sums: memory::zeroed(n), lasts: memory::zeroed(n), met: memory::zeroed(n + 1) }
    }

    /// Sums what has been dealt to column `j`. Returns the number of rows met, and the squares of the entries visited.
    #[inline(never)]
    fn sum<T: Scalar<Wide = W>>(
        &mut self,
        source: &Source<T>,
        j: usize,
        products: &[&Dealt<Product<W>>],
        visits: &[&Dealt<Visit>],
    ) -> (usize, f64) {
        /// The rows of a column lie scattered in memory, so they are asked for this many ahead.
        const AHEAD: usize = 12;
        let SortedRows { columns, values, .. } = source.rows;
        let sums = &mut self.sums[..];
        let lasts = &mut self.lasts[..sums.len()];
        let met = &mut self.met[..];
        let mark = j as u32 + 1;
        // Whether a row is new cannot be foreseen, so no branch depends on it.
        let mut add = |count: usize, row: u32, term: W| {
            met[count] = row;
            sums[row as usize] += term;
            count + usize::from(std::mem::replace(&mut lasts[row as usize], mark) != mark)
        };
        let mut count = 0;
        let dense = &source.layout.dense;
        for (&row, &sum) in dense.iter().zip(source.with_dense.get(j * dense.len()..).unwrap_or_default()) {
            count = if sum == W::ZERO { count } else { add(count, row, sum) };
        }
        for dealt in products {
            count = dealt.of(j..j + 1).iter().fold(count, |count, &(row, product)| add(count, row, product));
        }
        let mut square = 0.0;
        let precedes_dense = source.layout.precedes_dense(j as u32);
        for dealt in visits {
            let upcoming = dealt.of(j..usize::MAX);
            for (done, &(own, [before, after])) in dealt.of(j..j + 1).iter().enumerate() {
                if let Some(&(own, [before, _])) = upcoming.get(done + AHEAD) {
                    let first = own as usize - usize::from(before);
                    prefetch(columns.as_ptr().wrapping_add(first));
                    prefetch(values.as_ptr().wrapping_add(first));
                    prefetch(values.as_ptr().wrapping_add(own as usize));
                }
                let own = own as usize;
                let value = values[own].wide();
                square += value.square();
                let entries = |span: Range<usize>| columns[span.clone()].iter().zip(&values[span]);
                for (&row, other) in entries(own - usize::from(before)..own) {
                    count = add(count, row, other.wide().conjugate() * value);
                }
                if precedes_dense {
                    let later = entries(own + 1..own + 1 + usize::from(after));
                    for (&row, other) in later.filter(|(row, _)| source.layout.place(**row).is_some()) {
                        count = add(count, row, other.wide().conjugate() * value);
                    }
                }
            }
        }
        (count, square)
    }
}

/// The columns of the `parts` one after the other, each dense one with the entries that the parts hold for it.
fn joined<W: Scalar>(mut parts: Vec<Part<W>>, layout: &Layout, team: &mut Team) -> Gram<W> {
    let mut starts = vec![0];
    if let [only] = &mut parts[..]
        && only.of_dense.iter().all(|entries| entries.indices.is_empty())
    {
        starts.append(&mut only.ends);
        let Entries { indices, values } = parts.swap_remove(0).entries;
        return Gram::from_upper(starts, indices, values);
    }
    let mut pieces: Vec<(&Entries<W>, Range<usize>)> = Vec::new();
    let mut dense = layout.dense.iter().enumerate().peekable();
    for part in &parts {
        let mut offset = starts[starts.len() - 1];
        let mut taken = 0;
        for &end in &part.ends {
            if let Some((place, _)) = dense.next_if(|(_, j)| **j as usize + 1 == starts.len()) {
                pieces.push((&part.entries, std::mem::replace(&mut taken, end as usize)..end as usize));
                for entries in parts.iter().map(|part| &part.of_dense[place]) {
                    pieces.push((entries, 0..entries.indices.len()));
                    offset += entries.indices.len() as u32;
                }
            }
            starts.push(offset + end);
        }
        pieces.push((&part.entries, taken..part.entries.indices.len()));
    }
    pieces.retain(|(_, span)| !span.is_empty());
    tally::streamed(2 * starts.len());
    let indices = memory::joined(team, pieces.iter().map(|(entries, span)| &entries.indices[span.clone()]));
    let values = memory::joined(team, pieces.iter().map(|(entries, span)| &entries.values[span.clone()]));
    Gram::from_upper(starts, indices, values)
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use rbskm_kernels::{OneProcess, Random};

    use super::*;
    use crate::precondition::Ridge;

    /// Rows of every way of dealing, with dense columns first, in the middle and last.
    #[test]
    fn it_is_the_plain_sum_over_the_short_rows() {
        let (m, n) = (9000, 300);
        for (threads, longest, has_long_row) in
            [(1, 4, false), (3, 9, false), (40, 4, false), (40, 30, false), (2, 9, true)]
        {
            let random = &mut Random::new(1);
            let mut block = RowBlock::default();
            block.reset(n, false);
            for i in 0..m {
                let mut columns: Vec<usize> = (0..random.below(longest)).map(|_| 1 + random.below(n - 1)).collect();
                columns.extend([1, 140, n - 1].into_iter().filter(|_| random.happens(0.4)));
                columns.extend((1..n).filter(|_| has_long_row && i == 77));
                columns.into_iter().for_each(|j| block.push(j, c64::new(random.uniform(), random.uniform() - 0.5)));
                block.end_row();
            }
            assert_is_plain_sum(&block, threads);
        }
    }

    /// Groups of every size, from single rows to hundreds.
    #[test]
    fn it_is_the_plain_sum_where_rows_have_the_same_columns() {
        let (m, n) = (20_000, 600);
        for threads in [1, 3] {
            let random = &mut Random::new(2);
            let mut block = RowBlock::default();
            block.reset(n, false);
            for _ in 0..m {
                let first = 1 + ((n - 30) as f64 * random.uniform().powf(0.7)) as usize;
                let step = 1 + usize::from(random.happens(0.1));
                (0..8).for_each(|k| block.push(first + step * k, c64::new(random.uniform(), random.uniform() - 0.5)));
                block.end_row();
            }
            let rows = Rows::of_block(&block);
            let context = &mut Context { team: &mut Team::new(threads), ranks: &OneProcess, goes_on: &mut || true };
            let pattern = Pattern::estimate(&rows, random, context).unwrap();
            let copy = &mut RowBlock::default();
            let sorted = rows.sorted(copy, context.team);
            let repeated = Repeated::new(sorted, &Layout::new(sorted, n, false), pattern, context.team);
            assert!(repeated.is_summed.contains(&true) && repeated.is_summed.contains(&false));
            assert_is_plain_sum(&block, threads);
        }
    }

    fn assert_is_plain_sum(block: &RowBlock<c64>, threads: usize) {
        let n = block.cols();
        let random = &mut Random::new(3);
        let mut squares = vec![0.0; n];
        let mut truth = vec![c64::ZERO; n * n];
        for row in block.iter() {
            row.entries().for_each(|(j, a)| squares[j] += a.square());
            for (j, a) in row.entries().filter(|_| row.values.len() < n - 1) {
                row.entries().filter(|&(i, _)| i <= j).for_each(|(i, other)| truth[j * n + i] += other.conj() * a);
            }
        }
        let scale: Vec<f64> = squares.iter().map(|&s: &f64| if s > 0.0 { s.sqrt().recip() } else { 0.0 }).collect();
        truth.iter_mut().enumerate().for_each(|(k, entry)| *entry *= scale[k / n] * scale[k % n]);
        (0..n).filter(|&j| scale[j] == 0.0).for_each(|j| truth[j * (n + 1)] = c64::ONE);
        let rows = Rows::of_block(block);
        let context = &mut Context { team: &mut Team::new(threads), ranks: &OneProcess, goes_on: &mut || true };
        let pattern = Pattern::estimate(&rows, random, context).unwrap();
        let gram =
            Gram::new(&rows, Scaling { scale: &scale, ridge: Ridge::NONE }, pattern, usize::MAX, context).unwrap();
        let upper = gram.upper();
        assert_eq!(gram.entries(), truth.iter().filter(|&&entry| entry != c64::ZERO).count());
        for j in 0..n {
            assert_eq!(upper.indices[upper.starts[j] as usize] as usize, j);
            for k in upper.starts[j] as usize..upper.starts[j + 1] as usize {
                truth[j * n + upper.indices[k] as usize] -= upper.values[k];
            }
        }
        assert!(vector::norm(&truth) < 1e-12, "{threads}");
    }
}
