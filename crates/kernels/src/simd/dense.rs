//! Kernels on dense rows and columns.

use pulp::Simd;

use super::lanes::{Lanes, prefetch, prefetch_line};
use super::{Sweep, weighted};
use crate::panel::Lines;

/// Lines handled together, so that one load of the vector serves all of them.
pub const GROUP: usize = 4;
/// Listed rows are asked for about this many bytes before they are needed, which covers the latency of memory.
const LOOKAHEAD_BYTES: usize = 4096;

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
    let x_last = if x_tail.is_empty() { zero } else { T::load_tail(simd, x) };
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
            odd[k] = T::fma::<S, CONJ>(simd, T::load_tail(simd, &lines[k][..x.len()]), x_last, odd[k]);
        }
        sums[k] = T::total(simd, T::plus(simd, even[k], odd[k]));
    }
    sums
}

/// The products of this many lines with as many others fill 16 registers, with their operands.
pub const TILE: usize = 3;

/// aᴴb for each a of `left` and each b of `right`.
#[inline(always)]
pub fn tile<T: Lanes, S: Simd>(simd: S, left: [&[T]; TILE], right: [&[T]; TILE]) -> [[T; TILE]; TILE] {
    let length = left[0].len();
    let vectors = length / T::width::<S>();
    let zero = T::splat(simd, T::ZERO);
    let mut ours = [T::split::<S>(left[0]).0; TILE];
    let mut theirs = ours;
    for k in 0..TILE {
        ours[k] = &T::split::<S>(left[k]).0[..vectors];
        theirs[k] = &T::split::<S>(right[k]).0[..vectors];
    }
    let mut sums = [[zero; TILE]; TILE];
    macro_rules! add {
        ($k:ident => $ours:expr, $l:ident => $theirs:expr) => {
            for ($k, sums) in sums.iter_mut().enumerate() {
                for ($l, sum) in sums.iter_mut().enumerate() {
                    *sum = T::fma::<S, true>(simd, $ours, $theirs, *sum);
                }
            }
        };
    }
    for j in 0..vectors {
        add!(k => ours[k][j], l => theirs[l][j]);
    }
    if vectors * T::width::<S>() < length {
        add!(k => T::load_tail(simd, &left[k][..length]), l => T::load_tail(simd, &right[l][..length]));
    }
    let mut totals = [[T::ZERO; TILE]; TILE];
    for (total, &sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
        *total = T::total(simd, sum);
    }
    totals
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
    let (length, mut splats) = (y.len(), [T::splat(simd, T::ZERO); K]);
    let mut heads = [T::split::<S>(&lines[0][..length]).0; K];
    for k in 0..K {
        splats[k] = T::splat(simd, weights[k]);
    }
    // The last vector overlaps the one before, so it is formed before that is stored.
    let mut last = (length % T::width::<S>() > 0).then(
        #[inline(always)]
        || T::load_last(simd, y),
    );
    if let Some(last) = &mut last {
        for k in 0..K {
            *last = T::fma::<S, CONJ>(simd, T::load_last(simd, &lines[k][..length]), splats[k], *last);
        }
    }
    let y_head = T::split_mut::<S>(y).0;
    for k in 0..K {
        heads[k] = &T::split::<S>(&lines[k][..length]).0[..y_head.len()];
    }
    for (j, sum) in y_head.iter_mut().enumerate() {
        let mut total = *sum;
        for k in 0..K {
            if ahead != 0 {
                prefetch(lines[k].as_ptr().wrapping_add(ahead).cast::<T::Vector<S>>().wrapping_add(j));
            }
            total = T::fma::<S, CONJ>(simd, heads[k][j], splats[k], total);
        }
        *sum = total;
    }
    if let Some(last) = last {
        T::store_last(simd, y, last);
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
    roots: &[f64],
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
            weights[k] -= weighted(dots[k], roots, first + k * gap);
            r[first + k * gap] = weights[k];
        }
    }
    if let Some(g) = g {
        for (k, weight) in weights.iter_mut().enumerate() {
            *weight = weighted(*weight, roots, first + k * gap);
        }
        axpys::<T, S, K, true>(simd, lines, weights, g, if x.is_some() { rows.stride } else { 0 });
    }
}

/// The rows of a group come from separate parts of the panel. That makes long streams, which the processor prefetches
/// by itself: a quarter faster than neighbouring rows with explicit prefetches. `visit` gets each group's rows while they
/// are in the first cache.
#[inline(always)]
pub fn row_major_pass<T: Lanes, S: Simd>(
    simd: S,
    a: Lines<T>,
    roots: &[f64],
    x: Option<&[T]>,
    r: &mut [T],
    mut g: Option<&mut [T]>,
    mut visit: impl FnMut(&[usize]),
) {
    let gap = a.count / GROUP;
    for first in 0..gap {
        row_group::<T, S, GROUP>(simd, (&a, first, gap), roots, x, r, g.as_deref_mut());
        visit(&std::array::from_fn::<_, GROUP, _>(|k| first + k * gap));
    }
    for first in gap * GROUP..a.count {
        row_group::<T, S, 1>(simd, (&a, first, 0), roots, x, r, g.as_deref_mut());
        visit(&[first]);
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

/// How many places ahead in a list a row should be asked for.
#[inline(always)]
pub fn lead<T>(a: &Lines<T>) -> usize {
    1 + LOOKAHEAD_BYTES / (size_of::<T>() * a.length + 256)
}

#[inline(always)]
pub fn residuals<T: Lanes, S: Simd>(simd: S, a: Lines<T>, rows: &[usize], x: &[T], r: &mut [T]) {
    let lead = lead(&a);
    for (k, r) in r.iter_mut().enumerate() {
        if let Some(&later) = rows.get(k + lead) {
            prefetch_line(a.line(later));
        }
        *r -= dots::<T, S, 1, false>(simd, [a.line(rows[k])], x, 0)[0];
    }
}

/// The products of `K` lines with `x`, and of each with the conjugates of itself and of those before it.
#[inline(always)]
fn couplings<T: Lanes, S: Simd, const K: usize>(simd: S, lines: [&[T]; K], x: &[T]) -> ([T; K], [[T; K]; K]) {
    let (x_head, x_tail) = T::split::<S>(x);
    let zero = T::splat(simd, T::ZERO);
    let (mut heads, mut loaded, mut with_x, mut mutual) = ([x_head; K], [zero; K], [zero; K], [[zero; K]; K]);
    macro_rules! add {
        ($x:expr, $k:ident => $load:expr) => {
            for $k in 0..K {
                loaded[$k] = $load;
                with_x[$k] = T::fma::<S, false>(simd, loaded[$k], $x, with_x[$k]);
                for l in 0..K {
                    if l <= $k {
                        mutual[$k][l] = T::fma::<S, true>(simd, loaded[l], loaded[$k], mutual[$k][l]);
                    }
                }
            }
        };
    }
    for k in 0..K {
        heads[k] = &T::split::<S>(&lines[k][..x.len()]).0[..x_head.len()];
    }
    for (j, &x) in x_head.iter().enumerate() {
        add!(x, k => heads[k][j]);
    }
    if !x_tail.is_empty() {
        let x_last = T::load_tail(simd, x);
        add!(x_last, k => T::load_tail(simd, &lines[k][..x.len()]));
    }
    let mut totals = ([T::ZERO; K], [[T::ZERO; K]; K]);
    for k in 0..K {
        totals.0[k] = T::total(simd, with_x[k]);
        for (l, &lanes) in mutual[k].iter().enumerate() {
            if l <= k {
                totals.1[k][l] = T::total(simd, lanes);
            }
        }
    }
    totals
}

/// Projects onto `K` listed rows in turn, from the `first` on. Their mutual products tell what each projection does to
/// the later rows' residuals, so the rows can be read at the same time: a third faster, from memory.
#[inline(always)]
fn project<T: Lanes, S: Simd, const K: usize>(
    simd: S,
    (a, rows, first): (&Lines<T>, &[usize], usize),
    sweep: &mut Sweep<T>,
    moved: &mut f64,
) {
    let (mut lines, mut steps) = ([a.line(rows[first]); K], [T::ZERO; K]);
    for k in 0..K {
        lines[k] = a.line(rows[first + k]);
    }
    let (with_x, mutual) = couplings::<T, S, K>(simd, lines, sweep.x);
    for k in 0..K {
        let r = &mut sweep.r[first + k];
        *r -= with_x[k];
        for l in 0..k {
            *r -= steps[l] * mutual[k][l];
        }
        steps[k] = sweep.rule.step(rows[first + k], r, mutual[k][k].re(), moved).unwrap_or(T::ZERO);
    }
    if steps != [T::ZERO; K] {
        axpys::<T, S, K, true>(simd, lines, steps, sweep.x, 0);
    }
}

#[inline(always)]
pub fn sweep<T: Lanes, S: Simd>(simd: S, a: Lines<T>, rows: &[usize], mut sweep: Sweep<T>) -> f64 {
    let (mut moved, grouped, lead) = (0.0, rows.len() - rows.len() % GROUP, lead(&a).max(GROUP));
    for first in (0..grouped).step_by(GROUP) {
        for &later in rows.iter().skip(first + lead).take(GROUP) {
            prefetch_line(a.line(later));
        }
        project::<T, S, GROUP>(simd, (&a, rows, first), &mut sweep, &mut moved);
    }
    for first in grouped..rows.len() {
        project::<T, S, 1>(simd, (&a, rows, first), &mut sweep, &mut moved);
    }
    moved
}
