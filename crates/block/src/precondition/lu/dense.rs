//! The dense LU factor with partial pivoting, a strip of columns at a time.
//!
//! One thread factors the next strip while the others update the rest. faer's own threads wait for each other instead.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor;
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use rbskm_kernels::{Rows, Scalar, Simd, Team, memory, tally, vector};

use super::{Equilibration, Factor};
use crate::precondition::Context;
use crate::precondition::cost::product_cost;

/// Columns in a strip: enough for products at full speed. With many threads it is narrower, since strips are factored one
/// after the other.
const WIDTH: std::ops::RangeInclusive<usize> = 24..=192;

/// The rows that pivoting moved within a strip: for each its new place and its old one.
type Moves = Vec<[usize; 2]>;

fn apply<E: Copy>(moves: &Moves, column: &mut [E], spare: &mut Vec<E>) {
    spare.clear();
    spare.extend(moves.iter().map(|&[_, old]| column[old]));
    moves.iter().zip(&*spare).for_each(|(&[new, _], &value)| column[new] = value);
}

/// Factors the rows of a `strip` from the `first` on.
fn factor_strip<W: Scalar>(strip: MatMut<W>, first: usize) -> Moves {
    let strip = strip.split_at_row_mut(first).1;
    let (height, width) = strip.shape();
    // A narrow strip runs at half the speed of a square.
    tally::count(product_cost::<W>((height - 2 * width / 3) * width * width));
    let mut order = vec![0; height];
    let mut places = vec![0; height];
    let mut memory =
        MemBuffer::new(factor::lu_in_place_scratch::<usize, W>(height, width, Par::Seq, Default::default()));
    factor::lu_in_place(strip, &mut order, &mut places, Par::Seq, MemStack::new(&mut memory), Default::default());
    order.into_iter().enumerate().filter(|(new, old)| new != old).map(|(new, old)| [first + new, first + old]).collect()
}

/// Takes the factored `strip`, whose diagonal begins in row `first`, out of later `columns` that have had its moves.
pub(super) fn eliminate<W: Scalar>(strip: MatRef<W>, first: usize, columns: MatMut<W>) {
    let width = strip.ncols();
    let (triangle, below) = strip.split_at_row(first).1.split_at_row(width);
    let (mut upper, rest) = columns.split_at_row_mut(first).1.split_at_row_mut(width);
    tally::count(product_cost::<W>((rest.nrows() + width) * width * rest.ncols()));
    solve_unit_lower_triangular_in_place(triangle, upper.rb_mut(), Par::Seq);
    matmul(rest, Accum::Add, below, upper.rb(), W::of(-1.0), Par::Seq);
}

pub(super) struct Dense<W> {
    /// Both triangles, by columns that are `stride` apart.
    lu: Vec<W>,
    stride: usize,
    order: Vec<usize>,
}

impl<W: Scalar> Dense<W> {
    /// `None` if a pivot is below the `least_pivot`, or if abandoned.
    pub fn new<T: Scalar>(
        a: &Rows<T>,
        scales: &Equilibration,
        least_pivot: f64,
        context: &mut Context,
    ) -> Option<Self> {
        let n = a.cols();
        // An odd number of cache lines keeps a row's entries in different cache sets.
        let stride = 8 * (n.div_ceil(8) | 1);
        let mut lu = memory::zeroed(n * stride);
        // In single precision, entries far below the rounding of their row would only lead to subnormal numbers,
        // which are slow.
        let negligible = if W::EPSILON > f64::EPSILON { W::EPSILON.powi(4) } else { 0.0 };
        a.fill_panel(context.team, 0..n, &scales.cols, &mut lu, stride, |i| {
            let of_row = scales.rows[i];
            move |value: T::Wide| {
                let entry = value.times(of_row);
                if entry.square() < negligible { W::ZERO } else { entry.cast() }
            }
        });
        let mut factor = Self { lu, stride, order: (0..n).collect() };
        let threads = context.team.parts(product_cost::<W>(n * n * n / 3) / 8.0);
        let width = (n / (6 * threads) / 12 * 12).clamp(*WIDTH.start(), *WIDTH.end());
        let width = if threads == 1 && least_pivot == 0.0 { n } else { width };
        let mut all_moves = vec![factor_strip(matrix(&mut factor.lu[..width.min(n) * stride], n, stride), 0)];
        for first in (0..n - width.min(n)).step_by(width) {
            let moves = factor.advance(first, width, all_moves.last()?, context.team);
            all_moves.push(moves);
            let mut pivots = factor.columns().skip(first).take(width).map(|(j, column)| column[j].modulus());
            if pivots.any(|pivot| pivot < least_pivot) || context.is_abandoned() {
                return None;
            }
        }
        context.team.run(factor.lu.chunks_mut(width * stride).enumerate(), |(k, strip)| {
            let mut spare = Vec::new();
            for column in strip.chunks_exact_mut(stride) {
                all_moves[k + 1..].iter().for_each(|moves| apply(moves, column, &mut spare));
            }
            tally::streamed(4 * width * (n - k * width));
        });
        all_moves.iter().for_each(|moves| apply(moves, &mut factor.order, &mut Vec::new()));
        Some(factor)
    }

    /// Takes the factored strip that begins with column `first` out of all later columns, and factors the next.
    fn advance(&mut self, first: usize, width: usize, moves: &Moves, team: &mut Team) -> Moves {
        let n = self.order.len();
        let stride = self.stride;
        let threads = team.threads();
        let (strip, later) = self.lu[first * stride..].split_at_mut(width * stride);
        let strip = MatRef::from_column_major_slice_with_stride(strip, n, width, stride);
        let (next, mut rest) = later.split_at_mut(later.len().min(width * stride));
        let mut next_moves = Moves::new();
        let mut parts = vec![(next, Some(&mut next_moves))];
        // Ever narrower parts let the threads end together.
        while !rest.is_empty() {
            let share = rest.len() / stride / (threads + 1);
            let length = (share.max(width / 2).next_multiple_of(4) * stride).min(rest.len());
            parts.extend(rest.split_off_mut(..length).map(|columns| (columns, None)));
        }
        team.run(parts.into_iter(), |(columns, next_moves)| {
            let mut spare = Vec::new();
            columns.chunks_exact_mut(stride).for_each(|column| apply(moves, column, &mut spare));
            let mut columns = matrix(columns, n, stride);
            eliminate(strip, first, columns.rb_mut());
            if let Some(next_moves) = next_moves {
                *next_moves = factor_strip(columns, first + width);
            }
        });
        next_moves
    }

    fn columns(&self) -> impl DoubleEndedIterator<Item = (usize, &[W])> {
        self.lu.chunks_exact(self.stride).map(|column| &column[..self.order.len()]).enumerate()
    }
}

fn matrix<W>(columns: &mut [W], rows: usize, stride: usize) -> MatMut<'_, W> {
    let count = columns.len() / stride;
    MatMut::from_column_major_slice_with_stride_mut(columns, rows, count, stride)
}

/// PEᵀ = LU.
impl<W: Scalar> Factor<W> for Dense<W> {
    /// The conjugate of E is UᴴLᴴP.
    fn solve(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        tally::streamed(self.lu.len());
        let mut y: Vec<W> = v.iter().map(|v| v.conjugate()).collect();
        for (j, column) in self.columns() {
            y[j] = (y[j] - kernels.dot(&column[..j], &y[..j])) / column[j].conjugate();
        }
        for (j, column) in self.columns().rev() {
            y[j] = y[j] - kernels.dot(&column[j + 1..], &y[j + 1..]);
        }
        self.order.iter().zip(y).for_each(|(&i, y)| v[i] = y.conjugate());
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        tally::streamed(self.lu.len());
        let mut y: Vec<W> = self.order.iter().map(|&i| v[i].conjugate()).collect();
        for (j, column) in self.columns() {
            kernels.axpy(-y[j], &column[j + 1..], &mut y[j + 1..]);
        }
        for (j, column) in self.columns().rev() {
            y[j] /= column[j];
            kernels.axpy(-y[j], &column[..j], &mut y[..j]);
        }
        v.iter_mut().zip(y).for_each(|(v, y)| *v = y.conjugate());
    }
}

/// A factor in single precision, for vectors in double.
pub(super) struct Single<W: Scalar>(pub Dense<W::Narrow>);

impl<W: Scalar> Single<W> {
    fn narrowed(&mut self, v: &mut [W], solve: fn(&mut Dense<W::Narrow>, &mut [W::Narrow])) {
        // Length one keeps it in range.
        let length = vector::norm(v).max(f64::MIN_POSITIVE);
        let mut narrow: Vec<W::Narrow> = v.iter().map(|v| v.times(length.recip()).cast()).collect();
        solve(&mut self.0, &mut narrow);
        v.iter_mut().zip(narrow).for_each(|(v, solved)| *v = solved.cast::<W>().times(length));
    }
}

impl<W: Scalar> Factor<W> for Single<W> {
    fn solve(&mut self, v: &mut [W]) {
        self.narrowed(v, Dense::solve);
    }

    fn solve_adjoint(&mut self, v: &mut [W]) {
        self.narrowed(v, Dense::solve_adjoint);
    }
}
