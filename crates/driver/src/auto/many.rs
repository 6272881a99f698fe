//! Several right-hand sides together: one factor, and refinement whose passes serve all columns at once.
//!
//! This ends the columns that are easy to end. The others go on alone from where it leaves them, with the factor.

use rbskm_block::factor::Rank;
use rbskm_kernels::{RowBlock, Rows, Scalar, vector};

use super::block::{self, MARGIN};
use super::factors::{Factors, Kept, Order};
use super::krylov::is_settled;
use crate::link::{Flow, Halt};
use crate::run::{Answer, Best, Goal, Measure, Run};
use crate::{StageKind, Status, scaling};

/// Rounds of refinement. A column that needs more is at rounding level, or not consistent on the block.
const ROUNDS: usize = 4;
/// The passes that a column alone is expected to take if it is consistent, and the steps if it is not.
const ALONE: (f64, f64) = (1.5, 12.0);

/// A right-hand side whose starting guess is zero.
pub(crate) struct Column<'a, T> {
    pub b: &'a [T],
    pub b_norm: f64,
    pub x: &'a mut [T],
    pub answer: Option<Answer>,
}

impl<'a, T> Column<'a, T> {
    fn goal<'g>(&self, shared: Goal<'g, T>) -> Goal<'g, T>
    where
        'a: 'g,
    {
        Goal { b: self.b, b_norm: self.b_norm, ..shared }
    }
}

/// Reads `rows`, whose right-hand sides are `b`, for the `columns`. Returns their squared residuals and gradients.
fn pass<T: Scalar>(
    run: &mut Run<T>,
    (rows, b): (&Rows<T>, &[&[T]]),
    columns: &[&mut Column<T>],
    with_gradients: bool,
) -> Flow<(Vec<f64>, Vec<T>)> {
    let x: Vec<T> = columns.iter().flat_map(|column| column.x.iter().copied()).collect();
    let mut sums = rows.pass_many(&mut run.workers.team, b, &x, with_gradients);
    sums.squares.push(if run.a.has_fault() { f64::NAN } else { rows.rows() as f64 });
    run.link.sum(&mut sums.squares, &mut sums.gradients);
    let &[.., a_square, count] = &sums.squares[..] else { unreachable!("two sums were appended") };
    if !(sums.squares.iter().sum::<f64>() + vector::square(&sums.gradients)).is_finite()
        || !scaling::is_safe_square::<T>(a_square)
    {
        return Err(Halt::Suspect);
    }
    run.monitor.read(count as usize);
    if with_gradients && count as usize == run.whole.rows {
        *run.a_square = Some(a_square);
    }
    Ok((sums.squares, sums.gradients))
}

pub(super) fn solve<T: Scalar>(run: &mut Run<T>, columns: &mut [Column<T>], factors: &mut Factors<T>) -> Flow<()> {
    let (m, random) = (run.whole.rows, &mut run.random());
    let budget = columns.len() as f64 * ALONE.0 * factors.prices.pass;
    let block = factors.prices.first_block().filter(|block| block.rows < m && block.cost <= budget);
    if let (Some(choice), None, 0.0) = (block, &factors.kept, run.goal.ridge) {
        // The first column grows the block for all.
        let first = &mut columns[0];
        let best = &mut Best { x: first.x.to_vec(), objective: first.b_norm };
        let order = Some(Order::new(choice, budget));
        first.answer = block::solve(&mut run.aside(first.goal(run.goal), best), first.x, factors, order, random)?;
    }
    if let Some(kept) = factors.kept.as_mut().filter(|kept| kept.sample.is_some() && run.goal.ridge == 0.0) {
        by_block(run, columns.iter_mut().filter(|column| column.answer.is_none()).collect(), kept)?;
    }
    let left: Vec<_> = columns.iter_mut().filter(|column| column.answer.is_none()).collect();
    let budget = left.len() as f64 * ALONE.1 * factors.prices.step();
    let has_all_rows = |factors: &Factors<T>| factors.kept.as_ref().is_some_and(|kept| kept.sample.is_none());
    if let Some(choice) = factors.prices.factor(m).filter(|choice| choice.cost <= budget && !has_all_rows(factors)) {
        run.monitor.begin(StageKind::AllRows, super::SET_UP, m, m);
        factors.make_from_sample(run, Order::new(choice, budget), random)?;
    }
    match &mut factors.kept {
        Some(kept) if kept.sample.is_none() && !matches!(kept.factor.rank(), Rank::Blurred(_)) => {
            by_all_rows(run, left, kept)
        }
        _ => Ok(()),
    }
}

/// Projects each column onto the block, and checks those that satisfy it.
fn by_block<T: Scalar>(run: &mut Run<T>, mut open: Vec<&mut Column<T>>, kept: &mut Kept<T>) -> Flow<()> {
    run.monitor.begin(StageKind::Block, kept.factor.name(), kept.rows, kept.rows);
    let (sample, mut copy, mut consistent) = (kept.sample.clone().unwrap_or_default(), RowBlock::default(), Vec::new());
    let rows = sample.held(run, run.a, &mut copy);
    for round in 0..ROUNDS {
        if open.is_empty() {
            break;
        }
        let b: Vec<Vec<T>> = open.iter().map(|column| sample.rhs(column.b)).collect();
        let (squares, mut steps) = pass(run, (&rows, &b.iter().map(Vec::as_slice).collect::<Vec<_>>()), &open, true)?;
        let (mut worst, is_last) = (0.0_f64, round + 1 == ROUNDS);
        for ((column, square), step) in
            std::mem::take(&mut open).into_iter().zip(squares).zip(steps.chunks_mut(run.whole.cols))
        {
            let relative = (square / kept.share).sqrt() / column.b_norm;
            worst = worst.max(relative);
            if relative <= run.goal.tol * if is_last { 1.0 } else { MARGIN } {
                consistent.push(column);
            } else if is_last {
                column.x.fill(T::ZERO);
            } else {
                kept.factor.apply(step);
                vector::axpy(1.0, step, column.x);
                open.push(column);
            }
        }
        run.step(worst * run.goal.b_norm)?;
    }
    if !consistent.is_empty() {
        let b: Vec<&[T]> = consistent.iter().map(|column| column.b).collect();
        let (squares, _) = pass(run, (run.a, &b), &consistent, false)?;
        for (column, square) in consistent.into_iter().zip(squares) {
            column.answer = verdict(run, column, square, None);
        }
    }
    Ok(())
}

/// Iterative refinement with the factor of all rows.
fn by_all_rows<T: Scalar>(run: &mut Run<T>, mut open: Vec<&mut Column<T>>, kept: &mut Kept<T>) -> Flow<()> {
    for _ in 0..ROUNDS {
        if open.is_empty() {
            break;
        }
        run.monitor.begin(StageKind::AllRows, kept.factor.name(), kept.rows, kept.rows);
        let b: Vec<&[T]> = open.iter().map(|column| column.b).collect();
        let (squares, mut gradients) = pass(run, (run.a, &b), &open, true)?;
        let mut worst = 0.0_f64;
        for ((column, square), gradient) in open.iter_mut().zip(squares).zip(gradients.chunks_mut(run.whole.cols)) {
            vector::axpy(-run.goal.ridge, column.x, gradient);
            let mut step = gradient.to_vec();
            kept.factor.apply(&mut step);
            let removable = vector::dot(gradient, &step);
            column.answer = verdict(run, column, square, Some(vector::norm(gradient))).filter(|answer| {
                answer.status == Status::Converged || is_settled(run, removable, answer.measure.objective)
            });
            // A step that claims to remove more than the residual comes from a factor that omits rows.
            if column.answer.is_none() && removable <= 2.0 * column.b_norm.powi(2) {
                vector::axpy(1.0, &step, column.x);
            }
            worst = worst.max(square.sqrt() / column.b_norm);
        }
        open.retain(|column| column.answer.is_none());
        if !open.is_empty() {
            run.step(worst * run.goal.b_norm)?;
        }
    }
    Ok(())
}

fn verdict<T: Scalar>(run: &mut Run<T>, column: &Column<T>, square: f64, gradient: Option<f64>) -> Option<Answer> {
    let measure = Measure::new(square, column.x, run.goal.ridge, gradient);
    run.aside(column.goal(run.goal), &mut Best { x: Vec::new(), objective: 0.0 }).verdict(measure)
}
