//! The structures that measured data comes in: tables, fixed effects, gradient fields and spline fits.

use rand::RngExt;

use crate::limits::{Error, check_memory, check_sparse, require};
use crate::random::{Purpose, Stream, normal, solution, stream};
use crate::system::{Csr, Matrix, System};

fn require_positive(counts: &[(&str, usize)]) -> Result<(), Error> {
    counts
        .iter()
        .try_for_each(|&(name, count)| require(count > 0, || format!("the number of {name} must be at least 1")))
}

/// An empty matrix of this size. The sizes are floats, so that their products cannot wrap.
fn room(rows: f64, cols: f64, entries: f64) -> Result<Csr, Error> {
    check_sparse(rows as usize, cols as usize, entries)?;
    Ok(Csr::with_capacity(rows as usize, entries as usize))
}

/// Covariate `k`, in units of its own and far from zero.
fn covariate(k: usize, random: &mut Stream) -> f64 {
    10f64.powi(k as i32 % 5) * (3.0 + normal(random))
}

/// One of so many `levels`. The first ones are the commonest by far.
fn skewed(levels: usize, random: &mut Stream) -> usize {
    (levels as f64 * random.random::<f64>().powi(3)) as usize
}

/// A dense regression table: `covariates`, and then a column for each of the `levels` of a factor.
///
/// # Errors
/// If there are no rows or no levels, or the table is too large.
pub fn table(rows: usize, covariates: usize, levels: usize, seed: u64) -> Result<System, Error> {
    require_positive(&[("rows", rows), ("levels", levels)])?;
    let cols = covariates.saturating_add(levels);
    check_memory(rows, cols, 8.0 * rows as f64 * cols as f64)?;
    let random = &mut stream(seed, Purpose::Matrix, 0);
    let mut values = vec![0.0; rows * cols];
    for row in values.chunks_exact_mut(cols) {
        (0..covariates).for_each(|k| row[k] = covariate(k, random));
        row[covariates + skewed(levels, random)] = 1.0;
    }
    Ok(System::planted(Matrix::Dense(values), solution(seed, cols), 0))
}

/// Wages by `covariates`, person, firm and year, with a row for each person and year. In one year of ten a person moves,
/// and to a firm nearby, so the firms are weakly connected.
///
/// # Errors
/// If there are no people, firms or years, or the system is too large.
pub fn panel(people: usize, firms: usize, years: usize, covariates: usize, seed: u64) -> Result<System, Error> {
    const REACH: usize = 30;
    require_positive(&[("people", people), ("firms", firms), ("years", years)])?;
    let rows = people as f64 * years as f64;
    let cols = [covariates, people, firms, years].iter().map(|&count| count as f64).sum();
    let mut csr = room(rows, cols, rows * (covariates as f64 + 3.0))?;
    let random = &mut stream(seed, Purpose::Matrix, 0);
    for person in 0..people {
        let mut firm = random.random_range(0..firms);
        for year in 0..years {
            if random.random_bool(0.1) {
                firm = (firm + random.random_range(0..=2 * REACH) + firms - REACH % firms) % firms;
            }
            (0..covariates).for_each(|k| csr.push(k, covariate(k, random)));
            [person, people + firm, people + firms + year].iter().for_each(|j| csr.push(covariates + j, 1.0));
            csr.end_row();
        }
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, cols as usize), 0))
}

/// Ratings as the sum of a user's and an item's effect. A few users and items have most of the `rows`.
///
/// # Errors
/// If there are no rows, users or items, or the system is too large.
pub fn ratings(rows: usize, users: usize, items: usize, seed: u64) -> Result<System, Error> {
    require_positive(&[("rows", rows), ("users", users), ("items", items)])?;
    let mut csr = room(rows as f64, users as f64 + items as f64, 2.0 * rows as f64)?;
    let random = &mut stream(seed, Purpose::Matrix, 0);
    for _ in 0..rows {
        csr.push(skewed(users, random), 1.0);
        csr.push(users + skewed(items, random), 1.0);
        csr.end_row();
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, users + items), 0))
}

/// A field from its gradient: the differences along each axis of a grid with these `sides`, with lognormal weights.
///
/// # Errors
/// If the grid has fewer than two points, or is too large.
pub fn grid(sides: &[usize], seed: u64) -> Result<System, Error> {
    let points: f64 = sides.iter().map(|&side| side as f64).product();
    require(points >= 2.0, || "a grid needs at least two points".into())?;
    let rows: f64 = sides.iter().map(|&side| points - points / side as f64).sum();
    let mut csr = room(rows, points, 2.0 * rows)?;
    let random = &mut stream(seed, Purpose::Matrix, 0);
    let mut step = points as usize;
    for &side in sides {
        step /= side;
        for from in (0..points as usize).filter(|from| from / step % side + 1 < side) {
            let weight = normal(random).exp();
            csr.push(from, -weight);
            csr.push(from + step, weight);
            csr.end_row();
        }
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, points as usize), 0))
}

/// A bicubic spline with `knots`² coefficients through clustered `points`, and then rows that penalise its second
/// differences.
///
/// # Errors
/// If there are no points or fewer than four knots, or the system is too large.
pub fn spline(points: usize, knots: usize, seed: u64) -> Result<System, Error> {
    const CLUSTERS: usize = 40;
    require_positive(&[("points", points)])?;
    require(knots >= 4, || format!("a cubic spline needs at least 4 knots, not {knots}"))?;
    let penalties = 2.0 * knots as f64 * (knots as f64 - 2.0);
    let mut csr = room(points as f64 + penalties, (knots as f64).powi(2), 16.0 * points as f64 + 3.0 * penalties)?;
    let random = &mut stream(seed, Purpose::Matrix, 0);
    let centres: Vec<[f64; 2]> = (0..CLUSTERS).map(|_| random.random()).collect();
    for _ in 0..points {
        let centre = centres[random.random_range(0..CLUSTERS)];
        let [down, across] = centre.map(|centre| basis((centre + 0.08 * normal(random)).rem_euclid(1.0), knots));
        down.iter().for_each(|(i, u)| across.iter().for_each(|(j, v)| csr.push(i * knots + j, u * v)));
        csr.end_row();
    }
    for step in [knots, 1] {
        for first in (0..knots * knots).filter(|first| first / step % knots + 2 < knots) {
            (0..).zip([0.1, -0.2, 0.1]).for_each(|(k, weight)| csr.push(first + k * step, weight));
            csr.end_row();
        }
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, knots * knots), 0))
}

/// The four uniform cubic B-splines that are not zero at a `place` from 0 to 1, each with its number.
fn basis(place: f64, knots: usize) -> [(usize, f64); 4] {
    let spans = knots - 3;
    let first = ((place * spans as f64) as usize).min(spans - 1);
    let t = place * spans as f64 - first as f64;
    let inner = |t: f64| 4.0 - 6.0 * t * t + 3.0 * t.powi(3);
    let values = [(1.0 - t).powi(3), inner(t), inner(1.0 - t), t.powi(3)];
    std::array::from_fn(|k| (first + k, values[k] / 6.0))
}
