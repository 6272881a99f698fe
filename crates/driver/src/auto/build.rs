//! Taking the steps that the plan chooses.

use std::sync::Arc;

use rbskm_block::precondition::dense::{self, Truncated};
use rbskm_block::precondition::schur::{Laplacian, Schur, dense_share, sparse_entries, split};
use rbskm_block::precondition::sparse::{self, Pattern};
use rbskm_block::precondition::woodbury::Woodbury;
use rbskm_block::precondition::{Diagonal, GaussSeidel, Preconditioner, Scaling, Shape};
use rbskm_kernels::{Pass, Random, Rounded, Rows, Scalar, Start};

use super::draw::Sample;
use super::examine::{Kind, Source, Trust, examine, least_pivot};
use super::given::Given;
use super::normal::{Detour, Known, Normal, Spectrum};
use super::plan::{NEGLIGIBLE, Need, SURE, Step, plan};
use super::square;
use super::survey::Role;
use crate::goal::Goal;
use crate::link::Flow;
use crate::monitor::SET_UP;
use crate::run::Run;

type Factor<T> = Box<dyn Preconditioner<<T as Scalar>::Wide>>;

/// Takes the steps that the plan has for this `need`. Returns whether they gave a new preconditioner or a detour.
pub(super) fn advance<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, mut need: Need) -> Flow<bool> {
    let running = run.monitor.stages.last().map(|stage| (stage.kind, stage.projector, stage.beta, stage.delta));
    while let Some(step) = plan(&normal.survey, &normal.taken, need) {
        normal.taken.steps.push(step);
        let step_cost = normal.step_cost();
        // A step that was interrupted is offered again to the next solve.
        if take(run, normal, step).inspect_err(|_| normal.taken.steps.retain(|&taken| taken != step))? {
            return Ok(true);
        }
        if let Need::Speed(work) = &mut need {
            work.forecast *= normal.step_cost() / step_cost;
        }
    }
    // A factor that has failed must not get the credit for the steps that follow.
    if let (Need::Speed(_), Some((kind, projector, beta, delta))) = (need, running) {
        run.monitor.begin(kind, projector, beta, delta);
    }
    Ok(false)
}

fn take<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step) -> Flow<bool> {
    let columns = normal.columns.clone();
    let a = run.a;
    match step {
        Step::Unscaled => install(normal, step, Box::new(Diagonal::unscaled(columns.lengths.clone(), columns.longest))),
        Step::Jacobi => install(normal, step, Box::new(Diagonal::jacobi())),
        Step::Given => {
            let Some(given) = Given::new(run, &columns) else { return Ok(false) };
            install(normal, step, Box::new(given));
        }
        Step::Schur | Step::ApproximateCholesky => return schur(run, normal, step),
        Step::GaussSeidel => {
            make_room(run, normal, run.pass_rows);
            if let Some(gram) = &normal.stored.gram {
                install(normal, step, Box::new(GaussSeidel::new(gram.upper(), &mut run.workers.team)));
            }
        }
        Step::Woodbury => return woodbury(run, normal),
        Step::Transpose => normal.detour = Some(Detour::Transpose),
        Step::SingleLu | Step::DenseLu | Step::SparseLu | Step::SymmetricFactor => {
            return square::factor(run, normal, step);
        }
        Step::Sample(rows) | Step::SingleSample(rows) => {
            sampled_factor(run, normal, step, rows)?;
            if let (Some(spectrum), Some(0)) = (normal.known.spectrum, normal.known.nullity) {
                normal.survey.condition = Some(spectrum.least.sqrt().recip());
                normal.survey.has_full_rank = normal.columns.used == a.cols();
            }
        }
        Step::DenseCholesky | Step::DenseQr | Step::SparseCholesky | Step::SparseQr => {
            return factor(run, normal, step);
        }
        Step::Round(precision) => {
            let mut copy = Rounded::new(a, precision, &columns.scale);
            run.pass(Pass { rounded: Some(copy.unwritten()), ..Pass::new(Start::Zero, None) })?;
            normal.use_rounded(run, copy);
            return Ok(false);
        }
        Step::CountGram => {
            run.monitor.read(run.pass_rows);
            let random = &mut Random::for_rank(run.seed, 0);
            normal.taken.pattern = run.factoring(|context| Pattern::estimate(a, random, context))?;
            return Ok(false);
        }
        Step::FormGram => {
            run.monitor.read(run.pass_rows);
            let most_entries = (normal.survey.memory_limit / normal.survey.shape.sparse_bytes(3.0)) as usize;
            let pattern = normal.taken.pattern;
            let gram =
                run.factoring(|context| sparse::Gram::new(a, columns.scaling(), pattern?, most_entries, context))?;
            if let (Some(pattern), Some(gram)) = (&mut normal.taken.pattern, &gram) {
                pattern.entries = gram.entries() as f64;
            }
            normal.taken.has_gram = gram.is_some();
            let may_split = normal.survey.role == Role::Whole && !normal.survey.is_graph;
            normal.taken.dense_share = gram.as_ref().filter(|_| may_split).map(|gram| dense_share(gram.upper()));
            normal.stored.gram = gram;
            return Ok(false);
        }
        Step::UseGram => {
            use_gram(run, normal);
            return Ok(false);
        }
        Step::OrderGram => {
            normal.stored.order = normal.stored.gram.as_ref().and_then(sparse::Gram::order);
            normal.taken.fill = normal.stored.order.as_ref().map(|order| order.fill);
            return Ok(false);
        }
        Step::Reduce | Step::OrderSymmetric | Step::OrderLu => {
            square::order(a, normal, step);
            return Ok(false);
        }
    }
    Ok(true)
}

/// Lets products go through the Gram matrix from now on.
pub(super) fn use_gram<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>) {
    let gram = normal.stored.gram.as_ref();
    normal.stored.operator = gram.map(|gram| Arc::new(split(gram.upper(), &mut run.workers.team)));
    normal.taken.edges = normal.stored.operator.as_deref().map(sparse_entries);
}

/// Makes `preconditioner` the present one, of which nothing is known yet.
fn install<T: Scalar>(normal: &mut Normal<T>, step: Step, preconditioner: Factor<T>) {
    normal.preconditioner = preconditioner;
    normal.taken.preconditioner = Some(step);
    normal.known = Known::default();
}

/// Frees the present factor, since two need not fit in memory. Jacobi stands in if the next one fails.
fn make_room<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, rows: usize) {
    install(normal, Step::Jacobi, Box::new(Diagonal::jacobi()));
    normal.factored_rows = rows;
    normal.begin(run, SET_UP);
}

/// Exact elimination of some columns, with a diagonal or an approximate factor for the rest.
fn schur<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step) -> Flow<bool> {
    let Some(gram) = normal.stored.operator.clone() else { return Ok(false) };
    make_room(run, normal, run.pass_rows);
    let lengths = &normal.columns.lengths;
    let seed = run.seed;
    let made = run.factoring(|context| {
        let schur = Schur::new(gram.clone(), least_pivot::<T>(gram.order()), context.team);
        match step {
            Step::Schur => Some(schur),
            _ => schur.with_factor(&Laplacian::new(&gram, lengths, context.team), seed, context),
        }
    })?;
    made.into_iter().for_each(|schur| install(normal, step, Box::new(schur)));
    Ok(true)
}

fn woodbury<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<bool> {
    make_room(run, normal, run.pass_rows);
    run.monitor.read(run.pass_rows);
    let a = run.a;
    let damping = normal.stored.damping.as_deref().unwrap_or_default();
    let least = damping.iter().copied().fold(1.0, f64::min);
    if let Some(factor) = run.factoring(|context| Woodbury::new(a, normal.columns.scaling(), damping, context))? {
        install(normal, Step::Woodbury, Box::new(factor));
        // G is at least its damping, so nothing is left to probe. M is G but for rounding.
        normal.known.spectrum = Some(Spectrum { least, least_preconditioned: 0.5 });
        normal.known.nullity = Some(0);
    }
    Ok(true)
}

/// A factor of all rows, or of all but the long ones.
fn factor<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step) -> Flow<bool> {
    let is_whole = !normal.taken.omits_rows_from(step);
    let pivots = least_pivots(run, step);
    normal.stored.rounded = None;
    for (attempt, &least_pivot) in (1..).zip(&pivots) {
        make_room(run, normal, run.pass_rows);
        let Some(factor) = make(run, normal, step, least_pivot)? else { break };
        install(normal, step, factor);
        if is_whole && puts_off_tests(normal, step) {
            normal.known.is_untested = true;
            normal.known.is_exact = true;
            return Ok(true);
        }
        let shape = normal.survey.shape;
        let has_dense = normal.survey.fits_dense_factor() && shape.qr_cost() + shape.pivoting_cost() <= SURE;
        let kind = match step {
            Step::DenseQr => Kind::PivotedQr,
            Step::SparseQr if is_whole && attempt == pivots.len() && !has_dense => Kind::LastResort,
            Step::SparseQr => Kind::Qr,
            _ => Kind::Cholesky,
        };
        let trust = examine(run, normal, kind, if is_whole { Source::AllRows } else { Source::ShortRows })?;
        normal.known.is_exact = is_whole && trust == Trust::Sound;
        if trust == Trust::Broken {
            make_room(run, normal, run.pass_rows);
        }
        // Cholesky's next threshold is higher, which mends only a missed pivot.
        if trust == Trust::Sound || kind == Kind::Cholesky && matches!(trust, Trust::Blurred | Trust::Incomplete) {
            break;
        }
    }
    if normal.known.is_exact {
        normal.stored.operator = None;
    }
    if normal.preconditioner.null_space().nullity() > 0 && !normal.known.is_weighed {
        let v = normal.random_null_vector(run.seed);
        normal.check_row_weights(run, &v)?;
    }
    Ok(true)
}

/// The thresholds to try for grounding a column. A sparse factor cannot pivot, so a null vector may be far longer than
/// its grounded entry, and that pivot far above rounding. A second try costs less than the next kind of factor.
fn least_pivots<T: Scalar>(run: &Run<T>, step: Step) -> Vec<f64> {
    let of_cholesky = least_pivot::<T>(run.whole.cols);
    let of_qr = Goal::<T>::RANK_TOL * (run.whole.cols as f64).sqrt();
    match (step, run.goal.given_rank_tol) {
        (Step::SparseCholesky, _) => vec![of_cholesky, of_cholesky.sqrt()],
        (Step::SparseQr, Some(rank_tol)) => vec![rank_tol],
        (Step::SparseQr, None) => vec![of_qr.powf(0.7), of_qr],
        _ => vec![of_cholesky],
    }
}

/// Steps Aᴴy keep x shortest whatever y is, so a residual within the caller's tolerance is proof enough. The tests take a
/// dozen solves, which is as much as a large sparse factor costs.
fn puts_off_tests<T: Scalar>(normal: &Normal<T>, step: Step) -> bool {
    let survey = &normal.survey;
    let needs_none = survey.role == Role::Transpose && !survey.is_accurate && !survey.has_ridge;
    needs_none && step == Step::SparseCholesky && normal.preconditioner.cost() > NEGLIGIBLE / 4.0
}

fn make<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step, least_pivot: f64) -> Flow<Option<Factor<T>>> {
    let Normal { columns, survey, stored, .. } = normal;
    let scaling = columns.scaling();
    let a = run.a;
    if step == Step::DenseCholesky {
        let Some(gram) =
            stored.dense_gram.take().map_or_else(|| dense_gram(run, a, survey.shape), |gram| Ok(Some(gram)))?
        else {
            return Ok(None);
        };
        // A block may grow.
        stored.dense_gram = (survey.role == Role::Block && survey.fits_two_dense_factors()).then(|| gram.clone());
        return run.factoring(|context| Some(Box::new(gram.cholesky(scaling, least_pivot, context)) as _));
    }
    if step == Step::DenseQr {
        stored.dense_gram = None;
        return dense_qr(run, a, scaling, survey.shape);
    }
    let (Some(gram), Some(order)) = (&stored.gram, &stored.order) else { return Ok(None) };
    if step == Step::SparseCholesky {
        return run.factoring(|context| Some(Box::new(sparse::Cholesky::new(gram, order, least_pivot, context)?) as _));
    }
    run.monitor.read(run.pass_rows);
    let rank_tol = run.goal.rank_tol().min(Goal::<T>::RANK_TOL);
    run.factoring(|context| Some(Box::new(sparse::qr(a, scaling, order, least_pivot, rank_tol, context)?) as _))
}

/// Of the run's matrix, or of a sample of its `rows`.
pub(super) fn dense_gram<T: Scalar>(
    run: &mut Run<T>,
    rows: &Rows<T>,
    shape: Shape,
) -> Flow<Option<dense::Gram<T::Wide>>> {
    run.monitor.read(if shape.rows == run.whole.rows { run.pass_rows } else { shape.rows });
    run.factoring(|context| dense::Gram::new(rows, None, shape, context))
}

fn dense_qr<T: Scalar>(run: &mut Run<T>, rows: &Rows<T>, scaling: Scaling, shape: Shape) -> Flow<Option<Factor<T>>> {
    run.monitor.read(if shape.rows == run.whole.rows { run.pass_rows } else { shape.rows });
    let rank_tol = run.goal.rank_tol();
    let is_truncated = run.goal.given_rank_tol.is_some() && shape.rows == run.whole.rows;
    run.factoring(|context| -> Option<Factor<T>> {
        let triangle = dense::qr(rows, scaling, shape, context)?;
        if is_truncated {
            return Some(Box::new(Truncated::new(&triangle, rank_tol, context)?));
        }
        Some(Box::new(triangle.rank_revealed(rank_tol, context)?))
    })
}

/// A factor of sampled rows, scaled so that its Gram matrix estimates that of all rows.
fn sampled_factor<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step, rows: usize) -> Flow<()> {
    make_room(run, normal, rows);
    let columns = normal.columns.clone();
    let sample = Sample::representative(run, &columns, rows, &mut run.random());
    let shape = sample.shape(run, normal.survey.shape);
    normal.factored_rows = shape.rows;
    let share = shape.rows as f64 / run.whole.rows as f64;
    let scale: Vec<f64> = columns.scale.iter().map(|scale| scale / share.sqrt()).collect();
    let scaling = Scaling { scale: &scale, ridge: &columns.ridge.map(|ridge| share * ridge) };
    let sampled = &sample.rows(run.a);
    if step == Step::SingleSample(rows) {
        run.monitor.read(shape.rows);
        let Some(factor) = run.factoring(|context| dense::single_cholesky(sampled, scaling, shape, context))? else {
            return Ok(());
        };
        if factor.null_space().nullity() == 0 {
            install(normal, step, Box::new(factor));
            examine(
                run,
                normal,
                Kind::Cholesky,
                Source::Sample { rows: sampled, count: shape.rows, share: share / 2.0 },
            )?;
        }
        // Rounding may be at most half of the least eigenvalue. Otherwise the plan goes on in double precision.
        if normal.known.spectrum.is_none_or(|spectrum| spectrum.least < 2.0 * dense::SINGLE_ROUNDING) {
            make_room(run, normal, run.pass_rows);
        }
        return Ok(());
    }
    for kind in [Kind::Cholesky, Kind::Qr] {
        let factor = match kind {
            Kind::Cholesky => {
                let gram = dense_gram(run, sampled, shape)?;
                let least_pivot = least_pivot::<T>(shape.cols);
                run.factoring(|context| Some(Box::new(gram?.cholesky(scaling, least_pivot, context)) as _))?
            }
            _ => dense_qr(run, sampled, scaling, shape)?,
        };
        let Some(factor) = factor else { break };
        install(normal, step, factor);
        match examine(run, normal, kind, Source::Sample { rows: sampled, count: shape.rows, share })? {
            Trust::Sound if normal.known.nullity == Some(0) => return Ok(()),
            Trust::Sound => {
                let v = normal.random_null_vector(run.seed);
                return normal.check_row_weights(run, &v).map(drop);
            }
            Trust::Incomplete => break,
            Trust::Singular | Trust::Broken | Trust::Blurred => {}
        }
        make_room(run, normal, shape.rows);
    }
    // The sample misses directions that A has. All rows are the remedy.
    make_room(run, normal, run.pass_rows);
    advance(run, normal, Need::Accuracy(f64::INFINITY)).map(drop)
}
