//! Dense factors.

use faer::MatMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use rbskm_kernels::{Rows, Scalar, Simd, vector};

use super::{Normal, Root, Shape, Site, gram, householder};

/// The lower triangle of a Gram matrix, by columns.
pub(super) struct Gram<W> {
    values: Vec<W>,
    shape: Shape,
}

impl<W: Scalar> Gram<W> {
    pub fn new<T: Scalar<Wide = W>>(rows: &Rows<T>, shape: Shape, site: &mut Site) -> Option<Self> {
        Some(Self { values: gram::dense_gram(rows, shape, site)?, shape })
    }
}

impl<T: Scalar> Normal<T> for Gram<T::Wide> {
    fn diagonal(&self) -> Vec<f64> {
        self.values.iter().step_by(self.shape.cols + 1).map(|value| value.re()).collect()
    }

    fn cholesky(&mut self, shift: &[f64], site: &mut Site) -> Option<Box<dyn Root<T::Wide>>> {
        let mut values = self.values.clone();
        for (diagonal, shift) in values.iter_mut().step_by(self.shape.cols + 1).zip(shift) {
            *diagonal = T::Wide::of(diagonal.re() + shift);
        }
        Some(Box::new(Lower::cholesky(values, self.shape, site)?))
    }

    fn qr(&mut self, rows: &Rows<T>, shift: &[f64], site: &mut Site) -> Option<Box<dyn Root<T::Wide>>> {
        self.values = Vec::new();
        Some(Box::new(Lower {
            values: householder::factor(rows, shift, self.shape, site)?,
            shape: self.shape,
            name: "qr",
        }))
    }

    fn qr_cost(&self) -> f64 {
        self.shape.qr_cost()
    }
}

/// L of M = LLᴴ by columns, with a real diagonal.
pub(super) struct Lower<W> {
    values: Vec<W>,
    shape: Shape,
    name: &'static str,
}

impl<W: Scalar<Wide = W>> Lower<W> {
    /// Factors the matrix whose lower triangle is in `values`, unless it is not positive definite.
    pub fn cholesky(mut values: Vec<W>, shape: Shape, site: &mut Site) -> Option<Self> {
        let n = shape.cols;
        let factor = |par| {
            let mut memory = MemBuffer::new(cholesky_in_place_scratch::<W>(n, par, Default::default()));
            let matrix = MatMut::from_column_major_slice_mut(&mut values, n, n);
            cholesky_in_place(matrix, Default::default(), par, MemStack::new(&mut memory), Default::default()).is_ok()
        };
        // faer's rounding depends on threads and cache sizes, but all ranks need the same bits. So they get rank 0's.
        if site.ranks.rank() > 0 {
            values.fill(W::ZERO);
        } else if !site.team.with_faer(shape.cholesky_cost(), factor) {
            values[0] = W::of(f64::NAN);
        }
        site.ranks.sum(vector::parts_mut(&mut values));
        values.first().is_none_or(|first| first.finite()).then_some(Self { values, shape, name: "cholesky" })
    }
}

impl<W: Scalar> Root<W> for Lower<W> {
    fn solve(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let columns = self.values.chunks_exact(self.shape.cols).enumerate();
        for (j, column) in columns.clone() {
            v[j] = v[j].times(column[j].re().recip());
            kernels.axpy(-v[j], &column[j + 1..], &mut v[j + 1..]);
        }
        for (j, column) in columns.rev() {
            v[j] = (v[j] - kernels.dot(&column[j + 1..], &v[j + 1..])).times(column[j].re().recip());
        }
    }

    fn cost(&self) -> f64 {
        self.shape.solve_cost()
    }

    fn name(&self) -> &'static str {
        self.name
    }
}
