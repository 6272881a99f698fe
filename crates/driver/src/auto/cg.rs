//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952) on Gd = g, one step at a time.

use std::ops::Range;

use rbskm_block::precondition::Preconditioner;
use rbskm_block::precondition::cost::STREAMED;
use rbskm_kernels::{Scalar, Team, vector};

/// Vectors are shared among threads in blocks of this length. Sums then do not depend on the number of threads, in which
/// ranks may differ.
const BLOCK: usize = 2048;

pub(super) struct Cg<W> {
    /// d.
    pub solution: Vec<W>,
    /// g − Gd.
    pub residual: Vec<W>,
    pub residual_norm: f64,
    /// rᴴM⁻¹r for that residual r.
    pub energy: f64,
    /// How much d takes from the squared objective.
    pub gain: f64,
    /// No true d gains more than this.
    pub most_gain: f64,
    pub direction: Vec<W>,
    /// For the caller to fill with −G times the direction.
    pub image: Vec<W>,
    /// Each step's length α, and the weight β of its direction in the next.
    coefficients: Vec<[f64; 2]>,
}

impl<W: Scalar> Cg<W> {
    /// Starts from d = 0.
    pub fn new(g: Vec<W>, most_gain: f64, by: &mut dyn Preconditioner<W>) -> Self {
        let mut direction = g.clone();
        by.solve(&mut direction);
        Self {
            solution: vec![W::ZERO; g.len()],
            residual_norm: vector::norm(&g),
            energy: vector::dot(&g, &direction),
            gain: 0.0,
            most_gain,
            direction,
            image: vec![W::ZERO; g.len()],
            residual: g,
            coefficients: Vec::new(),
        }
    }

    /// Starts again from d = 0 and the right-hand side `g`. The direction is kept if the last residual was `g` but for
    /// rounding (residual replacement).
    pub fn restart(&mut self, g: &[W], most_gain: f64, by: &mut dyn Preconditioner<W>) {
        vector::axpy(-1.0, g, &mut self.residual);
        let difference = vector::norm(&self.residual);
        self.residual.copy_from_slice(g);
        self.residual_norm = vector::norm(g);
        self.image.copy_from_slice(g);
        by.solve(&mut self.image);
        let earlier = std::mem::replace(&mut self.energy, vector::dot(g, &self.image));
        if !(difference < 0.01 * self.residual_norm && (earlier / self.energy - 1.0).abs() < 0.01) {
            std::mem::swap(&mut self.direction, &mut self.image);
        }
        self.solution.fill(W::ZERO);
        self.gain = 0.0;
        self.most_gain = most_gain;
        self.coefficients.clear();
    }

    /// Minimises along the direction, whose `curvature` is given, and finds the next one. Returns `false`, and changes
    /// nothing, if the step would be all rounding.
    pub fn step(&mut self, curvature: f64, by: &mut dyn Preconditioner<W>, team: &mut Team) -> bool {
        let length = self.energy / curvature;
        let gain = length * self.energy;
        if !(gain >= f64::MIN_POSITIVE && self.gain + gain <= self.most_gain) {
            return false;
        }
        let Self { solution, residual, direction, image, .. } = self;
        let diagonal = by.as_diagonal();
        let [square, mut energy] = in_blocks(team, solution, residual, |block, solution, residual| {
            vector::axpy(length, &direction[block.clone()], solution);
            vector::axpy(length, &image[block.clone()], residual);
            let square = vector::square(residual);
            [square, diagonal.map_or(0.0, |diagonal| diagonal.energy(block.start, residual, square))]
        });
        if diagonal.is_none() {
            image.copy_from_slice(residual);
            by.solve(image);
            energy = vector::dot(residual, image);
        }
        let weight = energy / self.energy;
        let diagonal = by.as_diagonal();
        in_blocks(team, direction, &mut [], |block, direction, _| {
            match diagonal {
                Some(diagonal) => diagonal.next_direction(block.start, &residual[block], weight, direction),
                None => vector::xpay(&image[block], weight, direction),
            }
            [0.0; 2]
        });
        self.coefficients.push([length, weight]);
        self.residual_norm = square.sqrt();
        self.energy = energy;
        self.gain += gain;
        true
    }

    /// The least Ritz value of M⁻¹G, by bisection on the Lanczos matrix that the coefficients make (Saad, "Iterative
    /// methods for sparse linear systems", 6.7.3). Infinite before the first step.
    pub fn least_ritz_value(&self) -> f64 {
        let Some(&[first, _]) = self.coefficients.first() else { return f64::INFINITY };
        // The pivots of LDLᵀ − shift·I, in the form that keeps their relative accuracy.
        let is_definite = |shift: f64| {
            let mut carried = -shift;
            self.coefficients.iter().all(|&[length, weight]| {
                let pivot = length.recip() + carried;
                carried = weight * carried / (length * pivot) - shift;
                pivot > 0.0
            })
        };
        let mut value = first.recip();
        while value > f64::MIN_POSITIVE && !is_definite(value) {
            value /= 2.0;
        }
        value
    }
}

/// The sums of `work` on each block of `first` and of `second`, which is as long or empty.
pub(super) fn in_blocks<W: Send>(
    team: &mut Team,
    first: &mut [W],
    mut second: &mut [W],
    work: impl Fn(Range<usize>, &mut [W], &mut [W]) -> [f64; 2] + Sync,
) -> [f64; 2] {
    let mut sums = vec![[0.0; 2]; first.len().div_ceil(BLOCK)];
    let blocks_each = sums.len().div_ceil(team.parts(8.0 * STREAMED * first.len() as f64)).max(1);
    let share = blocks_each * BLOCK;
    let parts = first.chunks_mut(share).zip(sums.chunks_mut(blocks_each)).enumerate();
    let parts = parts.map(|(k, (first, sums))| (k * share, second.split_off_mut(..first.len()), first, sums));
    team.run(parts, |(start, second, first, sums)| {
        let mut seconds = second.unwrap_or_default().chunks_mut(BLOCK);
        for ((first, sum), start) in first.chunks_mut(BLOCK).zip(sums).zip((start..).step_by(BLOCK)) {
            *sum = work(start..start + first.len(), first, seconds.next().unwrap_or_default());
        }
    });
    [0, 1].map(|k| sums.iter().map(|sums| sums[k]).sum())
}
