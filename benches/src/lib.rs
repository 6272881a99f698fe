//! What the benchmarks and the experiments share. `docs/benchmarks.md` and `docs/paper.md` describe the commands.

#[cfg(feature = "flamegraph")]
pub mod flamegraph;

use rbskm::Matrix;
use rbskm_problems::{Matrix as Entries, System};

/// The matrix of a generated system, as the solver takes it.
pub fn view(system: &System) -> Matrix<'_, f64> {
    let matrix = match &system.a {
        Entries::Dense(values) => Matrix::row_major(system.rows, system.cols, values),
        Entries::Sparse(csr) => Matrix::csr(system.rows, system.cols, &csr.starts, &csr.columns, &csr.values),
    };
    matrix.expect("the arrays of a generated system fit its shape")
}
