"""Integer programs, scaled so that a MIP solver's tolerances cannot make its proof false.

Capacities become small integers, rounded so that every true plan stays. Costs are cut down to what is at stake and
brought to one scale, and the solver's bound is believed only to within a margin.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from edgerun.solvers.lp.interface import Backend, MipLimits, MipSolution, Program
from edgerun.solvers.lp.sparse import Sparse, Vector, sums

GRID = 2**15
"""The largest capacity. Times a solver's integrality tolerance, it is still far below 1."""
_STAKE = 2.0**14
"""What is at stake is scaled to within a factor of two below this."""
_MARGIN = 1e-4
"""The margin on that scale, which is a thousand times the solvers' tolerance on reduced costs."""


class Row(NamedTuple):
    """Σ entries ≤ rhs, or = rhs."""

    entries: Mapping[int, float]
    rhs: float


def integer_sizes(sizes: Sequence[float], capacity: float, grid: int = GRID) -> tuple[list[int], int]:
    """Return sizes and a capacity of at most `grid`, in which all that fitted still fits.

    No size may pass the capacity.
    """
    if not capacity:
        return [0] * len(sizes), 0
    # A power of two scales exactly. A sum that is rounded to the capacity can be half an ulp above it.
    capacity = math.nextafter(capacity, math.inf)
    scale = 2.0 ** math.floor(math.log2(grid / capacity))
    integer = [int(size * scale) for size in sizes]
    common = math.gcd(*integer) or 1
    return [size // common for size in integer], int(capacity * scale) // common


def program_of(
    costs: Vector, lower: Vector, upper: Vector, equalities: Sequence[Row], others: Sequence[Row]
) -> Program:
    rows = [*equalities, *others]
    owners = np.arange(len(rows)).repeat([len(row.entries) for row in rows])
    indices = np.fromiter(chain.from_iterable(row.entries for row in rows), np.int64)
    values = np.fromiter(chain.from_iterable(row.entries.values() for row in rows), np.float64)
    matrix = Sparse.of(owners, indices, values, (len(rows), len(costs)))
    return Program(costs, lower, upper, matrix, np.array([row.rhs for row in rows], float), len(equalities))


def minimise(backend: Backend, program: Program, limits: MipLimits) -> MipSolution:
    """Solve an integer program. Costs must not be negative, and all other numbers must be integers."""
    costs, lower = program.costs, program.lower
    base = math.fsum(costs * lower)
    if base >= limits.cutoff:
        return MipSolution(None, limits.cutoff)
    with np.errstate(divide="ignore", over="ignore"):
        span = np.minimum(program.upper - lower, np.floor((limits.cutoff - base) / costs))
    free, reduced = span != 0, _without_fixed(program, span)
    if reduced is None:
        return MipSolution(None, limits.cutoff)
    if not len(reduced.rhs):
        return MipSolution(lower, base)

    costliest = float(reduced.costs @ reduced.upper)
    stake = min(limits.cutoff - base, costliest)
    unit = 2.0 ** math.ceil(math.log2(stake / _STAKE)) if stake else 1.0
    cutoff = (limits.cutoff - base) / unit + 2 * _MARGIN if stake < costliest else math.inf
    ranks = None if limits.ranks is None else limits.ranks[free]
    scaled = replace(limits, ranks=ranks, cutoff=cutoff, absolute_gap=limits.absolute_gap / unit)
    found, bound = backend.solve_mip(reduced._replace(costs=reduced.costs / unit), scaled)
    values = None
    if found is not None:
        values = lower.copy()
        values[free] += found.round()
    return MipSolution(values, min(limits.cutoff, base + max(0.0, bound - _MARGIN) * unit))


def _without_fixed(program: Program, span: Vector) -> Program | None:
    """Return the program in what the free variables add to their lower bounds, or None if a row cannot hold."""
    matrix, free = program.matrix, span != 0
    rhs, reach = program.rhs - matrix.row_sums(program.lower), matrix.values * span[matrix.columns]
    least, most = (sums(matrix.rows, side(reach, 0), len(rhs)) for side in (np.minimum, np.maximum))
    equal = np.arange(len(rhs)) < program.equalities
    if (least > rhs).any() or (equal & (most < rhs)).any():
        return None
    kept = np.where(equal, least < most, most > rhs)
    return Program(
        program.costs[free],
        np.zeros(free.sum()),
        span[free],
        matrix.part(kept, free),
        rhs[kept],
        int(equal[kept].sum()),
    )
