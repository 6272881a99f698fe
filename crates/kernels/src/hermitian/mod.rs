//! A sparse Hermitian matrix with a unit diagonal, laid out for many products.
//!
//! Some unknowns are *eliminated*, and the others *kept*. No two eliminated ones are coupled, so with those last the
//! matrix is G = [K Bᴴ; B I]. Its Schur complement is S = K − BᴴB.
#![allow(unsafe_code)]

mod coloured;
mod layout;
mod sliced;

use std::ops::Range;

pub use self::coloured::Coloured;
pub use self::layout::Upper;
use self::sliced::{Shared, Sliced};
use crate::tally::GATHERED;
use crate::{Scalar, Team, vector};

/// Consecutive rows that are sorted together. Threads share whole blocks, so sums do not depend on their number.
struct Block {
    rows: Range<usize>,
    /// The slices of the kept rows, and those of the eliminated ones.
    slices: [Range<usize>; 2],
    /// The entries of each kind in this block and those before it.
    entries: [usize; 2],
}

/// The entries of both triangles that are off the diagonal.
pub struct Hermitian<T> {
    is_eliminated: Vec<bool>,
    blocks: Vec<Block>,
    /// Each index is below the order. In a slice of eliminated rows, each is that of a kept unknown, padding included.
    rows: Sliced<T>,
}

impl<T: Scalar> Hermitian<T> {
    /// The number of rows and of columns.
    pub fn order(&self) -> usize {
        self.rows.places.len()
    }

    /// Whether each unknown is eliminated.
    pub fn is_eliminated(&self) -> &[bool] {
        &self.is_eliminated
    }

    /// The number of entries of row `i`, without that on the diagonal.
    #[inline]
    pub fn degree(&self, i: usize) -> usize {
        self.rows.places[i].length as usize
    }

    /// Those entries as (column, value).
    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, T)> + Clone {
        let place = self.rows.places[i];
        let (indices, values) = (self.rows.indices.as_flattened(), self.rows.values.as_flattened());
        let positions = (0..place.length as usize).map(move |k| place.position(k));
        positions.map(|position| (indices[position] as usize, values[position]))
    }

    /// Consecutive rows for each thread, if a visit to an entry takes so many `nanoseconds`.
    pub fn shares(&self, team: &Team, nanoseconds: f64) -> Vec<Range<usize>> {
        let shares = self.block_shares(team, nanoseconds, 0..2);
        shares.into_iter().map(|blocks| blocks[0].rows.start..blocks[blocks.len() - 1].rows.end).collect()
    }

    /// Consecutive blocks for each thread, with about equal work on the rows of these `kinds`. None is empty.
    fn block_shares(&self, team: &Team, nanoseconds: f64, kinds: Range<usize>) -> Vec<&[Block]> {
        let work = |block: &Block| block.entries[kinds.clone()].iter().sum::<usize>() + block.rows.end;
        let total = self.blocks.last().map_or(0, work);
        let parts = team.parts(nanoseconds * total as f64);
        let boundary = |part: usize| self.blocks.partition_point(|block| work(block) * parts <= total * part);
        let shares = (0..parts).map(|part| &self.blocks[boundary(part)..boundary(part + 1)]);
        shares.filter(|blocks| !blocks.is_empty()).collect()
    }

    /// image ← −Gx. Returns xᴴGx.
    pub fn multiply(&self, team: &mut Team, x: &[T], image: &mut [T]) -> f64 {
        self.multiply_rows(team, 0..2, x, image)
    }

    /// The same on the kept rows. The image is zero on the others.
    pub fn multiply_kept(&self, team: &mut Team, x: &[T], image: &mut [T]) -> f64 {
        self.multiply_rows(team, 0..1, x, image)
    }

    fn multiply_rows(&self, team: &mut Team, kinds: Range<usize>, x: &[T], mut image: &mut [T]) -> f64 {
        assert!(x.len() == self.order() && image.len() == self.order());
        let mut sums = vec![0.0; self.blocks.len()];
        let mut rest = &mut sums[..];
        let shares = self.block_shares(team, GATHERED, kinds.clone()).into_iter().map(|blocks| {
            let rows = blocks[blocks.len() - 1].rows.end - blocks[0].rows.start;
            let sums = rest.split_off_mut(..blocks.len()).unwrap_or_default();
            (blocks, sums, image.split_off_mut(..rows).unwrap_or_default())
        });
        team.run(shares, |(blocks, sums, mut image)| {
            for (block, sum) in blocks.iter().zip(sums) {
                let image = image.split_off_mut(..block.rows.len()).unwrap_or_default();
                image.fill(T::ZERO);
                for slice in self.rows.counted(block.slices[kinds.start].start..block.slices[kinds.end - 1].end) {
                    // SAFETY: the length of x was checked, and nothing writes to it.
                    for (row, product) in unsafe { self.rows.products(slice, x.as_ptr()) } {
                        image[row - block.rows.start] = product - x[row];
                    }
                }
                *sum = vector::dot(&x[block.rows.clone()], image);
            }
        });
        -sums.iter().sum::<f64>()
    }

    /// Sets the eliminated entries of `x` to −B times the kept ones. Gx is then Sx on the kept rows, and zero elsewhere.
    pub fn complete(&self, team: &mut Team, x: &mut [T]) {
        assert!(x.len() == self.order());
        let x = Shared(x.as_mut_ptr());
        team.run(self.block_shares(team, GATHERED, 1..2).into_iter(), |blocks| {
            for slice in blocks.iter().flat_map(|block| self.rows.counted(block.slices[1].clone())) {
                // SAFETY: the length of x was checked. These slices read only kept entries, which nobody writes.
                for (row, product) in unsafe { self.rows.products(slice, x.at(0)) } {
                    // SAFETY: the row is eliminated, so nobody reads its entry, and it is in no other slice.
                    unsafe { *x.at(row) = product };
                }
            }
        });
    }
}
