//! The default method against an SVD and against known answers.

mod case;
mod cases;
mod constraints;
mod large;
mod many;
mod properties;
mod work;
