//! The sparse Cholesky factor, in the form LDLᴴ. In that form alone faer keeps a pivot that it has replaced.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::{Conj, MatMut, Par, Side};
use rbskm_kernels::{Scalar, memory};

use super::gram::Gram;
use super::order::Order;
use crate::precondition::cost::Fill;
use crate::precondition::{Context, GROUND, NullSpace, Preconditioner, Shape};

/// L and D.
pub struct Cholesky<W> {
    symbolic: SymbolicCholesky<u32>,
    values: Vec<W>,
    order: Vec<u32>,
    grounded: Vec<usize>,
    cost: f64,
    permuted: Vec<W>,
    memory: MemBuffer,
}

impl<W: Scalar> Cholesky<W> {
    /// Factors `gram` in that `order`, grounded where a pivot is at most `least_pivot`. `None` if memory runs out.
    pub fn new(gram: &Gram<W>, order: &Order, least_pivot: f64, context: &mut Context) -> Option<Self> {
        let n = order.columns.len();
        let shape = Shape { rows: n, cols: n, row_entries: 0.0, is_complex: W::COMPLEX };
        let gram = gram.permuted(&order.places);
        let gram = gram.as_faer();
        let as_it_is = SymmetricOrdering::Identity;
        let symbolic = factorize_symbolic_cholesky(gram.symbolic(), Side::Upper, as_it_is, Default::default()).ok()?;
        let mut values = memory::zeroed(symbolic.len_val());
        let signs = vec![1; n];
        // Only large supernodes repay sharing, so the entries' own cost does not count.
        let shared_work = shape.sparse_cholesky_cost(Fill { entries: 0.0, ..order.fill }) / 4.0;
        context.team.with_faer(shared_work, |par| {
            let grounding = LdltRegularization {
                dynamic_regularization_signs: Some(&signs),
                dynamic_regularization_delta: faer::traits::math_utils::from_f64(GROUND),
                dynamic_regularization_epsilon: faer::traits::math_utils::from_f64(least_pivot),
            };
            let needed = symbolic.factorize_numeric_ldlt_scratch::<W>(par, Default::default());
            let mut memory = MemBuffer::try_new(needed).ok()?;
            let stack = MemStack::new(&mut memory);
            let params = Default::default();
            symbolic
                .factorize_numeric_ldlt(&mut values, gram, Side::Upper, grounding, par, stack, params)
                .ok()
                .map(drop)
        })?;
        let columns = order.columns.iter().zip(pivots(&symbolic, &values));
        Some(Self {
            grounded: columns.filter(|(_, pivot)| *pivot == GROUND).map(|(&j, _)| j as usize).collect(),
            memory: MemBuffer::new(symbolic.solve_in_place_scratch::<W>(1, Par::Seq)),
            symbolic,
            values,
            order: order.columns.clone(),
            cost: shape.sparse_solve_cost(order.fill),
            permuted: Vec::new(),
        })
    }
}

/// The diagonal of D.
fn pivots<W: Scalar>(symbolic: &SymbolicCholesky<u32>, values: &[W]) -> Vec<f64> {
    match symbolic.raw() {
        SymbolicCholeskyRaw::Simplicial(columns) => {
            columns.col_ptr()[..columns.ncols()].iter().map(|&first| values[first as usize].re()).collect()
        }
        SymbolicCholeskyRaw::Supernodal(supernodes) => {
            let factor = SupernodalLdltRef::new(supernodes, values);
            let blocks = (0..supernodes.n_supernodes()).map(|s| factor.supernode(s).val());
            blocks.flat_map(|block| (0..block.ncols()).map(move |j| block[(j, j)].re())).collect()
        }
    }
}

impl<W: Scalar> Preconditioner<W> for Cholesky<W> {
    fn name(&self) -> &'static str {
        "sparse cholesky"
    }

    fn solve(&mut self, v: &mut [W]) {
        self.permuted.clear();
        self.permuted.extend(self.order.iter().map(|&j| v[j as usize]));
        let y = MatMut::from_column_major_slice_mut(&mut self.permuted, v.len(), 1);
        let stack = MemStack::new(&mut self.memory);
        LdltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(Conj::No, y, Par::Seq, stack);
        self.order.iter().zip(&self.permuted).for_each(|(&j, &solved)| v[j as usize] = solved);
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Grounded(&self.grounded)
    }
}
