//! Least squares within a box, on the dense Gram matrix of real rows.

use rbskm_kernels::{Rows, Scalar, vector};

use super::dense::Lower;
use super::{Shape, Site, gram};

/// Added to the diagonal as a share of it, so that dependent columns have a factor too. A step is then slightly short
/// of the minimum, and the next step makes up for that.
const SHIFT: f64 = 1e-13;
/// The shift is at least this many roundings of the data, or the gradient's rounding would make long idle steps.
const SHIFT_ROUNDINGS: f64 = 30.0;
/// The shift grows by this factor whenever rounding defeats it.
const SHIFT_GROWTH: f64 = 100.0;
/// Faces that one call may visit for each column. Exact arithmetic cannot cycle, but rounding could.
const FACES_PER_COLUMN: usize = 5;

/// The quadratic ½dᵀ(BᵀB + ridge·I)d − gᵀd, for any g and any box around d = 0.
pub struct BoxModel {
    /// Whole, with the ridge and the shift.
    matrix: Vec<f64>,
    shape: Shape,
    shift: f64,
    /// The entries that were last free to move, and the factor of their part of the matrix.
    face: Vec<usize>,
    root: Option<Lower<f64>>,
}

impl BoxModel {
    /// `None` if abandoned, or if the rows are not finite.
    pub fn new<T: Scalar>(rows: &Rows<T>, shape: Shape, ridge: f64, site: &mut Site) -> Option<Self> {
        let (n, shift) = (shape.cols, SHIFT.max(SHIFT_ROUNDINGS * T::EPSILON));
        let mut matrix: Vec<f64> =
            gram::dense_gram(rows, shape, Vec::new(), site)?.into_iter().map(Scalar::re).collect();
        for j in 0..n {
            (0..j).for_each(|i| matrix[j * n + i] = matrix[i * n + j]);
            let diagonal = &mut matrix[j * n + j];
            *diagonal =
                Some((*diagonal + ridge) * (1.0 + shift)).filter(|&entry| entry > f64::MIN_POSITIVE).unwrap_or(1.0);
        }
        vector::square(&matrix).is_finite().then_some(Self { matrix, shape, shift, face: Vec::new(), root: None })
    }

    fn factor(&mut self, face: Vec<usize>, site: &mut Site) -> Option<()> {
        if face == self.face && self.root.is_some() {
            return Some(());
        }
        let (n, shape) = (self.shape.cols, Shape { cols: face.len(), ..self.shape });
        (self.face, self.root) = (face, None);
        while self.root.is_none() && self.shift < 1.0 && (site.goes_on)() {
            let part = self.face.iter().flat_map(|j| self.face.iter().map(|i| self.matrix[*j * n + i]));
            let mut root = Lower { values: part.collect(), shape };
            self.root = root.factor(site).then_some(root);
            if self.root.is_none() {
                self.shift *= SHIFT_GROWTH;
                self.matrix.iter_mut().step_by(n + 1).for_each(|diagonal| *diagonal *= 1.0 + self.shift);
            }
        }
        self.root.as_ref().map(drop)
    }

    /// Solves with the matrix on the last face, and zeroes the other entries of `v`.
    pub fn apply<T: Scalar>(&mut self, v: &mut [T]) {
        let mut part: Vec<f64> = self.face.iter().map(|&j| v[j].re()).collect();
        self.root.iter().for_each(|root| root.solve(&mut part));
        v.fill(T::ZERO);
        self.face.iter().zip(part).for_each(|(&j, value)| v[j] = T::of(value));
    }

    /// The d with `lower` ≤ d ≤ `upper` that minimises the quadratic whose g is `descent`. `None` if abandoned.
    ///
    /// It takes Newton steps on a face. One that leaves the box is projected back, which fixes many entries at once.
    /// Only at the minimum of a face are entries set free, so that no face comes twice.
    pub fn minimise(
        &mut self,
        mut descent: Vec<f64>,
        [lower, upper]: [&[f64]; 2],
        site: &mut Site,
    ) -> Option<Vec<f64>> {
        let n = self.shape.cols;
        let is_held =
            |j: usize, d: f64, towards: f64| d <= lower[j] && towards <= 0.0 || d >= upper[j] && towards >= 0.0;
        let (mut d, mut gain, mut gain_at_release) = (vec![0.0; n], 0.0, -1.0);
        let mut face: Vec<usize> = (0..n).filter(|&j| !is_held(j, 0.0, descent[j])).collect();
        for _ in 0..FACES_PER_COLUMN * n + 10 {
            let mut newton = vec![0.0; n];
            if !face.is_empty() {
                self.factor(face.clone(), site)?;
                newton.copy_from_slice(&descent);
                self.apply(&mut newton);
            }
            let room = |j: usize| (if newton[j] < 0.0 { lower[j] } else { upper[j] } - d[j]) / newton[j];
            let rooms: Vec<f64> = (0..n).map(|j| if newton[j] == 0.0 { f64::INFINITY } else { room(j) }).collect();
            let first_bound = rooms.iter().copied().fold(1.0, f64::min);
            let mut length = 1.0;
            loop {
                let stop = |j: usize| if newton[j] < 0.0 { lower[j] } else { upper[j] };
                let to = |j: usize| if rooms[j] <= length { stop(j) } else { d[j] + length * newton[j] };
                let (mut after, moves) = (descent.clone(), face.iter().map(|&j| (j, to(j) - d[j])));
                moves.clone().for_each(|(j, by)| vector::axpy(-by, &self.matrix[j * n..][..n], &mut after));
                let gained: f64 = moves.map(|(j, by)| by * (descent[j] + after[j])).sum();
                if gained > 0.0 || length <= first_bound {
                    (d, descent, gain) = ((0..n).map(to).collect(), after, gain + gained.max(0.0));
                    break;
                }
                length = if length < 1e-6 { first_bound } else { first_bound.max(length / 3.0) };
            }
            if first_bound < 1.0 {
                face.retain(|&j| rooms[j] > length);
                continue;
            }
            let wider: Vec<usize> = (0..n).filter(|&j| !is_held(j, d[j], descent[j])).collect();
            if wider.iter().all(|j| face.binary_search(j).is_ok()) || gain <= gain_at_release * (1.0 + f64::EPSILON) {
                break;
            }
            (face, gain_at_release) = (wider, gain);
        }
        Some(d)
    }
}
