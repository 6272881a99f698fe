//! Rows that have the same columns, such as the points in one cell of a spline or a finite element.
//!
//! Their products are summed as a small dense matrix, which is then dealt out once. That spares each row its visits.

use rbskm_kernels::{Dealt, Scalar, SortedRows, Team, prefetch_all, tally, vectorized};

use super::layout::Layout;
use super::pattern::{Pattern, longest_row};
use super::terms::{MOST_MULTIPLIED, Terms};
use crate::precondition::cost::{BUILT, STREAMED};

/// What the repeated rows have dealt out.
pub(super) struct Repeated<W> {
    pub terms: Vec<Terms<W>>,
    /// Whether each row is among them. Empty if none is.
    pub is_summed: Vec<bool>,
}

/// The first of the `columns`, and below that a hash of all. It is zero for a row that is not worth summing.
fn key(columns: &[u32], longest: usize) -> u64 {
    if !(MOST_MULTIPLIED + 1..=longest).contains(&columns.len()) {
        return 0;
    }
    // The golden ratio, as in Knuth's multiplicative hashing.
    let mix = |j: u32| j.wrapping_mul(0x9e37_79b9);
    let hash = columns.iter().fold(0u32, |hash, &j| hash.wrapping_add(mix(mix(j) >> 11)));
    u64::from(columns[0]) << 32 | u64::from(hash | 1)
}

impl<W: Scalar<Wide = W>> Repeated<W> {
    /// Looks for such `rows` if the `pattern` has many more products than entries.
    pub fn new<T: Scalar<Wide = W>>(rows: SortedRows<T>, layout: &Layout, pattern: Pattern, team: &mut Team) -> Self {
        let m = rows.spans().len();
        let n = layout.cols();
        let row_entries = rows.values.len() as f64 / m as f64;
        // Without repeats, an entry of a stencil's Gram matrix has a product for at most each entry of a row.
        let is_promising =
            row_entries > MOST_MULTIPLIED as f64 && pattern.products > 3.0 * row_entries * pattern.entries;
        if !is_promising || !layout.dense.is_empty() || layout.sums_diagonal || u32::try_from(m).is_err() {
            return Self { terms: Vec::new(), is_summed: Vec::new() };
        }
        // Each part counts its products for every column.
        let parts = team.parts(BUILT * rows.values.len() as f64).min(1 + rows.values.len() / n);
        let parts = parts.min(team.room_for(n * size_of::<u32>()));
        let mut keys = vec![0; m];
        let share = m.div_ceil(parts);
        team.run(keys.chunks_mut(share).enumerate(), |(k, keys)| {
            let spans = rows.part(k * share..k * share + keys.len()).spans();
            keys.iter_mut().zip(spans).for_each(|(own, span)| *own = key(&rows.columns[span], longest_row(n)));
            tally::count(STREAMED * row_entries * keys.len() as f64);
        });
        let mut sums: Vec<_> = (0..parts).map(|_| None).collect();
        team.run(sums.iter_mut().enumerate(), |(part, sum)| {
            let is_own = |&(key, _): &(u64, u32)| key != 0 && ((key as u32 as usize) * parts) >> 32 == part;
            let mut own: Vec<(u64, u32)> = keys.iter().copied().zip(0..).filter(is_own).collect();
            own.sort_unstable();
            tally::count(STREAMED * m as f64 + 2.0 * BUILT * own.len() as f64);
            *sum = Some(sum_groups(rows, n, &own));
        });
        let (terms, summed): (_, Vec<Vec<u32>>) = sums.into_iter().flatten().unzip();
        let mut is_summed = vec![false; m];
        summed.iter().flatten().for_each(|&i| is_summed[i as usize] = true);
        tally::streamed(m);
        Self { terms, is_summed }
    }
}

/// Deals out the sum of each large group among the `sorted` keys with their rows. Returns the rows that it took too.
fn sum_groups<T: Scalar>(rows: SortedRows<T>, n: usize, sorted: &[(u64, u32)]) -> (Terms<T::Wide>, Vec<u32>) {
    let span = |i: u32| rows.span(i as usize);
    // The products of a smaller group would take more memory than its rows do.
    let is_large = |group: &&[(u64, u32)]| 2 * group.len() >= span(group[0].1).len();
    let groups: Vec<_> = sorted.chunk_by(|a, b| a.0 == b.0).filter(is_large).collect();
    let mut products = Dealt::new(0..n);
    for group in &groups {
        (0..).zip(&rows.columns[span(group[0].1)]).for_each(|(before, &j)| products.count(j as usize, before));
    }
    products.make_room();
    let mut summed = Vec::new();
    // The group's rows, one column after the other.
    let mut panel: Vec<T::Wide> = Vec::new();
    for (g, group) in groups.iter().enumerate() {
        // The rows of a group lie scattered in memory, so those of the next are asked for.
        for span in groups.get(g + 1).into_iter().copied().flatten().map(|&(_, i)| span(i)) {
            prefetch_all(&rows.columns[span.clone()]);
            prefetch_all(&rows.values[span]);
        }
        let columns = &rows.columns[span(group[0].1)];
        let first = summed.len();
        summed.extend(group.iter().map(|&(_, i)| i).filter(|&i| rows.columns[span(i)] == *columns));
        let count = (summed.len() - first).next_multiple_of(LANES);
        panel.clear();
        panel.resize(count * columns.len(), T::Wide::ZERO);
        for (k, &i) in summed[first..].iter().enumerate() {
            panel[k..].iter_mut().step_by(count).zip(&rows.values[span(i)]).for_each(|(to, from)| *to = from.wide());
        }
        vectorized(
            #[inline(always)]
            || {
                for (k, (&j, own)) in columns.iter().zip(panel.chunks_exact(count)).enumerate() {
                    let others = columns.iter().zip(panel.chunks_exact(count));
                    for (product, (&row, other)) in products.take(j as usize, k).iter_mut().zip(others) {
                        *product = (row, dot(other, own));
                    }
                }
            },
        );
        // The rows lie scattered in memory, and fetching them is most of the work.
        tally::count((BUILT / 2.0 + STREAMED / 4.0 * columns.len() as f64) * panel.len() as f64);
    }
    (Terms { products, visits: Dealt::new(0..0), dense: Vec::new(), with_dense: Vec::new() }, summed)
}

/// Independent sums in a product, which fill a vector.
const LANES: usize = 4;

/// aᴴb, for a multiple of [`LANES`] entries. They are too few to repay a call of a kernel.
#[inline(always)]
fn dot<W: Scalar>(a: &[W], b: &[W]) -> W {
    let mut sums = [W::ZERO; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane].conjugate() * b[lane];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
