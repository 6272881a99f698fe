//! The named methods, through the public API.

mod allocations;
mod constraints;
mod control;
mod iterates;
mod paper_systems;
mod projectors;
mod ranks;
mod reference;
mod settings;
mod system;
mod theorem;
