"""Diving: turn on the switches that the LP wants most, a few at a time, until all are integer."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, floor
from random import Random

import numpy as np

from edgerun.solvers.exact.heuristics.workbench import Heuristic, Workbench
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Problem, Role

_STOPPING = StoppingRules(rounds=2, tail=0.01)
_PART = {Role.HOST: 0.3, Role.TRANSIT: 0.5, Role.POOL: 0.3}
"""The share of the fractional switches to look at in a step."""
_SURE = 0.85
"""A switch of this value is turned on whatever its rivals."""
_FEW = 10
"""A count below this is small enough for its rounding to matter."""


@dataclass
class Dive(Heuristic):
    """Choose the switches to turn on by a dive, and then fit the demands onto them."""

    _dives: int = field(default=0, init=False)

    def turn_price(self, bench: Workbench) -> float:
        return 1.0

    def take_turn(self, bench: Workbench, node: Node, solution: Solution) -> None:
        master, problem = bench.master, bench.master.problem
        self._dives += 1
        # Nodes of least bound are often those that hold no good plan, so most dives start at the root.
        if bench.root and self._dives % 3 and node.enumerated is None:
            node, solution = bench.root
        if self._dives % 2 == 0:
            node = _with_rounded_count(node, solution, problem, bench.rng)
        # A dive turns on more than its plan turns out to need, so it may go on past the cutoff.
        end = dive(master, node, solution, 2 * bench.incumbent.cutoff - solution.objective, bench.rng)
        if end is None:
            return
        powered = problem.with_role[Role.HOST] + problem.with_role[Role.TRANSIT]
        columns = [column for column, _ in sorted(end.columns, key=lambda pair: -pair[1])]
        if problem.stacked:
            # Units are filled best with the large ones first.
            main = {column.demand: column for column in reversed(columns)}.values()
            columns = sorted(main, key=lambda c: problem.on_host(c, c.stages[-1].host), reverse=True) + columns
        bench.annealer.start(columns, free={s: round(end.switches[s]) for s in powered if end.switches[s] > 0.5})
        for heuristic in bench.heuristics:
            heuristic.after_dive(bench, node, end)


def _with_rounded_count(node: Node, solution: Solution, problem: Problem, rng: Random) -> Node:
    """Round the first fractional count at random. Left alone, a dive always rounds it up."""
    for switch in problem.with_role[Role.COUNT]:
        if 1e-3 < solution.switches[switch] % 1 < 1 - 1e-3 and solution.switches[switch] < _FEW:
            number = floor(solution.switches[switch] + 0.25 + 0.5 * rng.random())
            return replace(node, box=node.box.narrowed(switch, number, number))
    return node


def _apart(solution: Solution, switches: Sequence[int]) -> list[int]:
    """Drop each switch that is a rival of an earlier one: a demand needs the two for different columns."""
    needers: dict[int, dict[int, set[int]]] = {s: defaultdict(set) for s in switches}
    for i, (column, _) in enumerate(solution.columns):
        for s in needers.keys() & column.needs:
            needers[s][column.demand].add(i)
    chosen, taken = [], dict[int, set[int]]()
    for s, by_demand in needers.items():
        if solution.switches[s] % 1 > _SURE or all(columns & taken.get(k, columns) for k, columns in by_demand.items()):
            chosen.append(s)
            taken |= {k: columns & taken.get(k, columns) or taken[k] for k, columns in by_demand.items()}
    return chosen


def dive(master: Master, node: Node, solution: Solution, cutoff: float, rng: Random) -> Solution | None:
    """Return an LP solution whose hosts, transits and pools that cost are integer, or None past the cutoff."""
    problem = master.problem
    parts = {role: part for role, part in _PART.items() if role is not Role.POOL or problem.pool_cpu[0]}
    while True:
        values = solution.switches
        for role, part in parts.items():
            if fractional := [s for s in problem.with_role[role] if 1e-3 < values[s] % 1 < 1 - 1e-3]:
                fractional.sort(key=lambda s: -(values[s] % 1) * rng.uniform(1, 1.2))
                raised = _apart(solution, fractional[: ceil(part * len(fractional))])
                break
        else:
            return solution
        lower, upper = node.box.lower.copy(), node.box.upper.copy()
        lower[raised] = np.ceil(values[raised])
        if role is Role.TRANSIT:
            hosts = problem.with_role[Role.HOST]
            lower[hosts] = upper[hosts] = values[hosts].round()
        for s in problem.with_role[Role.COUNT]:
            members = list(problem.switches[s].members)
            lower[s], upper[s] = min(lower[s], upper[members].sum()), max(upper[s], lower[members].sum())
        node = replace(node, box=Box(lower, upper))
        relaxation = relax(master, node, cutoff, _STOPPING)
        if relaxation is None or node.bound >= cutoff:
            return None
        solution = relaxation.solution
