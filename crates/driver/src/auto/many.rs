//! Several right-hand sides together: one factor, and refinement whose passes serve all of them at once.
//!
//! This ends the sides that are easy to end. The others go on alone, with the factor.

use rbskm_kernels::{ManySums, Scalar, vector};

use super::all_rows::survey;
use super::block::Block;
use super::build::advance;
use super::normal::Normal;
use super::plan::{NEGLIGIBLE, Need, factor_price};
use super::refine::{Inverse, meets_tolerances, relative_error, take_step};
use super::sample::{self, block_plan};
use super::survey::{Role, Survey};
use crate::goal::{Answer, Goal};
use crate::link::{Flow, Halt};
use crate::point::Point;
use crate::run::{Best, Run};

/// Rounds of refinement. A side that needs more is at rounding level, or needs more care.
const ROUNDS: usize = 4;
/// The steps that an inconsistent side takes alone, if it is easy.
const STEPS_ALONE: f64 = 12.0;

/// A right-hand side whose starting guess is zero.
pub(crate) struct Side<'a, T> {
    pub b: &'a [T],
    pub b_norm: f64,
    /// Zero unless there is an answer.
    pub x: &'a mut [T],
    pub answer: Option<Answer>,
}

/// Solves the consistent `sides` on one block, if the first of them is consistent.
pub(super) fn by_block<T: Scalar>(run: &mut Run<T>, kept: &mut Option<Block<T>>, sides: &mut [Side<T>]) -> Flow<()> {
    let survey = Survey::new(run, Role::Whole);
    let budget = 2.0 * sides.len() as f64 * survey.pass;
    let plan = block_plan(&survey).filter(|plan| sample::suits(&survey) && plan.price <= budget);
    let (Some(plan), [first, others @ ..]) = (plan, sides) else { return Ok(()) };
    kept.take_if(|block| !block.is_factored());
    let block = kept.get_or_insert_with(|| Block::new(run, plan.rows, &mut run.random()));
    let best = &mut Best::unmeasured(first.x);
    let goal = Goal { b: first.b, b_norm: first.b_norm, ..run.goal };
    first.answer = block.solve(&mut run.aside(goal, best), first.x, 4.0 * plan.price)?;
    if first.answer.is_none() {
        return Ok(());
    }
    let b: Vec<Vec<T>> = others.iter().map(|side| block.rhs(side.b)).collect();
    let all_rows = run.whole.rows as f64;
    block.within(run, |part, normal| {
        let share = (part.whole.rows as f64 / all_rows).sqrt();
        let sides = others.iter_mut().zip(&b);
        let sides = sides.map(|(side, b)| Side { b, b_norm: share * side.b_norm, x: side.x, answer: None });
        normal.as_mut().map_or(Ok(()), |normal| refine(part, normal, &mut Vec::from_iter(sides)))
    })?;
    let (squares, _) = pass(run, &Vec::from_iter(others.iter_mut()), false)?;
    for (side, square) in others.iter_mut().zip(squares) {
        let best = &mut Best::default();
        let own = &mut run.aside(Goal { b: side.b, b_norm: side.b_norm, ..run.goal }, best);
        let measure = own.note_measure::<T>(side.x, square, None)?;
        let is_sure = own.goal.ends_at_tol || block.is_accurate(own, side.x, measure);
        side.answer = block.answer(own, side.x, measure).filter(|_| is_sure);
    }
    Ok(())
}

/// Refines the `sides` that have no answer with a factor of all rows, if that costs less than solving them one by one.
pub(super) fn by_all_rows<T: Scalar>(
    run: &mut Run<T>,
    kept: &mut Option<Normal<T>>,
    sides: &mut [Side<T>],
) -> Flow<()> {
    let open = sides.iter_mut().filter(|side| side.answer.is_none()).map(|side| side.x.fill(T::ZERO)).count();
    let whole = Survey { has_many_sides: true, ..Survey::new(run, Role::Whole) };
    let budget = (open as f64 * STEPS_ALONE * whole.step()).max(NEGLIGIBLE);
    if open < 2 || factor_price(&whole) > budget {
        return Ok(());
    }
    let need = Need::Accuracy(budget);
    let normal = match kept {
        Some(normal) => normal,
        none => none.insert(survey(run, whole, need, &vec![T::ZERO; run.whole.cols], None)?.0),
    };
    normal.survey.has_many_sides = true;
    while !normal.is_exact || normal.detour.is_some() {
        if normal.detour.is_some() || !advance(run, normal, need)? {
            return Ok(());
        }
    }
    refine(run, normal, sides)
}

/// Iterative refinement with the exact factor of the run's matrix.
fn refine<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, sides: &mut [Side<T>]) -> Flow<()> {
    normal.begin(run, normal.preconditioner.name());
    let mut open: Vec<_> = sides.iter_mut().filter(|side| side.answer.is_none()).collect();
    for round in 1..=ROUNDS {
        let (squares, gradients) = pass(run, &open, true)?;
        let mut worst = 0.0_f64;
        for ((side, square), gradient) in open.iter_mut().zip(squares).zip(gradients.chunks(run.whole.cols)) {
            let best = &mut Best::default();
            let own = &mut run.aside(Goal { b: side.b, b_norm: side.b_norm, ..run.goal }, best);
            let penalised = |(g, x): (&T, &T)| g.wide() - x.wide().times(own.goal.ridge);
            let gradient: Vec<T::Wide> = gradient.iter().zip(&*side.x).map(penalised).collect();
            let measure = own.note_measure(side.x, square, Some(&gradient))?;
            let mut point = Point { residual: Vec::new(), gradient, measure };
            normal.truncate(own, side.x, &mut point)?;
            let step = normal.correction(own, &point)?.step;
            let size = vector::norm(&step);
            let noise = Inverse::rounding_error(normal, own, side.x, measure);
            let error = relative_error::<T>(2.0 * size + noise + Inverse::null_error(normal, measure), measure.x_norm);
            let is_accurate = size <= noise && error <= Goal::<T>::ERROR;
            let answer =
                own.verdict(point.measure).filter(|_| is_accurate || meets_tolerances(own, point.measure, size, noise));
            side.answer = answer.map(|answer| Answer { error_estimate: Some(error), rank: normal.rank(), ..answer });
            if side.answer.is_none() {
                own.allow_step()?;
                take_step(own, &step, side.x);
                worst = worst.max(measure.residual / side.b_norm);
            }
        }
        open.retain(|side| side.answer.is_none());
        if open.is_empty() || round == ROUNDS {
            break;
        }
        run.count_step(worst * run.goal.b_norm)?;
    }
    Ok(())
}

/// Reads all rows for the `sides`. Returns their squared residuals, and their Aᴴr one after the other.
fn pass<T: Scalar>(run: &mut Run<T>, sides: &[&mut Side<T>], with_gradients: bool) -> Flow<(Vec<f64>, Vec<T>)> {
    /// This many sides make an efficient matrix product, and their residuals still stay in cache.
    const AT_ONCE: usize = 128;
    let mut sums = ManySums { squares: Vec::new(), gradients: Vec::new() };
    for sides in sides.chunks(AT_ONCE) {
        let b: Vec<&[T]> = sides.iter().map(|side| side.b).collect();
        let x: Vec<T> = sides.iter().flat_map(|side| side.x.iter().copied()).collect();
        let part = run.a.pass_many(&mut run.workers.team, &b, &x, with_gradients);
        sums.squares.extend(part.squares);
        sums.gradients.extend(part.gradients);
    }
    sums.squares.push(if run.a.has_fault() { f64::NAN } else { 0.0 });
    run.link.sum(&mut sums.squares, &mut sums.gradients);
    if !(sums.squares.iter().sum::<f64>() + vector::square(&sums.gradients)).is_finite() {
        return Err(Halt::Suspect);
    }
    run.monitor.read(run.pass_rows);
    Ok((sums.squares, sums.gradients))
}
