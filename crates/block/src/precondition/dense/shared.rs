//! One dense Gram matrix that all threads add to, where they cannot each have their own.

use std::ops::Range;

use faer::MatRef;
use rbskm_kernels::{Dealt, RowBlock, Rows, Scalar, Team, memory, tally};

use super::fold::SLAB;
use super::strips::{SHARED_COLS, add_panel};
use crate::precondition::cost::{PANEL_ROWS, SCATTERED, product_cost};
use crate::precondition::{Context, Shape};

/// Whether that is better than a matrix for each of so many `private` parts, which would leave threads idle.
pub(super) fn is_better(shape: Shape, private: usize, team: &Team) -> bool {
    private < team.parts(shape.gram_cost()) && shape.cols >= SHARED_COLS
}

/// Adds the Gram matrix of the `rows` to `lower` by matrix products, with each column multiplied by its `scale`.
/// Each panel of such rows also goes to `visit`, with their range. `None` if abandoned.
pub(super) fn add_panels<T: Scalar, U: Scalar>(
    lower: &mut [U],
    rows: &Rows<T>,
    scale: &[f64],
    context: &mut Context,
    mut visit: impl FnMut(Range<usize>, MatRef<U>, &mut Team),
) -> Option<()> {
    let n = rows.cols();
    let mut panel = memory::zeroed(PANEL_ROWS.min(rows.rows()) * n);
    let polled = 1 + (SLAB / product_cost::<U>(PANEL_ROWS * n * n / 2)) as usize;
    for (done, first) in (1..).zip((0..rows.rows()).step_by(PANEL_ROWS)) {
        let count = PANEL_ROWS.min(rows.rows() - first);
        rows.fill_panel(context.team, first..first + count, scale, &mut panel, n, |_| Scalar::cast);
        let panel = MatRef::from_row_major_slice(&panel[..count * n], count, n);
        add_panel(lower, panel, context.team);
        visit(first..first + count, panel, context.team);
        if done % polled == 0 && context.is_abandoned() {
            return None;
        }
    }
    Some(())
}

/// One thread's rows, and the entries of those that it read last.
struct Dealer<T> {
    left: Range<usize>,
    /// The row that the piece begins with.
    first: usize,
    piece: RowBlock<T>,
    /// The places in the piece of an entry and of its row.
    dealt: Dealt<[u32; 2]>,
    long: Vec<usize>,
}

/// Adds the products within each short one of the sparse `rows` to `lower`, and those with `b` to `gradient`. Returns the
/// other rows, or `None` if abandoned.
///
/// The threads own the columns in turn, which evens out the triangle.
pub(super) fn add_short_rows<T: Scalar>(
    lower: &mut [T::Wide],
    gradient: &mut [T::Wide],
    rows: &Rows<T>,
    b: Option<&[T]>,
    shape: Shape,
    context: &mut Context,
) -> Option<Vec<usize>> {
    /// The entries that a thread reads between two exchanges.
    const SLAB_ENTRIES: f64 = 8192.0;
    let n = shape.cols;
    let threads = context.team.threads();
    let parts = threads.min(context.team.room_for(SLAB_ENTRIES as usize * (size_of::<T>() + 24)));
    let step = (SLAB_ENTRIES / rows.row_entries().max(1.0)).ceil() as usize;
    // Neighbours in the gradient have different owners, who would fight over its cache lines. So each sums apart.
    let mut owned: Vec<Vec<_>> = (0..threads).map(|_| Vec::new()).collect();
    lower.chunks_exact_mut(n).enumerate().for_each(|(j, column)| owned[j % threads].push((column, T::Wide::ZERO)));
    let dealer = |part: usize| Dealer {
        left: rows.boundary(part, parts)..rows.boundary(part + 1, parts),
        first: 0,
        piece: RowBlock::default(),
        dealt: Dealt::default(),
        long: Vec::new(),
    };
    let mut dealers: Vec<_> = (0..parts).map(dealer).collect();
    while dealers.iter().any(|dealer| !dealer.left.is_empty()) {
        context.team.run(dealers.iter_mut(), |Dealer { left, first, piece, dealt, long }| {
            *first = left.start;
            left.start = left.end.min(*first + step);
            rows.copy(*first..left.start, piece);
            let is_short = |i: &usize| shape.is_scattered(piece.span(*i).len());
            long.extend((0..piece.rows()).filter(|i| !is_short(i)).map(|i| *first + i));
            let short = (0..piece.rows()).filter(is_short);
            let entries = short.flat_map(|i| piece.span(i).map(move |own| [own as u32, i as u32]));
            dealt.fill(threads, entries.map(|entry| (piece.columns()[entry[0] as usize] as usize % threads, entry)));
        });
        context.team.run(owned.iter_mut().enumerate(), |(owner, columns)| {
            let mut products = 0;
            for Dealer { first, piece, dealt, .. } in &dealers {
                for &[own, row] in dealt.of(owner..owner + 1) {
                    let rest = own as usize..piece.span(row as usize).end;
                    products += rest.len() + 5;
                    let indices = &piece.columns()[rest.clone()];
                    let values = &piece.values()[rest];
                    let (column, sum) = &mut columns[indices[0] as usize / threads];
                    add_products(column, indices, values);
                    if let Some(b) = b {
                        *sum += values[0].wide().conjugate() * b[first + row as usize].wide();
                    }
                }
            }
            tally::count(SCATTERED * products as f64);
        });
        if context.is_abandoned() {
            return None;
        }
    }
    gradient.iter_mut().enumerate().for_each(|(j, sum)| *sum += owned[j % threads][j / threads].1);
    Some(dealers.into_iter().flat_map(|dealer| dealer.long).collect())
}

/// Adds the products of the first of some entries of a row with each of them to that entry's `column`.
#[inline]
pub(super) fn add_products<T: Scalar>(column: &mut [T::Wide], indices: &[u32], values: &[T]) {
    let value = values[0].wide();
    for (&i, other) in indices.iter().zip(values) {
        column[i as usize] += other.wide().conjugate() * value;
    }
}
