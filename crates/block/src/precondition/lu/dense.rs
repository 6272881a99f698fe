//! faer's dense LU factor.

use faer::MatMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor;
use rbskm_kernels::{Rows, Scalar, Simd, Team, memory};

use super::{Equilibration, Factor};
use crate::precondition::Shape;

pub(super) struct Dense<W> {
    /// Both triangles, by columns that are `stride` apart.
    lu: Vec<W>,
    stride: usize,
    order: Vec<usize>,
}

impl<W: Scalar> Dense<W> {
    pub fn new<T: Scalar<Wide = W>>(a: &Rows<T>, scales: &Equilibration, team: &mut Team) -> Self {
        let n = a.cols();
        // An odd number of cache lines keeps a row's entries in different cache sets.
        let stride = 8 * (n.div_ceil(8) | 1);
        let mut lu = memory::zeroed(n * stride);
        let share = n.div_ceil(team.parts((n * n) as f64));
        team.run(lu.chunks_mut(share * stride).enumerate(), |(k, columns)| {
            let mut columns = (k * share..).zip(columns.chunks_exact_mut(stride));
            a.for_each_piece(k * share..n.min((k + 1) * share), |_, piece| {
                for (row, (i, column)) in piece.iter().zip(&mut columns) {
                    match row.columns {
                        Some(_) => row.entries().for_each(|(j, value)| column[j] = scales.entry(i, j, value)),
                        None => {
                            for ((to, value), scale) in column.iter_mut().zip(row.values).zip(&scales.cols) {
                                *to = value.wide().times(scales.rows[i] * scale);
                            }
                        }
                    }
                }
            });
        });
        let mut order = vec![0; n];
        let mut places = vec![0; n];
        let cost = 2.0 * Shape { rows: n, cols: n, row_entries: n as f64, is_complex: W::COMPLEX }.cholesky_cost();
        team.with_faer(cost, |par| {
            let mut memory = MemBuffer::new(factor::lu_in_place_scratch::<usize, W>(n, n, par, Default::default()));
            let stack = MemStack::new(&mut memory);
            let lu = MatMut::from_column_major_slice_with_stride_mut(&mut lu, n, n, stride);
            factor::lu_in_place(lu, &mut order, &mut places, par, stack, Default::default());
        });
        Self { lu, stride, order }
    }

    fn columns(&self) -> impl DoubleEndedIterator<Item = (usize, &[W])> {
        self.lu.chunks_exact(self.stride).map(|column| &column[..self.order.len()]).enumerate()
    }
}

/// PEᵀ = LU.
impl<W: Scalar> Factor<W> for Dense<W> {
    /// The conjugate of E is UᴴLᴴP.
    fn solve(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let mut y: Vec<W> = v.iter().map(|v| v.conjugate()).collect();
        for (j, column) in self.columns() {
            y[j] = (y[j] - kernels.dot(&column[..j], &y[..j])) / column[j].conjugate();
        }
        for (j, column) in self.columns().rev() {
            y[j] = y[j] - kernels.dot(&column[j + 1..], &y[j + 1..]);
        }
        self.order.iter().zip(y).for_each(|(&i, y)| v[i] = y.conjugate());
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let mut y: Vec<W> = self.order.iter().map(|&i| v[i].conjugate()).collect();
        for (j, column) in self.columns() {
            kernels.axpy(-y[j], &column[j + 1..], &mut y[j + 1..]);
        }
        for (j, column) in self.columns().rev() {
            y[j] /= column[j];
            kernels.axpy(-y[j], &column[..j], &mut y[..j]);
        }
        v.iter_mut().zip(y).for_each(|(v, y)| *v = y.conjugate());
    }
}
