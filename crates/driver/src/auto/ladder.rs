//! Iterations on all rows, with a better preconditioner whenever that promises to be cheaper than going on.

use rbskm_kernels::Scalar;

use super::diagonal::hides_nothing;
use super::krylov::{End, Krylov};
use crate::Status;
use crate::link::{Flow, Halt};
use crate::run::{Answer, Run};

/// Why iterations stopped.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Solved(Answer),
    /// They can go on, but a better preconditioner is worth this much work.
    Wants(f64),
    /// They cannot go on without a better one.
    Needs,
}

impl From<End> for Outcome {
    fn from(end: End) -> Self {
        match end {
            End::Solved(answer) => Self::Solved(answer),
            End::Slow(forecast) => Self::Wants(forecast),
            End::Stuck => Self::Needs,
        }
    }
}

impl Outcome {
    /// For a least-squares `answer` of plain iterations, which do not see small singular values, where no factor is
    /// cheap enough to make sure. The `next` preconditioner costs infinitely much if there is none.
    pub fn unconfirmed<T: Scalar>(run: &mut Run<T>, krylov: &Krylov<T>, answer: Answer, next: f64) -> Flow<Self> {
        let stands = next == f64::INFINITY || hides_nothing(run, &krylov.gradient, answer.measure.objective)?;
        Ok(if stands { Self::Solved(answer) } else { Self::Needs })
    }
}

/// What came of looking for a better preconditioner.
pub(super) enum Climb {
    Solved(Answer),
    /// One was made, or was found not to pay.
    Tried,
    NothingLeft,
}

/// The preconditioners for one shape of system, from the cheapest to the surest.
pub(super) trait Ladder<T: Scalar> {
    /// Iterates with the present one.
    fn iterate(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Outcome>;

    /// Goes for the next one, which may cost the `budget`.
    fn climb(&mut self, run: &mut Run<T>, x: &mut [T], budget: f64) -> Flow<Climb>;

    /// Takes `x` to an answer. With a `first_budget`, that begins with a climb.
    fn solve(&mut self, run: &mut Run<T>, x: &mut [T], first_budget: Option<f64>) -> Flow<Answer> {
        let mut outcome = match first_budget {
            Some(budget) => Outcome::Wants(budget),
            None => self.iterate(run, x)?,
        };
        loop {
            let budget = match outcome {
                Outcome::Solved(answer) => return Ok(answer),
                Outcome::Wants(budget) => budget,
                Outcome::Needs => f64::INFINITY,
            };
            outcome = match (self.climb(run, x, budget)?, outcome) {
                (Climb::Solved(answer), _) => return Ok(answer),
                (Climb::NothingLeft, Outcome::Needs) => return Err(Halt::Ended(Status::Stalled)),
                _ => self.iterate(run, x)?,
            };
        }
    }
}
