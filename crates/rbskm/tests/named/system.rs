//! Small seeded systems, in any element type and storage.

use std::ops::{ControlFlow, Range};

use rbskm::{Complex64, Matrix, Method, Projector, Report, RowWriter, Settings, Solver};
use rbskm_kernels::Random;

use crate::Scalar;
use crate::reference::{Vector, adjoint_times, norm, plus, times, zeros};

/// Calls a generic function for each element type.
macro_rules! for_each_scalar {
    ($test:ident) => {
        $test::<f64>();
        $test::<f32>();
        $test::<rbskm::Complex64>();
        $test::<rbskm::Complex32>();
    };
}
pub(crate) use for_each_scalar;

pub fn wide<T: Scalar>(values: &[T]) -> Vector {
    values.iter().map(|value| value.cast()).collect()
}

pub fn narrow<T: Scalar>(values: &[Complex64]) -> Vec<T> {
    values.iter().map(|value| T::from_parts(value.re, value.im)).collect()
}

/// Numbers between −1 and 1 that `T` holds exactly.
pub fn random<T: Scalar>(length: usize, seed: u64) -> Vector {
    let mut values = vec![T::ZERO; length];
    Random::new(seed).fill(&mut values);
    wide(&values)
}

/// `double` or `single`, whichever precision `T` has.
pub fn by_precision<T: Scalar>(double: f64, single: f64) -> f64 {
    if T::EPSILON == f64::EPSILON { double } else { single }
}

/// Exactly `count` steps.
pub fn steps(settings: &Settings, count: u64) -> Settings {
    settings.clone().tol(0.0).ls_tol(0.0).max_iter(count)
}

/// Every method with its defaults, and RB-SKM with every projector.
pub fn every_method() -> Vec<Settings> {
    let methods = Method::ALL.iter().filter(|&&method| method != Method::Auto);
    let projectors = Projector::ALL.iter().map(|&projector| Settings::new().beta(12).delta(4).projector(projector));
    methods.map(|&method| Settings::new().method(method)).chain(projectors).collect()
}

#[derive(Clone, Copy, Debug)]
pub enum Storage {
    RowMajor,
    ColMajor,
    Csr,
    Callback,
}

pub const STORAGES: [Storage; 4] = [Storage::RowMajor, Storage::ColMajor, Storage::Csr, Storage::Callback];

#[derive(Clone)]
pub struct System {
    pub cols: usize,
    pub a: Vec<Vector>,
    pub b: Vector,
}

impl System {
    /// A consistent system with these rows.
    pub fn planted<T: Scalar>(a: Vec<Vector>) -> Self {
        let cols = a[0].len();
        Self { cols, b: times(&a, &random::<T>(cols, 99)), a }
    }

    /// A consistent system of full rank, in which about a third of the entries are zero.
    pub fn new<T: Scalar>(rows: usize, cols: usize) -> Self {
        let mut values = random::<T>(rows * cols, 1);
        values.iter_mut().filter(|value| value.re.abs() < 0.3).for_each(|value| *value = Complex64::ZERO);
        Self::planted::<T>(values.chunks(cols).map(<[_]>::to_vec).collect())
    }

    /// A consistent system whose rows are combinations of `rank` rows.
    pub fn of_rank<T: Scalar>(rows: usize, cols: usize, rank: usize) -> Self {
        let (basis, weights) = (Self::new::<T>(rank, cols).a, random::<T>(rows * rank, 2));
        Self::planted::<T>(weights.chunks(rank).map(|weights| adjoint_times(&basis, weights)).collect())
    }

    pub fn with_noise<T: Scalar>(self, size: f64) -> Self {
        Self { b: plus(&self.b, size, &random::<T>(self.b.len(), 3)), ..self }
    }

    pub fn subset(&self, rows: &[usize]) -> Self {
        let (a, b) = rows.iter().map(|&i| (self.a[i].clone(), self.b[i])).unzip();
        Self { cols: self.cols, a, b }
    }

    pub fn share(&self, rows: Range<usize>) -> Self {
        self.subset(&Vec::from_iter(rows))
    }

    pub fn residual(&self, x: &[Complex64]) -> Vector {
        plus(&self.b, -1.0, &times(&self.a, x))
    }

    pub fn relative_residual(&self, x: &[Complex64]) -> f64 {
        norm(&self.residual(x)) / norm(&self.b)
    }

    /// Calls `work` with A in `storage`, and b.
    pub fn stored<T: Scalar, R>(&self, storage: Storage, work: impl FnOnce(Matrix<T>, &[T]) -> R) -> R {
        let (rows, cols, dense) = (self.a.len(), self.cols, narrow::<T>(&self.a.concat()));
        let columns: Vec<T> = (0..rows * cols).map(|k| dense[k % rows * cols + k / rows]).collect();
        let (mut starts, mut indices, mut values) = (vec![0], vec![], vec![]);
        for row in dense.chunks(cols) {
            for (j, &value) in row.iter().enumerate().filter(|(_, value)| **value != T::ZERO) {
                indices.push(j);
                values.push(value);
            }
            starts.push(values.len());
        }
        let a = match storage {
            Storage::RowMajor => Matrix::row_major(rows, cols, &dense),
            Storage::ColMajor => Matrix::col_major(rows, cols, &columns),
            Storage::Csr => Matrix::csr(rows, cols, &starts, &indices, &values),
            Storage::Callback => Matrix::from_rows(rows, cols, |i: usize, row: &mut RowWriter<T>| {
                (starts[i]..starts[i + 1]).for_each(|k| row.push(indices[k], values[k]));
                Ok(())
            }),
        };
        work(a.unwrap(), &narrow(&self.b))
    }

    pub fn try_from<T: Scalar>(
        &self,
        storage: Storage,
        settings: &Settings,
        start: &[Complex64],
    ) -> Result<(Vector, Report), rbskm::Error> {
        self.stored(storage, |a, b: &[T]| {
            let mut x = narrow(start);
            let report = Solver::new(a, settings)?.solve_in_place(b, &mut x, |_| ControlFlow::Continue(()))?;
            Ok((wide(&x), report))
        })
    }

    pub fn solve_as<T: Scalar>(&self, storage: Storage, settings: &Settings) -> (Vector, Report) {
        self.try_from::<T>(storage, settings, &zeros(self.cols)).unwrap()
    }

    pub fn solve(&self, settings: &Settings) -> (Vector, Report) {
        self.solve_as::<f64>(Storage::RowMajor, settings)
    }

    pub fn solve_from(&self, settings: &Settings, start: &[Complex64]) -> (Vector, Report) {
        self.try_from::<f64>(Storage::RowMajor, settings, start).unwrap()
    }
}
