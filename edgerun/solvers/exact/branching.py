"""How a node is split: counts, servers, rejections, routers, a flow's host, and last Barnhart's rule."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from math import floor

import numpy as np

from edgerun.model.tolerances import INTEGRALITY
from edgerun.solvers.exact.master import Solution
from edgerun.solvers.exact.relaxation import Node, Relaxation
from edgerun.solvers.exact.rules import FREE, Rule
from edgerun.solvers.exact.switches import Box, Switches
from edgerun.solvers.problem import Column, Problem

_STOP = -1


def fix_by_reduced_cost(box: Box, relaxation: Relaxation, cutoff: float) -> Box:
    """Leave out the values of each switch that would lift the bound past the cutoff."""
    costs, slack = relaxation.point.switch_costs, cutoff - relaxation.bound
    reach = np.floor(slack / np.maximum(abs(costs), 1e-12) + 1e-9)
    return Box(
        np.where(costs < 0, np.maximum(box.lower, box.upper - reach), box.lower),
        np.where(costs > 0, np.minimum(box.upper, box.lower + reach), box.upper),
    )


def _fraction(value: float) -> float:
    return abs(value - round(value))


def split(node: Node, switch: int, value: float) -> list[Node]:
    """Two nodes, the second with the switch above `value`."""
    lower, upper = node.box.lower[switch], node.box.upper[switch]
    at = min(max(floor(value + INTEGRALITY), lower), upper - 1)
    return [replace(node, box=node.box.narrowed(switch, *span)) for span in ((lower, at), (at + 1, upper))]


def on_count(node: Node, solution: Solution, switches: Switches) -> list[Node]:
    for switch in switches.counts:
        if _fraction(solution.switches[switch]) > INTEGRALITY and not node.box.is_fixed(switch):
            return split(node, switch, solution.switches[switch])
    return []


def on_switch(node: Node, solution: Solution, switches: Switches, among: Iterable[int]) -> list[Node]:
    """Split on the fractional switch with the most cost in doubt."""
    values = solution.switches
    doubt = {
        j: _fraction(values[j]) * (switches.costs[j] or 1.0)
        for j in among
        if _fraction(values[j]) > INTEGRALITY and not node.box.is_fixed(j)
    }
    if not doubt:
        return []
    switch = max(doubt, key=doubt.__getitem__)
    return split(node, switch, values[switch])


def on_open_server(node: Node, solution: Solution, switches: Switches) -> list[Node]:
    """Settle the set of servers, though the LP has it whole: the MIP is far easier with it fixed."""
    for switch in (*switches.counts, *sorted(switches.servers, key=lambda j: -solution.switches[j])):
        if not node.box.is_fixed(switch):
            return split(node, switch, solution.switches[switch])
    return []


def _split_flows(solution: Solution) -> list[list[tuple[Column, float]]]:
    """The flows that use several paths, each with its paths in falling order of value."""
    by_flow: dict[int, list[tuple[Column, float]]] = defaultdict(list)
    for column, value in sorted(solution.paths, key=lambda pair: -pair[1]):
        by_flow[column.flow].append((column, value))
    return [paths for paths in by_flow.values() if len(paths) > 1]


def _with_rules(node: Node, k: int, *rules: Rule) -> list[Node]:
    return [replace(node, rules={**node.rules, k: rule}) for rule in rules]


def on_host(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """A large flow that is split between hosts either does not run on its main one, or does."""
    best, choice = 0.0, None
    for paths in _split_flows(solution):
        main = paths[0][0]
        elsewhere = sum(value for column, value in paths if column.nodes[-1] != main.nodes[-1])
        if elsewhere > INTEGRALITY and (doubt := main.cpu * min(elsewhere, 1 - elsewhere)) > best:
            best, choice = doubt, main
    if choice is None:
        return []
    k, host = choice.flow, choice.nodes[-1]
    rule = node.rules.get(k, FREE)
    return _with_rules(node, k, rule.without([host]), rule.without(set(problem.demands[k].hosts) - {host}))


def on_divergence(node: Node, solution: Solution, problem: Problem) -> list[Node]:
    """Barnhart's rule: where a flow's two main paths part, each child keeps half of the ways on.

    Stopping there counts as one more way. A loopless path takes at most one, so no plan is lost.
    """
    flows = _split_flows(solution)
    if not flows:
        return []
    paths = max(flows, key=lambda paths: paths[1][1] * (problem.demands[paths[0][0].flow].bandwidth + 1e-9))
    k, first, second = paths[0][0].flow, (*paths[0][0].nodes, _STOP), (*paths[1][0].nodes, _STOP)
    at = next(i for i in count() if first[i] != second[i])
    here, rule = first[at - 1], node.rules.get(k, FREE)
    ways = [_STOP, *(arc[0] for arc in rule.arcs(problem.demands[k])[here])]
    others = [way for way in ways if way not in (first[at], second[at])]
    halves = [first[at], *others[::2]], [second[at], *others[1::2]]
    rules = (rule.without([here] * (_STOP in half), [(here, w) for w in half if w != _STOP]) for half in halves)
    return _with_rules(node, k, *rules)
