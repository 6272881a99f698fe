//! The course of a solve, as a table and as a plot.

use rbskm::{Method, Progress, Report};

use super::Outcome;
use crate::plot::{Axis, Plot, Series};
use crate::text::{counted, short};

/// A line for each point of each column's history. The numbers read back bit for bit.
pub(super) fn csv(outcome: &Outcome) -> String {
    let mut text = String::from("column,stage,iteration,rows_read,relative_residual,seconds\n");
    for point in outcome.reports.iter().flat_map(|report| &report.history) {
        let Progress { column, stage, iteration, rows_read, relative_residual, seconds, .. } = point;
        text += &format!("{column},{stage},{iteration},{rows_read},{relative_residual:e},{seconds:e}\n");
    }
    text
}

/// The residual of each column, in a colour for each stage.
pub(super) fn plot(outcome: &Outcome) -> Plot {
    let worst = outcome.worst();
    // The steps of auto's stages differ in cost by orders of magnitude. Those of a named method are all alike.
    let by_passes = worst.method == Method::Auto;
    let along = |point: &Progress| if by_passes { outcome.passes(point.rows_read) } else { point.iteration as f64 };
    let mut series: Vec<Series> = Vec::new();
    for (label, points) in outcome.reports.iter().flat_map(stages) {
        let line = points.iter().map(|point| (along(point), point.relative_residual)).collect();
        match series.iter_mut().find(|series| series.label == label) {
            Some(series) => series.lines.push(line),
            None => series.push(Series::new(label, line)),
        }
    }
    let columns = match outcome.reports.len() {
        1 => String::new(),
        all => format!(" (the worst of {all} columns)"),
    };
    let (residual, steps) = (short(outcome.relative_residual()), counted(outcome.longest().1.iterations, "step"));
    Plot {
        title: outcome.task.name.clone(),
        subtitle: format!("{}, {steps}: {} with residual {residual}{columns}", worst.method, worst.status),
        x: Axis::linear(if by_passes { "passes over A" } else { "steps" }),
        y: Axis::logarithmic(if outcome.task.inequality { "violation / ‖b‖" } else { "‖b − Ax‖ / ‖b‖" }),
        series,
    }
}

/// Cuts a history into its stages, each of which starts at the point where the one before it ended.
fn stages(report: &Report) -> Vec<(String, &[Progress])> {
    let history = &report.history[..];
    if report.stages.is_empty() {
        return vec![("starting guess".into(), history)];
    }
    let (mut steps, mut start) = (0, 0);
    let cut = report.stages.iter().map(|stage| {
        steps += stage.iterations;
        let end = history.partition_point(|point| point.iteration <= steps);
        let points = &history[start..end];
        start = end.saturating_sub(1);
        let label = match report.method {
            Method::Auto => format!("{}: {}", stage.kind, stage.projector),
            method => format!("{method}: {}, β = {}, δ = {}", stage.projector, stage.beta, stage.delta),
        };
        (label, points)
    });
    cut.collect()
}
