//! The order for a sparse LU factor, with a bound on its fill, and faer's supernodal factor.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::linalg::qr;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::{Conj, MatMut, Par};
use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team};

use super::frontal::Frontal;
use super::left_looking::LeftLooking;
use super::reduced::Reduced;
use super::substitution::Border;
use super::{Equilibration, Factor};
use crate::precondition::cost::Fill;
use crate::precondition::sparse::Order;
use crate::precondition::{Context, Shape};

/// Supernodes pay where the bound has this many multiply-adds for each entry. With the columns' order they lost twofold at
/// 42, on bayer10, and won 1.5-fold at 62, on orsirr_1.
const SUPERNODAL: f64 = 50.0;
/// With pivots on the diagonal, fronts are tried from this many: columns of about 16 entries, which fill a few vectors.
const FRONTAL: f64 = 8.0;

/// The pattern of the core of a square matrix, ordered for little fill.
pub struct Analysis {
    reduced: Reduced,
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

/// That of the transpose of the core of `rows`, with or without the zeros that it stores.
fn pattern_of<T: Scalar>(
    rows: SortedRows<T>,
    reduced: &Reduced,
    keeps_zeros: bool,
) -> Option<SymbolicSparseColMat<u32>> {
    i32::try_from(4 * rows.values.len()).ok()?;
    let n = reduced.core_order();
    let mut copy = RowBlock::default();
    let core = reduced.core_of(rows, &mut copy);
    let mut starts = vec![0];
    let mut columns = Vec::with_capacity(core.columns.len());
    for span in core.spans() {
        columns.extend(span.filter(|&k| keeps_zeros || core.values[k] != T::ZERO).map(|k| core.columns[k]));
        starts.push(columns.len() as u32);
    }
    Some(SymbolicSparseColMat::new_checked(n, n, starts, None, columns))
}

impl Analysis {
    /// For pivots on the diagonal, as discretised equations allow. That takes a fraction of the arithmetic. An order
    /// for them may be `known`. `None` if the matrix is too large, or memory runs out.
    ///
    /// A constraint has a zero there, which fills in once the unknowns that it ties have been eliminated (Bridson, 2007).
    pub fn on_diagonal<T: Scalar>(a: &Rows<T>, reduced: Reduced, known: Option<Order>) -> Option<Self> {
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        let pattern = pattern_of(rows, &reduced, true)?;
        let order = known.or_else(|| Order::new(pattern.as_ref()))?.postponed(&reduced.gaps(rows), pattern.as_ref());
        Some(Self { reduced, pattern, fill: order.fill, strategy: Strategy::Diagonal(order) })
    }

    /// For any pivots. `None` if the matrix is too large, or memory runs out.
    pub fn new<T: Scalar>(a: &Rows<T>, reduced: Reduced) -> Option<Self> {
        let n = reduced.core_order();
        let pattern = pattern_of(a.sorted(&mut RowBlock::default(), &mut Team::new(1)), &reduced, false)?;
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
        let mut fill = Fill::default();
        counts.into_iter().for_each(|entries| fill.add_column(entries));
        Some(Self { reduced, pattern, strategy: Strategy::Columns(symbolic), fill })
    }

    /// `None` if the pattern is singular, if the diagonal has no pivots to offer, or if memory runs out.
    pub(super) fn factor<T: Scalar>(
        &self,
        a: &Rows<T>,
        scales: &Equilibration,
        context: &mut Context,
    ) -> Option<Box<dyn Factor<T::Wide>>> {
        let keeps_zeros = matches!(self.strategy, Strategy::Diagonal(_));
        let (border, values) =
            Border::split(a.sorted(&mut RowBlock::default(), context.team), &self.reduced, scales, keeps_zeros);
        // A row source that has failed gives fewer entries than it did.
        if values.len() != self.pattern.compute_nnz() {
            return None;
        }
        Some(border.around(self.factor_core(&values, context)?, &self.reduced))
    }

    fn factor_core<W: Scalar>(&self, values: &[W], context: &mut Context) -> Option<Box<dyn Factor<W>>> {
        let n = self.pattern.ncols();
        let matrix = SparseColMatRef::new(self.pattern.as_ref(), values);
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
        let shape = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: W::COMPLEX };
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        context.team.with_faer(shape.sparse_lu_cost(Fill { entries: 0.0, ..self.fill }) / 8.0, |par| {
            let needed = symbolic.factorize_numeric_lu_scratch::<W>(par, Default::default());
            let mut memory = MemBuffer::try_new(needed).ok()?;
            let stack = MemStack::new(&mut memory);
            symbolic.factorize_numeric_lu(&mut numeric, matrix, par, stack, Default::default()).ok().map(drop)
        })?;
        let memory = MemBuffer::new(symbolic.solve_in_place_scratch::<W>(1, Par::Seq));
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
