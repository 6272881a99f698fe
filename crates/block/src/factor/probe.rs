//! Finding out, by solves with random vectors, whether a factor can be trusted.

use rbskm_kernels::{Pass, Random, Rows, Scalar, Start, Team, Workers, vector};

use super::{Normal, Rank, Site};

/// A null vector of the rows is an eigenvector of the factored matrix, with at most this many times the shift.
const NULL_MARGIN: f64 = 4.0;
/// The chance that a random vector has less than this along a given direction is about as large.
const SMALLEST_COMPONENT: f64 = 1e-6;
/// Inverse iteration gives up after this many solves, which suffice for eigenvalues of five times the null level.
const MOST_SOLVES: usize = 10;
/// After this many filters, nothing is left of singular values that the factor resolves.
const GAP_FILTERS: usize = 4;
/// The rows map a computed null vector to less than this many roundings of their largest column.
const GAP_ROUNDINGS: f64 = 4096.0;
/// The same in single precision, where a larger margin would hide singular values that matter.
const SINGLE_GAP_ROUNDINGS: f64 = 8.0;

pub(super) struct Probe<'a, T: Scalar> {
    rows: &'a Rows<'a, T>,
    ridge: f64,
    /// The diagonal of BᴴB + ridge·I, with zero for an empty column.
    diagonal: Vec<f64>,
    largest: f64,
    random: Random,
}

impl<'a, T: Scalar> Probe<'a, T> {
    /// `None` if the `diagonal` of BᴴB shows that there is nothing to factor.
    pub fn new(rows: &'a Rows<'a, T>, mut diagonal: Vec<f64>, ridge: f64) -> Option<Self> {
        /// Squares below this have lost digits to underflow, or their shift would.
        const TINY: f64 = 1e-250;
        let is_finite = diagonal.iter().sum::<f64>().is_finite();
        diagonal.iter_mut().for_each(|entry| *entry = if *entry + ridge > TINY { *entry + ridge } else { 0.0 });
        let largest = diagonal.iter().copied().fold(0.0, f64::max);
        (is_finite && largest > 0.0).then(|| Self { rows, ridge, diagonal, largest, random: Random::new(0) })
    }

    /// The largest diagonal entry.
    pub fn largest(&self) -> f64 {
        self.largest
    }

    /// The rank of rows whose other columns are independent.
    pub fn rank_by_empty_columns(&self) -> Rank {
        if self.diagonal.contains(&0.0) { Rank::Deficient } else { Rank::Full }
    }

    /// The ridge, and a `share` of each diagonal entry. Empty columns all get one weight, which favours none of them.
    pub fn shift(&self, share: f64) -> Vec<f64> {
        self.diagonal.iter().map(|&entry| if entry > 0.0 { self.ridge + share * entry } else { self.largest }).collect()
    }

    /// A random vector, with zeros for the empty columns.
    fn start(&mut self) -> Vec<T::Wide> {
        let mut v = vec![T::Wide::ZERO; self.diagonal.len()];
        self.random.fill(&mut v);
        v.iter_mut().zip(&self.diagonal).filter(|(_, entry)| **entry == 0.0).for_each(|(v, _)| *v = T::Wide::ZERO);
        v
    }

    /// ‖Bv‖² from the rows themselves, so without the rounding of the Gram matrix.
    fn energy(&self, v: &[T::Wide], site: &mut Site) -> f64 {
        let v: Vec<T> = v.iter().map(|value| value.cast()).collect();
        let mut workers = Workers::new(std::mem::replace(site.team, Team::new(1)));
        let mut square = [self.rows.pass(&mut workers, Pass::new(Start::Zero, Some(&v))).residual];
        *site.team = workers.team;
        site.ranks.sum(&mut square);
        square[0]
    }

    /// The spread of the eigenvalues, if `factor`, which was made with [`Probe::shift`] of `share`, shows full rank.
    ///
    /// This is inverse iteration with the columns scaled to length one. A null vector would grow by a known factor in
    /// each solve, so a vector that grows much less contains none.
    pub fn full_rank(&mut self, factor: &mut dyn Normal<T>, share: f64, site: &mut Site) -> Option<f64> {
        let lengths: Vec<f64> = self.diagonal.iter().map(|entry| entry.sqrt()).collect();
        let stretch = |v: &mut [T::Wide]| v.iter_mut().zip(&lengths).for_each(|(v, &length)| *v = v.times(length));
        let mut v = self.start();
        let (mut null_component, mut spread) = (vector::norm(&v), 0.0);
        for solves in 1..=MOST_SOLVES {
            let mut unscaled = v.clone();
            stretch(&mut unscaled);
            factor.solve(&mut unscaled);
            let mut next = unscaled.clone();
            stretch(&mut next);
            let (square, next_square) = (vector::square(&v), vector::square(&next));
            let growth = (next_square / square).sqrt();
            if solves == 1 {
                spread = vector::dot(&v, &next) / square * self.diagonal_spread();
            }
            null_component *= growth * NULL_MARGIN * share;
            if null_component < SMALLEST_COMPONENT {
                // Unusual rounding could have lifted a null vector's eigenvalue, but not what the rows make of it.
                vector::scale(1.0 / next_square.sqrt(), &mut unscaled);
                let penalty = self.ridge * vector::square(&unscaled);
                return (solves == 1 || self.energy(&unscaled, site) + penalty > 0.5 / growth).then_some(spread);
            }
            if growth.is_nan() || growth * NULL_MARGIN * share >= 1.0 {
                return None;
            }
            vector::scale(1.0 / next_square.sqrt(), &mut next);
            v = next;
        }
        None
    }

    fn diagonal_spread(&self) -> f64 {
        let entries = || self.diagonal.iter().filter(|&&entry| entry > 0.0);
        entries().sum::<f64>() * entries().map(|entry| entry.recip()).sum::<f64>() / (entries().count() as f64).powi(2)
    }

    /// Whether all that `factor`, made with a uniform `shift`, fails to resolve is null space.
    pub fn has_gap(&mut self, factor: &mut dyn Normal<T>, shift: f64, site: &mut Site) -> bool {
        let mut v = self.start();
        for _ in 0..GAP_FILTERS {
            factor.solve(&mut v);
            vector::scale(shift, &mut v);
        }
        let roundings = if T::EPSILON == f64::EPSILON { GAP_ROUNDINGS } else { SINGLE_GAP_ROUNDINGS };
        self.energy(&v, site) <= (roundings * T::EPSILON).powi(2) * self.largest * vector::square(&v).max(1.0)
    }
}
