//! The arguments of `generate`.

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::values::{Precision, count};

const EXAMPLES: &str = "\
Examples:
  rbskm generate gaussian --rows 2000 --cols 100 -o A.npy --rhs b.npy --solution x.npy
  rbskm generate sprandn --rows 2000 --cols 100 --density 0.05 --condition 1e3 -o A.mtx --rhs b.mtx
  rbskm generate tomography --size 32 --angles 60 --noise 0.01 -o A.npz --rhs b.npy";

#[derive(Debug, Args)]
#[command(after_help = EXAMPLES, subcommand_value_name = "KIND", subcommand_help_heading = "Kinds")]
#[command(disable_help_subcommand = true)]
pub(crate) struct GenerateArgs {
    #[command(subcommand)]
    pub kind: Kind,
    /// Write A, in the format of the extension
    #[arg(short, long, value_name = "FILE", global = true)]
    pub output: Option<PathBuf>,
    /// Write b = Ax
    #[arg(long, value_name = "FILE", global = true)]
    pub rhs: Option<PathBuf>,
    /// Write the x that b was made from
    #[arg(long, value_name = "FILE", global = true)]
    pub solution: Option<PathBuf>,
    /// Add Gaussian noise to b, whose norm is LEVEL·‖b‖
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true, global = true)]
    pub noise: Option<f64>,
    /// The same seed gives the same system (default: 0)
    #[arg(long, value_name = "N", value_parser = count::<u64>, global = true)]
    pub seed: Option<u64>,
    /// The precision of the files (default: double)
    #[arg(long, global = true, hide_possible_values = true, value_name = "single|double")]
    pub precision: Option<Precision>,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Kind {
    /// Dense, with standard normal entries
    Gaussian {
        #[command(flatten)]
        shape: Shape,
    },
    /// Dense, with singular values that fall geometrically
    Conditioned {
        #[command(flatten)]
        shape: Shape,
        /// The largest singular value over the smallest
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        condition: f64,
    },
    /// Sparse, with the same number of standard normal entries in every row
    Sparse {
        #[command(flatten)]
        shape: Shape,
        /// The entries in a row
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        per_row: usize,
    },
    /// Sparse, with a given density and condition number, like MATLAB's sprandn
    Sprandn {
        #[command(flatten)]
        shape: Shape,
        /// The share of the entries that are not zero
        #[arg(long, value_name = "D", allow_hyphen_values = true)]
        density: f64,
        /// The largest singular value over the smallest
        #[arg(long, value_name = "K", allow_hyphen_values = true)]
        condition: f64,
    },
    /// A dense regression table: covariates, and dummies for one factor
    Table {
        /// The number of equations
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        rows: usize,
        /// The columns of numbers, in units from 1 to 10,000
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        covariates: usize,
        /// The levels of the factor
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        levels: usize,
    },
    /// Fixed effects of people, firms and years, with covariates
    Panel {
        /// The number of people
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        people: usize,
        /// The number of firms
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        firms: usize,
        /// The years, in each of which every person has a row
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        years: usize,
        /// The columns of numbers, in units from 1 to 10,000
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        covariates: usize,
    },
    /// Effects of users and items, a few of which have most rows
    Ratings {
        /// The number of ratings
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        rows: usize,
        /// The number of users
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        users: usize,
        /// The number of items
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        items: usize,
    },
    /// Unevenly weighted differences along each axis of a grid
    Grid {
        /// The points along each axis, such as 300,300,3
        #[arg(long, value_name = "N,N", value_parser = count::<usize>, value_delimiter = ',', required = true)]
        sides: Vec<usize>,
    },
    /// A smoothed bicubic spline through clustered points
    Spline {
        /// The number of points
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        points: usize,
        /// The coefficients along each side
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        knots: usize,
    },
    /// A parallel-beam CT scan; x is the image, row after row
    Tomography {
        /// The pixels along a side of the image
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        size: usize,
        /// The directions of the rays
        #[arg(long, value_name = "N", value_parser = count::<usize>)]
        angles: usize,
    },
}

#[derive(Debug, Args)]
pub(crate) struct Shape {
    /// The number of equations
    #[arg(long, value_name = "M", value_parser = count::<usize>)]
    pub rows: usize,
    /// The number of unknowns
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    pub cols: usize,
}
