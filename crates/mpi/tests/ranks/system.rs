//! Whole systems, and the shares that ranks take of them.

use std::ops::Range;

use rbskm_mpi::mpi::topology::SimpleCommunicator;
use rbskm_mpi::mpi::traits::{Communicator, CommunicatorCollectives};
use rbskm_mpi::rbskm::{Matrix, Report, RowWriter};

use crate::Scalar;

pub type Row<T> = Vec<(usize, T)>;

#[derive(Clone)]
pub struct System<T = f64> {
    pub rows: Vec<Row<T>>,
    pub cols: usize,
    pub b: Vec<T>,
}

impl From<Result<rbskm_problems::System, rbskm_problems::Error>> for System {
    fn from(made: Result<rbskm_problems::System, rbskm_problems::Error>) -> Self {
        let rbskm_problems::System { cols, a, b, .. } = made.unwrap();
        let rows = match a {
            rbskm_problems::Matrix::Dense(values) => {
                values.chunks(cols).map(|row| row.iter().copied().enumerate().collect()).collect()
            }
            rbskm_problems::Matrix::Sparse(csr) => {
                let entry = |k: u32| (csr.columns[k as usize] as usize, csr.values[k as usize]);
                csr.starts.windows(2).map(|row| (row[0]..row[1]).map(entry).collect()).collect()
            }
        };
        Self { rows, cols, b }
    }
}

pub fn gaussian(rows: usize, cols: usize) -> System {
    rbskm_problems::gaussian(rows, cols, 1, ..).into()
}

impl System {
    /// Changes each row, and makes b the product with the vector of ones.
    pub fn with_rows(mut self, change: impl Fn(usize, &mut Row<f64>)) -> Self {
        self.rows.iter_mut().enumerate().for_each(|(i, row)| change(i, row));
        self.b = self.rows.iter().map(|row| row.iter().map(|entry| entry.1).sum()).collect();
        self
    }

    pub fn noisy(mut self) -> Self {
        self.b.iter_mut().enumerate().for_each(|(i, b)| *b += 0.01 * ((i * i) as f64).sin());
        self
    }

    /// Complex types get imaginary parts of their own.
    pub fn cast<T: Scalar>(&self) -> System<T> {
        let cast = |value: f64| T::from_parts(value, (9.0 * value).sin());
        let rows = self.rows.iter().map(|row| row.iter().map(|&(j, value)| (j, cast(value))).collect()).collect();
        System { rows, cols: self.cols, b: self.b.iter().copied().map(cast).collect() }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Split {
    Even,
    /// Rank 0 has one row, and the shares grow.
    Uneven,
    /// The even ranks have no rows.
    Gaps,
}

impl Split {
    pub const ALL: [Self; 3] = [Self::Even, Self::Uneven, Self::Gaps];

    pub fn own(self, rows: usize, world: &SimpleCommunicator) -> Range<usize> {
        let (rank, ranks) = (world.rank() as usize, world.size() as usize);
        let start = |rank: usize| match self {
            _ if rank == ranks => rows,
            Self::Even => rows * rank / ranks,
            Self::Uneven if rank < 2 => rank,
            Self::Uneven => (rows * rank * rank).div_ceil(ranks * ranks),
            Self::Gaps => rows * (rank / 2) / ranks.div_ceil(2),
        };
        start(rank)..start(rank + 1)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Storage {
    RowMajor,
    ColMajor,
    Csr,
    Callback,
}

impl Storage {
    /// Neighbouring ranks store their rows differently, though not densely if there are many columns.
    pub fn mixed(world: &SimpleCommunicator, cols: usize) -> Self {
        let kinds = if cols > 200 { 2 } else { 4 };
        [Self::Csr, Self::Callback, Self::RowMajor, Self::ColMajor][(3 * world.rank() as usize) % kinds]
    }
}

/// Some rows of a system, in the arrays that a matrix borrows.
pub struct Share<T> {
    pub system: System<T>,
    storage: Storage,
    pub values: Vec<T>,
    starts: Vec<usize>,
    pub columns: Vec<usize>,
}

impl<T: Scalar> System<T> {
    pub fn share(&self, own: Range<usize>, storage: Storage) -> Share<T> {
        let system = Self { rows: self.rows[own.clone()].to_vec(), cols: self.cols, b: self.b[own.clone()].to_vec() };
        let (mut values, mut starts, mut columns) = (Vec::new(), vec![0], Vec::new());
        if matches!(storage, Storage::RowMajor | Storage::ColMajor) {
            values.resize(own.len() * self.cols, T::ZERO);
        }
        for (i, row) in system.rows.iter().enumerate() {
            for &(j, value) in row {
                match storage {
                    Storage::RowMajor => values[i * self.cols + j] = value,
                    Storage::ColMajor => values[j * own.len() + i] = value,
                    Storage::Csr | Storage::Callback => {
                        values.push(value);
                        columns.push(j);
                    }
                }
            }
            starts.push(columns.len());
        }
        Share { system, storage, values, starts, columns }
    }

    /// ‖b − Ax‖ / ‖b‖, by plain loops.
    pub fn relative_residual(&self, x: &[T]) -> f64 {
        let product = |row: &Row<T>| row.iter().fold(T::ZERO, |sum, &(j, value)| sum + value * x[j]);
        distance(&self.rows.iter().map(product).collect::<Vec<_>>(), &self.b)
    }
}

impl<T: Scalar> Share<T> {
    pub fn matrix(&self) -> Matrix<'_, T> {
        let (rows, cols) = (self.system.rows.len(), self.system.cols);
        let source = |i: usize, row: &mut RowWriter<T>| {
            self.system.rows[i].iter().for_each(|&(j, value)| row.push(j, value));
            Ok(())
        };
        let made = match self.storage {
            Storage::RowMajor => Matrix::row_major(rows, cols, &self.values),
            Storage::ColMajor => Matrix::col_major(rows, cols, &self.values),
            Storage::Csr => Matrix::csr(rows, cols, &self.starts, &self.columns, &self.values),
            Storage::Callback => Matrix::from_rows(rows, cols, source),
        };
        made.unwrap()
    }
}

/// ‖x − expected‖ / ‖expected‖.
pub fn distance<T: Scalar>(x: &[T], expected: &[T]) -> f64 {
    let errors: f64 = x.iter().zip(expected).map(|(&x, &expected)| (x - expected).square()).sum();
    (errors / expected.iter().map(|value| value.square()).sum::<f64>()).sqrt()
}

/// Compares the bits through MPI itself, not through the code under test.
pub fn assert_same_everywhere<T: Scalar>(world: &SimpleCommunicator, x: &[T], report: &Report) {
    let mut own: Vec<u64> = x.iter().flat_map(|value| [value.re(), value.im()]).map(f64::to_bits).collect();
    own.extend([report.status as u64, report.iterations, report.relative_residual.to_bits()]);
    let mut all = vec![0; own.len() * world.size() as usize];
    world.all_gather_into(&own[..], &mut all[..]);
    assert!(all.chunks(own.len()).all(|theirs| theirs == own), "the ranks differ: {report:?}");
}
