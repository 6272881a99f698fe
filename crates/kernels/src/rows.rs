//! Checked rows, however they are stored.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::matrix::{Arrays, Form};
use crate::panel::Panel;
use crate::simd::{Kernels, prefetch_listed};
use crate::weights::{self, Weights};
use crate::{
    Error, Matrix, Products, Roots, RowBlock, RowSource, Scalar, Simd, SortedRows, Team, compressed, nonzeros,
    rearrange, source, tally, vector,
};

/// Rows that have no kernel of their own are copied in pieces of about this size, which stay in cache.
pub(crate) const PIECE_BYTES: usize = 256 << 10;
/// Rows read to estimate the number of entries and their size.
const SAMPLED_ROWS: usize = 16;
/// An operator counts as having this many entries for each row and column, which is about the work of an FFT.
const OPERATOR_ENTRIES: usize = 16;

enum Held<'a, T> {
    Borrowed(Panel<'a, T>),
    Owned(RowBlock<T>),
}

impl<'a, T: Scalar> Held<'a, T> {
    fn check(mut arrays: Arrays<'a, T>, team: &mut Team) -> Result<Self, Error> {
        let copy = match &mut arrays.panel {
            Panel::Sparse(csr) => compressed::check(csr, arrays.by_columns, team)?,
            _ => None,
        };
        Ok(copy.map_or(Self::Borrowed(arrays.panel), Self::Owned))
    }

    /// That of row `i`, if the rows are compressed.
    #[inline]
    fn row_length(&self, i: usize) -> Option<usize> {
        match self {
            Self::Borrowed(Panel::Sparse(csr)) => Some(csr.span(i..i + 1).len()),
            Self::Borrowed(_) => None,
            Self::Owned(block) => Some(block.span(i).len()),
        }
    }

    fn panel(&self) -> Panel<'_, T> {
        match self {
            Self::Borrowed(panel) => *panel,
            Self::Owned(block) => block.panel(),
        }
    }
}

enum Storage<'a, T: Scalar> {
    Held(Held<'a, T>),
    Real(Held<'a, T::Part>),
    /// With the first failure. Kernels cannot fail, so they go on with what the source gave.
    Source(Arc<dyn RowSource<T> + 'a>, OnceLock<String>),
    /// Listed rows, with a weight for each or for none.
    Subset(&'a (dyn Append<T> + 'a), &'a [usize], &'a [f64]),
    /// It has no rows to read, and serves for passes only.
    Operator(Products<'a, T>),
}

/// Hides the lifetime of the rows that a subset is taken from.
trait Append<T>: Sync {
    fn append_listed(&self, list: &[usize], block: &mut RowBlock<T>);
}

impl<T: Scalar> Append<T> for Rows<'_, T> {
    fn append_listed(&self, list: &[usize], block: &mut RowBlock<T>) {
        let (panel, mut done) = (self.unweighted(), 0);
        for run in list.chunk_by(|a, b| a + 1 == *b) {
            panel.inspect(|panel| prefetch_listed(panel, list, done));
            self.append(run[0]..run[0] + run.len(), block);
            done += run.len();
        }
    }
}

impl<T: Scalar> Rows<'_, T> {
    fn append(&self, rows: Range<usize>, block: &mut RowBlock<T>) {
        let start = block.values().len();
        let first = block.rows();
        let roots = weights::part(self.roots(), rows.clone());
        match &self.storage {
            Storage::Held(held) => block.append(&held.panel(), rows),
            Storage::Real(held) => block.append(&held.panel(), rows),
            Storage::Source(rows_of, fault) => rows.for_each(|i| {
                if fault.get().is_some() {
                    block.end_row();
                } else if let Err(message) = source::append(&**rows_of, i, block) {
                    fault.get_or_init(|| message);
                }
            }),
            Storage::Subset(whole, list, weights) => {
                whole.append_listed(&list[rows.clone()], block);
                block.weigh_last(weights::part(weights, rows));
            }
            Storage::Operator(_) => unreachable!("whatever needs rows is refused for an operator"),
        }
        tally::streamed((block.values().len() - start) * if self.dense { 1 } else { 2 });
        if self.scale != 1.0 {
            vector::scale(self.scale, &mut block.values_mut()[start..]);
        }
        if !roots.is_empty() {
            block.weigh_last(roots);
        }
        block.weigh_columns(first, &self.weights.columns);
    }
}

/// The rows of a checked matrix, times a scale and the roots of their weights.
pub struct Rows<'a, T: Scalar> {
    rows: usize,
    cols: usize,
    entries: usize,
    dense: bool,
    /// The share of the rows whose length cannot be foreseen from those before.
    pub(crate) uneven_share: f64,
    scale: f64,
    weights: Weights,
    is_on_disk: bool,
    storage: Storage<'a, T>,
    pub(crate) kernels: &'static dyn Kernels<T>,
}

impl<'a, T: Scalar> Rows<'a, T> {
    /// Checks `matrix`, and binds it to the kernels of `simd`.
    pub fn new(matrix: Matrix<'a, T>, simd: Simd, team: &mut Team) -> Result<Self, Error> {
        let shape = (matrix.rows(), matrix.cols());
        let (source, entries) = matrix.is_on_disk.then(|| compressed::as_source(&matrix.form)).flatten().unzip();
        let storage = match source.unwrap_or(matrix.form) {
            Form::Arrays(arrays) => Storage::Held(Held::check(arrays, team)?),
            Form::Real(arrays) => Storage::Real(Held::check(arrays, team)?),
            Form::Source(source) => Storage::Source(source, OnceLock::new()),
            Form::Operator(operator) => Storage::Operator(Products::new(operator)),
            Form::RealOperator(operator) => Storage::Operator(Products::of_real(operator)),
        };
        let rows = Self::stored(shape, storage, T::kernels(simd));
        Ok(Self { is_on_disk: matrix.is_on_disk, entries: entries.unwrap_or(rows.entries), ..rows })
    }

    fn stored((rows, cols): (usize, usize), storage: Storage<'a, T>, kernels: &'static dyn Kernels<T>) -> Self {
        let (entries, dense) = match &storage {
            Storage::Held(held) => (held.panel().entries(), held.panel().as_dense().is_some()),
            Storage::Real(held) => (held.panel().entries(), held.panel().as_dense().is_some()),
            Storage::Operator(_) => (OPERATOR_ENTRIES * (rows + cols), false),
            _ => (0, false),
        };
        let mut made = Self {
            rows,
            cols,
            entries,
            dense,
            uneven_share: 0.0,
            scale: 1.0,
            weights: Weights::default(),
            is_on_disk: false,
            storage,
            kernels,
        };
        made.uneven_share = made.sampled_uneven_share();
        if let Storage::Source(..) = made.storage {
            let sample = made.sample();
            made.entries = (sample.values().len() as f64 * rows as f64 / sample.rows().max(1) as f64) as usize;
        }
        made
    }

    fn sampled_uneven_share(&self) -> f64 {
        let pairs = (4 * SAMPLED_ROWS).min(self.rows / 2);
        let firsts = (0..pairs).map(|k| k * (self.rows - 1) / pairs);
        firsts.filter(|&i| self.row_length(i) != self.row_length(i + 1)).count() as f64 / pairs.max(1) as f64
    }

    /// Replaces a large dense matrix that is mostly zeros by a compressed copy, if that takes at most `most_bytes`.
    /// Returns the bytes that it takes.
    pub fn drop_zeros(&mut self, most_bytes: usize, team: &mut Team) -> usize {
        /// A stored entry of a sparse row costs about three of a dense one, and the copy must be repaid too.
        const MOST_SHARE: f64 = 0.125;
        let Storage::Held(held) = &self.storage else { return 0 };
        if !self.dense || self.is_on_disk || self.entries * size_of::<T>() < PIECE_BYTES {
            return 0;
        }
        let sample = self.sample();
        let share =
            sample.values().iter().filter(|&&value| value != T::ZERO).count() as f64 / sample.values().len() as f64;
        let entry_bytes = size_of::<T>() + size_of::<u32>();
        // The threads' parts are held beside the whole for a moment.
        let most = (most_bytes / entry_bytes / 2).min((2.0 * MOST_SHARE * self.entries as f64) as usize);
        let expected = (share * self.entries as f64) as usize;
        let copy =
            (share <= MOST_SHARE && expected <= most).then(|| nonzeros::compress(held.panel(), expected, most, team));
        let Some(copy) = copy.flatten() else { return 0 };
        *self = Self::stored((self.rows, self.cols), Storage::Held(Held::Owned(copy)), self.kernels);
        self.entries * entry_bytes
    }

    /// The rows of `block`, on the fastest kernels.
    pub fn of_block(block: &'a RowBlock<T>) -> Self {
        let held = Held::Borrowed(block.panel());
        Self::stored((block.rows(), block.cols()), Storage::Held(held), T::kernels(Simd::best()))
    }

    /// The listed rows, which are read from here whenever they are needed.
    pub fn subset<'s>(&'s self, list: &'s [usize]) -> Rows<'s, T> {
        self.weighted(list, &[])
    }

    /// A [`Rows::subset`] whose rows are multiplied by the `weights`, unless there are none.
    pub fn weighted<'s>(&'s self, list: &'s [usize], weights: &'s [f64]) -> Rows<'s, T> {
        assert!(weights.is_empty() || weights.len() == list.len());
        let entries = (self.row_entries() * list.len() as f64) as usize;
        let storage = Storage::Subset(self, list, weights);
        Rows {
            rows: list.len(),
            entries,
            scale: 1.0,
            weights: Weights::default(),
            is_on_disk: self.is_on_disk,
            storage,
            cols: self.cols,
            dense: self.dense,
            uneven_share: self.uneven_share,
            kernels: self.kernels,
        }
    }

    /// Bytes that [`Rows::transposed`] takes.
    pub fn transposed_bytes(&self) -> usize {
        match &self.storage {
            Storage::Held(_) | Storage::Real(_) if self.dense => 0,
            _ => 2 * self.entries * (size_of::<T>() + size_of::<u32>()) + self.cols * size_of::<u64>(),
        }
    }

    /// The transpose, not conjugated, of a matrix that is not tall: a view if it is dense, otherwise a copy.
    pub fn transposed(&self, team: &mut Team) -> Rows<'_, T> {
        fn flip<'a, U: Scalar>(panel: Panel<'a, U>, team: &mut Team) -> Held<'a, U> {
            match panel {
                Panel::RowMajor(lines) => Held::Borrowed(Panel::ColMajor(lines)),
                Panel::ColMajor(lines) => Held::Borrowed(Panel::RowMajor(lines)),
                Panel::Sparse(csr) => Held::Owned(rearrange::transposed(&csr, team)),
            }
        }
        let stored = |storage| Rows::stored((self.cols, self.rows), storage, self.kernels);
        let storage = match &self.storage {
            Storage::Held(held) => match flip(held.panel(), team) {
                Held::Owned(mut copy) => {
                    copy.weigh_columns(0, self.roots());
                    return Rows { scale: self.scale, ..stored(Storage::Held(Held::Owned(copy))) };
                }
                view => Storage::Held(view),
            },
            Storage::Real(held) => Storage::Real(flip(held.panel(), team)),
            _ => {
                let (mut all, mut piece) = (RowBlock::default(), RowBlock::default());
                all.reset(self.cols, false);
                for i in 0..self.rows {
                    self.copy(i..i + 1, &mut piece);
                    piece.row(0).entries().for_each(|(j, value)| all.push(j, value));
                    all.end_row();
                }
                return stored(Storage::Held(Held::Owned(all.transposed(team))));
            }
        };
        Rows { scale: self.scale, weights: self.weights.transposed(), ..stored(storage) }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The number of stored entries; an estimate for a source or a subset.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// The mean number of stored entries in a row.
    pub fn row_entries(&self) -> f64 {
        self.entries as f64 / self.rows.max(1) as f64
    }

    /// The number of stored entries in row `i`, where that is known without reading the row.
    pub fn row_length(&self, i: usize) -> Option<usize> {
        match &self.storage {
            _ if self.dense => Some(self.cols),
            Storage::Held(held) => held.row_length(i),
            Storage::Real(held) => held.row_length(i),
            _ => None,
        }
    }

    /// Whether every row is stored with all its columns.
    pub fn is_dense(&self) -> bool {
        self.dense
    }

    /// Whether the matrix is stored by columns, so that a row costs as much to read as its neighbours with it.
    pub fn is_col_major(&self) -> bool {
        match &self.storage {
            Storage::Held(held) => matches!(held.panel(), Panel::ColMajor(_)),
            Storage::Real(held) => matches!(held.panel(), Panel::ColMajor(_)),
            _ => false,
        }
    }

    /// The factor by which the stored values are multiplied.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// Multiplies the stored values by `scale` from now on, as they are read.
    pub fn set_scale(&mut self, scale: f64) {
        self.scale = scale;
    }

    /// What each row is multiplied by as it is read.
    pub fn roots(&self) -> &Roots {
        &self.weights.rows
    }

    /// Multiplies each row by one of the `roots` from now on, or by none if there are none.
    pub fn set_roots(&mut self, roots: Roots) {
        assert!(roots.is_empty() || roots.len() == self.rows);
        self.weights.rows = roots;
    }

    /// Whether the caller has stated that the values are mapped from a file.
    pub fn is_on_disk(&self) -> bool {
        self.is_on_disk
    }

    /// The products, if the matrix is an operator. It then has no rows to read.
    pub fn as_operator(&self) -> Option<&Products<'a, T>> {
        if let Storage::Operator(products) = &self.storage { Some(products) } else { None }
    }

    /// Whether a source or an operator has failed. Everything computed since is void.
    pub fn has_fault(&self) -> bool {
        match &self.storage {
            Storage::Source(_, fault) => fault.get().is_some(),
            Storage::Operator(products) => products.fault().is_some(),
            _ => false,
        }
    }

    /// Reports that failure, and forgets it.
    pub fn take_fault(&mut self) -> Result<(), Error> {
        match &mut self.storage {
            Storage::Source(_, fault) => fault.take().map_or(Ok(()), |message| Err(Error::Source(message))),
            Storage::Operator(products) => {
                products.fault().take().map_or(Ok(()), |message| Err(Error::Operator(message)))
            }
            _ => Ok(()),
        }
    }

    /// The panel that kernels can read in place, if there is one.
    pub(crate) fn direct(&self) -> Option<Panel<'_, T>> {
        self.unweighted().filter(|_| self.roots().is_empty())
    }

    /// The same for kernels that multiply by the [`Rows::roots`] themselves.
    pub(crate) fn unweighted(&self) -> Option<Panel<'_, T>> {
        match &self.storage {
            Storage::Held(held) if self.scale == 1.0 && self.weights.columns.is_empty() => Some(held.panel()),
            _ => None,
        }
    }

    /// Some `rows` for such a kernel, with their roots: in place, or else in a `copy` that needs none.
    pub(crate) fn piece<'s>(&'s self, rows: Range<usize>, copy: &'s mut RowBlock<T>) -> (Panel<'s, T>, &'s [f64]) {
        if let Some(all) = self.unweighted() {
            return (all.rows(rows.clone()), weights::part(self.roots(), rows));
        }
        self.copy(rows, copy);
        (copy.panel(), &[])
    }

    /// Whether sweeps read single rows where they are, and not from a copy.
    pub fn is_read_in_place(&self) -> bool {
        matches!(self.unweighted(), Some(Panel::RowMajor(_) | Panel::Sparse(_)))
    }

    /// The matrix in place, if it is dense and needs no conversion.
    pub fn as_dense(&self) -> Option<faer::MatRef<'_, T>> {
        self.direct()?.as_dense()
    }

    /// The same, if it is in double precision too.
    pub fn as_wide_dense(&self) -> Option<faer::MatRef<'_, T::Wide>> {
        match self.direct()? {
            Panel::RowMajor(rows) => Some(rows.same_type()?.as_rows()),
            Panel::ColMajor(columns) => Some(columns.same_type()?.as_rows().transpose()),
            Panel::Sparse(_) => None,
        }
    }

    /// All rows of a sparse matrix: in place if they have that form, otherwise a `copy`.
    pub fn sorted<'s>(&'s self, copy: &'s mut RowBlock<T>, team: &mut Team) -> SortedRows<'s, T> {
        self.direct().and_then(SortedRows::of).unwrap_or_else(|| {
            match self.unweighted() {
                Some(Panel::Sparse(csr)) if csr.is_sorted => {
                    *copy = rearrange::renumbered(&csr, team);
                    copy.weigh_last(self.roots());
                }
                _ => self.copy(0..self.rows, copy),
            }
            copy.sorted()
        })
    }

    /// The same where only the places of the entries matter, and not their values.
    pub fn sorted_pattern<'s>(&'s self, copy: &'s mut RowBlock<T>, team: &mut Team) -> SortedRows<'s, T> {
        self.unweighted().and_then(SortedRows::of).unwrap_or_else(|| self.sorted(copy, team))
    }

    /// The number of rows in a piece that stays in cache.
    pub fn piece_rows(&self) -> usize {
        /// Fewer rows of a column-major matrix waste most of each cache line.
        const FEWEST: usize = 16;
        (PIECE_BYTES / (size_of::<T>() * (self.row_entries() as usize + 2))).max(FEWEST) / FEWEST * FEWEST
    }

    /// The memory of a copy of such a piece.
    pub fn piece_bytes(&self) -> usize {
        let entry_bytes = size_of::<T>() + if self.dense { 0 } else { size_of::<u32>() };
        self.piece_rows() * (self.row_entries() as usize + 1) * entry_bytes
    }

    /// Replaces the contents of `block` by consecutive rows.
    pub fn copy(&self, rows: Range<usize>, block: &mut RowBlock<T>) {
        block.reset(self.cols, self.dense);
        self.append(rows, block);
    }

    /// Replaces the contents of `block` by the listed rows.
    pub fn gather(&self, list: &[usize], block: &mut RowBlock<T>) {
        block.reset(self.cols, self.dense);
        block.reserve(list.len(), (self.row_entries() * list.len() as f64) as usize);
        self.append_listed(list, block);
    }

    /// Calls `visit` on copies of the `rows`, a piece at a time, with the index of the piece's first row.
    pub fn for_each_piece(&self, rows: Range<usize>, mut visit: impl FnMut(usize, &RowBlock<T>)) {
        let (mut piece, step) = (RowBlock::default(), self.piece_rows());
        for first in rows.clone().step_by(step) {
            self.copy(first..rows.end.min(first + step), &mut piece);
            visit(first, &piece);
        }
    }

    /// A few rows, evenly spaced.
    pub fn sample(&self) -> RowBlock<T> {
        let count = SAMPLED_ROWS.min(self.rows.div_ceil(4));
        let list: Vec<usize> = (0..count).map(|k| (2 * k + 1) * self.rows / (2 * count)).collect();
        let mut block = RowBlock::default();
        self.gather(&list, &mut block);
        block
    }
}
