//! Columns of very different lengths, where no factor is affordable.
//!
//! Scaling them alike speeds iterations up, but changes which of many solutions is found. So it is used only once a
//! trial has shown that there is a single solution.

use rbskm_block::factor::column_squares;
use rbskm_kernels::{Random, Rows, Scalar, vector};

use super::factors::sample;
use super::krylov::{Krylov, Preconditioner};
use crate::StageKind;
use crate::link::{Flow, Halt};
use crate::run::{Best, Goal, Run};

/// Scaling repays its trial only if the squared lengths differ by this factor.
const UNEVEN: f64 = 100.0;
/// A sample with this many entries for each column meets nearly all columns, if they are about equally full.
const SAMPLED_ENTRIES: f64 = 30.0;

/// The inverse of the diagonal of a Gram matrix plus the ridge, with zero for an empty column.
pub(super) struct Diagonal(Vec<f64>);

impl<T: Scalar> Preconditioner<T> for Diagonal {
    fn apply(&mut self, _: &mut Run<T>, v: &mut [T]) -> Flow<()> {
        self.scale(v);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.0.len() as f64
    }
}

impl Diagonal {
    pub fn new<T: Scalar>(run: &mut Run<T>, rows: &Rows<T>) -> Flow<Self> {
        run.poll()?;
        let squares = run.at_site(|site| column_squares(rows, site));
        run.poll()?;
        let inverse = |square: f64| Some(square + run.goal.ridge).filter(|sum| sum.is_normal()).map_or(0.0, f64::recip);
        Ok(Self(squares.ok_or(Halt::Suspect)?.into_iter().map(inverse).collect()))
    }

    /// Of all of A.
    pub fn of_matrix<T: Scalar>(run: &mut Run<T>) -> Flow<Self> {
        run.monitor.read(run.whole.rows);
        Self::new(run, run.a)
    }

    pub fn weights(&self) -> &[f64] {
        &self.0
    }

    pub fn scale<T: Scalar>(&self, v: &mut [T]) {
        v.iter_mut().zip(&self.0).for_each(|(v, &weight)| *v = v.times(weight));
    }

    pub fn is_uneven(&self) -> bool {
        let weights = || self.0.iter().copied().filter(|&weight| weight > 0.0);
        weights().fold(0.0, f64::max) > UNEVEN * weights().fold(f64::INFINITY, f64::min)
    }

    /// Whether the columns that are not empty are independent: scaled iterations on Ax = 0 then take a random x to zero.
    pub fn shows_full_rank<T: Scalar>(&mut self, run: &mut Run<T>, step_cost: f64) -> Flow<bool> {
        let mut x = vec![T::ZERO; self.0.len()];
        Random::new(run.seed).fill(&mut x);
        x.iter_mut().zip(&self.0).for_each(|(x, weight)| *x = x.times(weight.sqrt()));
        let (b, b_norm) = (vec![T::ZERO; run.a.rows()], (x.len() as f64).sqrt());
        let goal = Goal { b: &b, b_norm, tol: T::EPSILON.powf(0.7), ls_tol: 0.0, vanishing: 0.0, ..run.goal };
        let mut best = Best { x: x.clone(), objective: f64::INFINITY };
        let trial = &mut run.aside(goal, &mut best);
        trial.monitor.begin(StageKind::AllRows, "rank trial", trial.whole.rows, trial.whole.rows);
        Krylov::new(trial, &mut x, step_cost)?.iterate(trial, &mut x, Some(self), f64::INFINITY)?;
        // What is left of a null vector is of the order of one, and below this bound only by a chance as small.
        let left: f64 = x.iter().zip(&self.0).filter(|(_, w)| **w > 0.0).map(|(x, weight)| x.square() / weight).sum();
        Ok(left.sqrt() < T::EPSILON.powf(0.25))
    }
}

/// Whether the residual, of norm `objective`, is nearly orthogonal to every column by itself. A small `gradient` does
/// not show that for columns that are much shorter than the others.
pub(super) fn hides_nothing<T: Scalar>(run: &mut Run<T>, gradient: &[T], objective: f64) -> Flow<bool> {
    let most = run.goal.ls_tol.max(T::EPSILON) * objective.powi(2) + run.rounding(0.0).powi(2);
    let passes = |by: &Diagonal, sees_all: bool| {
        gradient
            .iter()
            .zip(&by.0)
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
