"""Writes the pickles beside it. Only release 0.1.0 can make them, so they are kept with the tests."""

import pickle
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import rbskm

assert not hasattr(rbskm, "AccuracyWarning"), "this rbskm is later than the release"

A = np.array([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]])
# Both have the answer (1, 2). The second adds (2, 1, -2), which is orthogonal to A's columns.
SIDES = np.array([[1.0, 4.0, 3.0], [3.0, 5.0, 1.0]]).T

used = rbskm.Solver(A, ridge=2, threads=1)
used.solve(SIDES)
objects = {
    "one": rbskm.solve(A, SIDES[:, 0], history=True, threads=1),
    "several": rbskm.solve(A, SIDES, history=True, threads=1),
    "dense_solver": used,
    "sparse_solver": rbskm.Solver(sp.csr_array(A), upper=[9, 1.5]),
}
for name, value in objects.items():
    Path(__file__).with_name(f"{name}.pickle").write_bytes(pickle.dumps(value))
