//! The progress bar. It is drawn on standard error, and only if that is a terminal.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};
use rbskm::Progress;

use crate::exit::is_silent;
use crate::text::{grouped, short};

/// Work that ends sooner needs no bar, which would only flash.
const PATIENCE: Duration = Duration::from_millis(300);
/// The time between drawings.
const REFRESH: Duration = Duration::from_millis(100);

const WITH_END: &str = "{elapsed:>3} [{bar:20}] {wide_msg}";
const WITHOUT_END: &str = "{elapsed:>3} {spinner} {wide_msg}";

/// A line that appears once the work has proved long, and is wiped when this is dropped.
pub(crate) struct Bar {
    label: String,
    started: Instant,
    /// The time since the start at which the line is next brought up to date.
    due: Duration,
    drawn: Option<ProgressBar>,
}

impl Bar {
    pub fn new(label: String) -> Self {
        let due = if std::io::stderr().is_terminal() && !is_silent() { PATIENCE } else { Duration::MAX };
        Self { label, started: Instant::now(), due, drawn: None }
    }

    pub fn show_bytes(&mut self, position: u64, length: Option<u64>) {
        if self.started.elapsed() >= self.due {
            let of = length.map_or(String::new(), |length| format!(" of {}", HumanBytes(length)));
            self.draw(position, length, format!("{}: {}{of}", self.label, HumanBytes(position)));
        }
    }

    /// Shows a step of a solve for `columns` right-hand sides. A step can be shorter than a look at the clock is
    /// long, so off a terminal there is none.
    pub fn show_step(&mut self, progress: &Progress, columns: usize) {
        if self.due != Duration::MAX && self.started.elapsed() >= self.due {
            let Progress { column, stage, iteration, relative_residual, .. } = *progress;
            let (step, residual) = (grouped(iteration), short(relative_residual));
            let message = format!("{}: stage {stage}, step {step}, residual {residual}", self.label);
            // Nobody knows how many steps are to come, so only finished columns fill a bar.
            self.draw(column as u64, (columns > 1).then_some(columns as u64), message);
        }
    }

    fn draw(&mut self, position: u64, length: Option<u64>, message: String) {
        let elapsed = self.started.elapsed();
        self.due = elapsed + REFRESH;
        let bar = self.drawn.get_or_insert_with(|| {
            let template = if length.is_some() { WITH_END } else { WITHOUT_END };
            let style = ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ");
            let bar = ProgressBar::new(length.unwrap_or(0)).with_style(style).with_elapsed(elapsed);
            let bar = bar.with_finish(ProgressFinish::AndClear);
            // A thread of its own keeps the clock going through a long factorization.
            bar.enable_steady_tick(REFRESH);
            bar
        });
        bar.set_position(position);
        bar.set_message(message);
    }
}
