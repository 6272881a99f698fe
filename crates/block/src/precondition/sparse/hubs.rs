//! Columns with far more neighbours than most, such as the constraints that link the blocks of a linear program.
//!
//! AMD reads all neighbours of a column whenever one of them is eliminated, so a hub costs it the square of its degree. It
//! ends up late in the order anyway.

use faer::sparse::{SymbolicSparseColMat, SymbolicSparseColMatRef};

use super::pattern::longest_row;

/// A hub has this many times the mean degree. Putting those last changed the fill by −16% to +3% on four measured systems.
const HUB_DEGREE: f64 = 10.0;
/// Nanoseconds that AMD takes for each unit of a hub's squared degree, as on lp_ken_18.
const NEIGHBOUR_COST: f64 = 4.0;
/// Nanoseconds for each entry to cut the hubs off, and to count the fill with them.
const CUTTING_COST: f64 = 100.0;

pub(super) struct Hubs {
    is_hub: Vec<bool>,
    /// The counted work that they would add to AMD.
    pub ordering_cost: f64,
}

impl Hubs {
    /// Those of a `pattern` plus its transpose, if an order without them would be quicker.
    pub fn of(pattern: SymbolicSparseColMatRef<u32>) -> Option<Self> {
        let n = pattern.ncols();
        let mut degrees = vec![0.0; n];
        for j in 0..n {
            degrees[j] += pattern.row_idx_of_col_raw(j).len() as f64;
            pattern.row_idx_of_col(j).for_each(|i| degrees[i] += 1.0);
        }
        let entries = pattern.compute_nnz() as f64;
        let least = HUB_DEGREE * 2.0 * entries / n as f64;
        // AMD itself sets aside the dense ones.
        let read_by_amd = least..longest_row(n) as f64;
        let squares: f64 = degrees.iter().filter(|degree| read_by_amd.contains(degree)).map(|d| d * d).sum();
        let ordering_cost = NEIGHBOUR_COST * squares;
        (ordering_cost > CUTTING_COST * entries)
            .then(|| Self { is_hub: degrees.iter().map(|&degree| degree >= least).collect(), ordering_cost })
    }

    pub fn has(&self, column: usize) -> bool {
        self.is_hub[column]
    }

    /// The `pattern` with only their diagonal entries left to the hubs.
    pub fn cut_off(&self, pattern: SymbolicSparseColMatRef<u32>) -> SymbolicSparseColMat<u32> {
        let n = pattern.ncols();
        let mut starts = vec![0];
        let mut indices = Vec::with_capacity(pattern.compute_nnz());
        for j in 0..n {
            let is_kept = |&i: &usize| i == j || !self.has(i) && !self.has(j);
            indices.extend(pattern.row_idx_of_col(j).filter(is_kept).map(|i| i as u32));
            starts.push(indices.len() as u32);
        }
        SymbolicSparseColMat::new_unsorted_checked(n, n, starts, None, indices)
    }
}
