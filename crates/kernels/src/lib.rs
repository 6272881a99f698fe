//! Internal to rbskm: matrix views, SIMD row kernels, sampling and selection.
