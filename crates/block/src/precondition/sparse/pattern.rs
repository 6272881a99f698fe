//! The size of a sparse Gram matrix, estimated before it is formed.

use rbskm_kernels::{Random, Reduction, RowBlock, Rows, Scalar, tally};

use crate::precondition::Context;

/// Each sampled column has one bit of a word.
const SAMPLED_COLUMNS: usize = u64::BITS as usize;
/// Each row that a factor leaves out costs a step, so one that leaves out more than this is of little use.
pub const MOST_LEFT_OUT: usize = 256;

/// A row with more than 10√n entries would fill a factor, and is left out of the Gram matrix. This is COLAMD's rule.
pub fn longest_row(cols: usize) -> usize {
    ((10.0 * (cols as f64).sqrt()) as u16).into()
}

/// What forming the Gram matrix would take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pattern {
    /// The multiply-adds.
    pub products: f64,
    /// The entries of one triangle.
    pub entries: f64,
    /// Whether long rows are left out.
    pub omits_rows: bool,
}

impl Pattern {
    /// Counts the neighbours of a sample of columns, in one read of the indices. `None` if too many rows are long. All
    /// ranks need the same `random` numbers.
    pub fn estimate<T: Scalar>(rows: &Rows<T>, random: &mut Random, context: &mut Context) -> Option<Self> {
        let n = rows.cols();
        let longest = longest_row(n);
        let mut copy = RowBlock::default();
        let sorted = rows.sorted_pattern(&mut copy, context.team);
        tally::count(tally::SCATTERED * sorted.values.len() as f64 + 4.0 * tally::STREAMED * n as f64);
        let count = SAMPLED_COLUMNS.min(n);
        let mut own_bit = vec![0u64; n];
        for k in 0..count {
            let stratum = k * n / count..(k + 1) * n / count;
            own_bit[stratum.start + random.below(stratum.len())] = 1 << k;
        }
        // For each column, the sampled ones with which it shares a row.
        let mut neighbours = vec![0u64; n];
        let mut omitted = 0usize;
        let mut pairs = 0;
        let mut entries = 0;
        for columns in sorted.spans().map(|span| &sorted.columns[span]) {
            if columns.len() > longest {
                omitted += 1;
                continue;
            }
            pairs += columns.len() * columns.len().saturating_sub(1) / 2;
            entries += columns.len();
            let sampled = columns.iter().fold(0, |bits, &j| bits | own_bit[j as usize]);
            if sampled != 0 {
                columns.iter().for_each(|&j| neighbours[j as usize] |= sampled);
            }
        }
        let mut counts = [omitted, pairs, entries].map(|count| count as f64);
        context.ranks.sum(&mut counts);
        let [omitted, pairs, entries] = counts;
        let met = bits_of_union(&neighbours, context.ranks);
        (omitted <= MOST_LEFT_OUT as f64).then_some(Self {
            products: pairs + entries,
            entries: (pairs + n as f64).min((met as f64 / count as f64 + 1.0) * n as f64 / 2.0),
            omits_rows: omitted > 0.0,
        })
    }
}

/// The number of bits that are set in the `words` of any rank.
fn bits_of_union(words: &[u64], ranks: &dyn Reduction) -> u64 {
    if ranks.ranks() == 1 {
        return words.iter().map(|word| u64::from(word.count_ones())).sum();
    }
    let mut halves: Vec<f64> =
        words.iter().flat_map(|&word| [word as u32, (word >> u32::BITS) as u32]).map(f64::from).collect();
    ranks.fold(&mut halves, &mut |ours, theirs| {
        ours.iter_mut().zip(theirs).for_each(|(ours, &theirs)| *ours = f64::from(*ours as u32 | theirs as u32));
    });
    halves.iter().map(|&half| u64::from((half as u32).count_ones())).sum()
}
