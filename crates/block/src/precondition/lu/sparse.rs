//! faer's sparse LU factor, with a bound on its fill that is known beforehand.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::qr;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par};
use rbskm_kernels::{RowBlock, Rows, Scalar, Team};

use super::{Equilibration, Factor};
use crate::precondition::Shape;
use crate::precondition::cost::Fill;

/// The pattern of a square matrix, ordered for little fill.
pub struct Analysis {
    pattern: SymbolicSparseColMat<u32>,
    symbolic: SymbolicLu<u32>,
    /// That of the Cholesky factor of the Gram matrix, which bounds L and U whatever the pivots (George and Ng, 1985).
    pub fill: Fill,
}

impl Analysis {
    /// `None` if the matrix is too large, or memory runs out.
    pub fn new<T: Scalar>(a: &Rows<T>) -> Option<Self> {
        let n = a.cols();
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy);
        i32::try_from(rows.values.len()).ok()?;
        let starts = [0].into_iter().chain(rows.spans().map(|span| span.end as u32)).collect();
        let pattern = SymbolicSparseColMat::new_checked(n, n, starts, None, rows.columns.to_vec());
        let symbolic = factorize_symbolic_lu(pattern.as_ref(), Default::default()).ok()?;
        let transposed = pattern.as_ref().transpose().to_col_major().ok()?;

        let needed = [
            qr::col_etree_scratch::<u32>(n, n),
            qr::postorder_scratch::<u32>(n),
            qr::column_counts_aat_scratch::<u32>(n, n),
        ];
        let mut memory = MemBuffer::try_new(StackReq::any_of(&needed)).ok()?;
        let stack = MemStack::new(&mut memory);
        let order = Some(symbolic.col_perm());
        let [mut parents, mut postorder, mut counts, mut firsts] = [(); 4].map(|()| vec![0u32; n]);
        let tree = qr::col_etree(pattern.as_ref(), order, &mut parents, stack);
        qr::postorder(&mut postorder, tree, stack);
        qr::column_counts_ata(&mut counts, &mut firsts, transposed.as_ref(), order, tree, &postorder, stack);
        let counts = counts.into_iter().map(f64::from);
        let fill = Fill { entries: counts.clone().sum(), products: counts.map(|count| count * count / 2.0).sum() };
        Some(Self { pattern, symbolic, fill })
    }

    /// `None` if the pattern is singular, or memory runs out.
    pub(super) fn factor<T: Scalar>(
        &self,
        a: &Rows<T>,
        scales: &Equilibration,
        team: &mut Team,
    ) -> Option<Sparse<T::Wide>> {
        let n = a.cols();
        let mut values = Vec::with_capacity(self.pattern.compute_nnz());
        a.for_each_piece(0..n, |first, piece| {
            for (i, row) in (first..).zip(piece.iter()) {
                values.extend(row.entries().map(|(j, value)| scales.entry(i, j, value)));
            }
        });
        // A row source that has failed gives fewer entries than it did.
        if values.len() != self.pattern.compute_nnz() {
            return None;
        }
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &values);
        let mut numeric = NumericLu::new();
        let shape = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: T::COMPLEX };
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        team.with_faer(shape.sparse_cholesky_cost(Fill { entries: 0.0, ..self.fill }) / 8.0, |par| {
            let needed = self.symbolic.factorize_numeric_lu_scratch::<T::Wide>(par, Default::default());
            let mut memory = MemBuffer::try_new(needed).ok()?;
            let stack = MemStack::new(&mut memory);
            self.symbolic.factorize_numeric_lu(&mut numeric, matrix, par, stack, Default::default()).ok().map(drop)
        })?;
        let memory = MemBuffer::new(self.symbolic.solve_in_place_scratch::<T::Wide>(1, Par::Seq));
        Some(Sparse { symbolic: self.symbolic.clone(), numeric, memory })
    }
}

pub(super) struct Sparse<W> {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, W>,
    memory: MemBuffer,
}

impl<W: Scalar> Factor<W> for Sparse<W> {
    fn solve(&mut self, v: &mut [W]) {
        let v = MatMut::from_column_major_slice_mut(v, self.symbolic.nrows(), 1);
        let lu = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        lu.solve_transpose_in_place_with_conj(Conj::No, v, Par::Seq, MemStack::new(&mut self.memory));
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        let v = MatMut::from_column_major_slice_mut(v, self.symbolic.nrows(), 1);
        let lu = LuRef::new_unchecked(&self.symbolic, &self.numeric);
        lu.solve_in_place_with_conj(Conj::Yes, v, Par::Seq, MemStack::new(&mut self.memory));
    }
}
