//! Diagonal preconditioners.

use rbskm_kernels::Scalar;

use super::{Preconditioner, cost};

/// A diagonal M⁻¹.
pub struct Diagonal {
    name: &'static str,
    /// Empty for the identity.
    weights: Vec<f64>,
}

impl Diagonal {
    /// Jacobi's preconditioner, which in scaled columns is the identity.
    pub fn jacobi() -> Self {
        Self { name: "scaled cgls", weights: Vec::new() }
    }

    /// Undoes the `scale`, so that the steps are those of plain CGLS. They never move x within null(A). Columns whose
    /// scale is zero do not move at all.
    pub fn unscaled(scale: &[f64]) -> Self {
        let least = scale.iter().copied().filter(|&scale| scale > 0.0).fold(f64::INFINITY, f64::min);
        let weight = |&scale: &f64| if scale > 0.0 { (least / scale).powi(2) } else { 0.0 };
        Self { name: "cgls", weights: scale.iter().map(weight).collect() }
    }

    /// M⁻¹ = diag(`weights`).
    pub fn new(weights: Vec<f64>) -> Self {
        Self { name: "scaled cgls", weights }
    }
}

impl<W: Scalar> Preconditioner<W> for Diagonal {
    fn name(&self) -> &'static str {
        self.name
    }

    fn solve(&mut self, v: &mut [W]) {
        v.iter_mut().zip(&self.weights).for_each(|(v, &weight)| *v = v.times(weight));
    }

    fn is_identity(&self) -> bool {
        self.weights.is_empty()
    }

    fn cost(&self) -> f64 {
        cost::STREAMED * self.weights.len() as f64
    }
}
