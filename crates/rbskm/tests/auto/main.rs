//! The default method against an SVD and against known answers.

mod case;
mod cases;
mod large;
mod properties;
mod work;
