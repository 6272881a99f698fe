//! The Cholesky factor of a sparse matrix that is itself Hermitian and positive definite. It has half the fill of LU, and
//! a better order.

use rbskm_kernels::{RowBlock, Rows, Scalar, Team};

use super::{Equilibration, Factor, Lu};
use crate::precondition::cost::Fill;
use crate::precondition::sparse::{Cholesky, Gram, Order};
use crate::precondition::{Context, Preconditioner};

/// The matrix scaled to a unit diagonal, and its order of elimination.
pub struct Symmetric<W> {
    upper: Gram<W>,
    order: Order,
    scale: Vec<f64>,
}

impl<W: Scalar> Symmetric<W> {
    /// `None` unless `a` is Hermitian with a positive diagonal.
    pub fn new<T: Scalar<Wide = W>>(a: &Rows<T>) -> Option<Self> {
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        i32::try_from(4 * rows.values.len()).ok()?;
        // For each row, its first entry right of the diagonal that no later row has matched yet.
        let mut unmatched: Vec<std::ops::Range<usize>> = Vec::with_capacity(a.rows());
        let mut scale: Vec<f64> = Vec::with_capacity(a.rows());
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for (i, span) in (0u32..).zip(rows.spans()) {
            let diagonal = span.start + rows.columns[span.clone()].binary_search(&i).ok()?;
            let pivot = Some(rows.values[diagonal]).filter(|pivot| pivot.re() > 0.0 && pivot.im() == 0.0)?;
            let own = pivot.re().sqrt().recip();
            indices.push(i);
            values.push(W::of(1.0));
            for (&j, &value) in rows.columns[span.start..diagonal].iter().zip(&rows.values[span.start..]) {
                let mirror = unmatched[j as usize].next()?;
                if rows.columns[mirror] != i || rows.values[mirror] != value.conjugate() {
                    return None;
                }
                indices.push(j);
                values.push(value.conjugate().wide().times(own * scale[j as usize]));
            }
            starts.push(indices.len() as u32);
            scale.push(own);
            unmatched.push(diagonal + 1..span.end);
        }
        let upper = unmatched.iter().all(|rest| rest.is_empty()).then(|| Gram::from_upper(starts, indices, values))?;
        Some(Self { order: upper.order()?, upper, scale })
    }

    /// The size of the factor.
    pub fn fill(&self) -> Fill {
        self.order.fill
    }

    /// `None` unless the matrix is positive definite, with no scaled eigenvalue below `rank_tol`.
    pub fn factor(&self, rank_tol: f64, context: &mut Context) -> Option<Lu<W>> {
        let factor = Cholesky::new(&self.upper, &self.order, rank_tol, context)?;
        let scales = Equilibration { rows: self.scale.clone(), cols: self.scale.clone() };
        (factor.null_space().nullity() == 0)
            .then(|| Lu::checked("sparse cholesky", Box::new(factor), scales, rank_tol).ok())?
    }

    /// Its order, which suits LU too.
    pub fn into_order(self) -> Order {
        self.order
    }
}

impl<W: Scalar> Factor<W> for Cholesky<W> {
    fn solve(&mut self, v: &mut [W]) {
        Preconditioner::solve(self, v);
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        Preconditioner::solve(self, v);
    }
}
