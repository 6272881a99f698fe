//! The sparse Gram matrix and sparse factors. The order of elimination tells what a factor will cost before it is made.

mod band;
mod cholesky;
mod form;
mod gram;
mod hubs;
mod layout;
mod merge;
mod minimum_fill;
mod order;
mod pattern;
mod qr;
mod repeated;
mod simplicial;
mod supernodal;
mod terms;
mod tree;

pub use self::band::band_width;
pub use self::cholesky::Cholesky;
pub use self::gram::Gram;
pub use self::order::Order;
pub use self::pattern::{MOST_LEFT_OUT, Pattern, longest_row};
pub use self::qr::{Qr, qr};
