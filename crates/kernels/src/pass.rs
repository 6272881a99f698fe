//! One parallel read of all rows.

use std::ops::Range;

use crossbeam::utils::CachePadded;

use crate::columns::{add_column_squares, add_row_squares};
use crate::panel::Panel;
use crate::rows::PIECE_BYTES;
use crate::simd::short;
use crate::{RowBlock, Rows, Scalar, Team, Unwritten, memory, tally, vector};

/// Nanoseconds for one thread to use a byte of a dense matrix.
const DENSE_BYTE_COST: f64 = 0.04;
/// Nanoseconds for one thread to use an entry of a sparse matrix.
const SPARSE_ENTRY_COST: f64 = 0.9;
/// Nanoseconds for one thread to start on a row.
const ROW_COST: f64 = 3.0;
/// And more if its length differs from the last one's, which mispredicts a branch for the product and one for the sum.
const UNEVEN_ROW_COST: f64 = 8.0;
/// A dense pass reads this much at a time: enough for long streams, and little enough to find it in cache again.
const DENSE_PIECE_BYTES: usize = 4 << 20;
/// Squares are summed in their own precision for this many elements, and in double beyond that.
const SQUARED_AT_ONCE: usize = 4096;
/// In one long sum, equal rows all round the same way. So the gradient is summed apart over this many rows at a time, or
/// over this many entries for each column if that is more.
const SUMMED: (usize, f64) = (2048, 128.0);

/// x and the gradient are interleaved for short sparse rows if x takes more bytes than this, which the first cache
/// holds twice, and if each of its elements is used this often.
const PAIRED: (usize, usize) = (16 << 10, 16);

/// What the residual of a [`Pass`] starts from.
#[derive(Clone, Copy, Default)]
pub enum Start<'a, T> {
    /// Zero, so that r = −Ax.
    #[default]
    Zero,
    /// A right-hand side, so that r = b − Ax.
    From(&'a [T]),
    /// The contents of [`Pass::residual`], so that r ← r − Ax.
    Kept,
}

/// What to compute in one read of A: r = start − Ax, and from it whatever is asked for.
pub struct Pass<'a, T> {
    /// What r starts from.
    pub start: Start<'a, T>,
    /// `None` means zero.
    pub x: Option<&'a [T]>,
    /// Receives r.
    pub residual: Option<&'a mut [T]>,
    /// Receives Aᴴr.
    pub gradient: Option<&'a mut [T]>,
    /// From this row on, only violations of a·x ≤ b count for the gradient and the sum. `residual` receives all of r.
    pub inequalities_from: usize,
    /// Whether to sum the squares of A's entries too.
    pub measure_matrix: bool,
    /// Receives the squared length of each column.
    pub column_squares: Option<&'a mut [f64]>,
    /// Tests whether each row has |rᵢ| ≤ this times |bᵢ| or ‖aᵢ‖‖x‖. It takes a b and an x.
    pub row_tolerance: Option<f64>,
    /// Receives a copy of the rows in fixed point.
    pub rounded: Option<Unwritten<'a>>,
}

impl<'a, T> Pass<'a, T> {
    /// A pass that computes ‖start − Ax‖² only.
    pub fn new(start: Start<'a, T>, x: Option<&'a [T]>) -> Self {
        Self {
            start,
            x,
            residual: None,
            gradient: None,
            inequalities_from: usize::MAX,
            measure_matrix: false,
            column_squares: None,
            row_tolerance: None,
            rounded: None,
        }
    }

    /// Also stores r.
    pub fn residual(self, r: &'a mut [T]) -> Self {
        Self { residual: Some(r), ..self }
    }

    /// Also computes Aᴴr.
    pub fn gradient(self, g: &'a mut [T]) -> Self {
        Self { gradient: Some(g), ..self }
    }
}

/// The sums of a [`Pass`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Sums {
    /// ‖r‖².
    pub residual: f64,
    /// ‖A‖²_F, if it was asked for.
    pub matrix: f64,
    /// Whether all rows are within [`Pass::row_tolerance`].
    pub rows_fit: bool,
}

/// What is the same for all parts of a pass.
#[derive(Clone, Copy)]
struct Wanted {
    gradient: bool,
    squares: bool,
    /// ‖x‖², if rows are tested.
    x_square: f64,
}

struct Scratch<T> {
    piece: RowBlock<T>,
    r: Vec<T>,
    gradient: Vec<T>,
    /// What the latest rows add to the gradient.
    recent: Vec<T>,
    pairs: Vec<[T; 2]>,
    /// Empty unless the squared lengths of the columns are wanted.
    squares: Vec<f64>,
    sums: Sums,
}

impl<T> Default for Scratch<T> {
    fn default() -> Self {
        Self {
            piece: RowBlock::default(),
            r: vec![],
            gradient: vec![],
            recent: vec![],
            pairs: vec![],
            squares: vec![],
            sums: Sums::default(),
        }
    }
}

/// A team, and the memory that each of its threads needs for a pass.
pub struct Workers<T> {
    /// The threads.
    pub team: Team,
    /// Memory that a caller keeps here between passes, for their arguments.
    pub spare: Vec<T>,
    scratch: Vec<CachePadded<Scratch<T>>>,
    /// For an operator.
    images: [Vec<T>; 2],
}

impl<T> Workers<T> {
    /// Workers on the threads of `team`.
    pub fn new(team: Team) -> Self {
        Self { team, spare: Vec::new(), scratch: Vec::new(), images: Default::default() }
    }
}

impl<T: Scalar> Rows<'_, T> {
    /// Roughly the nanoseconds that one thread takes to multiply by the matrix. This is counted, never timed.
    pub fn pass_cost(&self) -> f64 {
        self.cost_of(self.rows(), self.entries())
    }

    /// The same for some `rows`, which have so many `entries`.
    pub(crate) fn cost_of(&self, rows: usize, entries: usize) -> f64 {
        let entry = match self.is_dense() {
            true => DENSE_BYTE_COST * size_of::<T>() as f64,
            false => SPARSE_ENTRY_COST * if T::COMPLEX { 2.0 } else { 1.0 },
        };
        entry * entries as f64 + (ROW_COST + UNEVEN_ROW_COST * self.uneven_share) * rows as f64
    }

    /// The first row of the `part`th of `parts` ranges that hold equal work.
    pub fn boundary(&self, part: usize, parts: usize) -> usize {
        let Some(Panel::Sparse(csr)) = self.unweighted().filter(|_| 0 < part && part < parts) else {
            return self.rows() * part / parts;
        };
        let work = |row: usize| csr.span(0..row).len() + 3 * row;
        let (share, mut rows) = (work(self.rows()) / parts * part, 0..self.rows());
        while !rows.is_empty() {
            let middle = rows.start.midpoint(rows.end);
            rows = if work(middle) < share { middle + 1..rows.end } else { rows.start..middle };
        }
        rows.start
    }

    /// Reads all rows once.
    pub fn pass(&self, workers: &mut Workers<T>, pass: Pass<T>) -> Sums {
        if let Some(products) = self.as_operator() {
            return self.pass_by_products(products, pass, &mut workers.images);
        }
        let team = &workers.team;
        let copied_bytes = if self.unweighted().is_some() { 0 } else { self.piece_bytes() };
        let plain = team
            .balanced_parts(self.pass_cost(), self.cols())
            .min(team.room_for(copied_bytes + self.piece_rows() * size_of::<T>()));
        if pass.gradient.is_none() && pass.column_squares.is_none() {
            return self.pass_in_parts(workers, pass, plain);
        }
        // Each further part has sums of its own to clear and add: a gradient, its latest terms or pairs, and squares.
        let vectors = if self.entries() / plain > PAIRED.1 * self.cols() { 3 } else { 1 };
        let column_bytes = vectors * size_of::<T>() + pass.column_squares.as_ref().map_or(0, |_| size_of::<f64>());
        let repaid = 1 + self.entries() / (2 * self.cols() + 1);
        let private = plain.min(repaid).min(team.room_for(copied_bytes + column_bytes * self.cols()));
        let private = if private > team.threads() { private - private % team.threads() } else { private };
        let by_private_sums =
            self.pass_cost() / private.min(team.threads()) as f64 + 2.0 * tally::STREAMED * self.cols() as f64;
        let by_owners = self.pass_cost() / plain.min(team.threads()) as f64
            + Self::SCATTER_COST * self.entries() as f64 / self.scatter_parts(team) as f64;
        match by_private_sums <= by_owners {
            true => self.pass_in_parts(workers, pass, private),
            false => self.pass_by_owners(workers, pass, plain),
        }
    }

    /// The residual in so many `parts`, and then each sum down the columns by a [`Rows::scatter`].
    fn pass_by_owners(&self, workers: &mut Workers<T>, pass: Pass<T>, parts: usize) -> Sums {
        let Pass { residual, gradient, column_squares, inequalities_from, .. } = pass;
        let mut own = memory::zeroed(if residual.is_none() { self.rows() } else { 0 });
        let r = residual.unwrap_or(&mut own);
        let plain = Pass { residual: Some(&mut *r), gradient: None, column_squares: None, ..pass };
        let sums = self.pass_in_parts(workers, plain, parts);
        if let Some(gradient) = gradient {
            let counted = |i: usize| if i < inequalities_from { r[i] } else { r[i].violation() };
            self.scatter(&mut workers.team, gradient, |i, value| value.conjugate() * counted(i));
        }
        if let Some(squares) = column_squares {
            self.scatter(&mut workers.team, squares, |_, value| value.square());
        }
        sums
    }

    fn pass_in_parts(&self, workers: &mut Workers<T>, pass: Pass<T>, parts: usize) -> Sums {
        let Pass {
            start,
            x,
            mut residual,
            mut gradient,
            inequalities_from,
            measure_matrix,
            column_squares,
            row_tolerance,
            mut rounded,
        } = pass;
        let Workers { team, scratch, .. } = workers;
        if scratch.len() < parts {
            scratch.resize_with(parts, Default::default);
        }
        let scratch = &mut scratch[..parts];
        let wanted = Wanted {
            gradient: gradient.is_some(),
            squares: column_squares.is_some(),
            x_square: x.filter(|_| row_tolerance.is_some()).map_or(0.0, vector::square),
        };
        let mut first_gradient = gradient.as_deref_mut();
        let shares = scratch.iter_mut().enumerate().map(|(part, scratch)| {
            let rows = self.boundary(part, parts)..self.boundary(part + 1, parts);
            let residual = residual.as_mut().and_then(|rest| rest.split_off_mut(..rows.len()));
            let gradient = first_gradient.take();
            let rounded = rounded.as_mut().map(|rest| rest.split_off(rows.len()));
            let pass = Pass {
                residual,
                gradient,
                inequalities_from,
                measure_matrix,
                row_tolerance,
                rounded,
                ..Pass::new(start, x)
            };
            (rows, pass, scratch)
        });
        team.run(shares, |(rows, pass, scratch)| self.pass_part(rows, pass, wanted, scratch));
        if let Some(gradient) = gradient {
            vector::add_all(team, gradient, scratch[1..].iter().map(|part| &part.gradient[..]));
        }
        if let Some(squares) = column_squares {
            squares.copy_from_slice(&scratch[0].squares);
            vector::add_all(team, squares, scratch[1..].iter().map(|part| &part.squares[..]));
            scratch.iter_mut().for_each(|part| part.squares = Vec::new());
        }
        let total = |of: fn(&Sums) -> f64| scratch.iter().map(|part| of(&part.sums)).sum();
        let rows_fit = scratch.iter().all(|part| part.sums.rows_fit);
        Sums { residual: total(|sums| sums.residual), matrix: total(|sums| sums.matrix), rows_fit }
    }

    /// The pass over `rows`. Without a gradient of the caller's, one that is wanted goes to `scratch`.
    fn pass_part(&self, rows: Range<usize>, mut pass: Pass<T>, wanted: Wanted, scratch: &mut Scratch<T>) {
        let Wanted { gradient: has_gradient, x_square, .. } = wanted;
        let Scratch { piece: copy, r, gradient, recent, pairs, squares, sums } = scratch;
        let gradient = pass.gradient.take().unwrap_or_else(|| {
            gradient.resize(if has_gradient { self.cols() } else { 0 }, T::ZERO);
            gradient
        });
        gradient.fill(T::ZERO);
        squares.resize(if wanted.squares { self.cols() } else { 0 }, 0.0);
        tally::streamed(gradient.len() + squares.len());
        let summed = SUMMED.0.max((SUMMED.1 * self.cols() as f64 / self.row_entries().max(1.0)) as usize);
        let step = if has_gradient { self.pass_piece_rows().min(summed) } else { self.pass_piece_rows() };
        r.resize(step.min(rows.len()).max(r.len()), T::ZERO);
        *sums = Sums { rows_fit: pass.row_tolerance.is_some(), ..Sums::default() };
        pairs.clear();
        recent.clear();
        if let Some(x) = pass.x.filter(|_| has_gradient && pass.inequalities_from >= rows.end && self.pairs_up(&rows)) {
            pairs.extend(x.iter().map(|&x| [x, T::ZERO]));
        } else if rows.len() > summed {
            recent.resize(gradient.len(), T::ZERO);
        }
        for (k, first) in rows.clone().step_by(step).enumerate() {
            let piece = first..rows.end.min(first + step);
            let (panel, roots) = self.piece(piece.clone(), copy);
            let row_square = |i: usize| self.square_of(&panel.rows(i..i + 1)) * roots.get(i).map_or(1.0, |s| s * s);
            let reads = 1.0 + 0.5 * f64::from(has_gradient) + 0.5 * f64::from(wanted.squares);
            tally::count(reads * self.cost_of(piece.len(), panel.entries()));
            let r = &mut r[..piece.len()];
            let kept = pass.residual.as_deref_mut().map(|all| &mut all[first - rows.start..][..piece.len()]);
            match (pass.start, &kept) {
                (Start::From(b), _) => r.copy_from_slice(&b[piece.clone()]),
                (Start::Kept, Some(kept)) => r.copy_from_slice(kept),
                _ => r.fill(T::ZERO),
            }
            let one_sided = pass.inequalities_from < piece.end;
            let mut sum = has_gradient.then_some(if recent.is_empty() { &mut *gradient } else { &mut recent[..] });
            let mut has_squares = squares.is_empty();
            let mut rounded = pass.rounded.as_mut().map(|rest| rest.split_off(piece.len()));
            tally::count(rounded.as_ref().map_or(0.0, Unwritten::cost));
            match (panel, &mut sum) {
                (Panel::RowMajor(lines), _) if !has_squares || rounded.is_some() => {
                    let mut rounded = rounded.take();
                    let sum = sum.as_deref_mut().filter(|_| !one_sided);
                    self.kernels.visiting_pass(lines, roots, pass.x, r, sum, &mut |group| {
                        add_row_squares(&lines, roots, group, squares);
                        if let Some(rounded) = &mut rounded {
                            rounded.write_group(&lines, roots, group);
                        }
                    });
                    has_squares = true;
                }
                (Panel::Sparse(csr), Some(sum)) if pass.x.is_none() && !has_squares && !one_sided => {
                    short::survey(csr, roots, r, sum, squares);
                    has_squares = true;
                }
                (Panel::Sparse(csr), _) if !pairs.is_empty() => short::paired_pass(csr, roots, pairs, r),
                _ => self.kernels.pass(panel, roots, pass.x, r, sum.as_deref_mut().filter(|_| !one_sided)),
            }
            kept.into_iter().for_each(|kept| kept.copy_from_slice(r));
            if one_sided {
                r[pass.inequalities_from.saturating_sub(first)..].iter_mut().for_each(|r| *r = r.violation());
                self.kernels.pass(panel, roots, None, r, sum);
            }
            sums.residual += vector::square(r);
            if let (true, Some(tolerance), Start::From(b)) = (sums.rows_fit, pass.row_tolerance, pass.start) {
                // |bᵢ| alone clears nearly all rows that fit, and the first that does not ends the test.
                let weight = tolerance.powi(-2);
                let fits = |(i, (r, b)): (usize, (&T, &T))| {
                    let least = weight * r.square();
                    least <= b.square() || least <= x_square * row_square(i)
                };
                sums.rows_fit = r.iter().zip(&b[piece.clone()]).enumerate().all(fits);
            }
            if pass.measure_matrix {
                sums.matrix +=
                    if roots.is_empty() { self.square_of(&panel) } else { (0..r.len()).map(row_square).sum() };
            }
            if !has_squares {
                add_column_squares(&panel, roots, squares);
            }
            if let Some(rounded) = &mut rounded {
                rounded.write_copied(self, piece.clone());
            }
            if piece.end == rows.end || (k + 1) % (summed / step).max(1) == 0 {
                let settle = |(total, recent): (&mut T, &mut T)| *total += std::mem::replace(recent, T::ZERO);
                tally::streamed(2 * (recent.len() + pairs.len()));
                gradient.iter_mut().zip(&mut *recent).for_each(settle);
                gradient.iter_mut().zip(pairs.iter_mut().map(|pair| &mut pair[1])).for_each(settle);
            }
        }
    }

    fn pass_piece_rows(&self) -> usize {
        self.piece_rows()
            * if self.is_dense() && self.unweighted().is_some() { DENSE_PIECE_BYTES / PIECE_BYTES } else { 1 }
    }

    /// Whether a pass over `rows` should interleave x and the gradient.
    fn pairs_up(&self, rows: &Range<usize>) -> bool {
        let Some(Panel::Sparse(csr)) = self.unweighted() else { return false };
        let is_long = self.cols() * size_of::<T>() > PAIRED.0;
        is_long && short::suits(&csr) && csr.span(rows.clone()).len() > PAIRED.1 * self.cols()
    }

    fn square_of(&self, panel: &Panel<T>) -> f64 {
        let square = |values: &[T]| self.kernels.dot(values, values).re();
        match panel {
            Panel::RowMajor(lines) | Panel::ColMajor(lines) => match lines.joined() {
                Some(all) => all.chunks(SQUARED_AT_ONCE).map(square).sum(),
                None => (0..lines.count).map(|i| square(lines.line(i))).sum(),
            },
            Panel::Sparse(csr) => csr.values[csr.span(0..csr.rows())].chunks(SQUARED_AT_ONCE).map(square).sum(),
        }
    }
}
