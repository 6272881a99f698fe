//! Tail averaging (Epperly, Goldshlager and Webber, 2024). On noisy data sweeps scatter around a least-squares solution, so
//! the mean of k iterates has about 1/√k of their error.

use rbskm_kernels::{Scalar, vector};

/// Estimates of the residual are level within this factor. That is five deviations of one from 256 rows, which has 1/√512.
const BAND: f64 = 1.25;

/// The latest iterates whose estimates are level with that of the first of them.
pub(super) struct Plateau<T> {
    sum: Vec<T>,
    count: usize,
    first: f64,
    latest: f64,
}

impl<T> Default for Plateau<T> {
    fn default() -> Self {
        Self { sum: Vec::new(), count: 0, first: f64::NAN, latest: f64::NAN }
    }
}

impl<T: Scalar> Plateau<T> {
    /// Takes in an iterate, with the `estimate` of its residual.
    pub fn note(&mut self, x: &[T], estimate: f64) {
        self.latest = estimate;
        if estimate <= BAND * self.first && self.first <= BAND * estimate {
            vector::axpy(1.0, x, &mut self.sum);
            self.count += 1;
        } else {
            x.clone_into(&mut self.sum);
            self.count = 1;
            self.first = estimate;
        }
    }

    /// Their mean, if that should beat the iterate with the `least` estimate. It does not while the estimates still fall.
    pub fn mean(&self, least: f64) -> Option<Vec<T>> {
        let is_better = self.count > 1 && self.first <= BAND * least && least < self.latest;
        is_better.then(|| self.sum.iter().map(|sum| sum.times((self.count as f64).recip())).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each iterate is its own number.
    fn mean_of(estimates: &[f64], least: f64) -> Option<f64> {
        let mut plateau = Plateau::default();
        estimates.iter().enumerate().for_each(|(k, &estimate)| plateau.note(&[k as f64], estimate));
        plateau.mean(least).map(|mean| mean[0])
    }

    #[test]
    fn only_a_level_tail_is_averaged() {
        assert_eq!(mean_of(&[9.0, 3.0, 1.1, 1.0, 0.9, 1.0], 0.9), Some(3.5));
        assert_eq!(mean_of(&[1.1, 1.05, 1.0], 1.0), None, "still falling");
        assert_eq!(mean_of(&[1.1, 1.0, 1.1], 0.5), None, "a guess was better");
        assert_eq!(mean_of(&[1.0, 1.1, 5.0], 1.0), None, "a jump");
    }
}
