//! The stages for a system with fewer rows than columns, where the factor is that of AAᴴ.

use rbskm_block::factor::Rank;
use rbskm_kernels::Scalar;

use super::diagonal::{Diagonal, hides_nothing};
use super::dual::{OfColumns, OfRows, attempt, craig, refine};
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::{CONFIRMATION, SCALING_STEPS, SET_UP};
use crate::link::{Flow, Halt};
use crate::run::{Answer, Run};
use crate::{StageKind, Status};

/// A factor leaves about one step for each row that it omits. Past these steps without halving the residual, the
/// system is taken to be inconsistent.
const IDLE_STEPS: usize = 20;

/// Plain iterations while they promise to be cheaper than a factor, then the factor.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, x: &mut [T], factors: &mut Factors<T>) -> Flow<Answer> {
    let (a, m, step) = (run.a, run.whole.rows, factors.prices.step());
    let (mut krylov, mut transposed, mut scaling_is_untried) = (None, None, true);
    let choose = |factors: &Factors<T>| match factors.kept {
        None => factors.prices.factor(factors.prices.shape.rows),
        Some(_) => factors.next(1.0),
    };
    let cheap = factors.prices.cheap(run.distance());
    let mut need = choose(factors).filter(|choice| factors.kept.is_none() && choice.cost <= cheap).map(|_| cheap);
    let mut factor_is_new = factors.kept.is_some();
    loop {
        if let Some(budget) = need.take() {
            run.monitor.begin(StageKind::AllRows, SET_UP, m, m);
            if let Some(choice) = choose(factors) {
                // A small factor is probed at once, which makes x more accurate in an ill-conditioned system.
                let guards_null_space = factors.kept.is_some() || choice.cost <= CONFIRMATION;
                let order = Order { choice, budget, guards_null_space };
                factor_is_new = factors.make(run, transposed.get_or_insert_with(|| a.transposed()), None, order)?;
            } else if std::mem::take(&mut scaling_is_untried) && factors.kept.is_none() {
                let mut scaling = Diagonal::new(run, transposed.get_or_insert_with(|| a.transposed()))?;
                if scaling.is_uneven() {
                    run.monitor.begin(StageKind::AllRows, "scaled craig", m, m);
                    let patience = (SCALING_STEPS as usize, f64::INFINITY);
                    if let Some(answer) = attempt(run, x, |run, x| craig(run, x, (&mut scaling, false), patience))? {
                        return Ok(answer);
                    }
                    krylov = None;
                }
            } else if budget == f64::INFINITY {
                return Err(Halt::Ended(Status::Stalled));
            }
        }
        let choice = choose(factors);
        let can_scale = scaling_is_untried && factors.kept.is_none() && a.transposed_bytes() <= run.memory_limit;
        scaling_is_untried = can_scale;
        let next = choice.map_or(if can_scale { SCALING_STEPS * step } else { f64::INFINITY }, |choice| choice.total);
        let (mut by, is_in_doubt) = (None, factors.is_in_doubt(0.0));
        if let Some(kept) = &mut factors.kept {
            let is_probed = kept.factor.rank() != Rank::Unchecked;
            run.monitor.begin(StageKind::AllRows, kept.factor.name(), m, m);
            if std::mem::take(&mut factor_is_new) {
                let inverse = &mut OfRows(&mut kept.factor);
                if let Some(answer) = attempt(run, x, |run, x| craig(run, x, (inverse, is_probed), (IDLE_STEPS, next)))?
                {
                    return Ok(answer);
                }
                if is_probed
                    && !is_in_doubt
                    && run.goal.ridge == 0.0
                    && let Some(answer) = attempt(run, x, |run, x| refine(run, x, inverse))?
                {
                    return Ok(answer);
                }
                krylov = None;
            }
            if is_in_doubt || !is_probed && choice.is_some() {
                need = Some(f64::INFINITY);
                continue;
            }
            by = is_probed.then(|| OfColumns(OfRows(&mut kept.factor), vec![T::ZERO; m]));
        } else {
            run.monitor.begin(StageKind::AllRows, "cgls", m, m);
        }
        let krylov = match &mut krylov {
            Some(krylov) => krylov,
            none => none.insert(Krylov::new(run, x, step)?),
        };
        let is_plain = by.is_none();
        need = match krylov.iterate(run, x, by.as_mut().map(|by| by as &mut dyn Preconditioner<T>), next)? {
            End::Solved(answer) if answer.status == Status::Converged || !is_plain => return Ok(answer),
            End::Solved(_) if choice.is_some_and(|choice| choice.cost <= CONFIRMATION.max(krylov.spent)) => {
                Some(f64::MAX)
            }
            End::Solved(answer) if next == f64::INFINITY => return Ok(answer),
            End::Solved(answer) if hides_nothing(run, &krylov.gradient, answer.measure.objective)? => {
                return Ok(answer);
            }
            End::Slow(forecast) => Some(forecast.min(f64::MAX)),
            End::Solved(_) | End::Stuck => Some(f64::INFINITY),
        };
    }
}
