//! How fast an iteration nears its goal, and when it should give way to something dearer.

/// A stage must have spent this share of the next one's cost before its forecast is believed. That is also the most
/// that trying it first can waste.
const EVIDENCE: f64 = 0.125;
/// A stage that has spent this many times the cost of the next one moves on, unless it is all but done. Whatever the
/// forecasts were, the total is then within a small factor of the best (the ski-rental rule).
const PATIENCE: f64 = 2.0;

/// How fast a stage nears its goal.
#[derive(Clone, Debug, Default)]
pub(super) struct Pace {
    /// The work so far, and the least distance yet: the logarithm of the factor that a residual must still fall by.
    points: Vec<(f64, f64)>,
}

impl Pace {
    /// Records that after `work` more, the goal is `distance` away.
    pub fn note(&mut self, work: f64, distance: f64) {
        let (spent, least) = self.points.last().copied().unwrap_or((0.0, f64::INFINITY));
        self.points.push((spent + work, least.min(distance)));
    }

    /// The number of points noted.
    pub fn points(&self) -> usize {
        self.points.len()
    }

    pub fn spent(&self) -> f64 {
        self.points.last().map_or(0.0, |point| point.0)
    }

    /// The work and the distance covered over the later half of the points.
    fn lately(&self) -> (f64, f64) {
        let Some(last) = self.points.last() else { return (0.0, 0.0) };
        let middle = self.points[(self.points.len() - 1) / 2];
        (last.0 - middle.0, middle.1 - last.1)
    }

    /// The distance covered over the later half of the points.
    pub fn recent_gain(&self) -> f64 {
        self.lately().1
    }

    /// The work that is left at the recent rate.
    pub fn forecast(&self) -> f64 {
        match (self.lately(), self.points.last()) {
            ((work, gain), Some(last)) if gain > 0.0 => last.1.max(0.0) * work / gain,
            _ => f64::INFINITY,
        }
    }

    /// The same, but at no less than half the rate since the start. The residuals of conjugate gradients fall by fits and
    /// starts.
    pub fn steady_forecast(&self) -> f64 {
        let (Some(first), Some(last)) = (self.points.first(), self.points.last()) else { return f64::INFINITY };
        let overall = last.1.max(0.0) * (last.0 - first.0) / (first.1 - last.1);
        if overall >= 0.0 { self.forecast().min(2.0 * overall) } else { self.forecast() }
    }

    pub fn work(&self) -> Work {
        Work { observed: self.spent(), spent: self.spent(), forecast: self.forecast() }
    }
}

/// The counted work of an iteration.
#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    /// That on which the forecast rests.
    pub observed: f64,
    /// All of it, for earlier goals too.
    pub spent: f64,
    pub forecast: f64,
}

impl Work {
    /// Whether the iteration should give way to a stage that costs `next`.
    pub fn yields_to(self, next: f64) -> bool {
        self.observed >= EVIDENCE * next && self.forecast > next
            || self.spent >= PATIENCE * next && self.forecast > next / (2.0 * PATIENCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moves_on(spent: f64, forecast: f64, next: f64) -> bool {
        Work { observed: spent, spent, forecast }.yields_to(next)
    }

    fn paced(distances: impl IntoIterator<Item = f64>) -> Pace {
        let mut pace = Pace::default();
        distances.into_iter().for_each(|distance| pace.note(10.0, distance));
        pace
    }

    #[test]
    fn the_forecast_follows_the_recent_rate() {
        assert_eq!(paced([10.0, 9.0, 8.0, 7.0]).forecast(), 70.0);
        assert_eq!(paced([20.0, 12.0, 9.0, 8.5, 8.0]).forecast(), 160.0);
        assert_eq!(paced([5.0, 4.0, 4.5, 6.0]).forecast(), f64::INFINITY);
    }

    #[test]
    fn a_stage_moves_on_with_evidence_or_when_patience_ends() {
        assert!(!moves_on(1.0, f64::INFINITY, 100.0));
        assert!(moves_on(20.0, 101.0, 100.0));
        assert!(!moves_on(150.0, 90.0, 100.0));
        assert!(moves_on(250.0, 90.0, 100.0));
        assert!(!moves_on(250.0, 10.0, 100.0));
        assert!(!moves_on(1e300, f64::INFINITY, f64::INFINITY));
    }
}
