//! Randomized approximate Cholesky (Gao, Kyng and Spielman, 2023), where the Gram matrix is nearly a graph Laplacian.
//!
//! A row whose two largest scaled entries have the same size is an edge between their columns: a difference on a grid, or
//! the levels of two factors. M keeps the products of those pairs, and of the other entries only the squares.

use approx_chol::input::{Laplacian, Sddm};
use approx_chol::{Config, Factor, ScalingPolicy, factorize_with};
use rbskm_kernels::{Random, Row, RowBlock, Rows, Scalar, Team};

use super::{Preconditioner, Scaling, cost};

/// Rows that are looked at to tell whether a matrix suits this.
const SAMPLED_ROWS: usize = 64;

/// The places in `row` of its two largest scaled entries, if they make an edge. With them comes the sum of the other
/// entries' scaled squares, as a share of the smaller one's.
fn edge<T: Scalar>(row: Row<T>, scale: &[f64]) -> Option<([usize; 2], f64)> {
    let mut largest = [(0, 0.0); 2];
    let mut total = 0.0;
    for (k, (j, value)) in row.entries().enumerate() {
        let square = (value.re() * scale[j]).powi(2);
        total += square;
        if square > largest[0].1 {
            largest = [(k, square), largest[0]];
        } else if square > largest[1].1 {
            largest[1] = (k, square);
        }
    }
    let [(first, a), (second, b)] = largest;
    let is_edge = b > 0.0 && row.values[first].re().abs() == row.values[second].re().abs();
    is_edge.then(|| ([first, second], (total - a - b) / b))
}

/// Whether nine in ten of a sample of the `rows` are edges with little else, or have a single entry.
pub fn is_graph<T: Scalar>(rows: &Rows<T>, scale: &[f64], random: &mut Random) -> bool {
    let list: Vec<usize> = (0..SAMPLED_ROWS).map(|_| random.below(rows.rows())).collect();
    let mut sample = RowBlock::default();
    rows.gather(&list, &mut sample);
    let suits = |row: &Row<T>| row.values.len() < 2 || edge(*row, scale).is_some_and(|(_, rest)| rest < 0.1);
    let (count, entries) =
        sample.iter().filter(suits).fold((0, 0), |sums, row| (sums.0 + 1, sums.1 + row.values.len()));
    // A few long rows may hold many of the entries, and then outweigh the edges.
    let is_typical = entries as f64 >= 0.8 * rows.row_entries() * count as f64;
    !T::COMPLEX && is_typical && 10 * count >= 9 * SAMPLED_ROWS
}

/// Disjoint sets of columns, each with the sign that makes the edges of its set differences.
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

/// The factor.
pub struct ApproximateCholesky {
    factor: Factor<f64>,
    /// The sign of each column, times its length.
    weights: Vec<f64>,
    unscaled: Vec<f64>,
    scratch: Vec<f64>,
    cost: f64,
}

impl ApproximateCholesky {
    /// For real `rows`. `None` if their entries are out of range.
    pub fn new<T: Scalar>(rows: &Rows<T>, scaling: Scaling, seed: u64, team: &mut Team) -> Option<Self> {
        let n = rows.cols();
        let length = |scale: f64| if scale > 0.0 { scale.recip() } else { 1.0 };
        let mut surplus: Vec<f64> =
            scaling.scale.iter().map(|&scale| if scale > 0.0 { scaling.ridge } else { 1.0 }).collect();
        let mut signs = Signs { parents: (0..n as u32).map(|j| (j, false)).collect() };
        let (mut firsts, mut seconds, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        rows.for_each_piece(0..rows.rows(), |_, piece| {
            for row in piece.iter() {
                let columns = row.columns.unwrap_or_default();
                let product = |[k, l]: [usize; 2]| row.values[k].re() * row.values[l].re();
                let places = edge(row, scaling.scale).map(|(places, _)| places);
                let places = places.filter(|&places| signs.join(places.map(|k| columns[k]), product(places) > 0.0));
                let others = row.entries().enumerate().filter(|(k, _)| places.is_none_or(|places| !places.contains(k)));
                others.for_each(|(_, (j, value))| surplus[j] += value.square());
                let Some(places) = places else { continue };
                let [first, second] = places.map(|k| columns[k]);
                // The rows of a panel often repeat an edge.
                match weights.last_mut().filter(|_| firsts.last() == Some(&first) && seconds.last() == Some(&second)) {
                    Some(weight) => *weight += product(places).abs(),
                    None => {
                        firsts.push(first);
                        seconds.push(second);
                        weights.push(product(places).abs());
                    }
                }
            }
        });
        let laplacian = Laplacian::weighted(n, &firsts, &seconds, &weights).ok()?;
        let config = Config { seed, ..Config::default() };
        let factor = team.in_own_pool(|| match Sddm::new(laplacian, &surplus) {
            Ok(dominant) => factorize_with(dominant, config, ScalingPolicy::default()),
            Err(_) => factorize_with(laplacian, config, ScalingPolicy::default()),
        })?;
        let factor = factor.ok()?;
        let weight = |(j, &scale): (u32, &f64)| if signs.root(j).1 { -length(scale) } else { length(scale) };
        Some(Self {
            scratch: vec![0.0; factor.scratch_len()],
            factor,
            weights: (0..).zip(scaling.scale).map(weight).collect(),
            unscaled: vec![0.0; n],
            cost: cost::APPROXIMATE_SOLVE * n as f64,
        })
    }
}

impl<W: Scalar> Preconditioner<W> for ApproximateCholesky {
    fn name(&self) -> &'static str {
        "approximate cholesky"
    }

    fn solve(&mut self, v: &mut [W]) {
        self.unscaled.iter_mut().zip(&*v).zip(&self.weights).for_each(|((to, v), weight)| *to = v.re() * weight);
        self.factor.solve_in_place(&mut self.unscaled, &mut self.scratch).expect("the lengths are the factor's");
        v.iter_mut().zip(&self.unscaled).zip(&self.weights).for_each(|((v, from), weight)| *v = W::of(from * weight));
    }

    fn cost(&self) -> f64 {
        self.cost
    }
}
