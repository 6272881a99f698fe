//! Dense factors.

use rbskm_kernels::{Rows, Scalar, Simd, vector};

use super::{Normal, Shape, Site, gram, householder, strips};

/// A Gram matrix and its factor.
pub(super) struct Gram<W> {
    /// The lower triangle, one column after the other. QR has no use for it, and empties it.
    packed: Vec<W>,
    lower: Lower<W>,
    /// Whether `lower` holds the Gram matrix still.
    is_unfactored: bool,
}

impl<W: Scalar> Gram<W> {
    pub fn new<T: Scalar<Wide = W>>(rows: &Rows<T>, shape: Shape, site: &mut Site) -> Option<Self> {
        let values = gram::dense_gram(rows, shape, Vec::new(), site)?;
        Some(Self::of(Lower { values, shape }, Vec::new()))
    }

    fn of(lower: Lower<W>, mut packed: Vec<W>) -> Self {
        let n = lower.shape.cols;
        packed.clear();
        packed.reserve_exact(n * (n + 1) / 2);
        lower.values.chunks_exact(n).enumerate().for_each(|(j, column)| packed.extend_from_slice(&column[j..]));
        Self { packed, lower, is_unfactored: true }
    }

    /// Puts the Gram matrix back in the place of its factor.
    fn restore(&mut self) {
        if !std::mem::take(&mut self.is_unfactored) {
            let mut rest = &self.packed[..];
            for (j, column) in self.lower.values.chunks_exact_mut(self.lower.shape.cols).enumerate() {
                let (first, others) = rest.split_at(column.len() - j);
                column[j..].copy_from_slice(first);
                rest = others;
            }
        }
    }
}

impl<T: Scalar> Normal<T> for Gram<T::Wide> {
    fn diagonal(&self) -> Vec<f64> {
        let n = self.lower.shape.cols;
        (0..n).map(|j| self.packed[j * (2 * n + 1 - j) / 2].re()).collect()
    }

    fn cholesky(&mut self, shift: &[f64], site: &mut Site) -> bool {
        self.restore();
        for (diagonal, shift) in self.lower.values.iter_mut().step_by(shift.len() + 1).zip(shift) {
            *diagonal = T::Wide::of(diagonal.re() + shift);
        }
        self.lower.factor(site)
    }

    fn qr(&mut self, rows: &Rows<T>, shift: &[f64], site: &mut Site) -> Option<()> {
        (self.lower.values, self.packed) = (Vec::new(), Vec::new());
        self.lower.values = householder::factor(rows, shift, self.lower.shape, site)?;
        Some(())
    }

    fn add(&mut self, rows: &Rows<T>, shape: Shape, site: &mut Site) -> Option<()> {
        // Across ranks, the sum would count the old rows once for each.
        if self.packed.is_empty() || site.ranks.ranks() > 1 {
            return None;
        }
        self.restore();
        let values = gram::dense_gram(rows, shape, std::mem::take(&mut self.lower.values), site)?;
        *self = Self::of(Lower { values, shape }, std::mem::take(&mut self.packed));
        Some(())
    }

    fn solve(&mut self, v: &mut [T::Wide]) {
        self.lower.solve(v);
    }

    fn costs(&self) -> (f64, f64) {
        (self.lower.shape.solve_cost(), self.lower.shape.qr_cost())
    }

    fn name(&self) -> &'static str {
        if self.packed.is_empty() { "qr" } else { "cholesky" }
    }
}

/// The lower triangle, by columns, of a matrix M or of its factor L with LLᴴ = M, whose diagonal is real.
pub(super) struct Lower<W> {
    pub values: Vec<W>,
    pub shape: Shape,
}

impl<W: Scalar<Wide = W>> Lower<W> {
    /// Replaces M by L. Returns whether M was positive definite.
    pub fn factor(&mut self, site: &mut Site) -> bool {
        // Rounding depends on threads and cache sizes, but all ranks need the same bits. So they get rank 0's.
        if site.ranks.rank() > 0 {
            self.values.fill(W::ZERO);
        } else if !strips::cholesky(&mut self.values, site.team) {
            self.values[0] = W::of(f64::NAN);
        }
        site.ranks.sum(vector::parts_mut(&mut self.values));
        self.values.first().is_none_or(|first| first.finite())
    }

    /// v ← (LLᴴ)⁻¹v.
    pub fn solve(&self, v: &mut [W]) {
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
}
