//! The `rbskm` command.

fn main() -> std::process::ExitCode {
    rbskm_cli::main()
}
