//! Cuts the rows of a sparse matrix into parts that take equally long to pass over.

use std::ops::Range;

use crate::error::Result;

/// A row costs as much as this many entries, as where the kernels share a pass among threads.
const ROW_ENTRIES: u128 = 3;

/// One of several parts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Part {
    pub index: usize,
    pub count: usize,
}

impl Part {
    /// Its range of the `rows`, given the `entries` of any range of them.
    ///
    /// The parts follow each other even if `entries` reads a damaged file, since their bisections ask the same questions
    /// until they part ways.
    pub(crate) fn rows(
        self,
        rows: usize,
        mut entries: impl FnMut(Range<usize>) -> Result<u64>,
    ) -> Result<Range<usize>> {
        let mut work = |range: Range<usize>| -> Result<u128> {
            Ok(ROW_ENTRIES * range.len() as u128 + u128::from(entries(range)?))
        };
        let total = work(0..rows)?;
        let mut boundary = |index: usize| -> Result<usize> {
            if index == self.count {
                return Ok(rows);
            }
            let share = total * index as u128 / self.count as u128;
            let mut open = 0..rows;
            let mut before = 0;
            while !open.is_empty() {
                let end = open.start.midpoint(open.end) + 1;
                let reached = before + work(open.start..end)?;
                if reached <= share {
                    open.start = end;
                    before = reached;
                } else {
                    open.end = end - 1;
                }
            }
            Ok(open.start)
        };
        Ok(boundary(self.index)?..boundary(self.index + 1)?)
    }
}
