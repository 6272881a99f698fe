//! Kernels on dense rows and columns.

use pulp::Simd;

use super::Sweep;
use super::lanes::{Lanes, prefetch};
use crate::panel::Lines;

/// Lines handled together, so that one load of the vector serves all of them.
const GROUP: usize = 4;
/// A sweep asks for a row about this many bytes before it needs it, which covers the latency of memory.
const SWEEP_LOOKAHEAD_BYTES: usize = 4096;

/// The products of `K` lines with `x`. Meanwhile it prefetches what lies `ahead` elements past each line.
#[inline(always)]
pub fn dots<T: Lanes, S: Simd, const K: usize, const CONJ: bool>(
    simd: S,
    lines: [&[T]; K],
    x: &[T],
    ahead: usize,
) -> [T; K] {
    let (x_head, x_tail) = T::split::<S>(x);
    let mut heads = [x_head; K];
    let zero = T::splat(simd, T::ZERO);
    // Two sums for each line hide the latency of the multiply-add.
    let (mut even, mut odd) = ([zero; K], [zero; K]);
    for k in 0..K {
        heads[k] = &T::split::<S>(&lines[k][..x.len()]).0[..x_head.len()];
    }
    let x_last = if x_tail.is_empty() { zero } else { T::load_tail(simd, x_tail) };
    let mut j = 0;
    while j + 1 < x_head.len() {
        for k in 0..K {
            let next = lines[k].as_ptr().wrapping_add(ahead).cast::<T::Vector<S>>();
            if ahead != 0 {
                prefetch(next.wrapping_add(j));
                prefetch(next.wrapping_add(j + 1));
            }
            even[k] = T::fma::<S, CONJ>(simd, heads[k][j], x_head[j], even[k]);
            odd[k] = T::fma::<S, CONJ>(simd, heads[k][j + 1], x_head[j + 1], odd[k]);
        }
        j += 2;
    }
    let mut sums = [T::ZERO; K];
    for k in 0..K {
        let rest = lines[k].as_ptr().wrapping_add(ahead).cast::<T::Vector<S>>().wrapping_add(j);
        if ahead != 0 {
            prefetch(rest);
            prefetch(rest.wrapping_add(1));
        }
        if j < x_head.len() {
            even[k] = T::fma::<S, CONJ>(simd, heads[k][j], x_head[j], even[k]);
        }
        if !x_tail.is_empty() {
            let tail = T::load_tail(simd, T::split::<S>(&lines[k][..x.len()]).1);
            odd[k] = T::fma::<S, CONJ>(simd, tail, x_last, odd[k]);
        }
        sums[k] = T::total(simd, T::plus(simd, even[k], odd[k]));
    }
    sums
}

/// y ← y + Σ weight·line. Meanwhile it prefetches what lies `ahead` elements past each line.
#[inline(always)]
pub fn axpys<T: Lanes, S: Simd, const K: usize, const CONJ: bool>(
    simd: S,
    lines: [&[T]; K],
    weights: [T; K],
    y: &mut [T],
    ahead: usize,
) {
    let length = y.len();
    let (y_head, y_tail) = T::split_mut::<S>(y);
    let mut splats = [T::splat(simd, T::ZERO); K];
    let mut parts = [T::split::<S>(&lines[0][..length]); K];
    for k in 0..K {
        splats[k] = T::splat(simd, weights[k]);
        let (head, tail) = T::split::<S>(&lines[k][..length]);
        parts[k] = (&head[..y_head.len()], tail);
    }
    for (j, sum) in y_head.iter_mut().enumerate() {
        let mut total = *sum;
        for k in 0..K {
            if ahead != 0 {
                prefetch(lines[k].as_ptr().wrapping_add(ahead).cast::<T::Vector<S>>().wrapping_add(j));
            }
            total = T::fma::<S, CONJ>(simd, parts[k].0[j], splats[k], total);
        }
        *sum = total;
    }
    if !y_tail.is_empty() {
        let mut total = T::load_tail(simd, y_tail);
        for k in 0..K {
            total = T::fma::<S, CONJ>(simd, T::load_tail(simd, parts[k].1), splats[k], total);
        }
        T::store_tail(simd, y_tail, total);
    }
}

#[inline(always)]
fn group<'a, T, const K: usize>(lines: &Lines<'a, T>, first: usize) -> [&'a [T]; K] {
    let mut group = [lines.line(first); K];
    for (k, line) in group.iter_mut().enumerate().skip(1) {
        *line = lines.line(first + k);
    }
    group
}

/// r ← r − Ax, then g ← g + Aᴴr, on `K` rows that lie `gap` rows apart from `first` on. They are read from memory once.
#[inline(always)]
fn row_group<T: Lanes, S: Simd, const K: usize>(
    simd: S,
    (rows, first, gap): (&Lines<T>, usize, usize),
    x: Option<&[T]>,
    r: &mut [T],
    g: Option<&mut [T]>,
) {
    let (mut lines, mut weights) = ([rows.line(first); K], [T::ZERO; K]);
    for k in 0..K {
        (lines[k], weights[k]) = (rows.line(first + k * gap), r[first + k * gap]);
    }
    if let Some(x) = x {
        let dots = dots::<T, S, K, false>(simd, lines, x, 0);
        for k in 0..K {
            weights[k] -= dots[k];
            r[first + k * gap] = weights[k];
        }
    }
    if let Some(g) = g {
        axpys::<T, S, K, true>(simd, lines, weights, g, if x.is_some() { rows.stride } else { 0 });
    }
}

/// The rows of a group come from separate parts of the panel. That makes long streams, which the processor prefetches
/// by itself: a quarter faster than neighbouring rows with explicit prefetches.
#[inline(always)]
pub fn row_major_pass<T: Lanes, S: Simd>(simd: S, a: Lines<T>, x: Option<&[T]>, r: &mut [T], mut g: Option<&mut [T]>) {
    let gap = a.count / GROUP;
    for first in 0..gap {
        row_group::<T, S, GROUP>(simd, (&a, first, gap), x, r, g.as_deref_mut());
    }
    for first in gap * GROUP..a.count {
        row_group::<T, S, 1>(simd, (&a, first, 0), x, r, g.as_deref_mut());
    }
}

#[inline(always)]
pub fn col_major_pass<T: Lanes, S: Simd>(simd: S, a: Lines<T>, x: Option<&[T]>, r: &mut [T], g: Option<&mut [T]>) {
    let (grouped, ahead) = (a.count - a.count % GROUP, GROUP * a.stride);
    if let Some(x) = x {
        for j in (0..grouped).step_by(GROUP) {
            axpys::<T, S, GROUP, false>(simd, group(&a, j), [-x[j], -x[j + 1], -x[j + 2], -x[j + 3]], r, ahead);
        }
        for (j, &x) in x.iter().enumerate().skip(grouped) {
            axpys::<T, S, 1, false>(simd, [a.line(j)], [-x], r, 0);
        }
    }
    if let Some(g) = g {
        for j in (0..grouped).step_by(GROUP) {
            for (g, dot) in g[j..].iter_mut().zip(dots::<T, S, GROUP, true>(simd, group(&a, j), r, ahead)) {
                *g += dot;
            }
        }
        for (j, g) in g.iter_mut().enumerate().skip(grouped) {
            *g += dots::<T, S, 1, true>(simd, [a.line(j)], r, 0)[0];
        }
    }
}

/// The distance in elements from the `k`th listed row to one that comes a little later in the list.
#[inline(always)]
fn distance_ahead<T>(a: &Lines<T>, rows: &[usize], k: usize) -> usize {
    let lead = 1 + SWEEP_LOOKAHEAD_BYTES / (size_of::<T>() * a.length + 256);
    let distance = rows.get(k + lead).map_or(0, |later| later.wrapping_sub(rows[k]).wrapping_mul(a.stride));
    // The vector loops prefetch whole vectors only, and a short row may have none.
    let later = a.line(rows[k]).as_ptr().wrapping_add(distance);
    prefetch(later);
    prefetch(later.wrapping_add(a.length.saturating_sub(1)));
    distance
}

#[inline(always)]
pub fn residuals<T: Lanes, S: Simd>(simd: S, a: Lines<T>, rows: &[usize], x: &[T], r: &mut [T]) {
    for (k, r) in r.iter_mut().enumerate() {
        *r -= dots::<T, S, 1, false>(simd, [a.line(rows[k])], x, distance_ahead(&a, rows, k))[0];
    }
}

#[inline(always)]
pub fn sweep<T: Lanes, S: Simd>(simd: S, a: Lines<T>, rows: &[usize], sweep: Sweep<T>) -> f64 {
    let mut moved = 0.0;
    for (k, r) in sweep.r.iter_mut().enumerate() {
        let (row, ahead) = (a.line(rows[k]), distance_ahead(&a, rows, k));
        let square = dots::<T, S, 1, true>(simd, [row], row, ahead)[0].re();
        *r -= dots::<T, S, 1, false>(simd, [row], sweep.x, 0)[0];
        if let Some(step) = sweep.rule.step(rows[k], r, square, &mut moved) {
            axpys::<T, S, 1, true>(simd, [row], [step], sweep.x, 0);
        }
    }
    moved
}
