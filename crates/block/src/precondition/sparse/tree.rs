//! The elimination tree of an order and the size of its factor, in a time that does not grow with the fill.
//!
//! A pattern stands for itself plus its transpose. `places` has the place of each of its columns in the order, and results
//! are by place.

use faer::sparse::SymbolicSparseColMatRef;
use rbskm_kernels::Dealt;

/// The earlier and the later place of each entry off the diagonal.
fn edges<'a>(
    pattern: SymbolicSparseColMatRef<'a, u32>,
    places: &'a [u32],
) -> impl Iterator<Item = (u32, u32)> + Clone + 'a {
    places.iter().enumerate().flat_map(move |(j, &own)| {
        let others = pattern.row_idx_of_col_raw(j).iter().map(|&i| places[i as usize]);
        others.filter(move |&other| other != own).map(move |other| (own.min(other), own.max(other)))
    })
}

/// The root of the set that `node` is in. It halves the path there.
fn root(ancestors: &mut [u32], mut node: usize) -> usize {
    while ancestors[node] as usize != node {
        ancestors[node] = ancestors[ancestors[node] as usize];
        node = ancestors[node] as usize;
    }
    node
}

/// The parent of each place (Liu, 1986). That of a root is the place after the last.
pub(super) fn parents(pattern: SymbolicSparseColMatRef<u32>, places: &[u32]) -> Vec<usize> {
    let n = places.len();
    let mut earlier = Dealt::default();
    earlier.fill(n, edges(pattern, places).map(|(earlier, later)| (later as usize, earlier)));
    let mut parents = vec![n; n];
    let mut ancestors: Vec<u32> = (0..n as u32).collect();
    for place in 0..n {
        for &neighbour in earlier.of(place..place + 1) {
            let child = root(&mut ancestors, neighbour as usize);
            if child != place {
                parents[child] = place;
                ancestors[child] = place as u32;
            }
        }
    }
    parents
}

/// The entries in each column of the factor, for `places` that are a postorder of the `parents` (Gilbert, Ng and Peyton, 1994).
///
/// The columns of a row of the factor are a subtree. It gets +1 at each leaf, and −1 above its root and where the paths from
/// two consecutive leaves meet. The sum over the descendants of a column is then the number of rows that it is in.
pub(super) fn column_counts(pattern: SymbolicSparseColMatRef<u32>, places: &[u32], parents: &[usize]) -> Vec<u32> {
    let n = places.len();
    let mut later = Dealt::default();
    later.fill(n, edges(pattern, places).map(|(earlier, later)| (earlier as usize, later)));
    let mut first_descendants: Vec<usize> = (0..=n).collect();
    let mut last_leaves: Vec<Option<u32>> = vec![None; n];
    let mut ancestors: Vec<u32> = (0..=n as u32).collect();
    let mut counts = vec![0i64; n + 1];
    for (place, &parent) in parents.iter().enumerate() {
        let first = first_descendants[place];
        first_descendants[parent] = first_descendants[parent].min(first);
        counts[place] += i64::from(first == place);
        counts[parent] -= 1;
        for &row in later.of(place..place + 1) {
            let last_leaf = &mut last_leaves[row as usize];
            if last_leaf.is_none_or(|leaf| (leaf as usize) < first) {
                counts[place] += 1;
                if let Some(leaf) = last_leaf.replace(place as u32) {
                    counts[root(&mut ancestors, leaf as usize)] -= 1;
                }
            }
        }
        ancestors[place] = parent as u32;
    }
    parents.iter().enumerate().for_each(|(place, &parent)| counts[parent] += counts[place]);
    counts[..n].iter().map(|&count| count as u32).collect()
}
