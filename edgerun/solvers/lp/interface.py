"""What the exact solvers need from a back end. A back end keeps nothing from one program to the next."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.lp.sparse import Ids, Sparse, Vector

States = NDArray[np.int8]

LOWER, BASIC, UPPER = 0, 1, 2


class Program(NamedTuple):
    """Minimise costs · x, with lower ≤ x ≤ upper and matrix · x ≤ rhs. The first rows hold with equality."""

    costs: Vector
    lower: Vector
    upper: Vector
    matrix: Sparse
    rhs: Vector
    equalities: int


class Basis(NamedTuple):
    """Each entry is LOWER, BASIC or UPPER. A row that is not basic is UPPER."""

    variables: States
    rows: States


class LpSolution(NamedTuple):
    """Duals are signed so that a reduced cost is the cost minus Σ dual × entry."""

    objective: float
    values: Vector
    duals: Vector
    basis: Basis


@dataclass(frozen=True)
class MipLimits:
    cutoff: float = math.inf
    """Only solutions that cost less are of interest."""
    absolute_gap: float = 0.0
    relative_gap: float = 0.0
    nodes: int | None = None
    ranks: Ids | None = None
    """For each variable, a number from 1. A back end that can do so branches on those with lower ones first."""
    bare: bool = False
    """Branch and bound with few of the solver's own cuts and heuristics. Otherwise it keeps all that are safe."""


class MipSolution(NamedTuple):
    values: Vector | None
    """The best solution found. The caller must check it."""
    bound: float
    """No solution costs less. It is at most the cutoff, and minus infinity when nothing is proved."""


class Backend(Protocol):
    """Every solve raises `Stopped` when the budget ends first."""

    prefers_mips: bool
    """Whether an LP costs it so much, and branching by ranks so little, that larger programs should go to it whole."""

    def solve_lp(self, program: Program, basis: Basis | None) -> LpSolution | None:
        """Return an optimum, or None if the solver found none."""

    def estimate_lp(self, program: Program, basis: Basis, iterations: int) -> float | None:
        """Estimate the optimum from so many steps of the dual simplex method. It proves nothing."""

    def solve_mip(self, program: Program, limits: MipLimits) -> MipSolution:
        """Solve in integers. Call it through `integer_scaling.minimise`, which says how far the solver is believed."""

    def close(self) -> None: ...
