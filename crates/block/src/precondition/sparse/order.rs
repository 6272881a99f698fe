//! An order of elimination that keeps a sparse Cholesky factor small.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::hubs::Hubs;
use super::minimum_fill::minimum_fill;
use super::pattern::longest_row;
use super::{band, tree};
use crate::precondition::cost::{Fill, Shape, suits_bitmap};

/// An order, with the size of the factor that it gives.
#[derive(Default)]
pub struct Order {
    /// The columns in the order of elimination.
    pub(super) columns: Vec<u32>,
    /// The place of each column in that order.
    pub(super) places: Vec<u32>,
    /// The size of the factor, or for a band a bound on it.
    pub fill: Fill,
}

impl Order {
    /// For the symmetric `pattern`, or that plus its transpose. `None` if memory runs out.
    pub(crate) fn new(pattern: SymbolicSparseColMatRef<u32>) -> Option<Self> {
        let n = pattern.ncols();
        let entries = pattern.compute_nnz() as f64;
        let shape = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: false };
        let cost = |fill: Fill| shape.sparse_cholesky_cost(fill);
        // No order could save more than all fill.
        let fill = band::envelope(pattern);
        if cost(fill) - cost(Fill { entries, products: 0.0 }) <= shape.ordering_cost(entries) {
            let columns: Vec<u32> = (0..n as u32).collect();
            return Some(Self { places: columns.clone(), columns, fill });
        }
        if suits_bitmap(n, entries) {
            return Some(minimum_fill(pattern));
        }
        let Some(hubs) = Hubs::of(pattern) else { return minimum_degree(pattern) };
        let Self { mut columns, fill: without_hubs, .. } = minimum_degree(hubs.cut_off(pattern).as_ref())?;
        columns.sort_by_key(|&j| hubs.has(j as usize));
        let quick = Self::counted(columns, pattern);
        // An order that is blind to the hubs may carry all of them through a long chain of other columns. One that is not
        // still costs about as much as the factor without them.
        if cost(quick.fill) <= hubs.ordering_cost.max(2.0 * cost(without_hubs)) {
            return Some(quick);
        }
        let thorough = minimum_degree(pattern)?;
        Some(if cost(thorough.fill) < cost(quick.fill) { thorough } else { quick })
    }

    /// The same with each of the `late` columns after all rows that it has in the `pattern`. It does not wait for a
    /// dense one, if it has others: all that did would form one dense block.
    pub(crate) fn postponed(self, late: &[usize], pattern: SymbolicSparseColMatRef<u32>) -> Self {
        if late.is_empty() {
            return self;
        }
        let Self { mut columns, places, .. } = self;
        let mut keys: Vec<(u32, bool)> = places.iter().map(|&place| (place, false)).collect();
        let is_dense = |j: usize| pattern.row_idx_of_col_raw(j).len() > longest_row(places.len());
        for &j in late {
            let tied = pattern.row_idx_of_col(j).filter(|&i| i != j);
            let last_sparse = tied.clone().filter(|&i| !is_dense(i)).map(|i| places[i]).max();
            let last = last_sparse.or_else(|| tied.map(|i| places[i]).max());
            keys[j] = (places[j].max(last.unwrap_or(0)), true);
        }
        columns.sort_by_key(|&j| keys[j as usize]);
        Self::counted(columns, pattern)
    }

    /// The given order of `columns` as a postorder, with its exact fill.
    fn counted(columns: Vec<u32>, pattern: SymbolicSparseColMatRef<u32>) -> Self {
        let mut places = vec![0; columns.len()];
        (0..).zip(&columns).for_each(|(place, &column)| places[column as usize] = place);
        let mut order = Self { columns, places, fill: Fill::default() };
        let parents = order.postorder(&tree::parents(pattern, &order.places));
        tree::column_counts(pattern, &order.places, &parents)
            .into_iter()
            .for_each(|entries| order.fill.add_column(entries));
        order
    }

    pub(crate) fn columns(&self) -> &[u32] {
        &self.columns
    }

    pub(crate) fn places(&self) -> &[u32] {
        &self.places
    }

    /// Makes each subtree of the elimination tree consecutive, which keeps the fill and lets supernodes form. The
    /// `parents` are places, and the roots have the place after the last. Returns them for the new places.
    pub(super) fn postorder(&mut self, parents: &[usize]) -> Vec<usize> {
        let n = parents.len();
        let mut sizes = vec![1; n + 1];
        parents.iter().enumerate().for_each(|(place, &parent)| sizes[parent] += sizes[place]);
        // For each subtree, the end of the room that its children have not yet taken.
        let mut ends = vec![n; n + 1];
        let mut moved = vec![n; n + 1];
        let mut new_parents = vec![n; n];
        for (place, &parent) in parents.iter().enumerate().rev() {
            moved[place] = ends[parent] - 1;
            ends[place] = moved[place];
            ends[parent] -= sizes[place];
            new_parents[moved[place]] = moved[parent];
            self.places[self.columns[place] as usize] = moved[place] as u32;
        }
        (0..).zip(&self.places).for_each(|(column, &place)| self.columns[place as usize] = column);
        new_parents
    }

    /// Makes `column` the next, with this many entries in the factor.
    #[inline(always)]
    pub(super) fn push(&mut self, column: usize, entries: u32) {
        self.places[column] = self.columns.len() as u32;
        self.columns.push(column as u32);
        self.fill.add_column(entries);
    }
}

/// Approximate minimum degree (Amestoy, Davis and Duff, 1996).
fn minimum_degree(pattern: SymbolicSparseColMatRef<u32>) -> Option<Order> {
    let n = pattern.ncols();
    let mut columns = vec![0; n];
    let mut places = vec![0; n];
    let mut memory = MemBuffer::try_new(amd::order_maybe_unsorted_scratch::<u32>(n, pattern.compute_nnz())).ok()?;
    let stack = MemStack::new(&mut memory);
    let counts = amd::order_maybe_unsorted(&mut columns, &mut places, pattern, Default::default(), stack).ok()?;
    Some(Order { columns, places, fill: Fill { entries: counts.n_div + n as f64, products: counts.n_mult_subs_ldl } })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use faer::sparse::SymbolicSparseColMat;
    use rbskm_kernels::Random;

    use super::*;

    fn pattern_of(n: usize, edges: &[(usize, usize)]) -> SymbolicSparseColMat<u32> {
        let mut columns: Vec<BTreeSet<u32>> = (0..n as u32).map(|j| [j].into()).collect();
        for &(i, j) in edges {
            columns[i.max(j)].insert(i.min(j) as u32);
        }
        let (mut starts, mut indices) = (vec![0], Vec::new());
        for column in columns {
            indices.extend(column);
            starts.push(indices.len() as u32);
        }
        SymbolicSparseColMat::new_checked(n, n, starts, None, indices)
    }

    fn order_of(n: usize, edges: &[(usize, usize)]) -> Order {
        Order::new(pattern_of(n, edges).as_ref()).unwrap()
    }

    /// Compares the `order` with plain elimination.
    fn assert_is_counted_postorder(order: &Order, edges: &[(usize, usize)]) {
        let n = order.columns.len();
        assert!((0..n).all(|j| order.columns[order.places[j] as usize] as usize == j));
        let mut later = vec![BTreeSet::new(); n];
        for (i, j) in edges.iter().map(|&(i, j)| (order.places[i], order.places[j])).filter(|(i, j)| i != j) {
            later[i.min(j) as usize].insert(i.max(j));
        }
        let (mut entries, mut products) = (0, 0);
        // In a postorder, the children of a column are the last ones before it that still await their parent.
        let mut awaited = Vec::new();
        for place in 0..n {
            while awaited.pop_if(|parent| *parent == place as u32).is_some() {}
            assert!(!awaited.contains(&(place as u32)));
            awaited.extend(later[place].first());
            let mut below = std::mem::take(&mut later[place]);
            (entries, products) = (entries + below.len() + 1, products + below.len() * (below.len() + 1) / 2);
            below.pop_first().inspect(|&parent| later[parent as usize].append(&mut below));
        }
        assert_eq!((order.fill.entries, order.fill.products), (entries as f64, products as f64));
    }

    #[test]
    fn the_counts_are_those_of_plain_elimination() {
        let random = &mut Random::new(1);
        for (n, count) in [(1, 0), (63, 40), (64, 100), (65, 2000), (300, 500)] {
            let edges: Vec<_> = (0..count).map(|_| (random.below(n), random.below(n))).collect();
            assert_is_counted_postorder(&minimum_fill(pattern_of(n, &edges).as_ref()), &edges);
            let backwards = (0..n as u32).rev().collect();
            assert_is_counted_postorder(&Order::counted(backwards, pattern_of(n, &edges).as_ref()), &edges);
        }
    }

    /// Short cycles, each of which meets every hub.
    #[test]
    fn hubs_that_link_blocks_come_last() {
        let (n, size, hubs) = (20_000, 25, 20);
        let cycles = (hubs..n).map(|j| (j, (j - j % size + (j + 1) % size).max(hubs)));
        let links = (size..n).filter(|j| j % size < hubs).map(|j| (j, j % size));
        let edges: Vec<_> = cycles.chain(links).collect();
        assert!(Hubs::of(pattern_of(n, &edges).as_ref()).is_some());
        let order = order_of(n, &edges);
        assert_is_counted_postorder(&order, &edges);
        assert!(order.places[..hubs].iter().all(|&place| place as usize >= n - hubs));
    }

    /// A time series with an effect for each period. Taken from its ends, it would gather them all.
    #[test]
    fn hubs_along_a_chain_do_not_fill_the_factor() {
        let (length, period) = (60_000, 200);
        let n = length + length / period;
        let edges: Vec<_> = (1..length).flat_map(|j| [(j - 1, j), (j, length + j / period)]).collect();
        assert!(Hubs::of(pattern_of(n, &edges).as_ref()).is_some());
        assert!(order_of(n, &edges).fill.entries < 5.0 * n as f64);
    }

    /// Its envelope fills completely, since each column meets the next. One corner adds a single row to that.
    #[test]
    fn a_band_keeps_its_order() {
        let n = 5000;
        let band = (1..n).flat_map(|j: usize| [(j - 1, j), (j.saturating_sub(1 + j % 7), j)]);
        let edges: Vec<_> = band.chain([(0, n - 1)]).collect();
        let order = order_of(n, &edges);
        assert!(order.columns.is_sorted());
        assert_is_counted_postorder(&order, &edges);
        let transposed = pattern_of(n, &edges).as_ref().transpose().to_col_major().unwrap();
        assert_eq!(band::envelope(transposed.as_ref()), order.fill);
    }

    /// Each odd column is a constraint on its two neighbours, and on the last column.
    #[test]
    fn a_constraint_waits_for_its_unknowns_but_not_for_a_dense_one() {
        let n = 2000;
        let late: Vec<usize> = (1..n - 1).step_by(2).collect();
        let edges: Vec<_> = late.iter().flat_map(|&j| [(j - 1, j), (j, j + 1), (j, n - 1)]).collect();
        let mut lists = vec![BTreeSet::new(); n];
        for &(i, j) in &edges {
            lists[i].insert(j as u32);
            lists[j].insert(i as u32);
        }
        let ends = lists.iter().scan(0, |end, list| Some(*end + list.len() as u32).inspect(|&next| *end = next));
        let starts = std::iter::once(0).chain(ends).collect();
        let both = SymbolicSparseColMat::new_checked(n, n, starts, None, lists.into_iter().flatten().collect());
        let order = order_of(n, &edges).postponed(&late, both.as_ref());
        assert_is_counted_postorder(&order, &edges);
        assert!(late.iter().all(|&j| order.places[j] > order.places[j - 1].max(order.places[j + 1])));
        assert!(order.fill.entries < 5.0 * n as f64, "{:?}", order.fill);
    }

    #[test]
    fn a_tree_has_no_fill() {
        let random = &mut Random::new(2);
        for n in [500, 5000] {
            let edges: Vec<_> = (1..n).map(|j| (random.below(j), j)).collect();
            assert_eq!(order_of(n, &edges).fill.entries, (2 * n - 1) as f64);
        }
    }
}
