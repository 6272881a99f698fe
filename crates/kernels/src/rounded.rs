//! A copy of dense rows in fixed point. A product with it reads a half or a quarter of the bytes.

use std::iter::repeat_n;
use std::ops::Range;

use crate::panel::Lines;
use crate::{Row, Rows, Scalar, Simd, Team, memory, tally, vector};

/// Rows are padded with zeros to a multiple of this many bytes of words: two of the widest vectors, once converted.
const PADDED_BYTES: usize = 64;
/// Products are summed in their own precision over this many rows, and in double beyond that. In single precision that
/// adds about √(1024/4)·6e-8, a thirtieth of the words' rounding.
const SUMMED_ROWS: usize = 1024;

/// The width of a real or an imaginary part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    /// Products are in single precision.
    Bits16,
    /// Products are in double precision.
    Bits32,
}

impl Precision {
    /// That width in bytes.
    pub fn word_bytes(self) -> usize {
        match self {
            Self::Bits16 => 2,
            Self::Bits32 => 4,
        }
    }

    /// The error of a row, relative to its length, if its largest part is about 3.5 times the typical one. An error that is
    /// uniform over a unit has a deviation of 1/√12 units.
    pub fn rounding(self) -> f64 {
        2f64.powi(1 - 8 * self.word_bytes() as i32)
    }

    /// The memory of a row with so many `parts`, apart from its unit.
    pub fn row_bytes(self, parts: usize) -> usize {
        (parts * self.word_bytes()).next_multiple_of(PADDED_BYTES)
    }

    /// Nanoseconds for one thread to use such a row in a product.
    pub fn product_cost(self, parts: usize) -> f64 {
        0.05 * self.row_bytes(parts) as f64 + 10.0
    }

    /// And to make it in fresh memory, from a row that is in cache.
    pub fn making_cost(self, parts: usize) -> f64 {
        0.5 * parts as f64 + 0.12 * self.row_bytes(parts) as f64
    }
}

/// Rows with their columns scaled, each as whole multiples of a unit of its own.
pub struct Rounded {
    precision: Precision,
    /// What each real and imaginary part of a row was multiplied by.
    scale: Vec<f64>,
    /// By rows. Narrow words lie here in pairs.
    words: Vec<i32>,
    units: Vec<f64>,
}

/// Consecutive rows of a [`Rounded`] that are still to be written.
pub struct Unwritten<'a> {
    precision: Precision,
    /// The elements of `words` in a row.
    stride: usize,
    scale: &'a [f64],
    words: &'a mut [i32],
    units: &'a mut [f64],
    /// For a row that is not dense and in double precision.
    line: Vec<f64>,
}

impl Rounded {
    /// Room for `rows`, whose columns should be about equally long after they are multiplied by `scale`. A
    /// [`Pass`](crate::Pass) fills it.
    pub fn new<T: Scalar>(rows: &Rows<T>, precision: Precision, scale: &[f64]) -> Self {
        assert_eq!(scale.len(), rows.cols());
        let scale: Vec<f64> = scale.iter().flat_map(|&scale| repeat_n(scale, parts_of::<T>())).collect();
        let words = memory::zeroed(rows.rows() * precision.row_bytes(scale.len()) / size_of::<i32>());
        Self { precision, scale, words, units: memory::zeroed(rows.rows()) }
    }

    /// The width of its words.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    fn stride(&self) -> usize {
        self.precision.row_bytes(self.scale.len()) / size_of::<i32>()
    }

    /// All rows, for a pass to write.
    pub fn unwritten(&mut self) -> Unwritten<'_> {
        let stride = self.stride();
        let Self { precision, scale, words, units } = self;
        Unwritten { precision: *precision, stride, scale, words, units, line: Vec::new() }
    }

    /// The expected ‖E‖²_F of its error E, in columns that are multiplied by `scale`.
    pub fn error_square(&self, scale: &[f64]) -> f64 {
        let parts_each = self.scale.len() / scale.len();
        let of_parts: f64 = self.scale.iter().enumerate().map(|(k, own)| (scale[k / parts_each] / own).powi(2)).sum();
        vector::square(&self.units) / 12.0 * of_parts
    }

    /// gradient ← −AᴴAx for the A that this is a copy of, but for its rounding. Returns ‖Ax‖².
    pub fn multiply<T: Scalar>(&self, team: &mut Team, x: &[T], gradient: &mut [T]) -> f64 {
        let scale = self.scale.iter().step_by(parts_of::<T>());
        let mut scaled: Vec<T::Wide> =
            x.iter().zip(scale.clone()).map(|(x, scale)| x.wide().times(scale.recip())).collect();
        // Length one keeps the products within the range of single precision.
        let length = vector::norm(&scaled);
        vector::normalise(&mut scaled);
        let (image, square) = match self.precision {
            Precision::Bits16 => self.multiply_in::<T::Narrow, _>(team, &scaled),
            Precision::Bits32 => self.multiply_in::<T::Wide, _>(team, &scaled),
        };
        for ((gradient, image), scale) in gradient.iter_mut().zip(image).zip(scale) {
            *gradient = image.times(length / scale).cast();
        }
        square * length * length
    }

    /// The same on the scaled columns, with the arithmetic of `U`.
    fn multiply_in<U: Scalar, W: Scalar>(&self, team: &mut Team, x: &[W]) -> (Vec<W>, f64) {
        let (rows, stride) = (self.units.len(), self.stride());
        let mut padded = vec![U::ZERO; 2 * stride * size_of::<i32>() / size_of::<U>()];
        vector::convert(x, &mut padded);
        let row_cost = self.precision.product_cost(self.scale.len());
        let parts = team.balanced_parts(rows as f64 * row_cost, x.len()).min(team.room_for(2 * size_of_val(x)));
        let mut sums = vec![(Vec::new(), 0.0); parts];
        team.run(sums.iter_mut().enumerate(), |(part, (image, square))| {
            let own = rows * part / parts..rows * (part + 1) / parts;
            tally::count(row_cost * own.len() as f64);
            image.resize(x.len(), W::ZERO);
            let mut recent = vec![U::ZERO; padded.len()];
            let pieces = self.words[own.start * stride..own.end * stride].chunks(SUMMED_ROWS * stride);
            for (words, units) in pieces.zip(self.units[own].chunks(SUMMED_ROWS)) {
                *square += U::kernels(Simd::best()).multiply_rounded(words, units, &padded, &mut recent);
                image.iter_mut().zip(&recent).for_each(|(total, recent)| *total += recent.cast::<W>());
                recent.fill(U::ZERO);
            }
        });
        let mut image = vec![W::ZERO; x.len()];
        vector::add_all(team, &mut image, sums.iter().map(|(part, _)| &part[..]));
        (image, sums.iter().map(|(_, square)| square).sum())
    }
}

fn parts_of<T: Scalar>() -> usize {
    if T::COMPLEX { 2 } else { 1 }
}

impl Unwritten<'_> {
    /// Takes off the first so many `rows`.
    pub(crate) fn split_off(&mut self, rows: usize) -> Self {
        let words = self.words.split_off_mut(..rows * self.stride).expect("there is room for all rows");
        let units = self.units.split_off_mut(..rows).expect("there is room for all rows");
        Self { words, units, line: Vec::new(), ..*self }
    }

    /// Nanoseconds for one thread to write them all.
    pub(crate) fn cost(&self) -> f64 {
        self.units.len() as f64 * self.precision.making_cost(self.scale.len())
    }

    /// Writes a `group` of them from the `lines`, which are multiplied by their `roots` if there are any.
    pub(crate) fn write_group<T: Scalar>(&mut self, lines: &Lines<T>, roots: &[f64], group: &[usize]) {
        for &i in group {
            self.write(i, Row { columns: None, values: lines.line(i) }, roots.get(i).copied().unwrap_or(1.0));
        }
    }

    /// Writes them all from the rows `range` of `a`, however that is stored.
    pub(crate) fn write_copied<T: Scalar>(&mut self, a: &Rows<T>, range: Range<usize>) {
        a.for_each_piece(range.clone(), |first, piece| {
            (first - range.start..).zip(piece.iter()).for_each(|(i, row)| self.write(i, row, 1.0));
        });
    }

    /// Writes a `row`, times its `root`, as the `i`th.
    fn write<T: Scalar>(&mut self, i: usize, row: Row<T>, root: f64) {
        let parts = match row.columns {
            None if T::EPSILON == f64::EPSILON => bytemuck::cast_slice(row.values),
            columns => {
                self.line.clear();
                self.line.resize(self.scale.len(), 0.0);
                let line: &mut [T::Wide] = bytemuck::cast_slice_mut(&mut self.line);
                match columns {
                    None => vector::convert(row.values, line),
                    Some(_) => row.entries().for_each(|(j, value)| line[j] = value.wide()),
                }
                &self.line[..]
            }
        };
        let words = &mut self.words[i * self.stride..][..self.stride];
        let unit = match self.precision {
            Precision::Bits16 => f32::kernels(Simd::best()).round(parts, self.scale, words),
            Precision::Bits32 => f64::kernels(Simd::best()).round(parts, self.scale, words),
        };
        self.units[i] = root * unit;
    }
}
