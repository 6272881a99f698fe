//! Sparse rows, laid out for many products.
//!
//! Short rows of uneven length cost a mispredicted branch each. So the rows of a block are sorted by length and stored
//! in slices of a few, side by side and padded with zeros (SELL-C-σ of Kreutzer and others, 2014).

use std::ops::Range;

use crate::tally::{self, GATHERED};
use crate::{Scalar, memory};

/// Rows in a slice.
pub(super) const LANES: usize = 4;
/// A row of this many entries is a slice by itself, dealt out over the lanes.
const LONG_ROW: u32 = 64;
/// A block ends with this many rows, or once it has this many entries.
pub(super) const BLOCK_ROWS: usize = 512;
pub(super) const BLOCK_ENTRIES: usize = 1 << 14;
/// Nanoseconds for one thread to put an entry in its two rows.
pub(super) const DEALING_COST: f64 = 4.0;
/// And to find the place of a row.
pub(super) const ARRANGING_COST: f64 = 10.0;

/// Where the entries of a row are, among all entries of all slices.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub first: u32,
    pub length: u32,
}

impl Place {
    /// From one of them to the next.
    #[inline]
    pub fn stride(self) -> u32 {
        if self.length < LONG_ROW { LANES as u32 } else { 1 }
    }

    /// That of the row's `k`th entry.
    #[inline]
    pub fn position(self, k: usize) -> usize {
        self.first as usize + k * self.stride() as usize
    }
}

pub(super) struct Slice {
    /// The row of each lane. A long row has them all, and a lane without a row repeats the first.
    pub rows: [u32; LANES],
    is_long: bool,
    pub span: Range<u32>,
    /// The [`work`] of all slices before it.
    pub work_before: u64,
}

/// That of the products of consecutive `slices`, in entries. A row costs as much to begin and to store as four.
pub(super) fn work(slices: &[Slice]) -> usize {
    let groups = slices.first().zip(slices.last()).map_or(0, |(first, last)| last.span.end - first.span.start);
    LANES * (groups as usize + 4 * slices.len())
}

/// The rows of a block that wait for their slices, by their length. All long ones are in the last list.
pub(super) struct Waiting(Vec<Vec<u32>>);

impl Waiting {
    pub fn new() -> Self {
        Self(vec![Vec::new(); LONG_ROW as usize + 1])
    }

    #[inline]
    pub fn push(&mut self, row: usize, length: u32) {
        self.0[length.min(LONG_ROW) as usize].push(row as u32);
    }
}

/// An array that several threads use at once, none of which touches an element that another writes.
#[derive(Clone, Copy)]
pub(super) struct Shared<T>(pub *mut T);

// SAFETY: whoever reads or writes through it vouches that there is no race.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub fn at(&self, index: usize) -> *mut T {
        self.0.wrapping_add(index)
    }
}

/// The slices are added first. Then comes the room for their entries, in which padding has the index zero.
pub(super) struct Sliced<T> {
    pub places: Vec<Place>,
    pub slices: Vec<Slice>,
    pub indices: Vec<[u32; LANES]>,
    pub values: Vec<[T; LANES]>,
}

impl<T: Scalar> Sliced<T> {
    pub fn new(rows: usize) -> Self {
        Self { places: vec![Place::default(); rows], slices: Vec::new(), indices: Vec::new(), values: Vec::new() }
    }

    fn end(&self) -> u32 {
        self.slices.last().map_or(0, |slice| slice.span.end)
    }

    /// Empties the `waiting` rows, which have these `lengths`, into new slices. The longest come first.
    pub fn add_slices(&mut self, Waiting(lists): &mut Waiting, lengths: &[u32]) -> Range<usize> {
        let first = self.slices.len();
        let mut sorted = std::mem::take(&mut lists[LONG_ROW as usize]);
        let long = sorted.len();
        lists.iter_mut().rev().for_each(|list| sorted.append(list));
        for rows in sorted[..long].chunks(1).chain(sorted[long..].chunks(LANES)) {
            let start = self.end();
            let longest = lengths[rows[0] as usize];
            let is_long = longest >= LONG_ROW;
            let span = start..start + if is_long { longest.div_ceil(LANES as u32) } else { longest };
            assert!(span.end < u32::MAX / LANES as u32);
            for (lane, &i) in (0..).zip(rows) {
                self.places[i as usize] = Place { first: LANES as u32 * start + lane, length: lengths[i as usize] };
            }
            let rows = std::array::from_fn(|lane| *rows.get(lane).unwrap_or(&rows[0]));
            self.slices.push(Slice { rows, is_long, span, work_before: work(&self.slices) as u64 });
        }
        sorted.clear();
        lists[LONG_ROW as usize] = sorted;
        first..self.slices.len()
    }

    pub fn make_room(&mut self) {
        self.indices = memory::zeroed(self.end() as usize);
        self.values = memory::zeroed(self.end() as usize);
    }

    /// These `slices`, whose products count as work.
    pub fn counted(&self, slices: Range<usize>) -> &[Slice] {
        let slices = &self.slices[slices];
        tally::count(GATHERED * work(slices) as f64);
        slices
    }

    /// Each row of `slice` with minus its product with `x`. A row that has several lanes is right the last time.
    ///
    /// # Safety
    /// `x` has an element for each index of the slice, and nothing writes to those.
    #[inline(always)]
    pub unsafe fn products(&self, slice: &Slice, x: *const T) -> impl Iterator<Item = (usize, T)> + use<T> {
        let span = slice.span.start as usize..slice.span.end as usize;
        let mut sums = [T::ZERO; LANES];
        for (indices, values) in self.indices[span.clone()].iter().zip(&self.values[span]) {
            for lane in 0..LANES {
                // SAFETY: the caller's promise.
                sums[lane] -= values[lane] * unsafe { *x.add(indices[lane] as usize) };
            }
        }
        if slice.is_long {
            sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
        let rows = slice.rows;
        (0..LANES).rev().map(move |lane| (rows[lane] as usize, sums[lane]))
    }
}
