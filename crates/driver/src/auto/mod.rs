//! The default method, which turns the dials of RB-SKM by itself. docs/auto.md explains it.
//!
//! `policy` says what each stage costs and when to move on; `tall` and `wide` run the stages in that order.

mod balanced;
mod block;
mod constrained;
mod diagonal;
mod dual;
mod face;
mod factors;
mod krylov;
mod ladder;
mod many;
mod order;
mod policy;
mod sample;
mod scaled;
mod sweeps;
mod tall;
mod wide;

use rbskm_kernels::Scalar;

use self::factors::Factors;
use self::krylov::{End, Krylov};
pub(crate) use self::many::Column;
use self::policy::Prices;
use self::sweeps::Sweeps;
use self::tall::Tall;
use crate::link::{Flow, Halt};
use crate::run::{Answer, Best, Goal, Measure, Run};
use crate::{StageKind, Status};

/// A factor that costs this many counted nanoseconds is worth making only to be sure of an answer.
const CONFIRMATION: f64 = 1e6;
/// Where there can be no factor, iterations that foresee more steps than this try scaling, whatever it costs.
const SCALING_STEPS: f64 = 200.0;
/// With a loose tolerance, a factor counts as costing at least this many steps without one.
const LOOSE_STEPS: f64 = 500.0;
/// With this many rows for each column, sweeps may reach a loose tolerance in a small part of a pass.
const VERY_TALL: usize = 16;
/// With constraints, a stage that may end the solve or give it a good start can cost this many passes.
const FIRST_TRY: f64 = 10.0;
/// The name of a stage's projector until it is known.
const SET_UP: &str = "set-up";
/// A smaller ridge, as a share of ‖A‖²_F, pulls too weakly to remove what a starting guess has in null(A).
const WEAK_RIDGE: f64 = 1e-8;
/// With b = 0, what is left of a guess counts as zero below this many of its roundings.
const VANISHING: f64 = 100.0;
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
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T], mut start: Option<Measure>) -> Flow<Answer> {
        let guess = start
            .filter(|&start| run.at_rounding_level(start) && run.monitor.now.iteration == 0)
            .map(|start| (x.to_vec(), start));
        if let (Some(start), 0.0) = (start, run.goal.b_norm) {
            run.goal.vanishing = VANISHING * T::EPSILON * start.x_norm;
        }
        if run.goal.ridge > 0.0 && !has_firm_ridge(run) && start.is_some() && !run.goal.is_constrained() {
            run.start_from_zero(x);
            start = None;
        }
        let answer = if run.goal.is_constrained() {
            self.solve_constrained(run, x)
        } else {
            self.solve_equations(run, x, start)
        }?;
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

    /// Takes the `columns` as far as they can go together.
    pub fn solve_together(&mut self, run: &mut Run<T>, columns: &mut [Column<T>]) -> Flow<()> {
        if is_wide(run) || run.is_loose() || run.goal.is_constrained() {
            return Ok(());
        }
        run.poll()?;
        many::solve(run, columns, self.factors(run))
    }

    fn factors(&mut self, run: &Run<T>) -> &mut Factors<T> {
        self.factors.get_or_insert_with(|| Factors::new(run, is_wide(run)))
    }

    fn solve_equations(&mut self, run: &mut Run<T>, x: &mut [T], start: Option<Measure>) -> Flow<Answer> {
        let factors = self.factors(run);
        if run.is_loose()
            && let Some(answer) = stop_early(run, x, &factors.prices)?
        {
            return Ok(answer);
        }
        if is_wide(run) {
            return wide::solve(run, x, factors);
        }
        Tall::new(run, factors).solve(run, x, start)
    }

    fn solve_constrained(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        let prices = Factors::new(run, false).prices;
        if run.goal.inequalities_from < run.whole.rows {
            // Projections onto violated rows cheaply leave few of them.
            if run.goal.ridge == 0.0 && !is_wide(run) {
                let mut sweeps = Sweeps::new(run, &mut run.random());
                if let End::Solved(answer) = sweeps.run(run, x, &prices, FIRST_TRY * prices.pass)? {
                    return Ok(answer);
                }
            }
        } else if self.can_ignore_bounds(run) {
            // Bounds that do not bind then cost nothing, and others get a good start.
            let best = &mut Best { x: x.to_vec(), objective: run.best.objective };
            match self.solve_equations(&mut run.aside(Goal { bounds: None, ..run.goal }, best), x, None) {
                Ok(_) | Err(Halt::Ended(Status::Stalled)) => {}
                halted => return halted,
            }
        }
        constrained::solve(run, x, &prices)
    }

    /// Whether to solve without the bounds first: that is sure to be quick, and the start is not already good.
    fn can_ignore_bounds(&mut self, run: &Run<T>) -> bool {
        let prices = &self.factors(run).prices;
        let is_quick = prices.first_block().is_some_and(|block| block.cost <= FIRST_TRY * (prices.pass + CONFIRMATION));
        is_quick && !run.is_loose() && 2.0 * run.best.objective > run.goal.b_norm
    }
}

/// Whether there is a ridge that settles what x has in null(A).
fn has_firm_ridge<T: Scalar>(run: &Run<T>) -> bool {
    run.goal.ridge > 0.0 && run.goal.ridge >= WEAK_RIDGE * run.a_norm().powi(2)
}

/// Across ranks no system counts as wide, since only the Gram matrix of the columns is a sum over rows.
fn is_wide<T: Scalar>(run: &Run<T>) -> bool {
    run.whole.rows < run.whole.cols && run.link.is_alone()
}

/// Tries to reach a loose tolerance without a factor. Plain iterations fit the large singular values first, and so stop
/// before they fit the noise; a factor would leap to the exact least-squares solution, which is all noise in an
/// ill-posed problem.
fn stop_early<T: Scalar>(run: &mut Run<T>, x: &mut [T], prices: &Prices) -> Flow<Option<Answer>> {
    let m = run.whole.rows;
    if m >= VERY_TALL * run.whole.cols && run.goal.ridge == 0.0 {
        let (start, mut sweeps) = (x.to_vec(), Sweeps::new(run, &mut run.random()));
        if let End::Solved(answer) = sweeps.run(run, x, prices, prices.pass)? {
            return Ok(Some(answer));
        }
        x.copy_from_slice(&start);
    }
    run.monitor.begin(StageKind::AllRows, "cgls", m, m);
    let mut krylov = Krylov::new(run, x, prices.step())?;
    Ok(match krylov.iterate(run, x, None, LOOSE_STEPS * prices.step())? {
        End::Solved(answer) if answer.status == Status::Converged => Some(answer),
        _ => None,
    })
}
