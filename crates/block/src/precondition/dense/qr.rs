//! The dense QR factor, with column pivoting where the rank is in doubt.

use std::ops::Range;

use faer::{MatMut, Par};
use rbskm_kernels::{Rows, Scalar, Simd, vector};

use super::householder::{self, Reflections, reflect, reflection};
use super::triangle::Triangle;
use crate::precondition::{Context, GROUND, Preconditioner, Scaling, Shape, largest_eigenpair};

/// Pivots are sought among this many of the longest columns, and the others are then reflected by matrix products.
const WINDOW: usize = householder::BLOCK;
/// A pivot has at least this share of the squared length of any other column.
const LEAST_SHARE: f64 = 0.5;

/// R of the scaled `rows` of all ranks, whose shape together is `shape`. It may be singular. `None` if abandoned.
pub fn qr<T: Scalar>(
    rows: &Rows<T>,
    scaling: Scaling,
    shape: Shape,
    context: &mut Context,
) -> Option<Triangle<T::Wide>> {
    Some(Triangle::new("qr", householder::factor(rows, None, scaling, shape, context)?, shape))
}

impl<W: Scalar<Wide = W>> Triangle<W> {
    /// This factor of [`qr`], grounded so that no singular value is below `rank_tol` times the largest. `None` if
    /// abandoned.
    pub fn rank_revealed(mut self, rank_tol: f64, context: &mut Context) -> Option<Self> {
        let n = self.shape.cols;
        let cutoff = rank_tol * largest_eigenpair(n, |v| self.multiply(v)).value.sqrt();
        let resolves = |factor: &mut Self| largest_eigenpair(n, |v| factor.solve(v)).value * cutoff.powi(2) < 1.0;
        if resolves(&mut self) {
            return Some(self);
        }
        // A pivot can exceed the singular value that it stands for, so those above the cutoff are not yet safe.
        let mut rank = self.pivot_on_first_rank(cutoff, context)?;
        loop {
            for (j, column) in self.lower.chunks_exact_mut(n).enumerate().skip(rank) {
                column.fill(W::ZERO);
                column[j] = W::of(GROUND.sqrt());
            }
            if rank == 0 || resolves(&mut self) {
                break;
            }
            rank -= 1;
        }
        self.grounded = self.order[rank..].to_vec();
        Some(self)
    }

    /// The rounding of matrix products depends on cache sizes, but all ranks need the same bits. So they get rank 0's.
    fn pivot_on_first_rank(&mut self, cutoff: f64, context: &mut Context) -> Option<usize> {
        let pivots = if context.ranks.rank() == 0 { self.pivot(cutoff, context)? } else { 0 };
        let mut numbers: Vec<f64> = self.order.iter().chain([&pivots]).map(|&number| number as f64).collect();
        context.ranks.broadcast(0, &mut numbers);
        context.ranks.broadcast(0, vector::parts_mut(&mut self.lower));
        self.order = numbers.into_iter().map(|number| number as usize).collect();
        self.order.pop()
    }

    /// Factors R again with long columns first, until none is longer than `cutoff`. Returns the number of pivots. This is the
    /// pivoting of Businger and Golub (1965) within a window (Bischof, 1991).
    fn pivot(&mut self, cutoff: f64, context: &mut Context) -> Option<usize> {
        let n = self.shape.cols;
        transpose(&mut self.lower, n);
        let mut squares: Vec<f64> = self.lower.chunks_exact(n).map(vector::square).collect();
        let mut rank = 0;
        while squares[rank..].iter().any(|&square| square > cutoff.powi(2)) {
            if rank >= WINDOW && context.is_abandoned() {
                return None;
            }
            let end = n.min(rank + WINDOW);
            (rank..end).for_each(|k| self.bring_longest_first(k..n, &mut squares));
            // Reflections only shorten what is left of the other columns.
            let least = LEAST_SHARE * squares[end..].iter().copied().fold(0.0, f64::max);
            let (taus, pivots) = self.factor_window(rank..end, least.max(cutoff.powi(2)), &mut squares);
            let mut vectors = vec![W::ZERO; taus.len() * (n - rank)];
            for ((k, u), pivot) in (rank..).zip(vectors.chunks_exact_mut(n - rank)).zip(pivots) {
                u[k - rank..].copy_from_slice(&self.lower[k * n + k..(k + 1) * n]);
                self.lower[k * n + k] = W::of(pivot);
            }
            let reflections = Reflections::new(&vectors, &taus);
            let pieces = self.lower[end * n..].chunks_mut(WINDOW * n).zip(squares[end..].chunks_mut(WINDOW));
            context.team.run(pieces, |(columns, squares)| {
                let whole = MatMut::from_column_major_slice_mut(columns, n, squares.len());
                reflections.apply(whole.get_mut(rank.., ..), Par::Seq);
                for (column, square) in columns.chunks_exact(n).zip(squares) {
                    *square = fresh_square(&column[rank + taus.len()..]);
                }
            });
            rank += taus.len();
        }
        transpose(&mut self.lower, n);
        Some(rank)
    }

    /// Exchanges the first of some `columns` of R, which is held by columns, for the one with the largest of the `squares`.
    fn bring_longest_first(&mut self, columns: Range<usize>, squares: &mut [f64]) {
        let n = self.shape.cols;
        let first = columns.start;
        let longest = columns.rev().max_by(|&a, &b| squares[a].total_cmp(&squares[b])).unwrap_or(first);
        if longest != first {
            self.order.swap(first, longest);
            squares.swap(first, longest);
            let (before, from_longest) = self.lower.split_at_mut(longest * n);
            before[first * n..][..n].swap_with_slice(&mut from_longest[..n]);
        }
    }

    /// Takes a pivot from the `window` of columns, and more while their squares exceed `least`. Returns τ and the pivot of
    /// each, whose column is left holding its reflection.
    fn factor_window(&mut self, window: Range<usize>, least: f64, squares: &mut [f64]) -> (Vec<f64>, Vec<f64>) {
        let n = self.shape.cols;
        let mut steps = Vec::new();
        for k in window.clone() {
            self.bring_longest_first(k..window.end, squares);
            if !steps.is_empty() && squares[k] <= least {
                break;
            }
            // An exchange of rows must reach the earlier reflections too, since later columns have not met those yet.
            let (tau, pivot) = reflection(&mut self.lower[window.start * n..], n, steps.len(), k);
            steps.push((tau, pivot));
            let (u, later) = self.lower[k * n..window.end * n].split_at_mut(n);
            for (column, square) in later.chunks_exact_mut(n).zip(&mut squares[k + 1..]) {
                reflect(&u[k..], tau, &mut column[k..]);
                *square = fresh_square(&column[k + 1..]);
            }
        }
        steps.into_iter().unzip()
    }
}

/// The squared length of the `rest` of a column. An update of the last one would be right to √ε only.
fn fresh_square<W: Scalar>(rest: &[W]) -> f64 {
    W::kernels(Simd::best()).dot(rest, rest).re()
}

fn transpose<W>(square: &mut [W], n: usize) {
    for j in 0..n {
        (0..j).for_each(|i| square.swap(j * n + i, i * n + j));
    }
}

#[cfg(test)]
mod tests {
    use faer::{Mat, c64};
    use rbskm_kernels::{OneProcess, Random, Team};

    use super::*;

    /// The columns' lengths are alike or fall steeply, so that windows are used up or end early.
    #[test]
    fn pivoting_keeps_the_gram_matrix_and_shows_the_rank() {
        let (n, rank) = (110, 45);
        let shape = Shape { rows: n, cols: n, row_entries: n as f64, is_complex: true };
        for decay in [1.0, 0.7_f64] {
            let mut lower = vec![c64::ZERO; n * n];
            Random::new(1).fill(&mut lower[..rank * n]);
            for (i, row) in lower.chunks_exact_mut(n).enumerate() {
                row[..i].fill(c64::ZERO);
                vector::scale(decay.powi(i as i32), row);
            }
            let before = Mat::from_fn(n, n, |i, j| lower[i * n + j]);
            let context = &mut Context { team: &mut Team::new(2), ranks: &OneProcess, goes_on: &mut || true };
            let mut factor = Triangle::new("qr", lower, shape);
            assert_eq!(factor.pivot(1e-12, context), Some(rank));
            let after = Mat::from_fn(rank, n, |i, j| if j < i { c64::ZERO } else { factor.lower[i * n + j] });
            let before = Mat::from_fn(n, n, |i, j| before[(i, factor.order[j])]);
            assert!((before.adjoint() * &before - after.adjoint() * &after).norm_max() < 1e-12);
            for (k, j) in (0..rank).flat_map(|k| (k..n).map(move |j| (k, j))) {
                assert!(after[(k, k)].square() >= 0.999 * LEAST_SHARE * after.get(k.., j).squared_norm_l2(), "{k} {j}");
            }
        }
    }

    #[test]
    fn pivoting_finds_the_rank_unless_it_is_told_to_stop() {
        let n = 40;
        let shape = Shape { rows: n, cols: n, row_entries: n as f64, is_complex: false };
        for goes_on in [true, false] {
            let mut lower = vec![0.0; n * n];
            (0..n).for_each(|j| lower[j * (n + 1)] = if j == 7 { 1e-20 } else { 1.0 });
            let context = &mut Context { team: &mut Team::new(1), ranks: &OneProcess, goes_on: &mut || goes_on };
            let factor = Triangle::new("qr", lower, shape).rank_revealed(1e-13, context);
            assert_eq!(factor.map(|factor| factor.grounded), goes_on.then(|| vec![7]));
        }
    }
}
