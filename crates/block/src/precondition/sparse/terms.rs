//! The terms of a sparse Gram matrix, dealt out by the rows to its columns.
//!
//! A row with few sparse entries deals out its products. A longer one gives each of its sparse columns a *visit*, on which
//! that column's owner reads the row. Dense columns get no terms: see [`Layout`].

use std::ops::Range;

use rbskm_kernels::{Dealt, Scalar, SortedRows, Team, memory, tally};

use super::layout::{Layout, MOST_DENSE, Share};
use crate::precondition::cost::SCATTERED;

/// A row with up to this many entries to deal out multiplies them. Products take more memory than visits, but spare the
/// owner a read from a random place.
pub(super) const MOST_MULTIPLIED: usize = 5;

/// A product of two entries of a row: the other one's column, and the product with that one conjugated.
pub(super) type Product<W> = (u32, W);
/// The place of an entry, and how many entries of its row come before and after.
pub(super) type Visit = (u32, [u16; 2]);

/// What some of the rows have dealt out.
#[repr(align(128))]
pub(super) struct Terms<W> {
    pub products: Dealt<Product<W>>,
    pub visits: Dealt<Visit>,
    /// The upper triangle of the dense columns' own matrix, by columns.
    pub dense: Vec<W>,
    /// For each column in turn, the sums of its products with the conjugated dense ones in rows that are multiplied. It is
    /// empty if that would be more than these rows' entries, and the products are then dealt out.
    pub with_dense: Vec<W>,
}

/// The entries of a row, by their kind.
struct Parted<W> {
    /// With their places among the dense columns.
    dense: [(usize, W); MOST_DENSE],
    dense_count: usize,
    /// Of the sparse ones, only the first few are kept.
    columns: [u32; MOST_MULTIPLIED + 1],
    values: [W; MOST_MULTIPLIED + 1],
    sparse_count: usize,
}

impl<W: Scalar> Parted<W> {
    #[inline(always)]
    fn read<T: Scalar<Wide = W>>(&mut self, layout: &Layout, columns: &[u32], values: &[T]) {
        let mut dense = 0;
        let mut sparse = 0;
        for (&j, value) in columns.iter().zip(values) {
            if let Some(place) = layout.place(j) {
                self.dense[dense] = (place, value.wide());
                dense += 1;
            } else {
                self.columns[sparse.min(MOST_MULTIPLIED)] = j;
                self.values[sparse.min(MOST_MULTIPLIED)] = value.wide();
                sparse += 1;
            }
        }
        self.dense_count = dense;
        self.sparse_count = sparse;
    }
}

impl<W: Scalar<Wide = W>> Terms<W> {
    /// Those of each thread's share of the `rows`, but for the long ones and any that `is_summed` already.
    pub fn all<T: Scalar<Wide = W>>(
        rows: SortedRows<T>,
        layout: &Layout,
        is_summed: &[bool],
        team: &mut Team,
    ) -> Vec<Self> {
        let shares = layout.shares(rows, team);
        let with_dense = layout.cols() * layout.dense.len();
        let with_dense = if with_dense * shares.len() <= rows.values.len() { with_dense } else { 0 };
        let mut all: Vec<Option<Self>> = shares.iter().map(|_| None).collect();
        team.run(shares.into_iter().zip(&mut all), |(Share { rows: share, window }, terms)| {
            let is_summed = is_summed.get(share.clone()).unwrap_or_default();
            let rows = rows.part(share);
            let mut own = Self {
                products: Dealt::new(window.clone()),
                visits: Dealt::new(window),
                dense: vec![W::ZERO; layout.dense.len().pow(2)],
                with_dense: memory::zeroed(with_dense),
            };
            own.count(rows, layout, is_summed);
            own.deal(rows, layout, is_summed);
            *terms = Some(own);
        });
        all.into_iter().flatten().collect()
    }

    /// How many products with dense entries each sparse entry of a row deals out, if the row is multiplied.
    #[inline(always)]
    fn dealt_dense(&self, layout: &Layout, sparse: usize, dense: usize) -> Option<usize> {
        let dealt = if self.with_dense.is_empty() { dense } else { 0 };
        (sparse + dealt <= MOST_MULTIPLIED && !layout.sums_diagonal).then_some(dealt)
    }

    #[inline(never)]
    fn count<T: Scalar>(&mut self, rows: SortedRows<T>, layout: &Layout, is_summed: &[bool]) {
        layout.for_short_spans(rows, is_summed, |span| {
            let columns = &rows.columns[span];
            let dense = layout.dense_among(columns);
            let is_sparse = |j: u32| dense == 0 || layout.place(j).is_none();
            if let Some(dealt) = self.dealt_dense(layout, columns.len() - dense, dense) {
                for (before, &j) in (dealt as u32..).zip(columns.iter().filter(|&&j| is_sparse(j))) {
                    self.products.count(j as usize, before);
                }
                return;
            }
            for &j in columns[layout.first_visited(columns)..].iter().filter(|&&j| is_sparse(j)) {
                self.visits.count(j as usize, 1);
            }
        });
        self.products.make_room();
        self.visits.make_room();
    }

    #[inline(never)]
    fn deal<T: Scalar<Wide = W>>(&mut self, rows: SortedRows<T>, layout: &Layout, is_summed: &[bool]) {
        let mut operations = 0;
        let mut parted = Parted {
            dense: [(0, W::ZERO); MOST_DENSE],
            dense_count: 0,
            columns: [0; MOST_MULTIPLIED + 1],
            values: [W::ZERO; MOST_MULTIPLIED + 1],
            sparse_count: 0,
        };
        layout.for_short_spans(rows, is_summed, |span| {
            let columns = &rows.columns[span.clone()];
            if layout.dense_among(columns) == 0 {
                match self.dealt_dense(layout, columns.len(), 0) {
                    Some(_) => self.multiply(columns, &rows.values[span]),
                    None => self.deal_visits(columns, span, layout, false),
                }
                operations += columns.len();
                return;
            }
            parted.read(layout, columns, &rows.values[span.clone()]);
            let dense = &parted.dense[..parted.dense_count];
            operations += columns.len() + dense.len() * dense.len() / 2;
            for (k, &(place, value)) in dense.iter().enumerate() {
                add_products(&mut self.dense[place * layout.dense.len()..], &dense[..=k], value);
            }
            if self.dealt_dense(layout, parted.sparse_count, dense.len()).is_none() {
                self.deal_visits(columns, span, layout, true);
                return;
            }
            let (columns, values) = (&parted.columns[..parted.sparse_count], &parted.values[..parted.sparse_count]);
            self.multiply(columns, values);
            operations += columns.len() * dense.len();
            for (&j, &value) in columns.iter().zip(values) {
                if self.with_dense.is_empty() {
                    for (product, &(place, other)) in self.products.take(j as usize, dense.len()).iter_mut().zip(dense)
                    {
                        *product = (layout.dense[place], other.conjugate() * value);
                    }
                } else {
                    add_products(&mut self.with_dense[j as usize * layout.dense.len()..], dense, value);
                }
            }
        });
        tally::count(SCATTERED * operations as f64);
    }

    /// Deals out the products of a few sparse entries. Each number of them has straight code, which is twice as fast.
    #[inline(always)]
    fn multiply<T: Scalar<Wide = W>>(&mut self, columns: &[u32], values: &[T]) {
        match columns.len() {
            0 | 1 => {}
            2 => self.multiply_exactly::<T, 2>(columns, values),
            3 => self.multiply_exactly::<T, 3>(columns, values),
            4 => self.multiply_exactly::<T, 4>(columns, values),
            _ => self.multiply_exactly::<T, MOST_MULTIPLIED>(columns, values),
        }
    }

    #[inline(always)]
    fn multiply_exactly<T: Scalar<Wide = W>, const N: usize>(&mut self, columns: &[u32], values: &[T]) {
        let entries: [(u32, W); N] = std::array::from_fn(|k| (columns[k], values[k].wide()));
        for (k, &(j, value)) in entries.iter().enumerate().skip(1) {
            for (product, &(row, other)) in self.products.take(j as usize, k).iter_mut().zip(&entries) {
                *product = (row, other.conjugate() * value);
            }
        }
    }

    #[inline(always)]
    fn deal_visits(&mut self, columns: &[u32], span: Range<usize>, layout: &Layout, has_dense: bool) {
        for (before, &j) in columns.iter().enumerate().skip(layout.first_visited(columns)) {
            if !has_dense || layout.place(j).is_none() {
                let around = [before as u16, (columns.len() - before - 1) as u16];
                self.visits.push(j as usize, ((span.start + before) as u32, around));
            }
        }
    }
}

/// Adds the products of `value` with the conjugated `entries` to their places among the `sums`.
#[inline(always)]
fn add_products<W: Scalar>(sums: &mut [W], entries: &[(usize, W)], value: W) {
    entries.iter().for_each(|&(place, other)| sums[place] += other.conjugate() * value);
}
