//! The default method. docs/auto.md explains it.
//!
//! It samples rows while that may solve the system. Otherwise it surveys A, and iterates on all rows with the
//! preconditioners that `plan` chooses.

mod all_rows;
mod block;
mod build;
mod cg;
mod constrained;
mod draw;
mod examine;
mod face;
mod given;
mod iterate;
mod krylov;
mod many;
mod normal;
mod null_basis;
mod pace;
mod plan;
mod plateau;
mod probe;
mod refine;
mod row_order;
mod sample;
mod shorten;
mod square;
mod stiff;
mod survey;
mod sweeps;
mod wide;

use rbskm_kernels::{Scalar, vector};

use self::all_rows::{Drift, Iterate};
use self::block::Block;
pub(crate) use self::many::Side;
use self::normal::{Normal, Structure};
use self::plan::{NEGLIGIBLE, Need, factor_price, first_copy};
use self::survey::{Role, Survey};
use self::sweeps::{End, Sweeps};
use self::wide::Transpose;
use crate::Status;
use crate::goal::{Answer, Goal, Measure};
use crate::link::{Flow, Halt};
use crate::point::Point;
use crate::run::{Best, Run};

/// With constraints, a stage that may end the solve or give it a good start can cost this many passes.
const FIRST_TRY: f64 = 10.0;

/// What `auto` keeps from one right-hand side to the next.
pub(crate) struct Auto<T: Scalar> {
    block: Option<Block<T>>,
    normal: Option<Normal<T>>,
    transpose: Transpose<T>,
    /// Left from other values of A, for the next `normal`.
    structure: Option<Structure>,
}

impl<T: Scalar> Default for Auto<T> {
    fn default() -> Self {
        Self { block: None, normal: None, transpose: Transpose::default(), structure: None }
    }
}

impl<T: Scalar> Auto<T> {
    /// Keeps only what holds for other values of A in the same places.
    pub fn forget_values(&mut self) {
        let structure = self.normal.take().and_then(Normal::into_structure).or(self.structure.take());
        *self = Self { structure, ..Self::default() };
    }

    /// Takes `x` to an answer. `start` is its point, unless it is zero.
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T], start: Option<Point<T>>) -> Flow<Answer> {
        let guess = start.as_ref().map(|start| (x.to_vec(), start.measure));
        if run.goal.b_norm == 0.0 {
            run.goal.vanishing = 100.0 * T::EPSILON * vector::norm(x);
        }
        let answer = match run.goal.is_constrained() {
            true => self.solve_constrained(run, x)?,
            false => self.solve_equations(run, x, start)?,
        };
        Ok(guess.and_then(|(guess, measure)| keep_guess(run, x, answer, &guess, measure)).unwrap_or(answer))
    }

    /// Samples rows while that may solve the system. Otherwise surveys A, and goes on with all rows.
    fn solve_equations(&mut self, run: &mut Run<T>, x: &mut [T], start: Option<Point<T>>) -> Flow<Answer> {
        let guess = if vector::is_zero(x) { Vec::new() } else { x.to_vec() };
        let is_factored = self.normal.as_ref().is_some_and(|normal| normal.known.is_exact || normal.detour.is_some());
        if !is_factored && let Some(answer) = sample::solve(run, &mut self.block, x)? {
            return Ok(answer);
        }
        let condition = self.block.as_ref().and_then(Block::condition);
        let scale = self.block.as_ref().and_then(|block| block.independent_scale(run)).map(<[f64]>::to_vec);
        let survey = Survey { condition, has_full_rank: scale.is_some(), ..Survey::new(run, Role::Whole) };
        // The block is kept for a later b that is consistent, if there is room for a second factor.
        self.block.take_if(|_| !survey.fits_two_dense_factors());
        if self.normal.is_none() && all_rows::begins_with_gram(&survey, Need::Start) {
            // What sampling gained is worth less than the pass that a start of zero saves.
            all_rows::go_back(x, &guess);
        }
        let start = start.filter(|_| *x == *guess);
        let (normal, point) = match &mut self.normal {
            Some(normal) => (normal, start.map_or_else(|| Point::new(run, x), Ok)?),
            none => {
                let (mut normal, point) = match scale.and_then(|scale| first_copy(&survey).zip(Some(scale))) {
                    Some((precision, scale)) => all_rows::survey_rounding(run, survey, x, precision, &scale)?,
                    None => all_rows::survey(run, survey, Need::Start, x, start)?,
                };
                self.structure.take().into_iter().for_each(|structure| normal.adopt(structure));
                (none.insert(normal), point)
            }
        };
        // With one ridge for all columns the answer is the same from any start, and has no part in null(A).
        let origin = if run.goal.ridge.shared() > 0.0 { &[][..] } else { &guess };
        let drift = if *origin == guess { Drift::None } else { Drift::Possible };
        all_rows::solve(run, normal, &mut self.transpose, Iterate { x, point, origin, drift })
    }

    /// Takes the `sides` as far as they can go together. Those that are left without an answer are zero.
    pub fn solve_together(&mut self, run: &mut Run<T>, sides: &mut [Side<T>]) -> Flow<()> {
        let is_tall = run.whole.rows > run.whole.cols && run.a.as_operator().is_none();
        if !is_tall || run.goal.is_loose() || run.goal.has_inequalities {
            return Ok(());
        }
        let best = &mut Best::default();
        let run = &mut run.aside(run.goal, best);
        let mut together = || {
            run.poll()?;
            run.allow_step()?;
            if run.goal.bounds.is_none() && self.normal.as_ref().is_none_or(|normal| !normal.known.is_exact) {
                many::by_block(run, &mut self.block, sides)?;
            }
            many::by_all_rows(run, &mut self.normal, sides)
        };
        let ended = together();
        sides.iter_mut().filter(|side| side.answer.is_none()).for_each(|side| side.x.fill(T::ZERO));
        ended
    }

    fn solve_constrained(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        let survey = Survey::new(run, Role::Whole);
        if run.goal.has_inequalities {
            // Projections onto violated rows cheaply leave few of them.
            if !survey.has_ridge && run.whole.rows >= run.whole.cols {
                let mut sweeps = Sweeps::new(run, &survey, &mut run.random());
                if let End::Solved(answer) = sweeps.run(run, x, FIRST_TRY * survey.pass)? {
                    return Ok(answer);
                }
            }
            return constrained::solve(run, x, None);
        }
        // Solved without the bounds first, those that do not bind cost nothing, and others get a good start.
        let price = sample::block_plan(&survey).map_or(factor_price(&survey), |block| block.price);
        let is_quick = price <= FIRST_TRY * (survey.pass + NEGLIGIBLE) && !survey.is_loose;
        if is_quick && 2.0 * run.best.objective > run.goal.b_norm {
            let best = &mut Best { x: x.to_vec(), objective: run.best.objective };
            let free = self.solve_equations(&mut run.aside(Goal { bounds: None, ..run.goal }, best), x, None);
            let unclipped = x.to_vec();
            run.goal.tidy(x);
            match free {
                Ok(answer) if *x == *unclipped => return Ok(answer),
                Ok(_) | Err(Halt::Ended(Status::Stalled)) => {}
                halted => return halted,
            }
        }
        let independent = self.normal.as_ref().filter(|normal| normal.known.nullity == Some(0));
        constrained::solve(run, x, independent.and_then(|normal| normal.known.spectrum))
    }
}

/// A `guess` that passes the test of the `answer`'s status comes back as it is, if the solve has shown that it is as
/// good as `x`: the two differ by no more than the error that is sought or that x has itself.
fn keep_guess<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    answer: Answer,
    guess: &[T],
    measure: Measure,
) -> Option<Answer> {
    let kept = run.last_verdict(measure).filter(|kept| kept.status == answer.status)?;
    let distance = x.iter().zip(guess).map(|(&x, &guess)| (x - guess).square()).sum::<f64>().sqrt();
    let error = answer.error_estimate.unwrap_or(0.0);
    if distance > error.clamp(Goal::<T>::ERROR, Goal::<T>::ERROR.sqrt()) * answer.measure.x_norm {
        return None;
    }
    x.copy_from_slice(guess);
    run.monitor.void_steps();
    let moved = refine::relative_error::<T>(distance, answer.measure.x_norm);
    Some(Answer { error_estimate: answer.error_estimate.map(|error| error + moved), rank: answer.rank, ..kept })
}
