//! Null vectors of a design with several factors, each of which has a column for every level.
//!
//! The rows join the levels of any two factors into a bipartite graph. In a connected component of that, the levels of
//! the one add up to those of the other. Exporters by year and pairs of countries, for instance, have a component for each
//! exporter. A factor is found as consecutive columns that share no row.

use std::ops::Range;

use rbskm_kernels::{Row, RowBlock, Scalar, Upper, tally};

use super::Candidates;
use super::signs::Signs;
use crate::precondition::schur::ROUNDING;

/// Only the largest so many factors are paired, which keeps the memory O(n).
const MOST_FACTORS: usize = 8;

/// Whether nine in ten of a `sample` of rows have the levels of three factors or more: entries that are equal to the one
/// that is largest once the columns have their `scale`.
pub fn has_factors<T: Scalar>(sample: &RowBlock<T>, scale: &[f64]) -> bool {
    let has_levels = |row: &Row<T>| {
        let size = |&(j, value): &(usize, T)| value.modulus() * scale[j];
        let largest = row.entries().max_by(|a, b| size(a).total_cmp(&size(b))).map(|entry| entry.1);
        (3..=MOST_FACTORS).contains(&row.values.iter().filter(|&&value| Some(value) == largest).count())
    };
    10 * sample.iter().filter(has_levels).count() >= 9 * sample.rows()
}

/// The longest run of columns that share no row, then the longest among the others, and so on. A run that began with a
/// rare dummy could end within a factor, so they are not simply taken from the left.
fn longest_runs<W>(upper: Upper<W>) -> Vec<Range<usize>> {
    let firsts: Vec<usize> = upper.first_of_runs().collect();
    let mut left = Vec::from_iter(std::iter::once(0..upper.order()));
    let mut runs = Vec::new();
    while runs.len() < MOST_FACTORS {
        let within = |(k, gap): (usize, &Range<usize>)| {
            let first = gap.start;
            gap.clone().zip(&firsts[gap.clone()]).map(move |(j, &own)| (k, own.max(first)..j + 1))
        };
        let Some((k, run)) = left.iter().enumerate().flat_map(within).max_by_key(|(_, run)| run.len()) else { break };
        let gap = left.swap_remove(k);
        left.extend([gap.start..run.start, run.end..gap.end]);
        runs.push(run);
    }
    runs
}

/// One for each component of each pair of factors, from the scaled Gram matrix of columns that had these `lengths`.
pub fn of_factors<W: Scalar>(upper: Upper<W>, lengths: &[f64]) -> Candidates {
    let factors = longest_runs(upper);
    let count = factors.len();
    let mut factor_of = vec![None; upper.order()];
    (0u8..).zip(factors).for_each(|(factor, columns)| factor_of[columns].fill(Some(factor)));
    let Ok(vertices) = u32::try_from(count * upper.order()) else { return Candidates::default() };
    // A column has a vertex for each factor that it is paired with.
    let vertex = |j: usize, other: u8| j * count + usize::from(other);
    let mut signs = Signs::new(vertices as usize);
    // What the vertex's edges make up of the column's length.
    let mut covered = vec![0.0; vertices as usize];
    for (j, own) in factor_of.iter().enumerate().filter_map(|(j, own)| Some((j, (*own)?))) {
        let span = upper.above(j);
        for (&i, value) in upper.indices[span.clone()].iter().zip(&upper.values[span]) {
            let Some(other) = factor_of[i as usize] else { continue };
            let ends = [vertex(j, other), vertex(i as usize, own)];
            covered[ends[0]] += value.re() * lengths[i as usize];
            covered[ends[1]] += value.re() * lengths[j];
            signs.join(ends.map(|end| end as u32), true);
        }
    }
    tally::count(4.0 * tally::SCATTERED * upper.indices.len() as f64);
    // A row that has only one of the two factors holds its component in place.
    let is_whole = |vertex: usize| (covered[vertex] / lengths[vertex / count] - 1.0).abs() <= ROUNDING;
    let anchors = (0..vertices).filter(|&vertex| !is_whole(vertex as usize)).collect();
    let mut vectors = signs.into_vectors(anchors, |vertex| vertex / count as u32);
    vectors
        .entries
        .chunk_by_mut(|a, b| a.column == b.column)
        .for_each(|column| column.sort_by_key(|entry| entry.vector));
    vectors.independent()
}
