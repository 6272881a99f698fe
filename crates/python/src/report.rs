//! The library's reports as the package's classes, whose fields are filled by position.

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

/// The fields of `Result` from `is_solved` to `advice`.
pub fn fields<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyTuple>> {
    let stages: Vec<_> = report.stages.iter().map(|one| stage(py, one)).collect::<PyResult<_>>()?;
    let history: Vec<_> = report.history.iter().map(|point| progress(py, point)).collect::<PyResult<_>>()?;
    (
        report.status.is_solved(),
        report.status.name(),
        report.method.name(),
        report.iterations,
        report.relative_residual,
        report.normal_residual,
        stages,
        report.solve_seconds,
        report.simd,
        report.threads,
        history,
        report.advice,
    )
        .into_pyobject(py)
}
