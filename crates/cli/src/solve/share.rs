//! The rows of a system that fall to one of several processes. None of them holds all of A.

use std::ops::Range;
use std::path::Path;

use clap::{Args, Command, FromArgMatches};
use rbskm::Settings;
use rbskm_io::{Peers, Reader};

use super::system::{lacks_rhs, read_weights, seeking_a, seeking_b};
use super::{System, read_on};
use crate::args::GenerateArgs;
use crate::exit::require;
use crate::files::{self, CHOOSE_RHS};
use crate::{Failure, OnDisk, Operand, SolveArgs, generate};

/// How processes share the rows.
pub trait Split: Peers {
    /// The rows that this process takes, of so many in all that are equally long, for all that is known.
    fn rows(&self, all: usize) -> Range<usize>;
    /// The norm of a vector whose rows here have the norm `own`. All processes ask together.
    fn norm(&self, own: f64) -> f64;
}

/// This process's rows of A and b, with all of x0.
#[derive(Debug)]
pub struct Share {
    /// The arrays.
    pub system: System,
    /// The rows of the whole system.
    pub all_rows: usize,
}

impl Share {
    /// Reads from the files that `args` names, on so many `threads`.
    ///
    /// # Errors
    /// If a file cannot be read or does not fit A, or the format of A cannot be read in parts.
    pub fn read(args: &SolveArgs, settings: &mut Settings, threads: usize, split: &dyn Split) -> Result<Self, Failure> {
        check_files(&args.inputs())?;
        read_on(threads)?;
        let variable = args.variable.as_deref();
        let (all_rows, _) = Reader::new(&args.a).variable(variable).shape()?;
        let balanced = Reader::new(&args.a).variable(variable).balanced_rows(split.rank(), split.ranks())?;
        let own = balanced.unwrap_or_else(|| split.rows(all_rows));
        // Ranks are added so that their memory holds A, whatever the size of its file.
        let on_disk = if args.on_disk == Some(OnDisk::Yes) { OnDisk::Yes } else { OnDisk::No };
        // A comes first: once a large buffer has been freed, glibc keeps the memory that assembling A gives back.
        let a = Operand::read(&args.a, args.petsc_scalar, on_disk, Some(own.clone()), |reader| {
            seeking_a(reader, args).peers(split)
        })?;
        let b = match &args.b {
            Some(path) => {
                files::read(path, args.petsc_scalar, CHOOSE_RHS, |reader| {
                    seeking_b(reader, args).peers(split).vector_rows("b", all_rows, own.clone())
                })?
                .matrix
            }
            None => a.rhs.ok_or_else(|| lacks_rhs(&args.a))?,
        };
        read_weights(args, all_rows, own, settings)?;
        Ok(Self { system: System::completed(a.matrix, b, args, settings)?, all_rows })
    }

    /// Makes its rows of the system that `rbskm generate` would, given the words that stand in the place of A.
    ///
    /// # Errors
    /// If those describe no system that can be made in parts, or another file cannot be read.
    pub fn generate(args: &SolveArgs, settings: &mut Settings, split: &dyn Split) -> Result<Self, Failure> {
        let names_rhs = args.b.is_some() || args.variable.is_some() || args.rhs_variable.is_some();
        require!(!names_rhs, "--generate makes both A and b; put its words in quotes, and name no file or variable");
        require!(args.on_disk != Some(OnDisk::Yes), "--generate makes A in memory, so --on-disk yes does not apply");
        check_files(&args.inputs()[1..])?;
        let command = GenerateArgs::augment_args(Command::new("--generate").no_binary_name(true));
        let recipe = command
            .arg_required_else_help(false)
            .disable_help_flag(true)
            .try_get_matches_from(args.a.to_string_lossy().split_whitespace())
            .and_then(|matches| GenerateArgs::from_arg_matches(&matches))?;
        let writes = [&recipe.output, &recipe.rhs, &recipe.solution].iter().any(|path| path.is_some());
        require!(!writes, "--generate writes no files; rbskm generate does");
        require!(recipe.precision.is_none(), "--precision belongs to the solve; put it outside the quotes");
        let seed = generate::seed(&recipe)?;
        let (mut made, all_rows) = generate::make(&recipe.kind, seed, Some(&|all| split.rows(all)))?;
        if let Some(level) = recipe.noise {
            made = made.with_noise_of_whole(level, seed, |own| split.norm(own))?;
        }
        read_weights(args, all_rows, split.rows(all_rows), settings)?;
        let [a, b, _] = generate::matrices(made)?;
        Ok(Self { system: System::completed(Operand::Loaded(a), b, args, settings)?, all_rows })
    }
}

/// A pipe would reach one process, and leave the others waiting.
fn check_files(paths: &[&Path]) -> Result<(), Failure> {
    files::check_inputs(paths)?;
    for path in paths {
        let is_file = !files::is_standard(path) && path.is_file();
        require!(is_file, "{}: every rank reads it, so it must be a regular file", files::input_name(path));
    }
    Ok(())
}
