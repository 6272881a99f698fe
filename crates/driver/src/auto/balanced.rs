//! Sweeps for a sparse matrix with rare columns, as long-tailed categories or words make.
//!
//! Sweeps over all rows spend nearly all their time on the common columns, which are long since right. So these take a
//! sample in which every column has about the same weight: a row's chance is its share of its columns' squared lengths.
//! Unlike scaling the columns, that leaves the answer the one nearest the start.

use rbskm_kernels::{Random, RowBlock, Scalar};

use super::diagonal::Diagonal;
use super::factors::{Factors, held, sample};
use super::krylov::End;
use super::policy::Prices;
use super::sweeps::Sweeps;
use crate::link::{Flow, Halt};
use crate::run::{Answer, Best, Goal, Run};

/// The sample has up to this many rows for each column.
const ROWS_PER_COLUMN: f64 = 8.0;
/// A uniform sample with that many entries for each column misses this share of them only if they are rare.
const MISSED_SHARE: f64 = 0.02;
/// Drawing the sample costs this many passes.
const DRAWING: f64 = 4.0;
/// The price of a sparse block leaves out its factor, so the sweeps may take this many times that.
const ALLOWANCE: f64 = 4.0;
/// The sample is solved this much better than the whole must be, at first and again after each failed check.
const MARGIN: f64 = 0.1;
const MOST_CHECKS: usize = 3;

/// Runs the stage, if it suits the matrix. `None` if the system is not solved.
pub(super) fn solve<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    prices: &Prices,
    random: &mut Random,
) -> Flow<Option<Answer>> {
    let (m, n, budget) = (run.whole.rows as f64, run.whole.cols as f64, ALLOWANCE * prices.after_sweeps());
    let is_worth_a_look = m >= 2.0 * ROWS_PER_COLUMN * n && prices.after_sweeps() > DRAWING * prices.pass;
    if !is_worth_a_look || !prices.has_short_rows() || !has_rare_columns(run, prices, random)? {
        return Ok(None);
    }
    let (list, mut copy) = (draw(run)?, RowBlock::default());
    let (rows, b) = (held(run, run.a, &list, &mut copy), list.iter().map(|&i| run.goal.b[i]).collect::<Vec<_>>());
    let whole = run.link.whole(&rows).map_err(|_| Halt::Suspect)?;
    let mut goal = Goal { b: &b, b_norm: run.goal.b_norm * (whole.rows as f64 / m).sqrt(), ..run.goal };
    for _ in 0..if whole.rows > 0 { MOST_CHECKS } else { 0 } {
        goal.tol *= MARGIN;
        let best = &mut Best { x: x.to_vec(), objective: f64::INFINITY };
        let part = &mut Run { a: &rows, whole, a_square: &mut None, ..run.aside(goal, best) };
        let prices = Factors::new(part, false).prices;
        let End::Solved(_) = Sweeps::new(part, random).run(part, x, &prices, budget)? else { break };
        if let Some(answer) = run.check(x, None)? {
            return Ok(Some(answer));
        }
    }
    Ok(None)
}

fn has_rare_columns<T: Scalar>(run: &mut Run<T>, prices: &Prices, random: &mut Random) -> Flow<bool> {
    let size = (ROWS_PER_COLUMN * run.whole.cols as f64 / prices.shape.row_entries.max(1.0)) as usize;
    let list = sample(run, size, random);
    run.monitor.read(size);
    let missed = Diagonal::new(run, &run.a.subset(&list))?.weights().iter().filter(|&&weight| weight == 0.0).count();
    Ok(missed as f64 > MISSED_SHARE * run.whole.cols as f64)
}

/// This rank's rows of the sample. A row is taken whenever the sum of the chances passes a whole number.
fn draw<T: Scalar>(run: &mut Run<T>) -> Flow<Vec<usize>> {
    let (a, diagonal) = (run.a, Diagonal::of_matrix(run)?);
    let (weights, parts) = (diagonal.weights(), run.workers.team.parts(a.pass_cost()));
    let mut lists = vec![Vec::new(); parts];
    run.workers.team.run(lists.iter_mut().enumerate(), |(part, list)| {
        let mut due = 0.0;
        a.for_each_piece(a.boundary(part, parts)..a.boundary(part + 1, parts), |first, piece| {
            for (i, row) in piece.iter().enumerate() {
                let share: f64 = row.entries().map(|(j, value)| value.square() * weights[j]).sum();
                due += (ROWS_PER_COLUMN * share).min(1.0);
                if due >= 1.0 {
                    list.push(first + i);
                    due -= 1.0;
                }
            }
        });
    });
    run.monitor.read(run.whole.rows);
    Ok(lists.concat())
}
