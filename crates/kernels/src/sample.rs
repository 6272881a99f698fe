//! Seeded random numbers, and uniform samples of rows.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Scalar;

/// A seeded stream of random numbers.
#[derive(Clone, Debug)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    /// The stream of `seed`.
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// The stream of `seed` for one rank. It overlaps neither that of another rank nor [`Random::new`]'s.
    pub fn for_rank(seed: u64, rank: usize) -> Self {
        let mut stream = Self::new(seed);
        (0..=rank).for_each(|_| stream.0.jump());
        stream
    }

    /// A uniform integer from 0 up to, but not including, `bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound)
    }

    /// A uniform number from 0 up to, but not including, 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// `true` with the given `chance`, which is from 0 to 1.
    pub fn happens(&mut self, chance: f64) -> bool {
        self.uniform() < chance
    }

    /// Fills `values` with numbers that are uniform between −1 and 1, in both parts.
    pub fn fill<T: Scalar>(&mut self, values: &mut [T]) {
        values.fill_with(|| T::from_parts(self.0.random_range(-1.0..1.0), self.0.random_range(-1.0..1.0)));
    }

    /// Puts `values` in a uniformly random order.
    pub fn shuffle<T>(&mut self, values: &mut [T]) {
        values.shuffle(&mut self.0);
    }
}

/// Draws subsets of `0..population` by Floyd's algorithm, in time proportional to their size.
#[derive(Clone, Debug)]
pub struct Sampler {
    population: usize,
    /// One bit for each index; all are clear between draws.
    taken: Vec<u64>,
}

impl Sampler {
    /// A sampler of `0..population`.
    pub fn new(population: usize) -> Self {
        Self { population, taken: vec![0; population.div_ceil(64)] }
    }

    /// Replaces `sample` by `size` distinct indices, every subset being equally likely.
    pub fn draw(&mut self, random: &mut Random, size: usize, sample: &mut Vec<usize>) {
        sample.clear();
        if size == self.population {
            return sample.extend(0..size);
        }
        for last in self.population - size..self.population {
            let drawn = random.below(last + 1);
            let index = if self.taken[drawn / 64] >> (drawn % 64) & 1 == 0 { drawn } else { last };
            self.taken[index / 64] |= 1 << (index % 64);
            sample.push(index);
        }
        sample.iter().for_each(|index| self.taken[index / 64] = 0);
    }
}
