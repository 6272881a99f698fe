//! Least squares within a box, by the active-set method of Lawson and Hanson on an orthogonal factor of real rows.
//!
//! Rotations keep the free columns triangular. The rows below them then hold the residual of the face alone, so the pull
//! on a held entry is free of the rounding of heavy rows, and no condition number is squared.

use rbskm_kernels::{Rows, Scalar, vector, vectorized};

use crate::precondition::dense::householder;
use crate::precondition::{Context, Scaling, Shape};

/// Entries that may be set free, for each column. Exact arithmetic cannot cycle, but rounding could.
const RELEASES_PER_COLUMN: usize = 5;

/// The problem min ‖c − Td‖, which is min ‖r − Âd‖² + Σ diagonalⱼ·(dⱼ − centreⱼ)² but for a constant.
pub struct ActiveSet {
    /// The rows of T, each followed by its entry of the residual c − Td.
    rows: Vec<Vec<f64>>,
    /// The entries that no bound holds. Column `free[k]` of T is zero below row k.
    free: Vec<usize>,
    d: Vec<f64>,
}

impl ActiveSet {
    /// Factors the scaled `rows`, whose residual is `r`. `None` if abandoned.
    pub fn new<T: Scalar>(
        rows: &Rows<T>,
        r: &[T],
        scale: &[f64],
        diagonal: &[f64],
        centre: &[f64],
        context: &mut Context,
    ) -> Option<Self> {
        let n = rows.cols();
        let mut problem = Self { rows: Vec::new(), free: Vec::new(), d: vec![0.0; n] };
        if rows.rows() <= n {
            rows.for_each_piece(0..rows.rows(), |first, piece| {
                for (row, r) in piece.iter().zip(&r[first..]) {
                    problem.push(row.entries().map(|(j, value)| (j, value.re() * scale[j])), r.re());
                }
            });
        } else {
            let shape = Shape { rows: rows.rows(), cols: n, row_entries: rows.row_entries(), is_complex: false };
            let plain = Scaling { scale, ridge: 0.0 };
            for row in householder::factor(rows, Some(r), plain, shape, context)?.chunks_exact(n + 1).take(n) {
                problem.push(row[..n].iter().map(|value| value.re()).enumerate(), row[n].re());
            }
        }
        for (j, weight) in diagonal.iter().map(|square| square.sqrt()).enumerate() {
            if weight > 0.0 && scale[j] > 0.0 {
                problem.push([(j, weight)].into_iter(), weight * centre[j]);
            }
        }
        Some(problem)
    }

    /// The problem min ‖c − Rd‖ whose gradient at zero is Rᵀc = `gradient`. R is regular, upper triangular and by rows.
    pub fn of_triangle<W: Scalar>(triangle: &[W], gradient: &[W]) -> Self {
        let n = gradient.len();
        let mut problem = Self { rows: Vec::with_capacity(n), free: Vec::with_capacity(n), d: vec![0.0; n] };
        for (k, row) in triangle.chunks_exact(n).enumerate() {
            let known: f64 = problem.rows.iter().map(|earlier| earlier[k] * earlier[n]).sum();
            problem.push(row.iter().map(|value| value.re()).enumerate(), (gradient[k].re() - known) / row[k].re());
        }
        problem
    }

    fn push(&mut self, entries: impl Iterator<Item = (usize, f64)>, residual: f64) {
        let mut row = vec![0.0; self.d.len() + 1];
        entries.for_each(|(j, value)| row[j] = value);
        row[self.d.len()] = residual;
        self.rows.push(row);
    }

    /// The best d with `lower` ≤ d ≤ `upper`, a box that holds zero. A column that is within `rank_tol` of the span of
    /// the free ones stays where it is. `None` if abandoned.
    pub fn minimise(
        mut self,
        lower: &[f64],
        upper: &[f64],
        rank_tol: f64,
        goes_on: &mut dyn FnMut() -> bool,
    ) -> Option<Vec<f64>> {
        let n = self.d.len();
        // Columns that are nearly dependent would make the first steps huge, so they wait until they pull.
        for j in (0..n).filter(|&j| lower[j] < 0.0 && upper[j] > 0.0) {
            if self.rows[self.free.len()..].iter().map(|row| row[j].powi(2)).sum::<f64>() > rank_tol {
                self.release(j);
            }
        }
        for _ in 0..RELEASES_PER_COLUMN * n {
            while let Some(k) = self.descend(lower, upper) {
                self.hold(k);
            }
            match self.strongest_pull(lower, upper, rank_tol) {
                Some(j) => self.release(j),
                None => break,
            }
            if !goes_on() {
                return None;
            }
        }
        Some(self.d)
    }

    /// Moves towards the minimum of the face. Returns the place in `free` of an entry that met its bound on the way.
    fn descend(&mut self, lower: &[f64], upper: &[f64]) -> Option<usize> {
        let n = self.d.len();
        let mut newton = vec![0.0; n];
        for (row, &j) in self.rows.iter().zip(&self.free).rev() {
            newton[j] = (row[n] - vector::dot(&row[..n], &newton)) / row[j];
        }
        let bound = |j: usize| if newton[j] < 0.0 { lower[j] } else { upper[j] };
        let moving = self.free.iter().enumerate().filter(|&(_, &j)| newton[j] != 0.0);
        let rooms = moving.map(|(k, &j)| (k, (bound(j) - self.d[j]) / newton[j]));
        let blocking = rooms.filter(|&(_, room)| room < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        let length = blocking.map_or(1.0, |(_, room)| room);
        for (row, &j) in self.rows.iter_mut().zip(&self.free) {
            self.d[j] = (self.d[j] + length * newton[j]).clamp(lower[j], upper[j]);
            row[n] *= 1.0 - length;
        }
        let (k, _) = blocking?;
        self.d[self.free[k]] = bound(self.free[k]);
        Some(k)
    }

    /// At the minimum of a face, the held entry whose gradient points into the box most strongly, beyond rounding.
    fn strongest_pull(&self, lower: &[f64], upper: &[f64], rank_tol: f64) -> Option<usize> {
        let n = self.d.len();
        let mut pulls = vec![0.0; n + 1];
        let mut squares = vec![0.0; n + 1];
        for row in &self.rows[self.free.len()..] {
            vector::axpy(row[n], row, &mut pulls);
            squares.iter_mut().zip(row).for_each(|(square, value)| *square += value * value);
        }
        let has_room = |j: usize| if pulls[j] < 0.0 { self.d[j] > lower[j] } else { self.d[j] < upper[j] };
        // Freeing an entry takes pull²/square from the squared residual.
        let gains = |j: usize| pulls[j].powi(2) > (16.0 * f64::EPSILON).powi(2) * squares[j] * squares[n];
        let candidates = (0..n).filter(|&j| has_room(j) && squares[j] > rank_tol.powi(2) && gains(j));
        candidates.max_by(|&a, &b| pulls[a].abs().total_cmp(&pulls[b].abs()))
    }

    fn release(&mut self, j: usize) {
        let k = self.free.len();
        (k + 1..self.rows.len()).for_each(|i| self.rotate(k, i, j));
        self.free.push(j);
    }

    fn hold(&mut self, place: usize) {
        self.free.remove(place);
        (place..self.free.len()).for_each(|k| self.rotate(k, k + 1, self.free[k]));
    }

    /// Rotates row `k` and the later row `i` so that column `j` of the second vanishes.
    fn rotate(&mut self, k: usize, i: usize, j: usize) {
        let Ok([ours, theirs]) = self.rows.get_disjoint_mut([k, i]) else { return };
        if theirs[j] == 0.0 {
            return;
        }
        let length = ours[j].hypot(theirs[j]);
        let cos = ours[j] / length;
        let sin = theirs[j] / length;
        vectorized(
            #[inline(always)]
            || {
                for (ours, theirs) in ours.iter_mut().zip(theirs.iter_mut()) {
                    (*ours, *theirs) = (cos * *ours + sin * *theirs, cos * *theirs - sin * *ours);
                }
            },
        );
        theirs[j] = 0.0;
    }
}
