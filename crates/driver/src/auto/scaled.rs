//! Columns of very different lengths, as features of different units or frequencies make.
//!
//! Scaling them alike can do the work of a factor, but changes which of many solutions is found. So its answer stands
//! only if a trial has shown that there is a single solution, or once sweeps have led to it from the start.

use rbskm_kernels::{Pass, Random, Scalar, Start, vector};

use super::balanced::Balanced;
use super::diagonal::Diagonal;
use super::factors::Factors;
use super::krylov::{End, Krylov};
use super::policy::Prices;
use super::sample::sample;
use super::{SCALING_STEPS, has_firm_ridge};
use crate::link::Flow;
use crate::run::{Answer, Best, Goal, Run};
use crate::{StageKind, Status};

pub(super) const SCALED: &str = "scaled cgls";

/// A glance at the columns takes this many entries of each.
const GLANCED_ENTRIES: f64 = 8.0;
/// By chance alone, fewer than this share of the columns look empty or short at a glance.
const FEW: f64 = 0.02;
/// A short column has a squared length this many times below the mean.
const SHORT: f64 = 30.0;
/// What a trial leaves of a null vector is of the order of one, and below this bound only by a chance as small.
const NOTHING_LEFT: f64 = 1e-5;
/// A trial aims at these in turn. The first is enough for a well-conditioned matrix.
const TRIAL_RESIDUALS: [f64; 2] = [NOTHING_LEFT / 4.0, 1e-10];
/// A trial that ran out of its budget is repeated with this many times more, so that the waste stays bounded.
const RETRY: f64 = 4.0;
/// A sample is taken to be inconsistent once its gradient is this small, in the measure of `ls_tol`.
const SAMPLE_LS_TOL: f64 = 1e-5;

/// What a glance shows of the columns.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Columns {
    Even,
    Uneven,
    /// Many have few entries.
    Rare,
}

impl Columns {
    pub fn glance<T: Scalar>(run: &mut Run<T>, prices: &Prices) -> Flow<Self> {
        let (m, n) = (run.whole.rows, run.whole.cols as f64);
        let size = m.min(1 + (GLANCED_ENTRIES * n / prices.shape.row_entries.max(1.0)) as usize);
        let list = sample(run, size, &mut run.random());
        run.monitor.read(size);
        let diagonal = Diagonal::new(run, &run.a.subset(&list))?;
        Ok(if prices.has_short_rows() && diagonal.empty as f64 > FEW * n {
            Self::Rare
        } else if diagonal.short_columns(SHORT) as f64 > FEW * n {
            Self::Uneven
        } else {
            Self::Even
        })
    }
}

/// What is known about scaling the columns.
pub(super) enum Scaling {
    Untried,
    /// A trial on all rows may yet show it to be safe, and is worth this much work.
    Doubtful(Diagonal, f64),
    Safe(Diagonal),
    Useless,
}

impl Scaling {
    /// Learns more, for less than a factor or the `budget`, and may solve the system on the way. It begins with sweeps
    /// if the `columns` are rare.
    pub fn attempt<T: Scalar>(
        &mut self,
        run: &mut Run<T>,
        x: &mut [T],
        (factors, columns): (&Factors<T>, Columns),
        budget: f64,
        random: &mut Random,
    ) -> Flow<Option<Answer>> {
        let (prices, factor) = (&factors.prices, factors.next(run.distance()));
        let (for_factor, least_retry) = (prices.likely_total(factor), SCALING_STEPS * prices.step());
        if let Self::Doubtful(diagonal, cost) = std::mem::replace(self, Self::Useless) {
            *self = Self::by_trial(run, diagonal, budget.max(cost), least_retry)?;
            return Ok(None);
        }
        let mut diagonal = Diagonal::of_matrix(run)?;
        let (is_uneven, is_rare) = (diagonal.is_uneven(), columns == Columns::Rare);
        if is_uneven && has_firm_ridge(run) {
            *self = Self::Safe(diagonal);
            return Ok(None);
        }
        let mut sample = if is_uneven || is_rare { Balanced::draw(run, &diagonal) } else { None };
        if let (Some(sample), true) = (&mut sample, is_rare)
            && let Some(answer) = sample.sweep(run, x, prices.for_sweeps(prices.first_block()), random)?
        {
            return Ok(Some(answer));
        }
        if !is_uneven {
            return Ok(None);
        }
        let budget = budget.min(for_factor / 2.0).min(least_retry);
        let Some(mut sample) = sample else {
            *self = Self::by_trial(run, diagonal, budget, least_retry)?;
            return Ok(None);
        };
        let trial = sample.within(run, x, |part, _| shows_full_rank(part, StageKind::Block, &diagonal, budget))?;
        if trial == Some(true) {
            *self = Self::Safe(diagonal);
            // Sweeps that failed on rare columns have most likely met noise.
            let may_be_consistent = run.goal.ridge == 0.0 && !is_rare;
            return if may_be_consistent { sample.solve(run, x, |part, x| fits(part, x, budget)) } else { Ok(None) };
        }
        let sweeps = |run: &mut Run<T>, x: &mut [T]| sample.sweep(run, x, prices.for_sweeps(factor), random);
        let answer = if trial.is_some() { nearest(run, x, &mut diagonal, for_factor, sweeps)? } else { None };
        *self = Self::Doubtful(diagonal, least_retry);
        Ok(answer)
    }

    /// What a trial on all rows shows for the `budget`.
    fn by_trial<T: Scalar>(run: &mut Run<T>, diagonal: Diagonal, budget: f64, least_retry: f64) -> Flow<Self> {
        Ok(match shows_full_rank(run, StageKind::AllRows, &diagonal, budget)? {
            Some(true) => Self::Safe(diagonal),
            Some(false) => Self::Useless,
            None => Self::Doubtful(diagonal, least_retry.max(RETRY * budget)),
        })
    }
}

/// Scaled iterations from `x`, until a stage that costs `next` is the better way.
fn iterate<T: Scalar>(run: &mut Run<T>, x: &mut [T], by: &mut Diagonal, next: f64) -> Flow<End> {
    let step = Factors::new(run, false).prices.step();
    Krylov::new(run, x, step)?.iterate(run, x, Some(by), next)
}

/// Whether the columns that are not empty in `all` of A are independent in the rows of the `run`: scaled iterations on
/// Ax = 0 then take a random x to zero. `None` if they would cost more than the `budget`.
fn shows_full_rank<T: Scalar>(run: &mut Run<T>, kind: StageKind, all: &Diagonal, budget: f64) -> Flow<Option<bool>> {
    if run.whole.cols - all.empty > run.whole.rows {
        return Ok(Some(false));
    }
    let (b, mut x) = (vec![T::ZERO; run.a.rows()], vec![T::ZERO; run.whole.cols]);
    let best = &mut Best::unmeasured(&x);
    let goal = Goal { b: &b, ls_tol: 0.0, ridge: 0.0, vanishing: 0.0, ..run.goal };
    let trial = &mut run.aside(goal, best);
    trial.monitor.begin(kind, "rank trial", trial.whole.rows, trial.whole.rows);
    let mut own = Diagonal::of_matrix(trial)?;
    if own.empty > all.empty {
        return Ok(Some(false));
    }
    Random::new(trial.seed).fill(&mut x);
    x.iter_mut().zip(own.weights()).for_each(|(x, weight)| *x = x.times(weight.sqrt()));
    let mut left = (x.len() as f64).sqrt();
    for residual in TRIAL_RESIDUALS {
        (trial.goal.b_norm, trial.goal.tol) = (left, tight::<T>().max(residual / left));
        if let End::Slow(_) = iterate(trial, &mut x, &mut own, budget)? {
            return Ok(None);
        }
        let squares = x.iter().zip(own.weights()).filter(|(_, w)| **w > 0.0).map(|(x, w)| x.square() / w);
        left = squares.sum::<f64>().sqrt();
        if left < NOTHING_LEFT {
            return Ok(Some(true));
        }
    }
    Ok(Some(false))
}

/// A relative residual that is small, and yet well above rounding.
fn tight<T: Scalar>() -> f64 {
    T::EPSILON.powf(0.7)
}

/// Whether scaled iterations solve the system of a sample exactly.
fn fits<T: Scalar>(part: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<bool> {
    part.monitor.begin(StageKind::Block, SCALED, part.whole.rows, part.whole.rows);
    part.goal.ls_tol = SAMPLE_LS_TOL;
    let mut own = Diagonal::of_matrix(part)?;
    Ok(matches!(iterate(part, x, &mut own, budget)?, End::Solved(Answer { status: Status::Converged, .. })))
}

/// The solution nearest `x`, where there may be many. Scaled iterations find some solution y, and `sweeps` on the
/// consistent system Ax = Ay the nearest. Whatever becomes of that, x moves only within the span of the rows, but for
/// a last correction that is too short to matter.
fn nearest<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    by: &mut Diagonal,
    budget: f64,
    sweeps: impl FnOnce(&mut Run<T>, &mut [T]) -> Flow<Option<Answer>>,
) -> Flow<Option<Answer>> {
    let mut some_solution = |run: &mut Run<T>, x: &[T]| -> Flow<Option<(Vec<T>, Answer)>> {
        run.monitor.begin(StageKind::AllRows, SCALED, run.whole.rows, run.whole.rows);
        let mut y = x.to_vec();
        let end = iterate(&mut run.aside(run.goal, &mut Best::unmeasured(x)), &mut y, by, budget)?;
        Ok(if let End::Solved(answer) = end { Some((y, answer)) } else { None })
    };
    let Some((mut y, _)) = some_solution(run, x)? else { return Ok(None) };
    vector::scale(-1.0, &mut y);
    let mut b = vec![T::ZERO; run.a.rows()];
    let b_norm = run.pass(Pass { residual: Some(&mut b), ..Pass::new(Start::Zero, Some(&y)) })?.sqrt();
    let goal = Goal { b: &b, b_norm, tol: tight::<T>(), ridge: 0.0, ..run.goal };
    if b_norm == 0.0 || sweeps(&mut run.aside(goal, &mut Best::unmeasured(x)), x)?.is_none() {
        return Ok(None);
    }
    let Some((y, answer)) = some_solution(run, x)? else { return Ok(None) };
    let correction: f64 = x.iter().zip(&y).map(|(&x, &y)| (y - x).square()).sum();
    if correction > T::EPSILON * vector::square(&y) {
        return Ok(None);
    }
    x.copy_from_slice(&y);
    Ok(Some(answer))
}
