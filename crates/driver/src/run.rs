//! One solve in progress: the scaled system, and the tests that an answer must pass.

use rbskm_block::factor::Site;
use rbskm_kernels::{Pass, Random, Rows, Scalar, Start, Workers, vector};

use crate::bounds::Bounds;
use crate::link::{Flow, Halt, Link, Whole};
use crate::monitor::Monitor;
use crate::{Status, scaling};

/// Rounding x alone leaves a residual near ε(‖A‖‖x‖ + ‖b‖). This many times that counts as rounding level.
const ROUNDING_MARGIN: f64 = 4.0;
/// A tolerance above this is taken for a noise level.
const NOISE_LIKE: f64 = 1e-3;

/// What is to be solved, apart from A. All of it is scaled.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'r, T> {
    /// This rank's part of b.
    pub b: &'r [T],
    pub b_norm: f64,
    pub tol: f64,
    pub ls_tol: f64,
    pub ridge: f64,
    pub bounds: Option<&'r Bounds<T>>,
    /// The first row that means a·x ≤ b, or `usize::MAX`.
    pub inequalities_from: usize,
    /// With b = 0, an x this short is on its way to zero.
    pub vanishing: f64,
}

impl<T: Scalar> Goal<'_, T> {
    /// Puts `x` within the bounds. With b = 0 only a residual of zero passes, so a vanishing x becomes zero at once.
    pub fn tidy(&self, x: &mut [T]) {
        if self.vanishing > 0.0 && vector::norm(x) <= self.vanishing {
            x.fill(T::ZERO);
        }
        self.bounds.inspect(|bounds| bounds.clip(x));
    }
    pub fn is_constrained(&self) -> bool {
        self.bounds.is_some() || self.inequalities_from != usize::MAX
    }
}

/// What a fresh pass over all rows showed of an x.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measure {
    /// ‖b − Ax‖, of the violation for inequalities.
    pub residual: f64,
    /// The residual of the augmented system: √(‖b − Ax‖² + ridge·‖x‖²).
    pub objective: f64,
    /// ‖Aᴴr − ridge·x‖ without the entries that bounds block, if it was computed.
    pub gradient: Option<f64>,
    pub x_norm: f64,
}

impl Measure {
    pub fn new<T: Scalar>(r_square: f64, x: &[T], ridge: f64, gradient: Option<f64>) -> Self {
        let x_square = vector::square(x);
        let objective = (r_square + ridge * x_square).sqrt();
        Self { residual: r_square.sqrt(), objective, gradient, x_norm: x_square.sqrt() }
    }
}

/// A method's claim to have solved the system, with the measure of the x that it leaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    pub status: Status,
    pub measure: Measure,
}

/// The iterate with the smallest objective so far.
#[derive(Clone, Default)]
pub(crate) struct Best<T> {
    pub x: Vec<T>,
    pub objective: f64,
}

impl<T: Clone> Best<T> {
    /// A start that any measured x will replace.
    pub fn unmeasured(x: &[T]) -> Self {
        Self { x: x.to_vec(), objective: f64::INFINITY }
    }
}

pub(crate) struct Run<'r, 'm, T: Scalar> {
    /// This rank's rows.
    pub a: &'r Rows<'r, T>,
    pub whole: Whole,
    pub goal: Goal<'r, T>,
    pub seed: u64,
    pub memory_limit: usize,
    pub workers: &'r mut Workers<T>,
    pub link: &'r mut Link<'m>,
    pub monitor: &'r mut Monitor<'m>,
    /// ‖A‖²_F, once a pass has measured it. Every pass with a gradient does.
    pub a_square: &'r mut Option<f64>,
    pub best: &'r mut Best<T>,
}

impl<'m, T: Scalar> Run<'_, 'm, T> {
    /// A run towards another `goal` on the same matrix, whose work counts for this one.
    pub fn aside<'s>(&'s mut self, goal: Goal<'s, T>, best: &'s mut Best<T>) -> Run<'s, 'm, T> {
        let Self { a, whole, seed, memory_limit, .. } = *self;
        let Self { workers, link, monitor, a_square, .. } = self;
        Run { a, whole, goal, seed, memory_limit, workers, link, monitor, a_square, best }
    }

    /// Does `work` on a factor, which may ask whether to go on. If it was told not to, the next poll fails.
    pub fn at_site<R>(&mut self, work: impl FnOnce(&mut Site) -> R) -> R {
        let Self { workers, link, monitor, .. } = self;
        let ranks = link.ranks;
        let goes_on = &mut || monitor.poll().map(|status| link.request(Halt::Ended(status))).is_none();
        work(&mut Site { team: &mut workers.team, ranks, goes_on })
    }

    /// This rank's stream of random numbers, from its start.
    pub fn random(&self) -> Random {
        Random::for_rank(self.seed, self.link.ranks.rank())
    }

    /// Reads all rows of all ranks. Returns the ‖r‖² of `pass`; its gradient is summed over the ranks too.
    pub fn pass(&mut self, pass: Pass<T>) -> Flow<f64> {
        let Pass { start, x, residual, mut gradient, inequalities_from, .. } = pass;
        // A pass with neither x nor a gradient would miss a NaN in A.
        let measure_matrix = self.a_square.is_none() && (gradient.is_some() || x.is_none());
        let local = Pass { start, x, residual, gradient: gradient.as_deref_mut(), inequalities_from, measure_matrix };
        let sums = self.a.pass(self.workers, local);
        self.monitor.read(self.whole.rows);
        let mut numbers = [if self.a.has_fault() { f64::NAN } else { sums.residual }, sums.matrix];
        self.link.sum(&mut numbers, gradient.unwrap_or_default());
        let [r_square, a_square] = numbers;
        if !r_square.is_finite() || measure_matrix && !scaling::is_safe_square::<T>(a_square) {
            return Err(Halt::Suspect);
        }
        if measure_matrix {
            *self.a_square = Some(a_square);
        }
        Ok(r_square)
    }

    /// Judges `x` afresh. `residual` receives this rank's part of b − Ax, and `gradient` all of Aᴴr − ridge·x.
    pub fn measure(&mut self, x: &[T], residual: Option<&mut [T]>, mut gradient: Option<&mut [T]>) -> Flow<Measure> {
        let Goal { b, ridge, bounds, inequalities_from, .. } = self.goal;
        let pass = Pass::new(Start::From(b), Some(x).filter(|x| !vector::is_zero(x)));
        let r_square = self.pass(Pass { residual, gradient: gradient.as_deref_mut(), inequalities_from, ..pass })?;
        let gradient = gradient.map(|gradient| {
            if ridge > 0.0 {
                vector::axpy(-ridge, x, gradient);
            }
            bounds.map_or_else(|| vector::square(gradient), |bounds| bounds.projected_square(x, gradient)).sqrt()
        });
        let measure = Measure::new(r_square, x, ridge, gradient);
        if !(measure.objective + gradient.unwrap_or(0.0)).is_finite() {
            return Err(Halt::Suspect);
        }
        self.offer(x, measure.objective);
        Ok(measure)
    }

    /// The answer that `x` is, if a fresh residual meets the tolerance. `residual` receives this rank's part of it.
    pub fn check(&mut self, x: &[T], residual: Option<&mut [T]>) -> Flow<Option<Answer>> {
        self.measure(x, residual, None).map(|measure| self.verdict(measure))
    }

    /// Measures `x` with its `gradient`, after going back to the best known x if that is clearly better.
    pub fn measure_best(&mut self, x: &mut [T], gradient: &mut [T]) -> Flow<Measure> {
        match self.measure(x, None, Some(gradient)) {
            Ok(measure) if measure.objective <= 2.0 * self.best.objective => Ok(measure),
            _ => {
                x.copy_from_slice(&self.best.x);
                self.measure(x, None, Some(gradient))
            }
        }
    }

    /// Forgets `x` and all that was found.
    pub fn start_from_zero(&mut self, x: &mut [T]) {
        x.fill(T::ZERO);
        self.best.x.fill(T::ZERO);
        self.best.objective = self.goal.b_norm;
    }

    /// Keeps `x` to fall back on, if its `objective` is the smallest so far.
    pub fn offer(&mut self, x: &[T], objective: f64) {
        if objective < self.best.objective {
            self.best.objective = objective;
            self.best.x.copy_from_slice(x);
        }
    }

    /// The residual norm at or below which the system counts as converged.
    pub fn target(&self) -> f64 {
        self.goal.tol * self.goal.b_norm
    }

    /// What a method steers for: the target, unless rounding puts that out of reach.
    pub fn aim(&self) -> f64 {
        self.target().max(T::EPSILON * self.goal.b_norm).max(f64::MIN_POSITIVE)
    }

    /// The logarithm of the factor by which the best objective so far must still fall, as far as rounding allows.
    pub fn distance(&self) -> f64 {
        (self.best.objective / self.aim()).ln().min(-T::EPSILON.ln())
    }

    /// Whether the tolerance is so loose that it may be a noise level, at which to stop with a smooth x.
    pub fn is_loose(&self) -> bool {
        self.goal.tol > NOISE_LIKE
    }

    /// The Frobenius norm of the augmented matrix; A's part is zero until a pass has measured it.
    pub fn a_norm(&self) -> f64 {
        (self.a_square.unwrap_or(0.0) + self.goal.ridge * self.whole.cols as f64).sqrt()
    }

    /// The success that `measure` shows by the tolerances, if any.
    pub fn verdict(&self, measure: Measure) -> Option<Answer> {
        if measure.objective <= self.target() {
            return Some(Answer { status: Status::Converged, measure });
        }
        let is_minimal = measure.gradient? <= self.goal.ls_tol * self.a_norm() * measure.objective;
        is_minimal.then_some(Answer { status: Status::LeastSquares, measure })
    }

    /// The size of the error in a computed residual, for an x of norm `x_norm`.
    pub fn rounding(&self, x_norm: f64) -> f64 {
        ROUNDING_MARGIN * T::EPSILON * (self.a_norm() * x_norm + self.goal.b_norm)
    }

    /// Whether the gradient is no larger than rounding would make it. This is a least-squares success only once
    /// further steps have been seen to gain nothing.
    pub fn at_rounding_level(&self, measure: Measure) -> bool {
        measure.gradient.is_some_and(|gradient| gradient <= self.a_norm() * self.rounding(measure.x_norm))
    }

    /// `residual` as the report gives it.
    pub fn relative(&self, residual: f64) -> f64 {
        if self.goal.b_norm > 0.0 { residual / self.goal.b_norm } else { residual }
    }

    /// Counts a step that left a residual norm of about `residual`. Fails if it must be the last.
    pub fn step(&mut self, residual: f64) -> Flow<()> {
        let wish = self.monitor.step(self.relative(residual));
        self.heed(wish)
    }

    /// Fails if the solve must end now. Long work between steps calls this now and then.
    pub fn poll(&mut self) -> Flow<()> {
        let wish = self.monitor.poll();
        self.heed(wish)
    }

    fn heed(&mut self, wish: Option<Status>) -> Flow<()> {
        if let Some(halt) = if self.a.has_fault() { Some(Halt::Suspect) } else { wish.map(Halt::Ended) } {
            self.link.request(halt);
        }
        self.link.halted()?;
        match self.monitor.now.iteration < self.monitor.max_iter {
            true => Ok(()),
            false => Err(Halt::Ended(Status::IterationLimit)),
        }
    }
}
