//! An x as a fresh pass over all rows shows it.

use rbskm_kernels::{DoubleDouble, Scalar, vector};

use crate::goal::{Answer, Measure};
use crate::link::Flow;
use crate::run::Run;

/// The residual and the gradient at some x.
#[derive(Clone)]
pub(crate) struct Point<T: Scalar> {
    /// This rank's part of b − Ax. Empty unless the goal or the caller needs it.
    pub residual: Vec<T>,
    /// Aᴴr − ridge·x. Empty if a small residual has made it needless.
    pub gradient: Vec<T::Wide>,
    pub measure: Measure,
}

/// How much rounding the data would move a [`Point`], over ε.
pub(crate) struct Sensitivity {
    pub residual: Vec<f64>,
    pub gradient: Vec<f64>,
}

impl<T: Scalar> Point<T> {
    pub fn new(run: &mut Run<T>, x: &[T]) -> Flow<Self> {
        let needs_residual = !run.goal.ends_at_tol || run.goal.inequalities_from < run.whole.rows;
        Self::measured(run, x, needs_residual)
    }

    pub fn measured(run: &mut Run<T>, x: &[T], keeps_residual: bool) -> Flow<Self> {
        let mut residual = vec![T::ZERO; if keeps_residual { run.a.rows() } else { 0 }];
        let mut gradient = vec![T::ZERO; x.len()];
        let measure = run.measure(x, keeps_residual.then_some(&mut residual), Some(&mut gradient))?;
        Ok(Self { residual, gradient: gradient.into_iter().map(Scalar::cast).collect(), measure })
    }

    /// Of equations, summed in twice the working precision.
    pub fn compensated(run: &mut Run<T>, x: &[T]) -> Flow<(Self, Sensitivity)> {
        let mut sums = run.a.compensated_pass(&mut run.workers.team, run.goal.b, x);
        run.monitor.read(run.pass_rows);
        let mut r_square = [if run.a.has_fault() { f64::NAN } else { vector::square(&sums.residual) }];
        run.link.sum(&mut r_square, &mut sums.gradient_terms);
        let mut parts: Vec<f64> = sums.gradient.as_flattened().iter().flat_map(|part| part.0).collect();
        run.link.ranks.fold(&mut parts, &mut |ours, theirs| {
            for (ours, &theirs) in ours.as_chunks_mut().0.iter_mut().zip(theirs.as_chunks().0) {
                let mut sum = DoubleDouble(*ours);
                sum.add(DoubleDouble(theirs));
                *ours = sum.0;
            }
        });
        let entry = |(parts, x): (&[f64; 4], &T)| {
            T::Wide::from_parts(parts[0] + parts[1], parts[2] + parts[3]) - x.wide().times(run.goal.ridge)
        };
        let gradient: Vec<T::Wide> = parts.as_chunks().0.iter().zip(x).map(entry).collect();
        let measure = run.note_measure(x, r_square[0], Some(&gradient))?;
        let of_gradient = sums.gradient_terms.into_iter().map(f64::sqrt).collect();
        let sensitivity = Sensitivity { residual: sums.residual_terms, gradient: of_gradient };
        Ok((Self { residual: sums.residual, gradient, measure }, sensitivity))
    }

    /// The answer that `x` is, if that takes no knowledge of the singular values of A.
    pub fn answer(&self, run: &mut Run<T>, x: &[T]) -> Option<Answer> {
        let is_minimal = run.goal.ends_at_ls_tol && run.is_minimal(self.measure);
        run.verdict(self.measure).filter(|_| is_minimal || fits(run, x, self.measure, &self.residual))
    }
}

/// Whether the `residual` of `x`, whose `measure` is given, ends the solve by being small: it meets the caller's `tol`,
/// or else it is at rounding level, as a whole and in each row.
pub(crate) fn fits<T: Scalar>(run: &mut Run<T>, x: &[T], measure: Measure, residual: &[T]) -> bool {
    let is_converged = measure.objective <= run.goal.target();
    if run.goal.ends_at_tol || !is_converged {
        return is_converged;
    }
    measure.objective <= run.goal.aim().max(run.rounding(measure)) && light_rows_fit(run, x, residual)
}

/// Whether |rᵢ| ≤ cε(|bᵢ| + ‖aᵢ‖‖x‖) in every row. The norm of r cannot show that of a light row beside a heavy one.
fn light_rows_fit<T: Scalar>(run: &mut Run<T>, x: &[T], residual: &[T]) -> bool {
    /// This c leaves so much room above the norm's rounding level that |bᵢ| alone clears all but a few rows in a
    /// thousand, and only those are read.
    const ROUNDINGS: f64 = 4096.0;
    let most = (ROUNDINGS * T::EPSILON).powi(2);
    let (a, goal) = (run.a, run.goal);
    let x_square = vector::square(x);
    let parts = run.workers.team.parts(residual.len() as f64);
    let mut counts = vec![[0.0; 2]; parts];
    run.workers.team.run(counts.iter_mut().enumerate(), |(part, [read, failed])| {
        let rows = residual.len() * part / parts..residual.len() * (part + 1) / parts;
        let is_large = |&i: &usize| residual[i].square() > most * goal.b[i].square();
        let counts = |&i: &usize| i < goal.inequalities_from || residual[i].re() < 0.0;
        let doubtful: Vec<usize> = rows.filter(is_large).filter(counts).collect();
        *read = doubtful.len() as f64;
        a.subset(&doubtful).for_each_piece(0..doubtful.len(), |first, piece| {
            let fails = |(row, &i): (rbskm_kernels::Row<T>, &usize)| {
                residual[i].square() > most * vector::square(row.values) * x_square
            };
            *failed += piece.iter().zip(&doubtful[first..]).filter(|&pair| fails(pair)).count() as f64;
        });
    });
    let [read, failed] = run.link.total([0, 1].map(|k| counts.iter().map(|count| count[k]).sum()));
    run.monitor.read(read as usize);
    failed == 0.0
}
