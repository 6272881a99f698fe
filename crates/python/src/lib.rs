//! `rbskm._native`, the extension module behind the Python package.
//!
//! The package's Python code turns a caller's objects into NumPy arrays and checks their shapes. This module lends
//! those arrays to the solver, without the GIL.

mod arrays;
mod mapped;
mod memory;
mod observer;
mod operator;
mod report;
mod settings;
mod solver;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

fn value_error(error: rbskm::Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<report::Reports>()?;
    module.add_class::<solver::Solver>()?;
    module.add_function(wrap_pyfunction!(solver::solve, module)?)
}
