//! Connected components of a graph whose edges join vertices of equal or of opposite sign.

use super::{Candidates, Entry};

/// Disjoint sets of vertices, each with the sign that makes the edges of its set differences. A root is the first of its set.
pub(super) struct Signs {
    /// For each vertex its parent, and whether their signs differ.
    parents: Vec<(u32, bool)>,
}

impl Signs {
    /// Each of `n` is in a set of its own.
    pub fn new(n: usize) -> Self {
        Self { parents: (0..n as u32).map(|j| (j, false)).collect() }
    }

    pub fn root(&mut self, mut j: u32) -> (u32, bool) {
        let mut differs = false;
        loop {
            let (parent, from_parent) = self.parents[j as usize];
            if parent == j {
                return (j, differs);
            }
            let (above, further) = self.parents[parent as usize];
            self.parents[j as usize] = (above, from_parent ^ further);
            differs ^= from_parent ^ further;
            j = above;
        }
    }

    /// Returns `false` if earlier edges contradict this one.
    pub fn join(&mut self, ends: [u32; 2], differ: bool) -> bool {
        let [(a, from_a), (b, from_b)] = ends.map(|j| self.root(j));
        if a != b {
            self.parents[a.max(b) as usize] = (a.min(b), from_a ^ from_b ^ differ);
        }
        a != b || from_a ^ from_b == differ
    }

    /// A vector for each set that has none of the `anchors`. Each vertex stands for a `column`, and those ascend.
    pub fn into_vectors(mut self, anchors: Vec<u32>, column: impl Fn(u32) -> u32) -> Candidates {
        const ANCHORED: u32 = u32::MAX;
        let n = self.parents.len();
        // The vector of each root.
        let mut numbers = vec![0; n];
        anchors.into_iter().for_each(|j| numbers[self.root(j).0 as usize] = ANCHORED);
        let mut vectors = Candidates::default();
        for j in 0..n as u32 {
            let (root, differs) = self.root(j);
            let number = &mut numbers[root as usize];
            if *number == ANCHORED {
                continue;
            }
            if root == j {
                *number = vectors.count as u32;
                vectors.count += 1;
            }
            vectors.entries.push(Entry { column: column(j), vector: *number, value: if differs { -1.0 } else { 1.0 } });
        }
        vectors
    }
}
