//! From the caller's arrays to a run for each right-hand side: checks and scaling.

mod outliers;
mod values;

use std::sync::Arc;
use std::time::{Duration, Instant};

use rbskm_block::precondition::{Ridge, scratch_bytes};
use rbskm_kernels::{Rows, Scalar, Simd, Team, Workers, vector};

use crate::auto::Side;
use crate::bounds::{self, Bounds};
use crate::columns::Columns;
use crate::goal::{Answer, Goal};
use crate::link::{Halt, Link, Whole};
use crate::monitor::Monitor;
use crate::run::{Best, Run};
use crate::scaling::{self, Place, scaled, unscale};
use crate::solver::{Solver, report};
use crate::{Call, Engine, Error, Matrix, Method, Reduction, Report, Settings, Status, alike, empty, task, weights};

/// One right-hand side, with this rank's weighted rows of b.
struct Rhs<'s, T> {
    b: &'s [T],
    x: &'s mut [T],
    /// Its number, if it is one of several.
    column: Option<usize>,
}

/// An answer to the scaled system, with what its report needs.
#[derive(Clone, Copy)]
struct Ending {
    answer: Answer,
    b_norm: f64,
    /// Relative residuals have been multiplied by 2 to this power.
    r_exponent: i32,
}

pub(crate) struct Prepared<'a, T: Scalar> {
    a: Rows<'a, T>,
    whole: Whole,
    /// The caller's, less what a copy of A and the threads have taken.
    memory_limit: usize,
    settings: Settings,
    bounds: Option<Bounds<T>>,
    ridge: Ridge,
    /// The same for A as it is weighted and scaled.
    scaled_ridge: Ridge,
    solver: Solver<T>,
    workers: Workers<T>,
    /// A is multiplied by 2 to this power.
    a_exponent: i32,
    /// So are the roots of the caller's weights, and with them both A and b.
    weight_exponent: i32,
    /// Whether an error has left the scale and what was made with it in doubt.
    needs_weighing: bool,
    /// Those of the weighted columns, if A is an operator.
    operator_lengths: Vec<f64>,
    /// Whether A and the ridge are known to be zero.
    is_zero: bool,
    columns: Option<Arc<Columns>>,
    best: Best<T>,
    /// Time spent that no report has shown yet.
    unreported: Duration,
}

impl<'a, T: Scalar> Prepared<'a, T> {
    pub fn new(a: Matrix<'a, T>, settings: &Settings, link: &mut Link) -> Result<Self, Error> {
        let started = Instant::now();
        link.agree(settings.check())?;
        alike::set_up::<T>(settings, link)?;
        let threads = settings.threads.filter(|&threads| threads > 0);
        let mut team = Team::new(threads.unwrap_or_else(|| link.ranks.default_threads()));
        let mut a = link.agree(Rows::new(a, Simd::best(), &mut team))?;
        // The cores are left to the products.
        if a.as_operator().is_some() {
            team = Team::new(1);
        }
        let mut memory_limit = settings.most_bytes();
        // Ranks must plan with the same limit.
        if settings.chosen_method() == Method::Auto && link.is_alone() {
            memory_limit -= a.drop_zeros(memory_limit / 2, &mut team);
        }
        if link.is_alone() {
            memory_limit -= team.grant_scratch(scratch_bytes::<T::Wide>(a.cols()), memory_limit / 8);
        }
        let whole = link.whole(&a, &team)?;
        link.agree(task::check(settings, &a, whole, link))?;
        let bounds = link.agree(Bounds::new(settings, a.cols()))?;
        let ridge = link.agree(bounds::ridge(settings, a.cols()))?;
        let mut prepared = Self {
            solver: Solver::Auto(Box::default()),
            a,
            whole,
            memory_limit,
            settings: Settings { row_roots: None, ..settings.clone() },
            bounds,
            scaled_ridge: ridge.clone(),
            ridge,
            workers: Workers::new(team),
            a_exponent: 0,
            weight_exponent: 0,
            needs_weighing: false,
            operator_lengths: Vec::new(),
            is_zero: false,
            columns: None,
            best: Best { x: Vec::new(), objective: f64::INFINITY },
            unreported: Duration::ZERO,
        };
        prepared.set_weights(settings.row_roots.clone(), link)?;
        prepared.unreported = started.elapsed();
        Ok(prepared)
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
        call.x.chunks(self.a.cols().max(1)).enumerate().try_for_each(|(column, x)| {
            scaling::largest(x, Place { name: "x0", column: (call.columns > 1).then_some(column), first: 0 }).map(drop)
        })
    }

    /// The exponent for a right-hand side, and its norm once scaled. It has a `column` if it is one of several.
    fn scale_of(&mut self, b: &[T], column: Option<usize>, link: &mut Link) -> Result<(i32, f64), Error> {
        scaling::of_rhs(b, Place { name: "b", column, first: self.whole.first_row }, &mut self.workers.team, link)
    }

    /// The goal of a run, but for its right-hand side, ridge and bounds.
    fn goal(&self) -> Goal<'static, T> {
        Goal::new(&self.settings, self.whole)
    }

    fn run<'r, 'm>(
        &'r mut self,
        goal: Goal<'r, T>,
        link: &'r mut Link<'m>,
        monitor: &'r mut Monitor<'m>,
    ) -> (Run<'r, 'm, T>, &'r mut Solver<T>) {
        let (whole, seed, memory_limit) = (self.whole, self.settings.seed.unwrap_or(0), self.memory_limit);
        let Self { a, workers, columns, best, solver, scaled_ridge, .. } = self;
        let goal = Goal { ridge: scaled_ridge, ..goal };
        (
            Run { a, whole, pass_rows: whole.rows, goal, seed, memory_limit, workers, link, monitor, columns, best },
            solver,
        )
    }

    /// Lets `auto` work on several right-hand sides at once: those that start from zero and need no scaling. Returns
    /// the columns that took part, with their norms and any answers.
    fn solve_together<'m>(
        &mut self,
        (b, x): (&[T], &mut [T]),
        link: &mut Link<'m>,
        monitor: &mut Monitor<'m>,
    ) -> Result<Vec<(usize, f64, Option<Answer>)>, Error> {
        let (rows, cols, mut numbers, mut columns) = (self.a.rows(), self.a.cols(), Vec::new(), Vec::new());
        let shares_rows = self.settings.chosen_method() == Method::Auto && self.settings.outliers.is_none();
        if x.len() < 2 * cols || self.a_exponent != 0 || !shares_rows {
            return Ok(Vec::new());
        }
        let sides: Vec<&[T]> = (0..x.len() / cols).map(|number| &b[number * rows..][..rows]).collect();
        let norms = scaling::safe_norms(&sides, &mut self.workers.team, link);
        for (number, x) in x.chunks_mut(cols).enumerate().filter(|(_, x)| vector::is_zero(x)) {
            let b = sides[number];
            let scale = match norms[number] {
                Some(norm) => (0, norm),
                None => self.scale_of(b, Some(number), link)?,
            };
            if let (0, b_norm @ f64::MIN_POSITIVE..) = scale {
                numbers.push(number);
                columns.push(Side { b, b_norm, x, answer: None });
            }
        }
        let [first, _, ..] = &columns[..] else { return Ok(Vec::new()) };
        let bounds = self.bounds.clone();
        let goal = Goal { b: first.b, b_norm: first.b_norm, bounds: bounds.as_ref(), ..self.goal() };
        // A halt is met again by each column that is left.
        if let (mut run, Solver::Auto(auto)) = self.run(goal, link, monitor)
            && auto.solve_together(&mut run, &mut columns) == Err(Halt::Suspect)
        {
            columns.iter_mut().for_each(|column| column.x.fill(T::ZERO));
            return Ok(Vec::new());
        }
        Ok(numbers.into_iter().zip(columns).map(|(number, column)| (number, column.b_norm, column.answer)).collect())
    }

    /// Solves for one right-hand side. Its x is of no use after an error.
    fn solve_one<'m>(&mut self, rhs: Rhs<T>, link: &mut Link<'m>, monitor: &mut Monitor<'m>) -> Result<Report, Error> {
        let ending = self.answer(rhs, self.goal(), None, link, monitor)?;
        Ok(self.report(ending, link, monitor))
    }

    /// Takes the x of a right-hand side towards the `goal`. If a `limit` has been met already, it only measures x.
    fn answer<'m>(
        &mut self,
        Rhs { b, x, column }: Rhs<T>,
        goal: Goal<'static, T>,
        limit: Option<Status>,
        link: &mut Link<'m>,
        monitor: &mut Monitor<'m>,
    ) -> Result<Ending, Error> {
        let (b_exponent, b_norm) = self.scale_of(b, column, link)?;
        let (b, guess) = (scaled(b, b_exponent), x.to_vec());
        // A suspect solve is concluded once A has been cleared, or starts again if A needs another scale.
        let mut suspect = false;
        loop {
            // If A or b is zero, only the guess says how large x is.
            let of_guess = || scaling::exponent::<T>(vector::largest(&guess).unwrap_or(0.0));
            let x_exponent = if b_norm == 0.0 || self.is_zero { of_guess() } else { b_exponent - self.a_exponent };
            let r_exponent = if b_norm > 0.0 { 0 } else { x_exponent + self.a_exponent + self.weight_exponent };

            let bounds = self.bounds.as_ref().map(|Bounds { lower, upper }| Bounds {
                lower: scaled(lower, x_exponent).into_owned(),
                upper: scaled(upper, x_exponent).into_owned(),
            });
            let (mut run, solver) = self.run(Goal { b: &b, b_norm, bounds: bounds.as_ref(), ..goal }, link, monitor);
            let outcome = if suspect {
                Err(Halt::Ended(Status::Diverged))
            } else {
                x.copy_from_slice(&scaled(&guess, x_exponent));
                bounds.iter().for_each(|bounds| bounds.clip(x));
                run.best.restart(x);
                limit.map_or_else(|| solver.solve(&mut run, x), |status| Err(Halt::Ended(status)))
            };
            let outcome = match outcome {
                Err(Halt::Ended(status)) => solver.conclude(&mut run, x, status),
                other => other,
            };
            if let Ok(answer) = outcome {
                if *x == *scaled(&guess, x_exponent) {
                    x.copy_from_slice(&guess);
                } else {
                    unscale(x, x_exponent)?;
                }
                return Ok(Ending { answer, b_norm, r_exponent });
            }
            if let Solver::Named(named) = &mut self.solver {
                named.take_refusal()?;
            }
            self.take_fault(link)?;
            if suspect {
                return Err(Error::NotFinite("x0 or a bound is so large beside b that the residual overflows".into()));
            }
            suspect = !self.rescale(link)?;
        }
    }

    fn report<'m>(&mut self, ending: Ending, link: &mut Link<'m>, monitor: &mut Monitor<'m>) -> Report {
        let method = self.settings.chosen_method();
        let goal = Goal { b_norm: ending.b_norm, ..self.goal() };
        let mut report = report(&mut self.run(goal, link, monitor).0, ending.answer, method);
        let residuals = report.history.iter_mut().map(|point| &mut point.relative_residual);
        for residual in residuals.chain([&mut report.relative_residual]) {
            scaling::shift(std::slice::from_mut(residual), -ending.r_exponent);
        }
        report
    }

    fn solve_empty(
        &mut self,
        all_b: &[T],
        call: Call<T>,
        link: &mut Link,
        started: Instant,
    ) -> Result<Vec<Report>, Error> {
        let rows = self.a.rows();
        let mut reports = Vec::with_capacity(call.columns);
        for column in 0..call.columns {
            let b = &all_b[column * rows..][..rows];
            let (exponent, b_norm) = self.scale_of(b, (call.columns > 1).then_some(column), link)?;
            let b = scaled(b, exponent);
            let goal = Goal { b: &b, b_norm, ..self.goal() };
            reports.push(empty::report(&goal, link, column, &self.settings, self.workers.team.threads(), started));
        }
        call.x.chunks_mut(self.a.cols().max(1)).for_each(|x| empty::answer(x, &self.ridge, self.bounds.as_ref()));
        Ok(reports)
    }

    fn solve_all(&mut self, call: Call<T>) -> Result<Vec<Report>, Error> {
        let started = Instant::now() - std::mem::take(&mut self.unreported);
        let mut link = Link::new(call.ranks);
        link.agree(self.check_call(&call))?;
        alike::guesses(call.x, &link)?;
        if self.needs_weighing {
            self.weigh(self.a.roots().clone(), &link)?;
        }
        let (rows, cols, mut answers) = (self.a.rows(), self.a.cols(), call.x.to_vec());
        let all_b = &weights::weighted(call.b, self.a.roots(), &mut self.workers.team)[..];
        if self.whole.is_empty() {
            return self.solve_empty(all_b, call, &mut link, started);
        }
        let mut monitor = Monitor::new(&self.settings, started, call.observer);
        let mut reports = Vec::with_capacity(call.columns);
        let together = self.solve_together((all_b, &mut answers), &mut link, &mut monitor)?;
        let shared = (!together.is_empty()).then(|| monitor.share());
        let mut together = together.into_iter().peekable();
        for (column, x) in answers.chunks_mut(cols).enumerate() {
            let taken = together.next_if(|taken| taken.0 == column);
            monitor.next_column(column, taken.and(shared.as_ref()));
            let rhs = Rhs { b: &all_b[column * rows..][..rows], x, column: (call.columns > 1).then_some(column) };
            reports.push(match (taken, self.settings.outliers) {
                (Some((_, b_norm, Some(answer))), _) => {
                    self.report(Ending { answer, b_norm, r_exponent: 0 }, &mut link, &mut monitor)
                }
                (_, Some(share)) => self.solve_without_outliers(share, rhs, &mut link, &mut monitor)?,
                (_, None) => self.solve_one(rhs, &mut link, &mut monitor)?,
            });
        }
        alike::answers(&answers, &reports, &link)?;
        call.x.copy_from_slice(&answers);
        Ok(reports)
    }
}

impl<T: Scalar> Engine<T> for Prepared<'_, T> {
    fn solve(&mut self, call: Call<T>) -> Result<Vec<Report>, Error> {
        let reports = self.solve_all(call);
        self.workers.team.dismiss();
        reports
    }

    fn set_row_weights(&mut self, weights: Option<&[f64]>, ranks: &dyn Reduction) -> Result<(), Error> {
        let started = Instant::now();
        let outcome = self.set_weights(weights.map(weights::roots), &Link::new(ranks));
        self.workers.team.dismiss();
        self.unreported += started.elapsed();
        outcome
    }
}
