//! From the caller's arrays to a report: checks, scaling, the method, and the final verification.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use num_complex::{Complex32, Complex64};
use rbskm_kernels::{Reduction, Rows, Simd, Team, Workers, vector};

use crate::advice::advice;
use crate::auto::Auto;
use crate::bounds::Bounds;
use crate::link::{Flow, Halt, Link, Whole};
use crate::monitor::{Monitor, Observer};
use crate::named::Named;
use crate::run::{Answer, Best, Goal, Run};
use crate::{Error, Matrix, Method, Report, Settings, Status, scaling};

/// An element type: `f64`, `f32`, `Complex64` or `Complex32`. No other type can implement this.
pub trait Scalar: rbskm_kernels::Scalar {
    /// Behind this call the solver is compiled once for each type, not again in every crate that uses it.
    #[doc(hidden)]
    fn engine<'a>(a: Matrix<'a, Self>, settings: &Settings, ranks: &dyn Reduction) -> Made<'a, Self>;
}

type Made<'a, T> = Result<Box<dyn Engine<T> + 'a>, Error>;

macro_rules! scalars {
    ($($t:ty),*) => {$(
        impl Scalar for $t {
            #[inline(never)]
            fn engine<'a>(a: Matrix<'a, Self>, settings: &Settings, ranks: &dyn Reduction) -> Made<'a, Self> {
                Ok(Box::new(Prepared::new(a, settings, &mut Link::new(ranks))?))
            }
        }
    )*};
}

scalars!(f64, f32, Complex64, Complex32);

/// The arguments of a solve.
pub struct Call<'c, T> {
    /// The number of right-hand sides.
    pub columns: usize,
    /// This rank's rows of the right-hand sides, one after the other.
    pub b: &'c [T],
    /// The starting guesses, one after the other. They become the answers, unless the solve fails.
    pub x: &'c mut [T],
    /// Sees every step.
    pub observer: &'c mut Observer<'c>,
    /// The ranks that the engine was made with.
    pub ranks: &'c dyn Reduction,
}

/// A matrix with its settings, and whatever is kept from one solve to the next.
pub trait Engine<T>: Send {
    /// Returns a report for each right-hand side.
    fn solve(&mut self, call: Call<T>) -> Result<Vec<Report>, Error>;
}

enum Solver<T: rbskm_kernels::Scalar> {
    Auto(Box<Auto<T>>),
    Named(Box<Named<T>>),
}

impl<T: rbskm_kernels::Scalar> Solver<T> {
    fn new(settings: &Settings, a: &Rows<T>, whole: Whole) -> Result<Self, Error> {
        Ok(match settings.chosen_method() {
            Method::Auto => Self::Auto(Box::default()),
            _ => Self::Named(Box::new(Named::new(settings, a, whole)?)),
        })
    }

    /// Takes `x` from the starting guess to an answer, or as far as it gets.
    fn solve(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        if let Some(bounds) = run.goal.bounds {
            bounds.clip(x);
        }
        run.best.x.clear();
        run.best.x.extend_from_slice(x);
        run.best.objective = f64::INFINITY;
        let mut start = None;
        if vector::is_zero(x) && run.goal.b_norm > run.target() && run.goal.inequalities_from == usize::MAX {
            run.best.objective = run.goal.b_norm;
        } else {
            let measure = *start.insert(run.measure(x, None, Some(&mut vec![T::ZERO; x.len()]))?);
            run.monitor.now.relative_residual = run.relative(measure.residual);
            if let Some(answer) = run.verdict(measure) {
                return Ok(answer);
            }
        }
        run.poll()?;
        match self {
            Self::Auto(auto) => auto.solve(run, x, start),
            Self::Named(named) => named.solve(run, x),
        }
    }

    /// Verifies the x that a solve which ended with `status` returns. The last step may have solved the system.
    fn conclude(&self, run: &mut Run<T>, x: &mut [T], status: Status) -> Flow<Answer> {
        let mut gradient = vec![T::ZERO; x.len()];
        let keeps_last = matches!(self, Self::Named(_)) && status != Status::Diverged;
        if let Some(bounds) = run.goal.bounds {
            bounds.clip(x);
        }
        let measure = match run.measure(x, None, Some(&mut gradient)) {
            Ok(last) if keeps_last || last.objective <= run.best.objective => last,
            _ => {
                x.copy_from_slice(&run.best.x);
                run.measure(x, None, Some(&mut gradient))?
            }
        };
        Ok(run.verdict(measure).unwrap_or(Answer { status, measure }))
    }
}

struct Prepared<'a, T: rbskm_kernels::Scalar> {
    a: Rows<'a, T>,
    whole: Whole,
    settings: Settings,
    bounds: Option<Bounds<T>>,
    solver: Solver<T>,
    workers: Workers<T>,
    /// A is multiplied by 2 to this power.
    a_exponent: i32,
    a_square: Option<f64>,
    best: Best<T>,
    /// Time spent that no report has shown yet.
    unreported: Duration,
}

impl<'a, T: rbskm_kernels::Scalar> Prepared<'a, T> {
    fn new(a: Matrix<'a, T>, settings: &Settings, link: &mut Link) -> Result<Self, Error> {
        let started = Instant::now();
        link.agree(settings.check())?;
        let mut team = Team::new(settings.threads.unwrap_or(0));
        let a = link.agree(Rows::new(a, Simd::best(), &mut team))?;
        let whole = link.whole(&a)?;
        let bounds =
            link.agree(check_task::<T>(settings, whole, link).and_then(|()| Bounds::new(settings, a.cols())))?;
        let mut prepared = Self {
            solver: link.agree(Solver::new(settings, &a, whole))?,
            a,
            whole,
            settings: settings.clone(),
            bounds,
            workers: Workers::new(team),
            a_exponent: 0,
            a_square: None,
            best: Best { x: Vec::new(), objective: f64::INFINITY },
            unreported: Duration::ZERO,
        };
        let looks_safe = scaling::looks_safe(&prepared.a, link);
        link.agree(prepared.a.take_fault())?;
        if !looks_safe || prepared.ridge_exponent() != 0 {
            prepared.rescale(link)?;
        }
        prepared.unreported = started.elapsed();
        Ok(prepared)
    }

    /// The scaling that the ridge calls for by itself: only a huge one does.
    fn ridge_exponent(&self) -> i32 {
        scaling::exponent::<T>(self.settings.ridge.unwrap_or(0.0).sqrt()).min(0)
    }

    /// Reads all of A with care, and scales it as it needs. Returns whether the scale changed.
    fn rescale(&mut self, link: &Link) -> Result<bool, Error> {
        let largest = scaling::scan(&mut self.a, self.whole.first_row, link)?;
        let exponent = scaling::exponent::<T>(largest.max(self.settings.ridge.unwrap_or(0.0).sqrt()));
        if exponent == self.a_exponent {
            return Ok(false);
        }
        (self.a_exponent, self.a_square) = (exponent, None);
        self.a.set_scale(2f64.powi(exponent));
        self.solver = link.agree(Solver::new(&self.settings, &self.a, self.whole))?;
        Ok(true)
    }

    fn check_call(&self, call: &Call<T>) -> Result<(), Error> {
        for (name, length, expected, lines) in
            [("b", call.b.len(), self.a.rows(), "rows"), ("x0", call.x.len(), self.a.cols(), "columns")]
        {
            if Some(length) != expected.checked_mul(call.columns) {
                let sides = if call.columns == 1 { String::new() } else { format!(" for {} columns", call.columns) };
                return Err(Error::Shape(format!("{name} has {length} entries{sides}, but A has {expected} {lines}")));
            }
        }
        scaling::largest("x0", call.x, 0).map(drop)
    }

    /// Solves for one right-hand side. `x` is of no use after an error.
    fn solve_one<'m>(
        &mut self,
        (b, x): (&[T], &mut [T]),
        link: &mut Link<'m>,
        monitor: &mut Monitor<'m>,
    ) -> Result<Report, Error> {
        let (b_exponent, b_norm) = scaling::of_rhs(b, self.whole.first_row, &mut self.workers.team, link)?;
        let (b, guess) = (scaled(b, b_exponent), x.to_vec());
        let (tol, ls_tol) = self.settings.tolerances::<T>();
        let inequalities_from =
            if self.settings.has_inequalities() { self.settings.equalities.unwrap_or(0) } else { usize::MAX };
        // A suspect solve is concluded once A has been cleared, or starts again if A needs another scale.
        let mut suspect = false;
        loop {
            let x_exponent = b_exponent - self.a_exponent;
            let mut ridge = [self.settings.ridge.unwrap_or(0.0)];
            scaling::shift(&mut ridge, 2 * self.a_exponent);
            let bounds = self.bounds.as_ref().map(|Bounds { lower, upper }| Bounds {
                lower: scaled(lower, x_exponent).into_owned(),
                upper: scaled(upper, x_exponent).into_owned(),
            });
            let mut run = Run {
                a: &self.a,
                whole: self.whole,
                goal: Goal { b: &b, b_norm, tol, ls_tol, ridge: ridge[0], bounds: bounds.as_ref(), inequalities_from },
                seed: self.settings.seed.unwrap_or(0),
                memory_limit: self.settings.most_bytes(),
                workers: &mut self.workers,
                link,
                monitor,
                a_square: &mut self.a_square,
                best: &mut self.best,
            };
            let outcome = if suspect {
                Err(Halt::Ended(Status::Diverged))
            } else {
                x.copy_from_slice(&scaled(&guess, x_exponent));
                self.solver.solve(&mut run, x)
            };
            let outcome = match outcome {
                Err(Halt::Ended(status)) => self.solver.conclude(&mut run, x, status),
                other => other,
            };
            if let Ok(answer) = outcome {
                if *x == *scaled(&guess, x_exponent) {
                    x.copy_from_slice(&guess);
                } else {
                    unscale(x, x_exponent)?;
                }
                return Ok(report(&mut run, answer, self.settings.chosen_method()));
            }
            if let Solver::Named(named) = &mut self.solver {
                named.take_refusal()?;
            }
            link.agree(self.a.take_fault())?;
            if suspect {
                return Err(Error::NotFinite("x0 or a bound is so large beside b that the residual overflows".into()));
            }
            suspect = !self.rescale(link)?;
        }
    }

    fn solve_all(&mut self, call: Call<T>) -> Result<Vec<Report>, Error> {
        let started = Instant::now() - std::mem::take(&mut self.unreported);
        let mut link = Link::new(call.ranks);
        link.agree(self.check_call(&call))?;
        let (rows, cols, mut answers) = (self.a.rows(), self.a.cols(), call.x.to_vec());
        let mut monitor = Monitor::new(&self.settings, started, call.observer);
        let mut reports = Vec::with_capacity(call.columns);
        for (column, x) in answers.chunks_mut(cols).enumerate() {
            monitor.next_column(column);
            reports.push(self.solve_one((&call.b[column * rows..][..rows], x), &mut link, &mut monitor)?);
        }
        call.x.copy_from_slice(&answers);
        Ok(reports)
    }
}

impl<T: rbskm_kernels::Scalar> Engine<T> for Prepared<'_, T> {
    fn solve(&mut self, call: Call<T>) -> Result<Vec<Report>, Error> {
        let reports = self.solve_all(call);
        self.workers.team.dismiss();
        reports
    }
}

/// Finds the faults that show once the shape and the element type are known.
fn check_task<T: rbskm_kernels::Scalar>(settings: &Settings, whole: Whole, link: &Link) -> Result<(), Error> {
    let Whole { rows, cols, .. } = whole;
    if rows == 0 || cols == 0 {
        return Err(Error::Shape(format!("A is empty: its shape is {rows}×{cols}")));
    }
    if T::COMPLEX && settings.has_inequalities() {
        return Err(Error::setting("inequality", "needs real data, since complex numbers have no order"));
    }
    if let Some(equalities) = settings.equalities.filter(|&equalities| equalities > rows) {
        return Err(Error::setting("equalities", format!("is {equalities}, but A has {rows} rows")));
    }
    let constraints = [
        ("lower", settings.lower.is_some()),
        ("upper", settings.upper.is_some()),
        ("inequality", settings.has_inequalities()),
    ];
    match constraints.iter().find(|(_, is_set)| *is_set && !link.is_alone()) {
        Some((name, _)) => Err(Error::setting(name, "is not offered across ranks")),
        None => Ok(()),
    }
}

fn scaled<T: rbskm_kernels::Scalar>(values: &[T], exponent: i32) -> Cow<'_, [T]> {
    let mut values = Cow::Borrowed(values);
    if exponent != 0 {
        scaling::shift(values.to_mut(), exponent);
    }
    values
}

/// Undoes the scaling of an answer, if its digits survive that.
fn unscale<T: rbskm_kernels::Scalar>(x: &mut [T], exponent: i32) -> Result<(), Error> {
    if exponent == 0 {
        return Ok(());
    }
    let mut lost = x.to_vec();
    let norm = vector::norm(x);
    scaling::shift(x, -exponent);
    vector::axpy(-1.0, &scaled(x, exponent), &mut lost);
    if vector::norm(&lost) <= T::EPSILON * norm {
        return Ok(());
    }
    let digits = (norm.log10() - f64::from(exponent) * 2f64.log10()).round();
    Err(Error::NotFinite(format!("the answer is of the order of 1e{digits}, outside the range of its element type")))
}

fn report<T: rbskm_kernels::Scalar>(run: &mut Run<T>, Answer { status, measure }: Answer, method: Method) -> Report {
    let relative_residual = run.relative(measure.residual);
    let history = run.monitor.finish(relative_residual);
    let normal = |gradient: f64| if gradient == 0.0 { 0.0 } else { gradient / (run.a_norm() * measure.objective) };
    Report {
        status,
        method,
        iterations: run.monitor.now.iteration,
        relative_residual,
        normal_residual: measure.gradient.map(normal),
        stages: std::mem::take(&mut run.monitor.stages),
        solve_seconds: run.monitor.now.seconds,
        simd: Simd::best().name(),
        threads: run.workers.team.threads(),
        history,
        advice: advice(status, method),
    }
}
