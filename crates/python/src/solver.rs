//! The library's solver, for an element type that is known only at run time.
#![expect(unsafe_code, reason = "this is the foreign boundary")]

use std::sync::{Mutex, TryLockError};

use numpy::{Element, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use rbskm::{Complex32, Complex64, Error, Matrix, Report, Scalar, Settings};

use crate::arrays::{self, Owners};
use crate::observer::Observer;
use crate::operator::{self, Raised};
use crate::report::Reports;
use crate::{memory, settings, value_error};

trait AnySolver: Send {
    /// Checks the index arrays that are read in place once more. The kernels trust them.
    fn check_indices(&self, py: Python<'_>) -> Result<(), Error>;

    fn set_row_weights(&mut self, row_weights: Option<&Bound<'_, PyAny>>) -> PyResult<()>;

    fn solve(&mut self, b: &Bound<'_, PyAny>, x: &Bound<'_, PyAny>, observer: &mut Observer) -> PyResult<Vec<Report>>;
}

struct Typed<T: Scalar> {
    solver: rbskm::Solver<'static, T>,
    /// The matrix and the settings, if the solver reads the caller's index arrays.
    indexed: Option<(Matrix<'static, T>, Settings)>,
    raised: Raised,
    /// Fields are dropped in order, so this outlives those above.
    _owners: Owners,
}

impl<T: Element + Scalar> Typed<T> {
    /// A solver for the matrix `a` of `Stored` elements, which `lift` presents as elements of type `T`.
    fn boxed<Stored: Element + Scalar>(
        a: &Bound<'_, PyAny>,
        settings: Settings,
        lift: fn(Matrix<'static, Stored>) -> Result<Matrix<'static, T>, Error>,
    ) -> PyResult<Box<dyn AnySolver>> {
        let mut owners = Owners::default();
        let raised = Raised::default();
        let (matrix, reads_indices) = if a.is_instance_of::<PyUntypedArray>() || a.is_instance_of::<PyTuple>() {
            // SAFETY: the matrix and the solver are declared after `owners` here and before it in `Typed`, so either
            // way they are dropped first.
            unsafe { owners.matrix::<Stored>(a) }?
        } else {
            (operator::matrix(a, &raised)?, false)
        };
        let matrix = lift(matrix).map_err(value_error)?;
        let solver = raised.or(a.py().detach(|| rbskm::Solver::new(&matrix, &settings)))?;
        Ok(Box::new(Self { solver, indexed: reads_indices.then_some((matrix, settings)), raised, _owners: owners }))
    }
}

impl<T: Element + Scalar> AnySolver for Typed<T> {
    fn check_indices(&self, py: Python<'_>) -> Result<(), Error> {
        let Some((matrix, settings)) = &self.indexed else { return Ok(()) };
        py.detach(|| rbskm::Solver::<T>::new(matrix, settings).map(drop))
    }

    fn set_row_weights(&mut self, row_weights: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let row_weights = row_weights.map(arrays::Numbers::of).transpose()?;
        self.raised.or(self.solver.set_row_weights(row_weights.as_ref().map(AsRef::as_ref)))
    }

    fn solve(&mut self, b: &Bound<'_, PyAny>, x: &Bound<'_, PyAny>, observer: &mut Observer) -> PyResult<Vec<Report>> {
        let py = b.py();
        let x = x.cast::<PyArrayDyn<T>>()?;
        let columns = x.shape().get(1).copied().unwrap_or(1);
        let copy = arrays::transposed::<T>(b);
        let array = copy.is_none().then(|| arrays::columns::<T>(b)).transpose()?;
        // SAFETY: both arrays are referenced until this returns. The package made `x` for this call and shows it to
        // nobody before that, and the caller does not write to `b` during a solve.
        let (b, x) = unsafe { (array.as_ref().map(|b| b.as_slice()).transpose()?, x.as_slice_mut()?) };
        let b = b.or(copy.as_deref()).unwrap_or_default();
        let reports = py.detach(|| self.solver.solve_many(columns, b, x, |progress| observer.observe(progress)));
        self.raised.or(reports)
    }
}

/// `stored` and `solved` are NumPy's characters for the types in which A is read and in which x is found.
fn prepare(
    a: &Bound<'_, PyAny>,
    (stored, solved): (char, char),
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Box<dyn AnySolver>> {
    let settings = settings::settings(keywords)?;
    match (stored, solved) {
        ('d', 'd') => Typed::<f64>::boxed(a, settings, Ok),
        ('f', 'f') => Typed::<f32>::boxed(a, settings, Ok),
        ('D', 'D') => Typed::<Complex64>::boxed(a, settings, Ok),
        ('F', 'F') => Typed::<Complex32>::boxed(a, settings, Ok),
        ('d', 'D') => Typed::boxed(a, settings, Matrix::<f64>::into_complex),
        ('f', 'F') => Typed::boxed(a, settings, Matrix::<f32>::into_complex),
        _ => Err(PyValueError::new_err(format!("there is no solver for the types {stored:?} and {solved:?}"))),
    }
}

fn run<'py>(
    solver: &mut dyn AnySolver,
    b: &Bound<'py, PyAny>,
    x: &Bound<'py, PyAny>,
    callback: Option<Bound<'py, PyAny>>,
) -> PyResult<Reports> {
    let mut observer = Observer::new(callback)?;
    let reports = solver.solve(b, x, &mut observer);
    observer.finish()?;
    reports.map(Reports)
}

/// Solves once, from the start in `x` to the answer in `x`.
#[pyfunction]
pub fn solve<'py>(
    a: &Bound<'py, PyAny>,
    types: (char, char),
    settings: &Bound<'py, PyDict>,
    b: &Bound<'py, PyAny>,
    x: &Bound<'py, PyAny>,
    callback: Option<Bound<'py, PyAny>>,
) -> PyResult<Reports> {
    memory::releasing(|| run(&mut *prepare(a, types, settings)?, b, x, callback))
}

/// A solver that is kept for further right-hand sides of one type.
#[pyclass(frozen, module = "rbskm._native")]
pub struct Solver(Mutex<Weighted>);

struct Weighted {
    solver: Box<dyn AnySolver>,
    /// The array, or `None`, from which the solver has its weights. The package never changes such an array.
    row_weights: Py<PyAny>,
}

#[pymethods]
impl Solver {
    #[new]
    fn new(a: &Bound<'_, PyAny>, types: (char, char), settings: &Bound<'_, PyDict>) -> PyResult<Self> {
        let row_weights = settings.get_item("row_weights")?.map_or_else(|| a.py().None(), Bound::unbind);
        Ok(Self(Mutex::new(Weighted { solver: prepare(a, types, settings)?, row_weights })))
    }

    /// Solves from the start in `x` to the answer in `x`. Factors are kept for as long as `row_weights` is one object.
    fn solve<'py>(
        &self,
        row_weights: Bound<'py, PyAny>,
        b: &Bound<'py, PyAny>,
        x: &Bound<'py, PyAny>,
        callback: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Reports> {
        // Waiting would never end in a callback, or in a process that was forked during a solve.
        let mut kept = self.0.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                PyRuntimeError::new_err("this Solver is already solving; make one for each thread")
            }
            TryLockError::Poisoned(_) => PyRuntimeError::new_err("this Solver failed earlier; make a new one"),
        })?;
        // Python code has run since the last check, and may have written to the arrays.
        kept.solver.check_indices(b.py()).map_err(value_error)?;
        if !row_weights.is(&kept.row_weights) {
            kept.solver.set_row_weights((!row_weights.is_none()).then_some(&row_weights))?;
            kept.row_weights = row_weights.unbind();
        }
        memory::releasing(|| run(&mut *kept.solver, b, x, callback))
    }
}
