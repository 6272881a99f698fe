//! The generated data.

use crate::limits::{Error, require};
use crate::random::{Purpose, normal, stream};

/// Compressed sparse rows, with ascending columns in each row.
#[derive(Debug, Clone, PartialEq)]
pub struct Csr {
    /// Row `i` is the entries `starts[i]..starts[i + 1]`.
    pub starts: Vec<u32>,
    /// The column of each entry.
    pub columns: Vec<u32>,
    /// The value of each entry.
    pub values: Vec<f64>,
}

impl Csr {
    pub(crate) fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    pub(crate) fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    pub(crate) fn end_row(&mut self) {
        self.starts.push(self.values.len() as u32);
    }
}

/// The entries of a generated matrix.
#[derive(Debug, Clone, PartialEq)]
pub enum Matrix {
    /// All entries, row after row.
    Dense(Vec<f64>),
    /// The nonzero entries.
    Sparse(Csr),
}

/// A system Ax = b, or a range of its rows.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct System {
    /// How many rows are held here.
    pub rows: usize,
    /// The number of unknowns.
    pub cols: usize,
    /// Which row of the whole system is the first one here.
    pub first_row: usize,
    /// The matrix.
    pub a: Matrix,
    /// The planted solution. It is the minimum-norm one only if the whole matrix has full column rank.
    pub x: Vec<f64>,
    /// The right-hand side: Ax, plus any noise added since.
    pub b: Vec<f64>,
}

impl System {
    pub(crate) fn planted(a: Matrix, x: Vec<f64>, first_row: usize) -> Self {
        let b: Vec<f64> = match &a {
            Matrix::Dense(values) => {
                values.chunks_exact(x.len()).map(|row| row.iter().zip(&x).map(|(a, x)| a * x).sum()).collect()
            }
            Matrix::Sparse(csr) => {
                let term = |entry: u32| csr.values[entry as usize] * x[csr.columns[entry as usize] as usize];
                csr.starts.windows(2).map(|row| (row[0]..row[1]).map(term).fold(0.0, |sum, term| sum + term)).collect()
            }
        };
        Self { rows: b.len(), cols: x.len(), first_row, a, x, b }
    }

    /// Adds Gaussian noise e to b, with ‖e‖ = `level`·‖b‖ over the rows held here.
    ///
    /// # Errors
    /// If `level` is negative, NaN, or so large that b would overflow.
    pub fn with_noise(self, level: f64, seed: u64) -> Result<Self, Error> {
        self.with_noise_of_whole(level, seed, |norm| norm)
    }

    /// Adds to these rows the noise that the whole system would get. `whole` takes the norm of these rows of a vector
    /// to the norm of all.
    ///
    /// # Errors
    /// As for [`System::with_noise`].
    pub fn with_noise_of_whole(mut self, level: f64, seed: u64, whole: impl Fn(f64) -> f64) -> Result<Self, Error> {
        require(level >= 0.0, || format!("the noise level must be zero or more, not {level}"))?;
        let draw = |row| normal(&mut stream(seed, Purpose::Noise, self.first_row + row));
        let scale = level * (whole(norm(self.b.iter().copied())) / whole(norm((0..self.rows).map(draw))));
        for (row, b) in self.b.iter_mut().enumerate() {
            *b += scale * draw(row);
        }
        require(self.b.iter().all(|b| b.is_finite()), || format!("the noise level {level:e} is too large"))?;
        Ok(self)
    }
}

fn norm(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::hypot)
}
