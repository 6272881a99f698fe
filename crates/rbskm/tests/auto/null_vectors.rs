//! Null vectors that a sparse factor shows badly, or not at all. The answers are known by construction.

use rbskm::{Settings, SolutionKind, Solver};

use crate::large::{Sparse, distance, numbers, used};

/// The balance equations of a queue, whose null vector is 1, q, q², … So many `chains` of them lie side by side, and
/// each row comes twice.
fn queues(chains: usize, length: usize, q: f64) -> Sparse {
    let equations = chains * (length - 1);
    Sparse::new(2 * equations, chains * length, |i| {
        let (chain, state) = (i % equations / (length - 1), i % equations % (length - 1));
        vec![(chain * length + state, q), (chain * length + state + 1, -1.0)]
    })
}

/// A right-hand side for a matrix whose first rows come twice. Opposite `noise` on each pair leaves the fit as it is.
fn with_opposite_noise(fitted: &[f64], noise: &[f64]) -> Vec<f64> {
    let mut b = fitted.to_vec();
    for (i, value) in noise.iter().enumerate() {
        b[i] += value;
        b[i + noise.len()] -= value;
    }
    b
}

#[test]
fn a_fading_null_vector_is_found() {
    for (chains, length, q) in [(1, 60, 0.01), (1, 200, 0.9), (1, 500, 0.1), (3, 300, 0.5), (20, 100, 0.1)] {
        let a = queues(chains, length, q);
        let (error, report) = a.recovers(&a.in_row_space(1), &Settings::new());
        assert!(error < 1e-8 && report.rank == Some(chains * (length - 1)), "{length} {q} {error} {report:?}");
    }
}

#[test]
fn a_long_queue_takes_a_factor() {
    // The null vector falls by 10⁻⁴³⁶, and plain steps would number thousands.
    let a = queues(1, 100_000, 0.99);
    let (error, report) = a.recovers(&a.in_row_space(2), &Settings::new());
    assert!(error < 1e-8 && used(&report, "sparse qr") && report.iterations < 500, "{error} {report:?}");
}

#[test]
fn any_solution_does_not_run_away_along_a_fading_null_vector() {
    for (length, q) in [(60, 0.01), (60, 0.1), (60, 0.5), (200, 0.1), (200, 0.9), (500, 0.9)] {
        let a = queues(1, length, q);
        let fitted = a.times(&numbers(length, 3));
        let b = with_opposite_noise(&fitted, &numbers(length - 1, 4));
        let solution = Solver::new(a.view(), &Settings::new().solution(SolutionKind::Any)).unwrap().solve(&b).unwrap();
        let error = distance(&a.times(&solution.x), &fitted);
        // A sound factor may still be grounded where the null vector is small, which the estimate then shows.
        let allowed = solution.report.error_estimate.unwrap().clamp(1e-8, 1e-6);
        assert!(error < allowed && solution.report.status.is_solved(), "{length} {q} {error} {:?}", solution.report);
    }
}

#[test]
fn a_dense_row_settles_a_fading_null_vector() {
    for (n, q) in [(200, 0.01), (500, 0.5), (2000, 0.1)] {
        let row = |i: usize| match i + 1 {
            next if next < n => vec![(i, q), (next, -1.0)],
            _ => numbers(n, i as u64).into_iter().enumerate().collect(),
        };
        let (error, report) = Sparse::new(n + 1, n, row).recovers(&numbers(n, 5), &Settings::new());
        assert!(error < 1e-8, "{n} {q} {error} {report:?}");
    }
}

#[test]
fn dense_rows_do_not_blur_the_null_vector_of_a_dependent_column() {
    for (n, shift, dense_rows) in [(300, 1e-3, 1), (1000, 1e-4, 3), (2000, 1e-4, 1)] {
        let a = Sparse::new(n + dense_rows + 1, n + 1, |i| {
            let mut row: Vec<(usize, f64)> = match i {
                _ if i < n => {
                    (i.saturating_sub(1)..n.min(i + 2)).map(|j| (j, if i == j { 2.0 + shift } else { -1.0 })).collect()
                }
                _ if i < n + dense_rows => numbers(n, i as u64).into_iter().enumerate().collect(),
                _ => Vec::new(),
            };
            let entry = |column: usize| row.iter().find(|&&(j, _)| j == column).map_or(0.0, |&(_, value)| value);
            let dependent = 0.7 * entry(n / 2) + 0.3 * entry(5);
            row.extend((dependent != 0.0).then_some((n, dependent)));
            row
        });
        let mut x = numbers(n, 6);
        x.push(0.7 * x[n / 2] + 0.3 * x[5]);
        let (error, report) = a.recovers(&x, &Settings::new());
        assert!(error < 1e-8, "{n} {error} {report:?}");
    }
}

/// The balance at each of the `nodes` of a network with three times as many arcs, in uneven units, and a dense column.
/// Empty rows bring it up to so many `rows`.
fn flows(nodes: usize, rows: usize) -> Sparse {
    let arcs = 3 * nodes;
    let (targets, units) = (numbers(arcs, 7), numbers(arcs, 8));
    let by_arcs = Sparse::new(arcs + 1, rows, |arc| {
        if arc == arcs {
            return numbers(nodes, 9).into_iter().enumerate().collect();
        }
        let from = arc % nodes;
        let to = (from + 1 + (1e6 * targets[arc].abs()) as usize % (nodes - 1)) % nodes;
        let unit = 10f64.powf(2.5 * units[arc].clamp(-1.0, 1.0));
        vec![(from.min(to), unit), (from.max(to), -unit)]
    });
    by_arcs.transposed()
}

#[test]
fn a_large_null_space_in_uneven_units_is_projected_out() {
    for rows in [200, 700] {
        let a = flows(200, rows);
        let (error, report) = a.recovers(&a.in_row_space(10), &Settings::new());
        assert!(error < 1e-7, "{rows} {error} {report:?}");
    }
}

#[test]
fn steps_do_not_follow_the_rounding_of_a_noisy_gradient_into_the_null_space() {
    // Ten chains of uneven links, of which three dense rows hold only three in place. No dense factor fits.
    let (n, length) = (700, 70);
    let links = n / length * (length - 1);
    for seed in 0..4 {
        let weights = numbers(links, seed);
        let a = Sparse::new(2 * links + 3, n, |i| {
            if i >= 2 * links {
                return numbers(n, i as u64).into_iter().enumerate().collect();
            }
            let link = i % links;
            let from = link / (length - 1) * length + link % (length - 1);
            let weight = 10f64.powf(2.0 * weights[link].clamp(-1.0, 1.0));
            vec![(from, weight), (from + 1, -weight)]
        });
        let x = numbers(n, 11);
        let fitted = a.times(&x);
        let noise: Vec<f64> = numbers(links, 12).iter().map(|noise| 10.0 * noise).collect();
        let b = with_opposite_noise(&fitted, &noise);
        let settings = Settings::new().solution(SolutionKind::Any).memory_limit(2 << 20);
        let solution = Solver::new(a.view(), &settings).unwrap().solve(&b).unwrap();
        let error = distance(&a.times(&solution.x), &fitted);
        assert!(error < 1e-8 && distance(&solution.x, &x) < 1e4, "{seed} {error} {:?}", solution.report);
    }
}
