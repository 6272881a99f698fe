//! Sums over all rows, a piece at a time and in parallel: the dense Gram matrix and its diagonal.

use rbskm_kernels::{RowBlock, Rows, Scalar, Team, vector};

use super::strips::add_panel;
use super::{Shape, Site};

/// Rows in one matrix product: enough to repay reading and writing the Gram matrix.
pub(super) const PANEL_ROWS: usize = 192;
/// The threads' own matrices may take this much together. Beyond it they share one, and split each product.
const PRIVATE_BYTES: usize = 32 << 20;
/// With this many columns for each thread, sharing one matrix is faster even below that, if rows are cheap to copy.
const SHARED_COLS_EACH: usize = 400;
/// Counted nanoseconds of one thread's work between two questions whether to go on.
const SLAB: f64 = 3e7;

/// Takes all `rows` into the `sums`, each of which gets a thread and a share of the rows. `None` if abandoned.
///
/// With a single sum, `add` gets the whole team, and otherwise a team of one.
pub(super) fn fold<T: Scalar, S: Send>(
    (rows, row_cost): (&Rows<T>, f64),
    sums: Vec<S>,
    site: &mut Site,
    add: impl Fn(&mut S, &RowBlock<T>, &mut Team) + Sync,
) -> Option<Vec<S>> {
    let (parts, step) = (sums.len(), rows.piece_rows().max(PANEL_ROWS));
    let share = |part: usize| rows.boundary(part, parts)..rows.boundary(part + 1, parts);
    let mut states: Vec<_> =
        sums.into_iter().enumerate().map(|(k, sum)| (sum, share(k), RowBlock::default())).collect();
    let pieces = 1 + (SLAB / (row_cost * step as f64)) as usize;
    let slab = |(sum, left, piece): &mut (S, std::ops::Range<usize>, RowBlock<T>), team: &mut Team| {
        for _ in 0..pieces.min(left.len().div_ceil(step)) {
            let end = left.start + left.len().div_ceil(left.len().div_ceil(step));
            rows.copy(left.start..end, piece);
            add(sum, piece, team);
            left.start = end;
        }
    };
    loop {
        match &mut states[..] {
            [only] => slab(only, site.team),
            several => site.team.run(several.iter_mut(), |state| slab(state, &mut Team::new(1))),
        }
        if states.iter().all(|state| state.1.is_empty()) {
            return Some(states.into_iter().map(|state| state.0).collect());
        }
        if !(site.goes_on)() && site.ranks.ranks() == 1 {
            return None;
        }
    }
}

/// How many threads get a square matrix of their own, for work of this counted `cost`.
pub(super) fn private_parts<W>(cols: usize, cost: f64, site: &Site) -> usize {
    // Each matrix must also be cleared and added to the others.
    let parts = site.team.parts(cost).min((cost / (cols * cols) as f64) as usize).max(1);
    if parts * cols * cols * size_of::<W>() <= PRIVATE_BYTES { parts } else { 1 }
}

/// Adds up the threads' and the ranks' sums.
fn total<W: Scalar<Wide = W>>(sums: impl IntoIterator<Item = Vec<W>>, site: &Site) -> Option<Vec<W>> {
    let mut total = sums.into_iter().reduce(|mut total, part| {
        vector::axpy(1.0, &part, &mut total);
        total
    })?;
    site.ranks.sum(vector::parts_mut(&mut total));
    Some(total)
}

/// The squared length of each column of the `rows` of all ranks. `None` if abandoned.
pub fn column_squares<T: Scalar>(rows: &Rows<T>, site: &mut Site) -> Option<Vec<f64>> {
    let sums = vec![vec![0.0; rows.cols()]; site.team.parts(rows.pass_cost())];
    let sums = fold((rows, 2.0 * rows.row_entries() + 5.0), sums, site, |squares, piece, _| {
        for row in piece.iter() {
            match row.columns {
                Some(columns) => columns.iter().zip(row.values).for_each(|(&j, a)| squares[j as usize] += a.square()),
                None => squares.iter_mut().zip(row.values).for_each(|(square, a)| *square += a.square()),
            }
        }
    })?;
    total(sums, site)
}

/// The lower triangle of BᴴB by columns, for the `rows` of all ranks, added to `start` unless that is empty. `None`
/// if abandoned.
pub(super) fn dense_gram<T: Scalar>(
    rows: &Rows<T>,
    shape: Shape,
    mut start: Vec<T::Wide>,
    site: &mut Site,
) -> Option<Vec<T::Wide>> {
    let (n, row_cost) = (shape.cols, Shape { rows: 1, ..shape }.gram_cost());
    let is_shared = rows.as_dense().is_some() && !rows.is_col_major() && n / SHARED_COLS_EACH >= site.team.threads();
    let parts = if is_shared { 1 } else { private_parts::<T::Wide>(n, row_cost * rows.rows() as f64, site) };
    // Reserved here, the memory comes from the caller's heap, which is likelier to have pages at hand.
    let reserved = |mut gram: Vec<T::Wide>| {
        gram.reserve_exact(n * n - gram.len());
        (gram, Vec::new())
    };
    let sums = (0..parts).map(|_| reserved(std::mem::take(&mut start))).collect();
    let sums = fold((rows, row_cost), sums, site, |(gram, spare), piece, team| {
        // The thread that uses the memory is the one to clear it.
        gram.resize(n * n, T::Wide::ZERO);
        if piece.is_dense() {
            return add_panel(gram, vector::widened(piece.values(), spare), team);
        }
        spare.clear();
        for row in piece.iter() {
            if Shape::scattered_row_cost(row.values.len() as f64) < shape.dense_row_cost() {
                add_scattered(gram, row.columns.unwrap_or_default(), row.values, n);
                continue;
            }
            let start = spare.len();
            spare.resize(start + n, T::Wide::ZERO);
            row.entries().for_each(|(j, value)| spare[start + j] = value.cast());
            if spare.len() == PANEL_ROWS * n {
                add_panel(gram, spare, team);
                spare.clear();
            }
        }
        add_panel(gram, spare, team);
    })?;
    let grams = sums.into_iter().map(|(mut gram, _)| {
        gram.resize(n * n, T::Wide::ZERO);
        gram
    });
    total(grams, site)
}

fn add_scattered<T: Scalar>(gram: &mut [T::Wide], columns: &[u32], values: &[T], n: usize) {
    for (k, (&j, value)) in columns.iter().zip(values).enumerate() {
        let (column, value) = (&mut gram[j as usize * n..][..n], value.cast::<T::Wide>());
        for (&i, other) in columns[k..].iter().zip(&values[k..]) {
            column[i as usize] += other.cast::<T::Wide>().conjugate() * value;
        }
    }
}
