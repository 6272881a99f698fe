//! The factored block: solve a few times n rows exactly, and add the rows that the solution fails worst.

use rbskm_block::factor::Rank;
use rbskm_kernels::{Candidate, Pass, Random, RowBlock, Rows, Scalar, Start, keep_largest, vector};

use super::SET_UP;
use super::factors::{Factors, Kept, Order};
use super::policy::Choice;
use super::sample::Sample;
use crate::StageKind;
use crate::link::Flow;
use crate::run::{Answer, Run};

/// Each round costs a pass and a factor. Directions that are still missing after these are left to all rows.
const MOST_ROUNDS: usize = 5;
/// The block is solved this much better than the whole must be, since other rows fit worse than its own.
pub(super) const MARGIN: f64 = 1e-3;
/// A refinement step on a consistent block gains at least this factor.
const LEAST_GAIN: f64 = 3.0;

/// Runs the stage with the kept block, or with a new one as `order` says. `None` if the system is not solved, for
/// instance because it is not consistent.
pub(super) fn solve<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    factors: &mut Factors<T>,
    mut order: Option<Order>,
    random: &mut Random,
) -> Flow<Option<Answer>> {
    let mut sample = match (order, &factors.kept) {
        (Some(order), _) => Sample::even(run, order.choice.rows, random),
        (None, kept) => kept.as_ref().and_then(|kept| kept.sample.clone()).unwrap_or_default(),
    };
    let (a, mut copy, mut residual) = (run.a, RowBlock::default(), Vec::new());
    for round in 0..MOST_ROUNDS {
        let rows = sample.held(run, a, &mut copy);
        if let Some(order) = order {
            run.monitor.begin(StageKind::Block, SET_UP, order.choice.rows, order.choice.rows);
            if !factors.make(run, &rows, Some(sample.clone()), order)? {
                break;
            }
        }
        let Some(kept) = &mut factors.kept else { break };
        run.monitor.begin(
            StageKind::Block,
            kept.factor.name(),
            if round == 0 { kept.rows } else { run.whole.rows },
            kept.rows,
        );
        let b = sample.rhs(run.goal.b);
        let before = x.to_vec();
        if !project(run, x, (&rows, &b), kept)? {
            // An exact projection amplifies whatever keeps the block from being consistent.
            x.copy_from_slice(&before);
            break;
        }
        drop(rows);
        // A block of full rank is expected to have solved the system, and then nobody needs the residuals.
        if round == 0
            && kept.factor.rank() == Rank::Full
            && let Some(answer) = run.check(x, None)?
        {
            return Ok(Some(answer));
        }
        residual.resize(a.rows(), T::ZERO);
        if let Some(answer) = run.check(x, Some(&mut residual))? {
            return Ok(Some(answer));
        }
        sample.add(worst_rows(run, &residual));
        let [size] = run.link.total([sample.list.len() as f64]);
        let grown = |choice: &Choice| choice.rows > kept.rows && choice.rows < run.whole.rows;
        let Some(choice) = factors.prices.factor(size as usize).filter(grown) else { break };
        order = Some(Order::new(choice, f64::INFINITY));
    }
    Ok(None)
}

/// x ← x + A_I⁺ r_I, refined. Returns whether x then satisfies the block.
fn project<T: Scalar>(run: &mut Run<T>, x: &mut [T], (rows, b): (&Rows<T>, &[T]), kept: &mut Kept<T>) -> Flow<bool> {
    let (mut step, mut before) = (vec![T::ZERO; x.len()], f64::INFINITY);
    loop {
        let estimate = (gradient(run, x, (rows, b), kept.rows, &mut step) / kept.share).sqrt();
        if before.is_finite() {
            run.step(estimate)?;
        }
        if !(MARGIN * run.aim()..before / LEAST_GAIN).contains(&estimate) {
            return Ok(estimate <= run.aim());
        }
        kept.factor.apply(&mut step);
        vector::axpy(1.0, &step, x);
        run.goal.tidy(x);
        before = estimate;
    }
}

/// Takes `x` to the least squares of the `kept` sample, if that determines it. For δ rows this is within about
/// √(n/δ) of the noise, and so saves the first steps on all rows.
pub(super) fn fit<T: Scalar>(run: &mut Run<T>, x: &mut [T], kept: &mut Kept<T>) -> Flow<()> {
    let (Some(sample), Rank::Full) = (&kept.sample, kept.factor.rank()) else { return Ok(()) };
    let (b, mut step) = (sample.rhs(run.goal.b), vec![T::ZERO; x.len()]);
    gradient(run, x, (&sample.rows(run.a), &b), kept.rows, &mut step);
    vector::axpy(-kept.share * run.goal.ridge, x, &mut step);
    kept.factor.apply(&mut step);
    vector::axpy(1.0, &step, x);
    run.poll()
}

/// Leaves A_Iᴴr_I in `gradient`, and returns ‖r_I‖². All ranks together have `count` of the `rows`.
fn gradient<T: Scalar>(
    run: &mut Run<T>,
    x: &[T],
    (rows, b): (&Rows<T>, &[T]),
    count: usize,
    gradient: &mut [T],
) -> f64 {
    let mut square = [rows.pass(run.workers, Pass::new(Start::From(b), Some(x)).gradient(gradient)).residual];
    run.link.sum(&mut square, gradient);
    run.monitor.read(count);
    square[0]
}

/// Of this rank's rows that fail their share of the tolerance, the n worst, and the first in each of n strata. The worst
/// find lone rows; the others keep one large group from crowding out the rest.
pub(super) fn worst_rows<T: Scalar>(run: &Run<T>, residual: &[T]) -> Vec<usize> {
    let count = run.whole.cols.div_ceil(run.link.ranks.ranks());
    let tolerated = run.aim().powi(2) / run.whole.rows as f64;
    let (mut worst, mut cutoff) = (Vec::new(), tolerated);
    for (row, r) in residual.iter().enumerate() {
        if r.square() > cutoff {
            worst.push(Candidate { size: r.square(), row });
            if worst.len() == 4 * count {
                keep_largest(&mut worst, count);
                cutoff = worst.iter().map(|kept| kept.size).fold(f64::INFINITY, f64::min);
            }
        }
    }
    keep_largest(&mut worst, count);
    let width = residual.len().div_ceil(count).max(1);
    let first_failing =
        |(k, stratum): (usize, &[T])| Some(k * width + stratum.iter().position(|r| r.square() > tolerated)?);
    let of_strata = residual.chunks(width).enumerate().filter_map(first_failing);
    worst.iter().map(|candidate| candidate.row).chain(of_strata).collect()
}
