//! The `rbskm-mpi` command: `rbskm solve` with the rows split across ranks. Only rank 0 prints and writes.

use std::ops::Range;
use std::process::ExitCode;

use clap::Parser;
use mpi::Threading;
use mpi::datatype::{Partition, PartitionMut};
use mpi::topology::SimpleCommunicator;
use mpi::traits::CommunicatorCollectives;
use rbskm::internal::{Call, Reduction};
use rbskm::{Matrix, Report, Scalar, Settings};
use rbskm_cli::solve::{Across, Job, Outcome, Outputs, Peers, Share, Split, Task, Watch};
use rbskm_cli::{Exit, Failure, SolveArgs, conclude, fall_silent};

use crate::Traffic;
use crate::communicator::Duplicate;
use crate::group::Group;

const EXAMPLES: &str = "\
Examples:
  mpirun -n 4 rbskm-mpi solve A.npy b.npy -o x.npy
  mpirun -n 4 rbskm-mpi solve --generate 'gaussian --rows 1e6 --cols 200 --noise 0.01' --json

A is a .npy, .npz, Matrix Market or PETSc file that every rank can read.
The exit code of every rank is that of rbskm solve: 0 solved, 1 not solved, 2 bad input.";

/// Solves linear systems and least-squares problems whose rows are split across MPI ranks
#[derive(Parser)]
#[command(name = "rbskm-mpi", bin_name = "rbskm-mpi", version, max_term_width = 120, after_help = EXAMPLES)]
#[command(arg_required_else_help = false)]
enum Command {
    /// Solve Ax = b: exactly if that is possible, otherwise in the least-squares sense
    #[command(after_help = EXAMPLES)]
    #[command(mut_arg("a", |a| a.help("The matrix: a .npy, .npz, Matrix Market or PETSc file")))]
    #[command(mut_arg("on_disk", |flag| flag.help("With yes, each rank leaves its rows of A in the file (default: no)")))]
    #[command(mut_arg("b", |b| b.help("The right-hand side, or several as columns")))]
    #[command(mut_arg("threads", |n| n.help("The threads of each rank [default: 0, which means its share of the cores]")))]
    Solve {
        #[command(flatten)]
        args: SolveArgs,
        /// Take A as the arguments of rbskm generate, in quotes; each rank makes its own rows of A and b
        #[arg(long, help_heading = "Input")]
        generate: bool,
    },
}

/// Runs the command with the arguments of this process.
pub fn main() -> ExitCode {
    let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
        return conclude(Err(Failure("MPI has already been started".into())));
    };
    // mpirun ends all ranks once one has failed, so rank 0 has its say before MPI is finalized.
    let world = universe.world();
    conclude(Duplicate::of(&world).map_err(Failure::from).and_then(|comm| run(&Group::new(comm), &world)))
}

fn run(group: &Group, world: &SimpleCommunicator) -> Result<Exit, Failure> {
    let speaks = group.rank() == 0;
    if !speaks {
        fall_silent();
    }
    let checked = group.together(|| match Command::try_parse() {
        Ok(Command::Solve { args, generate }) => {
            let settings = args.checked_settings()?;
            Ok(Some((speaks.then(|| Outputs::check(&args)).transpose()?, args, generate, settings)))
        }
        Err(error) if error.use_stderr() => Err(Failure::from(error)),
        Err(help) => {
            // A reader that has gone wanted no more of it.
            let _ = speaks.then(|| help.print());
            Ok(None)
        }
    });
    let Some((outputs, args, generate, mut settings)) = checked? else { return Ok(Exit::Done) };
    let threads = args.settings.threads.filter(|&threads| threads > 0).unwrap_or(group.default_threads());
    let exchange = &Exchange { group, world };
    let Share { system, all_rows } = group.together(|| {
        let share = match generate {
            true => Share::generate(&args, &mut settings, exchange),
            false => Share::read(&args, &mut settings, threads, exchange),
        }?;
        check_same_rows(share.all_rows, group).map(|()| share)
    })?;

    let before = group.traffic();
    let mut outcome =
        group.together(|| system.solve(Task::of(&args), &mut Shared { group, settings, watch: Watch::start() }))?;
    let Traffic { reductions, messages, bytes } = group.traffic();
    let across = Across {
        ranks: group.ranks(),
        reductions: reductions - before.reductions,
        messages: messages - before.messages,
        bytes: bytes - before.bytes,
    };
    group.together(|| {
        outcome
            .reports
            .iter_mut()
            .filter_map(|report| report.outlier_rows.as_mut())
            .for_each(|rows| exchange.collect(rows));
        Ok::<(), Failure>(())
    })?;
    let outcome = Outcome { rows: all_rows, across: Some(across), ..outcome };
    group.together(|| outputs.map_or(Ok(outcome.exit()), |outputs| outputs.deliver(&outcome)))
}

/// Ranks on different machines may have found different files under one name.
fn check_same_rows(rows: usize, group: &Group) -> Result<(), Failure> {
    let mut extremes = [rows as f64; 2];
    group.fold(&mut extremes, &mut |ours, theirs| {
        ours.copy_from_slice(&[ours[0].min(theirs[0]), ours[1].max(theirs[1])])
    });
    let [fewest, most] = extremes;
    if fewest == most { Ok(()) } else { Err(Failure(format!("A has {fewest} rows on one rank and {most} on another"))) }
}

/// The ranks as they pass entries and row numbers to each other. Only the `group` notices one that has left, so it opens every exchange.
struct Exchange<'g> {
    group: &'g Group,
    world: &'g SimpleCommunicator,
}

impl Exchange<'_> {
    /// Moves the `rows` of all ranks to rank 0, in the order of the ranks.
    fn collect(&self, rows: &mut Vec<usize>) {
        let mut messages = vec![Vec::new(); self.ranks()];
        messages[0] = rows.iter().map(|&row| row as u64).collect();
        *rows = self.exchange(&messages).into_iter().flatten().map(|row| row as usize).collect();
    }
}

impl Peers for Exchange<'_> {
    fn rank(&self) -> usize {
        self.group.rank()
    }

    fn ranks(&self) -> usize {
        self.group.ranks()
    }

    fn exchange(&self, messages: &[Vec<u64>]) -> Vec<Vec<u64>> {
        let count = |words: usize| mpi::Count::try_from(words).expect("an exchange has fewer than 2³¹ words");
        let starts = |counts: &[mpi::Count]| -> Vec<_> {
            counts.iter().scan(0, |start, &count| Some(std::mem::replace(start, *start + count))).collect()
        };
        let sent = messages.concat();
        let sent_counts: Vec<_> = messages.iter().map(|message| count(message.len())).collect();
        let mut counts = vec![0; self.ranks()];
        self.group.sum(&mut []);
        self.world.all_to_all_into(&sent_counts[..], &mut counts[..]);
        let mut received = vec![0u64; counts.iter().map(|&count| count as usize).sum()];
        self.world.all_to_all_varcount_into(
            &Partition::new(&sent[..], &sent_counts[..], starts(&sent_counts)),
            &mut PartitionMut::new(&mut received[..], &counts[..], starts(&counts)),
        );
        let mut words = received.into_iter();
        counts.iter().map(|&count| words.by_ref().take(count as usize).collect()).collect()
    }
}

impl Split for Exchange<'_> {
    fn rows(&self, all: usize) -> Range<usize> {
        let start = |rank: usize| (all as u128 * rank as u128).div_ceil(self.ranks() as u128) as usize;
        start(self.rank())..start(self.rank() + 1)
    }

    fn norm(&self, own: f64) -> f64 {
        let mut norm = [own];
        self.group.fold(&mut norm, &mut |ours, theirs| ours[0] = ours[0].hypot(theirs[0]));
        norm[0]
    }
}

/// Solves on the command's own group, where the other ranks hear of one that failed before it got here.
struct Shared<'g> {
    group: &'g Group,
    settings: Settings,
    watch: Watch,
}

impl Job for Shared<'_> {
    fn solve<T: Scalar>(&mut self, a: Matrix<T>, columns: usize, b: &[T], x: &mut [T]) -> Result<Vec<Report>, Failure> {
        let call = Call { columns, b, x, observer: &mut |now| self.watch.see(now, columns), ranks: self.group };
        Ok(T::engine(a, &self.settings, self.group)?.solve(call)?)
    }
}
