//! A sparse square matrix without its singletons (Davis, 2004). A row with one entry gives that unknown at once, and a column
//! with one gives it once all others are known. Removing either can leave more of them. They make no fill and need no
//! pivoting, so only the *core* that is left is ordered and factored.
//!
//! Circuits, flow sheets and the bases of linear programs have many, and so have boundary values that are kept as unknowns.

use std::ops::Range;

use rbskm_kernels::{Dealt, RowBlock, Rows, Scalar, SortedRows, Team, tally};

/// An order of the rows and the columns in which the matrix is lower triangular but for its core, whose columns ascend.
/// Stored zeros do not count.
#[derive(Clone)]
pub struct Reduced {
    pub(super) rows: Vec<u32>,
    pub(super) columns: Vec<u32>,
    /// It is never empty.
    pub(super) core: Range<usize>,
}

/// Singletons as (row, column), in the order of their removal.
type Singletons = Vec<(u32, u32)>;

/// The columns in which row `i` is not zero.
fn support<T: Scalar>(rows: SortedRows<'_, T>, i: usize) -> impl Iterator<Item = usize> + Clone {
    rows.span(i).filter(move |&k| rows.values[k] != T::ZERO).map(move |k| rows.columns[k] as usize)
}

/// The rows that a column has left.
#[derive(Clone, Copy, Default)]
struct Column {
    length: u32,
    /// The exclusive or of their numbers, which for a single row is its number.
    row: u32,
}

fn column_singletons<T: Scalar>(rows: SortedRows<T>, mut columns: Vec<Column>) -> Singletons {
    let n = columns.len();
    // One of these sweeps takes a triangular matrix in its own order, in which it is read fastest.
    let mut sweeps = (0..n).rev().chain(0..n);
    let mut waiting = Vec::new();
    let mut singletons = Vec::new();
    while let Some(j) = sweeps.next().or_else(|| waiting.pop()) {
        let Column { length: 1, row } = columns[j] else { continue };
        singletons.push((row, j as u32));
        for other in support(rows, row as usize) {
            columns[other].length -= 1;
            columns[other].row ^= row;
            waiting.extend((columns[other].length == 1).then_some(other));
        }
    }
    singletons
}

/// Those among the rows whose `lengths` are not zero. Removing them shortens no other column.
fn row_singletons<T: Scalar>(rows: SortedRows<T>, mut lengths: Vec<u32>) -> Singletons {
    let n = lengths.len();
    let mut waiting: Vec<usize> = (0..n).rev().filter(|&i| lengths[i] == 1).collect();
    let mut rows_of = Dealt::default();
    if !waiting.is_empty() {
        let left = (0..n).filter(|&i| lengths[i] > 0);
        rows_of.fill(n, left.flat_map(|i| support(rows, i).map(move |j| (j, i as u32))));
    }
    let mut is_removed = vec![false; n];
    let mut singletons = Vec::new();
    while let Some(i) = waiting.pop() {
        // In a singular matrix another row may have taken that column.
        let Some(j) = support(rows, i).find(|&j| !is_removed[j]) else { continue };
        is_removed[j] = true;
        singletons.push((i as u32, j as u32));
        for other in rows_of.of(j..j + 1).iter().map(|&other| other as usize) {
            lengths[other] -= 1;
            waiting.extend((lengths[other] == 1).then_some(other));
        }
    }
    singletons
}

impl Reduced {
    /// A row of the core stays with the column of its own number, if that is in the core too.
    pub fn new<T: Scalar>(a: &Rows<T>) -> Self {
        let n = a.cols();
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        let mut lengths = vec![0; n];
        let mut columns = vec![Column::default(); n];
        for (i, length) in lengths.iter_mut().enumerate() {
            for j in support(rows, i) {
                *length += 1;
                columns[j].length += 1;
                columns[j].row ^= i as u32;
            }
        }
        tally::count(tally::SCATTERED * rows.values.len() as f64);
        let mut last = column_singletons(rows, columns);
        last.iter().for_each(|&(i, _)| lengths[i as usize] = 0);
        let mut first = row_singletons(rows, lengths);
        last.truncate(n - 1);
        first.truncate(n - 1 - last.len());

        let mut has_row = vec![true; n];
        let mut has_column = vec![true; n];
        for &(i, j) in first.iter().chain(&last) {
            has_row[i as usize] = false;
            has_column[j as usize] = false;
        }
        let mut spare_rows = (0..n).filter(|&i| has_row[i] && !has_column[i]);
        let row_of = |j: usize| if has_row[j] { j } else { spare_rows.next().expect("the core is square") };
        let core_columns = (0..n).filter(|&j| has_column[j]);
        let core = core_columns.clone().map(row_of).zip(core_columns).map(|(i, j)| (i as u32, j as u32));
        let span = first.len()..n - last.len();
        let (rows, columns) = first.into_iter().chain(core).chain(last.into_iter().rev()).unzip();
        Self { rows, columns, core: span }
    }

    /// The number of rows in the core, and of columns.
    pub fn core_order(&self) -> usize {
        self.core.len()
    }

    /// Whether the core is the matrix as it stands.
    pub(super) fn is_identity(&self) -> bool {
        self.core.len() == self.rows.len() && self.rows == self.columns
    }

    /// The place of each column in the order.
    pub(super) fn places(&self) -> Vec<u32> {
        let mut places = vec![0; self.columns.len()];
        (0..).zip(&self.columns).for_each(|(place, &j)| places[j as usize] = place);
        places
    }

    /// The core of the matrix that has these `rows`: in place if it is all of that, otherwise a `copy`.
    pub(super) fn core_of<'a, T: Scalar>(
        &self,
        rows: SortedRows<'a, T>,
        copy: &'a mut RowBlock<T>,
    ) -> SortedRows<'a, T> {
        if self.is_identity() {
            return rows;
        }
        let places = self.places();
        copy.reset(self.core.len(), false);
        copy.reserve(self.core.len(), rows.values.len());
        for &i in &self.rows[self.core.clone()] {
            for k in rows.span(i as usize) {
                let place = places[rows.columns[k] as usize] as usize;
                if self.core.contains(&place) {
                    copy.push(place - self.core.start, rows.values[k]);
                }
            }
            copy.end_row();
        }
        copy.sorted()
    }
}

#[cfg(test)]
mod tests {
    use rbskm_kernels::Random;

    use super::*;

    /// Most are singular, and some are triangular.
    #[test]
    fn the_order_is_triangular_but_for_a_core_without_singletons() {
        let random = &mut Random::new(1);
        let mut sizes = [0; 3];
        for case in 0..600 {
            let n = 1 + case % 12;
            let a: Vec<Vec<bool>> = (0..n).map(|_| (0..n).map(|_| random.happens(0.3)).collect()).collect();
            let mut block = RowBlock::default();
            block.reset(n, false);
            for row in &a {
                row.iter().enumerate().for_each(|(j, &has)| block.push(j, f64::from(has)));
                block.end_row();
            }
            let Reduced { rows, columns, core } = Reduced::new(&Rows::of_block(&block));
            assert!((0..n as u32).all(|k| rows.contains(&k) && columns.contains(&k)));
            assert!(columns[core.clone()].is_sorted() && !core.is_empty());
            let has = |i: usize, j: usize| a[rows[i] as usize][columns[j] as usize];
            for i in 0..n {
                let end = if core.contains(&i) { core.end } else { i + 1 };
                assert!(!(end..n).any(|j| has(i, j)) && (core.contains(&i) || has(i, i)), "{a:?}");
            }
            for k in core.clone().filter(|_| core.len() > 1) {
                assert_ne!(core.clone().filter(|&j| has(k, j)).count(), 1, "{a:?}");
                assert_ne!(core.clone().filter(|&i| has(i, k)).count(), 1, "{a:?}");
            }
            sizes[usize::from(core.len() > 1) + usize::from(core.len() == n)] += 1;
        }
        assert!(sizes.iter().all(|&count| count > 20), "{sizes:?}");
    }
}
