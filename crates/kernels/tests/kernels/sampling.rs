//! Drawing rows, and keeping the worst of them.

use std::collections::BTreeMap;

use rbskm_kernels::{Candidate, Random, Sampler, keep_largest};

/// Pearson's test of equal chances for `kinds` outcomes, at five standard deviations.
#[track_caller]
fn assert_uniform(counts: &[u32], kinds: usize) {
    assert_eq!(counts.len(), kinds);
    let (mean, freedom) = (f64::from(counts.iter().sum::<u32>()) / kinds as f64, kinds as f64 - 1.0);
    let statistic: f64 = counts.iter().map(|&count| (f64::from(count) - mean).powi(2) / mean).sum();
    assert!(statistic <= freedom + 5.0 * (2.0 * freedom).sqrt(), "{statistic} for {kinds} outcomes");
}

#[test]
fn every_subset_is_equally_likely() {
    for (population, size, subsets) in [(7, 1, 7), (7, 3, 35), (7, 6, 7), (7, 7, 1), (7, 0, 1), (66, 2, 2145)] {
        let (mut sampler, mut random, mut sample) = (Sampler::new(population), Random::new(1), vec![]);
        let mut counts = BTreeMap::new();
        for _ in 0..60_000 {
            sampler.draw(&mut random, size, &mut sample);
            let subset = sample.iter().fold(0u128, |subset, index| subset | 1 << index);
            assert!(sample.len() == size && subset.count_ones() as usize == size && subset >> population == 0);
            *counts.entry(subset).or_insert(0) += 1;
        }
        assert_uniform(&Vec::from_iter(counts.into_values()), subsets);
    }
}

#[test]
fn every_row_of_many_is_equally_likely() {
    let (mut sampler, mut random, mut sample, mut counts) = (Sampler::new(1000), Random::new(2), vec![], [0; 1000]);
    for _ in 0..3000 {
        sampler.draw(&mut random, 100, &mut sample);
        sample.iter().for_each(|&index| counts[index] += 1);
    }
    assert_uniform(&counts, 1000);
}

#[test]
fn a_stream_depends_on_its_seed_and_rank_alone() {
    let start = |mut random: Random| [(); 4].map(|()| random.below(1 << 30));
    let streams = || [Random::new(1), Random::new(2), Random::for_rank(1, 0), Random::for_rank(1, 1)].map(start);
    assert_eq!(streams(), streams());
    assert_eq!(std::collections::BTreeSet::from(streams()).len(), 4);
}

#[test]
fn the_largest_are_kept_and_ties_go_to_the_lower_row_in_any_order() {
    let mut random = Random::new(3);
    let all: Vec<_> = (0..50).map(|row| Candidate { size: random.below(4) as f64, row }).collect();
    for delta in 0..=52 {
        let ahead =
            |of: &Candidate| all.iter().filter(|c| c.size > of.size || c.size == of.size && c.row < of.row).count();
        let expected: Vec<_> = all.iter().copied().filter(|candidate| ahead(candidate) < delta).collect();
        let mut kept = all.clone();
        random.shuffle(&mut kept);
        keep_largest(&mut kept, delta);
        assert_eq!(kept, expected);
    }
}
