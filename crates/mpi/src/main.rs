//! The `rbskm-mpi` command.

fn main() -> std::process::ExitCode {
    rbskm_mpi::main()
}
