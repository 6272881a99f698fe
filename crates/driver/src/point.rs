//! An x as a fresh pass over all rows shows it.

use rbskm_kernels::{DoubleDouble, Rounded, Scalar, memory, tally, vector};

use crate::goal::Measure;
use crate::link::Flow;
use crate::run::Run;

/// The residual and the gradient at some x.
#[derive(Clone)]
pub(crate) struct Point<T: Scalar> {
    /// This rank's part of b − Ax. Empty unless it was asked for.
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
        Self::measured(run, x, false)
    }

    pub fn measured(run: &mut Run<T>, x: &[T], keeps_residual: bool) -> Flow<Self> {
        Self::of_pass(run, x, keeps_residual, None)
    }

    /// From a pass that also fills a rounded `copy` of the rows.
    pub fn rounding(run: &mut Run<T>, x: &[T], copy: &mut Rounded) -> Flow<Self> {
        Self::of_pass(run, x, false, Some(copy))
    }

    fn of_pass(run: &mut Run<T>, x: &[T], keeps_residual: bool, copy: Option<&mut Rounded>) -> Flow<Self> {
        let mut residual = memory::zeroed(if keeps_residual { run.a.rows() } else { 0 });
        let mut gradient = vec![T::ZERO; x.len()];
        // With the copies that a new x has taken.
        tally::streamed(4 * x.len());
        let measure = run.measure_rounding(x, keeps_residual.then_some(&mut residual), Some(&mut gradient), copy)?;
        Ok(Self { residual, gradient: gradient.into_iter().map(Scalar::cast).collect(), measure })
    }

    /// Of equations, summed in twice the working precision. `x` is that of this point, or a refinement of it.
    pub fn compensated(&self, run: &mut Run<T>, x: &[T]) -> Flow<(Self, Sensitivity)> {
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
        let entry = |(j, (parts, x)): (usize, (&[f64; 4], &T))| {
            T::Wide::from_parts(parts[0] + parts[1], parts[2] + parts[3]) - x.wide().times(run.goal.ridge.at(j))
        };
        let gradient: Vec<T::Wide> = parts.as_chunks().0.iter().zip(x).enumerate().map(entry).collect();
        let measure = Measure { rows_fit: self.measure.rows_fit, ..run.note_measure(x, r_square[0], Some(&gradient))? };
        let of_gradient = sums.gradient_terms.into_iter().map(f64::sqrt).collect();
        let sensitivity = Sensitivity { residual: sums.residual_terms, gradient: of_gradient };
        Ok((Self { residual: sums.residual, gradient, measure }, sensitivity))
    }
}
