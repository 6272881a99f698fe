//! The paper's four real systems, and the two methods that it compares on them.

use std::path::{Path, PathBuf};

use rbskm::{Matrix, Method, Projector, ResidualMode, Settings};
use rbskm_cli::Failure;
use rbskm_io::{Layout, Pattern, Reader, Values};

use crate::protocol::Protocol;

const NAMES: [&str; 4] = ["well1850", "Maragal_4", "illc1033", "lpi_gran"];

pub const WHERE: &str = "\
The real systems are HB/well1850, NYPA/Maragal_4, HB/illc1033 and LPnetlib/lpi_gran of the SuiteSparse Matrix
Collection (https://sparse.tamu.edu). Put NAME.mtx and NAME_b.mtx from each Matrix Market archive in
$RBSKM_TEST_DATA/matrices.";

pub struct RealSystem {
    pub name: &'static str,
    pub rows: usize,
    pub cols: usize,
    pub b: Vec<f64>,
    pattern: Pattern<u32>,
    values: Vec<f64>,
}

pub fn read(data: Option<PathBuf>) -> Result<Vec<RealSystem>, Failure> {
    let all = data
        .ok_or_else(|| Failure("RBSKM_TEST_DATA is not set".into()))
        .and_then(|data| NAMES.iter().map(|name| RealSystem::read(&data.join("matrices"), name)).collect());
    all.map_err(|failure| Failure(format!("{failure}\n{WHERE}")))
}

impl RealSystem {
    fn read(folder: &Path, name: &'static str) -> Result<Self, Failure> {
        let a = Reader::new(&folder.join(format!("{name}.mtx"))).matrix()?.matrix;
        let (rows, cols) = (a.rows(), a.cols());
        let b = Reader::new(&folder.join(format!("{name}_b.mtx"))).vectors("b", rows)?.matrix;
        match (a.into_parts(), b.into_parts().1) {
            ((Layout::Csr32(pattern), Values::F64(values)), Values::F64(b)) if b.len() == rows => {
                Ok(Self { name, rows, cols, b, pattern, values })
            }
            _ => Err(Failure(format!("{name} must be a real sparse matrix with one right-hand side"))),
        }
    }

    pub fn a(&self) -> Result<Matrix<'_, f64>, Failure> {
        Ok(Matrix::csr(self.rows, self.cols, &self.pattern.starts, &self.pattern.columns, &self.values)?)
    }

    /// The paper's count for a CGLS iteration on `delta` rows, which are taken to be of the mean length.
    pub fn cgls_operations(&self, delta: usize) -> f64 {
        2.0 * (self.values.len() * delta) as f64 / self.rows as f64 + (3 * self.cols + 2 * delta) as f64
    }
}

/// RB-SKM or BSKM2, with CGLS as the projector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Contender {
    pub method: Method,
    /// BSKM2 looks at all rows, so its β is m.
    pub beta: usize,
    pub delta: usize,
    pub inner_iter: usize,
}

impl Contender {
    /// The CSV columns of [`Contender::cells`].
    pub const COLUMNS: &str = "method,beta,delta,inner_iter";

    pub fn cells(self) -> String {
        format!("{},{},{},{}", self.method, self.beta, self.delta, self.inner_iter)
    }

    pub fn from_cells(cells: &[&str]) -> Option<Self> {
        let [method, beta, delta, inner_iter] = cells else { return None };
        let [beta, delta, inner_iter] = [beta, delta, inner_iter].map(|cell| cell.parse().ok());
        Some(Self { method: method.parse().ok()?, beta: beta?, delta: delta?, inner_iter: inner_iter? })
    }

    /// The residual is maintained, as in the paper's Algorithm 1 and its operation counts.
    pub fn settings(self, protocol: Protocol) -> Settings {
        let settings = protocol.settings().method(self.method).delta(self.delta);
        let settings = if self.method == Method::Rbskm { settings.beta(self.beta) } else { settings };
        settings.projector(Projector::Cgls).inner_iter(self.inner_iter).residual_mode(ResidualMode::Maintained)
    }

    /// The paper's count for a step: 2mn + n + 2β + (2 nnz(A_I) + 3n + 2δ)·IT₁ + 2nδ.
    pub fn operations(self, system: &RealSystem) -> f64 {
        let (m, n) = (system.rows, system.cols);
        (2 * m * n + n + 2 * self.beta + 2 * n * self.delta) as f64
            + system.cgls_operations(self.delta) * self.inner_iter as f64
    }
}
