from collections.abc import Callable, Mapping
from typing import Any, final

from ._inputs import Array, Matrix, Types
from ._result import Progress

__all__ = ["Solver", "__version__", "solve"]
__version__: str

def solve(
    a: Matrix,
    types: Types,
    settings: Mapping[str, object],
    b: Array,
    x: Array,
    callback: Callable[[Progress], object] | None,
) -> list[tuple[Any, ...]]: ...

@final
class Solver:
    def __new__(cls, a: Matrix, types: Types, settings: Mapping[str, object]) -> Solver: ...
    def solve(self, b: Array, x: Array, callback: Callable[[Progress], object] | None) -> list[tuple[Any, ...]]: ...
