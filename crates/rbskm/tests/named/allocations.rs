//! Steps without a factor allocate nothing.

use rbskm::{Method, Projector, ResidualMode, Settings, Solver};

use crate::system::{STORAGES, System, steps};

#[test]
fn a_reused_solver_allocates_no_more_for_many_steps_than_for_one() {
    let system = System::new::<f64>(150, 40).with_noise::<f64>(0.1);
    let methods = [
        Settings::new().method(Method::Rk),
        Settings::new().method(Method::Skm).lower(-0.5),
        Settings::new().method(Method::Motzkin),
        Settings::new().beta(30).delta(10).projector(Projector::Cgls),
        Settings::new().beta(30).delta(10).projector(Projector::Average),
        Settings::new().method(Method::Bskm2).delta(10).projector(Projector::Cgls),
    ];
    for (settings, storage) in methods.iter().flat_map(|settings| STORAGES.map(|storage| (settings, storage))) {
        for &mode in ResidualMode::ALL {
            let allocations = |count| {
                system.stored(storage, |a, b: &[f64]| {
                    let mut solver = Solver::new(a, &steps(settings, count).residual_mode(mode).threads(1)).unwrap();
                    let mut solve = || assert_eq!(solver.solve(b).unwrap().report.iterations, count);
                    solve();
                    allocation_counter::measure(solve).count_total
                })
            };
            let for_one = allocations(1);
            assert!(for_one > 0, "the answer and the report must be counted");
            assert_eq!(allocations(300), for_one, "{settings:?} {storage:?} {mode}");
        }
    }
}
