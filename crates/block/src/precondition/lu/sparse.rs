//! The order for a sparse LU factor, with a bound on its fill, and faer's supernodal factor.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::qr;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par};
use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team};

use super::diagonal::gaps;
use super::frontal::Frontal;
use super::left_looking::LeftLooking;
use super::{Equilibration, Factor};
use crate::precondition::cost::Fill;
use crate::precondition::sparse::Order;
use crate::precondition::{Context, Shape};

/// Supernodes pay where the bound has this many multiply-adds for each entry. With the columns' order they lost twofold at
/// 42, on bayer10, and won 1.5-fold at 62, on orsirr_1.
const SUPERNODAL: f64 = 50.0;
/// With pivots on the diagonal, fronts are tried from this many: columns of about 16 entries, which fill a few vectors.
const FRONTAL: f64 = 8.0;

/// The pattern of a square matrix, ordered for little fill.
pub struct Analysis {
    pattern: SymbolicSparseColMat<u32>,
    strategy: Strategy,
    /// That of each of L and U, at most.
    pub fill: Fill,
}

enum Strategy {
    /// Rows and columns are in one order, for pivots on the diagonal. The fill holds only while those are large enough.
    /// Stored zeros are kept, since they complete the blocks of a discretisation.
    Diagonal(Order),
    /// The fill is that of the Cholesky factor of the Gram matrix, whatever the pivots (George and Ng, 1985). Stored zeros
    /// are left out. A Jacobian has many: a quarter of the entries of bayer10.
    Columns(SymbolicLu<u32>),
}

/// That of the transpose of the square matrix of `rows`, with or without the zeros that it stores.
fn pattern_of<T: Scalar>(rows: SortedRows<T>, keeps_zeros: bool) -> Option<SymbolicSparseColMat<u32>> {
    let n = rows.spans().len();
    i32::try_from(4 * rows.values.len()).ok()?;
    let mut starts = vec![0];
    let mut columns = Vec::with_capacity(rows.columns.len());
    for span in rows.spans() {
        columns.extend(span.filter(|&k| keeps_zeros || rows.values[k] != T::ZERO).map(|k| rows.columns[k]));
        starts.push(columns.len() as u32);
    }
    Some(SymbolicSparseColMat::new_checked(n, n, starts, None, columns))
}

impl Analysis {
    /// For pivots on the diagonal, as discretised equations allow. That takes a fraction of the arithmetic. An order
    /// for them may be `known`. `None` if the matrix is too large, or memory runs out.
    ///
    /// A constraint has a zero there, which fills in once the unknowns that it ties have been eliminated (Bridson, 2007).
    pub fn on_diagonal<T: Scalar>(a: &Rows<T>, known: Option<Order>) -> Option<Self> {
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        let pattern = pattern_of(rows, true)?;
        let order = known.or_else(|| Order::new(pattern.as_ref()))?.postponed(&gaps(rows), pattern.as_ref());
        Some(Self { pattern, fill: order.fill, strategy: Strategy::Diagonal(order) })
    }

    /// For any pivots. `None` if the matrix is too large, or memory runs out.
    pub fn new<T: Scalar>(a: &Rows<T>) -> Option<Self> {
        let n = a.cols();
        let pattern = pattern_of(a.sorted(&mut RowBlock::default(), &mut Team::new(1)), false)?;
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
        Some(Self { pattern, strategy: Strategy::Columns(symbolic), fill })
    }

    /// `None` if the pattern is singular, if the diagonal has no pivots to offer, or if memory runs out.
    pub(super) fn factor<T: Scalar>(
        &self,
        a: &Rows<T>,
        scales: &Equilibration,
        context: &mut Context,
    ) -> Option<Box<dyn Factor<T::Wide>>> {
        let n = a.cols();
        let mut values = Vec::with_capacity(self.pattern.compute_nnz());
        let keeps_zeros = matches!(self.strategy, Strategy::Diagonal(_));
        a.for_each_piece(0..n, |first, piece| {
            for (i, row) in (first..).zip(piece.iter()) {
                let entries = row.entries().filter(|&(_, value)| keeps_zeros || value != T::ZERO);
                values.extend(entries.map(|(j, value)| scales.entry(i, j, value)));
            }
        });
        // A row source that has failed gives fewer entries than it did.
        if values.len() != self.pattern.compute_nnz() {
            return None;
        }
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), &values);
        let most = (4.0 * self.fill.entries) as usize;
        let density = self.fill.products / self.fill.entries;
        let symbolic = match &self.strategy {
            Strategy::Diagonal(order) => {
                if density >= FRONTAL
                    && let Some(factor) = Frontal::new(matrix, order, most, context)
                {
                    return Some(Box::new(factor));
                }
                // This one can take a pivot from any row.
                let factor = (density < SUPERNODAL).then(|| LeftLooking::new(matrix, order.columns(), true, most));
                return Some(Box::new(factor??));
            }
            Strategy::Columns(symbolic) if density < SUPERNODAL => {
                return Some(Box::new(LeftLooking::new(matrix, symbolic.col_perm().arrays().0, false, most)?));
            }
            Strategy::Columns(symbolic) => symbolic.clone(),
        };
        let mut numeric = NumericLu::new();
        let shape = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: T::COMPLEX };
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        context.team.with_faer(shape.sparse_lu_cost(Fill { entries: 0.0, ..self.fill }) / 8.0, |par| {
            let needed = symbolic.factorize_numeric_lu_scratch::<T::Wide>(par, Default::default());
            let mut memory = MemBuffer::try_new(needed).ok()?;
            let stack = MemStack::new(&mut memory);
            symbolic.factorize_numeric_lu(&mut numeric, matrix, par, stack, Default::default()).ok().map(drop)
        })?;
        let memory = MemBuffer::new(symbolic.solve_in_place_scratch::<T::Wide>(1, Par::Seq));
        Some(Box::new(Supernodal { symbolic, numeric, memory }))
    }
}

struct Supernodal<W> {
    symbolic: SymbolicLu<u32>,
    numeric: NumericLu<u32, W>,
    memory: MemBuffer,
}

impl<W: Scalar> Factor<W> for Supernodal<W> {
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
