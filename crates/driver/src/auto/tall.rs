//! The stages for a system with at least as many rows as columns: sweeps, a factored block, all rows.

use rbskm_kernels::{Random, Scalar};

use super::balanced::Balanced;
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::ladder::{Climb, Ladder, Outcome};
use super::scaled::{Columns, SCALED, Scaling};
use super::sweeps::Sweeps;
use super::{CONFIRMATION, SCALING_STEPS, SET_UP, block};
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

/// A balanced sample solves a consistent system for the cost of about this many steps on all rows.
const BALANCED_STEPS: f64 = 6.0;
/// Scaled iterations on all rows take about this many, with the work that makes them safe.
const SCALED_STEPS: f64 = 25.0;

pub(super) struct Tall<'a, T: Scalar> {
    factors: &'a mut Factors<T>,
    random: Random,
    /// Whether a block might yet solve the system outright.
    block_is_untried: bool,
    scaling: Scaling,
}

impl<'a, T: Scalar> Tall<'a, T> {
    pub fn new(run: &Run<T>, factors: &'a mut Factors<T>) -> Self {
        Self { factors, random: run.random(), block_is_untried: run.goal.ridge == 0.0, scaling: Scaling::Untried }
    }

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
            return if kept.sample.is_some() {
                block::solve(run, x, self.factors, None, &mut self.random)
            } else {
                Ok(None)
            };
        }
        let distance = run.distance();
        let begins_with_sweeps = self.factors.prices.begins_with_sweeps(distance);
        if begins_with_sweeps {
            let answer = self.by_balanced_rows(run, x)?;
            if answer.is_some() || matches!(self.scaling, Scaling::Safe(_)) {
                return Ok(answer);
            }
        }
        let mut sweeps = begins_with_sweeps.then(|| Sweeps::new(run, &mut self.random));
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
            let Some(choice) = prices.first_block().filter(|choice| choice.cost <= budget) else { return Ok(None) };
            let answer = self.by_block(run, x, Order::new(choice, budget))?;
            if answer.is_some() || self.factors.kept.is_some() || self.factors.prices.first_block() == Some(choice) {
                return Ok(answer);
            }
        }
    }

    /// Where a glance shows uneven columns, sweeps soon give way to a sample that is made for those.
    fn by_balanced_rows(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Option<Answer>> {
        let prices = &self.factors.prices;
        let Some(cost) = prices.steps_before(BALANCED_STEPS, prices.first_block()).filter(|_| Balanced::suits(run))
        else {
            return Ok(None);
        };
        let columns = Columns::glance(run, prices)?;
        if columns == Columns::Even {
            return Ok(None);
        }
        if let End::Solved(answer) = Sweeps::new(run, &mut self.random).run(run, x, prices, cost)? {
            return Ok(Some(answer));
        }
        self.scaling.attempt(run, x, (self.factors, columns), f64::INFINITY, &mut self.random)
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
        let is_poor = self.factors.is_small();
        let first = self.factors.next(distance).filter(|choice| match uses_factor {
            true => is_poor && choice.cost < 2.0 * distance * prices.step(),
            false => choice.total <= prices.cheap(distance),
        });

        let (krylov, has_guess, may_scale) = (None, start.is_some(), first.is_none());
        let mut ladder = AllRows { tall: self, krylov, distance, uses_factor, may_scale, has_guess };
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
    /// Whether scaling the columns may come before a factor.
    may_scale: bool,
    /// Whether x may already be better than a sample can make it.
    has_guess: bool,
}

impl<T: Scalar> AllRows<'_, T> {
    fn change_preconditioner(&mut self) {
        self.uses_factor = self.tall.factors.kept.is_some();
        self.krylov.iter_mut().for_each(Krylov::restart);
    }

    /// The cost of trying to scale the columns, if that comes next. A small block that lies unused is no bar to it.
    fn scaling_cost(&self) -> Option<f64> {
        let Tall { factors, scaling, .. } = &self.tall;
        let choice = factors.next(self.distance);
        match scaling {
            _ if factors.kept.is_some() && (self.uses_factor || !factors.is_small()) => None,
            Scaling::Untried if choice.is_none() || self.may_scale => factors.prices.steps_before(SCALED_STEPS, choice),
            Scaling::Doubtful(_, cost) if choice.is_none() && factors.kept.is_none() => Some(*cost),
            _ => None,
        }
    }

    fn scale(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<Climb> {
        let (Tall { factors, scaling, random, .. }, before) = (&mut self.tall, x.to_vec());
        if let Some(answer) = scaling.attempt(run, x, (factors, Columns::Uneven), budget, random)? {
            return Ok(Climb::Solved(answer));
        }
        if before != x {
            self.krylov = None;
        } else if let Scaling::Safe(_) = scaling {
            self.krylov.iter_mut().for_each(Krylov::restart);
        }
        Ok(Climb::Tried)
    }
}

impl<T: Scalar> Ladder<T> for AllRows<'_, T> {
    fn iterate(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Outcome> {
        let (scaling_cost, factors) = (self.scaling_cost(), &mut *self.tall.factors);
        let (m, step, choice) = (run.whole.rows, factors.prices.step(), factors.next(self.distance));
        let spare = (factors.kept.is_some() && !self.uses_factor).then_some(SCALING_STEPS * step);
        // Scaled iterations are seldom slow, and the fill of a sparse factor is worst where some columns are common.
        let is_scaled = matches!(self.tall.scaling, Scaling::Safe(_));
        let total = choice.map(|next| if is_scaled { factors.prices.likely_total(choice) } else { next.total });
        let next = scaling_cost.or(total).or(spare).unwrap_or(f64::INFINITY);
        let (name, delta, by): (_, _, Option<&mut dyn Preconditioner<T>>) =
            match (&mut factors.kept, &mut self.tall.scaling) {
                (Some(kept), _) if self.uses_factor => (kept.factor.name(), kept.rows, Some(kept)),
                (_, Scaling::Safe(diagonal)) => (SCALED, m, Some(diagonal)),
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
        if self.scaling_cost().is_some() {
            return self.scale(run, x, budget);
        }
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
        } else {
            return Ok(Climb::NothingLeft);
        }
        Ok(Climb::Tried)
    }
}
