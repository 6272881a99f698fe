//! The stages that read less than all of A for a step: sweeps, and a factored block. They end only a consistent system,
//! and never move x within null(A) unless any solution will do.

use rbskm_block::precondition::Shape;
use rbskm_kernels::{Random, Scalar};

use super::block::{Block, fetchable_rows, price_of_miss, row_price};
use super::plan::{EVEN, NEGLIGIBLE, factor_price};
use super::survey::{Role, Survey};
use super::sweeps::{End, Sweeps};
use crate::goal::Answer;
use crate::link::Flow;
use crate::run::{Best, Run};

/// Sweeps need at least this many rows for each column to beat iterations on all rows. A block has as many, and in a
/// random matrix its condition number is then about ten times that of the whole.
const TALL: f64 = 1.5;
/// Work of this share of a pass is as good as free beside the pass that verifies x.
const FREE_SHARE: f64 = 0.04;
/// All rows take about this many passes for their sparse Gram matrix or for an easy solve, so sampling may cost no more
/// unless the columns are known to suit it.
const ALL_ROWS_PASSES: f64 = 16.0;
/// On columns that suit them, sweeps go on until they foresee this many passes.
const MOST_SWEEP_PASSES: f64 = 1000.0;
/// Sweeps over rows that were copied from a disk take this many for each column. With rows of ten entries, that gives the
/// least sum of reading them and of `sweeps_price`.
const FETCHED_FOR_SWEEPS: f64 = 8.0;

/// A block that should determine x in a consistent system.
#[derive(Clone, Copy, Debug)]
pub(super) struct BlockPlan {
    pub rows: usize,
    pub price: f64,
}

/// What a block may cost that is likely to fail.
fn cheap(survey: &Survey) -> f64 {
    2.0 * survey.pass + NEGLIGIBLE
}

/// The fewest random rows that should determine x.
fn needed_rows(shape: Shape) -> f64 {
    let n = shape.cols as f64;
    // Short rows meet every column only after about n·ln(n) entries.
    (TALL * n + 32.0).max(n * (n.ln() + 3.0) / shape.row_entries.max(1.0))
}

/// `None` if it would be half of the rows, or no cheaper than all.
pub(super) fn block_plan(survey: &Survey) -> Option<BlockPlan> {
    let m = survey.shape.rows;
    let needed = needed_rows(survey.shape);
    let least = factor_price(&survey.block(needed as usize));
    // More rows miss fewer directions. They are free while they cost less than a small part of a pass, or than half of
    // a dense factoring.
    let row = Shape { rows: 1, ..survey.shape };
    let free = match least >= row.cholesky_cost() {
        true => (FREE_SHARE * survey.pass / 2.0).max(row.cholesky_cost() / 2.0) / row_price(survey),
        false => FREE_SHARE * survey.pass * needed / least,
    };
    let rows = needed.max(free.min(m as f64 / 4.0)) as usize;
    let price = factor_price(&survey.block(rows));
    // Only a dense factor's price is sure, so only with that to fall back on does a disk make a block worth more.
    let in_memory = survey.in_memory();
    let most = if survey.has_short_rows() {
        // It fails at least as often as not, and all rows then cost as much as ever.
        cheap(if survey.fits_dense_factor() { survey } else { &in_memory }).min(factor_price(survey) / 2.0)
    } else {
        f64::MAX
    };
    (2 * rows <= m && price <= most).then_some(BlockPlan { rows, price })
}

/// What sweeps cost at best. In a random matrix, n rows shrink the squared error by a factor of e, or less if there are
/// few to choose from.
fn sweeps_price(survey: &Survey) -> f64 {
    let (m, n) = (survey.shape.rows as f64, survey.shape.cols as f64);
    2.0 * survey.distance * n * survey.swept_row(false) / (1.0 - (n / m).sqrt()).powi(2)
}

/// Whether sweeps could beat the `block`.
fn begins_with_sweeps(survey: &Survey, block: Option<BlockPlan>) -> bool {
    let (m, n) = (survey.shape.rows as f64, survey.shape.cols as f64);
    // A block of short rows is likely to miss some column.
    let risk = if survey.has_short_rows() { price_of_miss(survey) } else { 0.0 };
    let rival = block.map_or(factor_price(survey), |block| block.price + risk);
    m >= TALL * n && rival > sweeps_price(survey).max(NEGLIGIBLE).max(2.0 * FREE_SHARE * survey.pass)
}

/// Whether sampling applies at all. By default a small system goes to all rows, which give the better estimate.
pub(super) fn suits(survey: &Survey) -> bool {
    let is_small = survey.is_accurate && factor_price(survey) <= NEGLIGIBLE;
    survey.has_rows && !survey.has_ridge && !survey.has_rank_tol && !is_small
}

/// Tries to solve the system from few rows, with the `kept` block if there is one. It gives up within a small part of
/// what all rows cost.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, kept: &mut Option<Block<T>>, x: &mut [T]) -> Flow<Option<Answer>> {
    let survey = &Survey::new(run, Role::Whole);
    if !suits(survey) {
        return Ok(None);
    }
    if survey.is_loose {
        return sweep_to_noise_level(run, survey, x);
    }
    if let Some(block) = kept.as_mut().filter(|block| block.is_factored()) {
        return block.solve(run, x, ALL_ROWS_PASSES * survey.pass);
    }
    let mut random = run.random();
    let block = block_plan(survey);
    let mut budget = f64::MAX;
    if begins_with_sweeps(survey, block) {
        sweep_fetched_rows(run, survey, x, &mut random)?;
        let mut sweeps = Sweeps::new(run, survey, &mut random);
        let next = block.map_or(ALL_ROWS_PASSES * survey.pass, |block| block.price + price_of_miss(survey));
        let mut end = sweeps.run(run, x, next)?;
        // Sweeps take each row at its own scale, but not each column.
        let patience = factor_price(survey).min(MOST_SWEEP_PASSES * survey.pass);
        if matches!(end, End::Slow) && block.is_none() && patience > 4.0 * next && run.columns()?.unevenness() <= EVEN {
            end = sweeps.run(run, x, patience)?;
        }
        match end {
            End::Solved(answer) => return Ok(Some(answer)),
            End::Slow if !sweeps.was_on_course => {}
            // That is noise, most likely. A cheap block makes sure.
            End::Slow | End::Stuck => budget = cheap(survey),
        }
    }
    let Some(block) = block.filter(|block| block.price <= budget) else { return Ok(None) };
    // The price of a sparse factor is only a hope until its Gram matrix has been counted, so the budget holds for it then too.
    let most = if survey.fits_dense_factor() { 4.0 * block.price } else { budget.min(4.0 * block.price) };
    kept.insert(Block::new(run, block.rows, &mut random)).solve(run, x, most + ALL_ROWS_PASSES * survey.read)
}

/// Where A is on disk, sweeps a sample in memory again and again, if that is cheaper than fetching new rows. The sweeps
/// over all rows that follow then have little left to do but to test x.
fn sweep_fetched_rows<T: Scalar>(run: &mut Run<T>, survey: &Survey, x: &mut [T], random: &mut Random) -> Flow<()> {
    /// The sample is solved this much better than the whole must be, since other rows fit worse than its own.
    const MARGIN: f64 = 0.25;
    let (m, n) = (survey.shape.rows as f64, survey.shape.cols as f64);
    let rows = (FETCHED_FOR_SWEEPS * n).min(m / 4.0).min(fetchable_rows(survey) as f64);
    let in_memory = survey.in_memory().block(rows as usize);
    let budget = sweeps_price(survey) - survey.read * rows / m;
    if rows < needed_rows(survey.shape) || sweeps_price(&in_memory) > budget {
        return Ok(());
    }
    let tol = MARGIN * run.relative(run.goal.aim());
    Block::new(run, rows as usize, random).within(run, |part, _| {
        // An x that fits a sample with missing columns would pass for a solution until a whole pass refutes it.
        if part.columns()?.used < part.whole.cols {
            return Ok(());
        }
        part.goal.tol = tol;
        *part.best = Best::unmeasured(x);
        Sweeps::new(part, &Survey::new(part, Role::Block), random).run(part, x, budget).map(drop)
    })
}

/// With very many rows, sweeps may reach a loose tolerance in a small part of a pass. If not, their x is too rough to
/// be a start for steps that must stop at a smooth one.
fn sweep_to_noise_level<T: Scalar>(run: &mut Run<T>, survey: &Survey, x: &mut [T]) -> Flow<Option<Answer>> {
    if (run.whole.rows as f64) < ALL_ROWS_PASSES * run.whole.cols as f64 {
        return Ok(None);
    }
    let start = x.to_vec();
    if let End::Solved(answer) = Sweeps::new(run, survey, &mut run.random()).run(run, x, survey.pass)? {
        return Ok(Some(answer));
    }
    x.copy_from_slice(&start);
    Ok(None)
}
