//! Exact elimination of columns that share no row, such as the levels of one factor.
//!
//! With those columns last, G = [K Bᴴ; B I], and what is left is the Schur complement S = K − BᴴB. It is never formed: a
//! product with it costs as much as one with G. M is G with an approximation in the place of S. That has the exact block of
//! the dense columns, and for the others the diagonal of S or an approximate Cholesky factor.

mod approximate;
mod elimination;
mod laplacian;
mod split;

use std::sync::Arc;

use rbskm_kernels::{Hermitian, Scalar, Team, memory, tally, vector};

use self::approximate::ApproximateCholesky;
pub(super) use self::laplacian::ROUNDING;
pub use self::laplacian::{Laplacian, is_graph};
pub use self::split::{dense_share, sparse_entries, split};
use super::cost::{BUILT, GATHERED, STREAMED};
use super::dense::Triangle;
use super::{Context, Diagonal, GROUND, NullSpace, Preconditioner, Shape};

/// The preconditioner.
pub struct Schur<W> {
    gram: Arc<Hermitian<W>>,
    /// That of S. The eliminated columns do not move.
    diagonal: Diagonal,
    dense: Vec<usize>,
    /// Of the block of S that the dense columns make.
    dense_factor: Triangle<W>,
    /// The dense columns that depend on other dense or eliminated ones.
    grounded: Vec<usize>,
    graph: Option<ApproximateCholesky>,
}

impl<W: Scalar> Schur<W> {
    /// A pivot of at most `least_pivot` is grounded.
    pub fn new(gram: Arc<Hermitian<W>>, least_pivot: f64, team: &mut Team) -> Self {
        let n = gram.order();
        let dense_degree = split::dense_degree((0..n).map(|j| gram.degree(j)));
        tally::streamed(6 * n);
        let dense: Vec<usize> = (0..n).filter(|&j| gram.degree(j) > dense_degree).collect();
        let shape = Shape { rows: n, cols: dense.len(), row_entries: 0.0, is_complex: W::COMPLEX };
        let dense_factor = Triangle::cholesky(dense_block(&gram, &dense, team), shape, least_pivot, team);
        Self {
            diagonal: Diagonal::of_roots(inverse_roots(&gram, least_pivot, team)),
            grounded: dense_factor.grounded().iter().map(|&k| dense[k]).collect(),
            gram,
            dense,
            dense_factor,
            graph: None,
        }
    }

    /// With an approximate Cholesky factor of the `laplacian` in the place of the diagonal. `None` if abandoned.
    pub fn with_factor(self, laplacian: &Laplacian<W>, seed: u64, context: &mut Context) -> Option<Self> {
        Some(Self { graph: Some(ApproximateCholesky::new(laplacian, &self.dense, seed, context)?), ..self })
    }

    /// Solves the equations of the eliminated columns, with the others held at zero. `residual` is the right-hand side,
    /// and becomes what is left of it. Returns the squared length of the `solution`.
    pub fn eliminate(&self, residual: &mut [W], solution: &mut [W], team: &mut Team) -> f64 {
        for ((r, d), &is_eliminated) in residual.iter_mut().zip(&mut *solution).zip(self.gram.is_eliminated()) {
            *d = if is_eliminated { std::mem::replace(r, W::ZERO) } else { W::ZERO };
        }
        let mut image = memory::zeroed(residual.len());
        self.gram.multiply_kept(team, solution, &mut image);
        vector::axpy(1.0, &image, residual);
        vector::square(solution)
    }

    /// The kept entries of z = M⁻¹r, for an r that is zero on the eliminated ones. Returns rᴴz.
    pub fn solve_kept(&mut self, r: &[W], z: &mut [W], team: &mut Team) -> f64 {
        self.graph.iter_mut().for_each(|graph| graph.solve(r, team));
        let [mut energy, _] = vector::in_blocks(team, z, &mut [], |block, z, _| {
            let r = &r[block.clone()];
            match &self.graph {
                Some(graph) => graph.read(block, z),
                None => {
                    z.fill(W::ZERO);
                    self.diagonal.next_direction(block.start, r, 0.0, z)
                }
            }
            [vector::dot(r, z), 0.0]
        });
        let mut solved: Vec<W> = self.dense.iter().map(|&j| r[j]).collect();
        if !solved.is_empty() {
            self.dense_factor.solve(&mut solved);
        }
        for (&j, solved) in self.dense.iter().zip(solved) {
            energy += (r[j].conjugate() * (solved - z[j])).re();
            z[j] = solved;
        }
        energy
    }

    /// Completes a direction from its kept entries, and sets `image` to −G times it. Returns its curvature.
    pub fn multiply(&self, direction: &mut [W], image: &mut [W], team: &mut Team) -> f64 {
        self.gram.complete(team, direction);
        self.gram.multiply_kept(team, direction, image)
    }
}

/// Of the diagonal of S.
fn inverse_roots<W: Scalar>(gram: &Hermitian<W>, least_pivot: f64, team: &mut Team) -> Vec<f64> {
    let is_eliminated = gram.is_eliminated();
    let mut inverse = vec![0.0; gram.order()];
    let mut rest = &mut inverse[..];
    let shares = gram.shares(team, 2.0).into_iter().map(|rows| (rest.split_off_mut(..rows.len()), rows));
    team.run(shares, |(inverse, rows)| {
        for (inverse, j) in inverse.unwrap_or_default().iter_mut().zip(rows).filter(|&(_, j)| !is_eliminated[j]) {
            let pivot = 1.0 - gram.row(j).map(|(i, value)| f64::from(is_eliminated[i]) * value.square()).sum::<f64>();
            tally::count(GATHERED * gram.degree(j) as f64);
            *inverse = if pivot > least_pivot { pivot } else { GROUND }.sqrt().recip();
        }
    });
    inverse
}

/// The lower triangle by columns of the block of S that the `dense` columns make.
fn dense_block<W: Scalar>(gram: &Hermitian<W>, dense: &[usize], team: &mut Team) -> Vec<W> {
    let size = dense.len();
    if size == 0 {
        return Vec::new();
    }
    let mut places = vec![u8::MAX; gram.order()];
    (0..).zip(dense).for_each(|(place, &j)| places[j] = place);
    let eliminated: Vec<usize> = (0..gram.order()).filter(|&i| gram.is_eliminated()[i]).collect();
    let mut sums = vec![
        vec![W::ZERO; size * size];
        team.parts(BUILT * eliminated.len() as f64).min(team.room_for(size * size * size_of::<W>()))
    ];
    let shares = eliminated.chunks(eliminated.len().div_ceil(sums.len()).max(1));
    team.run(shares.zip(&mut sums), |(rows, sum)| {
        let mut found = vec![(0, W::ZERO); size + 1];
        for &i in rows {
            let mut count = 0;
            for (j, value) in gram.row(i) {
                found[count] = (usize::from(places[j]), value);
                count += usize::from(places[j] != u8::MAX);
            }
            tally::count(GATHERED * (gram.degree(i) + count * count / 2) as f64);
            let entries = &found[..count];
            for (later, &(k, value)) in entries.iter().enumerate() {
                // The entries come in any order, so some products go to the upper triangle.
                entries[later..].iter().for_each(|&(l, other)| sum[k * size + l] += other.conjugate() * value);
            }
        }
    });
    let mut lower = vec![W::ZERO; size * size];
    for (k, column) in lower.chunks_exact_mut(size).enumerate() {
        for (j, value) in gram.row(dense[k]).filter(|&(j, _)| places[j] != u8::MAX) {
            column[usize::from(places[j])] = value.conjugate();
        }
        column[k] = W::of(1.0);
        for sum in &sums {
            column[k] -= sum[k * size + k];
            (k + 1..size).for_each(|l| column[l] -= sum[k * size + l] + sum[l * size + k].conjugate());
        }
    }
    lower
}

impl<W: Scalar> Preconditioner<W> for Schur<W> {
    fn name(&self) -> &'static str {
        if self.graph.is_some() { "approximate cholesky" } else { "schur complement" }
    }

    fn solve(&mut self, v: &mut [W]) {
        let team = &mut Team::new(1);
        let mut residual = v.to_vec();
        let mut eliminated = vec![W::ZERO; v.len()];
        self.eliminate(&mut residual, &mut eliminated, team);
        self.solve_kept(&residual, v, team);
        self.gram.complete(team, v);
        vector::axpy(1.0, &eliminated, v);
    }

    fn cost(&self) -> f64 {
        2.0 * STREAMED * self.gram.order() as f64 + self.graph.as_ref().map_or(0.0, ApproximateCholesky::cost)
    }

    fn as_diagonal(&self) -> Option<&Diagonal> {
        (self.dense.is_empty() && self.graph.is_none()).then_some(&self.diagonal)
    }

    fn as_schur(&mut self) -> Option<&mut Self> {
        Some(self)
    }

    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Grounded(&self.grounded)
    }
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use rbskm_kernels::{OneProcess, Random, Upper};

    use super::*;

    /// The Gram matrix whose column j has these entries above the diagonal.
    fn gram<W: Scalar>(
        n: usize,
        mut column: impl FnMut(usize) -> Vec<(usize, W)>,
        team: &mut Team,
    ) -> Arc<Hermitian<W>> {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for j in 0..n {
            for (i, value) in [(j, W::of(1.0))].into_iter().chain(column(j)) {
                indices.push(i as u32);
                values.push(value);
            }
            starts.push(indices.len() as u32);
        }
        Arc::new(split(Upper { starts: &starts, indices: &indices, values: &values }, team))
    }

    fn assert_inverts<W: Scalar>(schur: &mut Schur<W>, team: &mut Team) {
        let mut x = vec![W::ZERO; schur.gram.order()];
        Random::new(2).fill(&mut x);
        let mut image = x.clone();
        schur.gram.multiply(team, &x, &mut image);
        schur.solve(&mut image);
        vector::axpy(1.0, &x, &mut image);
        assert!(vector::norm(&image) < 1e-9 * vector::norm(&x), "{}", vector::norm(&image));
    }

    #[test]
    fn it_is_exact_where_only_dense_columns_are_kept() {
        let (n, team, random) = (9000, &mut Team::new(2), &mut Random::new(1));
        let dense = [0, 4000, n - 1];
        let mut entry = || c64::new(random.uniform(), random.uniform()) / 500.0;
        let column =
            |j: usize| (0..j).filter(|i| dense.contains(i) || dense.contains(&j)).map(|i| (i, entry())).collect();
        let mut schur = Schur::new(gram(n, column, team), 1e-12, team);
        assert_eq!(schur.dense, dense);
        assert_inverts(&mut schur, team);
    }

    /// No vertex has more than two neighbours, so nothing is left to chance.
    #[test]
    fn the_approximate_factor_of_a_ring_is_exact_whatever_its_signs() {
        for (n, threads) in [(7, 1), (50_000, 3)] {
            let (team, random) = (&mut Team::new(threads), &mut Random::new(1));
            let mut entry = || (0.3 + 0.19 * random.uniform()).copysign(random.uniform() - 0.5);
            let column = |j: usize| {
                j.checked_sub(1).into_iter().chain((j == n - 1).then_some(0)).map(|i| (i, entry())).collect()
            };
            let ring = gram(n, column, team);
            let lengths = vec![3.0; n];
            let laplacian = Laplacian::new(&ring, &lengths, team);
            let schur = Schur::new(ring.clone(), 1e-12, team);
            let context = &mut Context { team, ranks: &OneProcess, goes_on: &mut || true };
            assert_inverts(&mut schur.with_factor(&laplacian, 0, context).unwrap(), team);
        }
    }
}
