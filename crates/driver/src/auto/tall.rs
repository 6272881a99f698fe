//! The stages for a system with at least as many rows as columns: sweeps, a factored block, all rows.

use rbskm_kernels::{Random, Scalar};

use super::diagonal::{Diagonal, hides_nothing};
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::policy::Choice;
use super::sweeps::Sweeps;
use super::{CONFIRMATION, SCALING_STEPS, SET_UP, block};
use crate::link::{Flow, Halt};
use crate::run::{Answer, Run};
use crate::{StageKind, Status};

/// Iterations start with the kept factor of a small block only if its spread of eigenvalues is above this. On a
/// well-conditioned matrix they are faster without it.
const POOR_SPREAD: f64 = 20.0;
/// Sweeps that stand still have met noise, most likely. A block may then cost this many passes to make sure.
const BLOCK_AFTER_NOISE: f64 = 2.0;

pub(super) struct Tall<'a, T: Scalar> {
    pub factors: &'a mut Factors<T>,
    pub random: Random,
    /// Whether a block might yet solve the system outright.
    pub block_is_untried: bool,
}

impl<T: Scalar> Tall<'_, T> {
    pub fn solve(mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        if self.block_is_untried
            && let Some(answer) = self.by_few_rows(run, x)?
        {
            return Ok(answer);
        }
        self.by_all_rows(run, x)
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

    /// Iterations on all rows, with a better preconditioner whenever that promises to be cheaper than going on.
    fn by_all_rows(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        let (m, step) = (run.whole.rows, self.factors.prices.step());
        run.monitor.begin(StageKind::AllRows, SET_UP, m, m);
        let mut krylov = Krylov::new(run, x, step)?;
        let mut uses_factor =
            self.factors.kept.as_ref().is_some_and(|kept| kept.share > 0.1 || kept.factor.spread() > POOR_SPREAD);
        let (mut diagonal, mut diagonal_is_untried) = (None, true);
        // The work that going on as now is expected to take, once that is known to be too much.
        let mut need = self.is_worth_a_factor_at_once(uses_factor, krylov.distance(run));
        loop {
            let distance = krylov.distance(run);
            if let Some(budget) = need.take() {
                let block = self.factors.prices.first_block().filter(|block| self.block_is_untried && block.rows < m);
                if let Some(choice) = block {
                    if let Some(answer) = self.by_block(run, x, Order::new(choice, budget))? {
                        return Ok(answer);
                    }
                    if self.factors.kept.is_some() {
                        (krylov, uses_factor) = (Krylov::new(run, x, step)?, true);
                    }
                } else if let Some(choice) = self.factors.next(distance) {
                    if self.factor(run, Order::new(choice, budget))? {
                        krylov.restart();
                        uses_factor = true;
                    }
                } else if self.factors.kept.is_some() && !uses_factor {
                    krylov.restart();
                    uses_factor = true;
                } else if std::mem::take(&mut diagonal_is_untried) && self.factors.kept.is_none() {
                    let mut scaling = Diagonal::of_matrix(run)?;
                    if scaling.is_uneven() && scaling.shows_full_rank(run, step)? {
                        krylov.restart();
                        diagonal = Some(scaling);
                    }
                } else if budget == f64::INFINITY {
                    return Err(Halt::Ended(Status::Stalled));
                }
            }
            let has_spare =
                !uses_factor && self.factors.kept.is_some() || diagonal_is_untried && self.factors.kept.is_none();
            let choice = self.factors.next(distance);
            let next =
                choice.map_or(if has_spare { SCALING_STEPS * step } else { f64::INFINITY }, |choice| choice.total);
            let (name, delta, by): (_, _, Option<&mut dyn Preconditioner<T>>) =
                match (&mut self.factors.kept, &mut diagonal) {
                    (Some(kept), _) if uses_factor => (kept.factor.name(), kept.rows, Some(kept)),
                    (_, Some(diagonal)) => ("scaled cgls", m, Some(diagonal)),
                    _ => ("cgls", m, None),
                };
            let is_plain = by.is_none();
            run.monitor.begin(StageKind::AllRows, name, m, delta);
            need = match krylov.iterate(run, x, by, next)? {
                End::Solved(answer) if answer.status == Status::Converged => return Ok(answer),
                End::Solved(_) if self.factors.is_in_doubt(krylov.spent) => Some(f64::INFINITY),
                End::Solved(answer) if !is_plain => return Ok(answer),
                // Plain iterations do not see small singular values, so their least-squares answer gets a second look.
                End::Solved(_) if self.factors.kept.is_some() => {
                    krylov.restart();
                    uses_factor = true;
                    None
                }
                End::Solved(_) if choice.is_some_and(|choice| choice.cost <= CONFIRMATION) => Some(CONFIRMATION),
                End::Solved(answer) if hides_nothing(run, &krylov.gradient, answer.measure.objective)? => {
                    return Ok(answer);
                }
                End::Solved(answer) if next == f64::INFINITY => return Ok(answer),
                End::Slow(forecast) => Some(forecast.min(f64::MAX)),
                End::Solved(_) | End::Stuck => Some(f64::INFINITY),
            };
        }
    }

    /// The budget for a preconditioner that should be made before any iteration.
    fn is_worth_a_factor_at_once(&self, uses_factor: bool, distance: f64) -> Option<f64> {
        let Choice { cost, total, .. } = self.factors.next(distance)?;
        let prices = &self.factors.prices;
        // A small block that showed poor conditioning is itself a poor preconditioner.
        let is_poor = uses_factor && self.factors.kept.as_ref().is_some_and(|kept| kept.rows < 4 * prices.shape.cols);
        (is_poor && cost < 2.0 * distance * prices.step() || !uses_factor && total <= prices.cheap(distance))
            .then_some(2.0 * total)
    }
}
