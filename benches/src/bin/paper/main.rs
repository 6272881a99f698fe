//! The experiments of Zhang and Li's paper. `docs/paper.md` shows the results.

mod curve;
mod dials;
mod grid;
mod protocol;
mod real;
mod results;
mod systems;
mod xi;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use rbskm_cli::{Exit, Failure, conclude};

use crate::protocol::Protocol;
use crate::results::Folder;

/// Repeats the experiments of the RB-SKM paper (arXiv 2211.16682), and writes CSV and SVG files.
#[derive(Parser)]
#[command(name = "paper", after_help = systems::WHERE)]
struct Args {
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Use small sizes, two trials and few steps. This shows that all runs, and is no evidence on the paper's claims
    #[arg(long)]
    quick: bool,
    /// The parts to run [default: all; without RBSKM_TEST_DATA, xi and dials]
    #[arg(value_name = "PART")]
    parts: Vec<Part>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// ξ_k against β on Gaussian matrices
    Xi,
    /// Time against β and against δ (timed)
    Dials,
    /// RB-SKM and BSKM2 on the four real systems, over a grid of settings
    Grid,
    /// The same with common settings and with the best in DIR/grid.csv, beside CGLS and auto (timed)
    Real,
}

fn run(Args { out, quick, mut parts }: Args) -> Result<Exit, Failure> {
    let data = std::env::var_os("RBSKM_TEST_DATA").map(PathBuf::from);
    if parts.is_empty() {
        parts.extend([Part::Xi, Part::Dials]);
        match data {
            Some(_) => parts.extend([Part::Grid, Part::Real]),
            None => eprintln!("Skipping the parts grid and real: RBSKM_TEST_DATA is not set.\n{}", systems::WHERE),
        }
    }
    let needs_data = parts.contains(&Part::Grid) || parts.contains(&Part::Real);
    let systems = if needs_data { systems::read(data)? } else { Vec::new() };
    let (folder, protocol) = (Folder::create(out)?, Protocol { quick });
    for part in Part::value_variants().iter().filter(|part| parts.contains(part)) {
        match part {
            Part::Xi => xi::run(protocol, &folder),
            Part::Dials => dials::run(protocol, &folder),
            Part::Grid => grid::run(protocol, &systems, &folder),
            Part::Real => real::run(protocol, &systems, &folder),
        }?;
    }
    Ok(Exit::Done)
}

fn main() -> ExitCode {
    conclude(run(Args::parse()))
}
