import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def system(rng):
    """A noisy system with many zeros, and its least-squares answer."""
    a = rng.standard_normal((40, 6)) * (rng.random((40, 6)) < 0.6)
    b = rng.standard_normal(40)
    return a, b, np.linalg.lstsq(a, b, rcond=None)[0]
