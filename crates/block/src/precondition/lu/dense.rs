//! faer's dense LU factor.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::perm::PermRef;
use faer::{Conj, Mat, MatMut, Par};
use rbskm_kernels::{Rows, Scalar, Team};

use super::{Equilibration, Factor};
use crate::precondition::Shape;

pub(super) struct Dense<W> {
    /// Both triangles.
    lu: Mat<W>,
    order: Vec<usize>,
    places: Vec<usize>,
    memory: MemBuffer,
}

impl<W: Scalar> Dense<W> {
    pub fn new<T: Scalar<Wide = W>>(a: &Rows<T>, scales: &Equilibration, team: &mut Team) -> Self {
        let n = a.cols();
        let mut lu = Mat::<W>::zeros(n, n);
        a.for_each_piece(0..n, |first, piece| {
            for (i, row) in (first..).zip(piece.iter()) {
                let column = lu.col_as_slice_mut(i);
                match row.columns {
                    Some(_) => row.entries().for_each(|(j, value)| column[j] = scales.entry(i, j, value)),
                    None => column
                        .iter_mut()
                        .zip(row.values)
                        .enumerate()
                        .for_each(|(j, (to, &value))| *to = scales.entry(i, j, value)),
                }
            }
        });
        let mut order = vec![0; n];
        let mut places = vec![0; n];
        let cost = 2.0 * Shape { rows: n, cols: n, row_entries: n as f64, is_complex: W::COMPLEX }.cholesky_cost();
        team.with_faer(cost, |par| {
            let mut memory = MemBuffer::new(factor::lu_in_place_scratch::<usize, W>(n, n, par, Default::default()));
            let stack = MemStack::new(&mut memory);
            factor::lu_in_place(lu.as_mut(), &mut order, &mut places, par, stack, Default::default());
        });
        let memory = MemBuffer::new(solve::solve_in_place_scratch::<usize, W>(n, 1, Par::Seq));
        Self { lu, order, places, memory }
    }
}

impl<W: Scalar> Factor<W> for Dense<W> {
    fn solve(&mut self, v: &mut [W]) {
        let n = v.len();
        let lu = self.lu.as_ref();
        let order = PermRef::new_checked(&self.order, &self.places, n);
        let v = MatMut::from_column_major_slice_mut(v, n, 1);
        solve::solve_transpose_in_place_with_conj(
            lu,
            lu,
            order,
            Conj::No,
            v,
            Par::Seq,
            MemStack::new(&mut self.memory),
        );
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        let n = v.len();
        let lu = self.lu.as_ref();
        let order = PermRef::new_checked(&self.order, &self.places, n);
        let v = MatMut::from_column_major_slice_mut(v, n, 1);
        solve::solve_in_place_with_conj(lu, lu, order, Conj::Yes, v, Par::Seq, MemStack::new(&mut self.memory));
    }
}
