#!/usr/bin/env python3
"""Times rbskm beside SciPy and LAPACK, checks every answer, and prints a Markdown table.

Every solver starts from the same arrays, and its time includes all its set-up. Exit code 1 means that rbskm gave an
answer that failed the check, or none.
"""

import argparse
import math
import os
import platform
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
import scipy.interpolate
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

import rbskm

Vector = NDArray[np.float64]
# A NumPy array or a SciPy sparse array, which has no annotations.
Matrix = Any

TOL = 1e-8
LS_TOL = 1e-10
# A residual that is summed in another order may pass a tolerance by this factor.
ROUNDING = 1.01
# LAPACK is not given a dense matrix with more entries than this, which is 800 MB.
MOST_DENSE_ENTRIES = 100_000_000
# The threads of a BLAS spin for a while after a call, and would take cores from the next solver.
PAUSE_SECONDS = 0.2
# A solver is not run again once its runs have taken this long.
ENOUGH_SECONDS = 2.0


def gaussian(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    return rng.standard_normal((rows, cols))


def conditioned(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Singular values that fall geometrically by about 1e6, in directions that no scaling of columns undoes."""
    rotation = np.linalg.qr(gaussian(rng, cols, cols))[0]
    return gaussian(rng, rows, cols) @ (np.geomspace(1, 1e-6, cols)[:, None] * rotation)


def sparse(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Ten Gaussian entries a row, in random columns."""
    starts = np.arange(0, 10 * rows + 1, 10, dtype=np.int32)
    columns = rng.integers(cols, size=10 * rows, dtype=np.int32)
    a = scipy.sparse.csr_array((rng.standard_normal(10 * rows), columns, starts), shape=(rows, cols))
    a.sum_duplicates()
    return a


def tomography(_: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Parallel beams through a square image. Each pixel is shared between the two detectors nearest its shadow."""
    side = math.isqrt(cols)
    detectors = math.ceil(side * math.sqrt(2)) + 2
    across, down = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    pixels = np.tile(np.arange(side * side, dtype=np.int32), 2)
    views = []
    for angle in np.linspace(0, np.pi, rows // detectors, endpoint=False):
        left, share = np.divmod(across * np.cos(angle) + down * np.sin(angle) + (detectors - 1) / 2, 1)
        hit = np.concatenate([left, left + 1]).astype(np.int32)
        weights = np.concatenate([1 - share, share])
        views.append(scipy.sparse.csr_array((weights, (hit, pixels)), shape=(detectors, side * side)))
    return scipy.sparse.vstack(views, format="csr")


def dummies(levels: NDArray[Any]) -> Matrix:
    """A column for each level that occurs."""
    codes = np.unique(levels, return_inverse=True)[1]
    return scipy.sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def covariates(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Each in units of its own, and far from zero."""
    return (3 + gaussian(rng, rows, cols)) * 10.0 ** (np.arange(cols) % 5)


def table(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Five covariates and the dummies of one factor, dense and by columns as a data frame holds them."""
    return np.asfortranarray(np.c_[covariates(rng, rows, 5), dummies(rng.integers(cols - 5, size=rows)).toarray()])


def panel(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Five covariates, and effects of people, firms and six years. People seldom move, and then to a firm nearby."""
    people = rows // 6
    moves = (rng.random((people, 6)) < 0.1) * rng.integers(-30, 31, (people, 6))
    firm = (rng.integers(cols - people, size=(people, 1)) + moves.cumsum(axis=1)).ravel() % (cols - people)
    person, year = np.divmod(np.arange(len(firm)), 6)
    numbers = scipy.sparse.csr_array(covariates(rng, len(firm), 5))
    return scipy.sparse.hstack([numbers, *map(dummies, (person, firm, year))], format="csr")


def ratings(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """Effects of users and of items, a few of which have most of the rows."""
    levels = [(share * cols * rng.random(rows) ** 3).astype(int) for share in (0.8, 0.2)]
    return scipy.sparse.hstack([*map(dummies, levels)], format="csr")


def differences(shape: tuple[int, ...], order: int) -> Matrix:
    """Differences of that order along each axis of a grid."""
    points = np.arange(math.prod(shape)).reshape(shape)
    identity = scipy.sparse.eye_array(points.size, format="csr")
    weights = np.diff(np.eye(order + 1), order)[:, 0]
    blocks = []
    for axis, side in enumerate(shape):
        shifted = [points.take(range(k, side - order + k), axis).ravel() for k in range(order + 1)]
        blocks.append(sum(weight * identity[where] for weight, where in zip(weights, shifted, strict=True)))
    return scipy.sparse.vstack(blocks, format="csr")


def grid(rng: np.random.Generator, _: int, cols: int) -> Matrix:
    """The gradient of a field on three layers of a square grid, with lognormal weights."""
    side = math.isqrt(cols // 3)
    a = differences((side, side, 3), 1)
    return scipy.sparse.diags_array(rng.lognormal(size=a.shape[0])) @ a


def spline(rng: np.random.Generator, rows: int, cols: int) -> Matrix:
    """A bicubic spline through clustered points, and a penalty on its second differences."""
    side = math.isqrt(cols)
    penalty = 0.1 * differences((side, side), 2)
    count = rows - penalty.shape[0]
    points = (rng.random((40, 2))[rng.integers(40, size=count)] + 0.08 * gaussian(rng, count, 2)) % 1
    knots = np.arange(-3, side + 1) / (side - 3)
    fit = scipy.interpolate.NdBSpline.design_matrix(points, (knots, knots), 3)
    fit.resize(count, side * side)
    return scipy.sparse.vstack([fit, penalty], format="csr")


@dataclass(frozen=True)
class Problem:
    make: Callable[[np.random.Generator, int, int], Matrix]
    rows: int
    cols: int
    # The length of the noise in b, as a share of b's.
    noise: float = 0.0
    tol: float = TOL


PROBLEMS = {
    "table": Problem(table, 200_000, 150, noise=0.01),
    "panel": Problem(panel, 240_000, 44_000, noise=0.01),
    "ratings": Problem(ratings, 1_000_000, 75_000, noise=0.01),
    "grid": Problem(grid, 320_000, 120_000, noise=0.01),
    "spline": Problem(spline, 75_000, 150 * 150, noise=0.01),
    "gaussian": Problem(gaussian, 50_000, 500),
    "conditioned": Problem(conditioned, 50_000, 500),
    "sparse": Problem(sparse, 1_000_000, 20_000),
    "tomography": Problem(tomography, 33_000, 128 * 128, tol=1e-4),
    "noisy": Problem(gaussian, 50_000, 500, noise=0.01),
    "noisy-conditioned": Problem(conditioned, 50_000, 500, noise=0.01),
    "noisy-sparse": Problem(sparse, 1_000_000, 20_000, noise=0.01),
    "wide": Problem(gaussian, 500, 20_000),
    "square": Problem(gaussian, 2000, 2000),
    "small": Problem(gaussian, 400, 40),
}


class System:
    """A problem's arrays, and the test that every solver's answer must pass."""

    def __init__(self, problem: Problem, seed: int, shrink: int) -> None:
        rng = np.random.default_rng(seed)
        self.a = problem.make(rng, problem.rows // shrink, problem.cols // shrink)
        self.tol, self.is_noisy = problem.tol, problem.noise > 0
        self.is_sparse = scipy.sparse.issparse(self.a)
        self.lengths: Vector = np.sqrt((self.a * self.a).sum(axis=0))
        rows, cols = self.a.shape
        # Where there are many solutions, one in the range of Aᵀ is the shortest.
        self.planted: Vector = self.a.T @ rng.standard_normal(rows) if rows < cols else rng.random(cols)
        if self.is_noisy:
            # Each column gets a like share of b, whatever its units.
            self.planted /= np.where(self.lengths > 0, self.lengths, 1)
        clean, noise = self.a @ self.planted, rng.standard_normal(rows)
        self.b: Vector = clean + noise * (problem.noise * np.linalg.norm(clean) / np.linalg.norm(noise))

    def accepts(self, x: Vector) -> bool:
        r = self.b - self.a @ x
        r_norm = np.linalg.norm(r)
        if self.a.shape[0] < self.a.shape[1] and np.linalg.norm(x) > ROUNDING * np.linalg.norm(self.planted):
            return False
        if r_norm <= ROUNDING * self.tol * np.linalg.norm(self.b):
            return True
        gradient, most = self.a.T @ r, ROUNDING * LS_TOL * r_norm
        # A long column would hide the gradient of a short one, so the test is made with lengths of one too.
        scaled = gradient[self.lengths > 0] / self.lengths[self.lengths > 0]
        is_minimal = np.linalg.norm(gradient) <= most * np.linalg.norm(self.lengths)
        return bool(is_minimal and np.linalg.norm(scaled) <= 10 * most * math.sqrt(len(scaled)))


Solver = Callable[[System, float], Vector]


class OutOfTime(Exception):
    """An iterative solver has passed the time limit."""


def by_rbskm(system: System, limit: float) -> Vector:
    result = rbskm.solve(system.a, system.b, tol=system.tol, ls_tol=LS_TOL, time_limit=limit)
    if result.status == "time_limit":
        raise OutOfTime
    return np.asarray(result.x)


def by_krylov(method: Callable[..., Any], iterations: str, strictness: float, scales: bool = False) -> Solver:
    """If it `scales` the columns to length one, its x need not be the shortest."""

    def solve(system: System, limit: float) -> Vector:
        deadline, transposed = time.perf_counter() + limit, system.a.T
        lengths = np.sqrt((system.a * system.a).sum(axis=0)) if scales else np.ones(1)
        scale = 1 / np.where(lengths > 0, lengths, 1)

        def product(x: Vector) -> Any:
            if time.perf_counter() > deadline:
                raise OutOfTime
            return system.a @ (scale * x)

        a = scipy.sparse.linalg.LinearOperator(system.a.shape, product, lambda r: scale * (transposed @ r), dtype=float)
        # SciPy's atol also loosens its test of the residual, so it is zero where that test is the one to pass.
        atol, btol = (strictness * LS_TOL if system.is_noisy else 0.0), strictness * system.tol
        return np.asarray(scale * method(a, system.b, atol=atol, btol=btol, conlim=0, **{iterations: 10**9})[0])

    return solve


def by_lstsq(system: System, _: float) -> Vector:
    a = system.a.toarray() if system.is_sparse else system.a
    return np.asarray(scipy.linalg.lstsq(a, system.b, lapack_driver="gelsd", check_finite=False)[0])


def by_normal_equations(system: System, _: float) -> Vector:
    a, is_wide = system.a, system.a.shape[0] < system.a.shape[1]
    gram = a @ a.T if is_wide else a.T @ a
    # NumPy and SciPy each bring a BLAS with its own threads, and changing between them costs more than the factor.
    factor = np.linalg.cholesky(gram.toarray() if system.is_sparse else gram)
    y = scipy.linalg.cho_solve((factor.T, False), system.b if is_wide else a.T @ system.b, check_finite=False)
    return np.asarray(a.T @ y if is_wide else y)


# Each solver's variants. SciPy stops by estimates, so after an inaccurate answer it starts over with tighter ones.
SOLVERS: dict[str, list[Solver]] = {
    "rbskm": [by_rbskm],
    "lsqr": [by_krylov(scipy.sparse.linalg.lsqr, "iter_lim", strictness) for strictness in (1, 0.1, 0.01)],
    "lsmr": [by_krylov(scipy.sparse.linalg.lsmr, "maxiter", strictness) for strictness in (1, 0.1, 0.01)],
    "scaled lsmr": [by_krylov(scipy.sparse.linalg.lsmr, "maxiter", strictness, True) for strictness in (1, 0.1, 0.01)],
    "lstsq": [by_lstsq],
    "normal equations": [by_normal_equations],
}


@dataclass
class Runs:
    """One solver's runs on one system. Only those whose answer passed are kept."""

    variants: list[Solver]
    seconds: list[float] = field(default_factory=list)
    # Why the solver has no time, if it has none.
    failure: str = ""

    def add(self, system: System, limit: float) -> None:
        try:
            while self.variants:
                time.sleep(PAUSE_SECONDS)
                started = time.perf_counter()
                x = self.variants[0](system, limit)
                seconds = time.perf_counter() - started
                if system.accepts(x):
                    self.seconds.append(seconds)
                    return
                self.variants = self.variants[1:]
            self.failure = "inaccurate"
        except OutOfTime:
            self.failure = f"over {limit:g} s"
        except np.linalg.LinAlgError:
            self.failure = "fails"

    def cell(self) -> str:
        return self.failure or f"{float(f'{1e3 * statistics.median(self.seconds):.3g}'):,g}"


def race(system: System, repeats: int, limit: float) -> dict[str, Runs]:
    """Runs the solvers in turn, so that a slow spell of the machine hits them all."""
    runs = {name: Runs(variants) for name, variants in SOLVERS.items()}
    for name, entries in [("lstsq", math.prod(system.a.shape)), ("normal equations", min(system.a.shape) ** 2)]:
        if entries > MOST_DENSE_ENTRIES:
            runs[name].failure = "too large"
    for _ in range(repeats):
        for each in runs.values():
            if not each.failure and sum(each.seconds) < ENOUGH_SECONDS:
                each.add(system, limit)
    return runs


def lead(runs: dict[str, Runs]) -> str:
    """The time of the fastest peer that passed, over rbskm's."""
    times = {name: statistics.median(each.seconds) for name, each in runs.items() if not each.failure}
    ours = times.pop("rbskm", None)
    return f"{min(times.values()) / ours:.2f}×" if ours and times else "none"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=f"default: all of {', '.join(PROBLEMS)}")
    parser.add_argument("--repeats", type=int, default=5, help="the most runs of a solver (default: 5)")
    parser.add_argument("--time-limit", type=float, default=5, metavar="S", help="for an iterative solver (default: 5)")
    parser.add_argument("--seed", type=int, default=0, help="of the problems (default: 0)")
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows and columns")
    args = parser.parse_args()
    if unknown := [name for name in args.problems if name not in PROBLEMS]:
        parser.error(f"there is no problem {unknown[0]}; choose from {', '.join(PROBLEMS)}")
    if args.repeats < 1 or not args.time_limit > 0 or args.seed < 0:
        parser.error("--repeats and --time-limit must be positive, and --seed must not be negative")

    # The table says which solves fell short.
    warnings.simplefilter("ignore", rbskm.ConvergenceWarning)
    versions = f"rbskm {rbskm.__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    print(f"{versions}; {os.cpu_count()} cores, {platform.machine()}. Median times in milliseconds.\n")
    print(f"| problem | shape | tol | {' | '.join(SOLVERS)} | lead |\n|{' --- |' * (len(SOLVERS) + 4)}")
    has_failed = False
    for name in args.problems or PROBLEMS:
        system = System(PROBLEMS[name], args.seed, 10 if args.quick else 1)
        runs = race(system, args.repeats, args.time_limit)
        cells = [name, "{:,}×{:,}".format(*system.a.shape), f"{system.tol:.0e}", *map(Runs.cell, runs.values())]
        print(f"| {' | '.join(cells)} | {lead(runs)} |", flush=True)
        has_failed |= bool(runs["rbskm"].failure)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
