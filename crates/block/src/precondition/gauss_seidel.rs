//! Symmetric Gauss-Seidel: with G = L + I + Lᴴ and C = I + L, M is CCᴴ.
//!
//! Conjugate gradients run on C⁻¹GC⁻ᴴ, where a step costs no more than one with G. On linear programs, tomography and
//! splines that took 0.4 times the steps of Jacobi. It does little for dense columns, which [`Schur`](super::schur::Schur)
//! keeps apart.

use std::sync::Arc;

use rbskm_kernels::{Coloured, Scalar, Team, Upper};

use super::Preconditioner;

/// The preconditioner.
pub struct GaussSeidel<W>(Arc<Coloured<W>>);

impl<W: Scalar> GaussSeidel<W> {
    /// Of the Gram matrix that has this `upper` triangle.
    pub fn new(upper: Upper<W>, team: &mut Team) -> Self {
        Self(Arc::new(Coloured::new(upper, team)))
    }
}

impl<W: Scalar> Preconditioner<W> for GaussSeidel<W> {
    fn name(&self) -> &'static str {
        "gauss-seidel"
    }

    fn solve(&mut self, v: &mut [W]) {
        let team = &mut Team::new(1);
        let halfway = self.0.forward(team, v);
        v.copy_from_slice(&self.0.backward(team, &halfway));
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn as_split(&self) -> Option<&Arc<Coloured<W>>> {
        Some(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use rbskm_kernels::{Random, vector};

    use super::*;
    use crate::precondition::sparse::Gram;

    /// Short rows and long ones, in colours that threads share and in some that they do not.
    #[test]
    fn the_split_product_is_that_of_its_three_factors() {
        for (n, per_column, threads) in [(1, 0, 1), (50, 3, 1), (300, 150, 2), (30_000, 4, 3)] {
            let (random, team) = (&mut Random::new(1), &mut Team::new(threads));
            let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
            for j in 0..n {
                let mut above: Vec<u32> = (0..per_column.min(j)).map(|_| random.below(j) as u32).collect();
                above.sort();
                above.dedup();
                values.push(c64::ONE);
                values.extend(above.iter().map(|_| c64::new(random.uniform() - 0.5, random.uniform()) / 50.0));
                indices.extend([j as u32].into_iter().chain(above));
                starts.push(indices.len() as u32);
            }
            let gram = Gram::from_upper(starts, indices, values);
            let upper = gram.upper();
            let split = Coloured::new(upper, team);
            let mut p = split.zeros();
            random.fill(&mut p[1..]);
            let x = split.backward(team, &p);
            let mut product = x.clone();
            for (j, k) in (0..n).flat_map(|j| upper.above(j).map(move |k| (j, k))) {
                let i = upper.indices[k] as usize;
                product[i] += upper.values[k] * x[j];
                product[j] += upper.values[k].conj() * x[i];
            }
            let mut image = split.zeros();
            let curvature = split.multiply(team, &p, &mut image, &mut split.zeros());
            assert!((curvature / vector::dot(&x, &product) - 1.0).abs() < 1e-12, "{n}");
            let mut errors = [split.undo_forward(team, &image), split.forward(team, &product)];
            vector::axpy(1.0, &product, &mut errors[0]);
            vector::axpy(1.0, &image, &mut errors[1]);
            assert!(errors.iter().all(|error| vector::norm(error) < 1e-12 * vector::norm(&p)), "{n}");
        }
    }
}
