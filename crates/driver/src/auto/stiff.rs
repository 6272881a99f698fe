//! Rows so heavy that the columns look dependent beside them, though the light rows tell them apart.
//!
//! As a weight w grows, the solution nears that with the heavy rows as constraints, by 1/w² (Van Loan, 1985). Beyond
//! w = 1/√ε it changes no more. So lowering such weights to that keeps the solution, and brings the light rows into view.

use rbskm_kernels::{Scalar, vector};

use crate::columns::Columns;
use crate::link::Flow;
use crate::run::Run;

/// A row sees a vector if their product is this share of its terms. For a null vector it is about ε.
const SEEN: f64 = 1e-3;
/// Weights are lowered only by this factor or more.
const WORTHWHILE: f64 = 1e-2;

/// What the rows make of a scaled vector v that seems null.
pub(super) struct Seen {
    /// ‖Âv‖.
    pub image: f64,
    /// A weight for each of this rank's rows, if v is null only in the heavy ones.
    pub weights: Option<Vec<f64>>,
}

/// Multiplies the rows by `v`, whose entries are right to `noise`.
pub(super) fn look<T: Scalar>(run: &mut Run<T>, columns: &Columns, v: &[T::Wide], noise: f64) -> Flow<Seen> {
    let least = (16.0 * noise).min(SEEN) * vector::norm(v);
    let entry = |(v, &scale): (&T::Wide, &f64)| if v.modulus() > least { v.times(scale).cast() } else { T::ZERO };
    let x: Vec<T> = v.iter().zip(&columns.scale).map(entry).collect();
    let sums = run.a.compensated_pass(&mut run.workers.team, &vec![T::ZERO; run.a.rows()], &x);
    run.monitor.read(run.pass_rows);
    let terms = || sums.residual_terms.iter().copied();
    let seeing = terms().zip(&sums.residual).filter(|(terms, r)| r.modulus() > SEEN * terms);
    let light = run.link.largest(seeing.map(|(terms, _)| terms).fold(0.0, f64::max));
    let gap = T::EPSILON.sqrt().recip();
    let is_heavy = |terms: f64| terms > gap * light;
    let lightest_heavy = -run.link.largest(terms().filter(|&terms| is_heavy(terms)).fold(f64::MIN, |a, b| a.max(-b)));
    let others = terms().filter(|&terms| !is_heavy(terms)).map(|terms| terms * terms).sum();
    let [others, square] = run.link.total([others, vector::square(&sums.residual)]);
    let weight = gap * others.sqrt() / lightest_heavy;
    let is_stiff = light > 0.0 && lightest_heavy < f64::MAX && weight < WORTHWHILE;
    run.poll()?;
    let weights = is_stiff.then(|| terms().map(|terms| if is_heavy(terms) { weight } else { 1.0 }).collect());
    Ok(Seen { image: square.sqrt(), weights })
}
