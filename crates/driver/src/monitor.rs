//! Counting the work of a solve, and telling the observer of it.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::{Progress, Settings, Stage, StageKind, Status};

/// A history is halved when it reaches this length, which takes 48 MB.
const LONGEST_HISTORY: usize = 1 << 20;

/// The name of a stage's projector until it is known.
pub(crate) const SET_UP: &str = "set-up";

const START: Progress =
    Progress { column: 0, stage: StageKind::AllRows, iteration: 0, rows_read: 0, relative_residual: 1.0, seconds: 0.0 };

/// Sees the progress of a solve, on the thread that called it, and can stop it.
pub type Observer<'a> = dyn FnMut(&Progress) -> ControlFlow<()> + 'a;

/// Work that counts for each of several right-hand sides.
pub(crate) struct Shared {
    now: Progress,
    stages: Vec<Stage>,
}

pub(crate) struct Monitor<'r> {
    observer: &'r mut Observer<'r>,
    started: Instant,
    time_limit: f64,
    pub max_iter: u64,
    pub now: Progress,
    /// Where the stages before the present one ended.
    accounted: Progress,
    pub stages: Vec<Stage>,
    /// Whether whole solves count as steps of the present stage.
    pub is_held: bool,
    /// Whether the rows in use are a copy in memory of rows on disk. Only the making of that counts as reading.
    pub is_on_copy: bool,
    history: Option<Vec<Progress>>,
    /// The history keeps every step whose number is a multiple of this.
    stride: u64,
}

impl<'r> Monitor<'r> {
    pub fn new(settings: &Settings, started: Instant, observer: &'r mut Observer<'r>) -> Self {
        Self {
            observer,
            started,
            time_limit: settings.time_limit.unwrap_or(f64::INFINITY),
            max_iter: settings.most_steps(),
            now: START,
            accounted: START,
            stages: Vec::new(),
            is_held: false,
            is_on_copy: false,
            history: (settings.history == Some(true)).then(Vec::new),
            stride: 1,
        }
    }

    /// Ends the work that several right-hand sides did together.
    pub fn share(&mut self) -> Shared {
        self.account();
        Shared { now: self.now, stages: self.stages.clone() }
    }

    /// Goes on to the right-hand side `column`, which may have `shared` work behind it. The time limit holds for all of
    /// them together.
    pub fn next_column(&mut self, column: usize, shared: Option<&Shared>) {
        let start = Progress { column, ..shared.map_or(START, |shared| shared.now) };
        self.started =
            self.started + Duration::from_secs_f64(self.now.seconds) - Duration::from_secs_f64(start.seconds);
        self.time_limit -= self.now.seconds - start.seconds;
        (self.now, self.accounted, self.stride) = (start, start, 1);
        self.stages = shared.map_or(Vec::new(), |shared| shared.stages.clone());
        if let Some(history) = &mut self.history {
            // The shared steps saw other columns' residuals too, so only their start is this column's own.
            let first_stage = self.stages.first().map(|stage| stage.kind);
            *history = first_stage.map(|stage| Progress { column, stage, ..START }).into_iter().collect();
        }
    }

    /// Starts a stage. One of the same `kind` goes on instead, if it has the same `projector` or is still being set up.
    pub fn begin(&mut self, kind: StageKind, projector: &'static str, beta: usize, delta: usize) {
        if self.is_held {
            return;
        }
        self.now.stage = kind;
        match self.stages.last_mut() {
            Some(last) if last.kind == kind && (last.projector == projector || last.projector == SET_UP) => {
                (last.projector, last.beta, last.delta) = (projector, beta, delta);
            }
            _ => {
                self.account();
                self.stages.push(Stage { kind, projector, beta, delta, iterations: 0, rows_read: 0, seconds: 0.0 });
            }
        }
        if let Some(history) = self.history.as_mut().filter(|history| history.is_empty()) {
            history.push(self.now);
        }
    }

    /// Books the work since the last call to the present stage.
    fn account(&mut self) {
        self.now.seconds = self.started.elapsed().as_secs_f64();
        if let Some(stage) = self.stages.last_mut() {
            stage.iterations += self.now.iteration - self.accounted.iteration;
            stage.rows_read += self.now.rows_read - self.accounted.rows_read;
            stage.seconds += self.now.seconds - self.accounted.seconds;
            self.accounted = self.now;
        }
    }

    /// Takes back the steps, none of which is in the answer. Their rows and time still count.
    pub fn void_steps(&mut self) {
        if self.is_held {
            return;
        }
        self.account();
        (self.now.iteration, self.accounted.iteration) = (0, 0);
        self.stages.iter_mut().for_each(|stage| stage.iterations = 0);
        self.history.iter_mut().for_each(Vec::clear);
    }

    /// Counts `rows` as read.
    pub fn read(&mut self, rows: usize) {
        if !self.is_on_copy {
            self.now.rows_read += rows as u64;
        }
    }

    /// Counts a step. Returns why this rank wants to stop, if it does.
    pub fn step(&mut self, relative_residual: f64) -> Option<Status> {
        self.now.iteration += 1;
        self.now.relative_residual = relative_residual;
        let wish = self.poll();
        if let Some(history) = self.history.as_mut().filter(|_| self.now.iteration.is_multiple_of(self.stride)) {
            history.push(self.now);
            if history.len() == LONGEST_HISTORY {
                self.stride *= 2;
                history.retain(|point| point.iteration.is_multiple_of(self.stride));
            }
        }
        wish
    }

    /// Asks the observer and the clock. Returns why this rank wants to stop, if it does.
    pub fn poll(&mut self) -> Option<Status> {
        self.now.seconds = self.started.elapsed().as_secs_f64();
        if (self.observer)(&self.now).is_break() {
            return Some(Status::Cancelled);
        }
        (self.now.seconds >= self.time_limit).then_some(Status::TimeLimit)
    }

    /// Ends the last stage. Returns the history, whose last point is the verified `relative_residual`.
    pub fn finish(&mut self, relative_residual: f64) -> Vec<Progress> {
        self.account();
        self.now.relative_residual = relative_residual;
        let Some(mut history) = self.history.as_mut().map(std::mem::take) else { return Vec::new() };
        // A last step that was taken back for being worse stays in view.
        history.pop_if(|last| last.iteration == self.now.iteration && last.relative_residual <= 1.0);
        history.push(self.now);
        history
    }
}
