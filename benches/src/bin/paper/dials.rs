//! Time against β at a fixed δ, and against δ at a fixed β, on matrices like `sprandn(m, n, 0.2, 0.8)`.

use rbskm::{Projector, ResidualMode};
use rbskm_benches::view;
use rbskm_cli::Failure;
use rbskm_cli::plot::{Axis, Plot, Series};
use rbskm_problems::sprandn;

use crate::protocol::{Protocol, Trials, ladder};
use crate::results::Folder;

const DENSITY: f64 = 0.2;
/// MATLAB's argument 0.8 is the reciprocal of the condition number.
const CONDITION: f64 = 1.0 / 0.8;
/// Where the paper's range of δ starts.
const LEAST_DELTA: usize = 5;

const VARIANTS: [(Projector, ResidualMode); 4] = [
    (Projector::Qr, ResidualMode::Maintained),
    (Projector::Qr, ResidualMode::Lazy),
    (Projector::Cgls, ResidualMode::Maintained),
    (Projector::Cgls, ResidualMode::Lazy),
];

pub fn run(protocol: Protocol, folder: &Folder) -> Result<(), Failure> {
    let shapes = if protocol.quick { [(1000, 100), (2000, 200)] } else { [(5000, 500), (10_000, 1000)] };
    let mut table = vec![format!("rows,cols,varied,method,beta,delta,projector,residual_mode,{}", Trials::COLUMNS)];
    let mut plots = Vec::new();
    for (rows, cols) in shapes {
        let system = sprandn(rows, cols, DENSITY, CONDITION, 0)?;
        let repeat = |settings| protocol.repeat(&view(&system), &system.b, &settings);
        let auto = repeat(protocol.settings())?;
        table.push(format!("{rows},{cols},,auto,,,,,{}", auto.cells()));

        let (fixed_beta, fixed_delta) = (rows / 5, cols / 20);
        let sweeps = [
            ("beta", "β", format!("δ = {fixed_delta}"), ladder(fixed_delta, rows)),
            ("delta", "δ", format!("β = {fixed_beta}"), ladder(LEAST_DELTA, fixed_beta)),
        ];
        for (varied, letter, fixed, sizes) in sweeps {
            let mut series = Vec::new();
            for (projector, mode) in VARIANTS {
                let mut points = Vec::new();
                for &size in &sizes {
                    let (beta, delta) = if varied == "beta" { (size, fixed_delta) } else { (fixed_beta, size) };
                    let settings = protocol.settings().beta(beta).delta(delta).projector(projector).residual_mode(mode);
                    let trials = repeat(settings)?;
                    table.push(format!(
                        "{rows},{cols},{varied},rbskm,{beta},{delta},{projector},{mode},{}",
                        trials.cells()
                    ));
                    points.push((size as f64, 1e3 * trials.seconds_to_answer()));
                }
                series.push(Series::new(format!("{projector}, {mode}"), points));
            }
            let ends = [sizes[0], sizes[sizes.len() - 1]];
            series.push(Series::new("auto", ends.map(|size| (size as f64, 1e3 * auto.seconds_to_answer())).into()));
            plots.push(Plot {
                title: format!("sprandn {rows}×{cols}, {fixed}"),
                subtitle: format!("{}, to RR < 1e-6 on one thread", protocol.subtitle()),
                x: Axis::logarithmic(letter),
                y: Axis::logarithmic("milliseconds"),
                series,
            });
        }
    }
    folder.table("dials.csv", &table)?;
    folder.figure("dials.svg", &plots)
}
