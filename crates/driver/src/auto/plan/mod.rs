//! What `auto` makes next. Everything here is arithmetic on counted work: no clock and no matrix.
//!
//! Each step that could come next is an offer with a price: the work of making it and of finishing with it. The
//! cheapest is taken when the running iteration should yield to it. A sparse factor is a chain of steps, each of which
//! shows the price of the next.

mod diagonal;
mod rounding;
mod square;
mod unordered;

use rbskm_block::precondition::Shape;
use rbskm_block::precondition::cost::{BUILT, Fill};
use rbskm_block::precondition::dense::SINGLE_ROUNDING;
use rbskm_block::precondition::sparse::Pattern;
use rbskm_kernels::{Coloured, Precision};

use self::diagonal::{first_diagonal, jacobi};
pub(super) use self::rounding::round_floor;
use self::rounding::{cheapest_copy, steps_cost};
pub(super) use self::square::SINGLE_LU_STEPS;
use self::square::{dense_lu, reduction, sparse_lu};
use self::unordered::{is_banded, unordered_price};
use super::pace::Work;
use super::survey::{FUSED_PASS, Role, Survey};

/// Work that is worth doing only to be sure of an answer: a millisecond.
pub(super) const NEGLIGIBLE: f64 = 1e6;
/// Where x is known to be in doubt, a factor that settles it may cost this much: ten seconds.
pub(super) const SURE: f64 = 1e10;
/// Columns whose lengths differ by no more than this are as good as scaled: they cost at most this factor in steps.
pub(super) const EVEN: f64 = 2.0;
/// What an iteration on measured data typically takes with scaled columns: 24 to 404 steps on eight such problems.
const TYPICAL_STEPS: f64 = 200.0;
/// And on the easiest: a tall random matrix gains a digit with each.
const FEWEST_STEPS: f64 = 8.0;
/// With a loose tolerance, a factor counts as costing at least this many steps. It would leap past the noise level to
/// the exact solution, which in an ill-posed problem is all noise.
pub(super) const LOOSE_STEPS: f64 = 500.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    /// No preconditioner and no scaling, which keeps x nearest its start.
    Unscaled,
    Jacobi,
    /// The caller's own.
    Given,
    /// A dense factor of so many sampled rows.
    Sample(usize),
    /// The same from a Gram matrix in single precision.
    SingleSample(usize),
    /// Jacobi on what is left once columns that share no row are eliminated.
    Schur,
    /// The same with an approximate factor.
    ApproximateCholesky,
    /// Symmetric sweeps over the Gram matrix.
    GaussSeidel,
    /// A dense factor of the few rows that are stacked on a diagonal.
    Woodbury,
    DenseCholesky,
    DenseQr,
    /// A dense LU factor in single precision.
    SingleLu,
    DenseLu,
    /// Let steps read a rounded copy of the rows from now on.
    Round(Precision),
    /// Estimate the size of the sparse Gram matrix.
    CountGram,
    FormGram,
    /// Iterate on it from now on.
    UseGram,
    OrderGram,
    SparseCholesky,
    SparseQr,
    /// Find the singletons of a square A. Its orderings do that too, if it has not been done.
    Reduce,
    /// For a factor of a square A with its pivots on the diagonal: Cholesky if it is positive definite, and otherwise LU.
    OrderSymmetric,
    SymmetricFactor,
    OrderLu,
    SparseLu,
    /// Solve a wide system through AAᴴ.
    Transpose,
}

/// The steps that have been taken, and what they showed.
#[derive(Clone, Debug, Default)]
pub(super) struct Taken {
    /// Those that failed too. None is offered twice.
    pub steps: Vec<Step>,
    /// The one that made the present preconditioner.
    pub preconditioner: Option<Step>,
    pub pattern: Option<Pattern>,
    pub has_gram: bool,
    /// The share of its entries that are in dense columns, where that matters.
    pub dense_share: Option<f64>,
    /// Its entries that are in no dense column, once they have been counted.
    pub edges: Option<f64>,
    pub fill: Option<Fill>,
    /// The order of a square A without its singletons.
    pub core: Option<usize>,
    pub symmetric_fill: Option<Fill>,
    pub lu_fill: Option<Fill>,
    /// Whether an LU factor has shown that no other would serve.
    pub is_singular: bool,
}

impl Taken {
    pub fn has(&self, step: Step) -> bool {
        self.steps.contains(&step)
    }

    /// Whether the present preconditioner is more than a diagonal or sweeps, after any exact elimination.
    pub fn has_factor(&self) -> bool {
        !matches!(
            self.preconditioner,
            None | Some(Step::Unscaled | Step::Jacobi | Step::Given | Step::Schur | Step::GaussSeidel)
        )
    }

    /// Whether a Cholesky factor of all rows has been tried, so that only QR can do better.
    pub fn has_cholesky(&self) -> bool {
        self.has(Step::DenseCholesky) || self.has(Step::SparseCholesky) && !self.omits_rows()
    }

    /// Whether the factor that this `step` makes lacks the long rows.
    pub fn omits_rows_from(&self, step: Step) -> bool {
        matches!(step, Step::SparseCholesky | Step::SparseQr) && self.omits_rows()
    }

    pub fn omits_rows(&self) -> bool {
        self.pattern.is_some_and(|pattern| pattern.omits_rows)
    }
}

/// Why the plan is asked.
#[derive(Clone, Copy, Debug)]
pub(super) enum Need {
    /// There is no preconditioner yet.
    Start,
    /// An iteration is running.
    Speed(Work),
    /// The present preconditioner cannot give a sure answer, and a better one may cost this much.
    Accuracy(f64),
    /// Null vectors are sought, and the Gram matrix may show them.
    Structure,
}

#[derive(Clone, Copy)]
struct Offer {
    step: Step,
    price: f64,
}

/// The next step, or `None` to go on as things are.
pub(super) fn plan(survey: &Survey, taken: &Taken, need: Need) -> Option<Step> {
    let factor = cheapest(factors(survey, taken));
    let offer = match need {
        Need::Start => factor.filter(|offer| {
            (!survey.is_loose || survey.role == Role::Transpose) && offer.price <= least_iteration_cost(survey)
        }),
        Need::Speed(work) => {
            let in_steps = |price: f64| (price / idleness(survey, taken)).max(least_factor_price(survey, taken));
            let factor = factor.map(|offer| Offer { price: in_steps(offer.price), ..offer });
            // An ordering may show a factor that is too dear, as it did on five of ten measured systems.
            let is_unordered = |step| matches!(step, Step::CountGram | Step::FormGram | Step::OrderGram);
            let is_gamble = |offer: &Offer| {
                is_unordered(offer.step) && !is_banded(survey) && approximate_cholesky(survey, taken).is_none()
            };
            let halved = Work { forecast: work.forecast / 2.0, ..work };
            let factor = factor.filter(|offer| !is_gamble(offer) || halved.yields_to(offer.price));
            let offers = [
                factor,
                jacobi(survey, taken, work.forecast),
                through_gram(survey, taken, work),
                round(survey, taken, work),
                reduction(survey, taken),
            ];
            cheapest(offers).filter(|offer| work.yields_to(offer.price))
        }
        Need::Accuracy(budget) => {
            cheapest([factor, jacobi(survey, taken, f64::INFINITY)]).filter(|offer| offer.price <= budget)
        }
        Need::Structure => return sparse_gram(survey, taken).filter(|_| survey.has_factors)?.0,
    };
    let first = matches!(need, Need::Start)
        .then(|| if survey.has_preconditioner { Step::Given } else { first_diagonal(survey) });
    offer.map(|offer| offer.step).or(first)
}

/// The rounded copy that the survey's pass should make, for the steps that will follow the first of the plan.
pub(super) fn first_copy(survey: &Survey) -> Option<Precision> {
    let steps = match plan(survey, &Taken::default(), Need::Start)? {
        Step::Unscaled | Step::Jacobi => fewest_steps(survey),
        Step::Sample(rows) | Step::SingleSample(rows) => sampled_steps(survey, rows),
        _ => return None,
    };
    cheapest_copy(survey, steps).map(|(precision, _)| precision)
}

/// Or one that takes a pass of its own, for the steps that are left. An early forecast may be infinite.
fn round(survey: &Survey, taken: &Taken, work: Work) -> Option<Offer> {
    let left = work.forecast.min(8.0 * work.observed);
    let (precision, price) = cheapest_copy(survey, left / survey.step())?;
    let is_untried = !taken.steps.iter().any(|step| matches!(step, Step::Round(_)));
    (is_untried && price + survey.step() < left).then_some(Offer { step: Step::Round(precision), price })
}

/// The work that accuracy may add to what was `spent` on passing the test of a status: four times that, and a tenth of a
/// second. It suffices where going from 1e-8 to rounding level is at most four times as slow as the way there.
pub(super) fn further_effort(spent: f64) -> f64 {
    4.0 * spent + 100.0 * NEGLIGIBLE
}

/// The price of the cheapest factor, or infinity if none fits in memory.
pub(super) fn factor_price(survey: &Survey) -> f64 {
    cheapest(factors(survey, &Taken::default())).map_or(f64::INFINITY, |offer| offer.price)
}

/// What a factor counts as costing at least, while an iteration runs.
fn least_factor_price(survey: &Survey, taken: &Taken) -> f64 {
    match taken.preconditioner {
        _ if survey.is_loose => LOOSE_STEPS * survey.step(),
        // Its first steps foretell little, and it has cost dozens of them.
        Some(Step::ApproximateCholesky) => TYPICAL_STEPS * (survey.step() + survey.shape.approximate_solve_cost()),
        // Steps on fixed effects linger and then speed up: on flights a factor took over with 40 steps left, and cost
        // four times as much as those.
        Some(Step::Schur) if survey.has_factors && !survey.is_graph => {
            TYPICAL_STEPS * taken.pattern.map_or(0.0, |pattern| survey.gram_step(pattern.entries))
        }
        _ => 0.0,
    }
}

fn cheapest(offers: impl IntoIterator<Item = Option<Offer>>) -> Option<Offer> {
    offers.into_iter().flatten().min_by(|a, b| a.price.total_cmp(&b.price))
}

fn offer(step: Step, price: f64, taken: &Taken) -> Option<Offer> {
    (!taken.has(step)).then_some(Offer { step, price })
}

/// In a random matrix each step shrinks the error by √(n/m), and few matrices are easier.
fn fewest_steps(survey: &Survey) -> f64 {
    let tallness = (survey.shape.rows as f64 / survey.shape.cols as f64).ln().abs().max(1.0);
    let steps = (2.0 * survey.distance / tallness).max(FEWEST_STEPS);
    steps.max(survey.condition.unwrap_or(0.0).min(TYPICAL_STEPS))
}

/// An estimate of the error takes a second solve, on the rows themselves.
fn least_iteration_cost(survey: &Survey) -> f64 {
    // Plain steps have been found slow already.
    if survey.role == Role::Transpose {
        return (2.0 * TYPICAL_STEPS * survey.serial * survey.step()).max(NEGLIGIBLE);
    }
    let steps = fewest_steps(survey);
    let cost = steps_cost(survey, steps);
    if survey.is_accurate { (cost + steps * survey.step()).max(NEGLIGIBLE) } else { cost.max(NEGLIGIBLE / 50.0) }
}

/// The factors that could come next. The transpose, LU and approximate Cholesky each suit one kind of matrix better than
/// an exact factor of the Gram matrix does, and go before that.
fn factors(survey: &Survey, taken: &Taken) -> [Option<Offer>; 4] {
    if let Some(transpose) = transpose(survey, taken) {
        return [Some(transpose), None, None, None];
    }
    // Plain steps end the iteration on a well-connected graph, whose factor would be dear. So they are tried first.
    let has_begun = taken.preconditioner.is_some();
    let sparse = sparse_lu(survey, taken).or_else(|| match approximate_cholesky(survey, taken) {
        Some(approximate) => has_begun.then_some(approximate),
        None => sparse_factor(survey, taken),
    });
    [
        dense_lu(survey, taken).or_else(|| dense_factor(survey, taken)),
        sparse,
        sample(survey, taken),
        woodbury(survey, taken),
    ]
}

fn transpose(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let is_wide = survey.role == Role::Whole && survey.is_alone && survey.is_wide();
    // Singular values are those of the scaled columns, which AAᴴ does not show. Nor does it show a column's own ridge.
    if !is_wide || survey.has_rank_tol || survey.has_uneven_ridge || survey.transposed_bytes > survey.memory_limit {
        return None;
    }
    let copying = if survey.is_sparse { BUILT * survey.shape.entries() } else { 0.0 };
    offer(Step::Transpose, copying + factor_price(&survey.transposed()).min(TYPICAL_STEPS * survey.step()), taken)
}

/// How many times as long as its count says a step takes, since it leaves threads idle.
fn idleness(survey: &Survey, taken: &Taken) -> f64 {
    let has_sweeps = taken.preconditioner == Some(Step::GaussSeidel);
    if has_sweeps { (survey.serial / survey.ranks / sweeping_threads(survey).floor()).max(1.0) } else { 1.0 }
}

/// There are about as many colours as entries in a column of the triangle, so a colour has about n entries.
fn sweeping_threads(survey: &Survey) -> f64 {
    Coloured::<f64>::parts_of_colour(survey.shape.cols as f64).max(1.0)
}

/// On a graph its price is sure, while that of an exact factor shows only after an ordering that costs more.
fn approximate_cholesky(survey: &Survey, taken: &Taken) -> Option<Offer> {
    /// It took 15 to 40 steps on grids and panels.
    const STEPS: f64 = 30.0;
    let shape = survey.shape;
    // The other entries of a transpose are those of whole constraints, which couple the graph's parts.
    let is_whole_graph = survey.role == Role::Whole || survey.role == Role::Transpose && shape.row_entries <= 2.0;
    let is_suited = is_whole_graph && !survey.has_rank_tol && !survey.has_many_sides;
    let (before, making, entries) = gram_operator(survey, taken).filter(|_| survey.is_graph && is_suited)?;
    let steps = STEPS * (survey.gram_step(entries) + survey.ranks * shape.approximate_solve_cost());
    let price =
        making + survey.ranks * shape.approximate_cholesky_cost(entries, taken.edges.unwrap_or(entries)) + steps;
    // The edges, their lists and the factor come beside the two copies of the Gram matrix.
    let fits = shape.sparse_bytes(10.0 * entries) <= survey.memory_limit;
    // A sample may have missed the few edges that leave the band. Then the ordering shows what they cost.
    let prefers_exact =
        is_banded(survey) && taken.fill.is_none_or(|fill| survey.serial * shape.sparse_cholesky_cost(fill) <= price);
    let is_due = fits && !prefers_exact && !taken.has(Step::ApproximateCholesky);
    is_due.then_some(Offer { step: before.unwrap_or(Step::ApproximateCholesky), price })
}

fn woodbury(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let Shape { rows: m, cols: n, .. } = survey.shape;
    if !survey.is_damped || taken.has_factor() || survey.has_rank_tol {
        return None;
    }
    let entries = survey.shape.entries() - n as f64;
    // The other rows are the columns of the matrix that is factored.
    let shape = Shape { rows: n, cols: m - n, row_entries: entries / n as f64, ..survey.shape };
    let making = 2.0 * BUILT * entries + shape.gram_cost() + shape.cholesky_cost();
    let fits = shape.dense_bytes() + shape.sparse_bytes(3.0 * entries) <= survey.memory_limit;
    offer(Step::Woodbury, making + 3.0 * (3.0 * survey.step() + shape.solve_cost()), taken).filter(|_| fits)
}

fn dense_factor(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let shape = survey.shape;
    let refining = 2.0 * (survey.step() + shape.solve_cost());
    let next = match taken.has_cholesky() {
        true => offer(Step::DenseQr, shape.qr_cost() + refining, taken),
        false => offer(Step::DenseCholesky, shape.gram_cost() + shape.cholesky_cost() + refining, taken),
    };
    next.filter(|_| survey.fits_dense_factor() && !taken.has(Step::DenseQr))
}

/// The steps with a factor of so many sampled `rows` δ, each of which leaves about √(n/δ − n/m) of the error.
fn sampled_steps(survey: &Survey, rows: usize) -> f64 {
    let (m, n) = (survey.shape.rows as f64, survey.shape.cols as f64);
    2.0 + 2.0 * survey.distance / -(n / rows as f64 - n / m + SINGLE_ROUNDING).ln()
}

/// The sample with which iterations would end soonest.
fn sample(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let Shape { rows: m, cols: n, .. } = survey.shape;
    let is_untried = !taken.has_factor() && !taken.steps.iter().any(|step| matches!(step, Step::Sample(_)));
    let is_suited = survey.role == Role::Whole && !survey.has_many_sides && !survey.has_short_rows();
    if !is_untried || !is_suited || !survey.fits_dense_factor() {
        return None;
    }
    let is_single = survey.is_alone
        && !survey.is_sparse
        && survey.condition.is_some_and(|condition| 10.0 * SINGLE_ROUNDING * condition.powi(2) < 1.0)
        && !taken.steps.iter().any(|step| matches!(step, Step::SingleSample(_)));
    let sizes = std::iter::successors(Some(4 * n), |rows| Some(rows + rows / 2));
    // Beyond half of the rows, all of them cost little more.
    cheapest(sizes.take_while(|rows| 2 * rows <= m).chain(is_single.then_some(m)).map(|rows| {
        let shape = Shape { rows, ..survey.shape };
        let steps = sampled_steps(survey, rows);
        let (step, forming) = match is_single {
            true => (Step::SingleSample(rows), shape.single_gram_cost()),
            false => (Step::Sample(rows), shape.gram_cost()),
        };
        Some(Offer {
            step,
            price: forming + shape.cholesky_cost() + steps_cost(survey, steps) + steps * shape.solve_cost(),
        })
    }))
}

/// The step that is next on the way to the sparse Gram matrix, with the price of the rest of that way and the entries
/// to expect. `None` in the place of the step if the matrix is there.
fn sparse_gram(survey: &Survey, taken: &Taken) -> Option<(Option<Step>, f64, f64)> {
    let shape = survey.shape;
    // Before the count, rows are taken to be equally long and to overlap as they do on a grid.
    let hope = Pattern {
        products: shape.entries() * (shape.row_entries + 1.0) / 2.0,
        entries: shape.cols as f64 * (2.0 * shape.row_entries).min(shape.cols as f64 / 2.0),
        omits_rows: false,
    };
    let pattern = taken.pattern.unwrap_or(hope);
    // The matrix is held twice.
    let fits = shape.sparse_bytes(3.0 * pattern.entries) + shape.forming_bytes() <= survey.memory_limit;
    // Each rank adds up the matrices of all, which together have no more entries than there are products.
    let merged = if survey.is_alone { 0.0 } else { (survey.ranks * pattern.entries).min(pattern.products) };
    // Counting reads A, and so does forming.
    let reading = if taken.pattern.is_none() { 2.0 } else { 1.0 } * survey.read;
    let forming = reading + shape.forming_cost(pattern.products) + BUILT * (pattern.entries + survey.ranks * merged);
    // With the survey this one takes three reads of a disk, and only its count shows whether it is of use. The dense one
    // takes a single read, so it goes first unless its factor costs more than an easy iteration.
    let prefers_dense = survey.fits_dense_factor() && shape.cholesky_cost() < FEWEST_STEPS * survey.read;
    let fits = fits && !prefers_dense;
    let step = if taken.pattern.is_none() { Step::CountGram } else { Step::FormGram };
    match taken.has_gram {
        true => Some((None, 0.0, pattern.entries)),
        false => (survey.is_sparse && fits && !taken.has(step)).then_some((Some(step), forming, pattern.entries)),
    }
}

/// As [`sparse_gram`], for the Gram matrix of all rows in the form for products.
fn gram_operator(survey: &Survey, taken: &Taken) -> Option<(Option<Step>, f64, f64)> {
    let (before, forming, entries) = sparse_gram(survey, taken).filter(|_| !taken.omits_rows())?;
    match taken.has(Step::UseGram) {
        true => Some((None, 0.0, entries)),
        false => Some((before.or(Some(Step::UseGram)), forming + 2.0 * survey.ranks * BUILT * entries, entries)),
    }
}

/// Steps through the Gram matrix in the place of the rows. Where the columns are scaled, it also lets some be eliminated.
fn through_gram(survey: &Survey, taken: &Taken, work: Work) -> Option<Offer> {
    /// Elimination left 0.06 to 0.86 of the steps on eight measured systems, and typically two thirds.
    const SHARE_OF_STEPS: f64 = 0.67;
    let is_due = !taken.has_factor() && !taken.has(Step::GaussSeidel) && sparse_lu(survey, taken).is_none();
    let (before, making, entries) = gram_operator(survey, taken).filter(|_| is_due)?;
    let eliminates = taken.preconditioner == Some(Step::Jacobi) && !taken.has(Step::Schur) && !survey.is_loose;
    let step = before.or(eliminates.then_some(Step::Schur))?;
    let step = if eliminates && suits_gauss_seidel(survey, taken, entries) { Step::GaussSeidel } else { step };
    let present = if before.is_some() { survey.step() } else { survey.gram_step(entries) };
    let share = survey.gram_step(entries) / present * if eliminates { SHARE_OF_STEPS } else { 1.0 };
    // An early forecast may be infinite, and this only shortens the same iteration.
    let finishing = if matches!(step, Step::Schur | Step::GaussSeidel) {
        0.0
    } else {
        share * work.forecast.min(8.0 * work.observed)
    };
    // The shortest solution takes a probe too.
    let solves = if eliminates && survey.is_shortest { 2.0 } else { 1.0 };
    // Rows in no order take half as long again to form it.
    (share <= SHARE_OF_STEPS).then_some(Offer { step, price: 1.5 * making / solves + finishing })
}

/// Whether sweeps should beat elimination on a Gram matrix that has been formed, with so many `entries`. They took half the
/// steps where dense columns held up to 0.02 of those, as many at 0.11, and more from 0.28 on.
fn suits_gauss_seidel(survey: &Survey, taken: &Taken, entries: f64) -> bool {
    let threads = sweeping_threads(survey);
    let fits = survey.shape.sparse_bytes(6.0 * entries) <= survey.memory_limit;
    // Half the steps make up for half the threads.
    fits && taken.dense_share.is_some_and(|share| share < 0.1) && 2.0 * threads >= survey.serial / survey.ranks
}

fn sparse_factor(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let shape = survey.shape;
    if taken.has(Step::DenseQr) || taken.has(Step::SparseQr) {
        return None;
    }
    let (before, forming, entries) = sparse_gram(survey, taken)?;
    let Some(fill) = taken.fill else {
        // The Gram matrix of a square A has all entries of A + Aᴴ, and so at least their fill.
        let entries_of_factor = taken.symmetric_fill.map_or(0.0, |fill| fill.entries);
        if shape.sparse_bytes(1.5 * entries_of_factor) > survey.memory_limit {
            return None;
        }
        let fits = shape.sparse_bytes(3.0 * entries) + shape.ordering_bytes(entries) <= survey.memory_limit;
        // The two steps of refinement that any factor needs are no small part of its price if they read a disk.
        let price = forming + unordered_price(survey, entries) + 2.0 * FUSED_PASS * survey.read;
        return offer(before.unwrap_or(Step::OrderGram), price, taken).filter(|_| fits);
    };
    // Supernodes pad the factor, and QR stores an index for each entry. The Gram matrix is held as it is, permuted,
    // and in both triangles.
    let fits = shape.sparse_bytes(1.5 * fill.entries + 4.0 * entries) <= survey.memory_limit;
    let refining = 2.0 * (survey.step() + shape.sparse_solve_cost(fill));
    // Only the dense factor truncates at a given singular value.
    let needs_svd = survey.has_rank_tol && survey.fits_dense_factor();
    let next = match taken.has(Step::SparseCholesky) || taken.has_cholesky() {
        true => offer(Step::SparseQr, survey.serial * shape.sparse_qr_cost(fill) + refining, taken)
            .filter(|_| survey.is_alone && !needs_svd),
        false => offer(Step::SparseCholesky, survey.serial * shape.sparse_cholesky_cost(fill) + refining, taken),
    };
    // An order may be left from other values of A, whose Gram matrix is not.
    let next = next.map(|offer| Offer { step: before.unwrap_or(offer.step), price: forming + offer.price });
    next.filter(|_| fits && fill.entries < f64::from(i32::MAX / 2))
}

#[cfg(test)]
mod tests;
