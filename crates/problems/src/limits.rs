//! Checks on a generator's arguments, made before anything large is allocated.

use std::ops::{Bound, Range, RangeBounds};

/// Why a system could not be generated.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is outside its range.
    #[error("{0}")]
    Argument(String),
    /// The system is too large for the memory or for 32-bit sparse indices.
    #[error("the system is too large: {0}")]
    TooLarge(String),
}

pub(crate) fn require(holds: bool, message: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Argument(message())) }
}

/// Checks the shape, and resolves `part` against its rows.
pub(crate) fn resolve_rows(rows: usize, cols: usize, part: impl RangeBounds<usize>) -> Result<Range<usize>, Error> {
    require(rows > 0 && cols > 0, || format!("a system needs at least one row and one column, not {rows}×{cols}"))?;
    let start = match part.start_bound() {
        Bound::Included(&row) => row,
        Bound::Excluded(&row) => row.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match part.end_bound() {
        Bound::Included(&row) => row.saturating_add(1),
        Bound::Excluded(&row) => row,
        Bound::Unbounded => rows,
    };
    require(start <= end && end <= rows, || format!("rows {start}..{end} are not a range of the {rows} rows"))?;
    Ok(start..end)
}

/// Checks that `matrix_bytes` can be allocated along with b, x and the row starts.
///
/// The total is requested at once and left untouched, because a system that overcommits would grant each part and
/// then kill the process. Sizes are floats so that their products cannot wrap.
pub(crate) fn check_memory(rows: usize, cols: usize, matrix_bytes: f64) -> Result<(), Error> {
    let bytes = matrix_bytes + 12.0 * rows as f64 + 8.0 * cols as f64;
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    if granted { Ok(()) } else { Err(Error::TooLarge(format!("it needs {:.1} GB of memory", bytes / 1e9))) }
}

/// Checks that a [`Csr`](crate::Csr) with this many entries can be indexed and stored.
pub(crate) fn check_sparse(rows: usize, cols: usize, entries: f64) -> Result<(), Error> {
    if entries.max(cols as f64) > f64::from(u32::MAX) {
        return Err(Error::TooLarge(format!("a sparse one may have at most {} columns or entries", u32::MAX)));
    }
    check_memory(rows, cols, 12.0 * entries)
}
