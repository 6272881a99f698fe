//! Matrices with prescribed singular values: a diagonal matrix, mixed by plane rotations, which leave them unchanged.

use std::f64::consts::{FRAC_PI_8, PI};

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::limits::{Error, check_memory, check_sparse, require, resolve_rows};
use crate::random::{Purpose, Stream, solution, stream};
use crate::system::{Csr, Matrix, System};

/// Rounding moves each singular value by about 1e-16 of the largest, so past this the smallest is not the one asked.
const MAX_CONDITION: f64 = 1e14;

/// Peak bytes for an entry of a sparse matrix under construction: 16 in a list, twice while it is transposed or packed.
const BYTES_PER_LISTED_ENTRY: f64 = 32.0;

/// Peak bytes for each of its rows or columns: the list's header and allocation, and its place in the pairing.
const BYTES_PER_LIST: f64 = 64.0;

type SparseRow = Vec<(usize, f64)>;

/// A sparse system like MATLAB's `sprandn(rows, cols, density, 1 / condition)`.
///
/// The singular values fall geometrically from 1 to 1/`condition`. The number of entries passes
/// `density`·`rows`·`cols` by less than `min(rows, cols)`.
///
/// # Errors
/// If the shape is empty or too large, `condition` is not from 1 to 1e14, or `density` is above 1 or too low for a
/// matrix of full rank.
pub fn sprandn(rows: usize, cols: usize, density: f64, condition: f64, seed: u64) -> Result<System, Error> {
    resolve_rows(rows, cols, ..)?;
    let (long, short) = (rows.max(cols), rows.min(cols));
    require(density > 0.0 && density <= 1.0, || format!("the density must be above 0 and at most 1, not {density}"))?;
    let wanted = (density * rows as f64 * cols as f64).round();
    require(wanted >= short as f64, || {
        format!("a {rows}×{cols} matrix of full rank needs a density of at least {:e}", 1.0 / long as f64)
    })?;
    check_sparse(rows, cols, wanted + short as f64)?;
    check_memory(rows, cols, BYTES_PER_LISTED_ENTRY * wanted + BYTES_PER_LIST * (rows as f64 + cols as f64))?;

    let stream = &mut stream(seed, Purpose::Matrix, 0);
    let mut square: Vec<SparseRow> = singular_values(short, condition)?.enumerate().map(|entry| vec![entry]).collect();
    // Each side contributes the square root of a final row's length, so that neither set of singular vectors is trivial.
    fill_by_rotations(&mut square, (short as f64 * (wanted / long as f64).sqrt()) as usize, stream);
    let mut tall = transpose(square, short);
    tall.resize(long, Vec::new());
    tall.shuffle(stream);
    let entries = fill_by_rotations(&mut tall, wanted as usize, stream);

    let mut csr = Csr::with_capacity(rows, entries);
    for row in if rows >= cols { tall } else { transpose(tall, short) } {
        row.into_iter().for_each(|(column, value)| csr.push(column, value));
        csr.end_row();
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, cols), 0))
}

/// A dense system with random singular vectors, whose singular values fall geometrically from 1 to 1/`condition`.
///
/// # Errors
/// If the shape is empty or too large, or `condition` is not from 1 to 1e14.
pub fn dense_conditioned(rows: usize, cols: usize, condition: f64, seed: u64) -> Result<System, Error> {
    resolve_rows(rows, cols, ..)?;
    let rank = rows.min(cols);
    check_memory(rows, cols, 8.0 * (rows as f64 + rank as f64) * (cols as f64 + 1.0))?;
    let stream = &mut stream(seed, Purpose::Matrix, 0);

    let mut v_sigma = vec![0.0; cols * rank];
    for (i, sigma) in singular_values(rank, condition)?.enumerate() {
        v_sigma[i * rank + i] = sigma;
    }
    mix_dense_rows(&mut v_sigma, rank, stream);
    let mut values = vec![0.0; rows * cols];
    for (at, value) in v_sigma.into_iter().enumerate() {
        values[at % rank * cols + at / rank] = value;
    }
    mix_dense_rows(&mut values, cols, stream);
    Ok(System::planted(Matrix::Dense(values), solution(seed, cols), 0))
}

fn singular_values(count: usize, condition: f64) -> Result<impl Iterator<Item = f64>, Error> {
    require((1.0..=MAX_CONDITION).contains(&condition), || {
        format!("the condition number must be from 1 to {MAX_CONDITION:e}, not {condition}")
    })?;
    require(count > 1 || condition == 1.0, || "a single row or column always has condition number 1".into())?;
    Ok((0..count).map(move |i| condition.powf(-(i as f64) / (count - 1).max(1) as f64)))
}

/// A rotation by an angle near an odd multiple of 45°, which evens out row norms faster than a uniform angle does.
fn random_rotation(stream: &mut Stream) -> impl Fn(f64, f64) -> (f64, f64) + use<> {
    let quadrant = f64::from(stream.random_range(0..4u8));
    let (sin, cos) = (quadrant * PI / 2.0 + stream.random_range(FRAC_PI_8..3.0 * FRAC_PI_8)).sin_cos();
    move |p, q| (cos * p + sin * q, cos * q - sin * p)
}

/// Pairs all of `0..count` at random, but for one if `count` is odd.
fn random_pairs(count: usize, stream: &mut Stream) -> impl Iterator<Item = (usize, usize)> + use<> {
    let mut order: Vec<usize> = (0..count).collect();
    order.shuffle(stream);
    (0..count / 2).map(move |pair| (order[2 * pair], order[2 * pair + 1]))
}

fn mix_dense_rows(values: &mut [f64], cols: usize, stream: &mut Stream) {
    let rows = values.len() / cols;
    // A row reaches about all others in log₂(rows) rounds. The further rounds catch the rest and even out the weights.
    for _ in 0..2 * rows.ilog2() + 8 {
        for (i, j) in random_pairs(rows, stream) {
            let rotate = random_rotation(stream);
            let (head, tail) = values.split_at_mut(i.max(j) * cols);
            for (p, q) in head[i.min(j) * cols..].iter_mut().zip(&mut tail[..cols]) {
                (*p, *q) = rotate(*p, *q);
            }
        }
    }
}

/// Rotates pairs of rows until they hold at least `wanted` entries, and returns how many they hold.
fn fill_by_rotations(rows: &mut [SparseRow], wanted: usize, stream: &mut Stream) -> usize {
    let mut entries: usize = rows.iter().map(Vec::len).sum();
    while entries < wanted {
        for (i, j) in random_pairs(rows.len(), stream) {
            entries -= rows[i].len() + rows[j].len();
            (rows[i], rows[j]) = rotate_sparse(&rows[i], &rows[j], random_rotation(stream));
            entries += 2 * rows[i].len();
            if entries >= wanted {
                break;
            }
        }
    }
    entries
}

fn rotate_sparse(p: &SparseRow, q: &SparseRow, rotate: impl Fn(f64, f64) -> (f64, f64)) -> (SparseRow, SparseRow) {
    let mut rotated = (Vec::with_capacity(p.len() + q.len()), Vec::with_capacity(p.len() + q.len()));
    let (mut p, mut q) = (p.iter().peekable(), q.iter().peekable());
    while let Some(column) = p.peek().into_iter().chain(q.peek()).map(|entry| entry.0).min() {
        let [old_p, old_q] = [&mut p, &mut q].map(|row| row.next_if(|e| e.0 == column).map_or(0.0, |e| e.1));
        let (new_p, new_q) = rotate(old_p, old_q);
        rotated.0.push((column, new_p));
        rotated.1.push((column, new_q));
    }
    rotated.0.shrink_to_fit();
    rotated.1.shrink_to_fit();
    rotated
}

fn transpose(rows: Vec<SparseRow>, cols: usize) -> Vec<SparseRow> {
    let mut transposed = vec![Vec::new(); cols];
    for (i, row) in rows.into_iter().enumerate() {
        row.into_iter().for_each(|(j, value)| transposed[j].push((i, value)));
    }
    transposed
}
