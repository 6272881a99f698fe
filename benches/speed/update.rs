//! The residual update r ← r − Ad by the number of threads, on matrices of about 30 MB.

use std::cell::LazyCell;

use criterion::Criterion;
use rbskm_benches::view;
use rbskm_kernels::{Pass, Simd, Start, Team, Workers};
use rbskm_problems::{System, gaussian, sparse_rows};

use crate::checked;

pub fn all(criterion: &mut Criterion) {
    let systems: [(&str, LazyCell<System>); 2] = [
        ("dense", LazyCell::new(|| gaussian(8000, 500, 0, ..).unwrap())),
        ("sparse", LazyCell::new(|| sparse_rows(120_000, 10_000, 20, 0, ..).unwrap())),
    ];
    let cores = Team::new(0).threads();
    let mut group = criterion.benchmark_group("update");
    for (storage, system) in &systems {
        let a = LazyCell::new(|| checked(view(system), Simd::best()));
        for threads in (1..=cores).filter(|&threads| threads.is_power_of_two() || threads == cores) {
            group.bench_function(format!("{storage}/threads-{threads}"), |bencher| {
                let (mut r, mut workers) = (system.b.clone(), Workers::new(Team::new(threads)));
                let mut update = || a.pass(&mut workers, Pass::new(Start::Kept, Some(&system.x)).residual(&mut r));
                // The first pass starts the threads, which a solve does only once.
                update();
                bencher.iter(update);
            });
        }
    }
}
