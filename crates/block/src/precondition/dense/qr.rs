//! The dense QR factor, with column pivoting where the rank is in doubt.

use rbskm_kernels::{Rows, Scalar, Simd, vector};

use super::householder::{self, reflect, reflection};
use super::triangle::Triangle;
use crate::precondition::cost::STREAMED;
use crate::precondition::{Context, GROUND, Preconditioner, Scaling, Shape, largest_eigenpair};

/// The pivots between two questions whether to go on: a few hundredths of a second at 2,000 columns.
const PIVOTS_AT_ONCE: usize = 16;

/// R of the scaled `rows` of all ranks, whose shape together is `shape`. It may be singular. `None` if abandoned.
pub fn qr<T: Scalar>(
    rows: &Rows<T>,
    scaling: Scaling,
    shape: Shape,
    context: &mut Context,
) -> Option<Triangle<T::Wide>> {
    Some(Triangle::new("qr", householder::factor(rows, None, scaling, shape, context)?, shape))
}

impl<W: Scalar> Triangle<W> {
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
        let mut rank = self.pivot(cutoff, context)?;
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

    /// Factors R again with the longest remaining column first (Businger and Golub, 1965), until none is longer than
    /// `cutoff`. Returns the number of pivots. The lengths are summed afresh, since updates are right to √ε only.
    fn pivot(&mut self, cutoff: f64, context: &mut Context) -> Option<usize> {
        let n = self.shape.cols;
        let kernels = W::kernels(Simd::best());
        let r = &mut self.lower;
        transpose(r, n);
        let mut squares: Vec<f64> = r.chunks_exact(n).map(vector::square).collect();
        let mut rank = 0;
        while let Some(longest) = (rank..n).max_by(|&a, &b| squares[a].total_cmp(&squares[b])) {
            if squares[longest] <= cutoff.powi(2) {
                break;
            }
            if rank % PIVOTS_AT_ONCE == PIVOTS_AT_ONCE - 1 && context.is_abandoned() {
                return None;
            }
            let team = &mut *context.team;
            let k = rank;
            self.order.swap(k, longest);
            (0..n).for_each(|i| r.swap(k * n + i, longest * n + i));
            let (tau, pivot) = reflection(&mut r[k * n..], n, 0, k);
            let (u, later) = r[k * n..].split_at_mut(n);
            let share = (n - k).div_ceil(team.parts(STREAMED * ((n - k) * (n - k)) as f64));
            team.run(later.chunks_mut(share * n).zip(squares[k + 1..].chunks_mut(share)), |(columns, squares)| {
                for (column, square) in columns.chunks_exact_mut(n).zip(squares) {
                    reflect(&u[k..], tau, &mut column[k..]);
                    *square = kernels.dot(&column[k + 1..], &column[k + 1..]).re();
                }
            });
            u[k] = W::of(pivot);
            rank += 1;
        }
        transpose(r, n);
        Some(rank)
    }
}

fn transpose<W>(square: &mut [W], n: usize) {
    for j in 0..n {
        (0..j).for_each(|i| square.swap(j * n + i, i * n + j));
    }
}

#[cfg(test)]
mod tests {
    use rbskm_kernels::{OneProcess, Team};

    use super::*;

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
