//! From one triangle by columns to slices of whole rows.

use std::ops::Range;

use super::sliced::{ARRANGING_COST, BLOCK_ENTRIES, BLOCK_ROWS, DEALING_COST, Shared, Sliced, Waiting};
use super::{Block, Hermitian};
use crate::{Scalar, Team, tally};

/// The upper triangle of a Hermitian matrix by columns. Each begins with its diagonal entry, which is taken to be one.
#[derive(Clone, Copy)]
pub struct Upper<'a, T> {
    /// Where each column starts, and the last ends.
    pub starts: &'a [u32],
    /// The row of each value.
    pub indices: &'a [u32],
    /// The entries.
    pub values: &'a [T],
}

impl<T> Upper<'_, T> {
    /// The number of columns.
    pub fn order(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where the entries of column `j` above the diagonal are.
    #[inline]
    pub fn above(&self, j: usize) -> Range<usize> {
        self.starts[j] as usize + 1..self.starts[j + 1] as usize
    }

    /// For each column, the first of the most consecutive ones that end with it and of which no two are coupled.
    pub fn first_of_runs(&self) -> impl Iterator<Item = usize> {
        (0..self.order()).scan(0, |first, j| {
            *first = self.indices[self.above(j)].iter().fold(*first, |first, &i| first.max(i + 1));
            Some(*first as usize)
        })
    }
}

impl<T: Scalar> Hermitian<T> {
    /// `eliminate` gets the degree of each row, and says which unknowns are eliminated.
    ///
    /// # Panics
    /// If two of those are coupled, or the matrix has 2³⁰ entries or more in a triangle.
    pub fn new(upper: Upper<T>, team: &mut Team, eliminate: impl FnOnce(&[u32]) -> Vec<bool>) -> Self {
        let order = upper.order();
        let entries = upper.indices.len();
        assert!(entries < 1 << 30);
        // Each part counts on a vector of its own.
        let parts = team.parts(DEALING_COST * entries as f64).min(entries / order.max(1)).max(1);
        let parts = parts.min(team.room_for(order * size_of::<u32>()));
        let boundary = |part: usize| upper.starts.partition_point(|&start| (start as usize) * parts < entries * part);
        let mut counts: Vec<_> = (0..parts).map(|part| (boundary(part)..boundary(part + 1), Vec::new())).collect();
        team.run(counts.iter_mut(), |(columns, counts)| {
            *counts = vec![0u32; columns.end];
            tally::count(tally::SCATTERED * f64::from(upper.starts[columns.end] - upper.starts[columns.start]));
            for j in columns.clone() {
                upper.indices[upper.above(j)].iter().for_each(|&i| counts[..j][i as usize] += 1);
            }
        });
        // A row holds its own column first, and then what each part has for it. The counts become those offsets.
        let mut degrees: Vec<u32> = (0..order).map(|j| upper.above(j).len() as u32).collect();
        for (_, counts) in &mut counts {
            tally::streamed(counts.len());
            for (count, degree) in counts.iter_mut().zip(&mut degrees) {
                *degree += std::mem::replace(count, *degree);
            }
        }
        let mut matrix = Self::arranged(&degrees, eliminate(&degrees));
        let indices = Shared(matrix.rows.indices.as_flattened_mut().as_mut_ptr());
        let values = Shared(matrix.rows.values.as_flattened_mut().as_mut_ptr());
        let Self { rows: Sliced { places, .. }, is_eliminated, .. } = &matrix;
        team.run(counts.iter_mut(), |(columns, offsets)| {
            tally::count(DEALING_COST * f64::from(upper.starts[columns.end] - upper.starts[columns.start]));
            let put = |row: usize, offset: usize, column: usize, value: T| {
                let position = places[row].position(offset);
                // SAFETY: the counts above give each entry of a row an offset of its own, below the row's degree.
                // `arranged` has made room for those, apart from every other row's.
                unsafe {
                    *indices.at(position) = column as u32;
                    *values.at(position) = value;
                }
            };
            for j in columns.clone() {
                let span = upper.above(j);
                for (offset, (&i, &value)) in upper.indices[span.clone()].iter().zip(&upper.values[span]).enumerate() {
                    let i = i as usize;
                    assert!(!(is_eliminated[i] & is_eliminated[j]));
                    put(j, offset, i, value.conjugate());
                    put(i, offsets[i] as usize, j, value);
                    offsets[i] += 1;
                }
            }
        });
        matrix.pad_eliminated();
        matrix
    }

    /// Makes room for rows of these `degrees`.
    fn arranged(degrees: &[u32], is_eliminated: Vec<bool>) -> Self {
        assert_eq!(degrees.len(), is_eliminated.len());
        let mut matrix = Self { is_eliminated, blocks: Vec::new(), rows: Sliced::new(degrees.len()) };
        // The kept rows, and the eliminated ones.
        let mut waiting = [Waiting::new(), Waiting::new()];
        tally::count(ARRANGING_COST * degrees.len() as f64);
        let mut entries = [0; 2];
        let mut first = 0;
        let mut held = 0;
        for (i, &degree) in degrees.iter().enumerate() {
            let kind = usize::from(matrix.is_eliminated[i]);
            waiting[kind].push(i, degree);
            entries[kind] += degree as usize;
            held += degree as usize;
            if i + 1 == degrees.len() || i + 1 - first == BLOCK_ROWS || held >= BLOCK_ENTRIES {
                let slices = waiting.each_mut().map(|waiting| matrix.rows.add_slices(waiting, degrees));
                matrix.blocks.push(Block { rows: first..i + 1, slices, entries });
                first = i + 1;
                held = 0;
            }
        }
        matrix.rows.make_room();
        matrix
    }

    /// Padding has the index zero. If that unknown is eliminated, those rows' padding gets a kept one.
    fn pad_eliminated(&mut self) {
        let Some(kept @ 1..) = self.is_eliminated.iter().position(|&is_eliminated| !is_eliminated) else { return };
        for slice in self.blocks.iter().flat_map(|block| &self.rows.slices[block.slices[1].clone()]) {
            let indices = self.rows.indices[slice.span.start as usize..slice.span.end as usize].as_flattened_mut();
            indices.iter_mut().for_each(|index| *index = if *index == 0 { kept as u32 } else { *index });
        }
    }
}
