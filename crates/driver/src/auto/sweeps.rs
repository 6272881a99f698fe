//! Sweeps: projections onto one row after another, with lazy residuals and no factor.
//!
//! In a round, every thread of every rank sweeps its own rows on its own copy of x. On a consistent system a projection
//! shortens the squared error by its own squared length, so the error's component along any sum of such moves is known.
//! That gives the best step along the sum of the threads' moves, and later along the moves of whole epochs.

use std::collections::VecDeque;

use rbskm_block::precondition::cost;
use rbskm_kernels::{Random, RowBlock, Scalar, Sweep, tally, vector};

use super::pace::{Pace, Work};
use super::plateau::Plateau;
use super::row_order::RowOrder;
use super::survey::Survey;
use crate::StageKind;
use crate::goal::Answer;
use crate::link::Flow;
use crate::run::Run;

/// The threads of a rank sweep about this share of n rows in a round. With more, they repeat each other's corrections.
const ROUND_SHARE: f64 = 0.25;
/// But each sweeps for at least this many counted nanoseconds, to repay the hand-off.
const CHAIN_WORK: f64 = 20_000.0;
/// Threads stay idle before a round has more than this many rows for each column. One of k·n rows gains a factor of only
/// about 1 + k in the squared error, where one chain would gain eᵏ.
const LONGEST_ROUND: f64 = 4.0;
/// Noise makes the best step look longer than it is.
const LONGEST_STEP: f64 = 1.5;
/// The residual is estimated from at least this many rows, and at least n.
const SMALLEST_WINDOW: usize = 256;
/// Sweeps stand still if the later half of them covered less distance than this.
const STANDSTILL: f64 = 0.15;
/// Sweeps are well on their way if they foresee this share of the next stage's cost.
const ON_COURSE: f64 = 0.5;
/// The moves of this many epochs are kept for the affine search.
const DIRECTIONS: usize = 20;
/// A row this much shorter than most is passed over, in squared length: noise in it would throw x far away.
const NEGLIGIBLE_ROW: f64 = 1e-8;
/// An epoch that gains less than this factor shows rows that overlap much, and that undo each other's corrections.
const SLOW_EPOCH: f64 = 2.5;
/// The share of each projection that is taken from then on.
const RELAXATION: f64 = 0.65;

/// Over a slow epoch the estimate is up to this many times the residual at its end.
const SLOW_ESTIMATE: f64 = 1.7;
/// After this many failed checks the estimates are of no use.
const MOST_CHECKS: usize = 8;

/// Why sweeps ended.
pub(super) enum End {
    Solved(Answer),
    /// They gain, but the next stage should cost less.
    Slow,
    /// They stand still, most likely on noise.
    Stuck,
}

/// One thread's part of a round.
#[derive(Default)]
#[repr(align(128))]
struct Chain<T> {
    /// Its copy of x, and afterwards its move.
    x: Vec<T>,
    list: Vec<usize>,
    r: Vec<T>,
    spare: RowBlock<T>,
    sums: Sums,
}

/// What sweeping some rows showed.
#[derive(Clone, Copy, Default)]
struct Sums {
    rows: f64,
    /// The squared residuals that the rows had when their turn came.
    square: f64,
    /// The squared lengths of the projections.
    moved: f64,
    /// The product of the error with the move.
    slope: f64,
}

impl std::ops::AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        (self.rows, self.square) = (self.rows + other.rows, self.square + other.square);
        (self.moved, self.slope) = (self.moved + other.moved, self.slope + other.slope);
    }
}

pub(super) struct Sweeps<T> {
    order: RowOrder,
    /// The counted work of a row.
    row_cost: f64,
    negligible: f64,
    /// Once epochs are slow, the step along the threads' moves. A constant one makes all epochs the same linear map,
    /// for which the affine search is a Krylov method.
    steady_step: Option<f64>,
    /// The sum of the steps in this epoch.
    steps: f64,
    chains: Vec<Chain<T>>,
    /// The rounds in an epoch, which reads every row once, and the rounds so far.
    rounds: (usize, usize),
    search: Search<T>,
    pace: Pace,
    /// The ratio of squared residuals to squared moves, summed over the windows.
    ratios: f64,
    /// The true residual over its estimate, as last checked.
    bias: f64,
    /// Whether they have been well on their way. If they then slow down, they have more likely met noise than small
    /// singular values.
    pub was_on_course: bool,
    checks: usize,
    least_estimate: f64,
    /// The work that is left whatever the pace.
    least_forecast: f64,
    /// The estimate of the last epoch.
    last_epoch: f64,
    /// The x with the least estimate, and that estimate.
    best: (Vec<T>, f64),
    plateau: Plateau<T>,
}

impl<T: Scalar> Sweeps<T> {
    pub fn new(run: &mut Run<T>, survey: &Survey, random: &mut Random) -> Self {
        let n = run.whole.cols as f64;
        let row_cost = survey.swept_row(false);
        let [all_threads] = run.link.total([run.workers.team.threads() as f64]);
        let sharing = (all_threads / run.link.ranks.ranks() as f64).max(2.0);
        // A chain also copies x and takes its move from it, which is five times n operations.
        let of_vectors = n * (2.0 * cost::BUILT / sharing).max(5.0 * cost::STREAMED);
        let length = (ROUND_SHARE * n / sharing).max(CHAIN_WORK.max(of_vectors) / row_cost);
        let team = &run.workers.team;
        let own_bytes =
            run.whole.cols * size_of::<T>() + if run.a.is_read_in_place() { 0 } else { run.a.piece_bytes() };
        let threads = ((LONGEST_ROUND * n / length) as usize).clamp(1, team.threads().min(team.room_for(own_bytes)));
        let [all_chains] = run.link.total([threads as f64]);
        let mut squares: Vec<f64> = run.a.sample().iter().map(|row| vector::square(row.values)).collect();
        squares.sort_by(f64::total_cmp);
        let chain = || Chain { x: vec![], list: vec![], r: vec![], spare: RowBlock::default(), sums: Sums::default() };
        let order = RowOrder::new(run.a, length as usize, random);
        let [scattering_ranks] = run.link.total([f64::from(order.is_scattered())]);
        Self {
            row_cost: survey.swept_row(scattering_ranks > 0.0),
            order,
            negligible: NEGLIGIBLE_ROW * squares.get(3 * squares.len() / 4).unwrap_or(&0.0),
            steady_step: None,
            steps: 0.0,
            chains: (0..threads).map(|_| chain()).collect(),
            rounds: ((run.whole.rows as f64 / (all_chains * length)).ceil() as usize, 0),
            search: Search { start: Vec::new(), gain: 0.0, directions: VecDeque::new() },
            pace: Pace::default(),
            ratios: 0.0,
            bias: 1.0,
            was_on_course: false,
            checks: 0,
            least_estimate: f64::INFINITY,
            least_forecast: 0.0,
            last_epoch: f64::INFINITY,
            best: (Vec::new(), f64::INFINITY),
            plateau: Plateau::default(),
        }
    }

    /// Sweeps until x is an answer, or a stage that costs `next` is the better way.
    pub fn run(&mut self, run: &mut Run<T>, x: &mut [T], next: f64) -> Flow<End> {
        let per_round = run.whole.rows.div_ceil(self.rounds.0);
        run.monitor.begin(StageKind::Sweeps, "row by row", per_round, per_round);
        if self.rounds.1 == 0 {
            // On noisy data a good guess is better than anything that sweeps find.
            (self.search.start, self.best) = (x.to_vec(), (run.best.x.clone(), run.best.objective));
        }
        let end = loop {
            let window = self.window(run, x)?;
            if !(window.square + window.moved).is_finite() {
                break End::Stuck;
            }
            // Residuals relative to their rows' lengths vary less from window to window, if the lengths differ.
            self.ratios += if window.moved > 0.0 { window.square / window.moved } else { 0.0 };
            let steadier = window.moved * self.ratios / (self.pace.points() + 1) as f64;
            let estimate = |square: f64| (square / window.rows * run.whole.rows as f64).sqrt();
            let (raw, steadier) = (estimate(window.square), estimate(steadier));
            if raw < self.best.1 {
                self.best.0.copy_from_slice(x);
                self.best.1 = raw;
            }
            self.plateau.note(x, raw);
            let level = if self.rounds.1 > self.rounds.0 { raw } else { raw.max(steadier) };
            let hope = if self.steady_step.is_some() && self.checks == 0 { SLOW_ESTIMATE } else { 1.0 };
            if level * self.bias <= hope * run.goal.aim() {
                let measure = run.measure(x, None, None)?;
                if let Some(answer) = run.verdict(measure).filter(|_| run.fits(measure)) {
                    return Ok(End::Solved(answer));
                }
                self.checks += 1;
                self.bias = 1.03 * measure.residual / level;
                // Rows that the sweeps have not met, or pass over, hold the residual.
                let fails_light_rows = measure.residual <= run.goal.aim();
                if fails_light_rows || self.checks == MOST_CHECKS || self.bias.is_nan() || self.bias > 1e3 {
                    return Ok(End::Stuck);
                }
            }
            self.pace.note(
                window.rows * self.row_cost,
                (steadier / run.goal.aim()).ln() + (self.bias * level / steadier).ln().max(0.0),
            );
            let (windows, forecast) = (self.pace.points(), self.pace.forecast());
            if windows >= 4 && self.pace.recent_gain() < STANDSTILL {
                break End::Stuck;
            }
            let is_observed = windows >= 3 || windows == 2 && self.rounds.1 == self.rounds.0;
            // Directions that few rows see are corrected only once in an epoch, and show as jumps.
            self.least_estimate = self.least_estimate.min(steadier);
            if steadier > 10.0 * self.least_estimate && self.rounds.1 < self.rounds.0 {
                self.least_forecast = 3.0 * run.whole.rows as f64 * self.row_cost;
            }
            let work = Work { forecast: forecast.max(self.least_forecast), ..self.pace.work() };
            if is_observed && work.yields_to(next) {
                return Ok(End::Slow);
            }
            self.was_on_course |= forecast < ON_COURSE * next;
            // With constraints, the error's component along a move is only bounded, and the search needs it exactly.
            if self.rounds.1.is_multiple_of(self.rounds.0) && !run.goal.is_constrained() {
                self.search.step(x);
                if raw * SLOW_EPOCH > self.last_epoch {
                    self.steady_step.get_or_insert(self.steps / self.rounds.0 as f64);
                }
                (self.last_epoch, self.steps) = (raw, 0.0);
            }
        };
        x.copy_from_slice(self.plateau.mean(self.best.1).as_ref().unwrap_or(&self.best.0));
        run.goal.tidy(x);
        Ok(end)
    }

    /// Enough rounds for an estimate of the residual. After the first epoch that is a whole one, unless
    /// the rows are so many that x cannot be fitted to those it has seen, and epochs are fast.
    fn window(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Sums> {
        let (mut window, wanted) = (Sums::default(), run.whole.cols.max(SMALLEST_WINDOW) as f64);
        loop {
            run.allow_step()?;
            let round = self.round(run, x);
            run.goal.tidy(x);
            window += round;
            run.monitor.read(round.rows as usize);
            if !(round.square + round.moved).is_finite() {
                return Ok(window);
            }
            run.count_step((window.square / window.rows.max(1.0) * run.whole.rows as f64).sqrt())?;
            let (epoch, left) = (self.rounds.1 / self.rounds.0, self.rounds.0 - self.rounds.1 % self.rounds.0);
            let is_partial = epoch == 0 || self.steady_step.is_none() && run.whole.rows >= 16 * run.whole.cols;
            if left == self.rounds.0 || is_partial && window.rows >= wanted && left as f64 * round.rows >= wanted {
                return Ok(window);
            }
        }
    }

    fn round(&mut self, run: &mut Run<T>, x: &mut [T]) -> Sums {
        let (a, b, order, negligible) = (run.a, run.goal.b, &self.order, self.negligible);
        let (count, first) = (self.chains.len(), self.rounds.1 % self.rounds.0 * self.chains.len());
        let (parts, first_inequality, relaxation) =
            (self.rounds.0 * count, run.goal.inequalities_from, self.steady_step.map_or(1.0, |_| RELAXATION));
        self.rounds.1 += 1;
        let sweep = |k: usize, chain: &mut Chain<T>, x: &mut [T]| {
            order.part(first + k, parts, &mut chain.list);
            chain.r.clear();
            chain.r.extend(chain.list.iter().map(|&i| b[i]));
            let sweep = Sweep::new(x, &mut chain.r, negligible).inequalities_from(first_inequality).relaxed(relaxation);
            let moved = a.sweep(&chain.list, sweep, &mut chain.spare);
            chain.sums = Sums { rows: chain.list.len() as f64, square: vector::square(&chain.r), moved, slope: 0.0 };
        };
        if let ([only], true) = (&mut self.chains[..], run.link.is_alone()) {
            sweep(0, only, x);
            self.search.gain += only.sums.moved;
            return only.sums;
        }
        run.workers.team.run(self.chains.iter_mut().enumerate(), |(k, chain)| {
            let mut own = std::mem::take(&mut chain.x);
            own.clear();
            own.extend_from_slice(x);
            tally::streamed(x.len());
            sweep(k, chain, &mut own);
            vector::axpy(-1.0, x, &mut own);
            chain.sums.slope = (vector::square(&own) + chain.sums.moved) / 2.0;
            chain.x = own;
        });
        let Some((total, others)) = self.chains.split_first_mut() else { return Sums::default() };
        vector::add_all(&mut run.workers.team, &mut total.x, others.iter().map(|other| &other.x[..]));
        others.iter().for_each(|other| total.sums += other.sums);
        let mut numbers = [total.sums.rows, total.sums.square, total.sums.moved, total.sums.slope];
        run.link.sum(&mut numbers, &mut total.x);
        let ([rows, square, moved, slope], length) = (numbers, vector::square(&total.x));
        if length > 0.0 {
            let best = slope / length;
            let size = self.steady_step.map_or(best.min(LONGEST_STEP), |steady| steady.min(2.0 * best));
            self.steps += size;
            vector::axpy(size, &total.x, x);
            self.search.gain += size * (2.0 * slope - size * length);
        }
        Sums { rows, square, moved, slope }
    }
}

/// The affine search: after an epoch, the nearest point to the solution in the span of the last epochs' moves.
struct Search<T> {
    /// Where the epoch began. The error there is orthogonal to all `directions`.
    start: Vec<T>,
    /// How much the epoch has shortened the squared error.
    gain: f64,
    /// Orthonormal. With each goes what one rounding of x in every move would have put of it in null(A).
    directions: VecDeque<(Vec<T>, f64)>,
}

impl<T: Scalar> Search<T> {
    fn step(&mut self, x: &mut [T]) {
        /// A move with less than this share of its squared length outside the span adds only rounding.
        const NEW_SHARE: f64 = 1e-4;
        /// Noise makes the steps overshoot, and soon magnifies those roundings without bound. So the search starts
        /// afresh where a step would add more than ε to this power, as a share of x.
        const STRAY_POWER: f64 = 0.6;
        let mut direction = x.to_vec();
        vector::axpy(-1.0, &self.start, &mut direction);
        let square = vector::square(&direction);
        let mut stray = T::EPSILON;
        for (earlier, its_stray) in &self.directions {
            let along = vector::dot(earlier, &direction);
            vector::axpy(-along, earlier, &mut direction);
            stray -= along * its_stray;
        }
        let length = vector::norm(&direction);
        let (step, stray) = ((square + self.gain) / (2.0 * length), stray / length);
        if length.powi(2) > NEW_SHARE * square && (step * stray).abs() < T::EPSILON.powf(STRAY_POWER) {
            vector::scale(1.0 / length, &mut direction);
            x.copy_from_slice(&self.start);
            vector::axpy(step, &direction, x);
            self.directions.truncate(DIRECTIONS - 1);
            self.directions.push_front((direction, stray));
        } else {
            self.directions.clear();
        }
        self.start.copy_from_slice(x);
        self.gain = 0.0;
    }
}
