//! Internal to rbskm: projectors onto blocks of rows, and preconditioners. Depend on `rbskm` instead.

pub mod active_set;
pub mod precondition;
pub mod projector;
