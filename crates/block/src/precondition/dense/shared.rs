//! One dense Gram matrix that all threads add to, where they cannot each have their own.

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
/// `None` if abandoned.
pub(super) fn add_panels<T: Scalar, U: Scalar>(
    lower: &mut [U],
    rows: &Rows<T>,
    scale: &[f64],
    context: &mut Context,
) -> Option<()> {
    let n = rows.cols();
    let mut panel = memory::zeroed(PANEL_ROWS.min(rows.rows()) * n);
    let polled = 1 + (SLAB / product_cost::<U>(PANEL_ROWS * n * n / 2)) as usize;
    for (done, first) in (1..).zip((0..rows.rows()).step_by(PANEL_ROWS)) {
        let count = PANEL_ROWS.min(rows.rows() - first);
        rows.fill_panel(context.team, first..first + count, scale, &mut panel, n, |_| Scalar::cast);
        add_panel(lower, MatRef::from_row_major_slice(&panel[..count * n], count, n), context.team);
        if done % polled == 0 && context.is_abandoned() {
            return None;
        }
    }
    Some(())
}

/// One thread's rows, and the entries of those that it read last.
struct Dealer<T> {
    left: std::ops::Range<usize>,
    piece: RowBlock<T>,
    /// The places in the piece of an entry and of its row's end.
    dealt: Dealt<[u32; 2]>,
    long: Vec<usize>,
}

/// Adds the products within each short one of the sparse `rows` to `lower`. Returns the other rows, or `None` if abandoned.
///
/// The threads own the columns in turn, which evens out the triangle.
pub(super) fn add_short_rows<T: Scalar>(
    lower: &mut [T::Wide],
    rows: &Rows<T>,
    shape: Shape,
    context: &mut Context,
) -> Option<Vec<usize>> {
    /// The entries that a thread reads between two exchanges.
    const SLAB_ENTRIES: f64 = 8192.0;
    let n = shape.cols;
    let threads = context.team.threads();
    let parts = threads.min(context.team.room_for(SLAB_ENTRIES as usize * (size_of::<T>() + 24)));
    let step = (SLAB_ENTRIES / rows.row_entries().max(1.0)).ceil() as usize;
    let mut owned: Vec<Vec<&mut [T::Wide]>> = (0..threads).map(|_| Vec::new()).collect();
    lower.chunks_exact_mut(n).enumerate().for_each(|(j, column)| owned[j % threads].push(column));
    let dealer = |part: usize| Dealer {
        left: rows.boundary(part, parts)..rows.boundary(part + 1, parts),
        piece: RowBlock::default(),
        dealt: Dealt::default(),
        long: Vec::new(),
    };
    let mut dealers: Vec<_> = (0..parts).map(dealer).collect();
    while dealers.iter().any(|dealer| !dealer.left.is_empty()) {
        context.team.run(dealers.iter_mut(), |Dealer { left, piece, dealt, long }| {
            let first = left.start;
            left.start = left.end.min(first + step);
            rows.copy(first..left.start, piece);
            let is_short = |i: &usize| shape.is_scattered(piece.span(*i).len());
            long.extend((0..piece.rows()).filter(|i| !is_short(i)).map(|i| first + i));
            let spans = (0..piece.rows()).filter(is_short).map(|i| piece.span(i));
            let entries = spans.flat_map(|span| span.clone().map(move |own| [own as u32, span.end as u32]));
            dealt.fill(threads, entries.map(|entry| (piece.columns()[entry[0] as usize] as usize % threads, entry)));
        });
        context.team.run(owned.iter_mut().enumerate(), |(owner, columns)| {
            let mut products = 0;
            for Dealer { piece, dealt, .. } in &dealers {
                for rest in dealt.of(owner..owner + 1).iter().map(|&[own, end]| own as usize..end as usize) {
                    products += rest.len() + 4;
                    let indices = &piece.columns()[rest.clone()];
                    add_products(columns[indices[0] as usize / threads], indices, &piece.values()[rest]);
                }
            }
            tally::count(SCATTERED * products as f64);
        });
        if context.is_abandoned() {
            return None;
        }
    }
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
