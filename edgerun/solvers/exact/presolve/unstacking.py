"""The same choice among columns, with each unit of some stacks as a resource of its own."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Problem, Role, Stage, Switch


class Unstacked:
    """Each plan of the box is one here at the same cost, with its units renumbered. There is no pricer for it."""

    def __init__(self, problem: Problem, box: Box, columns: Sequence[Column], stacks: Collection[int]) -> None:
        resources, switches, pools = list(problem.resources), list(problem.switches), list(problem.pools)
        self._dimensions = problem.dimensions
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
        self._pool_in: dict[tuple[int, int], int] = {}
        """For each pool on such a stack and each unit, the pool that stands for it there."""
        for p, pool in enumerate(problem.pools):
            for unit, host in enumerate(self._copies.get(pool.host, ())):
                self._pool_in[p, unit] = len(pools)
                pools.append(pool._replace(host=host, on=len(switches), size=len(switches) + 1))
                for s in (pool.on, pool.size):
                    most = switches[s].most // problem.units[pool.host]
                    uses = tuple((self._copies[r][unit] if r in self._copies else r, x) for r, x in switches[s].uses)
                    switches.append(switches[s]._replace(most=most, uses=uses))
                    lower.append(0.0)
                    upper.append(min(most, upper[s]))
        self.problem = replace(problem, resources=resources, switches=switches, pools=pools)
        self.box = Box(np.array(lower), np.array(upper))
        self.origin: dict[Column, tuple[int, dict[int, int]]] = {}
        """For each column here, the index of the one that it is a copy of, and its units in the stacks."""
        ranks = _ranks_on_hosts(columns)
        for i, column in enumerate(columns):
            hosts = [stage.host for stage in column.stages if stage.host in self._copies]
            # With units numbered in the order of their first users, the n-th demand is in one of the first n.
            choices = (range(min(len(self._copies[host]), 1 + ranks[host, column.demand])) for host in hosts)
            for choice in product(*choices):
                units = dict(zip(hosts, choice, strict=True))
                self.origin[self._copy(column, units)] = i, units
        self.columns, self._given = list(self.origin), columns

    def _copy(self, column: Column, units: dict[int, int]) -> Column:
        if not units:
            return column
        pools = self.problem.pools
        moved = {r: self._copies[r][unit] for host, unit in units.items() for r in self._dimensions[host]}
        return column._replace(
            stages=tuple(Stage(moved.get(stage.host, stage.host)) for stage in column.stages),
            uses=tuple((moved.get(r, r), amount) for r, amount in column.uses),
            needs=(*column.needs, *(self.problem.resources[moved[host]].gates[0] for host in units)),
            joins=tuple(
                join._replace(pool=self._pool_in.get((join.pool, units.get(pools[join.pool].host, -1)), join.pool))
                for join in column.joins
            ),
        )

    def cuts(self, cuts: Iterable[Cut]) -> list[Cut]:
        """A cut on a stack holds in each of its units."""
        return [cut._replace(resource=r) for cut in cuts for r in self._copies.get(cut.resource, [cut.resource])]

    def stacked(self, columns: Iterable[Column]) -> list[Column]:
        """Turn columns of this problem, which may have been passed between twins, into those of the given one."""
        found = []
        for column in columns:
            copies = (column.without_units()._replace(demand=k) for k in self.problem.twins[column.demand])
            i, units = next(self.origin[copy] for copy in copies if copy in self.origin)
            found.append(self._given[i]._replace(demand=column.demand).in_units(dict(column.stages) | units))
        return found


def _ranks_on_hosts(columns: Sequence[Column]) -> dict[tuple[int, int], int]:
    """Return, for each host and demand, how many demands come before it there, when the largest come first."""
    sizes: dict[int, dict[int, float]] = defaultdict(dict)
    for column in columns:
        for host, _ in column.stages:
            sizes[host][column.demand] = max(sizes[host].get(column.demand, 0.0), column.amount(host))
    ordered = {host: sorted(by_demand, key=by_demand.__getitem__, reverse=True) for host, by_demand in sizes.items()}
    return {(host, k): rank for host, demands in ordered.items() for rank, k in enumerate(demands)}
