//! Sparse factors, and the analysis that tells their cost beforehand.

mod gram;
mod merge;
mod order;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::{Conj, MatMut, Par, Side};
use rbskm_kernels::{RowBlock, Rows, Scalar};

use self::gram::Gram;
use self::order::Order;
use super::{Normal, Site, cost};

/// A row with more than this times √n entries would fill the factor, and is left out. Each costs an iteration.
const LONG_ROW: f64 = 10.0;
/// A factor that leaves out more rows than this is of little use.
const MOST_LEFT_OUT: usize = 256;
/// Bytes for each entry of the Gram matrix, apart from its value: indices, and the copies that ordering makes.
const GRAM_ENTRY_BYTES: usize = 24;

/// Sparse rows with their Gram matrix, from which the cost of a factor is known once it is ordered.
pub struct Analysis<T: Scalar> {
    rows: RowBlock<T>,
    gram: Gram<T::Wide>,
    order: Order,
    /// Whether long rows were left out.
    pub omits_rows: bool,
}

impl<T: Scalar> Analysis<T> {
    /// Forms the Gram matrix. `None` if abandoned, or if that would take more than `most_bytes`.
    pub fn new(rows: &Rows<T>, most_bytes: usize, site: &mut Site) -> Option<Self> {
        let (count, rows) = (rows.rows(), short_rows(rows)?);
        let most_entries = (most_bytes / (GRAM_ENTRY_BYTES + 2 * size_of::<T::Wide>())).min(i32::MAX as usize / 4);
        let gram = Gram::of(&rows, most_entries, site)?;
        Some(Self { gram, order: Order::default(), omits_rows: rows.rows() < count, rows })
    }

    /// The counted nanoseconds of [`Analysis::ordered`].
    pub fn ordering_cost(&self) -> f64 {
        cost::ordering(self.gram.entries() as f64, self.rows.cols())
    }

    /// Orders the columns for little fill. `None` if the factor would still take more than `most_bytes`.
    pub fn ordered(self, most_bytes: usize) -> Option<Self> {
        let order = Order::new(self.gram.as_faer().symbolic())?;
        // Supernodes pad the factor, and QR stores an index for each entry.
        let bytes = order.entries * (2 * size_of::<T::Wide>()) as f64;
        (bytes <= most_bytes as f64 && order.entries < f64::from(i32::MAX / 2)).then_some(Self { order, ..self })
    }

    /// The counted nanoseconds of the Cholesky factor.
    pub fn factor_cost(&self) -> f64 {
        cost::sparse_cholesky::<T::Wide>(self.order.entries, self.order.products)
    }

    /// The rows, and their Gram matrix ready to be factored.
    pub(super) fn into_parts(self) -> (RowBlock<T>, Ordered<T::Wide>) {
        let Self { rows, gram, order, .. } = self;
        let (diagonal, surplus) = (gram.diagonal(), rows.rows() as f64 / rows.cols() as f64);
        let gram = gram.permuted(&order.places);
        (rows, Ordered { gram, diagonal, order, surplus, root: Root::None, spare: Vec::new() })
    }
}

fn short_rows<T: Scalar>(rows: &Rows<T>) -> Option<RowBlock<T>> {
    let longest = (LONG_ROW * (rows.cols() as f64).sqrt()) as usize;
    let mut block = RowBlock::default();
    rows.copy(0..rows.rows(), &mut block);
    if block.iter().all(|row| row.values.len() <= longest) {
        return Some(block);
    }
    let short: Vec<usize> = (0..block.rows()).filter(|&i| block.row(i).values.len() <= longest).collect();
    (block.rows() - short.len() <= MOST_LEFT_OUT).then(|| {
        rows.gather(&short, &mut block);
        block
    })
}

/// A Gram matrix in the order of elimination, and its factor.
pub(super) struct Ordered<W> {
    /// With the latest shift.
    gram: Gram<W>,
    /// Without it, and in the order of the rows' columns.
    diagonal: Vec<f64>,
    order: Order,
    /// Rows for each column.
    surplus: f64,
    root: Root<W>,
    spare: Vec<W>,
}

enum Root<W> {
    None,
    Cholesky { symbolic: Box<SymbolicCholesky<u32>>, values: Vec<W>, memory: MemBuffer },
    Qr(Box<merge::Upper<W>>),
}

impl<W: Scalar> Ordered<W> {
    /// The symbolic factor does not depend on the shift, so it is kept even if this fails.
    fn factor(&mut self, shift: &[f64], site: &mut Site) -> Option<()> {
        self.gram.set_diagonal(self.order.columns.iter().map(|&j| self.diagonal[j as usize] + shift[j as usize]));
        let gram = self.gram.as_faer();
        if !matches!(self.root, Root::Cholesky { .. }) {
            let as_it_is = SymmetricOrdering::Identity;
            let symbolic =
                factorize_symbolic_cholesky(gram.symbolic(), Side::Upper, as_it_is, Default::default()).ok()?;
            let memory = MemBuffer::new(symbolic.solve_in_place_scratch::<W>(1, Par::Seq));
            self.root = Root::Cholesky { values: vec![W::ZERO; symbolic.len_val()], symbolic: symbolic.into(), memory };
        }
        let Root::Cholesky { symbolic, values, .. } = &mut self.root else { return None };
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        site.team.with_faer(cost::sparse_cholesky::<W>(0.0, self.order.products) / 8.0, |par| {
            let needed = symbolic.factorize_numeric_llt_scratch::<W>(par, Default::default());
            let mut memory = MemBuffer::try_new(needed).ok()?;
            let (stack, exact, params) = (MemStack::new(&mut memory), Default::default(), Default::default());
            symbolic.factorize_numeric_llt(values, gram, Side::Upper, exact, par, stack, params).ok().map(drop)
        })
    }
}

impl<T: Scalar> Normal<T> for Ordered<T::Wide> {
    fn diagonal(&self) -> Vec<f64> {
        self.diagonal.clone()
    }

    fn cholesky(&mut self, shift: &[f64], site: &mut Site) -> bool {
        self.factor(shift, site).is_some()
    }

    fn qr(&mut self, rows: &Rows<T>, shift: &[f64], site: &mut Site) -> Option<()> {
        self.root = Root::None;
        self.root = Root::Qr(merge::factor(rows, &self.order, shift, site)?.into());
        Some(())
    }

    fn solve(&mut self, v: &mut [T::Wide]) {
        let y = &mut self.spare;
        y.clear();
        y.extend(self.order.columns.iter().map(|&j| v[j as usize]));
        match &mut self.root {
            Root::None => {}
            Root::Cholesky { symbolic, values, memory } => {
                let y = MatMut::from_column_major_slice_mut(y, symbolic.nrows(), 1);
                LltRef::new(symbolic, values).solve_in_place_with_conj(Conj::No, y, Par::Seq, MemStack::new(memory));
            }
            Root::Qr(upper) => upper.solve(y),
        }
        self.order.columns.iter().zip(y).for_each(|(&j, solved)| v[j as usize] = *solved);
    }

    fn costs(&self) -> (f64, f64) {
        let Order { entries, products, .. } = self.order;
        (cost::sparse_solve(entries, self.diagonal.len()), cost::sparse_qr(entries, products, self.surplus))
    }

    fn name(&self) -> &'static str {
        if matches!(self.root, Root::Qr(_)) { "sparse qr" } else { "sparse cholesky" }
    }
}
