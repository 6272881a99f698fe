//! The library's reports as the package's classes, whose fields are filled by position.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyTuple, PyType};
use rbskm::{Progress, Report, Stage};

const CLASSES: &str = "rbskm._result";

pub fn progress<'py>(py: Python<'py>, now: &Progress) -> PyResult<Bound<'py, PyAny>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let fields = (now.column, now.stage.name(), now.iteration, now.rows_read, now.relative_residual, now.seconds);
    CLASS.import(py, CLASSES, "Progress")?.call1(fields)
}

fn stage<'py>(py: Python<'py>, stage: &Stage) -> PyResult<Bound<'py, PyAny>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let &Stage { kind, projector, beta, delta, iterations, rows_read, seconds, .. } = stage;
    CLASS.import(py, CLASSES, "Stage")?.call1((kind.name(), projector, beta, delta, iterations, rows_read, seconds))
}

/// The fields of `Result` after `x`, with no `columns`.
pub fn fields<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyTuple>> {
    let stages: Vec<_> = report.stages.iter().map(|one| stage(py, one)).collect::<PyResult<_>>()?;
    let history: Vec<_> = report.history.iter().map(|point| progress(py, point)).collect::<PyResult<_>>()?;
    let fields = [
        report.status.is_solved().into_bound_py_any(py)?,
        report.status.name().into_bound_py_any(py)?,
        report.method.name().into_bound_py_any(py)?,
        report.iterations.into_bound_py_any(py)?,
        report.relative_residual.into_bound_py_any(py)?,
        report.normal_residual.into_bound_py_any(py)?,
        stages.into_bound_py_any(py)?,
        report.solve_seconds.into_bound_py_any(py)?,
        report.simd.into_bound_py_any(py)?,
        report.threads.into_bound_py_any(py)?,
        history.into_bound_py_any(py)?,
        report.advice.into_bound_py_any(py)?,
        PyTuple::empty(py).into_any(),
        report.error_estimate.into_bound_py_any(py)?,
        report.rank.into_bound_py_any(py)?,
    ];
    PyTuple::new(py, fields)
}
