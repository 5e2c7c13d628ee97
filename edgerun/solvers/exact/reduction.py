"""Fewer paths for the MIP solver, which is slow when a flow has many that are as good as each other."""

from collections import defaultdict
from collections.abc import Container, Sequence
from math import inf

from edgerun.model.tolerances import FIT
from edgerun.solvers.problem import Column, Problem


def _by_flow_and_host(columns: Sequence[Column]) -> list[list[Column]]:
    groups = defaultdict(list)
    for column in columns:
        groups[column.flow, column.nodes[-1]].append(column)
    return list(groups.values())


def undominated(problem: Problem, columns: Sequence[Column], undecided: Container[int]) -> list[Column]:
    """Drop each path that another to the same host can replace in any plan, at no more cost.

    The other needs no more CPU, and no link that could fill up or node that is `undecided` besides.
    """
    capped = problem.goal.max_resources < inf
    while True:
        demand = [0.0] * len(problem.ends)
        for k, link in sorted({(column.flow, link) for column in columns for link in column.links}):
            demand[link] += problem.demands[k].bandwidth
        scarce = [amount > room * (1 + FIT) for amount, room in zip(demand, problem.bandwidth, strict=True)]
        kept = []
        for group in _by_flow_and_host(columns):
            front: list[tuple[int, Column]] = []
            for column in sorted(group, key=lambda c: (c.cost, c.cpu, len(c.links))):
                needs = sum(1 << 2 * link for link in column.links if scarce[link])
                needs += sum(2 << 2 * v for v in column.nodes if v in undecided)
                if not any(
                    not its & ~needs and other.cpu <= column.cpu and (not capped or other.resources <= column.resources)
                    for its, other in front
                ):
                    front.append((needs, column))
            kept += [column for _, column in front]
        if len(kept) > 0.9 * len(columns) or not kept:
            return kept
        columns = kept


def merged(columns: Sequence[Column]) -> list[Column]:
    """One stand-in for each flow and host, which needs only what all its paths need. It gives a bound."""
    stand_ins = []
    for group in _by_flow_and_host(columns):
        nodes = set(group[0].nodes).intersection(*(column.nodes for column in group))
        links = set(group[0].links).intersection(*(column.links for column in group))
        stand_ins.append(
            Column(
                group[0].flow,
                tuple(v for v in group[0].nodes if v in nodes),
                tuple(sorted(links)),
                min(column.cpu for column in group),
                min(column.resources for column in group),
                min(column.cost for column in group),
            )
        )
    return stand_ins
