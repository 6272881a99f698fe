//! Keeping squares and products in range.
//!
//! Data far from 1 is multiplied by a power of two, which changes no digit. Ordinary data is left alone, and is not
//! even read for this: a sample of A decides, and the passes of the solve show if the sample misled.

use std::borrow::Cow;

use rbskm_kernels::{Rows, Scalar, Team, vector};

use crate::Error;
use crate::link::Link;

/// A norm exceeds the largest entry by at most 2 to this power, the root of any real number of entries.
const NORM_EXPONENT: i32 = 20;
/// Nanoseconds to square and add one element from memory.
const SQUARE_COST: f64 = 0.4;

/// Whether data with this squared norm needs no scaling. Zero may, since squares underflow; its sample is then zero.
pub(crate) fn is_safe_square<T: Scalar>(square: f64) -> bool {
    square <= 2f64.powi(2 * (T::SAFE_EXPONENT + NORM_EXPONENT))
}

/// The power of two by which to multiply data whose largest entry is `largest`; 0 if that is safe as it is.
pub(crate) fn exponent<T: Scalar>(largest: f64) -> i32 {
    let exponent = largest.log2().round() as i32;
    if largest == 0.0 || exponent.abs() <= T::SAFE_EXPONENT { 0 } else { (-exponent).clamp(-1022, 1022) }
}

/// Multiplies `values` by 2 to the power `exponent`, which may itself be out of range.
pub(crate) fn shift<T: Scalar>(values: &mut [T], exponent: i32) {
    if exponent != 0 {
        let third = 2f64.powi(exponent / 3);
        [third, third, 2f64.powi(exponent - 2 * (exponent / 3))].into_iter().for_each(|by| vector::scale(by, values));
    }
}

/// Where a vector lies in the caller's b or x0.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub name: &'static str,
    /// Its number, if there are several.
    pub column: Option<usize>,
    /// The index of its first element.
    pub first: usize,
}

/// The largest entry of the vector at `place`.
pub(crate) fn largest<T: Scalar>(values: &[T], place: Place) -> Result<f64, Error> {
    vector::largest(values).map_err(|k| {
        let (name, value, entry) = (place.name, values[k], place.first + k);
        let column = place.column.map_or(String::new(), |column| format!(" of column {column}"));
        Error::NotFinite(format!("{name} has {value} at entry {entry}{column} (counting from 0)"))
    })
}

/// The root of this `square`, if that is the norm of a vector that is finite, not zero, and needs no scaling.
fn safe_norm<T: Scalar>(square: f64) -> Option<f64> {
    Some(square.sqrt()).filter(|&norm| square.is_normal() && exponent::<T>(norm) == 0)
}

/// Such a norm, or `None`, for each of the right-hand `sides`.
pub(crate) fn safe_norms<T: Scalar>(sides: &[&[T]], team: &mut Team, link: &mut Link) -> Vec<Option<f64>> {
    let mut squares = vec![0.0; sides.len()];
    let elements: usize = sides.iter().map(|side| side.len()).sum();
    let share = sides.len().div_ceil(team.parts(SQUARE_COST * elements as f64)).max(1);
    team.run(sides.chunks(share).zip(squares.chunks_mut(share)), |(sides, squares)| {
        sides.iter().zip(squares).for_each(|(side, square)| *square = vector::square(side));
    });
    link.sum(&mut [], &mut squares);
    squares.into_iter().map(safe_norm::<T>).collect()
}

/// The exponent for b, and its norm once scaled.
pub(crate) fn of_rhs<T: Scalar>(b: &[T], place: Place, team: &mut Team, link: &mut Link) -> Result<(i32, f64), Error> {
    let mut squares = vec![0.0; team.parts(SQUARE_COST * b.len() as f64)];
    let parts = b.chunks(b.len().div_ceil(squares.len()).max(1));
    team.run(parts.zip(&mut squares), |(part, square)| *square = vector::square(part));
    let [square] = link.total([squares.iter().sum()]);
    if let Some(norm) = safe_norm::<T>(square) {
        return Ok((0, norm));
    }
    let exponent = exponent::<T>(link.largest(link.agree(largest(b, place))?));
    let scale = 2f64.powi(exponent);
    let [square] = link.total([b.iter().map(|value| value.times(scale).square()).sum()]);
    Ok((exponent, square.sqrt()))
}

/// Whether a sample of A shows values that need no scaling.
pub(crate) fn looks_safe<T: Scalar>(a: &Rows<T>, link: &Link) -> bool {
    let largest = link.largest(vector::largest(a.sample().values()).unwrap_or(f64::MAX));
    largest > 0.0 && exponent::<T>(largest) == 0
}

/// Reads all of A as it is stored. Returns its largest entry, or says where it is not finite.
pub(crate) fn scan<T: Scalar>(a: &mut Rows<T>, first_row: usize, link: &Link) -> Result<f64, Error> {
    let scale = a.scale();
    a.set_scale(1.0);
    let mut found = Ok(0.0);
    a.for_each_piece(0..a.rows(), |first, piece| {
        for (i, row) in piece.iter().enumerate() {
            let Ok(so_far) = found else { return };
            found = vector::largest(row.values).map(|largest| largest.max(so_far)).map_err(|k| {
                let (i, j) = (first_row + first + i, row.columns.map_or(k, |columns| columns[k] as usize));
                Error::NotFinite(format!("A has {} in row {i}, column {j} (counting from 0)", row.values[k]))
            });
        }
    });
    a.set_scale(scale);
    Ok(link.largest(link.agree(a.take_fault().and(found))?))
}

/// `values` times 2 to the power `exponent`.
pub(crate) fn scaled<T: Scalar>(values: &[T], exponent: i32) -> Cow<'_, [T]> {
    let mut values = Cow::Borrowed(values);
    if exponent != 0 {
        shift(values.to_mut(), exponent);
    }
    values
}

/// Undoes the scaling of an answer, if its digits survive that.
pub(crate) fn unscale<T: Scalar>(x: &mut [T], exponent: i32) -> Result<(), Error> {
    if exponent == 0 {
        return Ok(());
    }
    let mut lost = x.to_vec();
    let norm = vector::norm(x);
    shift(x, -exponent);
    vector::axpy(-1.0, &scaled(x, exponent), &mut lost);
    if vector::norm(&lost) <= T::EPSILON * norm {
        return Ok(());
    }
    let digits = (norm.log10() - f64::from(exponent) * 2f64.log10()).round();
    Err(Error::NotFinite(format!("the answer is of the order of 1e{digits}, outside the range of its element type")))
}
