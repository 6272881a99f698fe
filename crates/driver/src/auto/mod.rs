//! The default method, which turns the dials of RB-SKM by itself. docs/auto.md explains it.
//!
//! `policy` says what each stage costs and when to move on; `tall` and `wide` run the stages in that order.

mod block;
mod diagonal;
mod factors;
mod krylov;
mod order;
mod policy;
mod sweeps;
mod tall;
mod wide;

use rbskm_kernels::{Random, Scalar};

use self::factors::Factors;
use self::tall::Tall;
use crate::Status;
use crate::link::Flow;
use crate::run::{Answer, Measure, Run};

/// A factor that costs this many counted nanoseconds is worth making only to be sure of an answer.
const CONFIRMATION: f64 = 1e6;
/// Where there can be no factor, iterations that foresee more steps than this look at the lengths of rows or columns.
const SCALING_STEPS: f64 = 200.0;
/// The name of a stage's projector until it is known.
const SET_UP: &str = "set-up";
/// A smaller ridge, as a share of ‖A‖²_F, pulls too weakly to remove what a starting guess has in null(A).
const WEAK_RIDGE: f64 = 1e-8;
/// Gradients that are all rounding differ by up to this factor by chance.
const SAME_GRADIENT: f64 = 8.0;

/// What `auto` keeps from one right-hand side to the next.
pub(crate) struct Auto<T: Scalar> {
    factors: Option<Factors<T>>,
}

impl<T: Scalar> Default for Auto<T> {
    fn default() -> Self {
        Self { factors: None }
    }
}

impl<T: Scalar> Auto<T> {
    /// Takes `x` to an answer. `start` is its measure, unless it is zero.
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T], start: Option<Measure>) -> Flow<Answer> {
        let guess = start.filter(|&start| run.at_rounding_level(start)).map(|start| (x.to_vec(), start));
        if run.goal.ridge > 0.0 && start.is_some() && run.goal.ridge < WEAK_RIDGE * run.a_norm().powi(2) {
            x.fill(T::ZERO);
            run.best.x.fill(T::ZERO);
            run.best.objective = run.goal.b_norm;
        }
        let answer = self.solve_equations(run, x)?;
        // A guess whose gradient was at rounding level passes as it is, if the steps have shown that they gain nothing.
        if let Some((guess, measure)) = guess
            && answer.status == Status::LeastSquares
            && measure.objective <= answer.measure.objective + run.rounding(measure.x_norm) / 4.0
            && measure.gradient <= answer.measure.gradient.map(|gradient| SAME_GRADIENT * gradient)
        {
            x.copy_from_slice(&guess);
            run.monitor.void_steps();
            return Ok(Answer { measure, ..answer });
        }
        Ok(answer)
    }

    fn solve_equations(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        // Across ranks, only the Gram matrix of the columns is a sum over rows.
        let is_wide = run.whole.rows < run.whole.cols && run.link.is_alone();
        let factors = self.factors.get_or_insert_with(|| Factors::new(run, is_wide));
        if is_wide {
            return wide::solve(run, x, factors);
        }
        let random = Random::for_rank(run.seed, run.link.ranks.rank());
        Tall { factors, random, block_is_untried: run.goal.ridge == 0.0 }.solve(run, x)
    }
}
