//! NumPy's memory as the solver's slices and matrices. An array is copied only if it cannot be read where it is.
//!
//! As for any NumPy routine that releases the GIL, the caller must not write to an array while a solve reads it.
#![expect(unsafe_code, reason = "this is the foreign boundary")]

use numpy::{Element, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use rbskm::{Index, Matrix, Scalar};

use crate::mapped::placed;
use crate::value_error;

type Array<'py, T> = Bound<'py, PyArrayDyn<T>>;

/// Whether it is by columns, the shape, and SciPy's `indptr`, `indices` and `data`.
type Compressed<'py> = (bool, (usize, usize), Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

/// `array` if it is aligned, holds `T` in this machine's byte order and `fits`; otherwise a copy in NumPy's `order`.
fn readable<'py, T: Element>(
    array: &Bound<'py, PyAny>,
    order: &str,
    fits: impl Fn(&Array<'py, T>) -> bool,
) -> PyResult<Array<'py, T>> {
    let usable = |array: &Bound<'py, PyAny>| {
        array.cast::<PyArrayDyn<T>>().ok().filter(|array| array.is_aligned() && fits(array)).cloned()
    };
    if let Some(array) = usable(array) {
        return Ok(array);
    }
    let copy = array.cast::<PyUntypedArray>()?.call_method1("astype", (T::get_dtype(array.py()), order))?;
    usable(&copy).ok_or_else(|| PyValueError::new_err("an array has the wrong number of dimensions"))
}

/// `array` with one column after the other.
pub fn columns<'py, T: Element>(array: &Bound<'py, PyAny>) -> PyResult<Array<'py, T>> {
    readable(array, "F", |array| array.is_fortran_contiguous())
}

/// A copy of the matrix `array` with one column after the other, if it holds `T` with one row after the other. NumPy's
/// own copy goes down whole columns, and so uses one element of each cache line at a time.
pub fn transposed<T: Element + Scalar>(array: &Bound<'_, PyAny>) -> Option<Vec<T>> {
    /// So many rows are read side by side. A cache line of each fills half of the first cache.
    const BAND: usize = 256;
    let array = array.cast::<PyArrayDyn<T>>().ok().filter(|array| !array.is_fortran_contiguous())?;
    let &[rows, cols] = array.shape() else { return None };
    // SAFETY: the array is referenced until this returns, and the caller does not write to it during a call.
    let values = unsafe { array.as_slice() }.ok()?;
    let mut copy = Vec::new();
    copy.try_reserve_exact(values.len()).ok()?;
    let room = &mut copy.spare_capacity_mut()[..values.len()];
    for (k, band) in values.chunks(BAND * cols).enumerate() {
        for (j, column) in room.chunks_exact_mut(rows).enumerate() {
            let own = &mut column[k * BAND..rows.min((k + 1) * BAND)];
            own.iter_mut().enumerate().for_each(|(i, to)| _ = to.write(band[i * cols + j]));
        }
    }
    // SAFETY: the bands cover all rows, and each has been written to every column.
    unsafe { copy.set_len(values.len()) };
    Some(copy)
}

/// The real numbers in an array, read in place.
pub struct Numbers<'py>(Array<'py, f64>);

impl<'py> Numbers<'py> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        columns(array).map(Self)
    }
}

impl AsRef<[f64]> for Numbers<'_> {
    fn as_ref(&self) -> &[f64] {
        // SAFETY: this references the array, and the caller does not write to it during a call. It is contiguous and
        // aligned, which is all that can fail.
        unsafe { self.0.as_slice() }.unwrap_or_default()
    }
}

/// A copy of `array` if one is `wanted` and it is still the caller's `original`.
fn unshared<'py, T: Element>(
    array: Array<'py, T>,
    original: &Bound<'py, PyAny>,
    wanted: bool,
) -> PyResult<Array<'py, T>> {
    if wanted && array.is(original) { columns(&array.call_method0("copy")?) } else { Ok(array) }
}

/// How a dense matrix lies in memory.
struct Lines {
    by_columns: bool,
    /// The leading dimension.
    stride: usize,
    /// The elements from the first to the last, with the gaps between lines.
    extent: usize,
}

impl Lines {
    /// `None` unless the rows or the columns are contiguous, and follow each other without overlap.
    fn of<T: Element>(array: &Array<'_, T>) -> Option<Self> {
        let (&[rows, cols], &[down, across]) = (array.shape(), array.strides()) else { return None };
        if array.is_c_contiguous() {
            return Some(Self { by_columns: false, stride: cols, extent: rows * cols });
        }
        let size = size_of::<T>();
        let lines = |by_columns, count: usize, length: usize, between: isize, within: isize| {
            // NumPy leaves the stride of an axis of length one arbitrary.
            let bytes = if count == 1 { length * size } else { usize::try_from(between).ok()? };
            let stride = bytes / size;
            let fits = (length == 1 || within == size as isize) && bytes.is_multiple_of(size) && stride >= length;
            fits.then(|| Self { by_columns, stride, extent: (count - 1) * stride + length })
        };
        lines(false, rows, cols, down, across).or_else(|| lines(true, cols, rows, across, down))
    }
}

/// The arrays whose memory a matrix reads. NumPy neither frees nor moves an array that has such a reference.
#[derive(Default)]
pub struct Owners(Vec<Py<PyAny>>);

impl Owners {
    /// Views a two-dimensional array, or the tuple that the package makes of a sparse matrix. Also says whether a
    /// solver goes on reading index arrays after it has been made.
    ///
    /// # Safety
    /// The matrix, and all that is made from it, must be dropped before `self`.
    pub unsafe fn matrix<T: Element + Scalar>(&mut self, a: &Bound<'_, PyAny>) -> PyResult<(Matrix<'static, T>, bool)> {
        if a.is_instance_of::<PyTuple>() {
            let parts: Compressed = a.extract()?;
            let is_narrow = [&parts.2, &parts.3].iter().all(|array| array.is_instance_of::<PyArrayDyn<i32>>());
            // SAFETY: the caller's promise is the one that `compressed` needs.
            let matrix = unsafe {
                if is_narrow { self.compressed::<T, i32>(&parts) } else { self.compressed::<T, i64>(&parts) }
            };
            return Ok((matrix?, !parts.0));
        }
        let array = readable::<T>(a, "C", |array| Lines::of(array).is_some())?;
        let lines = Lines::of(&array).expect("`readable` has checked the layout");
        // SAFETY: the array is aligned and spans `extent` elements of one buffer. The caller vouches for the lifetime.
        let values = unsafe { self.hold(&array, lines.extent) };
        let view = if lines.by_columns { Matrix::col_major_strided } else { Matrix::row_major_strided };
        let matrix = view(array.shape()[0], array.shape()[1], lines.stride, values).map_err(value_error)?;
        Ok((placed(matrix, a, array.is(a))?, false))
    }

    /// # Safety
    /// As for [`Owners::matrix`].
    unsafe fn compressed<T: Element + Scalar, I: Element + Index + 'static>(
        &mut self,
        (by_columns, (rows, cols), starts, indices, data): &Compressed<'_>,
    ) -> PyResult<Matrix<'static, T>> {
        let read = (columns::<I>(starts)?, columns::<I>(indices)?, columns::<T>(data)?);
        // SciPy sorts and compacts the three arrays in place, unasked. A solver that had converted only some of them
        // would then read another matrix. Columns are safe, since the solver copies them at once.
        let is_converted = !(read.0.is(starts) && read.1.is(indices) && read.2.is(data));
        let copies_all = is_converted && !by_columns;
        let starts = unshared(read.0, starts, copies_all)?;
        let indices = unshared(read.1, indices, copies_all)?;
        let values = unshared(read.2, data, copies_all)?;
        // SAFETY: the arrays are aligned and contiguous. The caller vouches for the lifetime.
        let (starts, indices, values) = unsafe {
            (self.hold(&starts, starts.len()), self.hold(&indices, indices.len()), self.hold(&values, values.len()))
        };
        let view = if *by_columns { Matrix::csc } else { Matrix::csr };
        let matrix = view(*rows, *cols, starts, indices, values).map_err(value_error)?;
        placed(matrix, data, !is_converted && !by_columns)
    }

    /// # Safety
    /// `array` must be aligned and start `length` elements of one buffer. The slice must not outlive `self`.
    unsafe fn hold<T: Element>(&mut self, array: &Array<'_, T>, length: usize) -> &'static [T] {
        // NumPy calls an empty array aligned wherever it points.
        if length == 0 {
            return &[];
        }
        self.0.push(array.clone().into_any().unbind());
        // SAFETY: the caller vouches for the extent, and the reference just taken keeps the buffer alive.
        unsafe { std::slice::from_raw_parts(array.data(), length) }
    }
}
