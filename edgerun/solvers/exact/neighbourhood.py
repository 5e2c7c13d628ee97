"""The problem that is left when most flows stay where they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from edgerun.model.tolerances import FIT
from edgerun.solvers.labels import outwards
from edgerun.solvers.problem import Column, Problem


def flows_around(problem: Problem, plan: Sequence[Column], centre: int, count: int) -> list[int]:
    """About `count` flows that start or end nearest to a node. A server's flows are taken together."""
    at: dict[int, list[int]] = defaultdict(list)
    for column in plan:
        at[column.nodes[0]].append(column.flow)
        at[column.nodes[-1]].append(column.flow)
    flows: set[int] = set()
    for v in outwards(problem.arcs, centre):
        flows.update(at[v])
        if len(flows) >= count:
            break
    return sorted(flows)


class Neighbourhood:
    def __init__(self, problem: Problem, plan: Sequence[Column], free: Sequence[int]) -> None:
        self._free = free
        place = {k: i for i, k in enumerate(free)}
        self._kept = [column for column in plan if column.flow not in place]
        self.start = [column._replace(flow=place[column.flow]) for column in plan if column.flow in place]
        bandwidth, cpu, idle = list(problem.bandwidth), list(problem.cpu), list(problem.idle)
        for column in self._kept:
            cpu[column.nodes[-1]] -= column.cpu
            for link in column.links:
                bandwidth[link] -= problem.demands[column.flow].bandwidth
            for v in column.nodes:
                idle[v] = 0.0
        demands = [problem.demands[k] for k in free]
        self.problem = replace(
            problem,
            bandwidth=[max(0.0, room) for room in bandwidth],
            cpu=[max(0.0, room) for room in cpu],
            idle=idle,
            constant=0.0,
            demands=[
                replace(
                    d,
                    slice=i,
                    hosts={v: cost for v, cost in d.hosts.items() if d.cpu(0.0) <= cpu[v] * (1 + FIT)},
                )
                for i, d in enumerate(demands)
            ],
            optional=frozenset(),
            goal=replace(
                problem.goal,
                max_rejected=0,
                max_resources=problem.goal.max_resources - sum(column.resources for column in self._kept),
            ),
        )

    def whole(self, columns: Sequence[Column]) -> list[Column]:
        return [*self._kept, *(column._replace(flow=self._free[column.flow]) for column in columns)]
