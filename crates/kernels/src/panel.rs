//! Borrowed consecutive rows, as the kernels read them.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Range;

/// Equally long lines at a constant distance: the rows of a row-major matrix or the columns of a column-major one.
///
/// This holds a pointer, not a slice, because what lies between the lines may be uninitialised or lent elsewhere.
#[derive(Clone, Copy, Debug)]
pub struct Lines<'a, T> {
    first: *const T,
    pub(crate) count: usize,
    pub(crate) length: usize,
    pub(crate) stride: usize,
    data: PhantomData<&'a [T]>,
}

// SAFETY: `Lines` is a set of shared slices.
unsafe impl<T: Sync> Send for Lines<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Lines<'_, T> {}

impl<'a, T> Lines<'a, T> {
    /// `None` if `values` is too short.
    pub(crate) fn new(values: &'a [T], count: usize, length: usize, stride: usize) -> Option<Self> {
        let (stride, needed) = match count.checked_sub(1) {
            Some(last) if length > 0 => (stride, last.checked_mul(stride)?.checked_add(length)?),
            _ => (0, 0),
        };
        (needed <= values.len()).then_some(Self { first: values.as_ptr(), count, length, stride, data: PhantomData })
    }

    /// The columns of `matrix`, if each is contiguous and they ascend in memory.
    pub(crate) fn columns_of(matrix: faer::MatRef<'a, T>) -> Option<Self> {
        let stride = usize::try_from(matrix.col_stride()).ok()?;
        let (length, count) = matrix.shape();
        (matrix.row_stride() == 1).then_some(Self { first: matrix.as_ptr(), count, length, stride, data: PhantomData })
    }

    #[inline(always)]
    pub(crate) fn line(&self, i: usize) -> &'a [T] {
        assert!(i < self.count);
        // SAFETY: every constructor has shown that each of the `count` lines is readable for `'a`.
        unsafe { std::slice::from_raw_parts(self.first.wrapping_add(i * self.stride), self.length) }
    }

    /// All lines as one slice, if nothing lies between them.
    pub(crate) fn joined(&self) -> Option<&'a [T]> {
        // SAFETY: the lines are readable, as above, and follow each other in one allocation.
        (self.stride == self.length)
            .then(|| unsafe { std::slice::from_raw_parts(self.first, self.count * self.length) })
    }

    /// The elements `within` each of the `lines`.
    pub(crate) fn part(&self, lines: Range<usize>, within: Range<usize>) -> Self {
        assert!(lines.end <= self.count && within.end <= self.length);
        let first = self.first.wrapping_add(lines.start * self.stride + within.start);
        Self { first, count: lines.len(), length: within.len(), ..*self }
    }

    /// These lines, if `U` is another name for their type.
    pub(crate) fn same_type<U: 'static>(&self) -> Option<Lines<'a, U>>
    where
        T: 'static,
    {
        let Self { count, length, stride, .. } = *self;
        let is_same = std::any::TypeId::of::<T>() == std::any::TypeId::of::<U>();
        is_same.then_some(Lines { first: self.first.cast(), count, length, stride, data: PhantomData })
    }

    /// The matrix whose rows are the lines.
    pub(crate) fn as_rows(&self) -> faer::MatRef<'a, T> {
        // SAFETY: the matrix covers the lines exactly, and they are readable for `'a`.
        unsafe { faer::MatRef::from_raw_parts(self.first, self.count, self.length, self.stride as isize, 1) }
    }
}

/// An unsigned index type.
pub trait Position: Copy + Ord + Send + Sync + 'static {
    fn get(self) -> usize;
}

impl Position for u32 {
    #[inline(always)]
    fn get(self) -> usize {
        self as usize
    }
}

impl Position for u64 {
    #[inline(always)]
    fn get(self) -> usize {
        usize::try_from(self).unwrap_or(usize::MAX)
    }
}

/// Indices of either width.
#[derive(Clone, Copy, Debug)]
pub enum Indices<'a> {
    Narrow(&'a [u32]),
    Wide(&'a [u64]),
}

impl Indices<'_> {
    #[inline(always)]
    pub(crate) fn at(self, i: usize) -> usize {
        match self {
            Self::Narrow(indices) => indices[i].get(),
            Self::Wide(indices) => indices[i].get(),
        }
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Narrow(indices) => indices.len(),
            Self::Wide(indices) => indices.len(),
        }
    }

    /// Where the `i`th index is, or would be.
    #[inline(always)]
    pub(crate) fn address(self, i: usize) -> *const u8 {
        match self {
            Self::Narrow(indices) => indices.as_ptr().wrapping_add(i).cast(),
            Self::Wide(indices) => indices.as_ptr().wrapping_add(i).cast(),
        }
    }

    pub(crate) fn part(self, range: Range<usize>) -> Self {
        match self {
            Self::Narrow(indices) => Self::Narrow(&indices[range]),
            Self::Wide(indices) => Self::Wide(&indices[range]),
        }
    }
}

/// Compressed rows.
///
/// The kernels index vectors by `indices` without a check, so a `Csr` reaches them only from
/// [`check`](crate::compressed::check) or a [`RowBlock`](crate::RowBlock): `starts` ascend
/// within the arrays, and every index less `base` is below `cols`.
#[derive(Clone, Copy, Debug)]
pub struct Csr<'a, T> {
    pub(crate) cols: usize,
    /// The number of the first column: 0 or 1.
    pub(crate) base: usize,
    /// The value in `starts` that means the first element of `indices`.
    pub(crate) origin: usize,
    /// Whether the indices of each row are known to ascend.
    pub(crate) is_sorted: bool,
    pub(crate) starts: Indices<'a>,
    pub(crate) indices: Indices<'a>,
    pub(crate) values: &'a [T],
}

impl<T> Csr<'_, T> {
    #[inline(always)]
    pub(crate) fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where the entries of `rows` are in `indices` and `values`.
    #[inline(always)]
    pub(crate) fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.starts.at(rows.start) - self.origin..self.starts.at(rows.end) - self.origin
    }
}

/// Consecutive rows in one of the layouts that have kernels.
#[derive(Clone, Copy, Debug)]
pub enum Panel<'a, T> {
    RowMajor(Lines<'a, T>),
    ColMajor(Lines<'a, T>),
    Sparse(Csr<'a, T>),
}

impl<'a, T: Copy> Panel<'a, T> {
    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::RowMajor(rows) => (rows.count, rows.length),
            Self::ColMajor(columns) => (columns.length, columns.count),
            Self::Sparse(csr) => (csr.rows(), csr.cols),
        }
    }

    /// The number of stored entries.
    pub(crate) fn entries(&self) -> usize {
        match self {
            Self::RowMajor(lines) | Self::ColMajor(lines) => lines.count * lines.length,
            Self::Sparse(csr) => csr.span(0..csr.rows()).len(),
        }
    }

    pub(crate) fn rows(&self, range: Range<usize>) -> Self {
        match self {
            Self::RowMajor(rows) => Self::RowMajor(rows.part(range, 0..rows.length)),
            Self::ColMajor(columns) => Self::ColMajor(columns.part(0..columns.count, range)),
            Self::Sparse(csr) => Self::Sparse(Csr { starts: csr.starts.part(range.start..range.end + 1), ..*csr }),
        }
    }

    pub(crate) fn as_dense(&self) -> Option<faer::MatRef<'a, T>> {
        match self {
            Self::RowMajor(rows) => Some(rows.as_rows()),
            Self::ColMajor(columns) => Some(columns.as_rows().transpose()),
            Self::Sparse(_) => None,
        }
    }
}
