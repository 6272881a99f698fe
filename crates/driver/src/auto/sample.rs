//! Samples of rows for a factor: even ones, and ones that favour the rows that matter most.

use rbskm_kernels::{Random, RowBlock, Rows, Scalar, vector};

use super::diagonal::Diagonal;
use super::order::COL_MAJOR_RUN;
use crate::link::Flow;
use crate::run::Run;

/// A block up to this size is copied. A larger one is read from A each time.
const COPIED_BYTES: f64 = 24e6;
/// Whether rows are alike is judged from two parts of an even sample, each of one in so many of its rows.
const GLANCE: usize = 6;
/// An even sample will do if it counts for this share of as many equal rows. A better one costs about three passes.
const EFFECTIVE_SHARE: f64 = 0.25;
/// Every row keeps this part of the chance that it has in an even sample, since its size may hide its importance.
const LEAST_CHANCE: f64 = 0.25;
/// Chances are scaled up by at most this power of two, which is found in so many halvings of the range.
const SEARCH: (f64, usize) = (64.0, 10);

/// Some of this rank's rows.
#[derive(Clone, Default)]
pub(super) struct Sample {
    /// In ascending order.
    pub list: Vec<usize>,
    /// What each row is multiplied by. `None` on all ranks or on none.
    weights: Option<Vec<f64>>,
}

impl Sample {
    /// The rows of an ascending `list`, which all count alike.
    pub fn of(list: Vec<usize>) -> Self {
        Self { list, weights: None }
    }

    /// About `size` rows over all ranks, each with the same chance.
    pub fn even<T: Scalar>(run: &Run<T>, size: usize, random: &mut Random) -> Self {
        Self::of(sample(run, size, random))
    }

    /// About `size` rows for a preconditioner, the `known` ones among them. They are weighted if a few rows hold most
    /// of the matrix, as in weighted fits and heavy-tailed data: an even sample would miss those.
    pub fn around<T: Scalar>(run: &mut Run<T>, size: usize, known: &[usize], random: &mut Random) -> Flow<Self> {
        let mut even = Self::even(run, size, random);
        if !are_alike(run, &even.list)? {
            return Self::weighted(run, size as f64, known, random);
        }
        even.add(known.iter().copied());
        Ok(even)
    }

    /// A row's chance follows its share of its columns' squared lengths. Its weight makes up for that, so that the Gram
    /// matrix estimates that of A times the sample's share of all rows, as an even sample's does.
    fn weighted<T: Scalar>(run: &mut Run<T>, size: f64, known: &[usize], random: &mut Random) -> Flow<Self> {
        let mut shares = shares(run, run.a, run.a)?;
        known.iter().for_each(|&i| shares[i] = f64::INFINITY);
        let (even, cols) = (size / run.whole.rows as f64, run.whole.cols as f64);
        let chance = |share: f64, gain: f64| (gain * share).max(LEAST_CHANCE * even).min(1.0);
        // The shares add up to n at most. Rows that are certain leave room for others.
        let (mut gain, mut range) = ((1.0 - LEAST_CHANCE) * size / cols * SEARCH.0.exp2(), SEARCH.0);
        for _ in 0..SEARCH.1 {
            range /= 2.0;
            let lower = gain / range.exp2();
            let [expected] = run.link.total([shares.iter().map(|&share| chance(share, lower)).sum()]);
            gain = if expected > size { lower } else { gain };
        }
        let list = pivotal(shares.iter().map(|&share| chance(share, gain)), random);
        let [count] = run.link.total([list.len() as f64]);
        let weights = list.iter().map(|&i| (count / run.whole.rows as f64 / chance(shares[i], gain)).sqrt()).collect();
        Ok(Self { list, weights: Some(weights) })
    }

    /// Adds `rows`, after which all count alike.
    pub fn add(&mut self, rows: impl IntoIterator<Item = usize>) {
        self.list.extend(rows);
        self.list.sort();
        self.list.dedup();
        self.weights = None;
    }

    /// The rows that make this sample into the `larger` one, unless either has weights.
    pub fn lacks(&self, larger: &Self) -> Option<Vec<usize>> {
        let added = larger.list.iter().copied().filter(|row| self.list.binary_search(row).is_err());
        (self.weights.is_none() && larger.weights.is_none()).then(|| added.collect())
    }

    /// The rows, read from `a` whenever they are needed.
    pub fn rows<'a, T: Scalar>(&'a self, a: &'a Rows<T>) -> Rows<'a, T> {
        a.weighted(&self.list, self.weights.as_deref().unwrap_or_default())
    }

    /// The rows, for reading many times.
    pub fn held<'a, T: Scalar>(&'a self, run: &Run<T>, a: &'a Rows<T>, copy: &'a mut RowBlock<T>) -> Rows<'a, T> {
        if self.weights.is_some() { self.rows(a) } else { held(run, a, &self.list, copy) }
    }

    /// The part of `b` that goes with the rows.
    pub fn rhs<T: Scalar>(&self, b: &[T]) -> Vec<T> {
        let weight = |k: usize| self.weights.as_ref().map_or(1.0, |weights| weights[k]);
        self.list.iter().enumerate().map(|(k, &i)| b[i].times(weight(k))).collect()
    }
}

/// The neighbouring rows that an even sample takes together.
fn run_length<T: Scalar>(run: &Run<T>) -> usize {
    if run.a.is_col_major() { COL_MAJOR_RUN } else { 1 }
}

/// Takes each row with its chance, and from every stretch of rows nearly as many as their chances add up to: the
/// pivotal method of Deville and Tillé (1998). Independent draws would leave holes in sorted data.
fn pivotal(chances: impl Iterator<Item = f64>, random: &mut Random) -> Vec<usize> {
    let (mut list, mut waiting, mut left) = (Vec::new(), 0, 0.0);
    for (row, chance) in chances.enumerate() {
        let both = left + chance;
        if both < 1.0 {
            waiting = if random.happens(chance / both) { row } else { waiting };
        } else if random.happens((1.0 - chance) / (2.0 - both)) {
            list.push(std::mem::replace(&mut waiting, row));
        } else {
            list.push(row);
        }
        left = if chance < 1.0 { both.fract() } else { left };
    }
    list.extend(random.happens(left).then_some(waiting));
    list.sort();
    list
}

/// Each of the `rows`' share of the squared lengths of the `columns`. Unlike a row's length, this ignores their units.
fn shares<T: Scalar>(run: &mut Run<T>, rows: &Rows<T>, columns: &Rows<T>) -> Flow<Vec<f64>> {
    let [count] = run.link.total([(rows.rows() + columns.rows()) as f64]);
    run.monitor.read(count as usize);
    let diagonal = Diagonal::new(run, columns)?;
    Ok(diagonal.visit_shares(run, rows, |shares: &mut Vec<f64>, _, share| shares.push(share)).concat())
}

/// One part of the `list` is measured by the columns of another, so that a huge entry does not set its own scale.
fn are_alike<T: Scalar>(run: &mut Run<T>, list: &[usize]) -> Flow<bool> {
    let part = |k: usize| Vec::from_iter(list.chunks(run_length(run)).skip(k).step_by(GLANCE).flatten().copied());
    let shares = shares(run, &run.a.subset(&part(0)), &run.a.subset(&part(GLANCE / 2)))?;
    let [count, sum, squares] = run.link.total([shares.len() as f64, shares.iter().sum(), vector::square(&shares)]);
    Ok(sum * sum >= EFFECTIVE_SHARE * count * squares)
}

/// The rows `list` of `a`, for reading many times: a `copy` if they are few.
pub(super) fn held<'a, T: Scalar>(
    run: &Run<T>,
    a: &'a Rows<T>,
    list: &'a [usize],
    copy: &'a mut RowBlock<T>,
) -> Rows<'a, T> {
    let bytes = list.len() as f64 * a.row_entries() * (size_of::<T>() + size_of::<u32>()) as f64;
    // Dense rows that lie in place are read as fast from there as fresh memory is had.
    if a.is_dense() && !a.is_col_major() || bytes > COPIED_BYTES.min(run.memory_limit as f64 / 2.0) {
        return a.subset(list);
    }
    a.gather(list, copy);
    Rows::of_block(copy)
}

/// This rank's share of about `size` rows: a random run from each of equal strata, so that no part of sorted or
/// grouped data is missed.
pub(super) fn sample<T: Scalar>(run: &Run<T>, size: usize, random: &mut Random) -> Vec<usize> {
    let (rows, length) = (run.a.rows(), run_length(run));
    let strata = (size as f64 * rows as f64 / run.whole.rows as f64 / length as f64).ceil() as usize;
    let boundary = |k: usize| (k as u128 * rows as u128 / strata as u128) as usize;
    let runs = (0..strata).flat_map(|k| {
        let (start, end) = (boundary(k), boundary(k + 1));
        let first = start + random.below((end - start).saturating_sub(length) + 1);
        first..end.min(first + length)
    });
    runs.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pivotal_sample_keeps_each_chance_and_leaves_no_holes() {
        const DRAWS: usize = 20_000;
        let chances = [1.0, 0.1, 0.7, 1.0, 0.05, 0.9, 0.25, 0.5, 0.5, 1.0, 0.3];
        let (random, mut counts) = (&mut Random::new(1), [0.0; 11]);
        for _ in 0..DRAWS {
            let list = pivotal(chances.into_iter(), random);
            assert!(list.is_sorted_by(|a, b| a < b) && [0, 3, 9].iter().all(|row| list.contains(row)), "{list:?}");
            for end in 0..=chances.len() {
                let taken = list.partition_point(|&row| row < end) as f64;
                assert!((taken - chances[..end].iter().sum::<f64>()).abs() < 1.0, "{list:?}");
            }
            list.into_iter().for_each(|row| counts[row] += 1.0 / DRAWS as f64);
        }
        assert!(counts.iter().zip(chances).all(|(count, chance)| (count - chance).abs() < 0.015), "{counts:?}");
    }
}
