//! LU factors of a square matrix, which unlike a Gram matrix do not square its condition number.
//!
//! Scaling its rows or its columns does not change the solution of a nonsingular system, so both are equilibrated.

mod dense;
mod diagonal;
mod frontal;
mod left_looking;
mod matching;
mod reduced;
mod sparse;
mod substitution;
mod symmetric;

use rbskm_kernels::{Rows, Scalar, Team, vector};

pub use self::reduced::Reduced;
pub use self::sparse::Analysis;
pub use self::symmetric::Symmetric;
use super::{Context, largest_eigenpair};

/// A factor of a matrix E. LU factors its transpose, which is how rows look to code that reads columns.
trait Factor<W>: Send {
    /// v ← E⁻¹v.
    fn solve(&mut self, v: &mut [W]);
    /// v ← E⁻ᴴv.
    fn solve_adjoint(&mut self, v: &mut [W]);
    /// Whether some are so small that rounding may have grown far beyond that of E.
    fn has_small_pivots(&self) -> bool {
        false
    }
}

/// The scales for which E = diag(rows)·A·diag(cols) has rows and columns of about length one.
pub struct Equilibration {
    rows: Vec<f64>,
    cols: Vec<f64>,
}

/// The power of two nearest 1/√`square` from below, or zero if that is out of range.
fn inverse_length(square: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if square.is_normal() { f64::from_bits(square.sqrt().recip().to_bits() & EXPONENT) } else { 0.0 }
}

impl Equilibration {
    /// Scales the rows of `a` once its columns are scaled by `first`, and then the columns again.
    pub fn new<T: Scalar>(a: &Rows<T>, first: &[f64], team: &mut Team) -> Self {
        let mut rows = vec![0.0; a.rows()];
        let parts = team.parts(a.pass_cost()).min(a.row_entries() as usize).max(1);
        let parts = parts.min(team.room_for(a.cols() * size_of::<f64>() + a.piece_bytes()));
        let share = a.rows().div_ceil(parts);
        let mut squares = vec![vec![0.0; a.cols()]; parts];
        team.run(rows.chunks_mut(share).zip(&mut squares).enumerate(), |(k, (scales, squares))| {
            a.for_each_piece(k * share..k * share + scales.len(), |start, piece| {
                for (row, own) in piece.iter().zip(&mut scales[start - k * share..]) {
                    let scale = inverse_length(row.weighted_square(first));
                    match row.columns {
                        Some(_) => row.entries().for_each(|(j, value)| squares[j] += value.square() * scale * scale),
                        None => {
                            squares.iter_mut().zip(row.values).for_each(|(sum, a)| *sum += a.square() * scale * scale)
                        }
                    }
                    *own = scale;
                }
            });
        });
        let mut total = squares.swap_remove(0);
        vector::add_all(team, &mut total, squares.iter().map(Vec::as_slice));
        Self { rows, cols: total.into_iter().map(inverse_length).collect() }
    }

    fn entry<T: Scalar>(&self, i: usize, j: usize, value: T) -> T::Wide {
        value.wide().times(self.rows[i] * self.cols[j])
    }
}

/// Refinement with a factor in single precision gains nothing once E has a singular value below about this.
const SINGLE_LIMIT: f64 = 8.0 * f32::EPSILON as f64;

/// How a matrix is factored.
#[derive(Clone, Copy)]
pub enum Form<'a> {
    /// As a dense one.
    Dense,
    /// The same in single precision, which takes half the time. Only refinement shows whether that was enough.
    Single,
    /// As a sparse one.
    Sparse(&'a Analysis),
}

/// Why there is no factor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// E is singular in the factor's precision, so other pivots would not help.
    Singular,
    /// The pivots were too small, memory ran out, or it was abandoned.
    NotMade,
}

/// An LU factor with partial pivoting.
pub struct Lu<W> {
    name: &'static str,
    factor: Box<dyn Factor<W>>,
    scales: Equilibration,
    /// ‖E⁻¹‖, which is about the condition number of E.
    inverse_norm: f64,
    /// About the right singular vector of the least singular value of the factors' product. It has length one.
    weakest: Vec<W>,
}

impl<W: Scalar> Lu<W> {
    /// A singular value of E below `rank_tol` counts as zero.
    pub fn new<T: Scalar<Wide = W>>(
        a: &Rows<T>,
        form: Form,
        scales: Equilibration,
        rank_tol: f64,
        context: &mut Context,
    ) -> Result<Self, Failure> {
        if scales.rows.contains(&0.0) || scales.cols.contains(&0.0) {
            return Err(Failure::Singular);
        }
        let (name, factor): (_, Box<dyn Factor<W>>) = match form {
            Form::Sparse(analysis) => ("sparse lu", analysis.factor(a, &scales, context).ok_or(Failure::NotMade)?),
            Form::Dense => ("lu", Box::new(dense::Dense::<W>::new(a, &scales, 0.0, context).ok_or(Failure::NotMade)?)),
            Form::Single => {
                // The last pivot is about that singular value over a product of two entries of its vectors. Giving up too
                // soon costs only time.
                let least_pivot = SINGLE_LIMIT * (a.cols() as f64).sqrt();
                let factor = dense::Dense::new(a, &scales, least_pivot, context).ok_or(Failure::NotMade)?;
                ("single lu", Box::new(dense::Single(factor)))
            }
        };
        Self::checked(name, factor, scales, rank_tol)
    }

    fn checked(
        name: &'static str,
        mut factor: Box<dyn Factor<W>>,
        scales: Equilibration,
        rank_tol: f64,
    ) -> Result<Self, Failure> {
        let inverse = largest_eigenpair(scales.cols.len(), |v| {
            factor.solve_adjoint(v);
            factor.solve(v);
        });
        let inverse_norm = inverse.value.sqrt();
        let failure = if factor.has_small_pivots() { Failure::NotMade } else { Failure::Singular };
        let lu = Self { name, factor, scales, inverse_norm, weakest: inverse.vector };
        (inverse_norm * rank_tol < 1.0).then_some(lu).ok_or(failure)
    }

    /// Whether only refinement can show that it is near enough to A.
    pub fn has_small_pivots(&self) -> bool {
        self.factor.has_small_pivots()
    }

    /// For the report.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// v ← A⁻¹v.
    pub fn solve(&mut self, v: &mut [W]) {
        v.iter_mut().zip(&self.scales.rows).for_each(|(v, &scale)| *v = v.times(scale));
        self.factor.solve(v);
        v.iter_mut().zip(&self.scales.cols).for_each(|(v, &scale)| *v = v.times(scale));
    }

    /// The error in x that refinement removes most slowly. It has length one by [`Lu::scaled_norm`].
    pub fn slowest_error(&self) -> Vec<W> {
        self.weakest.iter().zip(&self.scales.cols).map(|(v, &scale)| v.times(scale)).collect()
    }

    /// The length of `x` in the units of E.
    pub fn scaled_norm<T: Scalar>(&self, x: &[T]) -> f64 {
        x.iter().zip(&self.scales.cols).map(|(x, scale)| x.square() / (scale * scale)).sum::<f64>().sqrt()
    }

    /// About the most that `x` moves if E changes by a matrix of norm one.
    pub fn sensitivity<T: Scalar>(&self, x: &[T]) -> f64 {
        self.scales.cols.iter().copied().fold(0.0, f64::max) * self.inverse_norm * self.scaled_norm(x)
    }
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use rbskm_kernels::{Matrix, OneProcess, Random, Simd};

    use super::*;

    #[test]
    fn each_factor_inverts_the_matrix_and_its_adjoint() {
        // With three entries a row the sparse factor is left-looking, and with forty supernodal.
        for (core, per_row, singletons) in [(1, 1, 0), (7, 3, 0), (7, 3, 4), (300, 3, 0), (300, 3, 9), (300, 40, 2)] {
            let n = core + singletons;
            let random = &mut Random::new(1);
            let mut entries = vec![c64::ZERO; n * n];
            for i in 0..core {
                (1..per_row)
                    .for_each(|_| entries[i * n + random.below(core)] = c64::new(random.uniform(), random.uniform()));
                entries[i * n + i] = c64::new([1e-4, 1.0][i % 7 / 2 % 2], 0.0);
                entries[i * n + (i + 1) % core] = c64::new(0.5, 2.0);
            }
            // They are those of a row and of a column in turn.
            for k in core..n {
                entries[k * n + k] = c64::new(1.0, 1.0);
                for other in [random.below(core), k - 2] {
                    entries[if k % 2 == 0 { other * n + k } else { k * n + other }] = c64::new(0.3, -0.6);
                }
            }
            // Some zeros are stored too.
            let stored: Vec<usize> = (0..n * n).filter(|&k| entries[k] != c64::ZERO || k % (7 * n + 2) == 5).collect();
            let starts: Vec<usize> = (0..=n).map(|i| stored.partition_point(|&k| k < i * n)).collect();
            let columns: Vec<usize> = stored.iter().map(|k| k % n).collect();
            let values: Vec<c64> = stored.iter().map(|&k| entries[k]).collect();
            let team = &mut Team::new(2);
            let a = Rows::new(Matrix::csr(n, n, &starts, &columns, &values).unwrap(), Simd::best(), team).unwrap();
            let ones = Equilibration { rows: vec![1.0; n], cols: vec![1.0; n] };
            let mut x = vec![c64::ZERO; n];
            random.fill(&mut x);
            let context = &mut Context { team, ranks: &OneProcess, goes_on: &mut || true };
            let sparse = Analysis::new(&a, Reduced::new(&a)).unwrap().factor(&a, &ones, context).unwrap();
            let on_diagonal =
                Analysis::on_diagonal(&a, Reduced::new(&a), None).unwrap().factor(&a, &ones, context).unwrap();
            let dense = Box::new(dense::Dense::<c64>::new(&a, &ones, 0.0, context).unwrap());
            for mut factor in [sparse, dense, on_diagonal] {
                let mut b: Vec<c64> = (0..n).map(|i| (0..n).map(|j| entries[i * n + j] * x[j]).sum()).collect();
                let mut c: Vec<c64> = (0..n).map(|j| (0..n).map(|i| entries[i * n + j].conj() * x[i]).sum()).collect();
                factor.solve(&mut b);
                factor.solve_adjoint(&mut c);
                // Pivots of 1e-4 cost four digits.
                let most = if factor.has_small_pivots() { 1e-5 } else { 1e-9 };
                assert!([b, c].iter().all(|found| (0..n).all(|j| (found[j] - x[j]).modulus() < most)), "{n} {per_row}");
            }
        }
    }
}
