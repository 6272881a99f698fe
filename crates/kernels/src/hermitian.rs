//! A sparse Hermitian matrix, laid out for many products.
//!
//! Short rows of uneven length cost a mispredicted branch each. So the rows of a block are sorted by length and stored
//! in slices of a few, side by side and padded with zeros (SELL-C-σ of Kreutzer and others, 2014).
#![allow(unsafe_code)]

use std::ops::Range;

use crate::{Scalar, Team};

/// Rows in a slice.
const SLICE: usize = 4;
/// Rows that are sorted together. They are also the unit that threads share, so sums do not depend on their number.
const BLOCK: usize = 512;

/// Both triangles.
pub struct Hermitian<T> {
    /// The rows of each block by falling length, counted from the block's first. A last slice is filled up with
    /// [`u16::MAX`].
    rows: Vec<[u16; SLICE]>,
    /// Where the entries of each slice start.
    starts: Vec<usize>,
    /// Each is below `order`.
    indices: Vec<[u32; SLICE]>,
    values: Vec<[T; SLICE]>,
    order: usize,
}

impl<T: Scalar> Hermitian<T> {
    /// From the upper triangle by columns, each of which begins with its diagonal entry.
    pub fn from_upper(starts: &[u32], indices: &[u32], values: &[T]) -> Self {
        let order = starts.len() - 1;
        let spans = || starts.windows(2).map(|span| span[0] as usize..span[1] as usize).enumerate();
        let mut lengths: Vec<usize> = spans().map(|(_, span)| span.len()).collect();
        // This also shows that every index is in range.
        spans().for_each(|(_, span)| indices[span][1..].iter().for_each(|&i| lengths[i as usize] += 1));
        let mut matrix = Self { rows: Vec::new(), starts: vec![0], indices: Vec::new(), values: Vec::new(), order };
        // The place of the next entry of each row, among all entries of all slices.
        let mut next = vec![0; order];
        let mut end = 0;
        for (lengths, next) in lengths.chunks(BLOCK).zip(next.chunks_mut(BLOCK)) {
            let mut sorted: Vec<u16> = (0..lengths.len() as u16).collect();
            sorted.sort_by_key(|&i| std::cmp::Reverse(lengths[usize::from(i)]));
            for slice in sorted.chunks(SLICE) {
                slice.iter().enumerate().for_each(|(lane, &i)| next[usize::from(i)] = SLICE * end + lane);
                end += lengths[usize::from(slice[0])];
                matrix.rows.push(std::array::from_fn(|lane| slice.get(lane).copied().unwrap_or(u16::MAX)));
                matrix.starts.push(end);
            }
        }
        matrix.indices = vec![[0; SLICE]; end];
        matrix.values = bytemuck::zeroed_vec(end);
        let (all_indices, all_values) = (matrix.indices.as_flattened_mut(), matrix.values.as_flattened_mut());
        let mut put = |row: usize, column: usize, value: T| {
            all_indices[next[row]] = column as u32;
            all_values[next[row]] = value;
            next[row] += SLICE;
        };
        for (j, span) in spans() {
            for (&i, &value) in indices[span.clone()].iter().zip(&values[span.clone()]).skip(1) {
                put(j, i as usize, value.conjugate());
                put(i as usize, j, value);
            }
            put(j, j, values[span.start]);
        }
        matrix
    }

    /// image ← −Gx. Returns xᴴGx.
    pub fn multiply(&self, team: &mut Team, x: &[T], mut image: &mut [T]) -> f64 {
        assert!(x.len() == self.order && image.len() == self.order);
        let blocks = self.order.div_ceil(BLOCK);
        let parts = team.parts((SLICE * self.indices.len()) as f64);
        let work = |block: usize| self.starts[(block * BLOCK / SLICE).min(self.rows.len())];
        let mut sums = vec![0.0; blocks];
        let mut rest = &mut sums[..];
        let mut first = 0;
        let shares = (1..parts + 1).map(|part| {
            let is_past = |&block: &usize| part < parts && work(block) >= self.indices.len() / parts * part;
            let own = first..(first..blocks).find(is_past).unwrap_or(blocks);
            first = own.end;
            let image = image.split_off_mut(..(own.len() * BLOCK).min(image.len())).unwrap_or_default();
            (rest.split_off_mut(..own.len()).unwrap_or_default(), image, own)
        });
        team.run(shares, |(sums, image, own): (_, _, Range<usize>)| {
            for ((sum, image), block) in sums.iter_mut().zip(image.chunks_mut(BLOCK)).zip(own) {
                self.multiply_block(block, x, image);
                *sum = crate::vector::dot(&x[block * BLOCK..][..image.len()], image);
            }
        });
        -sums.iter().sum::<f64>()
    }

    /// `x` has an element for each column.
    fn multiply_block(&self, block: usize, x: &[T], image: &mut [T]) {
        assert!(x.len() == self.order);
        let first = block * BLOCK / SLICE;
        for (rows, span) in self.rows[first..].iter().zip(self.starts[first..].windows(2)).take(BLOCK / SLICE) {
            let mut sums = [T::ZERO; SLICE];
            for (indices, values) in self.indices[span[0]..span[1]].iter().zip(&self.values[span[0]..span[1]]) {
                for lane in 0..SLICE {
                    // SAFETY: every index is below the order, which is the length of `x`.
                    sums[lane] -= values[lane] * unsafe { *x.get_unchecked(indices[lane] as usize) };
                }
            }
            for (&row, sum) in rows.iter().zip(sums) {
                image.get_mut(usize::from(row)).into_iter().for_each(|image| *image = sum);
            }
        }
    }
}
