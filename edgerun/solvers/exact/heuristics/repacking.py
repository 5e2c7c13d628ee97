"""Packing a stack's columns into one unit fewer, by a MIP over the patterns that Gilmore and Gomory's LP favours."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgerun.solvers import effort
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.heuristics.workbench import Heuristic, Workbench
from edgerun.solvers.exact.master import fillings, knapsack
from edgerun.solvers.exact.problem.records import Amounts
from edgerun.solvers.lp.integer_scaling import Row, integer_sizes, minimise, program_of
from edgerun.solvers.lp.interface import Backend, MipLimits

_GRID, _MOST_SIZES = 2**11, 250
_MOST_PATTERNS, _NODES = 4000, 300


@dataclass
class Repack(Heuristic):
    """Save units of the best plan's stacks."""

    def on_new_plan(self, bench: Workbench) -> None:
        problem = bench.master.problem
        for host in problem.stacked:
            while host not in problem.pools_on and _save_a_unit(bench, host):
                pass


def _save_a_unit(bench: Workbench, host: int) -> bool:
    master, plan = bench.master, list(bench.incumbent.columns or ())
    guests = {i: stage.unit for i, column in enumerate(plan) for stage in column.stages if stage.host == host}
    problem, fewer = master.problem, len(set(guests.values())) - 1
    items, capacity = tuple(problem.on_host(plan[i], host) for i in guests), problem.unit_capacity(host)
    if not guests or any(sum(sizes) > fewer * room for *sizes, room in zip(*items, capacity, strict=True)):
        return False
    # Sizes are rounded down, so the incumbent has the last word on whether a packing fits.
    if capacity[1:]:
        units = _in_several_dimensions(items, capacity, fewer, master.backend, master.budget)
    else:
        sizes, room = integer_sizes([cpu for (cpu,) in items], capacity[0], _GRID)
        units = packing(sizes, room, fewer, master.backend, master.budget) if all(sizes) else None
    for i, unit in zip(guests, units or (), strict=False):
        plan[i] = plan[i].in_units({host: unit})
    return bool(units) and bench.incumbent.offer(plan)


def packing(sizes: Sequence[int], capacity: int, most: int, backend: Backend, budget: Budget) -> list[int] | None:
    """Look for a unit for each item, with at most so many units."""
    wanted = dict(sorted(Counter(sizes).items(), reverse=True))
    if len(wanted) > _MOST_SIZES:
        return None
    copies = np.array(list(wanted.values()), float)
    weights = knapsack.steepest(
        knapsack.pattern_oracle(list(wanted), list(wanted.values()), capacity), copies, 0, budget
    )
    if weights is None or (slack := most - float(weights @ copies)) < -1e-6:
        return None
    # No pattern weighs more than 1, and all of a packing together fall short of that by at most the slack.
    patterns = None
    for short in (slack, slack / 4, slack / 16, 0.0):
        patterns = _patterns(wanted, weights.tolist(), capacity, 1 - short - 1e-6, most * capacity - sum(sizes), budget)
        if patterns is not None:
            break
    return _covered(sizes, patterns, most, backend) if patterns else None


def _in_several_dimensions(
    items: tuple[Amounts, ...], capacity: Amounts, most: int, backend: Backend, budget: Budget
) -> list[int] | None:
    listed = fillings.fillings(items, capacity)
    weights = None if listed is None else fillings.steepest(listed, np.ones(len(items)), 0, budget)
    if listed is None or weights is None or (slack := most - weights.sum()) < -1e-6:
        return None
    heaviest = listed[np.argsort(-(listed @ weights), kind="stable")[:_MOST_PATTERNS]]
    patterns = [tuple(np.flatnonzero(row).tolist()) for row in heaviest if row @ weights >= 1 - slack - 1e-6]
    return _covered(range(len(items)), patterns, most, backend)


def _covered(
    sizes: Sequence[int], patterns: Sequence[tuple[int, ...]], most: int, backend: Backend
) -> list[int] | None:
    """Have the MIP solver cover the items with at most so many patterns. Items of one size stand in for each other."""
    wanted = dict(sorted(Counter(sizes).items(), reverse=True))
    holding: dict[int, dict[int, float]] = {size: {} for size in wanted}
    for i, pattern in enumerate(patterns):
        for size, number in Counter(pattern).items():
            holding[size][i] = -number
    rows, ones = [Row(entries, -wanted[size]) for size, entries in holding.items()], np.ones(len(patterns))
    upper = np.array(
        [math.ceil(max(wanted[size] / pattern.count(size) for size in pattern)) for pattern in patterns], float
    )
    limits = MipLimits(most + 0.5, absolute_gap=0.99, nodes=_NODES)
    values = minimise(backend, program_of(ones, 0 * ones, upper, [], rows), limits).values
    if values is None:
        return None
    units = defaultdict(list)
    for unit, i in enumerate(np.repeat(np.arange(len(patterns)), values.astype(int)).tolist()):
        for size in patterns[i]:
            units[size].append(unit)
    return [units[size].pop() for size in sizes] if all(len(units[s]) >= n for s, n in wanted.items()) else None


def _patterns(
    wanted: dict[int, int], weights: list[float], capacity: int, least_weight: float, waste: int, budget: Budget
) -> list[tuple[int, ...]] | None:
    """List the ways to fill a unit that weigh enough and waste no more than this, or None if they are too many."""
    sizes, heaviest = list(wanted), [np.zeros(capacity + 1)]
    for size, weight in zip(sizes[::-1], weights[::-1], strict=True):
        lots = range(1, 1 + min(wanted[size], capacity // size))
        heaviest.append(knapsack.with_group(heaviest[-1], [size * n for n in lots], [weight * n for n in lots]))
    # The most that the sizes from each on can add in so much room.
    to_come = [table.tolist() for table in reversed(heaviest)]
    found: list[tuple[int, ...]] = []
    stack: list[tuple[tuple[int, ...], int, int, float]] = [((), 0, capacity, 0.0)]
    for steps in range(1, 50 * _MOST_PATTERNS):
        if not stack or len(found) > _MOST_PATTERNS:
            break
        if not steps & 1023:
            budget.check()
        pattern, first, room, weight = stack.pop()
        if weight >= least_weight and room <= waste and pattern:
            found.append(pattern)
        for i in range(first, len(sizes)):
            size, more = sizes[i], weight + weights[i]
            if size <= room and pattern.count(size) < wanted[size] and more + to_come[i][room - size] >= least_weight:
                stack.append(((*pattern, size), i, room - size, more))
    budget.work += effort.patterns(steps, len(sizes))
    return None if stack else found
