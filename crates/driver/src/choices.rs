//! The settings that are one of a few names.

use crate::Error;

/// Defines an enum whose values have the names that all fronts use.
macro_rules! named_values {
    ($(#[$doc:meta])* $type:ident { $($(#[$value_doc:meta])* $value:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$value_doc])* $value,)*
        }

        impl $type {
            /// Every value.
            pub const ALL: &[Self] = &[$(Self::$value),*];

            /// The name that the command line and the other languages use.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $name,)*
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}
pub(crate) use named_values;

named_values! {
    /// How to solve. All but `Auto` are the named methods: they take the paper's steps and nothing else.
    Method {
        /// Chooses and changes β, δ and the projector by itself. It suits every system.
        Auto = "auto",
        /// Samples β rows, and projects onto the δ of them with the largest residuals.
        Rbskm = "rbskm",
        /// Randomized Kaczmarz with equal probabilities: β = δ = 1.
        Rk = "rk",
        /// Sampling Kaczmarz-Motzkin: δ = 1.
        Skm = "skm",
        /// Motzkin's method: β = m and δ = 1.
        Motzkin = "motzkin",
        /// Randomized block Kaczmarz: δ = β.
        Rbk = "rbk",
        /// Greedy block Kaczmarz: β = m.
        Bskm1 = "bskm1",
        /// Splits the rows at random into δ groups, and projects onto the worst row of each.
        Bskm2 = "bskm2",
    }
}

named_values! {
    /// How a named method computes its step from the block A_I and its residual r_I.
    Projector {
        /// A_I⁺ r_I by a rank-revealing QR factorization.
        Qr = "qr",
        /// By a slightly regularised Cholesky factorization of the block's Gram matrix.
        Cholesky = "cholesky",
        /// By a limited number of CGLS iterations, which also damps noise.
        Cgls = "cgls",
        /// A weighted average of the projections onto the single rows.
        Average = "average",
    }
}

named_values! {
    /// The weights of [`Projector::Average`].
    Weights {
        /// The same for every row.
        Uniform = "uniform",
        /// In proportion to the row's squared norm.
        RowNorm = "row_norm",
    }
}

named_values! {
    /// How a named method knows the residuals of its sample. Both ways give the same iterates up to rounding.
    ResidualMode {
        /// Computes the β sampled residuals only.
        Lazy = "lazy",
        /// Keeps all of r up to date by r ← r − Ad, as the paper does.
        Maintained = "maintained",
    }
}

named_values! {
    /// Which solution `auto` returns where there are several. All of them have the same fit Ax.
    SolutionKind {
        /// The one nearest the starting guess.
        Shortest = "shortest",
        /// Whichever is found first, which can be much faster.
        Any = "any",
    }
}

macro_rules! parsed {
    ($($type:ident: $setting:literal),*) => {$(
        impl std::str::FromStr for $type {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                Self::ALL.iter().copied().find(|value| value.name() == name).ok_or_else(|| {
                    let names: Vec<_> = Self::ALL.iter().map(|value| value.name()).collect();
                    Error::setting($setting, format!("must be one of {}, not {name:?}", names.join(", ")))
                })
            }
        }
    )*};
}

parsed!(
    Method: "method",
    Projector: "projector",
    Weights: "weights",
    ResidualMode: "residual_mode",
    SolutionKind: "solution"
);
