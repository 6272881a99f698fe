//! Dense factors.

mod fold;
mod gram;
pub(crate) mod householder;
mod qr;
mod strips;
mod svd;
mod triangle;

pub use self::gram::Gram;
pub use self::qr::qr;
pub use self::svd::Truncated;
pub use self::triangle::Triangle;
