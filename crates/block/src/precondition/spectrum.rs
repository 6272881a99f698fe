//! The power method, which on an inverse is inverse iteration.

use rbskm_kernels::{Random, Scalar, vector};

/// After k products the estimate is below t times the eigenvalue with a chance of about tᵏ·√n (Dixon, 1983). It ends
/// sooner only once a product has raised it by less than half.
const PRODUCTS: std::ops::RangeInclusive<usize> = 2..=6;

/// An estimate from below of an eigenvalue, and a vector of length one that goes with it.
pub struct Eigenpair<W> {
    /// NaN if the products were not finite.
    pub value: f64,
    /// The last iterate.
    pub vector: Vec<W>,
}

/// The largest eigenvalue of the Hermitian positive semidefinite matrix of order `n` by which `multiply` multiplies.
pub fn largest_eigenpair<W: Scalar>(n: usize, mut multiply: impl FnMut(&mut [W])) -> Eigenpair<W> {
    let mut v = vec![W::ZERO; n];
    Random::new(0).fill(&mut v);
    vector::normalise(&mut v);
    let mut value = 0.0;
    for products in 1..=*PRODUCTS.end() {
        multiply(&mut v);
        let before = std::mem::replace(&mut value, vector::norm(&v));
        if !vector::normalise(&mut v) || PRODUCTS.contains(&products) && value < 1.5 * before {
            break;
        }
    }
    Eigenpair { value: if value.is_finite() { value } else { f64::NAN }, vector: v }
}
