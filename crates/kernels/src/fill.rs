//! Scaled copies of rows with all their columns, in any element type, for dense arithmetic.

use std::ops::Range;

use crate::panel::Panel;
use crate::{Row, Rows, Scalar, Team, tally, vectorized};

impl<T: Scalar> Rows<'_, T> {
    /// Writes the `rows` to `panel`, `stride` apart. Each stored entry is multiplied by its column's `scale`, and converted by
    /// the function that `converter` gives for its row. The other elements become zero.
    pub fn fill_panel<U: Scalar, F: Fn(T::Wide) -> U>(
        &self,
        team: &mut Team,
        rows: Range<usize>,
        scale: &[f64],
        panel: &mut [U],
        stride: usize,
        converter: impl Fn(usize) -> F + Sync,
    ) {
        let parts = team.parts((rows.len() * stride) as f64).min(team.room_for(self.piece_bytes()));
        let share = rows.len().div_ceil(parts).max(1);
        team.run(panel[..rows.len() * stride].chunks_mut(share * stride).enumerate(), |(k, lines)| {
            let own = rows.start + k * share..rows.end.min(rows.start + (k + 1) * share);
            tally::streamed(2 * lines.len());
            let mut lines = own.clone().zip(lines.chunks_exact_mut(stride));
            let mut write = |row: Row<T>| {
                if let Some((i, line)) = lines.next() {
                    fill_line(row, scale, line, converter(i));
                }
            };
            match self.direct() {
                Some(Panel::RowMajor(all)) => own.for_each(|i| write(Row { columns: None, values: all.line(i) })),
                _ => self.for_each_piece(own, |_, piece| piece.iter().for_each(&mut write)),
            }
        });
    }
}

fn fill_line<T: Scalar, U: Scalar>(row: Row<T>, scale: &[f64], line: &mut [U], convert: impl Fn(T::Wide) -> U) {
    if row.columns.is_some() {
        line.fill(U::ZERO);
        return row.entries().for_each(|(j, value)| line[j] = convert(value.wide().times(scale[j])));
    }
    // A loop runs in vectors only if it owns all that it reads, and has no index to check.
    vectorized(
        #[inline(always)]
        move || {
            for (entry, (value, &scale)) in line.iter_mut().zip(row.values.iter().zip(scale)) {
                *entry = convert(value.wide().times(scale));
            }
        },
    );
}
