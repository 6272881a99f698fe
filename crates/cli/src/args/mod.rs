//! The arguments as they were typed. The commands check whether they fit together.

mod generate;
mod solve;
mod values;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};

pub(crate) use generate::{GenerateArgs, Kind};
pub use solve::{SettingArgs, SolveArgs};
pub use values::{BoundArg, Precision};

/// Solves linear systems and least-squares problems, by randomized block Kaczmarz-Motzkin steps
#[derive(Debug, Parser)]
#[command(name = "rbskm", bin_name = "rbskm", version, max_term_width = 120, after_help = EXAMPLES)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

const EXAMPLES: &str = "\
Examples:
  rbskm demo
  rbskm generate gaussian --rows 2000 --cols 100 -o A.npy --rhs b.npy
  rbskm info A.npy
  rbskm solve A.npy b.npy -o x.csv

Files read: Matrix Market, Harwell-Boeing, MATLAB .mat, NumPy .npy, SciPy .npz, CSV and other tables.
Files written, by extension: .npy, .npz, and .mtx, .csv, .tsv or .txt with or without .gz.
The name - means standard input or output.";

#[derive(Debug, Subcommand)]
pub(crate) enum Command {
    /// Solve Ax = b: exactly if that is possible, otherwise in the least-squares sense
    Solve(Box<SolveArgs>),
    /// Write a matrix file in another format
    Convert(ConvertArgs),
    /// Describe a matrix file
    Info(InfoArgs),
    /// Make a test system with a known solution
    Generate(GenerateArgs),
    /// Reconstruct a small CT scan and write the picture
    Demo(DemoArgs),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Examples:\n  rbskm completions bash > rbskm.bash")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
#[command(after_help = "\
Examples:
  rbskm convert A.mtx A.npz
  rbskm convert system.mat A.mtx.gz --rhs b.csv
  rbskm convert A.csv A32.npy --precision single")]
pub(crate) struct ConvertArgs {
    /// The file to read
    #[arg(value_name = "IN", value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// The file to write, in the format of its extension
    #[arg(value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: PathBuf,
    /// Also write the right-hand side that IN holds
    #[arg(long, value_name = "FILE")]
    pub rhs: Option<PathBuf>,
    /// The variable to take from a .mat or .npz file
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// The variable to take as the right-hand side
    #[arg(long, value_name = "NAME", requires = "rhs")]
    pub rhs_variable: Option<String>,
    /// Round or widen the values [default: keep them]
    #[arg(long)]
    pub precision: Option<Precision>,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  rbskm info A.mtx\n  rbskm info system.mat --variable A --json")]
pub(crate) struct InfoArgs {
    /// The file to read
    #[arg(value_name = "A", value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// The variable to take from a .mat or .npz file
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// The variable to take as the right-hand side
    #[arg(long, value_name = "NAME")]
    pub rhs_variable: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  rbskm demo -o scan.png")]
pub(crate) struct DemoArgs {
    /// Where to write the picture
    #[arg(short, long, value_name = "FILE.png", default_value = "rbskm-demo.png")]
    pub output: PathBuf,
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_definitions_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
