//! The kernels, written once and compiled for each instruction set, and the choice among those at run time.
#![allow(unsafe_code)]

mod dense;
mod lanes;
mod loops;
mod rounded;
pub(crate) mod short;
mod sparse;

use std::sync::OnceLock;

pub(crate) use self::dense::{GROUP, TILE};
use self::lanes::Lanes;
pub(crate) use self::lanes::prefetch_line;
pub use self::lanes::{prefetch, prefetch_all};
use self::loops::Task;
pub use self::loops::{briefly_vectorized, vectorized};
use self::sparse::Sparse;
use crate::panel::{Indices, Lines, Panel};
use crate::{Scalar, vector};

/// An instruction set that this machine can run.
#[derive(Clone, Copy, Debug)]
pub struct Simd(Set);

#[derive(Clone, Copy, Debug)]
enum Set {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(&'static pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(&'static pulp::x86::V4),
    #[cfg(target_arch = "aarch64")]
    Neon(&'static pulp::aarch64::Neon),
}

impl Simd {
    /// Every instruction set that this machine can run, the fastest first.
    pub fn available() -> &'static [Self] {
        static SETS: OnceLock<Vec<Simd>> = OnceLock::new();
        // The leaked proofs that a set is present take no memory.
        SETS.get_or_init(|| {
            let sets = [
                #[cfg(target_arch = "x86_64")]
                pulp::x86::V4::try_new().map(|proof| Set::Avx512(Box::leak(Box::new(proof)))),
                #[cfg(target_arch = "x86_64")]
                pulp::x86::V3::try_new().map(|proof| Set::Avx2(Box::leak(Box::new(proof)))),
                #[cfg(target_arch = "aarch64")]
                pulp::aarch64::Neon::try_new().map(|proof| Set::Neon(Box::leak(Box::new(proof)))),
                Some(Set::Portable),
            ];
            sets.into_iter().flatten().map(Simd).collect()
        })
    }

    /// The fastest instruction set of this machine.
    pub fn best() -> Self {
        Self::available()[0]
    }

    /// `avx512`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Set::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(_) => "avx512",
            #[cfg(target_arch = "aarch64")]
            Set::Neon(_) => "neon",
        }
    }
}

pub(crate) fn kernels_for<T: Lanes>(simd: Simd) -> &'static dyn Kernels<T> {
    match simd.0 {
        Set::Portable => &pulp::Scalar,
        #[cfg(target_arch = "x86_64")]
        Set::Avx2(set) => set,
        #[cfg(target_arch = "x86_64")]
        Set::Avx512(set) => set,
        #[cfg(target_arch = "aarch64")]
        Set::Neon(set) => set,
    }
}

/// Projections onto listed rows, one after the other.
pub struct Sweep<'a, T> {
    /// The iterate.
    pub(crate) x: &'a mut [T],
    /// On entry b at each listed row; on exit the residual that the row had when its turn came.
    pub(crate) r: &'a mut [T],
    pub(crate) rule: Rule<'a>,
}

impl<'a, T> Sweep<'a, T> {
    /// A sweep that moves `x`. `r` holds b at each listed row, and receives the residual that the row had when its
    /// turn came. Rows whose squared norm is at most `negligible` are passed over.
    pub fn new(x: &'a mut [T], r: &'a mut [T], negligible: f64) -> Self {
        Self { x, r, rule: Rule { negligible, relaxation: 1.0, inequalities_from: usize::MAX, roots: &[] } }
    }

    /// Takes this share of each projection.
    pub fn relaxed(mut self, relaxation: f64) -> Self {
        self.rule.relaxation = relaxation;
        self
    }

    /// Makes the rows from `first` on mean a·x ≤ b.
    pub fn inequalities_from(mut self, first: usize) -> Self {
        self.rule.inequalities_from = first;
        self
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Rule<'a> {
    negligible: f64,
    relaxation: f64,
    pub(crate) inequalities_from: usize,
    /// What each row of the panel is multiplied by, if by anything.
    roots: &'a [f64],
}

impl Rule<'_> {
    /// The same for a panel whose rows have these `roots`.
    pub(crate) fn weighted(self, roots: &[f64]) -> Rule<'_> {
        Rule {
            negligible: self.negligible,
            relaxation: self.relaxation,
            inequalities_from: self.inequalities_from,
            roots,
        }
    }

    /// Takes the weighted `b` of the listed `rows` to that of the panel.
    pub(crate) fn unweigh<T: Scalar>(self, rows: &[usize], b: &mut [T]) {
        for (b, root) in b.iter_mut().zip(rows.iter().map_while(|&row| self.roots.get(row))) {
            *b = if root.is_normal() { b.times(root.recip()) } else { T::ZERO };
        }
    }

    /// The multiple of the conjugated row to add to x, if any. Adds to `moved` what the step takes from the squared
    /// distance to any solution of the row: its squared length, unless it is relaxed.
    #[inline(always)]
    fn step<T: Scalar>(self, row: usize, r: &mut T, square: f64, moved: &mut f64) -> Option<T> {
        let Some(&root) = self.roots.get(row) else { return self.plain_step(row, r, square, moved) };
        *r = r.times(root);
        self.plain_step(row, r, root * root * square, moved).map(|step| step.times(root))
    }

    #[inline(always)]
    fn plain_step<T: Scalar>(self, row: usize, r: &mut T, square: f64, moved: &mut f64) -> Option<T> {
        if row >= self.inequalities_from {
            *r = r.violation();
            if *r == T::ZERO {
                return None;
            }
        }
        (square > self.negligible).then(|| {
            let inverse = self.relaxation / square;
            *moved += r.square() * inverse * (2.0 - self.relaxation);
            r.times(inverse)
        })
    }
}

type Visit<'a> = &'a mut dyn FnMut(&[usize]);

/// The kernels of one element type on one instruction set.
pub trait Kernels<T>: Sync {
    /// aᴴb.
    fn dot(&self, a: &[T], b: &[T]) -> T;
    /// y ← y + weight·a.
    fn axpy(&self, weight: T, a: &[T], y: &mut [T]);
    /// aᴴb for each a of `left` and each b of `right`.
    fn tile(&self, left: [&[T]; TILE], right: [&[T]; TILE]) -> [[T; TILE]; TILE];
    /// r ← r − Ax if there is an x, then g ← g + Aᴴr if there is a g. Each row of A is multiplied by one of the `roots`,
    /// unless there are none.
    fn pass(&self, a: Panel<T>, roots: &[f64], x: Option<&[T]>, r: &mut [T], g: Option<&mut [T]>);
    /// The same on dense rows. It calls `visit` on at most [`GROUP`] of them at a time, which it has just read.
    fn visiting_pass(
        &self,
        a: Lines<T>,
        roots: &[f64],
        x: Option<&[T]>,
        r: &mut [T],
        g: Option<&mut [T]>,
        visit: Visit,
    );
    /// r ← r − Ax on the listed rows of a panel that is not column-major.
    fn residuals(&self, a: Panel<T>, rows: &[usize], x: &[T], r: &mut [T]);
    /// Sweeps the listed rows of a panel that is not column-major. Returns the sum of the squared step lengths.
    fn sweep(&self, a: Panel<T>, rows: &[usize], sweep: Sweep<T>) -> f64;
    /// Writes the `parts` of a row, each times its `scale`, as multiples of a unit, in words of half the width of a part of `T`.
    /// Returns the unit.
    fn round(&self, parts: &[f64], scale: &[f64], words: &mut [i32]) -> f64;
    /// g ← g − AᴴAx for such rows with their `units`. Returns ‖Ax‖². x fills an even number of the widest vectors.
    fn multiply_rounded(&self, words: &[i32], units: &[f64], x: &[T], g: &mut [T]) -> f64;
}

/// Asks for the rows of `panel` that follow the `k`th in `list`, for a loop over that.
#[inline(always)]
pub(crate) fn prefetch_listed<T>(panel: &Panel<T>, list: &[usize], k: usize) {
    match panel {
        Panel::RowMajor(lines) => {
            list.get(k + dense::lead(lines) + 1).into_iter().for_each(|&i| lanes::prefetch_line(lines.line(i)))
        }
        Panel::Sparse(csr) => {
            if let Some(&i) = list.get(k + 2 * sparse::ROWS_AHEAD) {
                lanes::prefetch(csr.starts.address(i));
            }
            if let Some(&i) = list.get(k + sparse::ROWS_AHEAD) {
                let span = csr.span(i..i + 1);
                lanes::prefetch(csr.indices.address(span.start));
                lanes::prefetch_line(&csr.values[span]);
            }
        }
        Panel::ColMajor(_) => {}
    }
}

/// Evaluates `$body` in a function that may use the instructions of `$simd`.
macro_rules! compiled_for {
    ($simd:expr, $body:expr) => {
        $simd.vectorize(Task(
            #[inline(always)]
            move || $body,
        ))
    };
}

/// Calls a method of [`Sparse`] for the index width that `$csr` has.
macro_rules! on_sparse {
    ($simd:ident, $csr:ident.$method:ident($($argument:expr),*)) => {
        match $csr.indices {
            Indices::Narrow(indices) => compiled_for!($simd, Sparse { $csr, indices }.$method($simd, $($argument),*)),
            Indices::Wide(indices) => compiled_for!($simd, Sparse { $csr, indices }.$method($simd, $($argument),*)),
        }
    };
}

/// A pass with `roots` from two without, for a panel whose two products are apart anyway.
fn weighted_pass<T: Scalar>(
    kernels: &dyn Kernels<T>,
    a: Panel<T>,
    roots: &[f64],
    x: Option<&[T]>,
    r: &mut [T],
    g: Option<&mut [T]>,
) {
    let mut spare = vec![T::ZERO; r.len()];
    if x.is_some() {
        kernels.pass(a, &[], x, &mut spare, None);
        vector::multiply(roots, &mut spare);
        vector::axpy(1.0, &spare, r);
    }
    if g.is_some() {
        spare.copy_from_slice(r);
        vector::multiply(roots, &mut spare);
        kernels.pass(a, &[], None, &mut spare, g);
    }
}

/// `value` times the root of row `i`, if there are `roots`.
#[inline(always)]
fn weighted<T: Scalar>(value: T, roots: &[f64], i: usize) -> T {
    match roots.get(i) {
        Some(&root) => value.times(root),
        None => value,
    }
}

impl<T: Lanes, S: pulp::Simd> Kernels<T> for S {
    fn dot(&self, a: &[T], b: &[T]) -> T {
        assert_eq!(a.len(), b.len());
        let simd = *self;
        compiled_for!(simd, dense::dots::<T, S, 1, true>(simd, [a], b, 0)[0])
    }

    fn axpy(&self, weight: T, a: &[T], y: &mut [T]) {
        assert_eq!(a.len(), y.len());
        let simd = *self;
        compiled_for!(simd, dense::axpys::<T, S, 1, false>(simd, [a], [weight], y, 0))
    }

    fn tile(&self, left: [&[T]; TILE], right: [&[T]; TILE]) -> [[T; TILE]; TILE] {
        let simd = *self;
        compiled_for!(simd, dense::tile(simd, left, right))
    }

    fn pass(&self, a: Panel<T>, roots: &[f64], x: Option<&[T]>, r: &mut [T], g: Option<&mut [T]>) {
        let (simd, (rows, cols)) = (*self, a.shape());
        assert!(r.len() == rows && x.is_none_or(|x| x.len() == cols) && g.as_ref().is_none_or(|g| g.len() == cols));
        assert!(roots.is_empty() || roots.len() == rows);
        match a {
            Panel::RowMajor(a) => compiled_for!(simd, dense::row_major_pass(simd, a, roots, x, r, g, |_| ())),
            Panel::ColMajor(_) if !roots.is_empty() => weighted_pass(self, a, roots, x, r, g),
            Panel::ColMajor(a) => compiled_for!(simd, dense::col_major_pass(simd, a, x, r, g)),
            Panel::Sparse(csr) => match (x, g) {
                (Some(x), g) if short::suits(&csr) => short::pass(csr, roots, x, r, g),
                (Some(x), None) => on_sparse!(simd, csr.pass(roots, Some(x), r, None)),
                (Some(x), Some(g)) => on_sparse!(simd, csr.pass(roots, Some(x), r, Some(g))),
                (None, Some(g)) => on_sparse!(simd, csr.pass(roots, None, r, Some(g))),
                (None, None) => {}
            },
        }
    }

    fn visiting_pass(
        &self,
        a: Lines<T>,
        roots: &[f64],
        x: Option<&[T]>,
        r: &mut [T],
        g: Option<&mut [T]>,
        visit: Visit,
    ) {
        let simd = *self;
        compiled_for!(simd, dense::row_major_pass(simd, a, roots, x, r, g, visit))
    }

    fn residuals(&self, a: Panel<T>, rows: &[usize], x: &[T], r: &mut [T]) {
        assert!(rows.len() == r.len() && x.len() == a.shape().1);
        let simd = *self;
        match a {
            Panel::RowMajor(a) => compiled_for!(simd, dense::residuals(simd, a, rows, x, r)),
            Panel::Sparse(csr) => on_sparse!(simd, csr.residuals(rows, x, r)),
            Panel::ColMajor(_) => unreachable!("column-major rows are gathered first"),
        }
    }

    fn sweep(&self, a: Panel<T>, rows: &[usize], sweep: Sweep<T>) -> f64 {
        assert!(rows.len() == sweep.r.len() && sweep.x.len() == a.shape().1);
        let simd = *self;
        match a {
            Panel::RowMajor(a) => compiled_for!(simd, dense::sweep(simd, a, rows, sweep)),
            Panel::Sparse(csr) if short::suits(&csr) => short::sweep(csr, rows, sweep),
            Panel::Sparse(csr) => on_sparse!(simd, csr.sweep(rows, sweep)),
            Panel::ColMajor(_) => unreachable!("column-major rows are gathered first"),
        }
    }

    fn round(&self, parts: &[f64], scale: &[f64], words: &mut [i32]) -> f64 {
        let simd = *self;
        compiled_for!(simd, rounded::round::<T::Word, S>(simd, parts, scale, bytemuck::cast_slice_mut(words)))
    }

    fn multiply_rounded(&self, words: &[i32], units: &[f64], x: &[T], g: &mut [T]) -> f64 {
        let simd = *self;
        compiled_for!(simd, rounded::multiply(simd, bytemuck::cast_slice(words), units, x, g))
    }
}
