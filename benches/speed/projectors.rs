//! One step of each projector, on a dense and on a sparse block.

use std::cell::LazyCell;
use std::hint::black_box;
use std::ops::ControlFlow;

use criterion::Criterion;
use rbskm_benches::view;
use rbskm_block::projector::{Average, Cgls, Projection, Projector};
use rbskm_kernels::{RowBlock, Simd, Team, Workers};
use rbskm_problems::{System, gaussian, sparse_rows};

use crate::checked;

/// The largest default δ.
const DELTA: usize = 64;

pub fn all(criterion: &mut Criterion) {
    let blocks: [(&str, LazyCell<System>); 2] = [
        ("dense", LazyCell::new(|| gaussian(DELTA, 500, 0, ..).unwrap())),
        ("sparse", LazyCell::new(|| sparse_rows(DELTA, 5000, 10, 0, ..).unwrap())),
    ];
    let projections = [
        ("qr", Projection::Qr),
        ("cholesky", Projection::Cholesky),
        ("cgls", Projection::Cgls(Cgls { iterations: 5, tolerance: 0.0 })),
        ("average", Projection::Average(Average { by_row_norm: false, length: None })),
    ];
    let mut group = criterion.benchmark_group("projector");
    for (name, projection) in projections {
        for (storage, system) in &blocks {
            group.bench_function(format!("{name}/{storage}"), |bencher| {
                let mut block = RowBlock::default();
                checked(view(system), Simd::best()).copy(0..DELTA, &mut block);
                let (mut projector, mut workers) = (Projector::new(projection, usize::MAX), Workers::new(Team::new(1)));
                bencher.iter(|| {
                    let step = projector.project(&block, &system.b, &mut workers, &mut || ControlFlow::Continue(()));
                    black_box(step.unwrap());
                });
            });
        }
    }
}
