//! Null vectors from the connected components of a graph.

use rbskm_kernels::Scalar;

use super::laplacian::Laplacian;

/// Vectors that are 1 or −1 on sets of columns that do not overlap, in the caller's units. Each is a null vector of the
/// edges, though other rows may see it.
#[derive(Default)]
pub struct Components {
    /// The number of vectors.
    pub count: usize,
    /// For each column the vector that it is in, and its entry there. That is zero if it is in none. Empty if all are.
    members: Vec<(u32, f32)>,
}

impl Components {
    /// The connected components that have no surplus, and whose edges signs can make differences.
    pub fn new<W: Scalar>(laplacian: &Laplacian<W>) -> Self {
        let n = laplacian.gram.order();
        let mut signs = Signs { parents: (0..n as u32).map(|j| (j, false)).collect() };
        let mut anchors = Vec::new();
        for j in 0..n {
            let mut sum = 0.0;
            let mut is_balanced = true;
            for (k, entry) in laplacian.edges(j) {
                sum += entry.abs();
                is_balanced &= k > j || signs.join([j as u32, k as u32], entry > 0.0);
            }
            if !is_balanced || sum == 0.0 || laplacian.surplus(j, sum) > 0.0 {
                anchors.push(j as u32);
            }
        }
        let mut is_anchored = vec![false; n];
        anchors.into_iter().for_each(|j| is_anchored[signs.root(j).0 as usize] = true);
        let mut components = Self { count: 0, members: Vec::with_capacity(n) };
        for j in 0..n {
            let (root, differs) = signs.root(j as u32);
            let sign = if differs { -1.0 } else { 1.0 };
            let member = match root as usize {
                root if is_anchored[root] => (0, 0.0),
                root if root < j => (components.members[root].0, sign),
                _ => {
                    components.count += 1;
                    (components.count as u32 - 1, sign)
                }
            };
            components.members.push(member);
        }
        if components.count > 0 { components } else { Self::default() }
    }

    /// Whether column `j` is in one of the vectors.
    pub fn holds(&self, j: usize) -> bool {
        self.members.get(j).is_some_and(|member| member.1 != 0.0)
    }

    /// For each column its vector, and its entry there times `length(j)`.
    fn entries(&self, length: &impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        self.members.iter().enumerate().map(|(j, &(k, sign))| (k as usize, f64::from(sign) * length(j)))
    }

    /// The squared length of each vector, and its product with `v`.
    fn sums<W: Scalar>(&self, v: &[W], length: &impl Fn(usize) -> f64) -> Vec<(f64, W)> {
        let mut sums = vec![(0.0, W::ZERO); self.count];
        for (v, (k, entry)) in v.iter().zip(self.entries(length)) {
            sums[k].0 += entry * entry;
            sums[k].1 += v.times(entry);
        }
        sums
    }

    /// Adds the vectors to `v` with these `weights`, each with entry j multiplied by `length(j)` and then of length one.
    pub fn add<W: Scalar>(&self, weights: &[W], v: &mut [W], length: impl Fn(usize) -> f64) {
        let sums = self.sums(v, &length);
        let weights: Vec<W> =
            weights.iter().zip(sums).map(|(weight, sum)| weight.times(sum.0.sqrt().recip())).collect();
        v.iter_mut().zip(self.entries(&length)).for_each(|(v, (k, entry))| *v += weights[k].times(entry));
    }

    /// Takes out what `v` has along the vectors, with entry j of each multiplied by `length(j)`.
    pub fn remove<W: Scalar>(&self, v: &mut [W], length: impl Fn(usize) -> f64) {
        let along: Vec<W> = self.sums(v, &length).into_iter().map(|sum| sum.1.times(sum.0.recip())).collect();
        v.iter_mut().zip(self.entries(&length)).for_each(|(v, (k, entry))| *v -= along[k].times(entry));
    }
}

/// Disjoint sets of columns, each with the sign that makes the edges of its set differences. A root is the first of its set.
struct Signs {
    /// For each column its parent, and whether their signs differ.
    parents: Vec<(u32, bool)>,
}

impl Signs {
    fn root(&mut self, mut j: u32) -> (u32, bool) {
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
    fn join(&mut self, ends: [u32; 2], differ: bool) -> bool {
        let [(a, from_a), (b, from_b)] = ends.map(|j| self.root(j));
        if a != b {
            self.parents[a.max(b) as usize] = (a.min(b), from_a ^ from_b ^ differ);
        }
        a != b || from_a ^ from_b == differ
    }
}
