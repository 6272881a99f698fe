//! Independent random streams derived from one seed.

use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

pub(crate) type Stream = Xoshiro256PlusPlus;

/// What a stream is for. Equal seeds must not correlate the matrix, the solution and the noise.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Matrix = 1,
    Solution,
    Noise,
}

/// The stream of one row, reached without generating the rows before it.
pub(crate) fn stream(seed: u64, purpose: Purpose, row: usize) -> Stream {
    let scramble = |key: u64| SplitMix64::seed_from_u64(key).next_u64();
    Stream::seed_from_u64(scramble(scramble(seed) ^ purpose as u64).wrapping_add(row as u64))
}

pub(crate) fn normal(stream: &mut Stream) -> f64 {
    StandardNormal.sample(stream)
}

pub(crate) fn solution(seed: u64, len: usize) -> Vec<f64> {
    let mut stream = stream(seed, Purpose::Solution, 0);
    (0..len).map(|_| normal(&mut stream)).collect()
}
