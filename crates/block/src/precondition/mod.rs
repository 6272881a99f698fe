//! Approximations M of the Gram matrix G = ÂᴴÂ, where Â is A with its columns scaled to length one.
//!
//! A factor of a singular G is *grounded*: where the pivot of column j vanishes, `GROUND` takes its place, as if Â had
//! one more row that holds only that column. M is then positive definite, M⁻¹g solves Gx = g for any g in the range,
//! and M⁻¹eⱼ is a null vector. So a factor gives the rank and the null space along with the solution.

pub mod cost;
pub mod dense;
mod diagonal;
mod gauss_seidel;
pub mod lu;
pub mod null;
mod ridge;
pub mod schur;
pub mod sparse;
mod spectrum;
pub mod woodbury;

use std::sync::Arc;

use rbskm_kernels::{Coloured, Reduction, Team};

pub use self::cost::Shape;
pub use self::diagonal::Diagonal;
pub use self::gauss_seidel::GaussSeidel;
pub use self::ridge::Ridge;
pub use self::spectrum::{Eigenpair, largest_eigenpair};

/// The pivot of a dependent column. Any number of the order of one will do. This one can be told afterwards from the
/// true pivots, which are rational in the data.
const GROUND: f64 = std::f64::consts::PI;

/// A Hermitian positive semidefinite M⁻¹.
pub trait Preconditioner<W>: Send {
    /// For the report.
    fn name(&self) -> &'static str;
    /// v ← M⁻¹v.
    fn solve(&mut self, v: &mut [W]);
    /// The same for each of the `vectors`, which follow each other and have this `length`.
    fn solve_many(&mut self, vectors: &mut [W], length: usize) {
        vectors.chunks_exact_mut(length).for_each(|v| self.solve(v));
    }
    /// The counted nanoseconds of one solve.
    fn cost(&self) -> f64;
    /// M itself, if it is diagonal on the columns that it does not eliminate.
    fn as_diagonal(&self) -> Option<&Diagonal> {
        None
    }
    /// M itself, if it eliminates some columns exactly.
    fn as_schur(&mut self) -> Option<&mut schur::Schur<W>> {
        None
    }
    /// The triangle C, if M = CCᴴ and an iteration should run on C⁻¹GC⁻ᴴ.
    fn as_split(&self) -> Option<&Arc<Coloured<W>>> {
        None
    }
    /// What M takes for the null space of G.
    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Grounded(&[])
    }
}

/// The null space that a factor found.
pub enum NullSpace<'a, W> {
    /// It is spanned by M⁻¹eⱼ for these columns j.
    Grounded(&'a [usize]),
    /// An orthonormal basis, on which M⁻¹ is zero.
    Basis(&'a [Vec<W>]),
}

impl<W> NullSpace<'_, W> {
    /// Its dimension.
    pub fn nullity(&self) -> usize {
        match self {
            Self::Grounded(columns) => columns.len(),
            Self::Basis(vectors) => vectors.len(),
        }
    }
}

/// How the rows B that are given make the matrix that is factored: G = diag(scale)·(BᴴB + diag(ridge))·diag(scale).
#[derive(Clone, Copy)]
pub struct Scaling<'a> {
    /// What each column is multiplied by. It is zero for an empty column.
    pub scale: &'a [f64],
    /// In the caller's units.
    pub ridge: &'a Ridge,
}

impl Scaling<'_> {
    /// What is added to the diagonal of G for column `j`: the scaled ridge, or one if the column is empty.
    pub fn diagonal(&self, j: usize) -> f64 {
        if self.scale[j] > 0.0 { self.ridge.at(j) * self.scale[j] * self.scale[j] } else { 1.0 }
    }
}

/// The threads and ranks that make a factor.
pub struct Context<'a> {
    /// This rank's threads.
    pub team: &'a mut Team,
    /// The ranks, each of which holds some of the rows and gets all of the factor.
    pub ranks: &'a dyn Reduction,
    /// Asked now and then during long work. With one rank, `false` abandons the factor.
    pub goes_on: &'a mut dyn FnMut() -> bool,
}

impl Context<'_> {
    /// Whether to give up now. Ranks must all go on, so only a single one does.
    pub fn is_abandoned(&mut self) -> bool {
        !(self.goes_on)() && self.ranks.ranks() == 1
    }
}

/// The memory that each thread can use of its own, on a matrix with so many `cols`: four vectors, or a small dense factor.
pub fn scratch_bytes<W>(cols: usize) -> usize {
    (4 * size_of::<W>() * cols).max(dense::scratch_bytes::<W>(cols))
}
