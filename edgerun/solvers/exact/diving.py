"""A dive: turn on the nodes that the LP wants most, a few at a time, until it wants no half of one."""

from dataclasses import replace
from math import ceil, floor
from random import Random

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master import Master, Solution
from edgerun.solvers.exact.relaxation import Node, Patience, relax
from edgerun.solvers.exact.switches import Box, Switches

_PATIENCE = Patience(rounds=1, tail=0.02, smoothing=0.0)
_PART = 0.08
"""The share of the fractional servers to turn on in a step. Routers go twice as fast."""


def with_rounded_count(node: Node, solution: Solution, switches: Switches, rng: Random) -> Node:
    """Round the first fractional count at random. Left alone, a dive always rounds it up."""
    for switch in switches.counts:
        if 1e-3 < solution.switches[switch] % 1 < 1 - 1e-3:
            number = floor(solution.switches[switch] + 0.25 + 0.5 * rng.random())
            return replace(node, box=node.box.narrowed(switch, number, number))
    return node


def dive(master: Master, node: Node, solution: Solution, cutoff: float, budget: Budget, rng: Random) -> Solution | None:
    """An LP solution with every node on or off, or None if the dive passes the cutoff."""
    switches = master.switches
    while True:
        values = solution.switches
        for group in (switches.servers, switches.routers):
            if fractional := [j for j in group if 1e-3 < values[j] < 1 - 1e-3]:
                break
        else:
            return solution
        fractional.sort(key=lambda j: -values[j] * rng.uniform(1, 1.2))
        part = _PART if group is switches.servers else 2 * _PART
        lower, upper = node.box.lower.copy(), node.box.upper.copy()
        lower[fractional[: ceil(part * len(fractional))]] = 1
        if group is switches.routers:
            lower[switches.servers] = upper[switches.servers] = values[switches.servers].round()
        for count, members in switches.counts.items():
            lower[count] = min(lower[count], upper[members].sum())
            upper[count] = max(upper[count], lower[members].sum())
        node = replace(node, box=Box(lower, upper), centre=None)
        relaxation = relax(master, node, cutoff, _PATIENCE, budget, lambda: None)
        if relaxation is None or node.bound >= cutoff:
            return None
        solution = relaxation.solution
