//! Greedy elimination of the column that makes the least fill, on a bitmap of the pattern.

use faer::sparse::SymbolicSparseColMatRef;

use super::order::Order;

/// A vertex may be eliminated if its score exceeds the least by no more than one part in this many.
const SLACK: u32 = 4;

/// The order for a symmetric `pattern`, or for that plus its transpose.
pub(super) fn minimum_fill(pattern: SymbolicSparseColMatRef<u32>) -> Order {
    let mut order = Order { places: vec![0; pattern.ncols()], ..Order::default() };
    rbskm_kernels::vectorized(
        #[inline(always)]
        || Graph::new(pattern).eliminate_all(&mut order),
    );
    order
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
