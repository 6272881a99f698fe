//! The stages for a system with at least as many rows as columns: sweeps, a factored block, all rows.

use rbskm_kernels::{Random, Scalar};

use super::diagonal::Diagonal;
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::ladder::{Climb, Ladder, Outcome};
use super::policy::FEWEST_PRECONDITIONING;
use super::sweeps::Sweeps;
use super::{CONFIRMATION, SCALING_STEPS, SET_UP, balanced, block};
use crate::link::Flow;
use crate::run::{Answer, Measure, Run};
use crate::{StageKind, Status};

/// Iterations start with the kept factor of a small block only if its spread of eigenvalues is above this. On a
/// well-conditioned matrix they are faster without it.
const POOR_SPREAD: f64 = 20.0;
/// Or if it holds this share of the rows.
const LARGE_SHARE: f64 = 0.1;

/// Sweeps that stand still have met noise, most likely. A block may then cost this many passes to make sure.
const BLOCK_AFTER_NOISE: f64 = 2.0;

pub(super) struct Tall<'a, T: Scalar> {
    pub factors: &'a mut Factors<T>,
    pub random: Random,
    /// Whether a block might yet solve the system outright.
    pub block_is_untried: bool,
}

impl<T: Scalar> Tall<'_, T> {
    /// `start` is the measure of `x`, unless that is zero.
    pub fn solve(mut self, run: &mut Run<T>, x: &mut [T], start: Option<Measure>) -> Flow<Answer> {
        if self.block_is_untried
            && let Some(answer) = self.by_few_rows(run, x)?
        {
            return Ok(answer);
        }
        self.by_all_rows(run, x, start)
    }

    /// The stages that read less than all of A for a step. They end only a consistent system.
    fn by_few_rows(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Option<Answer>> {
        if let Some(kept) = &self.factors.kept {
            self.block_is_untried = false;
            return if kept.list.is_some() {
                block::solve(run, x, self.factors, None, &mut self.random)
            } else {
                Ok(None)
            };
        }
        let distance = run.distance();
        let mut sweeps = self.factors.prices.begins_with_sweeps(distance).then(|| Sweeps::new(run, &mut self.random));
        let mut may_balance = sweeps.is_some();
        // A sparse block may turn out dearer than its price, and then the sweeps go on.
        loop {
            let prices = &self.factors.prices;
            let budget =
                match sweeps.as_mut().map(|sweeps| sweeps.run(run, x, prices, prices.after_sweeps())).transpose()? {
                    Some(End::Solved(answer)) => return Ok(Some(answer)),
                    Some(End::Slow(forecast)) => forecast.max(prices.after_sweeps()),
                    Some(End::Stuck) => {
                        sweeps = None;
                        BLOCK_AFTER_NOISE * prices.pass + CONFIRMATION
                    }
                    None => prices.cheap(distance),
                };
            if std::mem::take(&mut may_balance)
                && let Some(answer) = balanced::solve(run, x, prices, &mut self.random)?
            {
                return Ok(Some(answer));
            }
            let Some(choice) = prices.first_block().filter(|choice| choice.cost <= budget) else { return Ok(None) };
            let answer = self.by_block(run, x, Order::new(choice, budget))?;
            if answer.is_some() || self.factors.kept.is_some() || self.factors.prices.first_block() == Some(choice) {
                return Ok(answer);
            }
        }
    }

    fn by_block(&mut self, run: &mut Run<T>, x: &mut [T], order: Order) -> Flow<Option<Answer>> {
        let mut answer = None;
        if order.choice.rows < run.whole.rows {
            answer = block::solve(run, x, self.factors, Some(order), &mut self.random)?;
        } else {
            self.factor(run, order)?;
        }
        self.block_is_untried = self.factors.kept.is_none();
        Ok(answer)
    }

    fn factor(&mut self, run: &mut Run<T>, order: Order) -> Flow<bool> {
        run.monitor.begin(StageKind::AllRows, SET_UP, run.whole.rows, order.choice.rows);
        self.factors.make_from_sample(run, order, &mut self.random)
    }

    /// The stages that read all of A for a step. The `start` is the measure of a guess.
    fn by_all_rows(self, run: &mut Run<T>, x: &mut [T], start: Option<Measure>) -> Flow<Answer> {
        let (kept, prices) = (self.factors.kept.as_ref(), &self.factors.prices);
        let uses_factor = kept.is_some_and(|kept| kept.share > LARGE_SHARE || kept.factor.spread() > POOR_SPREAD);
        // Unless a guess shows otherwise, the gradient is that of a residual along a typical column.
        let typical = 1.0 / (run.whole.cols as f64).sqrt();
        let gradient = start.and_then(|start| Some(start.gradient? / (run.a_norm() * start.objective)));
        let to_minimum = (gradient.unwrap_or(typical) / run.goal.ls_tol.max(T::EPSILON)).ln();
        let distance = to_minimum.min(run.distance()).max(1.0);
        // A small block that showed poor conditioning is itself a poor preconditioner.
        let is_poor = kept.is_some_and(|kept| kept.rows < FEWEST_PRECONDITIONING * prices.shape.cols);
        let first = self.factors.next(distance).filter(|choice| match uses_factor {
            true => is_poor && choice.cost < 2.0 * distance * prices.step(),
            false => choice.total <= prices.cheap(distance),
        });

        let (krylov, diagonal, has_guess) = (None, None, start.is_some());
        let mut ladder = AllRows { tall: self, krylov, distance, uses_factor, diagonal, may_scale: true, has_guess };
        ladder.solve(run, x, first.map(|choice| 2.0 * choice.total))
    }
}

struct AllRows<'a, T: Scalar> {
    tall: Tall<'a, T>,
    krylov: Option<Krylov<T>>,
    /// The logarithm of the factor that is left to gain.
    distance: f64,
    /// Whether the kept factor, if there is one, is the preconditioner.
    uses_factor: bool,
    diagonal: Option<Diagonal>,
    /// Whether the columns' lengths have yet to be looked at.
    may_scale: bool,
    /// Whether x may already be better than a sample can make it.
    has_guess: bool,
}

impl<T: Scalar> AllRows<'_, T> {
    fn change_preconditioner(&mut self) {
        self.uses_factor = self.tall.factors.kept.is_some();
        self.krylov.iter_mut().for_each(Krylov::restart);
    }
}

impl<T: Scalar> Ladder<T> for AllRows<'_, T> {
    fn iterate(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Outcome> {
        let factors = &mut *self.tall.factors;
        let (m, step, choice) = (run.whole.rows, factors.prices.step(), factors.next(self.distance));
        let has_spare = if factors.kept.is_some() { !self.uses_factor } else { self.may_scale };
        let next = choice.map_or(if has_spare { SCALING_STEPS * step } else { f64::INFINITY }, |choice| choice.total);
        let (name, delta, by): (_, _, Option<&mut dyn Preconditioner<T>>) =
            match (&mut factors.kept, &mut self.diagonal) {
                (Some(kept), _) if self.uses_factor => (kept.factor.name(), kept.rows, Some(kept)),
                (_, Some(diagonal)) => ("scaled cgls", m, Some(diagonal)),
                _ => ("cgls", m, None),
            };
        let is_plain = by.is_none();
        run.monitor.begin(StageKind::AllRows, name, m, delta);
        let krylov = Krylov::resumed(&mut self.krylov, run, x, step)?;
        let end = krylov.iterate(run, x, by, next)?;
        self.distance = krylov.distance(run);
        match end {
            End::Solved(answer) if answer.status == Status::Converged => Ok(end.into()),
            End::Solved(_) if factors.is_in_doubt(krylov.spent) => Ok(Outcome::Needs),
            // Plain iterations do not see small singular values, so their least-squares answer gets a second look.
            End::Solved(_) if is_plain && factors.kept.is_some() => {
                self.change_preconditioner();
                self.iterate(run, x)
            }
            End::Solved(_) if is_plain && choice.is_some_and(|choice| choice.cost <= CONFIRMATION) => {
                Ok(Outcome::Wants(CONFIRMATION))
            }
            End::Solved(answer) if is_plain => Outcome::unconfirmed(run, krylov, answer, next),
            _ => Ok(end.into()),
        }
    }

    fn climb(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<Climb> {
        let Tall { factors, block_is_untried, .. } = &self.tall;
        let block = factors.prices.first_block().filter(|block| *block_is_untried && block.rows < run.whole.rows);
        if let Some(choice) = block {
            if let Some(answer) = self.tall.by_block(run, x, Order::new(choice, budget))? {
                return Ok(Climb::Solved(answer));
            }
            if self.tall.factors.kept.is_some() {
                (self.krylov, self.uses_factor) = (None, true);
            }
        } else if let Some(choice) = factors.next(self.distance) {
            if self.tall.factor(run, Order::new(choice, budget))? {
                self.change_preconditioner();
                if let (Some(kept), None, false) = (&mut self.tall.factors.kept, &self.krylov, self.has_guess) {
                    block::fit(run, x, kept)?;
                }
            }
        } else if factors.kept.is_some() && !self.uses_factor {
            self.change_preconditioner();
        } else if factors.kept.is_none() && std::mem::take(&mut self.may_scale) {
            let mut scaling = Diagonal::of_matrix(run)?;
            if scaling.is_uneven() && scaling.shows_full_rank(run, factors.prices.step())? {
                self.diagonal = Some(scaling);
                self.change_preconditioner();
            }
        } else {
            return Ok(Climb::NothingLeft);
        }
        Ok(Climb::Tried)
    }
}
