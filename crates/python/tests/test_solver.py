"""The reusable solver, and the life of its arrays."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import rbskm


def test_it_solves_for_right_hand_sides_of_any_type(system):
    a, b, _ = system
    a = a.astype(np.float32)
    solver = rbskm.Solver(a)
    assert solver.shape == (40, 6)
    for side in (b, np.float32(b), 1j * b, np.c_[b, -b], np.complex64(b), 2 * b):
        x = solver.solve(side).x
        assert x.dtype == side.dtype
        assert_allclose(x, np.linalg.pinv(a) @ side, atol=1e-5)


def test_a_start_that_passes_takes_no_step(system):
    a, _, truth = system
    result = rbskm.Solver(a).solve(a @ truth, x0=truth)
    assert (result.status, result.iterations) == ("converged", 0)
    assert np.array_equal(result.x, truth)
    assert not np.shares_memory(result.x, truth)


def test_bad_settings_are_refused_when_it_is_made(system):
    with pytest.raises(ValueError, match="ridge"):
        rbskm.Solver(system[0], ridge=-1)


def test_it_keeps_its_arrays_alive_and_no_longer(system):
    dense, b, truth = system
    a = sp.csr_array(dense)
    solver, values = rbskm.Solver(a), weakref.ref(a.data)
    a.data = a.indices = a.indptr = None
    gc.collect()
    assert values() is not None
    assert_allclose(solver.solve(b).x, truth, atol=1e-8)
    del solver
    assert values() is None


@pytest.mark.parametrize(("array", "value"), [("indices", 2**31 - 1), ("indices", -1), ("indptr", 2**30)])
def test_indices_spoiled_between_solves_are_refused(system, array, value):
    dense, b, truth = system
    a = sp.csr_array(dense)
    solver, indices = rbskm.Solver(a), getattr(a, array)
    solver.solve(b)
    indices[5], before = value, indices[5]
    with pytest.raises(ValueError, match="malformed sparse matrix"):
        solver.solve(b)
    indices[5] = before
    assert_allclose(solver.solve(b).x, truth, atol=1e-8)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("tidy", ["sort_indices", "sum_duplicates", "eliminate_zeros"])
@pytest.mark.parametrize("indices", [[2, 1, 0, 2, 0, 1], [2, 1, 2, 0, 0, 1]], ids=["unsorted", "duplicates"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_scipy_may_tidy_the_matrix_between_solves(form, tidy, indices, dtype):
    a = form(([1, 0, 3, 4, 5, 6], indices, [0, 3, 5, 6]), shape=(3, 3), dtype=dtype)
    b = np.array([1.0, 2.0, 3.0])
    solver, truth = rbskm.Solver(a), np.linalg.solve(a.toarray(), b)
    solver.solve(b)
    getattr(a, tidy)()
    assert_allclose(solver.solve(b).x, truth, atol=1e-7)
    assert_allclose(solver.solve(1j * b).x, 1j * truth, atol=1e-7)


def test_a_callback_cannot_reenter_it_and_it_recovers(system):
    a, b, truth = system
    solver = rbskm.Solver(a)
    with pytest.raises(RuntimeError, match="already solving"):
        solver.solve(b, callback=lambda _: solver.solve(b))
    assert_allclose(solver.solve(b).x, truth, atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_it_can_be_pickled_with_its_settings(system, form):
    a, b, _ = system
    copy = pickle.loads(pickle.dumps(rbskm.Solver(form(a), ridge=2)))
    assert_allclose(copy.solve(b).x, np.linalg.solve(a.T @ a + 2 * np.eye(6), a.T @ b), atol=1e-8)


def test_a_result_can_be_pickled(system):
    a, b, _ = system
    result = rbskm.solve(a, np.c_[b, -b], history=True)
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.x, result.x)
    assert (copy.status, copy.stages) == (result.status, result.stages)
    assert copy.columns[1].history == result.columns[1].history != []
