//! Which columns are eliminated exactly, and which are dense.

use rbskm_kernels::{Hermitian, Scalar, Team, Upper, tally};

use crate::precondition::sparse::longest_row;

/// At most this many columns are dense, so that their block costs little beside a step.
const MOST_DENSE: usize = 128;

/// The degree above which a column is dense: by AMD's rule, unless there would be too many.
pub(super) fn dense_degree(degrees: impl ExactSizeIterator<Item = usize>) -> usize {
    let least = longest_row(degrees.len());
    let mut above: Vec<usize> = degrees.filter(|&degree| degree > least).collect();
    above.sort_by(|a, b| b.cmp(a));
    above.get(MOST_DENSE).copied().unwrap_or(least)
}

/// About the entries of one triangle that are in no dense column.
pub fn sparse_entries<W: Scalar>(gram: &Hermitian<W>) -> f64 {
    let degrees = (0..gram.order()).map(|j| gram.degree(j));
    let dense = dense_degree(degrees.clone());
    degrees.map(|degree| if degree > dense { -0.5 } else { 0.5 } * degree as f64).sum::<f64>().max(0.0)
}

/// About the share of the entries that are in a dense column.
pub fn dense_share<W>(upper: Upper<W>) -> f64 {
    let mut degrees: Vec<u32> = upper.starts.windows(2).map(|span| span[1] - span[0]).collect();
    upper.indices.iter().for_each(|&i| degrees[i as usize] += 1);
    tally::count(tally::SCATTERED * upper.indices.len() as f64);
    let degrees = degrees.iter().map(|&degree| degree as usize);
    let dense = dense_degree(degrees.clone());
    degrees.filter(|&degree| degree > dense).sum::<usize>() as f64 / upper.indices.len() as f64
}

/// The Gram matrix for products, with a large set of columns eliminated that share no row.
///
/// Taking columns in their own order, from the longest run that shares no row, finds the largest factor of a panel, or
/// one colour of a grid. Taking the sparsest first
/// does not depend on that order. On six measured systems, the set with the larger product of columns and entries took
/// no more steps than the other on five.
pub fn split<W: Scalar>(upper: Upper<W>, team: &mut Team) -> Hermitian<W> {
    Hermitian::new(upper, team, |degrees| {
        let dense = dense_degree(degrees.iter().map(|&degree| degree as usize));
        let first = longest_run(upper);
        // Three reads of the indices, and a sort of the columns.
        tally::count(3.0 * tally::GATHERED * upper.indices.len() as f64 + 10.0 * degrees.len() as f64);
        let in_order: Vec<usize> =
            (first..degrees.len()).chain(0..first).filter(|&j| degrees[j] as usize <= dense).collect();
        let mut sparsest_first = in_order.clone();
        sparsest_first.sort_by_key(|&j| degrees[j]);
        let worth = |set: &[bool]| {
            let members = degrees.iter().zip(set).filter(|(_, is_member)| **is_member);
            let (columns, entries) = members.fold((0.0, 0.0), |sums, (&d, _)| (sums.0 + 1.0, sums.1 + f64::from(d)));
            columns * entries
        };
        let [first, second] = [in_order, sparsest_first].map(|order| independent_set(upper, &order));
        if worth(&second) > worth(&first) { second } else { first }
    })
}

/// The first of the most consecutive columns of which no two are neighbours.
fn longest_run<W>(upper: Upper<W>) -> usize {
    let runs = upper.first_of_runs().enumerate().map(|(j, first)| first..j + 1);
    runs.min_by_key(|run| std::cmp::Reverse(run.len())).map_or(0, |run| run.start)
}

/// Takes each column in that `order` unless a neighbour has been taken.
fn independent_set<W>(upper: Upper<W>, order: &[usize]) -> Vec<bool> {
    let mut is_taken = vec![false; upper.order()];
    let mut has_later_taken = vec![false; upper.order()];
    for &j in order {
        let earlier = &upper.indices[upper.above(j)];
        if !has_later_taken[j] && !earlier.iter().any(|&i| is_taken[i as usize]) {
            is_taken[j] = true;
            earlier.iter().for_each(|&i| has_later_taken[i as usize] = true);
        }
    }
    is_taken
}
