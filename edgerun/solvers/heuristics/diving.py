"""A dive: turn on the switches that the LP wants most, a few at a time, until it wants no half of one."""

from dataclasses import replace
from math import ceil, floor
from random import Random

import numpy as np

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.relaxation import Patience, relax
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.problem import Problem, Role

_PATIENCE = Patience(rounds=1, tail=0.02)
_PART = {Role.HOST: 0.08, Role.WAY: 0.16}
"""The share of the fractional switches to turn on in a step."""


def with_rounded_count(node: Node, solution: Solution, problem: Problem, rng: Random) -> Node:
    """Round the first fractional count at random. Left alone, a dive always rounds it up."""
    for switch in problem.with_role[Role.COUNT]:
        if 1e-3 < solution.switches[switch] % 1 < 1 - 1e-3:
            number = floor(solution.switches[switch] + 0.25 + 0.5 * rng.random())
            return replace(node, box=node.box.narrowed(switch, number, number))
    return node


def dive(master: Master, node: Node, solution: Solution, cutoff: float, rng: Random) -> Solution | None:
    """An LP solution that has every host and way whole, or None if the dive passes the cutoff."""
    problem = master.problem
    while True:
        values = solution.switches
        for role, part in _PART.items():
            if fractional := [s for s in problem.with_role[role] if 1e-3 < values[s] % 1 < 1 - 1e-3]:
                fractional.sort(key=lambda s: -(values[s] % 1) * rng.uniform(1, 1.2))
                raised = fractional[: ceil(part * len(fractional))]
                break
        else:
            return solution
        lower, upper = node.box.lower.copy(), node.box.upper.copy()
        lower[raised] = np.ceil(values[raised])
        if role is Role.WAY:
            hosts = problem.with_role[Role.HOST]
            lower[hosts] = upper[hosts] = values[hosts].round()
        for count in problem.with_role[Role.COUNT]:
            members = list(problem.switches[count].members)
            lower[count] = min(lower[count], upper[members].sum())
            upper[count] = max(upper[count], lower[members].sum())
        node = replace(node, box=Box(lower, upper))
        relaxation = relax(master, node, cutoff, _PATIENCE)
        if relaxation is None or node.bound >= cutoff:
            return None
        solution = relaxation.solution
