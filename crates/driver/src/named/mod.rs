//! The named methods: Algorithm 1 of the paper, with the β, δ and projector given.

mod block;
mod plan;
mod residuals;
mod selection;
mod stop;

use std::ops::ControlFlow;

use rbskm_block::projector::{Failure, Projector, Step};
use rbskm_kernels::{Random, Rows, Scalar, vector};

use self::block::Block;
use self::plan::Plan;
pub(crate) use self::plan::check;
use self::residuals::Residuals;
use self::selection::Selection;
use self::stop::Stop;
use crate::bounds::Bounds;
use crate::goal::Answer;
use crate::link::{Flow, Halt, Whole};
use crate::run::Run;
use crate::{Error, Settings, StageKind};

/// A named method, and the memory that its steps reuse.
pub(crate) struct Named<T: Scalar> {
    plan: Plan,
    selection: Selection,
    residuals: Residuals<T>,
    block: Block<T>,
    projector: Projector<T>,
    gradient: Vec<T>,
    refusal: Option<Error>,
}

impl<T: Scalar> Named<T> {
    pub fn new(settings: &Settings, a: &Rows<T>, whole: Whole) -> Result<Self, Error> {
        let plan = Plan::new::<T>(settings, whole, a.is_dense())?;
        Ok(Self {
            plan,
            selection: Selection::new(plan, whole.rows, whole.first_row..whole.first_row + a.rows()),
            residuals: Residuals::new(plan, a.rows()),
            block: Block::new(),
            projector: Projector::new(plan.projection, settings.most_bytes()),
            gradient: vec![T::ZERO; whole.cols],
            refusal: None,
        })
    }

    /// Algorithm 1. A step is counted once the next sample has shown its residual.
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        let plan = self.plan;
        run.monitor.begin(StageKind::Named, plan.projector_name, plan.beta, plan.delta);
        // All ranks draw the same numbers, and each keeps the rows that it holds.
        let mut random = Random::new(run.seed);
        self.selection.restart();
        self.block.restart(run);
        self.residuals.restart(plan.residual_mode, run, x)?;
        let mut stop = Stop::new(plan, self.residuals.rows_per_step(run.whole.rows), run);

        // τ: β rows, uniformly at random.
        self.residuals.prepare(run, self.selection.draw(&mut random), x)?;
        loop {
            // I: the δ rows of τ with the largest |r|.
            let chosen = self.selection.choose(run, self.residuals.values());
            self.block.gather(run, chosen, self.residuals.values());
            // x ← x + d, where d = A_I⁺ r_I.
            self.project(run, x)?;
            // The next τ, and r ← r − Ad on all rows or on those of τ alone.
            let sample = self.selection.draw(&mut random);
            let seen = self.residuals.update(run, sample, x)?;

            run.count_step(stop.observe(seen))?;
            run.allow_step()?;
            if stop.is_due(run) {
                let measure = run.measure(x, self.residuals.kept(), Some(&mut self.gradient))?;
                if let Some(answer) = stop.judge(run, measure)? {
                    return Ok(answer);
                }
            }
        }
    }

    /// Moves x by the step for the gathered block.
    fn project(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<()> {
        let Run { monitor, link, workers, .. } = run;
        let mut poll = || {
            let Some(status) = monitor.poll() else { return ControlFlow::Continue(()) };
            link.request(Halt::Ended(status));
            ControlFlow::Break(())
        };
        let step = self.projector.project(&self.block.rows, &self.block.r, workers, &mut poll).map_err(|failure| {
            if let Failure::TooLarge(bytes) = failure {
                self.refusal = Some(self.plan.too_large(bytes));
            }
            Halt::Suspect
        })?;
        run.monitor.read(step.rereads * self.block.r.len());
        if self.block.r.len() > 1 && !run.link.is_alone() {
            // Ranks with unlike numbers of threads round differently, but x must be the same on all.
            if run.link.ranks.rank() > 0 {
                step.values.fill(T::ZERO);
            }
            run.link.sum(&mut [], step.values);
        }
        take(&step, x, run.goal.bounds);
        Ok(())
    }

    /// Fails if the last solve halted at a sparse block that touched too many columns to be factored.
    pub fn take_refusal(&mut self) -> Result<(), Error> {
        self.refusal.take().map_or(Ok(()), Err)
    }
}

/// x ← x + d, clipped to the bounds. A sparse step visits only its own entries.
fn take<T: Scalar>(step: &Step<T>, x: &mut [T], bounds: Option<&Bounds<T>>) {
    let Some(columns) = step.columns else {
        vector::axpy(1.0, step.values, x);
        return bounds.into_iter().for_each(|bounds| bounds.clip(x));
    };
    for (j, &d) in columns.iter().map(|&j| j as usize).zip(&*step.values) {
        x[j] += d;
        if let Some(bounds) = bounds {
            x[j] = T::of(x[j].re().clamp(bounds.lower[j].re(), bounds.upper[j].re()));
        }
    }
}
