//! Plain loops that the compiler turns into vectors, compiled for each instruction set.

use std::sync::LazyLock;

use pulp::Arch;

/// A closure as pulp takes it.
pub(super) struct Task<F>(pub F);

impl<R, F: FnOnce() -> R> pulp::WithSimd for Task<F> {
    type Output = R;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> R {
        self.0()
    }
}

/// The instruction sets for [`vectorized`] and for [`briefly_vectorized`].
struct Sets {
    long: Arch,
    brief: Arch,
}

static SETS: LazyLock<Sets> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = pulp::x86::V3::try_new().filter(|_| wide_vectors_slow_the_clock()) {
        return Sets { long: Arch::V3(avx2), brief: Arch::Scalar };
    }
    Sets { long: Arch::new(), brief: Arch::new() }
});

/// Intel's first servers with AVX-512, from Skylake to Cooper Lake, lower their clock for about a millisecond after any
/// arithmetic in wide vectors. A short sum after every 2,000 sparse rows made those rows 1.33 times as slow with 512 bits,
/// and 1.2 times with 256. These processors are told from later ones by their lack of VBMI2.
#[cfg(target_arch = "x86_64")]
fn wide_vectors_slow_the_clock() -> bool {
    is_x86_feature_detected!("avx512f") && !is_x86_feature_detected!("avx512vbmi2")
}

/// Runs plain loops, which must be inlined into `work`, with the best instructions of this machine.
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    SETS.long.dispatch(Task(work))
}

/// The same for floating-point loops over a vector, which stand between long stretches of scalar code in a sparse solve.
/// They do not slow that code down.
pub fn briefly_vectorized<R>(work: impl FnOnce() -> R) -> R {
    SETS.brief.dispatch(Task(work))
}
