//! Where the result of a solve goes.

use super::{Outcome, history, json, summary};
use crate::exit::{print, require, tell};
use crate::files::{Destination, Destinations};
use crate::{Exit, Failure, SolveArgs};

/// The outputs of a solve, found fit to write to. Nothing is created until they are delivered.
#[derive(Debug)]
pub struct Outputs {
    x: Option<Destination>,
    history: Option<Destination>,
    plot: Option<Destination>,
    json: bool,
}

impl Outputs {
    /// Checks the output paths in `args`.
    ///
    /// # Errors
    /// If one cannot be written, has the wrong extension, is an input, or is used twice.
    pub fn check(args: &SolveArgs) -> Result<Self, Failure> {
        let inputs = args.inputs();
        let mut paths = Destinations::new(&inputs);
        let outputs = Self {
            x: args.output.as_ref().map(|path| paths.matrix("--output", path)).transpose()?,
            history: args.history.as_ref().map(|path| paths.document("--history", path, "csv")).transpose()?,
            plot: args.plot.as_ref().map(|path| paths.document("--plot", path, "svg")).transpose()?,
            json: args.json,
        };
        require!(!(args.json && outputs.take_stdout()), "--json needs standard output for itself; name a file, not -");
        Ok(outputs)
    }

    fn take_stdout(&self) -> bool {
        [&self.x, &self.history, &self.plot].into_iter().flatten().any(|destination| destination.is_stdout)
    }

    /// Writes the files, and then prints the summary or the JSON object.
    ///
    /// # Errors
    /// If a write fails after all, as on a full disk. x is written first, so that a lesser file cannot cost it.
    pub fn deliver(&self, outcome: &Outcome) -> Result<Exit, Failure> {
        let mut lines = Vec::new();
        let mut write = |what, to: &Option<Destination>, write: &dyn Fn(&Destination) -> Result<(), Failure>| {
            let Some(to) = to else { return Ok(()) };
            write(to).map_err(|failure| {
                let kept: String = lines.iter().map(|(what, fate)| format!("; {what} was {fate}")).collect();
                Failure(format!("{failure}{kept}"))
            })?;
            lines.push((what, format!("written to {}", to.name)));
            Ok::<(), Failure>(())
        };
        write("x", &self.x, &|to| to.write_matrix(&outcome.x))?;
        write("history", &self.history, &|to| to.write_bytes(history::csv(outcome)))?;
        write("plot", &self.plot, &|to| to.write_bytes(history::plot(outcome).svg()))?;
        if self.x.is_none() {
            lines.insert(0, ("x", "not saved; add -o x.csv, or -o - to print it".into()));
        }

        if self.json {
            print(json::object(outcome, self.history.is_some()))?;
        } else if self.take_stdout() {
            tell(summary(outcome, lines).trim_end());
        } else {
            print(summary(outcome, lines))?;
        }
        Ok(outcome.exit())
    }
}
