"""The same choice among columns, with each unit of some stacks as a resource of its own."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from edgerun.solvers.bounds.cuts import Cut
from edgerun.solvers.core.box import Box
from edgerun.solvers.core.problem import Column, Problem, Role, Switch
from edgerun.solvers.search.reduction import largest_uses


class Unstacked:
    """Each plan of the box is one here at the same cost, with its units renumbered. There is no pricer for it."""

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column], stacks: Collection[int]) -> None:
        resources, switches = list(problem.resources), list(problem.switches)
        lower, upper, largest = box.lower.tolist(), box.upper.tolist(), largest_uses(columns)
        self._units: dict[int, list[tuple[int, int]]] = {}
        """For each stack, the resource and the switch of each of its units."""
        rank: dict[tuple[int, int], int] = {}
        for r in stacks:
            counter, *others = problem.resources[r].gates
            self._units[r] = [(len(resources) + u, len(switches) + u) for u in range(int(box.upper[counter]))]
            for u, (_, s) in enumerate(self._units[r]):
                resources.append(problem.resources[r]._replace(gates=(s, *others)))
                switches.append(Switch(Role.HOST, 0.0))
                lower.append(float(u < box.lower[counter]))
                upper.append(1.0)
            members = tuple(s for _, s in self._units[r])
            switches[counter] = switches[counter]._replace(role=Role.COUNT, members=members)
            rank |= {(r, k): i for i, k in enumerate(sorted(largest[r], key=largest[r].__getitem__, reverse=True))}
        self.problem = replace(problem, resources=resources, switches=switches)
        self.box = Box(np.array(lower), np.array(upper))
        self.origin: dict[Column, tuple[int, int]] = {}
        """For each column here, the index of the one that it is a copy of, and its unit if it has got one."""
        for i, column in enumerate(columns):
            if column.host not in self._units:
                self.origin[column] = i, -1
                continue
            # With units numbered in the order of their first users, the n-th demand is in one of the first n.
            for u, (r, s) in enumerate(self._units[column.host][: 1 + rank.get((column.host, column.demand), 0)]):
                uses = ((r, column.uses[0][1]), *column.uses[1:])
                self.origin[column._replace(uses=uses, needs=(*column.needs, s))] = i, u
        self.columns, self._given = list(self.origin), columns

    def cuts(self, cuts: Iterable[Cut]) -> Iterator[Cut]:
        for cut in cuts:
            yield from (cut._replace(resource=r) for r, _ in self._units.get(cut.resource, [(cut.resource, 0)]))

    def stacked(self, columns: Iterable[Column]) -> list[Column]:
        """Columns of this problem as those of the given one."""
        found = []
        for column in columns:
            i, unit = self.origin[column._replace(unit=-1)]
            found.append(self._given[i]._replace(unit=column.unit if unit < 0 else unit))
        return found
