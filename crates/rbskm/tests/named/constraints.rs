//! Bounds and inequalities.

use rbskm::{Bound, Method, Projector, ResidualMode, Settings, Status};

use crate::reference::{Vector, assert_near, distance, norm, plus, times, zeros};
use crate::system::{Storage, System, every_method, random, steps};

fn variants() -> Vec<(Settings, Storage)> {
    let both = |settings: Settings| {
        let lazy = settings.clone().residual_mode(ResidualMode::Lazy);
        [(lazy, Storage::Csr), (settings.residual_mode(ResidualMode::Maintained), Storage::RowMajor)]
    };
    every_method().into_iter().flat_map(both).collect()
}

/// Inequalities that a point far from zero meets with some room, after `equalities` equations that it meets exactly.
fn feasible(equalities: usize) -> (System, Vector) {
    let (mut system, inside) = (System::new::<f64>(80, 16), plus(&zeros(16), 5.0, &random::<f64>(16, 4)));
    system.b = times(&system.a, &inside);
    system.b[equalities..].iter_mut().zip(random::<f64>(80, 5)).for_each(|(b, room)| *b += room.norm());
    (system, inside)
}

#[test]
fn bounds_hold_in_the_answer() {
    let mut system = System::new::<f64>(20, 30);
    let planted: Vector = random::<f64>(30, 6).iter().map(|value| value.re.clamp(0.0, 0.5).into()).collect();
    system.b = times(&system.a, &planted);
    assert!(system.solve(&Settings::new().delta(4)).0.iter().any(|x| x.re < -0.01));
    for (settings, storage) in variants() {
        let (x, report) = system.solve_as::<f64>(storage, &settings.clone().lower(-0.01).upper(vec![0.51; 30]));
        assert_eq!(report.status, Status::Converged, "{settings:?}");
        assert!(system.relative_residual(&x) <= 1.001e-8 && x.iter().all(|x| (-0.01..=0.51).contains(&x.re)));
    }
}

#[test]
fn a_bound_is_the_same_from_any_list() {
    let (array, vector) = ([0.0, 1.0], vec![0.0, 1.0]);
    let bounds: [Bound; 4] = [array.into(), (&array).into(), array[..].into(), (&vector).into()];
    assert_eq!(bounds.to_vec(), vec![Bound::from(vector); 4]);
}

#[test]
fn a_step_with_bounds_is_the_plain_step_clipped() {
    let system = System::new::<f64>(40, 20);
    for (settings, storage) in variants() {
        let (plain, _) = system.solve(&steps(&settings, 1));
        let clipped: Vector = plain.iter().map(|x| x.re.clamp(0.0, 0.1).into()).collect();
        let (x, _) = system.solve_as::<f64>(storage, &steps(&settings, 1).lower(0.0).upper(0.1));
        assert_near(&x, &clipped, 1e-10, &settings);
    }
}

#[test]
fn bounds_that_exclude_every_solution_are_never_converged() {
    for (settings, storage) in variants() {
        let (x, report) = System::new::<f64>(40, 8).solve_as::<f64>(storage, &settings.lower(0.0).max_iter(300));
        assert!(report.status != Status::Converged && x.iter().all(|x| x.re >= 0.0));
    }
}

#[test]
fn inequalities_and_equations_are_met_together() {
    for equalities in [0, 5] {
        let (system, _) = feasible(equalities);
        for (settings, storage) in variants() {
            let (x, report) =
                system.solve_as::<f64>(storage, &settings.clone().inequality(true).equalities(equalities));
            assert_eq!(report.status, Status::Converged, "{settings:?}");
            let (r, allowed) = (system.residual(&x), 1.001e-8 * norm(&system.b));
            assert!(norm(&r[..equalities]) <= allowed && r.iter().all(|r| r.re >= -allowed));
            assert!(r.iter().any(|r| r.re > 0.1), "some inequalities must be left with room");
        }
    }
}

#[test]
fn the_most_violated_row_is_chosen_and_slack_rows_are_left_alone() {
    let a = vec![vec![1.0.into(), 1.0.into()], vec![1.0.into(), 0.0.into()]];
    let system = System { cols: 2, a, b: vec![100.0.into(), (-1.0).into()] };
    let block = Settings::new().beta(2).delta(2).projector(Projector::Qr);
    for settings in [Settings::new().method(Method::Motzkin), block] {
        let (x, report) = system.solve(&settings.inequality(true));
        assert_eq!((x, report.iterations), (vec![(-1.0).into(), 0.0.into()], 1));
    }
}

#[test]
fn the_default_step_for_inequalities_never_moves_away_from_a_feasible_point() {
    let ((system, inside), settings) = (feasible(0), Settings::new().beta(60).delta(16).inequality(true));
    let distances = Vec::from_iter((0..30).map(|count| distance(&system.solve(&steps(&settings, count)).0, &inside)));
    assert!(distances.is_sorted_by(|before, after| after <= before) && distances[29] < distances[0], "{distances:?}");
}

#[test]
fn an_infeasible_system_is_never_converged() {
    let (mut system, _) = feasible(0);
    system.a[1] = plus(&zeros(16), -1.0, &system.a[0]);
    system.b[1] = -system.b[0] - 0.01;
    for (settings, storage) in variants() {
        let (x, report) = system.solve_as::<f64>(storage, &settings.inequality(true).max_iter(2000));
        assert!(report.status != Status::Converged && report.relative_residual > 1e-5 && norm(&x).is_finite());
    }
}
