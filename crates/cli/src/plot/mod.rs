//! Line plots as SVG.
//!
//! ```
//! use rbskm_cli::plot::{Axis, Plot, Series};
//!
//! let plot = Plot {
//!     title: "Halving".into(),
//!     subtitle: String::new(),
//!     x: Axis::linear("steps"),
//!     y: Axis::logarithmic("error"),
//!     series: vec![Series::new("δ < 2", vec![(0.0, 1.0), (1.0, 0.5), (2.0, 0.25)])],
//! };
//! assert!(plot.svg().contains("δ &lt; 2"));
//! ```

mod scale;
mod svg;

pub use svg::sheet;

/// Lines on two axes, with a legend. All its words are shown as they are, never read as markup.
#[derive(Clone, Debug, PartialEq)]
pub struct Plot {
    /// The first line above the plot.
    pub title: String,
    /// A smaller line below that, or nothing.
    pub subtitle: String,
    /// The level axis.
    pub x: Axis,
    /// The upright axis.
    pub y: Axis,
    /// What is drawn.
    pub series: Vec<Series>,
}

/// An axis. Its range and ticks follow the data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Axis {
    label: String,
    logarithmic: bool,
}

impl Axis {
    /// An axis on which equal differences are equally long.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), logarithmic: false }
    }

    /// An axis on which equal ratios are equally long. Zeros get a tick of their own, below the others.
    pub fn logarithmic(label: impl Into<String>) -> Self {
        Self { label: label.into(), logarithmic: true }
    }
}

/// Lines of one colour, with one entry in the legend.
///
/// A short line has a dot on each point, and a long one on its last. A point that has no place on the axes, such as a
/// NaN, leaves a gap.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    /// The entry in the legend.
    pub label: String,
    /// The points (x, y) of each line.
    pub lines: Vec<Vec<(f64, f64)>>,
}

impl Series {
    /// A series of one line.
    pub fn new(label: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self { label: label.into(), lines: vec![points] }
    }
}
