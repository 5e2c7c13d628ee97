"""What branching has forbidden to one flow."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from edgerun.solvers.labels import Arcs
from edgerun.solvers.problem import Column, Demand


class Rule(NamedTuple):
    no_hosts: frozenset[int] = frozenset()
    no_arcs: frozenset[tuple[int, int]] = frozenset()

    def allows(self, column: Column) -> bool:
        return column.nodes[-1] not in self.no_hosts and self.no_arcs.isdisjoint(pairwise(column.nodes))

    def without(self, hosts: Iterable[int] = (), arcs: Iterable[tuple[int, int]] = ()) -> "Rule":
        return Rule(self.no_hosts.union(hosts), self.no_arcs.union(arcs))

    def hosts(self, demand: Demand) -> Mapping[int, float]:
        if not self.no_hosts:
            return demand.hosts
        return {v: cost for v, cost in demand.hosts.items() if v not in self.no_hosts}

    def arcs(self, demand: Demand) -> Arcs:
        if not self.no_arcs:
            return demand.arcs
        arcs = list(demand.arcs)
        for here in {arc[0] for arc in self.no_arcs}:
            arcs[here] = [arc for arc in arcs[here] if (here, arc[0]) not in self.no_arcs]
        return arcs


FREE = Rule()
Rules = Mapping[int, Rule]
