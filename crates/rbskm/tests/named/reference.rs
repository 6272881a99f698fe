//! Plain dense linear algebra that shares no code with the solver.

use rbskm::Complex64;

pub type Vector = Vec<Complex64>;

/// aᴴb.
pub fn dot(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

pub fn norm(a: &[Complex64]) -> f64 {
    dot(a, a).re.sqrt()
}

/// a + weight·b.
pub fn plus(a: &[Complex64], weight: impl Into<Complex64>, b: &[Complex64]) -> Vector {
    assert_eq!(a.len(), b.len());
    let weight = weight.into();
    a.iter().zip(b).map(|(a, b)| a + weight * b).collect()
}

pub fn distance(a: &[Complex64], b: &[Complex64]) -> f64 {
    norm(&plus(a, -1.0, b))
}

#[track_caller]
pub fn assert_near(found: &[Complex64], expected: &[Complex64], tolerance: f64, case: impl std::fmt::Debug) {
    let (error, size) = (distance(found, expected), norm(expected));
    assert!(error <= tolerance * size, "{case:?}: off by {error:e} of {size:e}");
}

pub fn zeros(length: usize) -> Vector {
    vec![Complex64::ZERO; length]
}

/// Ax for the matrix with these rows.
pub fn times(rows: &[Vector], x: &[Complex64]) -> Vector {
    rows.iter().map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
}

/// Aᴴy.
pub fn adjoint_times(rows: &[Vector], y: &[Complex64]) -> Vector {
    (0..rows[0].len()).map(|j| rows.iter().zip(y).map(|(row, y)| row[j].conj() * y).sum()).collect()
}

/// A singular value decomposition by one-sided Jacobi rotations, as pairs (σu, v) with σ not negligible.
pub struct Svd {
    cols: usize,
    pairs: Vec<(Vector, Vector)>,
}

impl Svd {
    pub fn new(rows: &[Vector]) -> Self {
        Self::with_cutoff(rows, 1e-13)
    }

    /// Singular values below `cutoff`·‖A‖_F count as zero.
    pub fn with_cutoff(rows: &[Vector], cutoff: f64) -> Self {
        let (cols, size) = (rows[0].len(), norm(&rows.concat()));
        let unit = |j: usize| (0..cols).map(|k| f64::from(k == j).into()).collect();
        let mut pairs: Vec<(Vector, Vector)> =
            (0..cols).map(|j| (rows.iter().map(|row| row[j]).collect(), unit(j))).collect();
        let mut rotated = true;
        while std::mem::take(&mut rotated) {
            for (j, k) in (0..cols).flat_map(|k| (0..k).map(move |j| (j, k))) {
                let (first, second, overlap) = (norm(&pairs[j].0), norm(&pairs[k].0), dot(&pairs[j].0, &pairs[k].0));
                if overlap.norm() <= 1e-14 * first * second || first.min(second) <= 1e-17 * size {
                    continue;
                }
                let zeta = (second * second - first * first) / (2.0 * overlap.norm());
                let tangent = zeta.signum() / (zeta.abs() + zeta.hypot(1.0));
                let (cosine, turn) = (1.0 / tangent.hypot(1.0), tangent * overlap / overlap.norm());
                let mix = |a: &Vector, weight: Complex64, b: &Vector| -> Vector {
                    plus(a, weight, b).iter().map(|value| cosine * value).collect()
                };
                let (a, b) = (pairs[j].clone(), pairs[k].clone());
                pairs[j] = (mix(&a.0, -turn.conj(), &b.0), mix(&a.1, -turn.conj(), &b.1));
                pairs[k] = (mix(&b.0, turn, &a.0), mix(&b.1, turn, &a.1));
                rotated = true;
            }
        }
        pairs.retain(|(left, _)| norm(left) > cutoff * size);
        Self { cols, pairs }
    }

    /// The smallest and the largest eigenvalue of AᴴA that are not zero.
    pub fn eigenvalue_range(&self) -> (f64, f64) {
        let squares = self.pairs.iter().map(|(left, _)| dot(left, left).re);
        squares.fold((f64::INFINITY, 0.0), |(least, most), square| (least.min(square), most.max(square)))
    }

    /// A⁺b.
    pub fn solve(&self, b: &[Complex64]) -> Vector {
        self.pairs.iter().fold(zeros(self.cols), |x, (left, v)| plus(&x, dot(left, b) / dot(left, left), v))
    }

    /// The part of x in range(Aᴴ).
    pub fn in_row_space(&self, x: &[Complex64]) -> Vector {
        self.pairs.iter().fold(zeros(self.cols), |part, (_, v)| plus(&part, dot(v, x), v))
    }
}
