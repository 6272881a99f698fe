"""The answers, against those of NumPy and SciPy."""

import pickle
import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import lsqr

import rbskm

DTYPES = [np.float64, np.float32, np.complex128, np.complex64]
layouts = pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array])


def normal(rng, shape, dtype=np.float64):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def pinv(a, b):
    return np.linalg.pinv(a.astype(complex), rcond=1e-6) @ b


def assert_near(x, truth):
    assert x.shape == truth.shape
    allowed = 1e-6 if np.finfo(x.dtype).bits == 64 else 1e-3
    assert np.linalg.norm(x - truth) <= allowed * np.linalg.norm(truth)


@layouts
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["consistent", "noisy", "wide", "deficient"])
def test_the_answer_is_that_of_the_pseudoinverse(rng, layout, dtype, kind):
    a = normal(rng, (15, 60) if kind == "wide" else (200, 15), dtype)
    if kind == "deficient":
        a[:, 10:] = 2 * a[:, :5]
    b = a @ normal(rng, 15, dtype) if kind == "consistent" else normal(rng, len(a), dtype)
    result = rbskm.solve(layout(a), b)
    assert result.status == ("converged" if kind in ("consistent", "wide") else "least_squares")
    assert result.x.dtype == dtype
    assert_near(result.x, pinv(a, b))


@layouts
@pytest.mark.parametrize("of_a", DTYPES)
@pytest.mark.parametrize("of_b", DTYPES)
def test_mixed_types_are_promoted_as_by_numpy(rng, layout, of_a, of_b):
    a, b = normal(rng, (50, 7), of_a), normal(rng, 50, of_b)
    x = rbskm.solve(layout(a), b).x
    assert x.dtype == np.linalg.lstsq(a, b, rcond=None)[0].dtype
    assert_near(x, pinv(a, b))


def test_the_report_describes_the_x_returned(system):
    a, b, _ = system
    result = rbskm.solve(a, b, threads=1, history=True)
    r = b - a @ result.x
    assert (result.is_solved, result.status, result.method, result.threads) == (True, "least_squares", "auto", 1)
    assert result.relative_residual == pytest.approx(np.linalg.norm(r) / np.linalg.norm(b), rel=1e-12)
    assert result.normal_residual <= 1e-10
    assert result.iterations == sum(stage.iterations for stage in result.stages) == result.history[-1].iteration
    assert result.history[-1].relative_residual == result.relative_residual
    assert result.solve_seconds >= result.history[-1].seconds > 0
    assert result.simd in ("avx512", "avx2", "neon", "portable")
    assert (result.advice, result.columns) == (None, ())


@layouts
def test_a_ridge_is_the_square_of_lsqrs_damp(system, layout):
    a, b, _ = system
    assert_near(rbskm.solve(layout(a), b, ridge=9).x, lsqr(a, b, damp=3, atol=1e-14, btol=1e-14)[0])


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_solution_nearest_x0_is_found(rng, dtype):
    a, b, x0 = normal(rng, (5, 12), dtype), normal(rng, 5, dtype), rng.standard_normal(12)
    before = x0.copy()
    assert_near(rbskm.solve(a, b, x0=x0).x, x0 + pinv(a, b - a @ x0))
    assert np.array_equal(x0, before)


@layouts
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_lower_bound_of_zero_gives_the_answer_of_nnls(rng, layout, dtype):
    a, b = normal(rng, (120, 20), dtype), normal(rng, 120, dtype)
    truth = nnls(a.astype(float), b.astype(float))[0]
    assert 0 < np.count_nonzero(truth) < 20
    x = rbskm.solve(layout(a), b, lower=0).x
    assert x.min() == 0
    assert_near(x, truth)


@pytest.mark.parametrize("ridge", [0, 4])
@pytest.mark.parametrize(
    ("lower", "upper"), [(-0.05, 0.1), (None, np.float32(0)), ([0, -np.inf] * 10, np.linspace(0.01, 0.2, 40)[::2])]
)
def test_bounds_give_the_answer_of_lsq_linear(rng, lower, upper, ridge):
    a, b = normal(rng, (120, 20)), normal(rng, 120)
    stacked = np.vstack([a, np.sqrt(ridge) * np.eye(20)]), np.r_[b, np.zeros(20)]
    truth = lsq_linear(*stacked, bounds=(-np.inf if lower is None else lower, upper), method="bvls", tol=1e-14)
    assert truth.active_mask.any()
    assert_near(rbskm.solve(a, b, lower=lower, upper=upper, ridge=ridge).x, truth.x)


@layouts
@pytest.mark.parametrize("equalities", [0, 3])
def test_inequalities_are_satisfied(rng, layout, equalities):
    a = normal(rng, (150, 10))
    b = a @ normal(rng, 10) + rng.random(150) * (np.arange(150) >= equalities)
    result = rbskm.solve(layout(a), b, inequality=True, equalities=equalities)
    excess = a @ result.x - b
    assert result.status == "converged"
    assert max(excess.max(), abs(excess[:equalities]).max(initial=0)) <= 1e-8 * np.linalg.norm(b)


def test_infeasible_inequalities_are_not_called_converged():
    result = rbskm.solve([[1.0], [-1.0]], [1, -3], inequality=True)
    assert result.status == "least_squares"
    assert result.x == pytest.approx([2])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", DTYPES)
def test_each_column_has_its_own_status(rng, dtype, order):
    a = normal(rng, (80, 9), dtype)
    b = np.array(np.stack([a @ normal(rng, 9, dtype), normal(rng, 80, dtype), 0 * a[:, 0]], axis=1), order=order)
    result = rbskm.solve(a, b)
    assert [column.status for column in result.columns] == ["converged", "least_squares", "converged"]
    assert (result.status, result.relative_residual) == ("least_squares", result.columns[1].relative_residual)
    assert_near(result.x, pinv(a, b))
    assert np.array_equal(result.columns[1].x, result.x[:, 1])


def test_the_report_of_several_columns_is_joined_as_on_the_command_line(system):
    a, b, truth = system
    nearly = a @ truth + 1e-3 * (b - a @ truth)
    result = rbskm.solve(a, np.c_[a @ truth, b, nearly], x0=np.c_[0 * truth, truth, truth], history=True)
    exact, noisy, _ = result.columns
    assert (noisy.status, noisy.iterations, exact.status) == ("least_squares", 0, "converged")
    assert (result.status, result.relative_residual) == ("least_squares", noisy.relative_residual)
    assert (result.iterations, result.stages) == (exact.iterations, exact.stages)
    assert {point.column for point in result.history} == {0, 1, 2}


def test_time_that_columns_share_is_counted_once(rng):
    a, b = normal(rng, (2000, 50)), normal(rng, (2000, 40))
    started = time.perf_counter()
    result = rbskm.solve(a, b)
    assert max(column.solve_seconds for column in result.columns) <= result.solve_seconds
    assert result.solve_seconds <= time.perf_counter() - started


def test_each_column_has_its_own_start(rng):
    a, b, x0 = normal(rng, (4, 9)), normal(rng, (4, 3)), normal(rng, (9, 3))
    assert_near(rbskm.solve(a, b, x0=x0).x, x0 + pinv(a, b - a @ x0))


def test_one_start_serves_all_columns(rng):
    a, b, x0 = normal(rng, (4, 9)), normal(rng, (4, 9)), normal(rng, (9, 1))
    assert_near(rbskm.solve(a, b, x0=x0[:, 0]).x, x0 + pinv(a, b - a @ x0))


def test_one_column_stays_a_column(system):
    a, b, truth = system
    assert_near(rbskm.solve(a, b[:, None]).x, truth[:, None])


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "rk"},
        {"method": "skm", "beta": 10},
        {"method": "motzkin", "residual_mode": "maintained"},
        {"method": "rbk", "beta": 5, "projector": "cholesky", "memory_limit": 1 << 20},
        {"method": "bskm1", "delta": 4, "projector": "cgls", "inner_iter": 3, "inner_tol": 1e-3},
        {"method": "bskm2", "delta": 4, "projector": "average", "weights": "row_norm", "step_length": 1.5},
    ],
    ids=lambda settings: settings["method"],
)
def test_named_methods_solve_a_consistent_system(system, settings):
    a, _, truth = system
    result = rbskm.solve(a, a @ truth, **settings)
    assert (result.status, result.method) == ("converged", settings["method"])
    assert_near(result.x, truth)


def test_the_dials_and_the_seed_reach_the_method(system):
    a, _, truth = system
    first, again, other = (rbskm.solve(a, a @ truth, beta=8, delta=2, seed=seed) for seed in (1, 1, 2))
    (stage,) = first.stages
    assert (first.method, stage.kind, stage.beta, stage.delta) == ("rbskm", "named", 8, 2)
    assert stage.rows_read >= 8 * stage.iterations
    assert np.array_equal(first.x, again.x)
    assert not np.array_equal(first.x, other.x)


def test_the_columns_of_many_sides_are_whole_and_survive_a_pickle(rng):
    a, b = rng.random((30, 3)), rng.random((30, 500))
    b[:, 123] = a @ np.ones(3)
    for result in (rbskm.solve(a, b), pickle.loads(pickle.dumps(rbskm.solve(a, b)))):
        assert isinstance(result.columns, tuple)
        assert np.allclose(np.transpose([column.x for column in result.columns]), np.linalg.lstsq(a, b)[0])
        assert [k for k, column in enumerate(result.columns) if column.status == "converged"] == [123]
        assert result.relative_residual == max(column.relative_residual for column in result.columns)
        assert result.error_estimate == max(column.error_estimate for column in result.columns)
        assert not hasattr(result, "rows")


def test_many_sides_with_bounds_end_together_even_at_zero(rng):
    a, b = rng.random((30, 3)), rng.standard_normal((30, 200))
    result = rbskm.solve(a, b, lower=0)
    expected = np.transpose([nnls(a, side)[0] for side in b.T])
    assert np.allclose(result.x, expected, rtol=0, atol=1e-12)
    assert not expected.any(axis=0).all()
    assert result.iterations <= 3


@pytest.mark.parametrize(("rows", "sides"), [(5, 2), (70, 33), (64, 96), (512, 5), (601, 9)])
def test_right_hand_sides_stored_by_rows_keep_their_columns(rng, rows, sides):
    a, x = rng.standard_normal((rows, 3)), rng.standard_normal((3, sides))
    b = np.ascontiguousarray(a @ x)
    assert np.allclose(rbskm.solve(a, b).x, x)
