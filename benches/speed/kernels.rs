//! Each kernel on each instruction set of this machine, with data that fits the cache. `portable` is the scalar form.

use std::cell::LazyCell;
use std::hint::black_box;

use criterion::{Bencher, Criterion};
use rbskm::{Complex64, Matrix};
use rbskm_benches::view;
use rbskm_kernels::{
    Candidate, Pass, Random, RowBlock, Rows, Sampler, Scalar, Simd, Start, Sweep, Team, Workers, keep_largest,
};

use crate::{aligned, checked};

const LENGTH: usize = 1000;
const DENSE: (usize, usize) = (256, 256);
const POPULATION: usize = 100_000;
const BETA: usize = 4000;
const DELTA: usize = 500;

type Kernel = fn(&mut Bencher, &Rows<f64>);

pub fn all(criterion: &mut Criterion) {
    vectors::<f64>(criterion, "f64");
    vectors::<f32>(criterion, "f32");
    vectors::<Complex64>(criterion, "c64");
    matrices(criterion);
    criterion.bench_function("kernel/sample", sample);
    criterion.bench_function("kernel/select", select);
}

fn on_each_set(criterion: &mut Criterion, name: &str, mut run: impl FnMut(&mut Bencher, Simd)) {
    let mut group = criterion.benchmark_group("kernel");
    for &simd in Simd::available() {
        let run: &mut dyn FnMut(&mut Bencher) = &mut |bencher| run(bencher, simd);
        group.bench_function(format!("{name}/{}", simd.name()), run);
    }
}

fn vectors<T: Scalar>(criterion: &mut Criterion, element: &str) {
    // Whole pages apart. At another distance, which the heap would choose, loads can wait on unrelated stores.
    let mut both = aligned::<T>(LENGTH.next_power_of_two() + LENGTH, 0);
    let (a, y) = both.col_as_slice_mut(0).split_at_mut(LENGTH.next_power_of_two());
    let a = &a[..LENGTH];
    on_each_set(criterion, &format!("dot/{element}"), |bencher, simd| {
        let kernels = T::kernels(simd);
        bencher.iter(|| kernels.dot(black_box(a), y));
    });
    on_each_set(criterion, &format!("axpy/{element}"), |bencher, simd| {
        let kernels = T::kernels(simd);
        bencher.iter(|| kernels.axpy(T::of(1e-3), black_box(a), y));
    });
}

fn matrices(criterion: &mut Criterion) {
    let dense = aligned::<f64>(DENSE.0 * DENSE.1, 2);
    let sparse = LazyCell::new(|| rbskm_problems::sparse_rows(2000, 1000, 20, 3, ..).unwrap());
    let kernels: [(&str, Kernel); 4] = [
        ("pass", |bencher, a| pass(bencher, a, false)),
        ("fused-pass", |bencher, a| pass(bencher, a, true)),
        ("residuals", residuals),
        ("sweep", sweep),
    ];
    for (name, kernel) in kernels {
        for layout in ["row-major", "col-major", "sparse"] {
            on_each_set(criterion, &format!("{name}/{layout}"), |bencher, simd| {
                let a = match layout {
                    "row-major" => Matrix::row_major(DENSE.0, DENSE.1, dense.col_as_slice(0)).unwrap(),
                    "col-major" => Matrix::col_major(DENSE.0, DENSE.1, dense.col_as_slice(0)).unwrap(),
                    _ => view(&sparse),
                };
                kernel(bencher, &checked(a, simd));
            });
        }
    }
}

/// r = b − Ax, and Aᴴr in the same read if `fused`.
fn pass(bencher: &mut Bencher, a: &Rows<f64>, fused: bool) {
    let [b, x, mut g] = [a.rows(), a.cols(), a.cols()].map(|length| aligned(length, 4));
    let mut workers = Workers::new(Team::new(1));
    bencher.iter(|| {
        let pass = Pass::new(Start::From(b.col_as_slice(0)), Some(x.col_as_slice(0)));
        a.pass(&mut workers, if fused { pass.gradient(g.col_as_slice_mut(0)) } else { pass })
    });
}

/// Times `kernel(list, x, r, spare)` on a random half of the rows, from the same x and r every time.
fn on_sample(
    bencher: &mut Bencher,
    a: &Rows<f64>,
    kernel: impl Fn(&[usize], &mut [f64], &mut [f64], &mut RowBlock<f64>),
) {
    let (mut list, mut spare) = (Vec::new(), RowBlock::default());
    Sampler::new(a.rows()).draw(&mut Random::new(5), a.rows() / 2, &mut list);
    let (guess, b) = (aligned(a.cols(), 6), aligned(list.len(), 7));
    let (mut x, mut r) = (guess.clone(), b.clone());
    let (x, r) = (x.col_as_slice_mut(0), r.col_as_slice_mut(0));
    bencher.iter(|| {
        x.copy_from_slice(guess.col_as_slice(0));
        r.copy_from_slice(b.col_as_slice(0));
        kernel(&list, x, r, &mut spare);
    });
}

fn residuals(bencher: &mut Bencher, a: &Rows<f64>) {
    on_sample(bencher, a, |list, x, r, spare| a.residuals(list, x, r, spare));
}

fn sweep(bencher: &mut Bencher, a: &Rows<f64>) {
    on_sample(bencher, a, |list, x, r, spare| {
        black_box(a.sweep(list, Sweep::new(x, r, 0.0), spare));
    });
}

fn sample(bencher: &mut Bencher) {
    let (mut sampler, mut random, mut list) = (Sampler::new(POPULATION), Random::new(8), Vec::new());
    bencher.iter(|| sampler.draw(&mut random, BETA, black_box(&mut list)));
}

fn select(bencher: &mut Bencher) {
    // The same residuals every time would let the processor learn the branches.
    let (sizes, mut random, mut kept) = (aligned::<f64>(POPULATION, 9), Random::new(10), Vec::new());
    bencher.iter(|| {
        let sizes = &sizes.col_as_slice(0)[random.below(POPULATION - BETA)..][..BETA];
        kept.clear();
        kept.extend(sizes.iter().enumerate().map(|(row, size)| Candidate { size: size.abs(), row }));
        keep_largest(black_box(&mut kept), DELTA);
    });
}
