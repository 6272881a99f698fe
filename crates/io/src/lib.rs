//! Reading and writing matrix files. Internal to rbskm; `docs/formats.md` describes the formats.
//!
//! ```
//! use rbskm_io::{Layout, Matrix, Output, Reader};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("A.mtx.gz");
//! let a = Matrix::new(2, 2, Layout::ColumnMajor, vec![1.0, 0.1, 0.0, -3.0])?;
//! Output::for_matrix(&path, &[])?.write_matrix(&a)?;
//! assert_eq!(Reader::new(&path).matrix()?.matrix, a);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Parsing runs on the current rayon pool. Nothing here prints: what a user should be told is in [`Contents::notes`].

mod assemble;
mod balance;
mod binary;
mod boeing;
mod detect;
mod element;
mod error;
mod facts;
mod mapped;
mod market;
mod matlab;
mod matrix;
mod memory;
mod numpy;
mod output;
mod peers;
mod petsc;
mod reader;
mod request;
mod source;
mod table;
mod tarball;
mod text;
mod variables;

pub use element::{Element, ElementType, Values};
pub use error::{Error, ErrorKind};
pub use facts::Facts;
pub use mapped::{InPlace, Mapped};
pub use matrix::{Admitted, Layout, Matrix, Pattern};
pub use memory::check as check_memory;
pub use output::Output;
pub use peers::Peers;
pub use petsc::PetscScalar;
pub use reader::{Contents, Reader};
