//! Every way to give a matrix, through every kernel on rows.

use num_complex::{Complex32, Complex64};
use rbskm_kernels::{Matrix, Pass, RowBlock, RowWriter, Rows, Scalar, Simd, Start, Sweep, Team, Workers};

use crate::reference::{
    add_conjugate, assert_near, assert_sum, for_each_scalar, least_aligned, product, random, square, wide,
};

/// Lengths on both sides of every vector width and of the switch to vectors in sparse rows.
const SHAPES: [(usize, usize); 7] = [(1, 1), (9, 1), (1, 9), (7, 3), (13, 17), (35, 33), (22, 71)];

const SHORT_LENGTHS: usize = 19;

/// A row-major matrix whose rows run from full to empty.
struct Example<T> {
    rows: usize,
    cols: usize,
    values: Vec<T>,
}

/// Starts, indices and values.
type Compressed<T> = (Vec<usize>, Vec<usize>, Vec<T>);

impl<T: Scalar> Example<T> {
    fn new((rows, cols): (usize, usize)) -> Self {
        let (mut values, chance) = (random::<T>(rows * cols, 1), random::<f64>(rows * cols, 2));
        for (k, value) in values.iter_mut().enumerate() {
            let is_kept = chance[k].abs() >= (k / cols % 6) as f64 / 5.0;
            // Entries far from zero keep the steps of a sweep near 1.
            *value = if is_kept { *value + T::of(value.re().signum()) } else { T::ZERO };
        }
        Self { rows, cols, values }
    }

    /// Rows of every length up to and past the longest that has its own code, in turn.
    fn with_short_rows((rows, cols): (usize, usize)) -> Self {
        let (mut values, entries) = (vec![T::ZERO; rows * cols], random::<T>(SHORT_LENGTHS, 1));
        for (i, row) in values.chunks_mut(cols).enumerate() {
            for (k, &entry) in entries[..i % SHORT_LENGTHS].iter().enumerate() {
                row[(37 * i + k * (cols / SHORT_LENGTHS)) % cols] = entry + T::of(entry.re().signum());
            }
        }
        Self { rows, cols, values }
    }

    fn at(&self, i: usize, j: usize) -> T {
        self.values[i * self.cols + j]
    }

    fn transposed(&self) -> Self {
        let values = (0..self.values.len()).map(|k| self.at(k % self.rows, k / self.rows)).collect();
        Self { rows: self.cols, cols: self.rows, values }
    }

    fn reference(&self) -> Vec<Vec<Complex64>> {
        self.values.chunks(self.cols).map(wide).collect()
    }

    /// The rows with NaNs between them, which show in any result that reads them.
    fn padded(&self) -> Vec<T> {
        self.values.chunks(self.cols).collect::<Vec<_>>().join(&[T::of(f64::NAN); 3][..])
    }

    /// With each entry stored as `copies` equal parts, in ascending or descending columns.
    fn compressed(&self, copies: usize, descending: bool) -> Compressed<T> {
        let (mut starts, mut indices, mut values) = (vec![0], vec![], vec![]);
        for i in 0..self.rows {
            let columns = (0..self.cols * copies).map(|k| k % self.cols);
            for j in columns.map(|j| if descending { self.cols - 1 - j } else { j }) {
                if self.at(i, j) != T::ZERO {
                    indices.push(j);
                    values.push(self.at(i, j).times(1.0 / copies as f64));
                }
            }
            starts.push(values.len());
        }
        (starts, indices, values)
    }

    fn for_each_view(&self, visit: &mut dyn FnMut(&str, Matrix<T>)) {
        let (m, n, flipped) = (self.rows, self.cols, self.transposed());
        let mut visit = |name, view: Result<Matrix<T>, _>| visit(name, view.unwrap());
        visit("row-major", Matrix::row_major(m, n, &self.values));
        visit("column-major", Matrix::col_major(m, n, &flipped.values));
        visit("strided rows", Matrix::row_major_strided(m, n, n + 3, &self.padded()));
        visit("strided columns", Matrix::col_major_strided(m, n, m + 3, &flipped.padded()));

        let narrow = |indices: &[usize], base| Vec::from_iter(indices.iter().map(|&index| index as i32 + base));
        for (name, copies, descending) in [("sorted", 1, false), ("unsorted", 1, true), ("duplicates", 2, false)] {
            let (starts, indices, values) = self.compressed(copies, descending);
            visit(name, Matrix::csr(m, n, &starts, &indices, &values));
            visit(name, Matrix::csr(m, n, &narrow(&starts, 0), &narrow(&indices, 0), &values));
            visit(name, Matrix::csr_one_based(m, n, &narrow(&starts, 1), &narrow(&indices, 1), &values));
            let source = |i: usize, row: &mut RowWriter<T>| {
                (starts[i]..starts[i + 1]).for_each(|k| row.push(indices[k], values[k]));
                Ok(())
            };
            visit("callback", Matrix::from_rows(m, n, source));
            let (starts, indices, values) = flipped.compressed(copies, descending);
            visit("csc", Matrix::csc(m, n, &starts, &indices, &values));
            visit("csc from 1", Matrix::csc_one_based(m, n, &narrow(&starts, 1), &narrow(&indices, 1), &values));
        }

        let owned = faer::Mat::from_fn(m, n, |i, j| self.at(i, j));
        let framed = faer::Mat::from_fn(n + 2, m + 1, |j, i| self.at((i + m - 1) % m, (j + 2 * n - 2) % n));
        let reversed = faer::Mat::from_fn(m, n, |i, j| self.at(m - 1 - i, j));
        visit("faer", (&owned).try_into());
        visit("faer part, transposed", framed.get(2.., 1..).transpose().try_into());
        visit("faer reversed", reversed.as_ref().reverse_rows().try_into());

        let twice = Self { rows: 2 * m, cols: n, values: self.values.repeat(2) };
        let (starts, indices, values) = twice.compressed(1, false);
        let indices = indices.iter().map(|&index| index as u32).collect();
        let stacked = sprs::CsMatI::<T, u32, usize>::new((2 * m, n), starts, indices, values);
        visit("sprs slice", stacked.slice_outer(m..).try_into());
        let (starts, indices, values) = flipped.compressed(1, false);
        visit("sprs csc", (&sprs::CsMat::new_csc((m, n), starts, indices, values)).try_into());
    }
}

fn residual(a: &[Vec<Complex64>], x: &[Complex64], b: &[Complex64]) -> Vec<Complex64> {
    a.iter().zip(b).map(|(row, b)| b - product(row, x)).collect()
}

fn violation(r: Complex64, is_inequality: bool) -> Complex64 {
    if is_inequality && r.re > 0.0 { Complex64::ZERO } else { r }
}

fn check_passes<T: Scalar>(rows: &Rows<T>, a: &[Vec<Complex64>], workers: &mut Workers<T>, case: &str) {
    let (x, b) = (random::<T>(rows.cols(), 3), random::<T>(rows.rows(), 4));
    let mixed = if T::COMPLEX { usize::MAX } else { rows.rows() / 3 };
    for (start, x, inequalities_from) in [
        (Start::From(&b[..]), Some(&x[..]), usize::MAX),
        (Start::From(&b), None, usize::MAX),
        (Start::Zero, Some(&x), usize::MAX),
        (Start::Kept, Some(&x), mixed),
    ] {
        let first = if matches!(start, Start::Zero) { vec![Complex64::ZERO; b.len()] } else { wide(&b) };
        let expected = residual(a, &wide(x.unwrap_or(&[])), &first);
        let counted: Vec<_> = expected.iter().enumerate().map(|(i, &r)| violation(r, i >= inequalities_from)).collect();
        let mut expected_gradient = vec![Complex64::ZERO; rows.cols()];
        a.iter().zip(&counted).for_each(|(row, &r)| add_conjugate(r, row, &mut expected_gradient));
        for has_gradient in [false, true] {
            let (mut r, mut g) = (b.clone(), vec![T::of(f64::NAN); rows.cols()]);
            let (gradient, plain) = (has_gradient.then_some(&mut g[..]), Pass::new(start, x).residual(&mut r));
            let sums = rows.pass(workers, Pass { gradient, inequalities_from, measure_matrix: true, ..plain });
            assert_near(&r, &expected, case);
            assert_sum::<T>(sums.residual, square(&counted), case);
            assert_sum::<T>(sums.matrix, a.iter().map(|row| square(row)).sum(), case);
            if has_gradient {
                assert_near(&g, &expected_gradient, case);
            }
        }
    }
}

/// The first side starts from zero, and has zeros in most rows.
fn check_many_sides<T: Scalar>(rows: &Rows<T>, a: &[Vec<Complex64>], team: &mut Team, case: &str) {
    let n = rows.cols();
    let mut x = random::<T>(3 * n, 5);
    x[..n].fill(T::ZERO);
    let mut b = [6, 7, 8].map(|seed| random::<T>(rows.rows(), seed));
    b[0].chunks_mut(3).for_each(|rows| rows[1..].fill(T::ZERO));
    let sums = rows.pass_many(team, &b.each_ref().map(Vec::as_slice), &x, true);
    for (k, b) in b.iter().enumerate() {
        let expected = residual(a, &wide(&x[k * n..][..n]), &wide(b));
        let mut expected_gradient = vec![Complex64::ZERO; n];
        a.iter().zip(&expected).for_each(|(row, &r)| add_conjugate(r, row, &mut expected_gradient));
        assert_sum::<T>(sums.squares[k], square(&expected), case);
        assert_near(&sums.gradients[k * n..][..n], &expected_gradient, case);
    }
}

fn check_listed_rows<T: Scalar>(rows: &Rows<T>, a: &[Vec<Complex64>], case: &str) {
    let scattered = (0..rows.rows()).map(|k| (7 * k + 2) % rows.rows());
    let list: Vec<usize> = scattered.chain(0..rows.rows().min(20)).collect();
    let listed: Vec<_> = list.iter().map(|&i| a[i].clone()).collect();
    let (x, b, mut spare) = (random::<T>(rows.cols(), 3), random::<T>(list.len(), 4), RowBlock::default());
    let mut r = b.clone();
    rows.residuals(&list, &x, &mut r, &mut spare);
    assert_near(&r, &residual(&listed, &wide(&x), &wide(&b)), case);

    for first_inequality in [usize::MAX, if T::COMPLEX { usize::MAX } else { rows.rows() / 3 }] {
        let (mut expected_x, mut expected_r, mut expected_moved) = (wide(&x), wide(&b), 0.0);
        for (&i, r) in list.iter().zip(&mut expected_r) {
            *r = violation(*r - product(&a[i], &expected_x), i >= first_inequality);
            if square(&a[i]) > 0.0 {
                add_conjugate(*r / square(&a[i]), &a[i], &mut expected_x);
                expected_moved += r.norm_sqr() / square(&a[i]);
            }
        }
        let (mut x, mut r) = (x.clone(), b.clone());
        let moved = rows.sweep(&list, Sweep::new(&mut x, &mut r, 0.0).inequalities_from(first_inequality), &mut spare);
        assert_near(&x, &expected_x, case);
        assert_near(&r, &expected_r, case);
        assert_sum::<T>(moved, expected_moved, case);
    }

    let mut workers = Workers::new(Team::new(1));
    rows.gather(&list, &mut spare);
    check_passes(&Rows::of_block(&spare), &listed, &mut workers, case);
    check_passes(&rows.subset(&list), &listed, &mut workers, case);
    let weights = Vec::from_iter((0..list.len()).map(|k| [0.5, 1.0, 0.25][k % 3]));
    let weighted = listed.iter().zip(&weights).map(|(row, weight)| row.iter().map(|value| value * weight).collect());
    check_passes(&rows.weighted(&list, &weights), &Vec::from_iter(weighted), &mut workers, case);
}

fn check_all<T: Scalar>(view: Matrix<T>, a: &[Vec<Complex64>], (simd, threads): (Simd, usize), name: &str) {
    let case = format!("{name}, {}×{}, {}", view.rows(), view.cols(), simd.name());
    let mut workers = Workers::new(Team::new(threads));
    let rows = Rows::new(view, simd, &mut workers.team).unwrap();
    check_passes(&rows, a, &mut workers, &case);
    check_listed_rows(&rows, a, &case);
    check_many_sides(&rows, a, &mut workers.team, &case);
}

#[test]
fn every_view_matches_the_reference_on_every_instruction_set() {
    fn check<T: Scalar>() {
        for example in SHAPES.map(Example::<T>::new).into_iter().chain([Example::with_short_rows((40, 23))]) {
            let a = example.reference();
            for &simd in Simd::available() {
                example.for_each_view(&mut |name, view| check_all(view, &a, (simd, 1), name));
            }
        }
    }
    for_each_scalar!(check);
}

#[test]
fn complex_matrices_need_only_the_alignment_of_their_parts() {
    let mut buffer = Vec::new();
    for example in SHAPES.map(Example::<Complex32>::new) {
        let (m, n) = (example.rows, example.cols);
        let a = example.reference();
        let (starts, indices, entries) = example.compressed(1, false);
        for &simd in Simd::available() {
            let values = least_aligned(&example.values, &mut buffer);
            check_all(Matrix::row_major(m, n, values).unwrap(), &a, (simd, 1), "row-major");
            let values = least_aligned(&example.transposed().values, &mut buffer);
            check_all(Matrix::col_major(m, n, values).unwrap(), &a, (simd, 1), "column-major");
            let values = least_aligned(&entries, &mut buffer);
            check_all(Matrix::csr(m, n, &starts, &indices, values).unwrap(), &a, (simd, 1), "csr");
        }
    }
}

#[test]
fn a_matrix_of_many_pieces_is_shared_among_threads() {
    let example = Example::<f64>::new((5003, 61));
    let a = example.reference();
    example.for_each_view(&mut |name, view| {
        let mut team = Team::new(3);
        let cost = Rows::new(view.clone(), Simd::best(), &mut team).unwrap().pass_cost();
        assert!(team.parts(cost) > 1, "{name} is too small to be shared");
        check_all(view, &a, (Simd::best(), 3), name);
    });
}

#[test]
fn short_rows_are_right_with_an_x_too_long_for_the_first_cache() {
    let (example, mut workers) = (Example::<Complex64>::with_short_rows((2000, 1100)), Workers::new(Team::new(1)));
    let (starts, indices, values) = example.compressed(1, false);
    let from_one = |indices: &[usize]| Vec::from_iter(indices.iter().map(|&index| index as i32 + 1));
    let (starts_from_one, indices_from_one) = (from_one(&starts), from_one(&indices));
    for view in [
        Matrix::csr(example.rows, example.cols, &starts, &indices, &values),
        Matrix::csr_one_based(example.rows, example.cols, &starts_from_one, &indices_from_one, &values),
    ] {
        let rows = Rows::new(view.unwrap(), Simd::best(), &mut workers.team).unwrap();
        check_passes(&rows, &example.reference(), &mut workers, "short rows");
    }
}

#[test]
fn a_scaled_or_transposed_view_matches_the_reference() {
    let example = Example::<Complex64>::new((13, 17));
    let scaled = Example { values: example.values.iter().map(|value| value * 0.25).collect(), ..example };
    example.for_each_view(&mut |name, view| {
        let mut workers = Workers::new(Team::new(1));
        let mut rows = Rows::new(view, Simd::best(), &mut workers.team).unwrap();
        check_passes(&rows.transposed(&mut workers.team), &example.transposed().reference(), &mut workers, name);
        rows.set_scale(0.25);
        check_passes(&rows, &scaled.reference(), &mut workers, name);
        check_listed_rows(&rows, &scaled.reference(), name);
        check_passes(&rows.transposed(&mut workers.team), &scaled.transposed().reference(), &mut workers, name);
    });
}

#[test]
fn weighted_rows_match_the_reference() {
    for shape @ (m, n) in [(13, 17), (9, 70)] {
        let example = Example::<Complex64>::new(shape);
        let roots = Vec::from_iter((0..m).map(|i| [0.5, 0.125, 1.0, 0.3, 0.9][i % 5]));
        let values = example.values.iter().enumerate().map(|(k, value)| value * roots[k / n]).collect();
        let weighted = Example { values, ..example };
        example.for_each_view(&mut |name, view| {
            let mut workers = Workers::new(Team::new(1));
            let mut rows = Rows::new(view, Simd::best(), &mut workers.team).unwrap();
            rows.set_roots(roots.clone().into());
            check_passes(&rows, &weighted.reference(), &mut workers, name);
            check_listed_rows(&rows, &weighted.reference(), name);
            check_passes(&rows.transposed(&mut workers.team), &weighted.transposed().reference(), &mut workers, name);
        });
    }
}

#[test]
fn a_real_matrix_serves_complex_vectors() {
    let example = Example::<f64>::new((13, 17));
    example.for_each_view(&mut |name, view| match view.into_complex() {
        Ok(view) => check_all(view, &example.reference(), (Simd::best(), 1), name),
        Err(error) => assert!(["callback", "faer reversed"].contains(&name), "{name}: {error}"),
    });
}
