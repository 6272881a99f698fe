//! What `auto` and the named methods have in common: the test of the start, the final verification and the report.

use rbskm_kernels::{Rows, Scalar, Simd, vector};

use crate::advice::advice;
use crate::auto::Auto;
use crate::link::{Flow, Whole};
use crate::named::Named;
use crate::run::{Answer, Run};
use crate::{Error, Method, Report, Settings, Status};

pub(crate) enum Solver<T: Scalar> {
    Auto(Box<Auto<T>>),
    Named(Box<Named<T>>),
}

impl<T: Scalar> Solver<T> {
    pub fn new(settings: &Settings, a: &Rows<T>, whole: Whole) -> Result<Self, Error> {
        Ok(match settings.chosen_method() {
            _ if whole.is_empty() => Self::Auto(Box::default()),
            Method::Auto => Self::Auto(Box::default()),
            _ => Self::Named(Box::new(Named::new(settings, a, whole)?)),
        })
    }

    /// Takes `x` from the starting guess to an answer, or as far as it gets.
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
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
    pub fn conclude(&self, run: &mut Run<T>, x: &mut [T], status: Status) -> Flow<Answer> {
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

pub(crate) fn report<T: Scalar>(run: &mut Run<T>, Answer { status, measure }: Answer, method: Method) -> Report {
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
        error_estimate: None,
        rank: None,
    }
}
