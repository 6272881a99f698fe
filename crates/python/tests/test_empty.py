"""Systems with no rows, no columns or no right-hand sides, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import rbskm

FORMS = [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array, sp.coo_array]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
@pytest.mark.parametrize("sides", [(), (0,), (1,), (2,)])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
def test_an_empty_matrix_gives_numpys_answer(shape, sides, dtype, form):
    a = np.ones(shape, dtype)
    b = np.ones((shape[0], *sides), dtype)
    expected = np.linalg.lstsq(a, b, rcond=None)[0]
    for result in (rbskm.solve(form(a), b), rbskm.Solver(form(a)).solve(b)):
        assert_array_equal(result.x, expected, strict=True)
        assert (result.status, result.relative_residual) == (("least_squares", 1) if b.size else ("converged", 0))
        assert (result.error_estimate, result.rank) == (0, None if sides == (0,) else 0)
        assert len(result.columns) == sum(sides)


@pytest.mark.parametrize("form", FORMS)
def test_a_b_with_no_columns_gives_an_x_with_none(system, form):
    a = form(system[0])
    settings = {"method": "rk", "threads": 1, "lower": np.ones(6)}
    for result in (rbskm.solve(a, np.ones((40, 0)), **settings), rbskm.Solver(a, **settings).solve(np.ones((40, 0)))):
        assert (result.x.shape, result.columns, result.is_solved, result.iterations) == ((6, 0), (), True, 0)
        assert (result.method, result.threads, result.rank) == ("rk", 1, None)


def test_without_rows_x_is_the_guess_within_its_bounds():
    assert rbskm.solve(np.ones((0, 3)), [], x0=[1, 2, 3], upper=2).x.tolist() == [1, 2, 2]


def test_bad_input_is_still_refused():
    with pytest.raises(ValueError, match="b.*NaN"):
        rbskm.solve(np.ones((2, 0)), [1, np.nan])
    with pytest.raises(ValueError, match="ridge"):
        rbskm.solve(np.eye(2), np.ones((2, 0)), ridge=-1)
