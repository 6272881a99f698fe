//! The mean course of several trials.

use rbskm::{Progress, Report};

use crate::protocol::Trials;

/// Points are about this factor apart, which looks smooth on a logarithmic axis.
const SPACING: f64 = 1.1;

#[derive(Clone, Copy)]
pub struct Point {
    pub steps: f64,
    pub seconds: f64,
    pub rr: f64,
}

/// Steps from 1 to `last`, evenly spread on a logarithmic axis.
pub fn spread(last: u64) -> impl Iterator<Item = u64> {
    std::iter::successors(Some(1), move |&step| (step < last).then(|| last.min((SPACING * step as f64).ceil() as u64)))
}

/// The mean of the histories. A trial that has ended stays at its end, so the last point is the mean of the ends.
pub fn mean(trials: &Trials) -> Vec<Point> {
    let point = |step| {
        let at = |report: &Report| -> Progress {
            report.history[report.history.partition_point(|point| point.iteration <= step).saturating_sub(1)]
        };
        Point {
            steps: trials.mean(|report| at(report).iteration as f64),
            seconds: trials.mean(|report| at(report).seconds),
            rr: trials.mean(|report| at(report).relative_residual.powi(2)),
        }
    };
    spread(trials.0.iter().map(|report| report.iterations).max().unwrap_or(0)).map(point).collect()
}
