//! A factor of BᴴB + ridge·I for a set of rows B, as accurate as those rows call for.
//!
//! A Gram matrix squares the condition number, and the inverse of a singular one amplifies rounding into null(B), where
//! no residual shows it. So a [`Factor`] climbs a ladder, and stops at the first rung that a probe finds sound:
//!
//! 1. Cholesky with a shift at rounding level, if the rows have full rank beyond doubt.
//! 2. Cholesky with a larger, uniform shift and a filter, if the singular values are all either well above it or zero.
//! 3. QR, in the same two ways.

mod boxed;
mod cost;
mod dense;
mod gram;
mod householder;
mod probe;
mod sparse;
mod strips;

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
/// A filter that removes less than this share leaves far less.
const CLEARED: f64 = 1e-12;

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
    /// Whether the factor must also serve rows that are not among B.
    pub serves_other_rows: bool,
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

/// A Gram matrix with its latest factor, which is that of M: the matrix with a `shift` added to its diagonal.
trait Normal<T: Scalar>: Send {
    fn diagonal(&self) -> Vec<f64>;
    /// Returns whether M was positive definite.
    fn cholesky(&mut self, shift: &[f64], site: &mut Site) -> bool;
    /// Goes back to the `rows`, after which there is no more call for Cholesky. `None` if abandoned.
    fn qr(&mut self, rows: &Rows<T>, shift: &[f64], site: &mut Site) -> Option<()>;
    /// Adds `rows` to the matrix, so that all of them have this `shape`. `None` if that cannot be done.
    fn add(&mut self, _rows: &Rows<T>, _shape: Shape, _site: &mut Site) -> Option<()> {
        None
    }
    /// v ← M⁻¹v.
    fn solve(&mut self, v: &mut [T::Wide]);
    /// The counted nanoseconds of a solve, and of a QR factor.
    fn costs(&self) -> (f64, f64);
    fn name(&self) -> &'static str;
}

/// F = I − μM⁻¹ for M = BᴴB + μI, which keeps range(Bᴴ) and removes null(B).
#[derive(Clone, Copy)]
struct Filter {
    shift: f64,
    /// At most how often F precedes the solve, and how often it follows to remove the rounding that the solve amplified.
    repeats: usize,
    /// Directions that B does not see get this weight, since other rows may see them.
    unseen: f64,
}

impl Filter {
    fn apply<T: Scalar>(self, normal: &mut dyn Normal<T>, z: &mut [T::Wide], solved: &mut Vec<T::Wide>) {
        let mut before = f64::INFINITY;
        for _ in 0..self.repeats {
            solved.clear();
            solved.extend_from_slice(z);
            normal.solve(solved);
            vector::axpy(-self.shift, solved, z);
            // Once null(B) is cleared, the filter takes the same small part of the rest each time.
            let removed = self.shift * vector::norm(solved);
            if removed > before / 2.0 || removed <= CLEARED * vector::norm(z) {
                break;
            }
            before = removed;
        }
    }
}

/// An approximate pseudoinverse P of BᴴB + ridge·I. It is positive definite, so it is a safe preconditioner for any
/// rows that include B, and unless it is [`Rank::Unchecked`] it adds nothing along their null space.
pub struct Factor<T: Scalar> {
    normal: Box<dyn Normal<T>>,
    filter: Option<Filter>,
    rank: Rank,
    spread: f64,
    omits_rows: bool,
    work: [Vec<T::Wide>; 3],
}

impl<T: Scalar> Factor<T> {
    /// A dense factor of the `rows` of all ranks, whose shape together is `shape`.
    ///
    /// `None` if it was abandoned, or the rows hold nothing or something that is not finite.
    pub fn dense(rows: &Rows<T>, shape: Shape, request: Request, site: &mut Site) -> Option<Self> {
        Self::new(Box::new(dense::Gram::new(rows, shape, site)?), rows, request, site)
    }

    /// As [`Factor::dense`], for `rows` that are this factor's and the `added` ones.
    pub fn grown(
        mut self,
        [rows, added]: [&Rows<T>; 2],
        shape: Shape,
        request: Request,
        site: &mut Site,
    ) -> Option<Self> {
        if self.normal.add(added, shape, site).is_some() {
            return Self::new(self.normal, rows, request, site);
        }
        drop(self);
        Self::dense(rows, shape, request, site)
    }

    /// A sparse factor of the rows that were analysed. `None` as for [`Factor::dense`].
    pub fn sparse(analysis: Analysis<T>, request: Request, site: &mut Site) -> Option<Self> {
        let omits_rows = analysis.omits_rows;
        let request = Request { serves_other_rows: request.serves_other_rows || omits_rows, ..request };
        let (rows, gram) = analysis.into_parts();
        Some(Self { omits_rows, ..Self::new(Box::new(gram), &Rows::of_block(&rows), request, site)? })
    }

    fn new(mut normal: Box<dyn Normal<T>>, rows: &Rows<T>, request: Request, site: &mut Site) -> Option<Self> {
        let mut probe = Probe::new(rows, normal.diagonal(), request.ridge)?;
        let made = |normal, filter, rank, spread| {
            Some(Self { normal, filter, rank, spread, omits_rows: false, work: Default::default() })
        };
        if !request.guards_null_space && normal.cholesky(&probe.shift(UNCHECKED_SHIFT), site) {
            return made(normal, None, Rank::Unchecked, 1.0);
        }
        // The rounding of single-precision data makes singular values of its own, which must count as zero.
        let data_rounding = (4.0 * T::EPSILON).powi(2);
        let rounding = GRAM_ROUNDING + data_rounding;
        if normal.cholesky(&probe.shift(rounding), site)
            && let Some(spread) = probe.full_rank(&mut *normal, rounding, site)
        {
            return made(normal, None, probe.rank_by_empty_columns(), spread);
        }
        let (largest, unseen) = (probe.largest(), 1.0 / probe.largest());
        let uniform = |shift: f64| vec![request.ridge + shift; rows.cols()];
        // Sums over very many rows can round by more than the first shift.
        let shifts = [1.0, 1e3].map(|margin| margin * GRAM_FILTER_SHIFT * largest);
        if let Some(shift) = shifts.into_iter().find(|&shift| normal.cholesky(&uniform(shift), site)) {
            let (is_clean, (_, qr_cost)) = (probe.has_gap(&mut *normal, shift, site), normal.costs());
            if is_clean || qr_cost > request.qr_budget {
                let rank = if is_clean { Rank::Deficient } else { Rank::Blurred(qr_cost) };
                // A filter leaves 1e-6 of what other rows have in null(B), and the solve magnifies that by 1e10.
                let repeats = if request.serves_other_rows { 2 } else { 1 };
                return made(normal, Some(Filter { shift, repeats, unseen }), rank, 1.0);
            }
        }
        let rounding = QR_ROUNDING + data_rounding;
        normal.qr(rows, &probe.shift(rounding), site)?;
        if let Some(spread) = probe.full_rank(&mut *normal, rounding, site) {
            return made(normal, None, probe.rank_by_empty_columns(), spread);
        }
        let shift = (QR_FILTER_SHIFT + 64.0 * data_rounding) * largest;
        normal.qr(rows, &uniform(shift), site)?;
        made(normal, Some(Filter { shift, repeats: 12, unseen }), Rank::Deficient, f64::INFINITY)
    }

    /// v ← Pv.
    pub fn apply(&mut self, v: &mut [T]) {
        let Self { normal, work: [z, unseen_part, spare], .. } = self;
        z.clear();
        z.extend(v.iter().map(|value| value.cast::<T::Wide>()));
        if let Some(filter) = self.filter {
            unseen_part.clone_from(z);
            filter.apply(&mut **normal, z, spare);
            vector::axpy(-1.0, z, unseen_part);
            normal.solve(z);
            filter.apply(&mut **normal, z, spare);
            vector::axpy(filter.unseen, unseen_part, z);
        } else {
            normal.solve(z);
        }
        vector::convert(z, v);
    }

    /// The counted nanoseconds of [`Factor::apply`].
    pub fn apply_cost(&self) -> f64 {
        self.normal.costs().0 * self.filter.map_or(1, |filter| 2 + filter.repeats) as f64
    }

    /// What the probes found.
    // Inlined, this read is hoisted out of the callers' tests for a factor, which valgrind reports in users' programs.
    #[inline(never)]
    pub fn rank(&self) -> Rank {
        self.rank
    }

    /// Whether P is the inverse for all the rows that were given, but for rounding.
    pub fn is_inverse(&self) -> bool {
        self.rank == Rank::Full && !self.omits_rows
    }

    /// About the mean eigenvalue times the mean inverse eigenvalue: near 1 if iterations need no preconditioner, or if
    /// that is not known.
    pub fn spread(&self) -> f64 {
        self.spread
    }

    /// `cholesky`, `qr`, `sparse cholesky` or `sparse qr`.
    pub fn name(&self) -> &'static str {
        self.normal.name()
    }
}

#[cfg(test)]
mod tests {
    use rbskm_kernels::{OneProcess, Random, RowBlock};

    use super::*;

    #[test]
    fn a_sample_adds_nothing_to_the_null_space_of_the_rows_that_it_serves() {
        const COLS: usize = 120;
        let (random, mut null) = (&mut Random::new(1), [0.0; COLS]);
        random.fill(&mut null);
        vector::normalise(&mut null);
        let mut row = || {
            let mut row = [0.0; COLS];
            random.fill(&mut row);
            vector::axpy(-vector::dot(&null, &row), &null, &mut row);
            row
        };
        let mut block = RowBlock::default();
        block.reset(COLS, true);
        for _ in 0..COLS / 2 {
            row().into_iter().enumerate().for_each(|(j, value)| block.push(j, value));
            block.end_row();
        }
        let shape = Shape { rows: block.rows(), cols: COLS, row_entries: COLS as f64, is_complex: false };
        let request = Request { ridge: 0.0, guards_null_space: true, serves_other_rows: true, qr_budget: 0.0 };
        let site = &mut Site { team: &mut Team::new(1), ranks: &OneProcess, goes_on: &mut || true };
        let mut step = row();
        Factor::dense(&Rows::of_block(&block), shape, request, site).unwrap().apply(&mut step);
        let stray = vector::dot(&null, &step).abs() / vector::norm(&step);
        assert!(stray < 1e-8, "{stray}");
    }
}
