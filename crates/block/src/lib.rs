//! Internal to rbskm: projectors onto blocks of rows, and their factors. Depend on `rbskm` instead.

pub mod factor;
pub mod projector;
