//! The order of the rows that gives the diagonal the largest product (Duff and Koster, 2001). It does not depend on how
//! rows and columns are scaled, and it finds the diagonal of a positive definite or diagonally dominant matrix again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rbskm_kernels::{Scalar, SortedRows, tally};

const FREE: u32 = u32::MAX;
/// The searches may read the matrix this often, which costs about as much as ordering its columns.
const MOST_READS: usize = 30;

/// The assignment problem with the costs −log|aᵢⱼ|. Those less a price for the row and one for the column are never
/// negative, and are zero on the matched entries.
struct Assignment<'a, T> {
    rows: SortedRows<'a, T>,
    costs: Vec<f64>,
    row_prices: Vec<f64>,
    column_prices: Vec<f64>,
    row_of: Vec<u32>,
    column_of: Vec<u32>,
    /// For each column, the length of the shortest known path to it, and the last row on that.
    paths: Vec<(f64, u32)>,
    entries_read: usize,
}

/// For each column of the square matrix, the row that should be on its diagonal. `None` if no order fills the diagonal,
/// or if the search takes too long.
pub(super) fn largest_product<T: Scalar>(rows: SortedRows<T>) -> Option<Vec<usize>> {
    let mut assignment = Assignment::new(rows)?;
    let n = assignment.row_of.len();
    (0..n).for_each(|i| assignment.match_at_no_cost(i));
    for i in 0..n {
        if assignment.column_of[i] == FREE {
            assignment.augment(i)?;
        }
    }
    tally::count(tally::SCATTERED * assignment.entries_read as f64);
    Some(assignment.row_of.into_iter().map(|i| i as usize).collect())
}

impl<'a, T: Scalar> Assignment<'a, T> {
    /// With nothing matched. `None` if a row or a column is zero.
    fn new(rows: SortedRows<'a, T>) -> Option<Self> {
        let n = rows.spans().len();
        let costs: Vec<f64> = rows.values.iter().map(|value| -value.modulus().ln()).collect();
        let least = |span: Range<usize>| costs[span].iter().copied().fold(f64::INFINITY, f64::min);
        let row_prices: Vec<f64> = rows.spans().map(least).collect();
        let mut column_prices = vec![f64::INFINITY; n];
        for (span, row_price) in rows.spans().zip(&row_prices) {
            for k in span {
                let price = &mut column_prices[rows.columns[k] as usize];
                *price = price.min(costs[k] - row_price);
            }
        }
        row_prices.iter().chain(&column_prices).all(|price| price.is_finite()).then(|| Self {
            rows,
            costs,
            row_prices,
            column_prices,
            row_of: vec![FREE; n],
            column_of: vec![FREE; n],
            paths: vec![(f64::INFINITY, FREE); n],
            entries_read: 0,
        })
    }

    /// The cost of the `k`th entry, which is in row `i`, less its prices.
    fn reduced_cost(&self, i: usize, k: usize) -> f64 {
        (self.costs[k] - self.row_prices[i] - self.column_prices[self.rows.columns[k] as usize]).max(0.0)
    }

    fn match_at_no_cost(&mut self, i: usize) {
        let is_open = |&k: &usize| self.row_of[self.rows.columns[k] as usize] == FREE && self.reduced_cost(i, k) == 0.0;
        if let Some(k) = self.rows.span(i).find(is_open) {
            self.column_of[i] = self.rows.columns[k];
            self.row_of[self.rows.columns[k] as usize] = i as u32;
        }
    }

    /// Matches the `first` row along the shortest path to a free column, by Dijkstra's method.
    fn augment(&mut self, first: usize) -> Option<()> {
        // Numbers that are not negative have the order of their bits. Among equals a free column comes first.
        let mut queue = BinaryHeap::new();
        let mut settled = Vec::new();
        let mut i = first;
        let mut length = 0.0;
        let mut end = loop {
            for k in self.rows.span(i) {
                let j = self.rows.columns[k] as usize;
                let longer = length + self.reduced_cost(i, k);
                if longer < self.paths[j].0 {
                    self.paths[j] = (longer, i as u32);
                    queue.push(Reverse((longer.to_bits(), self.row_of[j] != FREE, j)));
                }
            }
            self.entries_read += self.rows.span(i).len();
            if self.entries_read > MOST_READS * self.costs.len() {
                return None;
            }
            let mut nearest = std::iter::from_fn(|| queue.pop());
            let Reverse((_, is_matched, j)) =
                nearest.find(|&Reverse((bits, _, j))| bits == self.paths[j].0.to_bits())?;
            length = self.paths[j].0;
            settled.push(j);
            if !is_matched {
                break j as u32;
            }
            i = self.row_of[j] as usize;
        };
        // These prices make the whole path free of cost.
        self.row_prices[first] += length;
        for &j in &settled[..settled.len() - 1] {
            let shorter = length - self.paths[j].0;
            self.column_prices[j] -= shorter;
            self.row_prices[self.row_of[j] as usize] += shorter;
        }
        while end != FREE {
            let i = self.paths[end as usize].1;
            self.row_of[end as usize] = i;
            end = std::mem::replace(&mut self.column_of[i as usize], end);
        }
        for j in queue.into_iter().map(|Reverse((_, _, j))| j).chain(settled) {
            self.paths[j] = (f64::INFINITY, FREE);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use rbskm_kernels::{Random, RowBlock};

    use super::*;

    /// The largest product of entries in the `rows`, each in a column of its own that is not yet `taken`.
    fn by_trying_all(rows: &[Vec<f64>], taken: u32) -> f64 {
        let [row, later @ ..] = rows else { return 1.0 };
        let open = (0..row.len()).filter(|j| taken >> j & 1 == 0);
        open.map(|j| row[j].abs() * by_trying_all(later, taken | 1 << j)).fold(0.0, f64::max)
    }

    /// Zeros are stored too, and every other matrix has ties.
    #[test]
    fn no_order_has_a_larger_product() {
        let random = &mut Random::new(1);
        let mut singular = 0;
        for case in 0..300 {
            let n = 1 + case % 7;
            let mut entry = || {
                let exponent = if case % 2 == 0 { random.below(3) as f64 } else { 20.0 * random.uniform() };
                if random.happens(0.4) { 0.0 } else { -exponent.exp2() }
            };
            let a: Vec<Vec<f64>> = (0..n).map(|_| (0..n).map(|_| entry()).collect()).collect();
            let mut block = RowBlock::default();
            block.reset(n, false);
            for row in &a {
                row.iter().enumerate().for_each(|(j, &value)| block.push(j, value));
                block.end_row();
            }
            let order = largest_product(block.sorted());
            singular += usize::from(order.is_none());
            assert!(order.iter().all(|order| (0..n).all(|i| order.contains(&i))));
            let product = order.map_or(0.0, |order| (0..n).map(|j| a[order[j]][j].abs()).product());
            assert!((product - by_trying_all(&a, 0)).abs() <= 1e-12 * product, "{a:?}");
        }
        assert!((20..200).contains(&singular), "{singular}");
    }
}
