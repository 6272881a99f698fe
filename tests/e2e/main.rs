//! Runs the `rbskm` command as a user does.

mod commands;
mod outputs;
mod problems;
mod refusals;
mod shared;
mod solve;
mod support;
#[cfg(unix)]
mod unix;
