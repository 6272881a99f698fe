//! The factor of a whole matrix from that of its core, by substitution for the singletons.

use std::ops::Range;

use rbskm_kernels::{Scalar, SortedRows};

use super::reduced::Reduced;
use super::{Equilibration, Factor};

/// What E has outside the core, in the order of its reduction.
pub(super) struct Border<W> {
    starts: Vec<usize>,
    /// The entries of each row that are left of its pivot or of the core, as (place, value).
    entries: Vec<(u32, W)>,
    /// They are one in the core.
    inverse_pivots: Vec<W>,
}

impl<W: Scalar> Border<W> {
    /// With the values of the core, row after row, and of those the stored zeros too if it `keeps_zeros`.
    pub fn split<T: Scalar<Wide = W>>(
        rows: SortedRows<T>,
        reduced: &Reduced,
        scales: &Equilibration,
        keeps_zeros: bool,
    ) -> (Self, Vec<W>) {
        let places = reduced.places();
        let n = places.len();
        let outside = rows.values.len() / n * (n - reduced.core.len());
        let mut border =
            Self { starts: vec![0; n + 1], entries: Vec::with_capacity(outside), inverse_pivots: vec![W::of(1.0); n] };
        let mut core = Vec::with_capacity(rows.values.len());
        for (step, &i) in reduced.rows.iter().enumerate() {
            let own = if reduced.core.contains(&step) { reduced.core.clone() } else { 0..0 };
            for k in rows.span(i as usize) {
                let j = rows.columns[k] as usize;
                let place = places[j] as usize;
                let value = scales.entry(i as usize, j, rows.values[k]);
                match (own.contains(&place), rows.values[k] == T::ZERO) {
                    (true, is_zero) => core.extend((keeps_zeros || !is_zero).then_some(value)),
                    (false, true) => {}
                    (false, false) if place == step => border.inverse_pivots[step] = W::of(1.0) / value,
                    (false, false) => border.entries.push((place as u32, value)),
                }
            }
            border.starts[step + 1] = border.entries.len();
        }
        (border, core)
    }

    /// The factor of E, given that of its `core`.
    pub fn around(self, core: Box<dyn Factor<W>>, reduced: &Reduced) -> Box<dyn Factor<W>> {
        if reduced.is_identity() {
            return core;
        }
        Box::new(Substitution { border: self, core, reduced: reduced.clone(), permuted: Vec::new() })
    }

    fn row(&self, step: usize) -> &[(u32, W)] {
        &self.entries[self.starts[step]..self.starts[step + 1]]
    }

    fn forward(&self, steps: Range<usize>, y: &mut [W]) {
        for step in steps {
            let left = self.row(step).iter().fold(y[step], |sum, &(place, value)| sum - value * y[place as usize]);
            y[step] = left * self.inverse_pivots[step];
        }
    }

    /// The adjoint of that.
    fn backward(&self, steps: Range<usize>, y: &mut [W]) {
        for step in steps.rev() {
            let own = y[step] * self.inverse_pivots[step].conjugate();
            y[step] = own;
            self.row(step).iter().for_each(|&(place, value)| y[place as usize] -= value.conjugate() * own);
        }
    }
}

struct Substitution<W> {
    border: Border<W>,
    core: Box<dyn Factor<W>>,
    reduced: Reduced,
    permuted: Vec<W>,
}

impl<W: Scalar> Factor<W> for Substitution<W> {
    fn solve(&mut self, v: &mut [W]) {
        let Reduced { rows, columns, core } = &self.reduced;
        let y = &mut self.permuted;
        y.clear();
        y.extend(rows.iter().map(|&i| v[i as usize]));
        self.border.forward(0..core.end, y);
        self.core.solve(&mut y[core.clone()]);
        self.border.forward(core.end..v.len(), y);
        columns.iter().zip(y).for_each(|(&j, y)| v[j as usize] = *y);
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        let Reduced { rows, columns, core } = &self.reduced;
        let y = &mut self.permuted;
        y.clear();
        y.extend(columns.iter().map(|&j| v[j as usize]));
        self.border.backward(core.end..v.len(), y);
        self.core.solve_adjoint(&mut y[core.clone()]);
        self.border.backward(0..core.end, y);
        rows.iter().zip(y).for_each(|(&i, y)| v[i as usize] = *y);
    }

    fn has_small_pivots(&self) -> bool {
        self.core.has_small_pivots()
    }
}
