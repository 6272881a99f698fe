//! What `auto` does next. Everything here is arithmetic on counted work and observed residuals: no clock, no matrix.
//!
//! Work is in nanoseconds of one thread, by the counts of [`Shape`] and of passes.

use rbskm_block::factor::Shape;

/// A stage must have spent this share of the next one's cost before its forecast is believed.
const EVIDENCE: f64 = 0.125;
/// Forecasts flatter an iteration that slows down, so a stage that has spent this many times the cost of the next one
/// moves on unless it is all but done.
const PATIENCE: f64 = 2.0;
/// The next step may gain this many times less than the last.
const RHYTHM_MARGIN: f64 = 1.1;
/// Work this small is done without first trying anything cheaper.
const NEGLIGIBLE: f64 = 20_000.0;
/// Sweeps could save so little of a block this cheap that trying them is not worth the risk.
const BRIEF: f64 = 1.3e6;
/// A pass that also forms the gradient costs this many plain ones.
const FUSED_PASS: f64 = 1.5;
/// A row in a sweep costs this many times what it does in a pass, and this much more.
const SWEPT_ROW: (f64, f64) = (1.15, 10.0);
/// Rows of a column-major matrix must be gathered, which makes them cost this many times more.
const GATHERED_ROW: f64 = 3.0;
/// A sparse Gram matrix is formed on trial only if the dense factor costs this many times more.
const SPARSE_TRIAL: f64 = 4.0;
/// Iterations on all rows seldom end in fewer steps, so a factor that costs less is made at once.
const FEWEST_STEPS: f64 = 8.0;
/// Sweeps need at least this many rows for each column to beat iterations on all rows.
const TALL: f64 = 1.5;
/// A block has this many rows for each column, and this many more. In a random matrix its condition number is then
/// about ten times that of the whole.
const BLOCK_ROWS: (f64, f64) = (1.5, 32.0);
/// A block whose Gram matrix costs this share of a pass is as good as free, and more rows miss fewer directions.
const FREE_SHARE: f64 = 0.04;
/// Without a factor to move on to, sweeps give way to iterations on all rows when they foresee this many passes.
const MOST_SWEEP_PASSES: f64 = 1000.0;

/// Until its analysis, the price of a sparse factor leaves out the factoring, or has that of a smaller sample with less
/// fill. It is then likely to cost this many times more.
const UNANALYSED: f64 = 4.0;

/// With fewer rows for each column than this, a sample is a poor preconditioner.
pub(super) const FEWEST_PRECONDITIONING: usize = 4;

/// How fast a stage nears its goal.
#[derive(Clone, Debug, Default)]
pub(super) struct Pace {
    /// The work so far, and the least distance yet: the logarithm of the factor that a residual must still fall by.
    points: Vec<(f64, f64)>,
}

impl Pace {
    /// Records that after `work` more, the goal is `distance` away.
    pub fn note(&mut self, work: f64, distance: f64) {
        let (spent, least) = self.points.last().copied().unwrap_or((0.0, f64::INFINITY));
        self.points.push((spent + work, least.min(distance)));
    }

    /// The number of points noted.
    pub fn points(&self) -> usize {
        self.points.len()
    }

    pub fn spent(&self) -> f64 {
        self.points.last().map_or(0.0, |point| point.0)
    }

    /// The work and the distance covered over the later half of the points.
    fn lately(&self) -> (f64, f64) {
        let Some(last) = self.points.last() else { return (0.0, 0.0) };
        let middle = self.points[(self.points.len() - 1) / 2];
        (last.0 - middle.0, middle.1 - last.1)
    }

    /// The distance covered over the later half of the points.
    pub fn recent_gain(&self) -> f64 {
        self.lately().1
    }

    /// The work that is left at the recent rate.
    pub fn forecast(&self) -> f64 {
        match (self.lately(), self.points.last()) {
            ((work, gain), Some(last)) if gain > 0.0 => last.1.max(0.0) * work / gain,
            _ => f64::INFINITY,
        }
    }
}

/// The last steps of conjugate gradients. On a well-conditioned system they are all but alike.
#[derive(Default)]
pub(super) struct Rhythm {
    /// The last two steps, as multiples of their directions.
    pub lengths: [f64; 2],
    /// The gradient before the last step.
    gradient: f64,
}

impl Rhythm {
    pub fn note(&mut self, length: f64, gradient_before: f64) {
        *self = Self { lengths: [self.lengths[1], length], gradient: gradient_before };
    }

    /// Whether one more step of the last length should take the `gradient` below `threshold`.
    pub fn foresees(&self, gradient: f64, threshold: f64) -> bool {
        let drift = (self.lengths[0] / self.lengths[1] - 1.0).abs();
        gradient * RHYTHM_MARGIN * (gradient / self.gradient).hypot(2.0 * drift) <= threshold
    }
}

/// Whether a stage that has `spent` this much and has `forecast` left should give way to one that costs `next`.
pub(super) fn moves_on(spent: f64, forecast: f64, next: f64) -> bool {
    spent >= EVIDENCE * next && forecast > next || spent >= PATIENCE * next && forecast > next / (2.0 * PATIENCE)
}

/// A factor that could be made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Choice {
    /// δ, the number of rows.
    pub rows: usize,
    /// Whether to try a sparse factor first.
    pub is_sparse: bool,
    /// Making it.
    pub cost: f64,
    /// Making it and finishing with it.
    pub total: f64,
}

/// The prices of the stages for one matrix.
#[derive(Clone, Debug)]
pub(super) struct Prices {
    /// The matrix whose rows would be factored: A, or its transpose if that is the taller.
    pub shape: Shape,
    /// One product with A.
    pub pass: f64,
    pub is_col_major: bool,
    pub memory_limit: f64,
    /// The cost of a sparse factor after its analysis: zero until one has shown it, infinite if there can be none.
    pub sparse_factor: f64,
    /// The number of rows in that analysis.
    pub analysed_rows: usize,
    /// Fewer rows than this have been seen to hold nothing.
    pub fewest_rows: usize,
}

impl Prices {
    /// A step of an iteration on all rows, without its preconditioner.
    pub fn step(&self) -> f64 {
        FUSED_PASS * self.pass + 2.0 * self.shape.cols as f64
    }

    pub fn swept_row(&self) -> f64 {
        (SWEPT_ROW.0 * self.pass / self.shape.rows as f64 + SWEPT_ROW.1)
            * if self.is_col_major { GATHERED_ROW } else { 1.0 }
    }

    /// The cost of a dense factor of `rows` rows, if it fits in memory.
    pub fn dense_cost(&self, rows: usize) -> Option<f64> {
        let shape = Shape { rows, ..self.shape };
        (shape.dense_bytes() <= self.memory_limit).then(|| shape.gram_cost() + shape.cholesky_cost())
    }

    /// The cheaper factor of `rows` rows that fits in memory. More than half of the rows might as well be all.
    pub fn factor(&self, rows: usize) -> Option<Choice> {
        let rows =
            Some(rows.max(self.fewest_rows)).filter(|rows| 2 * rows <= self.shape.rows).unwrap_or(self.shape.rows);
        let (shape, dense) = (Shape { rows, ..self.shape }, self.dense_cost(rows));
        let sparse = (shape.analysis_bytes() <= self.memory_limit).then(|| shape.analysis_cost() + self.sparse_factor);
        // Forming the sparse Gram matrix may only show that the dense factor is the cheaper, so it must cost little.
        let limit = dense.unwrap_or(f64::INFINITY);
        let sparse = sparse.filter(|_| SPARSE_TRIAL * shape.forming_cost() + self.sparse_factor < limit);
        let cost = sparse.map(|sparse| sparse.min(limit)).or(dense)?;
        Some(Choice { rows, is_sparse: sparse.is_some(), cost, total: cost })
    }

    /// The block that should determine x in a consistent system.
    pub fn first_block(&self) -> Option<Choice> {
        let (n, one_row) = (self.shape.cols as f64, Shape { rows: 1, ..self.shape });
        // Short rows need more than the usual number to meet every column.
        let needed = (BLOCK_ROWS.0 * n + BLOCK_ROWS.1).max(n * (n.ln() + 3.0) / self.shape.row_entries.max(1.0));
        let smallest = self.factor(needed.min(self.shape.rows as f64) as usize)?;
        // Rows are as good as free while they cost less than a small part of a pass, or than half the factoring.
        let free = match self.dense_cost(smallest.rows).filter(|&dense| dense <= SPARSE_TRIAL * smallest.cost) {
            Some(_) => (FREE_SHARE * self.pass).max(one_row.cholesky_cost() / 2.0) / one_row.gram_cost(),
            None => FREE_SHARE * self.pass * smallest.rows as f64 / smallest.cost,
        };
        self.factor((free.min(self.shape.rows as f64) as usize).max(smallest.rows))
    }

    /// Whether to begin with sweeps, which must cover `distance`.
    pub fn begins_with_sweeps(&self, distance: f64) -> bool {
        let (m, n) = (self.shape.rows as f64, self.shape.cols as f64);
        // In a random matrix, n rows shrink the squared error by a factor of e, or less if there are few to choose from.
        let at_best = 2.0 * distance * n * self.swept_row() / (1.0 - (n / m).sqrt()).powi(2);
        let block = self.first_block().map_or(f64::INFINITY, |block| self.with_risk(block));
        m >= TALL * n && block > at_best.max(BRIEF).max(2.0 * FREE_SHARE * self.pass)
    }

    /// Whether a row meets few of the columns.
    pub fn has_short_rows(&self) -> bool {
        4.0 * self.shape.row_entries < self.shape.cols as f64
    }

    /// The cost of a `block`. One of short rows is likely to miss some column, and then takes a pass more.
    fn with_risk(&self, block: Choice) -> f64 {
        block.cost + if self.has_short_rows() { self.pass } else { 0.0 }
    }

    /// The cost of what would follow sweeps.
    pub fn after_sweeps(&self) -> f64 {
        self.first_block().map_or(f64::INFINITY, |block| self.with_risk(block)).min(MOST_SWEEP_PASSES * self.pass)
    }

    /// What `choice` will likely cost in the end. Having none costs infinitely much.
    pub fn likely_total(&self, choice: Option<Choice>) -> f64 {
        let is_unanalysed = |choice: Choice| choice.is_sparse && choice.rows > 2 * self.analysed_rows;
        choice.map_or(f64::INFINITY, |choice| choice.total * if is_unanalysed(choice) { UNANALYSED } else { 1.0 })
    }

    /// What sweeps on a sample may cost, to do without `choice`.
    pub fn for_sweeps(&self, choice: Option<Choice>) -> f64 {
        (self.likely_total(choice) + self.pass).min(MOST_SWEEP_PASSES * self.pass)
    }

    /// The cost of so many `steps`, if `choice` is dear enough to try them first.
    pub fn steps_before(&self, steps: f64, choice: Option<Choice>) -> Option<f64> {
        Some(steps * self.step()).filter(|&cost| cost.max(BRIEF) < self.likely_total(choice))
    }

    /// A factor that costs no more than this is made without first trying iterations on all rows, which must cover
    /// `distance`. In a random matrix, each step shrinks the error by √(n/m).
    pub fn cheap(&self, distance: f64) -> f64 {
        let tallness = (self.shape.rows as f64 / self.shape.cols as f64).ln().max(1.0);
        ((2.0 * distance / tallness).max(FEWEST_STEPS) * self.step()).max(NEGLIGIBLE)
    }

    /// The factor of at least `fewest` rows with which iterations on all rows would cover `distance` soonest.
    pub fn preconditioner(&self, fewest: usize, distance: f64) -> Option<Choice> {
        let Shape { rows: m, cols: n, .. } = self.shape;
        let sizes = std::iter::successors(Some(fewest.max(FEWEST_PRECONDITIONING * n)), |&rows| {
            (rows < m).then_some(rows + rows / 2)
        });
        let finish = |choice: Choice| {
            // A sample of δ rows leaves an error of about √(n/δ) after each step.
            let share = n as f64 * (1.0 / choice.rows as f64 - 1.0 / m as f64);
            let steps = if share > 0.0 { 1.0 + 2.0 * distance / -share.ln() } else { 2.0 };
            let solve = if self.dense_cost(choice.rows) != Some(choice.cost) { 0.0 } else { self.shape.solve_cost() };
            Choice { total: choice.cost + steps * (self.step() + solve), ..choice }
        };
        sizes.filter_map(|rows| self.factor(rows)).map(finish).min_by(|a, b| a.total.total_cmp(&b.total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prices(rows: usize, cols: usize, row_entries: usize) -> Prices {
        let (entry, sparse_factor) = if row_entries == cols { (0.32, f64::INFINITY) } else { (0.9, 0.0) };
        let shape = Shape { rows, cols, row_entries: row_entries as f64, is_complex: false };
        let pass = rows as f64 * (entry * row_entries as f64 + 3.0);
        Prices { shape, pass, is_col_major: false, memory_limit: 1e9, sparse_factor, analysed_rows: 0, fewest_rows: 0 }
    }

    fn paced(distances: impl IntoIterator<Item = f64>) -> Pace {
        let mut pace = Pace::default();
        distances.into_iter().for_each(|distance| pace.note(10.0, distance));
        pace
    }

    #[test]
    fn the_forecast_follows_the_recent_rate() {
        assert_eq!(paced([10.0, 9.0, 8.0, 7.0]).forecast(), 70.0);
        assert_eq!(paced([20.0, 12.0, 9.0, 8.5, 8.0]).forecast(), 160.0);
        assert_eq!(paced([5.0, 4.0, 4.5, 6.0]).forecast(), f64::INFINITY);
    }

    #[test]
    fn a_stage_moves_on_with_evidence_or_when_patience_ends() {
        assert!(!moves_on(1.0, f64::INFINITY, 100.0));
        assert!(moves_on(20.0, 101.0, 100.0));
        assert!(!moves_on(150.0, 90.0, 100.0));
        assert!(moves_on(250.0, 90.0, 100.0));
        assert!(!moves_on(250.0, 10.0, 100.0));
        assert!(!moves_on(1e300, f64::INFINITY, f64::INFINITY));
    }

    #[test]
    fn only_alike_steps_foresee_the_end() {
        let after = |lengths: &[f64]| {
            let mut rhythm = Rhythm::default();
            lengths.iter().for_each(|&length| rhythm.note(length, 10.0));
            [0.2, 0.05].map(|threshold| rhythm.foresees(1.0, threshold))
        };
        assert_eq!([after(&[1.0, 1.01]), after(&[1.0, 2.0]), after(&[1.0])], [[true, false], [false; 2], [false; 2]]);
    }

    #[test]
    fn sweeps_come_first_only_where_they_can_beat_a_block() {
        assert!(prices(50_000, 2000, 2000).begins_with_sweeps(18.0));
        assert!(prices(2_000_000, 20_000, 10).begins_with_sweeps(18.0));
        assert!(!prices(1_000_000, 20, 20).begins_with_sweeps(18.0));
        assert!(!prices(2000, 2000, 2000).begins_with_sweeps(18.0));
    }

    #[test]
    fn a_factor_fits_in_memory() {
        assert!(prices(100_000, 20_000, 20_000).first_block().is_none());
        let mut sparse = prices(100_000, 20_000, 5);
        assert!(sparse.first_block().is_some_and(|block| block.is_sparse));
        sparse.sparse_factor = f64::INFINITY;
        assert!(sparse.preconditioner(0, 20.0).is_none());
    }

    #[test]
    fn a_preconditioner_takes_all_rows_only_where_they_are_cheap() {
        let rows = |prices: Prices| prices.preconditioner(0, 20.0).map(|choice| choice.rows);
        assert!(rows(prices(50_000, 500, 500)).is_some_and(|rows| (2000..25_000).contains(&rows)));
        assert_eq!(rows(prices(1_000_000, 10, 10)), Some(1_000_000));
        assert_eq!(rows(prices(900, 500, 500)), Some(900));
    }
}
