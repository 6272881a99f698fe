//! The sparse triangular factor of QR, by merging small dense triangles up the elimination tree with rotations.
//!
//! Q is never stored, so the factor takes no more memory than the Cholesky factor of the same rows. A column whose
//! pivot vanishes is grounded, and the rest of its row goes back into the triangle (Heath, 1982).
//!
//! A null vector that fades along the order of elimination, like the stationary distribution of a queue, leaves no small
//! pivot, or one where it has all but vanished. The factor is then made again, grounded where that vector is largest
//! (the idea of Foster, 1986).

use rbskm_kernels::{Random, RowBlock, Rows, Scalar};

use super::order::Order;
use super::pattern::longest_row;
use crate::precondition::{Context, GROUND, NullSpace, Preconditioner, Scaling, Shape};

/// Rotated elements between two questions whether to go on.
const SLAB_ELEMENTS: usize = 1 << 24;
/// The most null vectors that are sought behind the pivots. Each costs a factorisation.
const MOST_HIDDEN: usize = 4;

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

/// R by rows, each of which begins with its diagonal entry.
pub struct Qr<W> {
    rows: RowBlock<W>,
    order: Vec<u32>,
    grounded: Vec<usize>,
    cost: f64,
}

/// R of the scaled `rows` but the long ones, with the columns in `order`. It is grounded where a pivot is at most
/// `least_pivot`, and for a few singular values below `rank_tol` that no pivot shows. `None` if abandoned.
pub fn qr<T: Scalar>(
    rows: &Rows<T>,
    scaling: Scaling,
    order: &Order,
    least_pivot: f64,
    rank_tol: f64,
    context: &mut Context,
) -> Option<Qr<T::Wide>> {
    let mut hidden = Vec::new();
    loop {
        let upper = factor(rows, scaling, order, least_pivot, &hidden, context)?;
        match upper.hidden_column(rank_tol).filter(|column| hidden.len() < MOST_HIDDEN && !hidden.contains(column)) {
            Some(column) => hidden.push(column),
            None => return Some(upper),
        }
    }
}

/// One factorisation, in which the `hidden` columns are grounded whatever their pivots are.
fn factor<T: Scalar>(
    rows: &Rows<T>,
    scaling: Scaling,
    Order { columns: order, places, fill }: &Order,
    least_pivot: f64,
    hidden: &[usize],
    context: &mut Context,
) -> Option<Qr<T::Wide>> {
    let n = order.len();
    let longest = longest_row(n);
    let mut starting_at = vec![Vec::new(); n];
    rows.for_each_piece(0..rows.rows(), |first, piece| {
        for (i, row) in piece.iter().enumerate().filter(|(_, row)| row.values.len() <= longest) {
            row.entries().map(|(j, _)| places[j]).min().inspect(|&place| starting_at[place as usize].push(first + i));
        }
    });
    let mut waiting: Vec<Vec<Front<T::Wide>>> = (0..n).map(|_| Vec::new()).collect();
    let (mut own, mut slot_of, mut work) = (RowBlock::default(), vec![0; n], 0);
    let cost = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: T::COMPLEX }.sparse_solve_cost(*fill);
    let mut upper = Qr { rows: RowBlock::default(), order: order.clone(), grounded: hidden.to_vec(), cost };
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
            let scaled = row.entries().map(|(j, value)| (places[j], value.wide().times(scaling.scale[j])));
            work += front.absorb(scaled, &slot_of);
        }
        let column = order[place as usize] as usize;
        let diagonal = scaling.diagonal(column) + if hidden.contains(&column) { GROUND } else { 0.0 };
        work += front.absorb([(place, T::Wide::of(diagonal.sqrt()))].into_iter(), &slot_of);
        let mut row = front.rows.pop()?;
        front.columns.pop();
        match row.pop().filter(|pivot| pivot.modulus() > least_pivot) {
            Some(pivot) => {
                upper.rows.push(place as usize, pivot);
                front.columns.iter().zip(row).rev().for_each(|(&place, value)| upper.rows.push(place as usize, value));
            }
            None => {
                upper.rows.push(place as usize, T::Wide::of(GROUND.sqrt()));
                upper.grounded.push(column);
                work += front.absorb(front.columns.clone().into_iter().zip(row), &slot_of);
            }
        }
        upper.rows.end_row();
        if let Some(&parent) = front.columns.last() {
            waiting[parent as usize].push(front);
        }
        if work > SLAB_ELEMENTS && !(context.goes_on)() {
            return None;
        }
        work %= SLAB_ELEMENTS + 1;
    }
    Some(upper)
}

impl<W: Scalar> Qr<W> {
    /// The column with the largest entry of R⁻¹y for a random y, if that shows a singular value below `rank_tol`.
    fn hidden_column(&self, rank_tol: f64) -> Option<usize> {
        /// The entries may grow beyond any float. So each is held over a power of this, whose square is still finite.
        const HUGE: f64 = 1e100;
        let mut z = vec![W::ZERO; self.order.len()];
        Random::new(0).fill(&mut z);
        let mut powers = vec![0; z.len()];
        let mut power = 0;
        let mut largest = 0.0;
        let mut place = 0;
        for j in (0..z.len()).rev() {
            let row = self.rows.row(j);
            let entry = |k: usize| z[k].times(HUGE.powi(powers[k] - power));
            z[j] = row.entries().skip(1).fold(entry(j), |rest, (k, value)| rest - value * entry(k)) / row.values[0];
            if z[j].modulus() > HUGE {
                z[j] = z[j].times(HUGE.recip());
                largest /= HUGE;
                power += 1;
            }
            powers[j] = power;
            if z[j].modulus() > largest {
                largest = z[j].modulus();
                place = j;
            }
        }
        (rank_tol * largest * HUGE.powi(power) > 1.0).then(|| self.order[place] as usize)
    }
}

impl<W: Scalar> Preconditioner<W> for Qr<W> {
    fn name(&self) -> &'static str {
        "sparse qr"
    }

    fn solve(&mut self, v: &mut [W]) {
        let mut y: Vec<W> = self.order.iter().map(|&j| v[j as usize]).collect();
        for (j, row) in self.rows.iter().enumerate() {
            let solved = y[j] / row.values[0].conjugate();
            y[j] = solved;
            row.entries().skip(1).for_each(|(k, value)| y[k] -= value.conjugate() * solved);
        }
        for j in (0..y.len()).rev() {
            let row = self.rows.row(j);
            y[j] = row.entries().skip(1).fold(y[j], |rest, (k, value)| rest - value * y[k]) / row.values[0];
        }
        self.order.iter().zip(y).for_each(|(&j, solved)| v[j as usize] = solved);
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Grounded(&self.grounded)
    }
}
