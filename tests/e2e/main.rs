//! Runs the `rbskm` command as a user does.
