//! One solve in progress: passes over the system, the tests that an answer must pass, and the limits.

use std::sync::Arc;

use rbskm_block::precondition::Context;
use rbskm_kernels::{Pass, Random, Rounded, Rows, Scalar, Start, Sums, Workers, vector};

use crate::columns::Columns;
use crate::goal::{Answer, Goal, Measure};
use crate::link::{Flow, Halt, Link, Whole};
use crate::monitor::Monitor;
use crate::{Status, scaling};

/// Rounding x alone leaves a residual near ε(‖A‖‖x‖ + ‖b‖). This many times that counts as rounding level.
const ROUNDING_MARGIN: f64 = 4.0;
/// A single row is at rounding level below this many times ε|bᵢ| or ε‖aᵢ‖‖x‖. That leaves a hundredfold room above the
/// level of the norm, since some rows of millions are far from the mean.
const ROW_ROUNDINGS: f64 = 4096.0;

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

    /// The same in this one's memory.
    pub fn restart(&mut self, x: &[T]) {
        x.clone_into(&mut self.x);
        self.objective = f64::INFINITY;
    }
}

pub(crate) struct Run<'r, 'm, T: Scalar> {
    /// This rank's rows.
    pub a: &'r Rows<'r, T>,
    pub whole: Whole,
    /// The rows that the report counts for a pass: those of the caller's matrix, if this run's is its transpose.
    pub pass_rows: usize,
    pub goal: Goal<'r, T>,
    pub seed: u64,
    pub memory_limit: usize,
    pub workers: &'r mut Workers<T>,
    pub link: &'r mut Link<'m>,
    pub monitor: &'r mut Monitor<'m>,
    /// The first pass with a gradient measures them.
    pub columns: &'r mut Option<Arc<Columns>>,
    pub best: &'r mut Best<T>,
}

impl<'m, T: Scalar> Run<'_, 'm, T> {
    /// A run towards another `goal` on the same matrix, whose work counts for this one.
    pub fn aside<'s>(&'s mut self, goal: Goal<'s, T>, best: &'s mut Best<T>) -> Run<'s, 'm, T> {
        let Self { a, whole, pass_rows, seed, memory_limit, .. } = *self;
        let Self { workers, link, monitor, columns, .. } = self;
        Run { a, whole, pass_rows, goal, seed, memory_limit, workers, link, monitor, columns, best }
    }

    /// Does `work` on a factor, which may ask whether to go on. Fails if it was told not to.
    pub fn factoring<R>(&mut self, work: impl FnOnce(&mut Context) -> R) -> Flow<R> {
        self.poll()?;
        let Self { workers, link, monitor, .. } = self;
        let ranks = link.ranks;
        let goes_on = &mut || monitor.poll().map(|status| link.request(Halt::Ended(status))).is_none();
        let made = work(&mut Context { team: &mut workers.team, ranks, goes_on });
        self.poll().map(|()| made)
    }

    /// This rank's stream of random numbers, from its start.
    pub fn random(&self) -> Random {
        Random::for_rank(self.seed, self.link.ranks.rank())
    }

    /// Reads all rows of all ranks. Returns the ‖r‖² of `pass`; its gradient is summed over the ranks too.
    pub fn pass(&mut self, pass: Pass<T>) -> Flow<f64> {
        self.sums(pass).map(|sums| sums.residual)
    }

    /// gradient ← −AᴴAx through a rounded `copy` of each rank's rows. Returns ‖Ax‖². The report counts its rows by
    /// their share of the bytes.
    pub fn rounded_pass(&mut self, copy: &Rounded, x: &[T], gradient: &mut [T]) -> f64 {
        let mut square = [copy.multiply(&mut self.workers.team, x, gradient)];
        self.monitor.read(self.pass_rows * copy.precision().word_bytes() / size_of::<T::Part>());
        self.link.sum(&mut square, gradient);
        square[0]
    }

    fn sums(&mut self, pass: Pass<T>) -> Flow<Sums> {
        let Pass { start, x, residual, mut gradient, inequalities_from, row_tolerance, rounded, .. } = pass;
        // A pass with neither x nor a gradient would miss a NaN in A.
        let measures_columns = self.columns.is_none() && (gradient.is_some() || x.is_none());
        let mut squares = measures_columns.then(|| vec![0.0; self.whole.cols]);
        let column_squares = squares.as_deref_mut();
        let local = Pass {
            residual,
            gradient: gradient.as_deref_mut(),
            inequalities_from,
            column_squares,
            row_tolerance,
            rounded,
            ..Pass::new(start, x)
        };
        let sums = self.a.pass(self.workers, local);
        self.monitor.read(self.pass_rows);
        let mut numbers = [if self.a.has_fault() { f64::NAN } else { sums.residual }, f64::from(!sums.rows_fit)];
        self.link.sum(&mut numbers, gradient.unwrap_or_default());
        let [r_square, misfits] = numbers;
        if !r_square.is_finite() {
            return Err(Halt::Suspect);
        }
        if let Some(mut squares) = squares {
            self.link.sum(&mut [], &mut squares);
            self.note_columns(squares)?;
        }
        Ok(Sums { residual: r_square, rows_fit: misfits == 0.0, ..sums })
    }

    /// Takes in the squared lengths of the columns.
    pub fn note_columns(&mut self, squares: Vec<f64>) -> Flow<()> {
        if !scaling::is_safe_square::<T>(vector::sum(&squares)) {
            return Err(Halt::Suspect);
        }
        *self.columns = Some(Arc::new(Columns::new(squares, self.goal.ridge)));
        Ok(())
    }

    /// The lengths of the columns, for a pass if they are not yet known.
    pub fn columns(&mut self) -> Flow<Arc<Columns>> {
        if self.columns.is_none() {
            self.pass(Pass::new(Start::Zero, None))?;
        }
        self.columns.clone().ok_or(Halt::Suspect)
    }

    /// Judges `x` afresh. `residual` receives this rank's part of b − Ax, and `gradient` all of Aᴴr − ridge·x.
    pub fn measure(&mut self, x: &[T], residual: Option<&mut [T]>, gradient: Option<&mut [T]>) -> Flow<Measure> {
        self.measure_rounding(x, residual, gradient, None)
    }

    /// The same in a pass that also fills a rounded `copy` of the rows.
    pub fn measure_rounding(
        &mut self,
        x: &[T],
        residual: Option<&mut [T]>,
        mut gradient: Option<&mut [T]>,
        copy: Option<&mut Rounded>,
    ) -> Flow<Measure> {
        let Goal { b, ridge, inequalities_from, .. } = self.goal;
        let pass = Pass::new(Start::From(b), Some(x).filter(|x| !vector::is_zero(x)));
        let pass = Pass { rounded: copy.map(Rounded::unwritten), ..pass };
        let row_tolerance = (!self.goal.ends_at_tol).then_some(ROW_ROUNDINGS * T::EPSILON);
        let sums =
            self.sums(Pass { residual, gradient: gradient.as_deref_mut(), inequalities_from, row_tolerance, ..pass })?;
        if let Some(gradient) = gradient.as_deref_mut() {
            ridge.pull(x, gradient);
        }
        Ok(Measure { rows_fit: sums.rows_fit, ..self.note_measure(x, sums.residual, gradient.as_deref())? })
    }

    /// The measure of `x` from the sums of a fresh pass.
    pub fn note_measure<U: Scalar>(&mut self, x: &[T], r_square: f64, gradient: Option<&[U]>) -> Flow<Measure> {
        let measure = self.goal.measure(x, r_square, gradient, self.columns.as_deref());
        if !(measure.objective + measure.gradient.map_or(0.0, |norms| norms.plain)).is_finite() {
            return Err(Halt::Suspect);
        }
        if measure.objective < self.best.objective {
            self.best.objective = measure.objective;
            self.best.x.copy_from_slice(x);
        }
        Ok(measure)
    }

    /// The success that `measure` shows by the tolerances, if any.
    pub fn verdict(&self, measure: Measure) -> Option<Answer> {
        if measure.objective <= self.goal.target() {
            return Some(Answer::new(Status::Converged, measure));
        }
        self.is_minimal(measure).then(|| Answer::new(Status::LeastSquares, measure))
    }

    /// Whether the residual ends the solve by being small: it meets the caller's `tol`, or else it is at rounding level,
    /// as a whole and in each row.
    pub fn fits(&self, measure: Measure) -> bool {
        let is_rounding = measure.rows_fit && measure.objective <= self.goal.aim().max(self.rounding(measure));
        measure.objective <= self.goal.target() && (self.goal.ends_at_tol || is_rounding)
    }

    /// The success that `measure` shows, if it ends the solve with no knowledge of the singular values of A.
    pub fn plain_answer(&self, measure: Measure) -> Option<Answer> {
        self.verdict(measure).filter(|_| self.fits(measure) || self.goal.ends_at_ls_tol && self.is_minimal(measure))
    }

    /// Whether the gradient is within `ls_tol`, both as the columns are and with their lengths scaled to one.
    pub fn is_minimal(&self, measure: Measure) -> bool {
        self.has_gradient_below(measure, self.goal.ls_tol * measure.objective)
    }

    /// As [`Run::verdict`], once further steps have been seen to gain nothing. A gradient that is no larger than
    /// rounding would make it is then a least-squares success too.
    pub fn last_verdict(&self, measure: Measure) -> Option<Answer> {
        let is_rounding = self.has_gradient_below(measure, self.rounding(measure));
        self.verdict(measure).or(is_rounding.then(|| Answer::new(Status::LeastSquares, measure)))
    }

    fn has_gradient_below(&self, measure: Measure, most: f64) -> bool {
        measure.gradient.zip(self.columns.as_deref()).is_some_and(|(norms, columns)| norms.relative(columns) <= most)
    }

    /// The size of the error in the computed residual of the x that has this `measure`.
    pub fn rounding(&self, measure: Measure) -> f64 {
        let product = |columns: &Columns| {
            // With b = 0 the part of x that A sees shrinks without end, and only the whole gives a scale.
            let scaled = if self.goal.b_norm > 0.0 {
                (columns.used as f64).sqrt() * measure.scaled_x_norm
            } else {
                f64::INFINITY
            };
            (columns.norm * measure.x_norm).min(scaled)
        };
        ROUNDING_MARGIN * T::EPSILON * (self.columns.as_deref().map_or(0.0, product) + self.goal.b_norm)
    }

    /// `residual` as the report gives it.
    pub fn relative(&self, residual: f64) -> f64 {
        if self.goal.b_norm > 0.0 { residual / self.goal.b_norm } else { residual }
    }

    /// Fails if no further step may be taken.
    pub fn allow_step(&self) -> Flow<()> {
        match self.monitor.now.iteration < self.monitor.max_iter {
            true => Ok(()),
            false => Err(Halt::Ended(Status::IterationLimit)),
        }
    }

    /// Counts a step that left a residual norm of about `residual`. Fails if the solve must end now.
    pub fn count_step(&mut self, residual: f64) -> Flow<()> {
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
        self.link.halted()
    }
}
