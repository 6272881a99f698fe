//! All criterion benchmarks. The regression gate matches them across revisions by name, so a benchmark whose work
//! changes needs a new name.
//!
//! Data is made on first use, so that running one benchmark does not wait for the data of the others.

mod kernels;
mod projectors;
mod solves;
mod update;

use std::time::Duration;

use criterion::Criterion;
use rbskm::Matrix;
use rbskm_kernels::{Random, Rows, Scalar, Simd, Team};

/// Random values that start on a cache line. The speed of a kernel depends on that, and a `Vec` leaves it to chance.
fn aligned<T: Scalar>(length: usize, seed: u64) -> faer::Mat<T> {
    let mut values = faer::Mat::zeros(length, 1);
    Random::new(seed).fill(values.col_as_slice_mut(0));
    values
}

fn checked(a: Matrix<f64>, simd: Simd) -> Rows<f64> {
    Rows::new(a, simd, &mut Team::new(1)).unwrap()
}

fn main() {
    let criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(30);
    #[cfg(feature = "flamegraph")]
    let criterion = criterion.with_profiler(rbskm_benches::flamegraph::Flamegraphs::default());
    let mut criterion = criterion.configure_from_args();
    kernels::all(&mut criterion);
    projectors::all(&mut criterion);
    update::all(&mut criterion);
    solves::all(&mut criterion);
    criterion.final_summary();
}
