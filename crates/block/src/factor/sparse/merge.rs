//! The sparse triangular factor of QR, by merging small dense triangles up the elimination tree with rotations.
//!
//! Q is never stored, so the factor takes no more memory than the Cholesky factor of the same rows.

use rbskm_kernels::{RowBlock, Rows, Scalar};

use super::order::Order;
use crate::factor::Site;

/// Rotated elements between two questions whether to go on.
const SLAB_ELEMENTS: usize = 1 << 24;

/// A dense triangle over some columns, kept back to front so that eliminating the next column is a `pop`.
struct Front<W> {
    /// Places in the order of elimination, descending.
    columns: Vec<u32>,
    /// Row `k` is empty, or covers the first `k + 1` columns.
    rows: Vec<Vec<W>>,
}

impl<W: Scalar> Front<W> {
    fn new(columns: Vec<u32>) -> Self {
        Self { rows: vec![Vec::new(); columns.len()], columns }
    }

    /// Rotates a row, given as places and values, into the triangle. Returns how many elements that took.
    fn absorb(&mut self, entries: impl Iterator<Item = (u32, W)>, slot_of: &[usize]) -> usize {
        let (mut row, mut work) = (vec![W::ZERO; self.columns.len()], 0);
        entries.for_each(|(place, value)| row[slot_of[place as usize]] = value);
        while let Some(&lead) = row.last() {
            let held = &mut self.rows[row.len() - 1];
            if lead != W::ZERO {
                let Some(&pivot) = held.last() else {
                    *held = row;
                    break;
                };
                let length = pivot.modulus().hypot(lead.modulus());
                let unit = |value: W| W::from_parts(value.re() / length, value.im() / length);
                let (cos, sin) = (unit(pivot), unit(lead));
                for (ours, theirs) in held.iter_mut().zip(&mut row) {
                    (*ours, *theirs) =
                        (cos.conjugate() * *ours + sin.conjugate() * *theirs, cos * *theirs - sin * *ours);
                }
                work += row.len();
            }
            row.pop();
        }
        work + self.columns.len()
    }
}

/// R with RᴴR = BᴴB + diag(`shift`), with the columns in `order`. `None` if abandoned.
pub(super) fn factor<T: Scalar>(
    rows: &Rows<T>,
    Order { columns: order, places, .. }: &Order,
    shift: &[f64],
    site: &mut Site,
) -> Option<Upper<T::Wide>> {
    let n = order.len();
    let mut starting_at = vec![Vec::new(); n];
    rows.for_each_piece(0..rows.rows(), |first, piece| {
        for (i, row) in piece.iter().enumerate() {
            row.entries().map(|(j, _)| places[j]).min().inspect(|&place| starting_at[place as usize].push(first + i));
        }
    });
    let mut waiting: Vec<Vec<Front<T::Wide>>> = (0..n).map(|_| Vec::new()).collect();
    let (mut own, mut slot_of, mut work) = (RowBlock::default(), vec![0; n], 0);
    let mut upper = Upper { rows: RowBlock::default() };
    upper.rows.reset(n, false);
    for (place, list) in (0u32..).zip(starting_at) {
        rows.gather(&list, &mut own);
        let mut children = std::mem::take(&mut waiting[place as usize]);
        let mut columns = vec![place];
        columns.extend(children.iter().flat_map(|child| &child.columns));
        own.iter().for_each(|row| columns.extend(row.entries().map(|(j, _)| places[j])));
        columns.sort_by(|a, b| b.cmp(a));
        columns.dedup();
        columns.iter().enumerate().for_each(|(slot, &place)| slot_of[place as usize] = slot);
        let heir = children.iter().position(|child| child.columns.len() == columns.len());
        let mut front = heir.map_or_else(|| Front::new(columns), |child| children.swap_remove(child));
        for Front { columns, rows } in children {
            for row in rows.into_iter().filter(|row| !row.is_empty()) {
                work += front.absorb(columns.iter().copied().zip(row), &slot_of);
            }
        }
        for row in own.iter() {
            work += front.absorb(row.entries().map(|(j, value)| (places[j], value.cast())), &slot_of);
        }
        let damping = T::Wide::of(shift[order[place as usize] as usize].sqrt());
        work += front.absorb([(place, damping)].into_iter(), &slot_of);
        for (&place, value) in front.columns.iter().zip(front.rows.pop()?).rev() {
            upper.rows.push(place as usize, value);
        }
        upper.rows.end_row();
        front.columns.pop();
        if let Some(&parent) = front.columns.last() {
            waiting[parent as usize].push(front);
        }
        if work > SLAB_ELEMENTS && !(site.goes_on)() {
            return None;
        }
        work %= SLAB_ELEMENTS + 1;
    }
    Some(upper)
}

/// R by rows, each of which begins with its diagonal entry.
pub(super) struct Upper<W> {
    rows: RowBlock<W>,
}

impl<W: Scalar> Upper<W> {
    /// y ← (RᴴR)⁻¹y.
    pub fn solve(&self, y: &mut [W]) {
        for (j, row) in self.rows.iter().enumerate() {
            let solved = y[j] / row.values[0].conjugate();
            y[j] = solved;
            row.entries().skip(1).for_each(|(k, value)| y[k] -= value.conjugate() * solved);
        }
        for j in (0..y.len()).rev() {
            let row = self.rows.row(j);
            y[j] = row.entries().skip(1).fold(y[j], |rest, (k, value)| rest - value * y[k]) / row.values[0];
        }
    }
}
