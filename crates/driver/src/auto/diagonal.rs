//! The lengths of the columns, as a preconditioner and as a check on an answer.

use rbskm_block::factor::column_squares;
use rbskm_kernels::{Row, Rows, Scalar, vector};

use super::krylov::Preconditioner;
use super::sample::sample;
use crate::link::{Flow, Halt};
use crate::run::Run;

/// Scaling repays its trial only if the squared lengths differ by this factor.
const UNEVEN: f64 = 16.0;
/// A sample with this many entries for each column meets nearly all columns, if they are about equally full.
const SAMPLED_ENTRIES: f64 = 30.0;

/// The inverse of the diagonal of a Gram matrix plus the ridge, with zero for an empty column.
pub(super) struct Diagonal {
    weights: Vec<f64>,
    /// The number of columns that hold nothing.
    pub empty: usize,
}

impl<T: Scalar> Preconditioner<T> for Diagonal {
    fn apply(&mut self, _: &mut Run<T>, v: &mut [T]) -> Flow<()> {
        self.scale(v);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.weights.len() as f64
    }
}

impl Diagonal {
    pub fn new<T: Scalar>(run: &mut Run<T>, rows: &Rows<T>) -> Flow<Self> {
        run.poll()?;
        let squares = run.at_site(|site| column_squares(rows, site));
        run.poll()?;
        let squares = squares.ok_or(Halt::Suspect)?;
        let empty = squares.iter().filter(|square| !square.is_normal()).count();
        let inverse = |square: f64| Some(square + run.goal.ridge).filter(|sum| sum.is_normal()).map_or(0.0, f64::recip);
        Ok(Self { weights: squares.into_iter().map(inverse).collect(), empty })
    }

    /// Of all of A.
    pub fn of_matrix<T: Scalar>(run: &mut Run<T>) -> Flow<Self> {
        run.monitor.read(run.whole.rows);
        Self::new(run, run.a)
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn scale<T: Scalar>(&self, v: &mut [T]) {
        v.iter_mut().zip(&self.weights).for_each(|(v, &weight)| *v = v.times(weight));
    }

    /// Shows `visit` the number of each of the `rows` and its share of its columns' squared lengths, in order. Returns
    /// the state of each thread.
    pub fn visit_shares<T: Scalar, S: Default + Send>(
        &self,
        run: &mut Run<T>,
        rows: &Rows<T>,
        visit: impl Fn(&mut S, usize, f64) + Sync,
    ) -> Vec<S> {
        let parts = run.workers.team.parts(rows.pass_cost());
        let mut states = Vec::from_iter((0..parts).map(|_| S::default()));
        run.workers.team.run(states.iter_mut().enumerate(), |(part, result)| {
            let mut state = S::default();
            rows.for_each_piece(rows.boundary(part, parts)..rows.boundary(part + 1, parts), |first, piece| {
                piece.iter().enumerate().for_each(|(i, row)| visit(&mut state, first + i, self.share(row)));
            });
            *result = state;
        });
        states
    }

    fn share<T: Scalar>(&self, row: Row<T>) -> f64 {
        /// Sums that are kept apart, so that they can fill vectors.
        const LANES: usize = 8;
        if row.columns.is_some() {
            return row.entries().map(|(j, value)| value.square() * self.weights[j]).sum();
        }
        let ((values, last_values), (weights, last_weights)) =
            (row.values.as_chunks::<LANES>(), self.weights.as_chunks::<LANES>());
        let mut sums = [0.0; LANES];
        let mut add = |values: &[T], weights: &[f64]| {
            sums.iter_mut().zip(values).zip(weights).for_each(|((sum, value), weight)| *sum += value.square() * weight);
        };
        values.iter().zip(weights).for_each(|(values, weights)| add(values, weights));
        add(last_values, last_weights);
        sums.iter().sum()
    }

    pub fn is_uneven(&self) -> bool {
        let weights = || self.weights.iter().copied().filter(|&weight| weight > 0.0);
        weights().fold(0.0, f64::max) > UNEVEN * weights().fold(f64::INFINITY, f64::min)
    }

    /// How many columns that are not empty have a squared length this `factor` below the mean.
    pub fn short_columns(&self, factor: f64) -> usize {
        let total: f64 = self.weights.iter().filter(|&&weight| weight > 0.0).map(|weight| weight.recip()).sum();
        let mean = total / self.weights.len() as f64;
        self.weights.iter().filter(|&&weight| weight * mean > factor).count()
    }
}

/// Whether the residual, of norm `objective`, is nearly orthogonal to every column by itself. A small `gradient` does
/// not show that for columns that are much shorter than the others.
pub(super) fn hides_nothing<T: Scalar>(run: &mut Run<T>, gradient: &[T], objective: f64) -> Flow<bool> {
    let most = run.goal.ls_tol.max(T::EPSILON) * objective.powi(2) + run.rounding(0.0).powi(2);
    let passes = |by: &Diagonal, sees_all: bool| {
        gradient
            .iter()
            .zip(&by.weights)
            .all(|(g, &weight)| g.square() * weight <= most && (weight > 0.0 || sees_all || *g == T::ZERO))
    };
    // A column is at least as long as any part of it, so a sample may settle the matter.
    let size = SAMPLED_ENTRIES * run.whole.cols as f64 * run.whole.rows as f64 / run.whole.entries.max(1) as f64;
    if size < run.whole.rows as f64 / 4.0 {
        let list = sample(run, size as usize + 1, &mut run.random());
        run.monitor.read(size as usize);
        if passes(&Diagonal::new(run, &run.a.subset(&list))?, false) {
            return Ok(true);
        }
    }
    Ok(vector::is_zero(gradient) || passes(&Diagonal::of_matrix(run)?, true))
}
