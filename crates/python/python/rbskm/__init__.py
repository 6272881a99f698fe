"""A fast solver for linear systems and least squares, by randomized block Kaczmarz-Motzkin steps.

>>> import rbskm
>>> result = rbskm.solve([[1, 0], [0, 2], [1, 1]], [1, 4, 3])
>>> result.status, result.x.round(6)
('converged', array([1., 2.]))

`solve` describes the inputs and the settings. A `Solver` keeps its factors for further right-hand sides.
"""

from ._native import __version__
from ._result import AccuracyWarning, ConvergenceWarning, Progress, Result, Stage
from ._solve import Solver, solve

__all__ = ["AccuracyWarning", "ConvergenceWarning", "Progress", "Result", "Solver", "Stage", "__version__", "solve"]
