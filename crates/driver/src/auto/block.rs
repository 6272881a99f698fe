//! The factored block: solve a few times n rows exactly, and add the rows that the solution fails worst.

use std::sync::Arc;

use rbskm_block::precondition::Shape;
use rbskm_block::precondition::dense::Gram;
use rbskm_kernels::{Candidate, Random, RowBlock, Rows, Scalar, keep_largest, memory};

use super::all_rows::survey;
use super::build::{advance, dense_gram};
use super::draw::{Sample, held};
use super::iterate::iterate;
use super::normal::Normal;
use super::plan::{NEGLIGIBLE, Need};
use super::refine::relative_error;
use super::survey::{Role, Survey};
use crate::columns::Columns;
use crate::goal::{Answer, Goal, Measure};
use crate::link::{Flow, Halt, Whole};
use crate::point::Point;
use crate::run::{Best, Run};

/// Each round costs a pass and a factor. Directions that are still missing after these are left to all rows.
const MOST_ROUNDS: usize = 5;
/// The block is solved this much better than the whole must be, since other rows fit worse than its own.
const MARGIN: f64 = 1e-3;

/// What one more row adds to the price of a block.
pub(super) fn row_price(survey: &Survey) -> f64 {
    /// A row is read for the Gram matrix and for about three steps of refinement. A short run of rows also brings
    /// neighbours from the disk that are not used.
    const READS: f64 = 4.0;
    Shape { rows: 1, ..survey.shape }.gram_cost() + READS * survey.read / survey.shape.rows as f64
}

/// What a block adds to the solve if it misses some direction: a pass that finds the rows to add. Rows on disk are first
/// sampled again more widely, for about a quarter of reading them all.
pub(super) fn price_of_miss(survey: &Survey) -> f64 {
    survey.pass - 0.75 * survey.read
}

fn copied_row_bytes(survey: &Survey) -> f64 {
    survey.shape.sparse_bytes(survey.shape.row_entries) + size_of::<u64>() as f64
}

/// The most rows on disk that a block may copy to memory: what half of the room beside dense factors holds, since a copy
/// of uneven rows can outgrow its first reservation. It is zero for rows in memory.
pub(super) fn fetchable_rows(survey: &Survey) -> usize {
    if survey.read == 0.0 {
        return 0;
    }
    let dense = survey.shape.dense_bytes();
    let factors = (survey.memory_limit / dense).floor().min(2.0);
    ((survey.memory_limit - factors * dense) / 2.0 / copied_row_bytes(survey)) as usize
}

pub(super) struct Block<T: Scalar> {
    sample: Sample,
    /// About as many as that has on all ranks together.
    rows: usize,
    columns: Option<Arc<Columns>>,
    normal: Option<Normal<T>>,
    /// That of the sample, if it has been formed from an earlier one's.
    gram: Option<Gram<T::Wide>>,
}

/// What came of a projection.
#[derive(Clone, Copy, PartialEq)]
enum Projection {
    /// x satisfies the block.
    Exact,
    /// The block is not consistent, and x is what the least squares on it give.
    LeastSquares,
    /// x is as it was.
    Failed,
}

impl<T: Scalar> Block<T> {
    /// Of about so many `rows`.
    pub fn new(run: &Run<T>, rows: usize, random: &mut Random) -> Self {
        Self { sample: Sample::even(run, rows, random), rows, columns: None, normal: None, gram: None }
    }

    pub fn is_factored(&self) -> bool {
        self.normal.as_ref().is_some_and(|normal| normal.known.is_exact)
    }

    /// About that of the scaled columns of A, if the block shows it. A random block of 1.5n rows has ten times that.
    pub fn condition(&self) -> Option<f64> {
        Some(self.normal.as_ref()?.known.spectrum?.least.sqrt().recip() / 10.0)
    }

    /// What gives its columns length one, if it has shown that they are independent.
    pub fn independent_scale(&self, run: &Run<T>) -> Option<&[f64]> {
        self.rank(run).and(self.normal.as_ref()).map(|normal| &normal.columns.scale[..])
    }

    /// The part of `b` that goes with the rows.
    pub fn rhs(&self, b: &[T]) -> Vec<T> {
        self.sample.list.iter().map(|&i| b[i]).collect()
    }

    /// Does `work` on the system of the sampled rows. Its residuals count as those of all rows would.
    pub fn within<R>(
        &mut self,
        run: &mut Run<T>,
        work: impl FnOnce(&mut Run<T>, &mut Option<Normal<T>>) -> Flow<R>,
    ) -> Flow<R> {
        let b = self.rhs(run.goal.b);
        let mut copy = RowBlock::default();
        let survey = Survey::new(run, Role::Whole);
        let is_fetched_once = self.rows <= fetchable_rows(&survey);
        let rows = if is_fetched_once {
            run.a.gather(&self.sample.list, &mut copy);
            Rows::of_block(&copy)
        } else {
            held(run, run.a, &self.sample.list, &mut copy)
        };
        let whole = run.link.whole(&rows, &run.workers.team).map_err(|_| Halt::Suspect)?;
        // Rows that have just been read from a disk are still in its cache.
        let whole = Whole { read_cost: 0.0, ..whole };
        let goal = Goal {
            b: &b,
            b_norm: run.goal.b_norm * (whole.rows as f64 / run.whole.rows as f64).sqrt(),
            tol: if run.goal.ends_at_tol { MARGIN * run.goal.tol } else { 4.0 * T::EPSILON },
            ends_at_tol: true,
            ends_at_ls_tol: true,
            ..run.goal
        };
        let best = &mut Best { x: Vec::new(), objective: 0.0 };
        let columns = &mut self.columns;
        let part = &mut Run { a: &rows, whole, pass_rows: whole.rows, columns, ..run.aside(goal, best) };
        if is_fetched_once {
            part.memory_limit -= (self.rows as f64 * copied_row_bytes(&survey)) as usize;
            part.monitor.read(whole.rows);
            part.monitor.is_on_copy = true;
        }
        let done = work(part, &mut self.normal);
        part.monitor.is_on_copy = false;
        done
    }

    /// Solves a consistent system, with factors that may each cost the `budget`. `None` if it is not solved, for
    /// instance because it is not consistent.
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<Option<Answer>> {
        let mut residual = Vec::new();
        for round in 0..MOST_ROUNDS {
            if self.project(run, x, budget, round == 0)? != Projection::Exact {
                break;
            }
            // A block of full rank is expected to have solved the system, and then nobody needs the residuals.
            let is_hopeful = round == 0 && self.rank(run).is_some();
            if !is_hopeful && residual.is_empty() {
                residual = memory::zeroed(run.a.rows());
            }
            let measure = run.measure(x, (!is_hopeful).then_some(&mut residual), None)?;
            if run.fits(measure) {
                // All rows give a sharper estimate, and by default a poor one is not the last word.
                let is_poor = |answer: &Answer| answer.error_estimate > Some(Goal::<T>::ERROR.sqrt());
                return Ok(self.answer(run, x, measure).filter(|answer| run.goal.ends_at_tol || !is_poor(answer)));
            }
            if is_hopeful {
                residual = memory::zeroed(run.a.rows());
                run.measure(x, Some(&mut residual), None)?;
            }
            if !self.grow(run, worst_rows(run, &residual))? {
                break;
            }
        }
        Ok(None)
    }

    /// Adds `rows`. Returns whether the block has grown, and is still at most half of all rows.
    fn grow(&mut self, run: &mut Run<T>, rows: Vec<usize>) -> Flow<bool> {
        let added = self.sample.add(rows);
        let [count, grown] = run.link.total([added.len() as f64, self.sample.list.len() as f64]);
        self.rows = grown as usize;
        self.columns = None;
        let earlier = self.normal.take().and_then(|normal| normal.stored.dense_gram);
        let goes_on = count > 0.0 && 2.0 * grown <= run.whole.rows as f64;
        if let Some(mut gram) = earlier.filter(|_| goes_on) {
            let shape = Shape { rows: count as usize, ..Survey::new(run, Role::Block).shape };
            gram.add(&dense_gram(run, &run.a.subset(&added), shape)?.ok_or(Halt::Suspect)?);
            self.gram = Some(gram);
        }
        Ok(goes_on)
    }

    /// x ← x + A_I⁺ r_I, refined. Where Cholesky fails on a `new` block, it is first tried on a larger one: few points
    /// determine a polynomial badly, though all do well. So is a block that lacks rank, where a pass reads a disk.
    fn project(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64, is_new: bool) -> Flow<Projection> {
        let survey = Survey::new(run, Role::Whole);
        // QR is dear for a sample of short rows, which may be ill-conditioned where A is not.
        let of_qr = if survey.has_short_rows() { budget } else { f64::INFINITY };
        let [rows] = run.link.total([self.sample.list.len() as f64]);
        let larger = (price_of_miss(&survey) / 2.0 / row_price(&survey)).min(run.whole.rows as f64 / 4.0);
        let is_pass_dear = survey.read > NEGLIGIBLE;
        let may_help = is_pass_dear || !survey.has_short_rows();
        if is_new && larger >= 4.0 * rows && may_help && survey.fits_two_dense_factors() {
            let projection = self.project_by(run, x, [budget, 0.0])?;
            if self.is_factored() && (!is_pass_dear || self.rank(run).is_some()) {
                return Ok(projection);
            }
            let mut block = Self::new(run, larger as usize, &mut run.random());
            let projection = block.project_by(run, x, [of_qr, 0.0])?;
            if block.is_factored() {
                *self = block;
                return Ok(projection);
            }
        }
        self.project_by(run, x, [budget, of_qr])
    }

    /// The same with a Cholesky factor, or else with QR, if they cost at most their `budgets`.
    fn project_by(&mut self, run: &mut Run<T>, x: &mut [T], budgets: [f64; 2]) -> Flow<Projection> {
        let share = run.goal.aim() / run.goal.b_norm.max(f64::MIN_POSITIVE);
        let gram = self.gram.take();
        let before = x.to_vec();
        let projection = self.within(run, |part, kept| {
            let (normal, mut point) = match kept {
                Some(normal) => (normal, Point::new(part, x)?),
                none => {
                    let (mut normal, point) =
                        survey(part, Survey::new(part, Role::Block), Need::Accuracy(budgets[0]), x, None)?;
                    normal.stored.dense_gram = normal.stored.dense_gram.or(gram);
                    (none.insert(normal), point)
                }
            };
            while !normal.known.is_exact {
                if !advance(part, normal, Need::Accuracy(budgets[usize::from(normal.taken.has_cholesky())]))? {
                    return Ok(Projection::Failed);
                }
            }
            let start = point.measure.objective;
            iterate(part, normal, x, &mut point)?;
            let left = point.measure.objective;
            if left <= (share * part.goal.b_norm).max(part.rounding(point.measure)) {
                return Ok(Projection::Exact);
            }
            // On other rows of the same kind the residual is δ/(δ − n) times that on the δ rows that x was fitted to.
            let (rows, cols) = (part.whole.rows as f64, part.whole.cols as f64);
            let is_start = normal.rank() == Some(part.whole.cols) && 4.0 * left * rows < start * (rows - cols);
            Ok(if is_start { Projection::LeastSquares } else { Projection::Failed })
        })?;
        if projection == Projection::Failed {
            x.copy_from_slice(&before);
        }
        Ok(projection)
    }

    /// That of A, if the block shows that it is full.
    fn rank(&self, run: &Run<T>) -> Option<usize> {
        self.normal.as_ref()?.rank().filter(|&rank| rank == run.whole.cols)
    }

    /// Further rows only raise the singular values, so those of the block bound the error.
    fn error_estimate(&self, run: &Run<T>, x: &[T], measure: Measure) -> Option<f64> {
        let normal = self.normal.as_ref().filter(|_| self.rank(run).is_some())?;
        let rounding = T::EPSILON * (normal.columns.multiplied_norm(x) + run.goal.b_norm);
        let distance = (measure.residual + rounding) / normal.known.spectrum?.least.sqrt() / normal.columns.shortest;
        Some(relative_error::<T>(distance, measure.x_norm))
    }

    /// Whether the default goal is met with no look at single rows: the residual is at rounding level, and the error is
    /// known to be small.
    pub fn is_accurate(&self, run: &Run<T>, x: &[T], measure: Measure) -> bool {
        let is_rounding = !run.goal.ends_at_tol && measure.objective <= run.goal.aim();
        is_rounding && self.error_estimate(run, x, measure).is_some_and(|error| error <= Goal::<T>::ERROR)
    }

    /// The answer that `x` is by its `measure` over all rows, if any.
    pub fn answer(&self, run: &Run<T>, x: &[T], measure: Measure) -> Option<Answer> {
        let answer = run.verdict(measure)?;
        Some(Answer { error_estimate: self.error_estimate(run, x, measure), rank: self.rank(run), ..answer })
    }
}

/// Of this rank's rows that fail their share of the tolerance, the n worst, and the first in each of n strata. The worst
/// find lone rows; the others keep one large group from crowding out the rest.
fn worst_rows<T: Scalar>(run: &Run<T>, residual: &[T]) -> Vec<usize> {
    let count = run.whole.cols.div_ceil(run.link.ranks.ranks());
    let tolerated = run.goal.aim().powi(2) / run.whole.rows as f64;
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
