//! From any solution to the one nearest the start, by taking out what their difference has in null(A).

use std::sync::Arc;

use rbskm_block::precondition::cost::STREAMED;
use rbskm_block::precondition::null::Span;
use rbskm_block::precondition::{Diagonal, NullSpace};
use rbskm_kernels::{Scalar, vector};

use super::build::use_gram;
use super::cg::Cg;
use super::krylov::Outcome;
use super::normal::{Normal, Null};
use super::null_basis::NullBasis;
use super::plan::SURE;
use super::probe::{Found, null_part};
use crate::goal::Goal;
use crate::link::Flow;
use crate::run::Run;

/// An iteration on the null space of a factor takes about this many steps of two solves, and at most ten times that.
const NULL_STEPS: usize = 100;

/// Takes out what `v`, in the caller's units, has in null(A), if that is known. What is left there is negligible beside
/// an x of norm `x_norm`, or else `normal.known.null_error` says how large it may be.
pub(super) fn project<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, v: &mut [T::Wide], x_norm: f64) -> Flow<()> {
    if matches!(normal.known.null, Null::OfFactor) && !basis_pays(normal) {
        project_by_iteration(run, normal, v, x_norm)?;
    }
    // An iteration that falls short makes a basis pay, which must then finish this same projection.
    if matches!(normal.known.null, Null::OfFactor) && basis_pays(normal) {
        normal.known.null = Null::Basis(basis_of_factor(run, normal)?.into());
    }
    if let Null::Basis(basis) = &mut normal.known.null {
        basis.project(v);
    }
    Ok(())
}

/// Takes the solution `x` to the one nearest `origin`, which is empty for zero. It has stalled if x may be left anywhere in null(A).
pub(super) fn shorten<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, x: &mut [T], origin: &[T]) -> Flow<Outcome> {
    let origin = || origin.iter().map(|value| value.wide()).chain(std::iter::repeat(T::Wide::ZERO));
    let mut moved: Vec<T::Wide> = x.iter().zip(origin()).map(|(x, origin)| x.wide() - origin).collect();
    let outcome = match &normal.known.null {
        Null::Basis(_) | Null::OfFactor => project(run, normal, &mut moved, 0.0).map(|()| Outcome::Reached)?,
        Null::Large(lengths) => solve_unscaled(run, normal, &lengths.clone(), &mut moved)?,
        Null::Unknown => solve_unscaled(run, normal, &normal.columns.lengths.clone(), &mut moved)?,
    };
    if outcome == Outcome::Reached {
        x.iter_mut().zip(origin()).zip(moved).for_each(|((x, origin), moved)| *x = (origin + moved).cast());
    }
    Ok(outcome)
}

/// The way that always works, if slowly: plain CGLS on Av′ = Av from zero never moves within null(A). Only the columns
/// with one of the `lengths` take part.
fn solve_unscaled<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    lengths: &Arc<Vec<f64>>,
    v: &mut [T::Wide],
) -> Flow<Outcome> {
    normal.begin(run, "shorten");
    // A split preconditioner takes its Gram matrix along.
    if normal.preconditioner.as_split().is_some() && normal.stored.operator.is_none() {
        use_gram(run, normal);
    }
    let columns = normal.columns.clone();
    let mut part = columns.multiplied(v);
    part.iter_mut()
        .zip(lengths.iter())
        .filter(|(_, length)| **length == 0.0)
        .for_each(|(part, _)| *part = T::Wide::ZERO);
    let least_image = Goal::<T>::RANK_TOL * vector::norm(&part);
    // The slowdown has no bound that would tell when to give up, so only a stall or a factor ends this.
    let deadline = std::mem::replace(&mut normal.known.deadline, f64::INFINITY) - normal.known.spent;
    let longest = lengths.iter().copied().fold(0.0, f64::max);
    let scaled = std::mem::replace(&mut normal.preconditioner, Box::new(Diagonal::unscaled(lengths.clone(), longest)));
    let made_by = normal.taken.preconditioner;
    let ended = null_part(run, normal, &mut part, &mut Found::default(), 0.0, least_image);
    if normal.taken.preconditioner == made_by {
        normal.preconditioner = scaled;
        normal.known.deadline = normal.known.spent + deadline;
    }
    vector::axpy(-1.0, &columns.divided(&part), v);
    ended.map(|(outcome, _)| outcome)
}

/// The error that a scaled null vector may have. Units magnify it by up to their spread, but seldom by a hundredth of that.
fn tolerated_error<T: Scalar>(normal: &Normal<T>) -> f64 {
    Goal::<T>::ERROR / 10.0 / (normal.columns.unevenness() / 100.0).max(1.0)
}

/// Whether an explicit basis costs less than iterating, or is needed since the units would defeat the iteration.
fn basis_pays<T: Scalar>(normal: &Normal<T>) -> bool {
    let NullSpace::Grounded(grounded) = normal.preconditioner.null_space() else { return true };
    let nullity = grounded.len() as f64;
    let entries = nullity * normal.columns.scale.len() as f64;
    let solve = normal.preconditioner.cost();
    let cost = nullity * (solve + STREAMED * entries);
    let needs_basis = normal.known.null_error > tolerated_error(normal);
    let fits = 2.0 * entries * size_of::<T::Wide>() as f64 <= normal.survey.memory_limit;
    fits && (needs_basis && cost < SURE || cost <= 2.0 * NULL_STEPS as f64 * solve) || nullity == 0.0
}

/// The factor's null vectors, each refined through the rows if the Gram matrix has cost them digits that matter.
fn basis_of_factor<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<NullBasis<T::Wide>> {
    let attainable = normal.known.spectrum.map_or(0.0, |spectrum| T::EPSILON / spectrum.least.sqrt());
    let enough = (4.0 * attainable).max(tolerated_error(normal));
    let mut vectors = normal.basis_vectors(usize::MAX);
    for v in &mut vectors {
        let mut before = if normal.known.null_error > enough { f64::INFINITY } else { 0.0 };
        while before > enough {
            let (_, step) = normal.refine_null_vector(run, v)?;
            before = if step < before / 2.0 { step } else { 0.0 };
        }
        run.poll()?;
    }
    normal.known.null_error = normal.known.null_error.min(enough);
    // Steps of refinement are as long as ε/σ, and the entries that become zero must not bring more than ε of them into
    // the residual.
    let least_singular_value = normal.known.spectrum.map_or(1.0, |spectrum| spectrum.least.sqrt());
    Ok(NullBasis::new(
        Span::default(),
        vectors,
        16.0 * normal.known.null_error.min(least_singular_value),
        &normal.columns,
    ))
}

/// Minimises ‖v + DNc‖ by conjugate gradients, for the null vectors N of a grounded factor and the column scale D.
fn project_by_iteration<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    v: &mut [T::Wide],
    x_norm: f64,
) -> Flow<()> {
    let NullSpace::Grounded(grounded) = normal.preconditioner.null_space() else { return Ok(()) };
    let grounded = grounded.to_vec();
    let columns = normal.columns.clone();
    // The columns that the null space does not involve would bring in only their rounding.
    let typical = normal.random_null_vector(run.seed);
    let least = normal.known.null_error.min(f64::EPSILON.sqrt());
    let scale = |(value, scale): (&T::Wide, &f64)| if value.modulus() > least { *scale } else { 0.0 };
    let scale: Vec<f64> = typical.iter().zip(&columns.scale).map(scale).collect();
    let scaled = |v: &[T::Wide]| Vec::from_iter(v.iter().zip(&scale).map(|(v, &scale)| v.times(scale)));
    let descent = |normal: &mut Normal<T>, v: &[T::Wide]| {
        let mut solved = scaled(v);
        normal.preconditioner.solve(&mut solved);
        Vec::from_iter(grounded.iter().map(|&j| -solved[j]))
    };
    // The grounded entries alone give DN about these lengths, so the energy bounds the squared error.
    let jacobi = &mut Diagonal::of_roots(grounded.iter().map(|&j| 4.0 * columns.lengths[j]).collect());
    let square = vector::square(v);
    let mut cg = Cg::new(descent(normal, v), 2.0 * square, jacobi, &mut run.workers.team);
    let left =
        |cg: &Cg<T::Wide>| (cg.energy / (square - cg.gain).max(f64::EPSILON * square).max(x_norm * x_norm)).sqrt();
    for _ in 0..10 * NULL_STEPS {
        if cg.energy == 0.0 || left(&cg) <= Goal::<T>::ERROR / 100.0 {
            break;
        }
        let along = scaled(&normal.null_vector(&cg.direction));
        cg.image = descent(normal, &along);
        if !cg.step(vector::square(&along), jacobi, &mut run.workers.team) {
            break;
        }
        run.poll()?;
    }
    vector::axpy(1.0, &scaled(&normal.null_vector(&cg.solution(&mut run.workers.team))), v);
    if cg.energy > 0.0 {
        normal.known.null_error = normal.known.null_error.max(left(&cg).min(1.0));
    }
    Ok(())
}
