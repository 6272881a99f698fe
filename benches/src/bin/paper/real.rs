//! RB-SKM against BSKM2 on the real systems: RR against steps, operations and time, beside plain CGLS and `auto`.

use rbskm::{Method, Solver, Status};
use rbskm_cli::Failure;
use rbskm_cli::plot::{Axis, Plot, Series};

use crate::curve::{self, Point};
use crate::grid;
use crate::protocol::{Protocol, Trials};
use crate::results::Folder;
use crate::systems::{Contender, RealSystem};

/// The solver's default, which damps the noise in b.
const COMMON_INNER_ITER: usize = 5;
/// Plain CGLS needs a few hundred iterations on the paper's systems.
const MOST_CGLS_ITERATIONS: usize = 4096;
/// Smaller values of RR are drawn here. A direct solve reaches rounding level, which would flatten all other lines.
const LOWEST_RR: f64 = 1e-8;

/// One method on one system.
struct Line {
    name: String,
    contender: Option<Contender>,
    /// The paper's count for a step, which `auto` does not have.
    operations: Option<f64>,
    curve: Vec<Point>,
    /// The cells of [`Trials::COLUMNS`].
    summary: String,
}

pub fn run(protocol: Protocol, systems: &[RealSystem], folder: &Folder) -> Result<(), Failure> {
    let mut summary = vec![format!("system,line,{},{},operations", Contender::COLUMNS, Trials::COLUMNS)];
    let mut curves = vec!["system,line,steps,operations,seconds,rr".to_owned()];
    let mut all = Vec::new();
    for system in systems {
        let lines = lines(protocol, system, folder)?;
        for line in &lines {
            let start = format!("{},{}", system.name, line.name);
            let operations =
                |point: &Point| line.operations.map_or(String::new(), |each| format!("{:.3e}", each * point.steps));
            let contender = line.contender.map_or(",,,".into(), Contender::cells);
            let total = line.curve.last().map(operations).unwrap_or_default();
            summary.push(format!("{start},{contender},{},{total}", line.summary));
            let cells = |p: &Point| format!("{start},{:.1},{},{:.3e},{:.3e}", p.steps, operations(p), p.seconds, p.rr);
            curves.extend(line.curve.iter().map(cells));
        }
        all.push((system, lines));
    }
    folder.table("real.csv", &summary)?;
    folder.table("real-curves.csv", &curves)?;

    let figure = |file, axis, place: fn(&Line, &Point) -> Option<f64>| {
        let series = |line: &Line| {
            let points = line.curve.iter().map(|point| Some((place(line, point)?, point.rr.max(LOWEST_RR))));
            Some(Series::new(label(line), points.collect::<Option<_>>()?))
        };
        let plot = |(system, lines): &(&RealSystem, Vec<Line>)| Plot {
            title: format!("{}, {}×{}", system.name, system.rows, system.cols),
            subtitle: format!("{}. RR below {LOWEST_RR:e} is drawn at {LOWEST_RR:e}.", protocol.subtitle()),
            x: Axis::logarithmic(axis),
            y: Axis::logarithmic("RR"),
            series: lines.iter().filter_map(series).collect(),
        };
        folder.figure(file, &all.iter().map(plot).collect::<Vec<_>>())
    };
    figure("real-steps.svg", "steps", |_, point| Some(point.steps))?;
    figure("real-operations.svg", "operations, by the paper's count", |line, point| {
        Some(line.operations? * point.steps)
    })?;
    figure("real-time.svg", "seconds", |_, point| Some(point.seconds))
}

fn label(Line { name, contender, .. }: &Line) -> String {
    match contender {
        Some(Contender { method: Method::Rbskm, beta, delta, inner_iter }) => {
            format!("{name} ({beta}, {delta}, {inner_iter})")
        }
        Some(Contender { delta, inner_iter, .. }) => format!("{name} ({delta}, {inner_iter})"),
        None => name.clone(),
    }
}

fn lines(protocol: Protocol, system: &RealSystem, folder: &Folder) -> Result<Vec<Line>, Failure> {
    let (rows, inner_iter) = (system.rows, COMMON_INNER_ITER);
    let contenders = [
        ("RB-SKM common", Some(Contender { method: Method::Rbskm, beta: rows / 2, delta: rows / 4, inner_iter })),
        ("BSKM2 common", Some(Contender { method: Method::Bskm2, beta: rows, delta: rows / 4, inner_iter })),
        ("RB-SKM tuned", Some(grid::best(folder, system.name, Method::Rbskm)?)),
        ("BSKM2 tuned", Some(grid::best(folder, system.name, Method::Bskm2)?)),
    ];
    let line = |(name, contender): (&str, Option<Contender>)| {
        let settings = contender.map_or(protocol.settings(), |contender| contender.settings(protocol));
        let trials = protocol.repeat(&system.a()?, &system.b, &settings.history(true))?;
        let operations = contender.map(|contender| contender.operations(system));
        Ok(Line { name: name.into(), contender, operations, curve: curve::mean(&trials), summary: trials.cells() })
    };
    contenders.into_iter().map(line).chain([plain_cgls(protocol, system), line(("auto", None))]).collect()
}

/// CGLS on all rows. The solver runs it as a single step with δ = m, so each point is a solve of its own.
fn plain_cgls(protocol: Protocol, system: &RealSystem) -> Result<Line, Failure> {
    let (a, rows) = (system.a()?, system.rows);
    let settings = |inner_iter| {
        Contender { method: Method::Rbskm, beta: rows, delta: rows, inner_iter }.settings(protocol).max_iter(1)
    };
    // The residual of CGLS never grows, so bisection finds the first iteration that passes.
    let (mut too_few, mut enough) = (0, MOST_CGLS_ITERATIONS);
    while too_few + 1 < enough {
        let middle = usize::midpoint(too_few, enough);
        match Solver::new(a.clone(), &settings(middle))?.solve(&system.b)?.report.status {
            Status::Converged => enough = middle,
            _ => too_few = middle,
        }
    }
    let (mut curve, mut summary) = (Vec::new(), String::new());
    for iterations in curve::spread(enough as u64) {
        let mut trials = protocol.repeat(&a, &system.b, &settings(iterations as usize))?;
        trials.0.iter_mut().for_each(|report| report.iterations = iterations);
        let rr = trials.mean(|report| report.relative_residual.powi(2));
        curve.push(Point { steps: iterations as f64, seconds: trials.mean(|report| report.solve_seconds), rr });
        summary = trials.cells();
    }
    Ok(Line { name: "CGLS".into(), contender: None, operations: Some(system.cgls_operations(rows)), curve, summary })
}
