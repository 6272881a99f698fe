//! An order of elimination that keeps a sparse Cholesky factor small.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::precondition::cost::{Fill, suits_bitmap};

/// A vertex may be eliminated if its score exceeds the least by no more than one part in this many.
const SLACK: u32 = 4;

/// An order, with the size of the factor that it gives.
#[derive(Default)]
pub struct Order {
    /// The columns in the order of elimination.
    pub(super) columns: Vec<u32>,
    /// The place of each column in that order.
    pub(super) places: Vec<u32>,
    /// The size of the factor.
    pub fill: Fill,
}

impl Order {
    /// For the symmetric `pattern`, or that plus its transpose. `None` if memory runs out.
    pub(crate) fn new(pattern: SymbolicSparseColMatRef<u32>) -> Option<Self> {
        let n = pattern.ncols();
        let mut order = Self { places: vec![0; n], ..Self::default() };
        if suits_bitmap(n, pattern.compute_nnz() as f64) {
            rbskm_kernels::vectorized(
                #[inline(always)]
                || Graph::new(pattern).eliminate_all(&mut order),
            );
            return Some(order);
        }
        order.columns.resize(n, 0);
        let mut memory = MemBuffer::try_new(amd::order_maybe_unsorted_scratch::<u32>(n, pattern.compute_nnz())).ok()?;
        let (stack, Self { columns, places, .. }) = (MemStack::new(&mut memory), &mut order);
        let counts = amd::order_maybe_unsorted(columns, places, pattern, Default::default(), stack).ok()?;
        Some(Self { fill: Fill { entries: counts.n_div + n as f64, products: counts.n_mult_subs_ldl }, ..order })
    }

    pub(crate) fn columns(&self) -> &[u32] {
        &self.columns
    }

    pub(crate) fn places(&self) -> &[u32] {
        &self.places
    }

    /// Makes each subtree of the elimination tree consecutive, which keeps the fill and lets supernodes form. The
    /// `parents` are places, and the roots have the place after the last.
    fn postorder(&mut self, parents: &[usize]) {
        let n = parents.len();
        let mut sizes = vec![1; n + 1];
        parents.iter().enumerate().for_each(|(place, &parent)| sizes[parent] += sizes[place]);
        // For each subtree, the end of the room that its children have not yet taken.
        let mut ends = vec![n; n + 1];
        for (place, &parent) in parents.iter().enumerate().rev() {
            ends[place] = ends[parent] - 1;
            ends[parent] -= sizes[place];
            self.places[self.columns[place] as usize] = ends[place] as u32;
        }
        (0..).zip(&self.places).for_each(|(column, &place)| self.columns[place as usize] = column);
    }

    /// Makes `column` the next, with this many entries in the factor.
    #[inline(always)]
    fn push(&mut self, column: usize, entries: u32) {
        self.places[column] = self.columns.len() as u32;
        self.columns.push(column as u32);
        self.fill.entries += f64::from(entries);
        self.fill.products += f64::from(entries * (entries - 1) / 2);
    }
}

/// The graph of the columns that are left, with a bit for each pair. Minimum fill on it is several times faster than
/// AMD, whose lists repay their upkeep only in a large graph.
struct Graph {
    /// For each vertex in turn, the set of itself and its neighbours. Eliminated ones are not removed.
    bits: Vec<u64>,
    /// The set of the vertices that are left.
    left: Vec<u64>,
    /// The number of those in each vertex's set.
    degrees: Vec<u32>,
    /// For each vertex a bound on the fill that eliminating it makes: twice the pairs of its neighbours, less those in the
    /// latest clique that it joined (Rothberg and Eisenstat, 1998). It is `u32::MAX` once that is done.
    scores: Vec<u32>,
}

impl Graph {
    #[inline(always)]
    fn new(pattern: SymbolicSparseColMatRef<u32>) -> Self {
        let (n, words) = (pattern.ncols(), pattern.ncols().div_ceil(64));
        let mut bits: Vec<u64> = rbskm_kernels::memory::zeroed(n * words);
        for j in 0..n {
            for i in pattern.row_idx_of_col(j) {
                bits[j * words + i / 64] |= 1 << (i % 64);
                bits[i * words + j / 64] |= 1 << (j % 64);
            }
        }
        let mut degrees = vec![0; n];
        for (degree, set) in degrees.iter_mut().zip(bits.chunks_exact(words)) {
            for word in set {
                *degree += word.count_ones();
            }
        }
        let scores = degrees.iter().map(|degree| degree * degree).collect();
        Self { bits, left: vec![u64::MAX; words], degrees, scores }
    }

    #[inline(always)]
    fn eliminate_all(mut self, order: &mut Order) {
        let (mut ready, mut clique, mut members) = (Vec::new(), Vec::new(), Vec::new());
        while order.columns.len() < self.degrees.len() {
            let least = self.scores.iter().copied().fold(u32::MAX, u32::min);
            let most = least + least / SLACK;
            ready.extend((0..self.degrees.len()).rev().filter(|&vertex| self.scores[vertex] <= most));
            while let Some(pivot) = ready.pop() {
                if self.scores[pivot] > most {
                    continue;
                }
                self.remove(pivot, self.degrees[pivot], order);
                self.join_neighbours(pivot, &mut clique, &mut members);
                // A neighbour that has no others can follow the pivot without fill.
                let (size, mut removed) = (members.len() as u32, 0);
                for &member in &members {
                    if self.degrees[member] == size {
                        self.remove(member, size - removed, order);
                        removed += 1;
                    }
                }
                members.retain(|&member| self.scores[member] != u32::MAX);
                for &member in &members {
                    self.degrees[member] -= removed;
                    self.scores[member] = self.degrees[member].pow(2) - (size - removed).pow(2);
                    ready.extend((self.scores[member] <= most).then_some(member));
                }
            }
        }
        order.postorder(&Vec::from_iter((0..self.degrees.len()).map(|place| self.parent(place, order))));
    }

    /// Of the neighbours that the column in this `place` had when it was eliminated, the first to follow. It is in the
    /// place after the last if there is none.
    #[inline(always)]
    fn parent(&self, place: usize, order: &Order) -> usize {
        let set = &self.bits[order.columns[place] as usize * self.left.len()..][..self.left.len()];
        if order.columns.get(place + 1).is_none_or(|&next| set[next as usize / 64] >> (next % 64) & 1 == 1) {
            return place + 1;
        }
        let places = set.iter().enumerate().flat_map(|(k, &word)| vertices(k, word)).map(|j| order.places[j] as usize);
        places.filter(|&other| other > place).min().unwrap_or(order.columns.len())
    }

    #[inline(always)]
    fn remove(&mut self, vertex: usize, degree: u32, order: &mut Order) {
        order.push(vertex, degree);
        self.left[vertex / 64] &= !(1 << (vertex % 64));
        self.scores[vertex] = u32::MAX;
    }

    /// Connects the neighbours of the removed `pivot`. Leaves them in `members`, and in `clique` as numbered words.
    #[inline(always)]
    fn join_neighbours(&mut self, pivot: usize, clique: &mut Vec<(usize, u64)>, members: &mut Vec<usize>) {
        let words = self.left.len();
        clique.clear();
        members.clear();
        for (k, (set, left)) in self.bits[pivot * words..].iter().zip(&self.left).enumerate() {
            let word = set & left;
            if word != 0 {
                clique.push((k, word));
                members.extend(vertices(k, word));
            }
        }
        for &member in members.iter() {
            let (set, mut added) = (&mut self.bits[member * words..][..words], 0);
            for &(k, word) in clique.iter() {
                added += (word & !set[k]).count_ones();
                set[k] |= word;
            }
            self.degrees[member] = self.degrees[member] + added - 1;
        }
    }
}

/// Those in the `k`th `word` of a set.
#[inline(always)]
fn vertices(k: usize, mut word: u64) -> impl Iterator<Item = usize> {
    (0..word.count_ones()).map(move |_| {
        let lowest = word.trailing_zeros() as usize;
        word &= word - 1;
        64 * k + lowest
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rbskm_kernels::Random;

    use super::*;

    fn order_of(n: usize, edges: &[(usize, usize)]) -> Order {
        let mut columns: Vec<BTreeSet<u32>> = (0..n as u32).map(|j| [j].into()).collect();
        for &(i, j) in edges {
            columns[i.max(j)].insert(i.min(j) as u32);
        }
        let (mut starts, mut indices) = (vec![0], Vec::new());
        for column in columns {
            indices.extend(column);
            starts.push(indices.len() as u32);
        }
        Order::new(SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &indices)).unwrap()
    }

    #[test]
    fn the_counts_are_those_of_plain_elimination() {
        let random = &mut Random::new(1);
        for (n, count) in [(1, 0), (63, 40), (64, 100), (65, 2000), (300, 500)] {
            let edges: Vec<_> = (0..count).map(|_| (random.below(n), random.below(n))).collect();
            let order = order_of(n, &edges);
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
