"""The same choice among columns, with each unit of some stacks as a resource of its own."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Problem, Role, Switch


class Unstacked:
    """Each plan of the box is one here at the same cost, with its units renumbered. There is no pricer for it."""

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column], stacks: Collection[int]) -> None:
        resources, switches = list(problem.resources), list(problem.switches)
        lower, upper = box.lower.tolist(), box.upper.tolist()
        self._copies: dict[int, list[int]] = {r: [] for host in stacks for r in problem.dimensions[host]}
        """For each dimension of a stack, the resource that stands for it in each unit."""
        for host in stacks:
            counter, *others = problem.resources[host].gates
            members = tuple(range(len(switches), len(switches) + int(box.upper[counter])))
            for unit, s in enumerate(members):
                first = len(resources)
                for r in problem.dimensions[host]:
                    self._copies[r].append(len(resources))
                    resources.append(
                        resources[r]._replace(gates=(s, *others), dimension_of=None if r == host else first)
                    )
                switches.append(Switch(Role.HOST, 0.0))
                lower.append(float(unit < box.lower[counter]))
                upper.append(1.0)
            switches[counter] = switches[counter]._replace(role=Role.COUNT, members=members)
        self.problem = replace(problem, resources=resources, switches=switches)
        self.box = Box(np.array(lower), np.array(upper))
        self.origin: dict[Column, tuple[int, int]] = {}
        """For each column here, the index of the one that it is a copy of, and its unit if it has got one."""
        ranks = _ranks_on_hosts(columns)
        for i, column in enumerate(columns):
            if column.host not in self._copies:
                self.origin[column] = i, -1
                continue
            # With units numbered in the order of their first users, the n-th demand is in one of the first n.
            for unit, host in enumerate(self._copies[column.host][: 1 + ranks[column.host, column.demand]]):
                uses = tuple((self._copies[r][unit] if r in self._copies else r, amount) for r, amount in column.uses)
                needs = (*column.needs, resources[host].gates[0])
                self.origin[column._replace(host=host, uses=uses, needs=needs)] = i, unit
        self.columns, self._given = list(self.origin), columns

    def cuts(self, cuts: Iterable[Cut]) -> list[Cut]:
        """A cut on a stack holds in each of its units."""
        return [cut._replace(resource=r) for cut in cuts for r in self._copies.get(cut.resource, [cut.resource])]

    def stacked(self, columns: Iterable[Column]) -> list[Column]:
        """Turn columns of this problem, which may have been passed between twins, into those of the given one."""
        found = []
        for column in columns:
            copies = (column._replace(demand=k, unit=-1) for k in self.problem.twins[column.demand])
            i, unit = next(self.origin[copy] for copy in copies if copy in self.origin)
            found.append(self._given[i]._replace(demand=column.demand, unit=column.unit if unit < 0 else unit))
        return found


def _ranks_on_hosts(columns: Sequence[Column]) -> dict[tuple[int, int], int]:
    """Return, for each host and demand, how many demands come before it there, when the largest come first."""
    sizes: dict[int, dict[int, float]] = defaultdict(dict)
    for column in columns:
        own = sizes[column.host]
        own[column.demand] = max(own.get(column.demand, 0.0), column.amount(column.host))
    ordered = {host: sorted(own, key=own.__getitem__, reverse=True) for host, own in sizes.items()}
    return {(host, k): rank for host, demands in ordered.items() for rank, k in enumerate(demands)}
