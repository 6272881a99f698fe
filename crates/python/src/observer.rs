//! What a solve that runs without the GIL owes the interpreter: signal handlers and the caller's callback.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rbskm::Progress;

use crate::report;

/// Ctrl-C feels immediate at this interval, and waiting for a busy thread's GIL (5 ms) costs a tenth at most.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Observer {
    callback: Option<Py<PyAny>>,
    signals_due: Instant,
    /// Why the solve must stop. It holds for the right-hand sides that are still to come, too.
    stop: Option<PyResult<()>>,
}

impl Observer {
    pub fn new(callback: Option<Bound<'_, PyAny>>) -> PyResult<Self> {
        if let Some(callback) = callback.as_ref().filter(|callback| !callback.is_callable()) {
            return Err(PyValueError::new_err(format!("callback must be callable, not {callback:?}")));
        }
        Ok(Self { callback: callback.map(Bound::unbind), signals_due: Instant::now() + SIGNAL_INTERVAL, stop: None })
    }

    pub fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        if self.stop.is_none() && (self.callback.is_some() || Instant::now() >= self.signals_due) {
            // A daemon thread cannot attach once the interpreter is shutting down, and then nobody awaits its answer.
            let stops = Python::try_attach(|py| self.stops(py, progress)).unwrap_or(Ok(true));
            self.stop = stops.map(|stops| stops.then_some(())).transpose();
            self.signals_due = Instant::now() + SIGNAL_INTERVAL;
        }
        if self.stop.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn stops(&self, py: Python<'_>, progress: &Progress) -> PyResult<bool> {
        py.check_signals()?;
        let Some(callback) = &self.callback else { return Ok(false) };
        let reply = callback.bind(py).call1((report::progress(py, progress)?,))?;
        // Only a boolean counts, so that `lambda p: log.write(...)` does not stop the solve by accident.
        Ok(!reply.is_none() && reply.extract().unwrap_or(false))
    }

    /// Raises what a signal handler or the callback raised.
    pub fn finish(self) -> PyResult<()> {
        self.stop.unwrap_or(Ok(()))
    }
}
