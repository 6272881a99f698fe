//! A factor of BᴴB + ridge·I for a set of rows B, as accurate as those rows call for.
//!
//! A Gram matrix squares the condition number, and the inverse of a singular one amplifies rounding into null(B), where
//! no residual shows it. So [`Factor::new`] climbs a ladder, and stops at the first rung that a probe finds sound:
//!
//! 1. Cholesky with a shift at rounding level, if the rows have full rank beyond doubt.
//! 2. Cholesky with a larger, uniform shift and a filter, if the singular values are all either well above it or zero.
//! 3. QR, in the same two ways.

mod boxed;
mod cost;
mod dense;
mod gram;
mod householder;
mod merge;
mod probe;
mod sparse;

use rbskm_kernels::{Reduction, Rows, Scalar, Team, vector};

pub use self::boxed::BoxModel;
pub use self::cost::Shape;
pub use self::gram::column_squares;
use self::probe::Probe;
pub use self::sparse::Analysis;

/// Rounding moves the eigenvalues of a Gram matrix with a unit diagonal by less than this.
const GRAM_ROUNDING: f64 = 64.0 * f64::EPSILON;
/// The same for the squared singular values that QR finds.
const QR_ROUNDING: f64 = GRAM_ROUNDING * GRAM_ROUNDING;
/// A shift at which Cholesky succeeds on a singular Gram matrix, for a caller that does not mind the null space.
const UNCHECKED_SHIFT: f64 = 1e-12;
/// The uniform shift of a filtered Cholesky factor, as a share of the largest diagonal entry. It is far enough above
/// rounding for the filter to tell the two apart.
const GRAM_FILTER_SHIFT: f64 = 1e-10;
/// The same for QR: singular values below 1e-12 of the largest column count as zero.
const QR_FILTER_SHIFT: f64 = 1e-24;

/// The threads and ranks that make a factor.
pub struct Site<'a> {
    /// This rank's threads.
    pub team: &'a mut Team,
    /// The ranks, each of which holds some of the rows and gets all of the factor.
    pub ranks: &'a dyn Reduction,
    /// Asked now and then during long work. With one rank, `false` abandons the factor.
    pub goes_on: &'a mut dyn FnMut() -> bool,
}

/// What a factor is wanted for.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Added to the diagonal of BᴴB.
    pub ridge: f64,
    /// Whether rounding must stay out of null(B). If not, the first rung is taken unprobed.
    pub guards_null_space: bool,
    /// The counted nanoseconds that QR may take.
    pub qr_budget: f64,
}

/// What is known of the rows of a factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rank {
    /// Their columns are independent, and the factor inverts the Gram matrix.
    Full,
    /// They have a null space, which the factor leaves alone.
    Deficient,
    /// Some singular values are too small for this factor. QR, at this counted cost, would resolve them.
    Blurred(f64),
    /// Nothing was checked.
    Unchecked,
}

/// Solves with a shifted Gram matrix M.
trait Root<W>: Send {
    /// v ← M⁻¹v.
    fn solve(&mut self, v: &mut [W]);
    /// The counted nanoseconds of a solve.
    fn cost(&self) -> f64;
    fn name(&self) -> &'static str;
}

/// A Gram matrix, which can be factored with any `shift` added to its diagonal.
trait Normal<T: Scalar> {
    fn diagonal(&self) -> Vec<f64>;
    fn cholesky(&mut self, shift: &[f64], site: &mut Site) -> Option<Box<dyn Root<T::Wide>>>;
    /// Goes back to the `rows`, after which there is no more call for Cholesky.
    fn qr(&mut self, rows: &Rows<T>, shift: &[f64], site: &mut Site) -> Option<Box<dyn Root<T::Wide>>>;
    fn qr_cost(&self) -> f64;
}

/// F = I − μM⁻¹ for M = BᴴB + μI, which keeps range(Bᴴ) and removes null(B).
#[derive(Clone, Copy)]
struct Filter {
    shift: f64,
    /// How often F follows the solve, to remove the rounding that the solve amplified.
    repeats: usize,
    /// Directions that B does not see get this weight, since other rows may see them.
    unseen: f64,
}

/// An approximate pseudoinverse P of BᴴB + ridge·I. It is positive definite, so it is a safe preconditioner for any
/// rows that include B, and unless it is [`Rank::Unchecked`] it adds nothing along their null space.
pub struct Factor<T: Scalar> {
    root: Box<dyn Root<T::Wide>>,
    filter: Option<Filter>,
    rank: Rank,
    spread: f64,
    work: [Vec<T::Wide>; 3],
}

impl<T: Scalar> Factor<T> {
    /// A dense factor of the `rows` of all ranks, whose shape together is `shape`.
    ///
    /// `None` if it was abandoned, or the rows hold nothing or something that is not finite.
    pub fn dense(rows: &Rows<T>, shape: Shape, request: Request, site: &mut Site) -> Option<Self> {
        Self::new(&mut dense::Gram::new(rows, shape, site)?, rows, request, site)
    }

    /// A sparse factor of the rows that were analysed. `None` as for [`Factor::dense`].
    pub fn sparse(analysis: Analysis<T>, request: Request, site: &mut Site) -> Option<Self> {
        let Analysis { rows, mut gram } = analysis;
        Self::new(&mut gram, &Rows::of_block(&rows), request, site)
    }

    fn new(normal: &mut dyn Normal<T>, rows: &Rows<T>, request: Request, site: &mut Site) -> Option<Self> {
        let ridge = request.ridge;
        let mut probe = Probe::new(rows, normal.diagonal(), ridge)?;
        let made = |root, filter, rank, spread| Self { root, filter, rank, spread, work: Default::default() };
        // The rounding of single-precision data makes singular values of its own, which must count as zero.
        let data_rounding = (4.0 * T::EPSILON).powi(2);
        if !request.guards_null_space
            && let Some(root) = normal.cholesky(&probe.shift(UNCHECKED_SHIFT), site)
        {
            return Some(made(root, None, Rank::Unchecked, 1.0));
        }
        let rounding = GRAM_ROUNDING + data_rounding;
        if let Some(mut root) = normal.cholesky(&probe.shift(rounding), site)
            && let Some(spread) = probe.full_rank(&mut *root, rounding, site)
        {
            return Some(made(root, None, probe.rank_by_empty_columns(), spread));
        }
        let (largest, unseen) = (probe.largest(), 1.0 / probe.largest());
        let uniform = |shift: f64| vec![ridge + shift; rows.cols()];
        // Sums over very many rows can round by more than the first shift.
        let filtered = [1.0, 1e3].into_iter().find_map(|margin| {
            let shift = margin * GRAM_FILTER_SHIFT * largest;
            Some((normal.cholesky(&uniform(shift), site)?, shift))
        });
        if let Some((mut root, shift)) = filtered {
            let is_clean = probe.has_gap(&mut *root, shift, site);
            if is_clean || normal.qr_cost() > request.qr_budget {
                let rank = if is_clean { Rank::Deficient } else { Rank::Blurred(normal.qr_cost()) };
                return Some(made(root, Some(Filter { shift, repeats: 1, unseen }), rank, 1.0));
            }
        }
        let rounding = QR_ROUNDING + data_rounding;
        let mut root = normal.qr(rows, &probe.shift(rounding), site)?;
        if let Some(spread) = probe.full_rank(&mut *root, rounding, site) {
            return Some(made(root, None, probe.rank_by_empty_columns(), spread));
        }
        drop(root);
        let shift = (QR_FILTER_SHIFT + 64.0 * data_rounding) * largest;
        let root = normal.qr(rows, &uniform(shift), site)?;
        Some(made(root, Some(Filter { shift, repeats: 4, unseen }), Rank::Deficient, f64::INFINITY))
    }

    /// v ← Pv.
    pub fn apply(&mut self, v: &mut [T]) {
        let Self { root, work: [z, unseen_part, spare], .. } = self;
        z.clear();
        z.extend(v.iter().map(|value| value.cast::<T::Wide>()));
        if let Some(Filter { shift, repeats, unseen }) = self.filter {
            let filter = |root: &mut dyn Root<T::Wide>, z: &mut Vec<T::Wide>, solved: &mut Vec<T::Wide>| {
                solved.clone_from(z);
                root.solve(solved);
                vector::axpy(-shift, solved, z);
            };
            filter(&mut **root, z, unseen_part);
            root.solve(z);
            (0..repeats).for_each(|_| filter(&mut **root, z, spare));
            vector::axpy(shift * unseen, unseen_part, z);
        } else {
            root.solve(z);
        }
        vector::convert(z, v);
    }

    /// The counted nanoseconds of [`Factor::apply`].
    pub fn apply_cost(&self) -> f64 {
        self.root.cost() * self.filter.map_or(1, |filter| 2 + filter.repeats) as f64
    }

    /// What the probes found.
    pub fn rank(&self) -> Rank {
        self.rank
    }

    /// About the mean eigenvalue times the mean inverse eigenvalue: near 1 if iterations need no preconditioner, or if
    /// that is not known.
    pub fn spread(&self) -> f64 {
        self.spread
    }

    /// `cholesky`, `qr`, `sparse cholesky` or `sparse qr`.
    pub fn name(&self) -> &'static str {
        self.root.name()
    }
}
