//! A sample of a very tall matrix in which every column has about the same weight, however rare or short it is.
//!
//! A row's chance is its share of its columns' squared lengths. Sweeps over all rows spend nearly all their time on the
//! common columns, which are long since right; over this sample they do not.

use rbskm_kernels::{Random, RowBlock, Scalar};

use super::block::worst_rows;
use super::diagonal::Diagonal;
use super::factors::Factors;
use super::krylov::End;
use super::sample::Sample;
use super::sweeps::Sweeps;
use crate::link::{Flow, Halt};
use crate::run::{Answer, Best, Goal, Run};

/// The sample has up to this many rows for each column.
const ROWS_PER_COLUMN: f64 = 8.0;
/// The sample is solved this much better than the whole must be, at first and again after each failed check.
const MARGIN: f64 = 0.1;
const MOST_CHECKS: i32 = 3;

/// This rank's rows of the sample.
pub(super) struct Balanced(Sample);

impl Balanced {
    /// Whether the sample would be at most half of the rows.
    pub fn suits<T: Scalar>(run: &Run<T>) -> bool {
        run.whole.rows as f64 >= 2.0 * ROWS_PER_COLUMN * run.whole.cols as f64
    }

    /// A row is taken whenever the sum of the chances passes a whole number.
    pub fn draw<T: Scalar>(run: &mut Run<T>, diagonal: &Diagonal) -> Option<Self> {
        if !Self::suits(run) {
            return None;
        }
        let parts = diagonal.visit_shares(run, run.a, |(due, list): &mut (f64, Vec<usize>), i, share| {
            *due += (ROWS_PER_COLUMN * share).min(1.0);
            if *due >= 1.0 {
                list.push(i);
                *due -= 1.0;
            }
        });
        run.monitor.read(run.whole.rows);
        let list = Vec::from_iter(parts.into_iter().flat_map(|(_, list)| list));
        (run.link.total([list.len() as f64]) != [0.0]).then_some(Self(Sample::of(list)))
    }

    /// Does `work` on the system of the sampled rows, from the start `x`.
    pub fn within<T: Scalar, R>(
        &self,
        run: &mut Run<T>,
        x: &mut [T],
        work: impl FnOnce(&mut Run<T>, &mut [T]) -> Flow<R>,
    ) -> Flow<R> {
        let (mut copy, b) = (RowBlock::default(), self.0.rhs(run.goal.b));
        let rows = self.0.held(run, run.a, &mut copy);
        let whole = run.link.whole(&rows).map_err(|_| Halt::Suspect)?;
        let b_norm = run.goal.b_norm * (whole.rows as f64 / run.whole.rows as f64).sqrt();
        let (goal, best) = (Goal { b: &b, b_norm, ..run.goal }, &mut Best::unmeasured(x));
        work(&mut Run { a: &rows, whole, a_square: &mut None, ..run.aside(goal, best) }, x)
    }

    /// Solves a consistent system through the sample, which gains the rows that its solution fails. The `method` says
    /// whether it has solved the sample.
    pub fn solve<T: Scalar>(
        &mut self,
        run: &mut Run<T>,
        x: &mut [T],
        mut method: impl FnMut(&mut Run<T>, &mut [T]) -> Flow<bool>,
    ) -> Flow<Option<Answer>> {
        let mut residual = Vec::new();
        for checks in 1..=MOST_CHECKS {
            let is_solved = self.within(run, x, |part, x| {
                part.goal.tol *= MARGIN.powi(checks);
                method(part, x)
            })?;
            if !is_solved {
                break;
            }
            residual.resize(run.a.rows(), T::ZERO);
            if let Some(answer) = run.check(x, Some(&mut residual))? {
                return Ok(Some(answer));
            }
            self.0.add(worst_rows(run, &residual));
        }
        Ok(None)
    }

    /// [`Balanced::solve`] by sweeps that may cost the `budget`. The answer is the one nearest the start.
    pub fn sweep<T: Scalar>(
        &mut self,
        run: &mut Run<T>,
        x: &mut [T],
        budget: f64,
        random: &mut Random,
    ) -> Flow<Option<Answer>> {
        self.solve(run, x, |part, x| {
            let prices = Factors::new(part, false).prices;
            Ok(matches!(Sweeps::new(part, random).run(part, x, &prices, budget)?, End::Solved(_)))
        })
    }
}
