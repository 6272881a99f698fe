//! faer's sparse Cholesky factor, in the form LDLᴴ. In that form alone it keeps a pivot that it has replaced.

use std::ops::Range;

use faer::Side;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::supernodal::{SupernodalLdltRef, SupernodeRef};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use rbskm_kernels::{Scalar, Simd, Team, memory};

use super::gram::Gram;
use crate::precondition::GROUND;

pub(super) struct Supernodal<W> {
    symbolic: SymbolicCholesky<u32>,
    values: Vec<W>,
    /// The part of a vector that one supernode works on.
    front: Vec<W>,
    pub pivots: Vec<f64>,
}

impl<W: Scalar> Supernodal<W> {
    /// Factors `gram` in its own order, grounded where a pivot is at most `least_pivot`. Threads can share so many counted
    /// nanoseconds of `shared_work`. `None` if memory runs out.
    pub fn new(gram: &Gram<W>, least_pivot: f64, shared_work: f64, team: &mut Team) -> Option<Self> {
        let gram = gram.as_faer();
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let symbolic =
            factorize_symbolic_cholesky(gram.symbolic(), Side::Upper, SymmetricOrdering::Identity, params).ok()?;
        let SymbolicCholeskyRaw::Supernodal(supernodes) = symbolic.raw() else { return None };
        let mut values: Vec<W> = memory::zeroed(symbolic.len_val());
        let signs = vec![1; gram.ncols()];
        team.with_faer(shared_work, |par| {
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
        let factor = SupernodalLdltRef::new(supernodes, &values);
        let blocks = (0..supernodes.n_supernodes()).map(|s| factor.supernode(s).val());
        let pivots = blocks.flat_map(|block| (0..block.ncols()).map(move |j| block[(j, j)].re())).collect();
        Some(Self { symbolic, values, front: Vec::new(), pivots })
    }

    /// y ← L⁻ᴴD⁻¹L⁻¹y. faer's own solve sets up two matrix routines for each supernode, which for one vector takes longer
    /// than the arithmetic.
    pub fn solve(&mut self, y: &mut [W]) {
        let SymbolicCholeskyRaw::Supernodal(supernodes) = self.symbolic.raw() else { unreachable!("it is forced") };
        let factor = SupernodalLdltRef::new(supernodes, &self.values);
        let kernels = W::kernels(Simd::best());
        let front = &mut self.front;
        for node in (0..supernodes.n_supernodes()).map(|s| factor.supernode(s)) {
            let own = gather(node, y, front);
            for j in 0..own.len() {
                kernels.axpy(-front[j], below_diagonal(node, j), &mut front[j + 1..]);
            }
            own.clone().zip(&*front).for_each(|(j, solved)| y[j] = solved.times(self.pivots[j].recip()));
            node.pattern().iter().zip(&front[own.len()..]).for_each(|(&i, &updated)| y[i as usize] = updated);
        }
        for node in (0..supernodes.n_supernodes()).rev().map(|s| factor.supernode(s)) {
            let own = gather(node, y, front);
            for j in (0..own.len()).rev() {
                let later = kernels.dot(below_diagonal(node, j), &front[j + 1..]);
                front[j] -= later;
            }
            y[own.clone()].copy_from_slice(&front[..own.len()]);
        }
    }
}

/// Fills the `front` with the entries of `y` in the rows of a supernode. Returns its columns, whose rows come first.
fn gather<W: Scalar>(node: SupernodeRef<u32, W>, y: &[W], front: &mut Vec<W>) -> Range<usize> {
    let own = node.start()..node.start() + node.val().ncols();
    front.clear();
    front.extend_from_slice(&y[own.clone()]);
    front.extend(node.pattern().iter().map(|&i| y[i as usize]));
    own
}

fn below_diagonal<'a, W>(node: SupernodeRef<'a, u32, W>, j: usize) -> &'a [W] {
    &node.val().col(j).try_as_col_major().expect("a supernode is stored by columns").as_slice()[j + 1..]
}
