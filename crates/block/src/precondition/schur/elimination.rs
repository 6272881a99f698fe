//! Randomized elimination of the vertices of a weighted graph (Gao, Kyng and Spielman, 2023).
//!
//! Eliminating a vertex joins all its neighbours. A random tree on them, with the same expected Laplacian, takes the place
//! of that clique, so the graph never gains edges.

use rbskm_kernels::{Random, memory};

use crate::precondition::GROUND;

const END: u32 = u32::MAX;

/// An entry of the matrix off its diagonal. Its size counts on the diagonal of both ends.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub ends: [u32; 2],
    pub entry: f64,
}

/// A neighbour of the vertex that is being eliminated.
#[derive(Clone, Copy)]
pub(super) struct Arm {
    pub vertex: u32,
    /// The half of an edge that leads there, if the vertex is in a [`Graph`].
    pub half: u32,
    pub entry: f64,
}

/// A vertex with its neighbours.
#[derive(Default)]
pub(super) struct Star {
    pub arms: Vec<Arm>,
    /// For each arm, the sizes of those after it.
    later: Vec<f64>,
}

impl Star {
    /// Calls `join` on each edge of the tree: an arm, a heavier one, and the entry between their ends. Every arm but the
    /// last is the first of one edge. Returns the pivot, for a centre with this `surplus`.
    #[inline]
    pub fn sample(&mut self, surplus: f64, random: &mut Random, mut join: impl FnMut(Arm, Arm, f64)) -> f64 {
        self.arms.sort_unstable_by_key(|arm| arm.entry.abs().to_bits());
        self.later.resize(self.arms.len(), 0.0);
        let mut sum = 0.0;
        for (later, arm) in self.later.iter_mut().zip(&self.arms).rev() {
            *later = sum;
            sum += arm.entry.abs();
        }
        let pivot = sum + surplus;
        for (k, (&arm, &later)) in self.arms.iter().zip(&self.later).enumerate().rev().skip(1) {
            let drawn = random.uniform() * later;
            let other = self.arms[k + 1 + self.later[k + 1..].partition_point(|&later| later > drawn)];
            join(arm, other, -arm.entry * (later / pivot).copysign(other.entry));
        }
        pivot
    }
}

/// Some columns of LDLᵀ, in their order of elimination.
#[derive(Default)]
pub(super) struct Columns {
    /// For each its vertex, its entries below the diagonal, and its inverse pivot.
    heads: Vec<(u32, u32, f64)>,
    vertices: Vec<u32>,
    values: Vec<f64>,
}

impl Columns {
    /// The number of entries, with those on the diagonal.
    pub fn entries(&self) -> usize {
        self.heads.len() + self.values.len()
    }

    /// y ← D⁻¹L⁻¹y.
    pub fn forward(&self, y: &mut [f64]) {
        let mut start = 0;
        for &(vertex, length, inverse_pivot) in &self.heads {
            let span = start..start + length as usize;
            start = span.end;
            let own = y[vertex as usize];
            y[vertex as usize] = own * inverse_pivot;
            self.vertices[span.clone()].iter().zip(&self.values[span]).for_each(|(&k, l)| y[k as usize] -= l * own);
        }
    }

    /// y ← L⁻ᵀy.
    pub fn backward(&self, y: &mut [f64]) {
        let mut end = self.values.len();
        for &(vertex, length, _) in self.heads.iter().rev() {
            let span = end - length as usize..end;
            end = span.start;
            let sum: f64 =
                self.vertices[span.clone()].iter().zip(&self.values[span]).map(|(&k, l)| l * y[k as usize]).sum();
            y[vertex as usize] -= sum;
        }
    }
}

/// An edge in the lists of both its ends. Half 2e + s of link e leads to `ends[s]`, and is in the other end's list.
struct Link {
    ends: [u32; 2],
    next: [u32; 2],
    /// Zero once the edge is gone. It stays in the lists.
    entry: f64,
}

#[derive(Clone, Copy)]
struct Vertex {
    first_half: u32,
    /// Edges to the same neighbour count apart.
    degree: u32,
    /// Its place in the last star that it was in, and the sweep in which that was.
    arm: u32,
    sweep: u32,
}

/// A graph whose eliminations reuse the memory of the edges that they remove.
pub(super) struct Graph<'a> {
    links: Vec<Link>,
    vertices: Vec<Vertex>,
    /// What each diagonal entry has beyond its edges.
    surplus: &'a mut [f64],
    star: Star,
}

impl<'a> Graph<'a> {
    /// With room for so many `edges`, but none yet.
    pub fn new(surplus: &'a mut [f64], edges: usize) -> Self {
        let vertices = vec![Vertex { first_half: END, degree: 0, arm: 0, sweep: 0 }; surplus.len()];
        Self { links: memory::reserved(edges), vertices, surplus, star: Star::default() }
    }

    pub fn add(&mut self, Edge { ends, entry }: Edge) {
        let half = 2 * self.links.len() as u32;
        let next = [0, 1].map(|side| {
            let from = &mut self.vertices[ends[1 - side] as usize];
            from.degree += u32::from(entry != 0.0);
            std::mem::replace(&mut from.first_half, half + side as u32)
        });
        self.links.push(Link { ends, next, entry });
    }

    /// The edges that are left.
    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        self.links.iter().filter(|link| link.entry != 0.0).map(|link| Edge { ends: link.ends, entry: link.entry })
    }

    /// Eliminates the vertices that are `left`. Where a pivot vanishes, it is grounded by that vertex's `diagonal`.
    ///
    /// Minimum degree would jump about in memory. So each sweep goes through the vertices in order, and takes those of at
    /// most the mean degree whose neighbours it has not taken.
    pub fn eliminate(&mut self, mut left: Vec<u32>, diagonal: impl Fn(u32) -> f64, random: &mut Random) -> Columns {
        let entries = 3 * self.links.len();
        let mut columns = Columns {
            heads: memory::reserved(left.len()),
            vertices: memory::reserved(entries),
            values: memory::reserved(entries),
        };
        let mut sweep = 0;
        while !left.is_empty() {
            sweep += 1;
            let degrees = left.iter().map(|&vertex| self.vertices[vertex as usize].degree as usize);
            let mean = (degrees.sum::<usize>() / left.len()) as u32;
            left.retain(|&vertex| {
                let Vertex { degree, sweep: met, .. } = self.vertices[vertex as usize];
                // With two edges or fewer, the elimination is exact.
                let is_due = degree <= 2 || degree <= mean && met != sweep;
                if is_due {
                    let pivot = self.eliminate_one(vertex, sweep, random);
                    let inverse = if pivot.is_normal() { pivot } else { GROUND * diagonal(vertex) }.recip();
                    columns.heads.push((vertex, self.star.arms.len() as u32, inverse));
                    columns.vertices.extend(self.star.arms.iter().map(|arm| arm.vertex));
                    columns.values.extend(self.star.arms.iter().map(|arm| arm.entry * inverse));
                }
                !is_due
            });
        }
        columns
    }

    /// Returns the pivot, and leaves the vertex's column in the star.
    fn eliminate_one(&mut self, centre: u32, sweep: u32, random: &mut Random) -> f64 {
        self.remove(centre, sweep);
        let Self { links, vertices, surplus, star } = self;
        let own = surplus[centre as usize];
        let pivot = star.sample(own, random, |arm, other, entry| {
            // The half in the list of the arm's end stays there, and the centre's half moves to the other end's.
            let link = &mut links[arm.half as usize / 2];
            let side = arm.half as usize % 2;
            link.entry = entry;
            link.ends[1 - side] = other.vertex;
            link.next[side] = std::mem::replace(&mut vertices[other.vertex as usize].first_half, arm.half);
            [arm, other].iter().for_each(|end| vertices[end.vertex as usize].degree += u32::from(entry != 0.0));
        });
        if own > 0.0 {
            star.arms.iter().for_each(|arm| surplus[arm.vertex as usize] += arm.entry.abs() * (own / pivot));
        }
        pivot
    }

    /// Moves the edges of the `centre` to the star, with those to one neighbour summed.
    fn remove(&mut self, centre: u32, sweep: u32) {
        let arms = &mut self.star.arms;
        arms.clear();
        let mut next = self.vertices[centre as usize].first_half;
        while next != END {
            let half = next;
            let link = &mut self.links[half as usize / 2];
            next = link.next[half as usize % 2];
            let entry = std::mem::replace(&mut link.entry, 0.0);
            if entry == 0.0 {
                continue;
            }
            let vertex = link.ends[half as usize % 2];
            let neighbour = &mut self.vertices[vertex as usize];
            neighbour.degree -= 1;
            neighbour.sweep = sweep;
            let Some(arm) = arms.get_mut(neighbour.arm as usize).filter(|arm| arm.vertex == vertex) else {
                neighbour.arm = arms.len() as u32;
                arms.push(Arm { vertex, half, entry });
                continue;
            };
            // Entries of opposite sign cancel off the diagonal, but not on it.
            if (arm.entry > 0.0) != (entry > 0.0) {
                let cancelled = 2.0 * arm.entry.abs().min(entry.abs());
                self.surplus[centre as usize] += cancelled;
                self.surplus[vertex as usize] += cancelled;
            }
            arm.entry += entry;
        }
    }
}
