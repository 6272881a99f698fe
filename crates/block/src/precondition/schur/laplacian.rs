//! The graph Laplacian within a Gram matrix.
//!
//! A row that is a difference on a grid, or that pairs the levels of two factors, is an edge between two columns. In the
//! caller's units, the entries of AᴴA that such rows make add up to its diagonal. Covariates and further factors add
//! entries beyond that, and those have more neighbours. So each column takes its sparsest neighbours until its diagonal
//! is used up.

use rbskm_kernels::{Hermitian, Row, RowBlock, Scalar, Team};

use super::split::dense_degree;

/// Two sums of the same squares differ by less than this share, up to about a million terms.
pub(crate) const ROUNDING: f64 = 1e-11;

/// Whether the two largest scaled entries of `row` have the same size, and outweigh each of the others tenfold in their
/// squares. Covariates add up to more than that, but a row has few and they are dense.
fn is_edge<T: Scalar>(row: Row<T>, scale: &[f64]) -> bool {
    let mut entries: Vec<(f64, f64)> =
        row.entries().map(|(j, a)| (a.square() * scale[j].powi(2), a.square())).collect();
    if entries.len() > 1 {
        entries.select_nth_unstable_by(1, |a, b| b.0.total_cmp(&a.0));
    }
    match entries[..] {
        [first, second, ref others @ ..] => first.1 == second.1 && others.iter().all(|other| 10.0 * other.0 < second.0),
        _ => true,
    }
}

/// Whether nine in ten of a `sample` of rows are edges with little else, or have a single entry. All rows have so many
/// `row_entries` on average.
pub fn is_graph<T: Scalar>(sample: &RowBlock<T>, row_entries: f64, scale: &[f64]) -> bool {
    let edges = || sample.iter().filter(|&row| is_edge(row, scale));
    let count = edges().count();
    // A few long rows may hold many of the entries, and then outweigh the edges.
    let is_typical = edges().map(|row| row.values.len()).sum::<usize>() as f64 >= 0.8 * row_entries * count as f64;
    !T::COMPLEX && is_typical && 10 * count >= 9 * sample.rows()
}

/// The edges of a real Gram matrix.
pub struct Laplacian<'a, W> {
    pub(super) gram: &'a Hermitian<W>,
    /// Those of the columns.
    pub(super) lengths: &'a [f64],
    /// For each column its degree, and the greatest degree of a neighbour that it takes.
    degrees: Vec<[u32; 2]>,
}

impl<'a, W: Scalar> Laplacian<'a, W> {
    /// Of the scaled `gram`, whose columns had these `lengths`.
    pub fn new(gram: &'a Hermitian<W>, lengths: &'a [f64], team: &mut Team) -> Self {
        let n = gram.order();
        let dense = dense_degree((0..n).map(|j| gram.degree(j)));
        let mut degrees = vec![[0; 2]; n];
        let mut rest = &mut degrees[..];
        let shares = gram.shares(team, 4.0).into_iter().map(|rows| (rest.split_off_mut(..rows.len()), rows));
        team.run(shares, |(degrees, rows)| {
            let mut sorted = Vec::new();
            for (degrees, j) in degrees.unwrap_or_default().iter_mut().zip(rows) {
                *degrees = [gram.degree(j) as u32, 0];
                if gram.degree(j) > dense {
                    continue;
                }
                let neighbours = gram.row(j).map(|(k, value)| (gram.degree(k) as u32, value.re().abs() * lengths[k]));
                let mut left = lengths[j] * (1.0 + ROUNDING);
                if neighbours.clone().map(|(_, size)| size).sum::<f64>() <= left {
                    degrees[1] = u32::MAX;
                    continue;
                }
                sorted.clear();
                sorted.extend(neighbours);
                sorted.sort_unstable_by_key(|&(degree, _)| degree);
                let excess = sorted.iter().find(|(_, size)| {
                    left -= size;
                    left < 0.0
                });
                degrees[1] = excess.map_or(u32::MAX, |&(degree, _)| degree - 1);
            }
        });
        Self { gram, lengths, degrees }
    }

    pub(crate) fn order(&self) -> usize {
        self.gram.order()
    }

    /// The neighbours of column `j`, with their entries of AᴴA. The sparser end of an edge decides on it.
    #[inline]
    pub(crate) fn edges(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        let own = self.degrees[j];
        let is_taken = move |other: [u32; 2]| own[0].max(other[0]) <= own.min(other)[1];
        let taken = self.gram.row(j).filter(move |&(k, value)| is_taken(self.degrees[k]) && value != W::ZERO);
        taken.map(move |(k, value)| (k, value.re() * self.lengths[j] * self.lengths[k]))
    }

    /// What the diagonal entry of column `j` has beyond edges whose sizes have this `sum`.
    pub(crate) fn surplus(&self, j: usize, sum: f64) -> f64 {
        let diagonal = self.lengths[j].powi(2);
        if diagonal - sum > ROUNDING * diagonal { diagonal - sum } else { 0.0 }
    }
}
