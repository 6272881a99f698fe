//! Views of the caller's matrix.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use rbskm::{Complex32, Complex64};

use crate::arguments::{
    Context, Index, Indexing, RBSKM_COMPLEX_F32, RBSKM_COMPLEX_F64, RBSKM_F32, RBSKM_F64, Scalar, array, required, size,
};
use crate::rows::{RowSource, Source};
use crate::{Code, Error, create, guard};

/// The matrix A: a view of the caller's arrays, or a source of rows. Any number of solvers may share one.
///
/// No data is copied. The arrays must stay in place and unchanged until the last solver made from them is freed. The
/// handle itself may be freed sooner.
pub struct Matrix {
    pub(crate) typed: Typed,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
}

/// C has no lifetimes: `'static` stands for the caller's promise.
pub(crate) enum Typed {
    F64(rbskm::Matrix<'static, f64>),
    F32(rbskm::Matrix<'static, f32>),
    ComplexF64(rbskm::Matrix<'static, Complex64>),
    ComplexF32(rbskm::Matrix<'static, Complex32>),
}

/// A way to give a matrix, whatever its element type.
trait Layout {
    /// # Safety
    /// The pointers in `self` are null or hold what the header asks for, with elements of type `T`.
    unsafe fn view<T: rbskm::Scalar>(self, rows: usize, cols: usize) -> Result<rbskm::Matrix<'static, T>, Error>;
}

impl Matrix {
    /// # Safety
    /// As for [`Layout::view`], with the type that `scalar` names.
    unsafe fn new(scalar: Scalar, rows: i64, cols: i64, layout: impl Layout) -> Result<Self, Error> {
        let (rows, cols) = (size("rows", rows)?, size("cols", cols)?);
        // SAFETY: each arm reads the type that its tag names.
        let typed = unsafe {
            match scalar {
                RBSKM_F64 => Typed::F64(layout.view(rows, cols)?),
                RBSKM_F32 => Typed::F32(layout.view(rows, cols)?),
                RBSKM_COMPLEX_F64 => Typed::ComplexF64(layout.view(rows, cols)?),
                RBSKM_COMPLEX_F32 => Typed::ComplexF32(layout.view(rows, cols)?),
                _ => return Err(Error::argument(format!("scalar must be a type such as RBSKM_F64, but is {scalar}"))),
            }
        };
        Ok(Self { typed, rows, cols })
    }
}

struct Dense {
    by_columns: bool,
    stride: i64,
    values: *const c_void,
}

impl Layout for Dense {
    unsafe fn view<T: rbskm::Scalar>(self, rows: usize, cols: usize) -> Result<rbskm::Matrix<'static, T>, Error> {
        let stride = size("stride", self.stride)?;
        let (lines, across) = if self.by_columns { (cols, rows) } else { (rows, cols) };
        // The last line has no padding after it.
        let length = if lines.min(across) == 0 { 0 } else { (lines - 1).saturating_mul(stride).saturating_add(across) };
        // SAFETY: this is the extent of the caller's lines.
        let values = unsafe { array("values", self.values, length) }?;
        let view = if self.by_columns { rbskm::Matrix::col_major_strided } else { rbskm::Matrix::row_major_strided };
        Ok(view(rows, cols, stride, values)?)
    }
}

struct Sparse {
    by_columns: bool,
    entries: i64,
    index: Index,
    starts: *const c_void,
    indices: *const c_void,
    values: *const c_void,
}

impl Sparse {
    /// # Safety
    /// As for [`Layout::view`], with indices of type `I`.
    unsafe fn indexed<T: rbskm::Scalar, I: rbskm::Index + 'static>(
        self,
        (rows, cols): (usize, usize),
        one_based: bool,
    ) -> Result<rbskm::Matrix<'static, T>, Error> {
        let (entries, lines) = (size("entries", self.entries)?, if self.by_columns { cols } else { rows });
        let view = match (self.by_columns, one_based) {
            (false, false) => rbskm::Matrix::csr::<I>,
            (false, true) => rbskm::Matrix::csr_one_based,
            (true, false) => rbskm::Matrix::csc,
            (true, true) => rbskm::Matrix::csc_one_based,
        };
        // SAFETY: these are the lengths that the header asks for. None of them comes from the unchecked indices.
        unsafe {
            let starts = array("starts", self.starts, lines.saturating_add(1))?;
            let (indices, values) = (array("indices", self.indices, entries)?, array("values", self.values, entries)?);
            Ok(view(rows, cols, starts, indices, values)?)
        }
    }
}

impl Layout for Sparse {
    unsafe fn view<T: rbskm::Scalar>(self, rows: usize, cols: usize) -> Result<rbskm::Matrix<'static, T>, Error> {
        let Indexing { wide, one_based } = Indexing::new(self.index)?;
        let indexed = if wide { Self::indexed::<T, i64> } else { Self::indexed::<T, i32> };
        // SAFETY: the indices have the width that their tag names.
        unsafe { indexed(self, (rows, cols), one_based) }
    }
}

impl Layout for Source {
    unsafe fn view<T: rbskm::Scalar>(self, rows: usize, cols: usize) -> Result<rbskm::Matrix<'static, T>, Error> {
        Ok(rbskm::Matrix::from_rows(rows, cols, self)?)
    }
}

/// A dense matrix whose element (i, j) is `values[i * stride + j]`. `stride` is the leading dimension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_matrix_row_major(
    scalar: Scalar,
    rows: i64,
    cols: i64,
    stride: i64,
    values: *const c_void,
    matrix: Option<&mut MaybeUninit<*mut Matrix>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    // SAFETY: the caller keeps the promise above.
    create(matrix, error, || unsafe { Matrix::new(scalar, rows, cols, Dense { by_columns: false, stride, values }) })
}

/// A dense matrix whose element (i, j) is `values[i + j * stride]`. `stride` is the leading dimension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_matrix_col_major(
    scalar: Scalar,
    rows: i64,
    cols: i64,
    stride: i64,
    values: *const c_void,
    matrix: Option<&mut MaybeUninit<*mut Matrix>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    // SAFETY: the caller keeps the promise above.
    create(matrix, error, || unsafe { Matrix::new(scalar, rows, cols, Dense { by_columns: true, stride, values }) })
}

/// Compressed sparse rows. `starts` has `rows + 1` elements; `indices` and `values` have `entries` each.
///
/// The columns of a row may come in any order. Entries stored twice are summed, in a copy of the matrix. The indices
/// are checked when a solver is made.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_matrix_csr(
    scalar: Scalar,
    rows: i64,
    cols: i64,
    entries: i64,
    index: Index,
    starts: *const c_void,
    indices: *const c_void,
    values: *const c_void,
    matrix: Option<&mut MaybeUninit<*mut Matrix>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    let layout = Sparse { by_columns: false, entries, index, starts, indices, values };
    // SAFETY: the caller keeps the promise above.
    create(matrix, error, || unsafe { Matrix::new(scalar, rows, cols, layout) })
}

/// Compressed sparse columns, with `cols + 1` starts. A solver converts them to rows once, which takes a copy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_matrix_csc(
    scalar: Scalar,
    rows: i64,
    cols: i64,
    entries: i64,
    index: Index,
    starts: *const c_void,
    indices: *const c_void,
    values: *const c_void,
    matrix: Option<&mut MaybeUninit<*mut Matrix>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    let layout = Sparse { by_columns: true, entries, index, starts, indices, values };
    // SAFETY: the caller keeps the promise above, and that of `rbskm_matrix_csr`.
    create(matrix, error, || unsafe { Matrix::new(scalar, rows, cols, layout) })
}

/// A matrix that is never stored: `source` computes a row whenever it is needed. `context` must last as arrays must.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_matrix_from_rows(
    scalar: Scalar,
    rows: i64,
    cols: i64,
    source: RowSource,
    context: *mut c_void,
    matrix: Option<&mut MaybeUninit<*mut Matrix>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    create(matrix, error, || {
        let (function, context) = (required("source", source)?, Context(context));
        let source = Source { function, context, scalar, cols: size("cols", cols)? };
        // SAFETY: the caller keeps the promise above, and that of the source's type.
        unsafe { Matrix::new(scalar, rows, cols, source) }
    })
}

/// Makes solvers that are made from now on take a complex b and x of the matrix's precision. Nothing is copied.
///
/// A complex matrix stays as it is. A real one from a source is refused: let the source push complex values.
#[unsafe(no_mangle)]
pub extern "C" fn rbskm_matrix_into_complex(
    matrix: Option<&mut Matrix>,
    error: Option<&mut MaybeUninit<*mut Error>>,
) -> Code {
    guard(error, || {
        let typed = &mut required("matrix", matrix)?.typed;
        match typed {
            Typed::F64(real) => *typed = Typed::ComplexF64(real.clone().into_complex()?),
            Typed::F32(real) => *typed = Typed::ComplexF32(real.clone().into_complex()?),
            Typed::ComplexF64(_) | Typed::ComplexF32(_) => {}
        }
        Ok(())
    })
}

/// Frees a matrix handle, and leaves the caller's arrays alone.
#[unsafe(no_mangle)]
pub extern "C" fn rbskm_matrix_free(matrix: Option<Box<Matrix>>) {
    drop(matrix);
}
