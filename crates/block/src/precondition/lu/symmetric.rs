//! The Cholesky factor of a sparse matrix whose core is itself Hermitian and positive definite. It has half the fill of LU, and
//! a better order.

use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team};

use super::reduced::Reduced;
use super::sparse::Analysis;
use super::substitution::Border;
use super::{Equilibration, Factor, Lu, inverse_length};
use crate::precondition::cost::Fill;
use crate::precondition::sparse::{Cholesky, Gram, Order};
use crate::precondition::{Context, Preconditioner};

/// The core scaled to a unit diagonal, and its order of elimination.
pub struct Symmetric<W> {
    reduced: Reduced,
    upper: Gram<W>,
    order: Order,
    scale: Vec<f64>,
}

impl<W: Scalar> Symmetric<W> {
    /// `None` unless the core of `a` is Hermitian with a positive diagonal, and more than the one entry that a triangular
    /// matrix leaves.
    pub fn new<T: Scalar<Wide = W>>(a: &Rows<T>, reduced: &Reduced) -> Option<Self> {
        if reduced.core_order() == 1 {
            return None;
        }
        let mut copy = RowBlock::default();
        let mut core_copy = RowBlock::default();
        let rows = reduced.core_of(a.sorted(&mut copy, &mut Team::new(1)), &mut core_copy);
        i32::try_from(4 * rows.values.len()).ok()?;
        // For each row, its first entry right of the diagonal that no later row has matched yet.
        let mut unmatched: Vec<std::ops::Range<usize>> = Vec::with_capacity(a.rows());
        let mut scale: Vec<f64> = Vec::with_capacity(a.rows());
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for (i, span) in (0u32..).zip(rows.spans()) {
            let diagonal = rows.place(i as usize, i)?;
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
        Some(Self { order: upper.order()?, reduced: reduced.clone(), upper, scale })
    }

    /// The size of the factor.
    pub fn fill(&self) -> Fill {
        self.order.fill
    }

    /// That of the same matrix `a`. `None` unless the core is positive definite, and no scaled singular value is below
    /// `rank_tol`.
    pub fn factor<T: Scalar<Wide = W>>(&self, a: &Rows<T>, rank_tol: f64, context: &mut Context) -> Option<Lu<W>> {
        let factor = Cholesky::new(&self.upper, &self.order, rank_tol, context)?;
        if factor.null_space().nullity() > 0 {
            return None;
        }
        let mut factor: Box<dyn Factor<W>> = Box::new(factor);
        let mut scales = Equilibration { rows: self.scale.clone(), cols: self.scale.clone() };
        if !self.reduced.is_identity() {
            let mut copy = RowBlock::default();
            let rows = a.sorted(&mut copy, context.team);
            scales = self.scales_with_singletons(rows);
            factor = Border::split(rows, &self.reduced, &scales, false).0.around(factor, &self.reduced);
        }
        Lu::checked("sparse cholesky", factor, scales, rank_tol).ok()
    }

    /// Those of the core, and for all other columns the least of them: a boundary value has the units of its neighbours. All
    /// other rows get length one.
    fn scales_with_singletons<T: Scalar>(&self, rows: SortedRows<T>) -> Equilibration {
        let Reduced { rows: row_order, columns, core } = &self.reduced;
        let mut cols = vec![self.scale.iter().copied().fold(f64::INFINITY, f64::min); columns.len()];
        columns[core.clone()].iter().zip(&self.scale).for_each(|(&j, &scale)| cols[j as usize] = scale);
        let square = |k: usize| rows.values[k].wide().times(cols[rows.columns[k] as usize]).square();
        let mut of_rows: Vec<f64> = rows.spans().map(|span| inverse_length(span.map(square).sum())).collect();
        row_order[core.clone()].iter().zip(&self.scale).for_each(|(&i, &scale)| of_rows[i as usize] = scale);
        Equilibration { rows: of_rows, cols }
    }

    /// That for an LU factor of the same matrix `a`, in the same order.
    pub fn into_analysis<T: Scalar>(self, a: &Rows<T>) -> Option<Analysis> {
        Analysis::on_diagonal(a, self.reduced, Some(self.order))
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
