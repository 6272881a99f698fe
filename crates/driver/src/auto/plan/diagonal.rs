//! Whether and when steps scale the columns.

use super::super::survey::{Role, Survey};
use super::{EVEN, Offer, Step, TYPICAL_STEPS, Taken, offer, transpose, unordered_price};

/// The solves that scaled columns need for the shortest solution if there is a null space. With full rank they need two.
const SOLVES: f64 = 4.0;

/// Scaled columns change which solution is found, and finding the shortest then takes further solves. Those are spared
/// where scaling gains little, and put off where the estimate of the error does not need them anyway. The null vectors of
/// a graph or of factors cost little.
pub(super) fn first_diagonal(survey: &Survey) -> Step {
    let shows_null_vectors = survey.is_graph || survey.has_factors;
    let stays_unscaled = survey.unevenness <= EVEN || survey.is_wide() || !survey.is_accurate && !shows_null_vectors;
    if survey.role == Role::Whole && survey.is_shortest && stays_unscaled { Step::Unscaled } else { Step::Jacobi }
}

/// A scaled solve and its probe. The more the lengths differ beyond a hundredfold, the sooner they are worth it. That is
/// not so for a wide system, whose short columns need not slow its steps, and whose x would then have to be shortened.
///
/// The `forecast` is the work that the present steps would still take, or infinity.
pub(super) fn jacobi(survey: &Survey, taken: &Taken, forecast: f64) -> Option<Offer> {
    let urgency = if survey.is_wide() { 1.0 } else { (survey.unevenness / 100.0).max(1.0) };
    let steps = (2.0 * TYPICAL_STEPS / urgency).max(16.0);
    let gains = taken.preconditioner == Some(Step::Unscaled) && survey.unevenness > EVEN;
    // Scaling spared about the root of the unevenness in steps, on five measured systems.
    let share = SOLVES / survey.unevenness.sqrt();
    let price = match taken.pattern.filter(|_| taken.has(Step::UseGram) && share < 1.0) {
        Some(pattern) => {
            let typical = steps * survey.gram_step(pattern.entries);
            typical.min(foreseen_price(survey, taken, pattern.entries, share * forecast))
        }
        None => steps * survey.step(),
    };
    offer(Step::Jacobi, price, taken).filter(|_| gains && transpose(survey, taken).is_none())
}

/// The price of scaled solves on a Gram matrix with so many `entries`, by the work that is `foreseen` for them. It is
/// infinite where that is no reason to scale.
fn foreseen_price(survey: &Survey, taken: &Taken, entries: f64, foreseen: f64) -> f64 {
    // An early forecast is too short. Two solves by sweeps take at least a quarter of the typical steps each.
    let least = TYPICAL_STEPS / 2.0 * survey.gram_step(entries);
    // A factor needs no probe, so one that is within reach is waited for.
    let is_factor_near = taken.fill.is_some() || unordered_price(survey, entries) < least;
    if survey.is_wide() || survey.is_loose || is_factor_near { f64::INFINITY } else { foreseen.max(least) }
}
