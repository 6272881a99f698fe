//! The stages for a system with fewer rows than columns, where the factor is that of AAᴴ.

use rbskm_block::factor::Rank;
use rbskm_kernels::{Rows, Scalar};

use super::diagonal::Diagonal;
use super::dual::{OfColumns, OfRows, attempt, craig, refine};
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::ladder::{Climb, Ladder, Outcome};
use super::policy::Choice;
use super::{CONFIRMATION, SCALING_STEPS, SET_UP};
use crate::link::Flow;
use crate::run::{Answer, Run};
use crate::{StageKind, Status};

/// A factor leaves about one step for each row that it omits. Past these steps without halving the residual, the
/// system is taken to be inconsistent.
const IDLE_STEPS: usize = 20;

struct Wide<'a, 'r, T: Scalar> {
    factors: &'a mut Factors<T>,
    a: &'r Rows<'r, T>,
    transposed: Option<Rows<'r, T>>,
    krylov: Option<Krylov<T>>,
    /// Whether steps Aᴴy with the kept factor have yet to be tried.
    factor_is_new: bool,
    /// Whether the rows' lengths have yet to be looked at, and the memory for that is there.
    may_scale: bool,
}

/// Plain iterations while they promise to be cheaper than a factor, then the factor.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, x: &mut [T], factors: &mut Factors<T>) -> Flow<Answer> {
    let (cheap, factor_is_new) = (factors.prices.cheap(run.distance()), factors.kept.is_some());
    let may_scale = run.a.transposed_bytes() <= run.memory_limit;
    let mut wide = Wide { factors, a: run.a, transposed: None, krylov: None, factor_is_new, may_scale };
    let first_budget = wide.choice().filter(|choice| !factor_is_new && choice.cost <= cheap).map(|_| cheap);
    wide.solve(run, x, first_budget)
}

impl<'r, T: Scalar> Wide<'_, 'r, T> {
    /// The next factor.
    fn choice(&self) -> Option<Choice> {
        match self.factors.kept {
            None => self.factors.prices.factor(self.factors.prices.shape.rows),
            Some(_) => self.factors.next(1.0),
        }
    }

    fn can_scale(&self) -> bool {
        self.may_scale && self.factors.kept.is_none()
    }

    /// Steps Aᴴy with the kept factor, until a stage that costs `next` is the better way.
    fn by_dual_steps(&mut self, run: &mut Run<T>, x: &mut [T], next: f64) -> Flow<Option<Answer>> {
        let can_refine = !self.factors.is_in_doubt(0.0) && run.goal.ridge == 0.0;
        let Some(kept) = &mut self.factors.kept else { return Ok(None) };
        let is_probed = kept.factor.rank() != Rank::Unchecked;
        let inverse = &mut OfRows(&mut kept.factor);
        self.krylov = None;
        match attempt(run, x, |run, x| craig(run, x, (inverse, is_probed), (IDLE_STEPS, next)))? {
            None if is_probed && can_refine => attempt(run, x, |run, x| refine(run, x, inverse)),
            answer => Ok(answer),
        }
    }
}

impl<T: Scalar> Ladder<T> for Wide<'_, '_, T> {
    fn iterate(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Outcome> {
        let (m, step, choice) = (run.whole.rows, self.factors.prices.step(), self.choice());
        let spare = if self.can_scale() { SCALING_STEPS * step } else { f64::INFINITY };
        let next = choice.map_or(spare, |choice| choice.total);
        let made = self.factors.kept.as_ref().map(|kept| (kept.factor.name(), kept.factor.rank()));
        run.monitor.begin(StageKind::AllRows, made.map_or("cgls", |made| made.0), m, m);
        if std::mem::take(&mut self.factor_is_new)
            && let Some(answer) = self.by_dual_steps(run, x, next)?
        {
            return Ok(Outcome::Solved(answer));
        }
        // Least squares needs a factor that has been probed.
        if self.factors.is_in_doubt(0.0) || matches!(made, Some((_, Rank::Unchecked))) && choice.is_some() {
            return Ok(Outcome::Needs);
        }
        let probed = self.factors.kept.as_mut().filter(|kept| kept.factor.rank() != Rank::Unchecked);
        let mut by = probed.map(|kept| OfColumns(OfRows(&mut kept.factor), vec![T::ZERO; m]));
        let krylov = Krylov::resumed(&mut self.krylov, run, x, step)?;
        match krylov.iterate(run, x, by.as_mut().map(|by| by as &mut dyn Preconditioner<T>), next)? {
            End::Solved(answer) if answer.status == Status::LeastSquares && by.is_none() => {
                if choice.is_some_and(|choice| choice.cost <= CONFIRMATION.max(krylov.spent)) {
                    return Ok(Outcome::Wants(f64::INFINITY));
                }
                Outcome::unconfirmed(run, krylov, answer, next)
            }
            end => Ok(end.into()),
        }
    }

    fn climb(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<Climb> {
        let (m, choice) = (run.whole.rows, self.choice());
        if choice.is_none() && !self.can_scale() {
            return Ok(Climb::NothingLeft);
        }
        run.monitor.begin(StageKind::AllRows, SET_UP, m, m);
        let transposed = self.transposed.get_or_insert_with(|| self.a.transposed());
        if let Some(choice) = choice {
            // A small factor is probed at once, which makes x more accurate in an ill-conditioned system.
            let guards_null_space = self.factors.kept.is_some() || choice.cost <= CONFIRMATION;
            let order = Order { choice, budget, guards_null_space };
            self.factor_is_new = self.factors.make(run, transposed, None, order)?;
            return Ok(Climb::Tried);
        }
        self.may_scale = false;
        let mut scaling = Diagonal::new(run, transposed)?;
        if !scaling.is_uneven() {
            return Ok(Climb::Tried);
        }
        run.monitor.begin(StageKind::AllRows, "scaled craig", m, m);
        self.krylov = None;
        let patience = (SCALING_STEPS as usize, f64::INFINITY);
        let answer = attempt(run, x, |run, x| craig(run, x, (&mut scaling, false), patience))?;
        Ok(answer.map_or(Climb::Tried, Climb::Solved))
    }
}
