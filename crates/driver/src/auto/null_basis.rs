//! An explicit basis of null(A), and the projection that takes a solution to the shortest.
//!
//! Null vectors are found in scaled columns, where each entry has the same rounding. In the caller's units that
//! rounding may be larger on a short column than the true entries are on a long one. So entries at rounding level
//! become zero, and Gaussian elimination then brings the vectors to a form that is well conditioned in the caller's
//! units, whatever those are (the idea of Hough and Vavasis, "Complete orthogonal decomposition for weighted least
//! squares", 1997).

use rbskm_block::precondition::null::Span;
use rbskm_kernels::{Scalar, Simd, vector};

use crate::columns::Columns;

pub(super) struct NullBasis<W> {
    /// The null vectors that the structure shows. The others are kept apart from them.
    structural: Span<W>,
    /// In the caller's units. Each is one at its pivot, and zero at the pivots before.
    echelon: Vec<(usize, Vec<W>)>,
    /// The same space.
    orthonormal: Vec<Vec<W>>,
}

impl<W: Scalar<Wide = W>> NullBasis<W> {
    /// From the `structural` ones, in the caller's units, and further independent scaled `vectors`, whose entries count
    /// as zero below a share `noise` of their largest.
    pub fn new(mut structural: Span<W>, vectors: Vec<Vec<W>>, noise: f64, columns: &Columns) -> Self {
        // Where the units magnify rounding by little, elimination is not needed.
        let is_graded = columns.unevenness() > 16.0 && columns.unevenness() * noise > f64::EPSILON.powf(0.7);
        let mut orthonormal = Vec::new();
        let mut extend = |mut v: Vec<W>| {
            structural.remove(&mut v);
            orthogonalise(&mut v, &orthonormal);
            if vector::normalise(&mut v) {
                orthonormal.push(v);
            }
        };
        let mut echelon = Vec::new();
        if is_graded {
            echelon = eliminate(vectors, noise, columns);
            echelon.iter().for_each(|(_, v)| extend(v.clone()));
        } else {
            vectors.iter().for_each(|v| extend(columns.divided(v)));
        }
        Self { structural, echelon, orthonormal }
    }

    /// Takes out what `x`, in the caller's units, has in the null space.
    pub fn project(&mut self, x: &mut [W]) {
        // An entry on a short column may have to shrink by more than 1/ε. Elimination makes it exactly zero first.
        for (pivot, v) in &self.echelon {
            W::kernels(Simd::best()).axpy(-x[*pivot], v, x);
        }
        self.structural.remove(x);
        orthogonalise(x, &self.orthonormal);
    }
}

/// Takes out what `v` has along an orthonormal `basis`, twice over if that cancelled most of it.
pub(super) fn orthogonalise<W: Scalar>(v: &mut [W], basis: &[Vec<W>]) {
    let kernels = W::kernels(Simd::best());
    for _ in 0..2 {
        let before = vector::square(v);
        basis.iter().for_each(|q| kernels.axpy(-kernels.dot(q, v), q, v));
        if vector::square(v) >= before / 4.0 {
            break;
        }
    }
}

/// A scaled vector on its way to echelon form.
struct Candidate<W> {
    v: Vec<W>,
    /// The largest squared entry that it has had, which sets its rounding.
    size: f64,
    /// Its largest entry in the caller's units, and the square of that over `size`.
    pivot: usize,
    weight: f64,
}

impl<W: Scalar> Candidate<W> {
    fn clean(&mut self, noise: f64, scale: &[f64]) {
        self.size = self.v.iter().map(|value| value.square()).fold(self.size, f64::max);
        self.weight = 0.0;
        for (j, (value, scale)) in self.v.iter_mut().zip(scale).enumerate() {
            let share = value.square() / self.size;
            if share <= noise * noise {
                *value = W::ZERO;
            } else if share * scale * scale > self.weight {
                self.pivot = j;
                self.weight = share * scale * scale;
            }
        }
    }
}

/// Elimination with complete pivoting in the caller's units.
fn eliminate<W: Scalar<Wide = W>>(vectors: Vec<Vec<W>>, noise: f64, columns: &Columns) -> Vec<(usize, Vec<W>)> {
    let kernels = W::kernels(Simd::best());
    let mut left: Vec<_> = vectors.into_iter().map(|v| Candidate { v, size: 0.0, pivot: 0, weight: 0.0 }).collect();
    left.iter_mut().for_each(|candidate| candidate.clean(noise, &columns.scale));
    let mut echelon = Vec::new();
    while let Some(next) = (0..left.len()).max_by(|&a, &b| left[a].weight.total_cmp(&left[b].weight)) {
        let Candidate { v, pivot, weight, .. } = left.swap_remove(next);
        if weight == 0.0 {
            break;
        }
        for other in left.iter_mut().filter(|other| other.v[pivot] != W::ZERO) {
            kernels.axpy(-other.v[pivot] / v[pivot], &v, &mut other.v);
            other.v[pivot] = W::ZERO;
            other.clean(noise, &columns.scale);
        }
        let mut unscaled = columns.divided(&v);
        let lead = unscaled[pivot];
        unscaled.iter_mut().for_each(|value| *value /= lead);
        unscaled[pivot] = W::of(1.0);
        echelon.push((pivot, unscaled));
    }
    echelon
}
