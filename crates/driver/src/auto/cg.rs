//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952) on Gd = g, one step at a time.

use std::borrow::Cow;
use std::sync::Arc;

use rbskm_block::precondition::{Diagonal, Preconditioner};
use rbskm_kernels::vector::{self, in_blocks};
use rbskm_kernels::{Coloured, Scalar, Team, memory};

/// With a split preconditioner the true residual costs half a step, so it is measured only once in so many.
const MEASURED_EVERY: usize = 8;

/// With a Schur complement, the eliminated unknowns are solved for at the start, and the steps keep their residual zero.
pub(super) struct Cg<W> {
    /// d.
    solution: Vec<W>,
    /// g − Gd.
    residual: Vec<W>,
    /// Its norm. That is an estimate unless it [`Cg::is_measured`].
    pub residual_norm: f64,
    /// rᴴM⁻¹r for that residual r.
    pub energy: f64,
    /// How much d takes from the squared objective.
    pub gain: f64,
    /// No true d gains more than this.
    pub most_gain: f64,
    pub leash: Option<Leash>,
    /// Whether that refused the last step.
    pub is_held_back: bool,
    pub direction: Vec<W>,
    /// For the caller to fill with −G times the direction.
    pub image: Vec<W>,
    /// Each step's length α, and the weight β of its direction in the next.
    coefficients: Vec<[f64; 2]>,
    split: Option<Split<W>>,
}

/// No step removes the part of g's rounding that lies in null(G), and those that try run off along it. So none may be
/// longer than both x and d, for a gain that this rounding explains.
#[derive(Clone, Copy)]
pub(super) struct Leash {
    /// Of g along a unit vector.
    pub rounding: f64,
    pub x_norm: f64,
}

/// Where M = CCᴴ, plain steps run on C⁻¹GC⁻ᴴ. The vectors are then Cᴴd and C⁻¹(g − Gd).
struct Split<W> {
    triangle: Arc<Coloured<W>>,
    spare: Vec<W>,
}

impl<W: Scalar> Cg<W> {
    /// Starts from d = 0.
    pub fn new(g: Vec<W>, most_gain: f64, by: &mut dyn Preconditioner<W>, team: &mut Team) -> Self {
        let split = by.as_split().map(|triangle| Split { triangle: triangle.clone(), spare: triangle.zeros() });
        let length = split.as_ref().map_or(g.len(), |split| split.spare.len());
        let mut cg = Self {
            solution: memory::zeroed(length),
            residual: Vec::new(),
            residual_norm: 0.0,
            energy: 0.0,
            gain: 0.0,
            most_gain,
            leash: None,
            is_held_back: false,
            direction: memory::zeroed(length),
            image: memory::zeroed(length),
            coefficients: Vec::new(),
            split,
        };
        cg.set_residual(g, by, team);
        std::mem::swap(&mut cg.direction, &mut cg.image);
        cg
    }

    /// Starts again from d = 0 and the right-hand side `g`. The direction is kept if the last residual was `g` but for
    /// rounding (residual replacement).
    pub fn restart(&mut self, g: Vec<W>, most_gain: f64, by: &mut dyn Preconditioner<W>, team: &mut Team) {
        self.solution.fill(W::ZERO);
        let mut difference = std::mem::take(&mut self.residual);
        let earlier = self.energy;
        self.set_residual(g, by, team);
        vector::axpy(-1.0, &self.residual, &mut difference);
        let is_same = vector::norm(&difference) < 0.01 * vector::norm(&self.residual);
        if !(is_same && (earlier / self.energy - 1.0).abs() < 0.01) {
            std::mem::swap(&mut self.direction, &mut self.image);
        }
        self.most_gain = most_gain;
        self.coefficients.clear();
    }

    /// Takes `g` for the residual of d = 0, and leaves the first direction in the image.
    fn set_residual(&mut self, mut g: Vec<W>, by: &mut dyn Preconditioner<W>, team: &mut Team) {
        self.gain = by.as_schur().map_or(0.0, |schur| schur.eliminate(&mut g, &mut self.solution, team));
        self.residual_norm = vector::norm(&g);
        self.residual = match &self.split {
            Some(split) => split.triangle.forward(team, &g),
            None => g,
        };
        self.energy = precondition(by, &self.residual, &mut self.image, team);
    }

    /// d.
    pub fn solution(&self, team: &mut Team) -> Cow<'_, [W]> {
        match &self.split {
            Some(split) => split.triangle.backward(team, &self.solution).into(),
            None => Cow::Borrowed(&self.solution),
        }
    }

    /// g − Gd.
    pub fn residual(&self, team: &mut Team) -> Cow<'_, [W]> {
        match &self.split {
            Some(split) => split.triangle.undo_forward(team, &self.residual).into(),
            None => Cow::Borrowed(&self.residual),
        }
    }

    /// Whether this is a step at which to look at those two. Otherwise that would cost too much.
    pub fn is_measured(&self) -> bool {
        let steps = self.coefficients.len();
        self.split.is_none() || steps == 1 || steps.is_multiple_of(MEASURED_EVERY)
    }

    /// Fills the image if the preconditioner is split, and then returns the curvature of the direction.
    pub fn multiply_split(&mut self, team: &mut Team) -> Option<f64> {
        let Split { triangle, spare } = self.split.as_mut()?;
        Some(triangle.multiply(team, &self.direction, &mut self.image, spare))
    }

    /// Minimises along the direction, whose `curvature` is given, and finds the next one. Returns `false`, and changes
    /// nothing, if the step would be all rounding.
    pub fn step(&mut self, curvature: f64, by: &mut dyn Preconditioner<W>, team: &mut Team) -> bool {
        let length = self.energy / curvature;
        let gain = length * self.energy;
        self.is_held_back = self.runs_off(length);
        if !(gain >= f64::MIN_POSITIVE && self.gain + gain <= self.most_gain) || self.is_held_back {
            return false;
        }
        let Self { solution, residual, direction, image, split, .. } = self;
        let identity = split.as_ref().map(|_| Diagonal::jacobi());
        let diagonal = identity.as_ref().or(by.as_diagonal());
        let [square, mut energy] = in_blocks(team, solution, residual, |block, solution, residual| {
            vector::axpy(length, &direction[block.clone()], solution);
            vector::axpy(length, &image[block.clone()], residual);
            let square = vector::square(residual);
            [square, diagonal.map_or(0.0, |diagonal| diagonal.energy(block.start, residual, square))]
        });
        if diagonal.is_none() {
            energy = precondition(by, residual, image, team);
        }
        let weight = energy / self.energy;
        let diagonal = identity.as_ref().or(by.as_diagonal());
        in_blocks(team, direction, &mut [], |block, direction, _| {
            match diagonal {
                Some(diagonal) => diagonal.next_direction(block.start, &residual[block], weight, direction),
                None => vector::xpay(&image[block], weight, direction),
            }
            [0.0; 2]
        });
        self.coefficients.push([length, weight]);
        self.residual_norm = match self.split {
            None => square.sqrt(),
            Some(_) if self.is_measured() => vector::norm(&self.residual(team)),
            Some(_) => self.residual_norm * weight.sqrt(),
        };
        self.energy = energy;
        self.gain += gain;
        true
    }

    /// Whether a step of this `length` along the direction would break the leash.
    fn runs_off(&self, length: f64) -> bool {
        self.leash.is_some_and(|Leash { rounding, x_norm }| {
            let norm = vector::norm(&self.direction);
            self.energy < rounding * norm && length * norm > x_norm.max(vector::norm(&self.solution))
        })
    }

    /// By how much the length of the last step differed from that of the one before, as a share of it.
    pub fn unsteadiness(&self) -> f64 {
        self.coefficients.last_chunk().map_or(f64::INFINITY, |[[earlier, _], [last, _]]| (last / earlier - 1.0).abs())
    }

    /// Moves along the direction as far as the last step did, which takes no product. All but the solution is then stale.
    pub fn repeat_length(&mut self) {
        let length = self.coefficients.last().map_or(0.0, |&[length, _]| length);
        vector::axpy(length, &self.direction, &mut self.solution);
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

/// z ← M⁻¹r, unless M is split, and so has been applied. Returns rᴴz.
fn precondition<W: Scalar>(by: &mut dyn Preconditioner<W>, r: &[W], z: &mut [W], team: &mut Team) -> f64 {
    if let Some(schur) = by.as_schur() {
        return schur.solve_kept(r, z, team);
    }
    z.copy_from_slice(r);
    if by.as_split().is_none() {
        by.solve(z);
    }
    vector::dot(r, z)
}
