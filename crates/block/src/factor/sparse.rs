//! The sparse Gram matrix, its ordering and its Cholesky factor.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use rbskm_kernels::{RowBlock, Rows, Scalar};

use super::{Normal, Site, cost, merge};

/// A row with more than this times √n entries would fill the factor, and is left out. Each costs an iteration.
const LONG_ROW: f64 = 10.0;
/// A factor that leaves out more rows than this is of little use.
const MOST_LEFT_OUT: usize = 256;
/// Bytes for each entry of the Gram matrix, apart from its value: indices, and the copies that ordering makes.
const GRAM_ENTRY_BYTES: usize = 24;
/// Products between two questions whether to go on.
const SLAB_PRODUCTS: usize = 1 << 24;

/// Sparse rows with their Gram matrix, from which the cost of a factor is known once it is ordered.
pub struct Analysis<T: Scalar> {
    pub(super) rows: RowBlock<T>,
    pub(super) gram: Gram<T::Wide>,
    /// Whether long rows were left out.
    pub omits_rows: bool,
}

impl<T: Scalar> Analysis<T> {
    /// Forms the Gram matrix. `None` if abandoned, or if that would take more than `most_bytes`.
    pub fn new(rows: &Rows<T>, most_bytes: usize, site: &mut Site) -> Option<Self> {
        let (count, rows) = (rows.rows(), short_rows(rows)?);
        let most_entries = (most_bytes / (GRAM_ENTRY_BYTES + 2 * size_of::<T::Wide>())).min(i32::MAX as usize / 4);
        Some(Self { gram: Gram::of(&rows, most_entries, site)?, omits_rows: rows.rows() < count, rows })
    }

    /// The counted nanoseconds of [`Analysis::ordered`].
    pub fn ordering_cost(&self) -> f64 {
        cost::ordering(self.gram.indices.len() as f64, self.rows.cols())
    }

    /// Orders the columns for little fill. `None` if the factor would still take more than `most_bytes`.
    pub fn ordered(mut self, most_bytes: usize) -> Option<Self> {
        self.gram.order()?;
        // Supernodes pad the factor, and QR stores an index for each entry.
        let bytes = self.gram.factor_entries * (2 * size_of::<T::Wide>()) as f64;
        (bytes <= most_bytes as f64 && self.gram.factor_entries < f64::from(i32::MAX / 2)).then_some(self)
    }

    /// The counted nanoseconds of the Cholesky factor.
    pub fn factor_cost(&self) -> f64 {
        self.gram.cholesky_cost()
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

/// The upper triangle by columns, each of which begins with its diagonal entry.
pub(super) struct Gram<W> {
    starts: Vec<u32>,
    indices: Vec<u32>,
    values: Vec<W>,
    /// The columns in the order of elimination, and the place of each column in that order.
    order: [Vec<u32>; 2],
    factor_entries: f64,
    factor_products: f64,
    /// Rows for each column.
    surplus: f64,
    root: Root<W>,
}

impl<W: Scalar> Gram<W> {
    fn of<T: Scalar<Wide = W>>(rows: &RowBlock<T>, most_entries: usize, site: &mut Site) -> Option<Self> {
        let (n, mut products) = (rows.cols(), 0);
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        // The sum for each row of the present column, and the last column in which that row had an entry.
        let mut sums = vec![(W::ZERO, u32::MAX); n];
        for (j, column) in (0u32..).zip(rows.transposed().iter()) {
            indices.push(j);
            sums[j as usize] = (W::ZERO, j);
            for (i, value) in column.entries() {
                let (row, value) = (rows.row(i), value.cast::<W>());
                for (&k, other) in row.columns?.iter().zip(row.values).take_while(|(k, _)| **k <= j) {
                    let (sum, column) = &mut sums[k as usize];
                    if *column != j {
                        (*sum, *column) = (W::ZERO, j);
                        indices.push(k);
                    }
                    *sum += other.cast::<W>().conjugate() * value;
                }
                products += row.values.len();
            }
            values.extend(indices[values.len()..].iter().map(|&k| sums[k as usize].0));
            starts.push(indices.len() as u32);
            if indices.len() > most_entries || products > SLAB_PRODUCTS && !(site.goes_on)() {
                return None;
            }
            products %= SLAB_PRODUCTS + 1;
        }
        let (order, surplus) = ([vec![0; n], vec![0; n]], rows.rows() as f64 / n as f64);
        Some(Self {
            starts,
            indices,
            values,
            order,
            factor_entries: 0.0,
            factor_products: 0.0,
            surplus,
            root: Root::None,
        })
    }

    fn order(&mut self) -> Option<()> {
        let [order, places] = &mut self.order;
        let n = order.len();
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &self.starts, None, &self.indices);
        let mut memory = MemBuffer::try_new(amd::order_maybe_unsorted_scratch::<u32>(n, self.indices.len())).ok()?;
        let counts =
            amd::order_maybe_unsorted(order, places, pattern, Default::default(), MemStack::new(&mut memory)).ok()?;
        (self.factor_entries, self.factor_products) = (counts.n_div + n as f64, counts.n_mult_subs_ldl);
        Some(())
    }

    fn cholesky_cost(&self) -> f64 {
        cost::sparse_cholesky::<W>(self.factor_entries, self.factor_products)
    }

    /// The symbolic factor does not depend on the shift, so it is kept even if this fails.
    fn factor(&mut self, shift: &[f64], site: &mut Site) -> Option<()> {
        let n = shift.len();
        let mut shifted = self.values.clone();
        for (&start, shift) in self.starts.iter().zip(shift) {
            shifted[start as usize] = W::of(shifted[start as usize].re() + shift);
        }
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &self.starts, None, &self.indices);
        if !matches!(self.root, Root::Cholesky { .. }) {
            let order = SymmetricOrdering::Custom(PermRef::new_checked(&self.order[0], &self.order[1], n));
            let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, order, Default::default()).ok()?;
            let memory = MemBuffer::new(symbolic.solve_in_place_scratch::<W>(1, Par::Seq));
            self.root = Root::Cholesky { values: vec![W::ZERO; symbolic.len_val()], symbolic: symbolic.into(), memory };
        }
        let Root::Cholesky { symbolic, values, .. } = &mut self.root else { return None };
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        site.team.with_faer(cost::sparse_cholesky::<W>(0.0, self.factor_products) / 8.0, |par| {
            let needed = symbolic.factorize_numeric_llt_scratch::<W>(par, Default::default());
            let (gram, mut memory) = (SparseColMatRef::new(pattern, &shifted), MemBuffer::try_new(needed).ok()?);
            let (stack, exact, params) = (MemStack::new(&mut memory), Default::default(), Default::default());
            symbolic.factorize_numeric_llt(values, gram, Side::Upper, exact, par, stack, params).ok().map(drop)
        })
    }
}

enum Root<W> {
    None,
    Cholesky { symbolic: Box<SymbolicCholesky<u32>>, values: Vec<W>, memory: MemBuffer },
    Qr(Box<merge::Upper<W>>),
}

impl<T: Scalar> Normal<T> for Gram<T::Wide> {
    fn diagonal(&self) -> Vec<f64> {
        self.starts[..self.starts.len() - 1].iter().map(|&start| self.values[start as usize].re()).collect()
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
        match &mut self.root {
            Root::None => {}
            Root::Cholesky { symbolic, values, memory } => {
                let v = MatMut::from_column_major_slice_mut(v, symbolic.nrows(), 1);
                LltRef::new(symbolic, values).solve_in_place_with_conj(Conj::No, v, Par::Seq, MemStack::new(memory));
            }
            Root::Qr(upper) => upper.solve(v),
        }
    }

    fn costs(&self) -> (f64, f64) {
        let solve = cost::sparse_solve(self.factor_entries, self.order[0].len());
        (solve, cost::sparse_qr(self.factor_entries, self.factor_products, self.surplus))
    }

    fn name(&self) -> &'static str {
        if matches!(self.root, Root::Qr(_)) { "sparse qr" } else { "sparse cholesky" }
    }
}
