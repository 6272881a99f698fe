//! Theorem 1 of the paper, and the two facts that its proof rests on.

use rbskm::{Method, Projector, Settings};

use crate::reference::{Svd, Vector, assert_near, distance, norm, zeros};
use crate::system::{System, every_method, random, steps};

fn subsets(rows: usize, size: usize) -> Vec<Vec<usize>> {
    let masks = (0..1u32 << rows).filter(|mask| mask.count_ones() as usize == size);
    masks.map(|mask| (0..rows).filter(|i| mask >> i & 1 == 1).collect()).collect()
}

/// Where one step from `x` leads if the sample is `sample`.
fn outcome(system: &System, sample: &[usize], delta: usize, x: &Vector) -> Vector {
    system.subset(sample).solve_from(&steps(&Settings::new().method(Method::Bskm1).delta(delta), 1), x).0
}

#[test]
fn the_expected_error_after_a_step_is_within_the_bound() {
    const ROWS: usize = 8;
    for system in [System::new::<f64>(ROWS, 5), System::of_rank::<f64>(ROWS, 6, 4)] {
        let svd = Svd::new(&system.a);
        let solution = svd.solve(&system.b);
        for (beta, delta) in [(1, 1), (3, 1), (3, 3), (4, 2), (6, 3), (8, 1), (8, 3)] {
            let (samples, x) = (subsets(ROWS, beta), svd.in_row_space(&random::<f64>(system.cols, beta as u64)));
            let r = system.residual(&x);
            let (mut expected, mut sampled, mut least_chosen, mut block_eigenvalue) = (0.0, 0.0, 0.0, 0.0f64);
            for sample in &samples {
                let mut order = sample.clone();
                order.sort_by(|&i, &j| r[j].norm().total_cmp(&r[i].norm()));
                sampled += order.iter().map(|&i| r[i].norm_sqr()).sum::<f64>();
                least_chosen += r[order[delta - 1]].norm_sqr();
                block_eigenvalue =
                    block_eigenvalue.max(Svd::new(&system.subset(&order[..delta]).a).eigenvalue_range().1);
                expected += distance(&outcome(&system, sample, delta, &x), &solution).powi(2) / samples.len() as f64;
            }
            let xi = sampled / least_chosen;
            let gain = delta as f64 / xi * beta as f64 / ROWS as f64 * svd.eigenvalue_range().0 / block_eigenvalue;
            assert!(0.0 < gain && gain < 1.0);
            assert!(expected <= (1.0 - gain) * distance(&x, &solution).powi(2), "β = {beta}, δ = {delta}");
        }
    }
}

#[test]
fn a_step_is_that_of_a_uniformly_drawn_sample() {
    let (system, samples, trials) = (System::new::<f64>(6, 9), subsets(6, 3), 4000);
    let outcomes: Vec<Vector> = samples.iter().map(|sample| outcome(&system, sample, 2, &zeros(9))).collect();
    let same = |a: &Vector, b: &Vector| distance(a, b) < 1e-12;
    let step = |seed| system.solve(&steps(&Settings::new().beta(3).delta(2).seed(seed), 1)).0;
    let drawn: Vec<Vector> = (0..trials).map(step).collect();
    assert!(drawn.iter().all(|x| outcomes.iter().any(|outcome| same(x, outcome))));
    for outcome in &outcomes {
        let share = |all: &[Vector]| all.iter().filter(|x| same(x, outcome)).count() as f64 / all.len() as f64;
        let standard_error = (share(&outcomes) / trials as f64).sqrt();
        assert!((share(&drawn) - share(&outcomes)).abs() < 4.0 * standard_error);
    }
}

#[test]
fn the_error_never_grows_and_x_stays_in_the_row_space() {
    let system = System::of_rank::<f64>(40, 24, 12);
    let svd = Svd::new(&system.a);
    let solution = svd.solve(&system.b);
    let past_the_rank = Projector::ALL.iter().map(|&projector| Settings::new().beta(30).delta(15).projector(projector));
    for settings in every_method().into_iter().chain(past_the_rank) {
        let mut error = norm(&solution);
        for count in 1..=25 {
            let (x, _) = system.solve(&steps(&settings, count));
            assert_near(&x, &svd.in_row_space(&x), 1e-12, &settings);
            let before = std::mem::replace(&mut error, distance(&x, &solution));
            assert!(error <= before + 1e-12, "{settings:?}: step {count}");
        }
        assert!(error < 0.9 * norm(&solution), "{settings:?}");
    }
}
