"""What the exact solvers need from a back end. Rows and variables are numbered in the order added."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Row(NamedTuple):
    """Σ entries ≤ rhs, or = rhs."""

    entries: Mapping[int, float]
    rhs: float
    equal: bool = False

    @classmethod
    def knapsack(cls, sizes: Mapping[int, float], capacity: float) -> "Row":
        """A capacity row on a scale that suits solvers' tolerances. Whole numbers stay whole where they can."""
        scale = 1.0 if 1 <= capacity <= 1e4 or not capacity else 2.0 ** round(math.log2(100 / capacity))
        return cls({j: size * scale for j, size in sizes.items() if size}, capacity * scale)


class Variable(NamedTuple):
    cost: float
    lower: float
    upper: float
    entries: Mapping[int, float]


class LpSolution(NamedTuple):
    """Duals are signed so that a reduced cost is the cost minus Σ dual × entry."""

    objective: float
    values: Vector
    duals: Vector


@dataclass
class Mip:
    """A minimisation over binary variables."""

    costs: list[float]
    rows: list[Row] = field(default_factory=list)
    cutoff: float = math.inf
    """Only solutions that cost less are of interest."""
    absolute_gap: float = 0.0
    relative_gap: float = 0.0
    node_limit: int | None = None
    aim: Literal["proof", "plan"] | None = None
    """What to tune the solver for. Without an aim it keeps its own defaults."""


class MipSolution(NamedTuple):
    values: Vector | None
    """The best solution found. The caller must check it."""
    bound: float
    """No solution costs less. It is at most the cutoff, and minus infinity when nothing is proved."""
    finished: bool


class LinearProgram(Protocol):
    def add_rows(self, rows: Sequence[Row]) -> None: ...

    def add_variables(self, variables: Sequence[Variable]) -> None: ...

    def set_bounds(self, bounds: Mapping[int, tuple[float, float]]) -> None: ...

    def set_costs(self, costs: Mapping[int, float]) -> None: ...

    def solve(self) -> LpSolution | None:
        """An optimum, or None if the solver found none. Raises `Stopped` when the budget ends first."""


class Backend(Protocol):
    def new_lp(self) -> LinearProgram: ...

    def solve_mip(self, mip: Mip) -> MipSolution: ...

    def close(self) -> None: ...
