//! Rows from a C function.

use std::ffi::{c_char, c_int, c_void};

use rbskm::{RowWriter, SourceError};

use crate::arguments::{Context, Index, Indexing, Scalar, array, size, text};
use crate::error::{Code, Error, RBSKM_ERROR_ARGUMENT, RBSKM_ERROR_SOURCE, RBSKM_OK};

/// Gives the nonzero entries of row `i`, counted from 0, to `rbskm_row_push`. Returns 0, or else the solve fails.
///
/// It is asked for each row many times, in any order, and from all of the solver's threads at once. A row must be the
/// same every time.
pub type RowSource = Option<unsafe extern "C" fn(context: *mut c_void, i: i64, row: *mut Row) -> c_int>;

/// Takes the entries of one row. It lasts until the source returns.
pub struct Row<'r> {
    writer: &'r mut dyn Sink,
    source: &'r Source,
    /// The first failure, which fails the solve even if the source ignores it.
    fault: Option<Error>,
}

pub(crate) struct Source {
    pub function: unsafe extern "C" fn(*mut c_void, i64, *mut Row) -> c_int,
    pub context: Context,
    pub scalar: Scalar,
    pub cols: usize,
}

impl<T: rbskm::Scalar> rbskm::RowSource<T> for Source {
    fn row(&self, i: usize, writer: &mut RowWriter<'_, T>) -> Result<(), SourceError> {
        let mut row = Row { writer, source: self, fault: None };
        // SAFETY: whoever made the matrix promised that the source can be called with its context, on any thread.
        let returned = unsafe { (self.function)(self.context.0, i as i64, &mut row) };
        match row.fault {
            Some(fault) => Err(fault.into()),
            None if returned != 0 => Err(format!("it returned {returned}").into()),
            None => Ok(()),
        }
    }
}

struct Entries {
    count: usize,
    indexing: Indexing,
    columns: *const c_void,
    values: *const c_void,
}

/// A [`RowWriter`] of any element type.
trait Sink {
    /// # Safety
    /// The pointers are null or hold `count` elements: indices as tagged, and values of the writer's type.
    unsafe fn take(&mut self, entries: Entries, cols: usize) -> Result<(), Error>;
}

impl<T: rbskm::Scalar> Sink for RowWriter<'_, T> {
    unsafe fn take(&mut self, entries: Entries, cols: usize) -> Result<(), Error> {
        let Entries { count, indexing, columns, values } = entries;
        let base = i64::from(indexing.one_based);
        let mut push = |(column, &value): (i64, &T)| match usize::try_from(column.wrapping_sub(base)) {
            Ok(from_zero) if from_zero < cols => {
                self.push(from_zero, value);
                Ok(())
            }
            _ => Err(Error::argument(format!("column {column} was pushed, but there are {cols} columns from {base}"))),
        };
        // SAFETY: the caller vouches for the lengths and types.
        unsafe {
            let values = array::<T>("values", values, count)?;
            if columns.is_null() {
                (base..).zip(values).try_for_each(&mut push)
            } else if indexing.wide {
                array::<i64>("columns", columns, count)?.iter().copied().zip(values).try_for_each(&mut push)
            } else {
                array::<i32>("columns", columns, count)?.iter().map(|&j| j.into()).zip(values).try_for_each(&mut push)
            }
        }
    }
}

/// Adds `count` `values` to a row, in `columns`, or in the first `count` columns if that is NULL. Both are copied.
///
/// `scalar` must be the matrix's. A source may push many times, in any order; ascending order is fastest. A push that
/// fails makes the solve fail with its message, so the result may be ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_row_push(
    row: Option<&mut Row>,
    scalar: Scalar,
    count: i64,
    index: Index,
    columns: *const c_void,
    values: *const c_void,
) -> Code {
    let Some(row) = row else { return RBSKM_ERROR_ARGUMENT };
    let mut push = || {
        if scalar != row.source.scalar {
            return Err(Error::argument("the values pushed do not have the matrix's element type"));
        }
        let entries = Entries { count: size("count", count)?, indexing: Indexing::new(index)?, columns, values };
        // SAFETY: the caller keeps the promise above, and the type was just checked.
        unsafe { row.writer.take(entries, row.source.cols) }
    };
    match push() {
        Ok(()) => RBSKM_OK,
        Err(fault) => row.fault.get_or_insert(fault).code,
    }
}

/// Makes the solve fail with a copy of `message`. Returns an error code, for the source to return.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rbskm_row_fail(row: Option<&mut Row>, message: *const c_char) -> Code {
    let Some(row) = row else { return RBSKM_ERROR_ARGUMENT };
    // SAFETY: the caller passes a C string or null.
    let message = unsafe { text("message", message) };
    row.fault.get_or_insert(message.map_or_else(|fault| fault, |text| Error::new(RBSKM_ERROR_SOURCE, &text))).code
}
