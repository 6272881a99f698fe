//! Diagonal preconditioners.

use std::sync::Arc;

use rbskm_kernels::{Scalar, briefly_vectorized, tally, vector};

use super::{Preconditioner, cost};

/// M⁻¹ = diag(factor·rootⱼ²). It can be applied to a part of a vector, within the loops of an iteration.
pub struct Diagonal {
    name: &'static str,
    /// `None` for the identity.
    roots: Option<Arc<Vec<f64>>>,
    factor: f64,
}

impl Diagonal {
    /// Jacobi's preconditioner, which in scaled columns is the identity.
    pub fn jacobi() -> Self {
        Self { name: "scaled cgls", roots: None, factor: 1.0 }
    }

    /// Undoes the scaling of columns of these `lengths`, so that the steps are those of plain CGLS. They never move x
    /// within null(A). Columns of length zero do not move at all.
    pub fn unscaled(lengths: Arc<Vec<f64>>, longest: f64) -> Self {
        if lengths.iter().all(|&length| length == longest) {
            return Self { name: "cgls", ..Self::jacobi() };
        }
        Self { name: "cgls", roots: Some(lengths), factor: longest.powi(-2).min(f64::MAX) }
    }

    /// M⁻¹ = diag(rootⱼ²).
    pub fn of_roots(roots: Vec<f64>) -> Self {
        Self { roots: Some(Arc::new(roots)), ..Self::jacobi() }
    }

    /// rᴴM⁻¹r over the part `r` of a vector, which starts at its entry `first` and has the squared norm `square`.
    pub fn energy<W: Scalar>(&self, first: usize, r: &[W], square: f64) -> f64 {
        self.roots.as_ref().map_or(square, |roots| self.factor * vector::weighted_square(r, &roots[first..][..r.len()]))
    }

    /// p ← M⁻¹r + weight·p, on such parts.
    pub fn next_direction<W: Scalar>(&self, first: usize, r: &[W], weight: f64, p: &mut [W]) {
        tally::streamed(p.len());
        briefly_vectorized(
            #[inline(always)]
            || match &self.roots {
                None => p.iter_mut().zip(r).for_each(|(p, &r)| *p = r + p.times(weight)),
                Some(roots) => {
                    for ((p, r), root) in p.iter_mut().zip(r).zip(&roots[first..]) {
                        *p = r.times(self.factor * root * root) + p.times(weight);
                    }
                }
            },
        )
    }
}

impl<W: Scalar> Preconditioner<W> for Diagonal {
    fn name(&self) -> &'static str {
        self.name
    }

    fn solve(&mut self, v: &mut [W]) {
        if let Some(roots) = &self.roots {
            v.iter_mut().zip(roots.iter()).for_each(|(v, root)| *v = v.times(self.factor * root * root));
        }
    }

    fn cost(&self) -> f64 {
        cost::STREAMED * self.roots.as_ref().map_or(0, |roots| roots.len()) as f64
    }

    fn as_diagonal(&self) -> Option<&Diagonal> {
        Some(self)
    }
}
