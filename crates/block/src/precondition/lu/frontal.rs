//! A multifrontal LU factor (Duff and Reid, 1983) on the pattern of M + Mᵀ, where M is the transpose of E.
//!
//! Consecutive columns of about the same pattern are eliminated together in a dense *front*. What that leaves of its
//! other rows and columns is added to the front that eliminates the first of them. Rows are exchanged only among a
//! front's own. If none of those has a pivot that is large enough, a small one is taken, and refinement must make up for
//! the digits that it costs (Li and Demmel, 1998).

use faer::sparse::SparseColMatRef;
use faer::{MatMut, MatRef};
use rbskm_kernels::{Dealt, Scalar, Simd, Team, memory, tally, vectorized};

use super::Factor;
use super::dense::eliminate;
use super::left_looking::DIAGONAL_THRESHOLD;
use crate::precondition::Context;
use crate::precondition::cost::product_cost;
use crate::precondition::sparse::Order;

/// Columns that are factored by plain loops, and then taken out of the rest by a matrix product.
const PANEL: usize = 24;
/// A column joins a front while at most one in this many entries of the front's columns is padding,
const PADDED_ONE_IN: usize = 8;
/// or at most this number. The zeros then cost less than another front would.
const FREE_PADDING: usize = 32;
/// A pivot below this share of its column, which is √ε, would cost more than half of the digits. The factor then fails.
const LEAST_PIVOT: f64 = 1.5e-8;

/// An entry of the permuted M, held by the earlier of its row and its column.
#[derive(Clone, Copy)]
struct Entry<W> {
    later: u32,
    /// Whether that is its row.
    is_below: bool,
    value: W,
}

struct Front {
    /// The columns that it eliminates.
    own: std::ops::Range<usize>,
    /// Its later rows and columns, ascending.
    others: Vec<u32>,
}

/// What a front leaves of its other rows and columns.
struct Update<W> {
    front: usize,
    /// By columns.
    values: Vec<W>,
}

/// PM = LU, in the order of elimination.
pub(super) struct Frontal<W> {
    order: Vec<u32>,
    fronts: Vec<Front>,
    /// For each step the row that it exchanged its own with, counted within the front.
    exchanges: Vec<u32>,
    /// L and Uᴴ. Each column has the inverse of its diagonal entry, and then the later rows of its front.
    lower: Vec<W>,
    upper: Vec<W>,
    /// The least square of a pivot over that of the largest entry in its column.
    least_share: f64,
}

impl<W: Scalar> Frontal<W> {
    /// `None` if a pivot is too small, if the factors pass `most` entries, or if abandoned.
    pub fn new(matrix: SparseColMatRef<u32, W>, order: &Order, most: usize, context: &mut Context) -> Option<Self> {
        let n = order.columns().len();
        let places = order.places();
        let mut entries = Dealt::default();
        let of_column = |j: usize| {
            matrix.row_idx_of_col(j).zip(matrix.val_of_col(j)).map(move |(i, &value)| {
                let (row, column) = (places[i], places[j]);
                (row.min(column) as usize, ([row.max(column), u32::from(row > column)], value))
            })
        };
        entries.fill(n, (0..n).flat_map(of_column));
        let entries_of = |j: usize| {
            entries.of(j..j + 1).iter().map(|&([later, side], value)| Entry { later, is_below: side == 1, value })
        };
        let fronts = fronts(n, |j| entries_of(j).map(|entry| entry.later));
        let size = |front: &Front| front.own.len() * (front.own.len() + 2 * front.others.len() + 1) / 2;
        let stored = Some(fronts.iter().map(size).sum()).filter(|&stored: &usize| 2 * stored <= most)?;
        let mut factor = Self {
            order: order.columns().to_vec(),
            fronts: Vec::new(),
            exchanges: Vec::with_capacity(n),
            lower: memory::reserved(stored),
            upper: memory::reserved(stored),
            least_share: 1.0,
        };
        // For each column, the updates whose first row it is.
        let mut waiting: Vec<Vec<Update<W>>> = (0..n).map(|_| Vec::new()).collect();
        let mut within = vec![0; n];
        let mut dense = Vec::new();
        let mut targets = Vec::new();
        for (number, Front { own, others }) in fronts.iter().enumerate() {
            let size = own.len() + others.len();
            own.clone().chain(others.iter().map(|&i| i as usize)).enumerate().for_each(|(k, i)| within[i] = k);
            dense.clear();
            dense.resize(size * size, W::ZERO);
            for (k, j) in own.clone().enumerate() {
                for Entry { later, is_below, value } in entries_of(j) {
                    let later = within[later as usize];
                    dense[if is_below { k * size + later } else { later * size + k }] += value;
                }
                for update in std::mem::take(&mut waiting[j]) {
                    targets.clear();
                    targets.extend(fronts[update.front].others.iter().map(|&i| within[i as usize]));
                    for (values, &column) in update.values.chunks_exact(targets.len()).zip(&targets) {
                        let column = &mut dense[column * size..][..size];
                        values.iter().zip(&targets).for_each(|(&value, &row)| column[row] += value);
                    }
                    tally::count(tally::SCATTERED * update.values.len() as f64);
                }
            }
            factor.eliminate(&mut dense, own.len(), context.team)?;
            if let Some(&first) = others.first() {
                let mut values = Vec::with_capacity(others.len().pow(2));
                dense.chunks_exact(size).skip(own.len()).for_each(|column| values.extend(&column[own.len()..]));
                waiting[first as usize].push(Update { front: number, values });
            }
            if size > PANEL * PANEL && context.is_abandoned() {
                return None;
            }
        }
        Some(Self { fronts, ..factor })
    }

    /// Factors the first `own` columns of the square matrix `dense`, and stores them.
    fn eliminate(&mut self, dense: &mut [W], own: usize, team: &mut Team) -> Option<()> {
        let size = dense.len().isqrt();
        for first in (0..own).step_by(PANEL) {
            let end = own.min(first + PANEL);
            vectorized(
                #[inline(always)]
                || {
                    for k in first..end {
                        let (row, share) = pivot(dense, size, k, own, end)?;
                        self.exchanges.push(row as u32);
                        self.least_share = self.least_share.min(share);
                    }
                    Some(())
                },
            )?;
            let (panel, rest) = dense[first * size..].split_at_mut((end - first) * size);
            let panel = MatRef::from_column_major_slice(panel, size, end - first);
            let cost = product_cost::<W>((size - end).pow(2) * (end - first));
            let share = (size - end).div_ceil(team.parts(cost)).max(1);
            team.run(rest.chunks_mut(share * size), |columns| {
                let count = columns.len() / size;
                eliminate(panel, first, MatMut::from_column_major_slice_mut(columns, size, count));
            });
        }
        for k in 0..own {
            self.lower.push(W::of(1.0));
            self.lower.extend(&dense[k * size..][k + 1..size]);
            self.upper.push(W::of(1.0) / dense[k * size + k].conjugate());
            self.upper.extend((k + 1..size).map(|j| dense[j * size + k].conjugate()));
        }
        Some(())
    }

    /// v ← conj(M⁻¹conj(v)), or the same with Mᴴ if it `is_adjoint`.
    fn solve_conjugated(&self, v: &mut [W], is_adjoint: bool) {
        let kernels = W::kernels(Simd::best());
        let (mut first, mut second) = (&self.lower[..], &self.upper[..]);
        if is_adjoint {
            std::mem::swap(&mut first, &mut second);
        }
        tally::streamed(2 * first.len());
        let mut y: Vec<W> = self.order.iter().map(|&j| v[j as usize].conjugate()).collect();
        let mut part = Vec::new();
        let gather = |front: &Front, y: &[W], part: &mut Vec<W>| {
            part.clear();
            part.extend(y[front.own.clone()].iter().copied().chain(front.others.iter().map(|&i| y[i as usize])));
        };
        for front in &self.fronts {
            gather(front, &y, &mut part);
            if !is_adjoint {
                self.exchanges[front.own.clone()].iter().enumerate().for_each(|(k, &row)| part.swap(k, row as usize));
            }
            for (k, j) in front.own.clone().enumerate() {
                let column;
                (column, first) = first.split_at(part.len() - k);
                y[j] = part[k] * column[0];
                kernels.axpy(-y[j], &column[1..], &mut part[k + 1..]);
            }
            front.others.iter().zip(&part[front.own.len()..]).for_each(|(&i, &value)| y[i as usize] = value);
        }
        for front in self.fronts.iter().rev() {
            gather(front, &y, &mut part);
            for k in (0..front.own.len()).rev() {
                let column;
                (second, column) = second.split_at(second.len() - (part.len() - k));
                part[k] = (part[k] - kernels.dot(&column[1..], &part[k + 1..])) * column[0].conjugate();
            }
            if is_adjoint {
                let exchanges = self.exchanges[front.own.clone()].iter().enumerate();
                exchanges.rev().for_each(|(k, &row)| part.swap(k, row as usize));
            }
            y[front.own.clone()].copy_from_slice(&part[..front.own.len()]);
        }
        self.order.iter().zip(y).for_each(|(&j, y)| v[j as usize] = y.conjugate());
    }
}

/// Takes the largest entry of column `k` among the `own` rows as its pivot, and eliminates it from the columns up to
/// the `end` of the panel. Returns the row that it was in, and its square over the largest in the column.
#[inline(always)]
fn pivot<W: Scalar>(dense: &mut [W], size: usize, k: usize, own: usize, end: usize) -> Option<(usize, f64)> {
    let column = &dense[k * size..][..size];
    let row = (k..own).max_by(|&a, &b| column[a].square().total_cmp(&column[b].square()))?;
    let square = column[row].square();
    // Squares have the order of their bits, whose maximum runs in vectors. A NaN comes last.
    let largest = column[own..].iter().fold(square.to_bits(), |most, value| most.max(value.square().to_bits()));
    let share = square / f64::from_bits(largest);
    if !(square.is_normal() && share >= LEAST_PIVOT.powi(2)) {
        return None;
    }
    if row != k {
        dense.chunks_exact_mut(size).for_each(|column| column.swap(k, row));
    }
    let (column, later) = dense[k * size..end * size].split_at_mut(size);
    let inverse = W::of(1.0) / column[k];
    let below = &mut column[k + 1..];
    below.iter_mut().for_each(|value| *value *= inverse);
    for other in later.chunks_exact_mut(size) {
        let weight = other[k];
        other[k + 1..].iter_mut().zip(&*below).for_each(|(value, &l)| *value -= l * weight);
    }
    Some((row, share))
}

/// The fronts of `n` columns, each of which is coupled to some `later` ones.
fn fronts<I: Iterator<Item = u32>>(n: usize, later: impl Fn(usize) -> I) -> Vec<Front> {
    let mut fronts: Vec<Front> = Vec::new();
    // For each column, the finished fronts whose first other row it is.
    let mut children = vec![Vec::new(); n];
    // For each row, the first column of the last front that had it.
    let mut marks = vec![usize::MAX; n];
    let mut open = Front { own: 0..0, others: Vec::new() };
    let mut padding = 0;
    let mut rows = Vec::new();
    let add = |front: &mut Front, marks: &mut [usize], rows: &[u32]| {
        let first = front.own.start;
        front.others.extend(rows.iter().filter(|&&i| std::mem::replace(&mut marks[i as usize], first) != first));
    };
    for j in 0..=n {
        rows.clear();
        if j < n {
            rows.extend(later(j));
            children[j].iter().for_each(|&child: &usize| rows.extend(&fronts[child].others));
            if marks[j] == open.own.start {
                // Until it is finished, a front lists its own rows too.
                let before = open.others.len();
                add(&mut open, &mut marks, &rows);
                padding += open.own.len() * (open.others.len() - before);
                if padding <= (open.own.len() * before / PADDED_ONE_IN).max(FREE_PADDING) {
                    open.own.end += 1;
                    continue;
                }
                open.others.truncate(before);
            }
        }
        padding = 0;
        let mut done = std::mem::replace(&mut open, Front { own: j..j + 1, others: Vec::new() });
        done.others.retain(|&i| i as usize >= j);
        done.others.sort_unstable();
        match done.others.first() {
            Some(&parent) if parent as usize == j => rows.extend(&done.others),
            Some(&parent) => children[parent as usize].push(fronts.len()),
            None => {}
        }
        fronts.extend((!done.own.is_empty()).then_some(done));
        add(&mut open, &mut marks, &rows);
    }
    fronts
}

impl<W: Scalar> Factor<W> for Frontal<W> {
    /// E is the conjugate of Mᴴ.
    fn solve(&mut self, v: &mut [W]) {
        self.solve_conjugated(v, true);
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        self.solve_conjugated(v, false);
    }

    fn has_small_pivots(&self) -> bool {
        self.least_share < DIAGONAL_THRESHOLD.powi(2)
    }
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use faer::sparse::{SparseColMat, Triplet};
    use rbskm_kernels::{OneProcess, Random};

    use super::*;

    fn factor(n: usize, entries: &[Triplet<u32, u32, c64>], threads: usize) -> Option<Frontal<c64>> {
        let matrix = SparseColMat::try_new_from_triplets(n, n, entries).unwrap();
        let context = &mut Context { team: &mut Team::new(threads), ranks: &OneProcess, goes_on: &mut || true };
        Frontal::new(matrix.as_ref(), &Order::new(matrix.symbolic()).unwrap(), usize::MAX, context)
    }

    /// Unknowns come in pairs whose large entries are off the diagonal, so rows must be exchanged.
    #[test]
    fn it_inverts_the_matrix_and_its_adjoint() {
        for (pairs, links, threads) in [(1, 0, 1), (40, 20, 1), (150, 400, 1), (200, 1500, 3)] {
            let n = 2 * pairs;
            let random = &mut Random::new(1);
            let mut entries = Vec::new();
            for k in 0..pairs + links {
                let [from, to] = if k < pairs { [k; 2] } else { [random.below(pairs), random.below(pairs)] };
                for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    let large = if k < pairs && i != j { 9.0 } else { 0.0 };
                    let value = c64::new(random.uniform() - 0.5, random.uniform() - 0.5 + large);
                    entries.push(Triplet::new(2 * from as u32 + i, 2 * to as u32 + j, value));
                }
            }
            let mut x = vec![c64::ZERO; n];
            random.fill(&mut x);
            let mut b = vec![c64::ZERO; n];
            let mut c = b.clone();
            for &Triplet { row, col, val } in &entries {
                b[col as usize] += val * x[row as usize];
                c[row as usize] += val.conj() * x[col as usize];
            }
            let mut factor = factor(n, &entries, threads).unwrap();
            assert!(factor.fronts.iter().any(|front| factor.exchanges[front.own.start] > 0));
            factor.solve(&mut b);
            factor.solve_adjoint(&mut c);
            assert!([b, c].iter().all(|found| (0..n).all(|j| (found[j] - x[j]).square() < 1e-24)), "{n}");
        }
    }

    #[test]
    fn it_tells_of_a_small_pivot_and_fails_on_a_tiny_one() {
        // A star, whose points are eliminated first.
        let star = |diagonal: f64| {
            let arms = (1..50).flat_map(|j| [(0, j, 1.0), (j, 0, 1.0), (j, j, diagonal)]);
            let entries: Vec<_> = arms.map(|(i, j, value)| Triplet::new(i, j, c64::from(value))).collect();
            factor(50, &[&entries[..], &[Triplet::new(0, 0, c64::ONE)]].concat(), 1)
        };
        let has_small_pivots = |diagonal| star(diagonal).map(|factor| factor.has_small_pivots());
        assert_eq!([0.5, 1e-3, 1e-9].map(has_small_pivots), [Some(false), Some(true), None]);
    }
}
