//! Operations on whole vectors.

use std::ops::Range;

use crate::{Scalar, Team, briefly_vectorized, tally, vectorized};

/// Vectors are shared among threads in blocks of this length. Sums then do not depend on the number of threads, in which
/// ranks may differ.
const BLOCK: usize = 2048;
/// Nanoseconds for a few operations on one element.
const ELEMENT_COST: f64 = 2.4;

/// Sums are accumulated in double precision, in this many independent parts.
const PARTS: usize = 8;

/// The real part of aᴴb, in double precision.
pub fn dot<T: Scalar>(a: &[T], b: &[T]) -> f64 {
    tally::streamed(a.len());
    assert_eq!(a.len(), b.len());
    let (a, b): (&[T::Part], &[T::Part]) = (bytemuck::cast_slice(a), bytemuck::cast_slice(b));
    sum_of(a, b, |a, b| a.re() * b.re())
}

/// Σterm(aⱼ, bⱼ).
#[inline(always)]
fn sum_of<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f64 + Copy) -> f64 {
    let (a_head, a_tail) = a.as_chunks::<PARTS>();
    let (b_head, b_tail) = b.as_chunks::<PARTS>();
    let tail = a_tail.iter().zip(b_tail).fold(0.0, |sum, (&a, &b)| sum + term(a, b));
    if a_head.is_empty() {
        return tail;
    }
    // Sums that lay outside the closure would stay in memory, and out of vectors.
    let sums = briefly_vectorized(
        #[inline(always)]
        move || {
            let mut sums = [0.0; PARTS];
            for (a, b) in a_head.iter().zip(b_head) {
                for k in 0..PARTS {
                    sums[k] += term(a[k], b[k]);
                }
            }
            sums
        },
    );
    sums.iter().sum::<f64>() + tail
}

/// Σaⱼ.
pub fn sum(a: &[f64]) -> f64 {
    tally::streamed(a.len());
    sum_of(a, a, |a, _| a)
}

/// ‖a‖².
pub fn square<T: Scalar>(a: &[T]) -> f64 {
    dot(a, a)
}

/// Σ|aⱼ·weightⱼ|².
pub fn weighted_square<T: Scalar>(a: &[T], weights: &[f64]) -> f64 {
    tally::streamed(a.len());
    sum_of(a, weights, |a, weight| a.wide().times(weight).square())
}

/// ‖a‖, for data whose squares are in range.
pub fn norm<T: Scalar>(a: &[T]) -> f64 {
    square(a).sqrt()
}

/// y ← y + weight·a.
pub fn axpy<T: Scalar>(weight: f64, a: &[T], y: &mut [T]) {
    tally::streamed(a.len());
    assert_eq!(a.len(), y.len());
    let (a, y): (&[T::Part], &mut [T::Part]) = (bytemuck::cast_slice(a), bytemuck::cast_slice_mut(y));
    let weight = T::Part::of(weight);
    briefly_vectorized(
        #[inline(always)]
        move || y.iter_mut().zip(a).for_each(|(y, &a)| *y += weight * a),
    )
}

/// y ← a + weight·y.
pub fn xpay<T: Scalar>(a: &[T], weight: f64, y: &mut [T]) {
    tally::streamed(a.len());
    y.iter_mut().zip(a).for_each(|(y, &a)| *y = a + y.times(weight));
}

/// y ← factor·y.
pub fn scale<T: Scalar>(factor: f64, y: &mut [T]) {
    tally::streamed(y.len());
    y.iter_mut().for_each(|y| *y = y.times(factor));
}

/// Multiplies each entry of `y` by one of the `factors`, unless there are none.
pub fn multiply<T: Scalar>(factors: &[f64], y: &mut [T]) {
    tally::streamed(factors.len());
    briefly_vectorized(
        #[inline(always)]
        || y.iter_mut().zip(factors).for_each(|(y, &factor)| *y = y.times(factor)),
    )
}

/// Scales `y` to length one, which keeps products with it in range. Zeroes it, and returns false, if it has no length.
pub fn normalise<T: Scalar>(y: &mut [T]) -> bool {
    let length = norm(y);
    if length.is_normal() {
        scale(1.0 / length, y)
    } else {
        y.fill(T::ZERO)
    }
    length.is_normal()
}

/// Copies `from` to `to`, converting each element.
pub fn convert<T: Scalar, U: Scalar>(from: &[T], to: &mut [U]) {
    tally::streamed(to.len().min(from.len()));
    to.iter_mut().zip(from).for_each(|(to, from)| *to = from.cast());
}

/// `values` in double precision: themselves if they are, otherwise a copy in `spare`.
pub fn widened<'a, T: Scalar>(values: &'a [T], spare: &'a mut Vec<T::Wide>) -> &'a [T::Wide] {
    if T::EPSILON == f64::EPSILON {
        return bytemuck::cast_slice(values);
    }
    spare.clear();
    spare.extend(values.iter().map(|value| value.cast::<T::Wide>()));
    spare
}

/// Double-precision `values` as the type `T`, which is another name for theirs.
pub fn same_type_mut<T: Scalar>(values: &mut [T::Wide]) -> &mut [T] {
    assert!(T::EPSILON == f64::EPSILON);
    bytemuck::cast_slice_mut(values)
}

/// The real numbers that make up double-precision `values`.
pub fn parts_mut<T: Scalar<Wide = T>>(values: &mut [T]) -> &mut [f64] {
    bytemuck::cast_slice_mut(values)
}

/// The double-precision values that `parts` make up.
pub fn from_parts<T: Scalar<Wide = T>>(parts: &[f64]) -> &[T] {
    bytemuck::cast_slice(parts)
}

/// The largest magnitude of any real or imaginary part, or the position of the first value that is not finite.
pub fn largest<T: Scalar>(values: &[T]) -> Result<f64, usize> {
    tally::streamed(2 * values.len());
    // Magnitudes are ordered as their bits are, with NaN above infinity, and the largest of integers is found in vectors.
    let parts: &[T::Part] = bytemuck::cast_slice(values);
    let bits = vectorized(
        #[inline(always)]
        || parts.iter().fold(0, |most, part| most.max(part.re().abs().to_bits() as i64)),
    );
    let largest = f64::from_bits(bits as u64);
    if largest.is_finite() { Ok(largest) } else { Err(values.iter().take_while(|value| value.finite()).count()) }
}

/// Whether every element is zero.
pub fn is_zero<T: Scalar>(values: &[T]) -> bool {
    /// Elements that are tested without a branch.
    const GROUP: usize = 64;
    vectorized(
        #[inline(always)]
        || values.chunks(GROUP).all(|group| group.iter().fold(true, |so_far, &value| so_far & (value == T::ZERO))),
    )
}

/// Copies `from` to `to`. Each thread takes the range that it has in a pass, as far as rows are alike.
pub fn copy<T: Scalar>(team: &mut Team, from: &[T], to: &mut [T]) {
    let share = to.len().div_ceil(team.parts(tally::STREAMED * to.len() as f64)).max(1);
    team.run(to.chunks_mut(share).zip(from.chunks(share)), |(to, from)| convert(from, to));
}

/// Adds the `parts`, which are as long as `total`, to it in their order. Each thread takes a range of the entries.
pub fn add_all<'a, T: Scalar>(team: &mut Team, total: &mut [T], parts: impl Iterator<Item = &'a [T]> + Clone + Sync) {
    let cost = tally::STREAMED * (total.len() * parts.clone().count()) as f64;
    let share = total.len().div_ceil(team.parts(cost)).max(1);
    team.run(total.chunks_mut(share).enumerate(), |(k, total)| {
        parts.clone().for_each(|part| axpy(1.0, &part[k * share..][..total.len()], total));
    });
}

/// The sums of `work` on each block of `first` and of `second`, which is as long or empty.
pub fn in_blocks<W: Send>(
    team: &mut Team,
    first: &mut [W],
    mut second: &mut [W],
    work: impl Fn(Range<usize>, &mut [W], &mut [W]) -> [f64; 2] + Sync,
) -> [f64; 2] {
    let mut sums = vec![[0.0; 2]; first.len().div_ceil(BLOCK)];
    let blocks_each = sums.len().div_ceil(team.parts(ELEMENT_COST * first.len() as f64)).max(1);
    let share = blocks_each * BLOCK;
    let parts = first.chunks_mut(share).zip(sums.chunks_mut(blocks_each)).enumerate();
    let parts = parts.map(|(k, (first, sums))| (k * share, second.split_off_mut(..first.len()), first, sums));
    team.run(parts, |(start, second, first, sums)| {
        let mut seconds = second.unwrap_or_default().chunks_mut(BLOCK);
        for ((first, sum), start) in first.chunks_mut(BLOCK).zip(sums).zip((start..).step_by(BLOCK)) {
            *sum = work(start..start + first.len(), first, seconds.next().unwrap_or_default());
        }
    });
    [0, 1].map(|k| sums.iter().map(|sums| sums[k]).sum())
}
