"""A relaxation in which demands do not all meet: each capacity has several copies, and each demand uses some of them.

A copy can be a moment in time, or a region. A pool is relaxed to the least CPU for each unit of its members' rate. The
problem is only for the master LP.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.typing import NDArray

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.problem.records import Column, Pool, Pricer, Prices, Problem, Rates, Route, summed


class Copies:
    """`spans` has the copies that each demand uses. Each copy has the `share` of its capacity."""

    def __init__(self, whole: Problem, spans: Sequence[range], share: float = 1.0) -> None:
        self._whole, self._spans, self._count = whole, spans, max(span.stop for span in spans)
        # The other resources are limits, or keep one slice's replicas apart.
        self._shared = [r for r, resource in enumerate(whole.resources) if resource.takes_cuts]
        self._first = {r: len(whole.resources) + i * self._count for i, r in enumerate(self._shared)}
        self._per_rate = [_least_cpu_per_rate(pool) for pool in whole.pools]
        self._table, self._rates = lru_cache(maxsize=1)(self._by_copy), lru_cache(maxsize=64)(self._summed)
        self.originals: dict[tuple[int, Route], Column] = {}
        """The whole's column for each one that has been copied."""
        plain = [resource._replace(dimension_of=None) for resource in whole.resources]
        copies = (
            plain[r]._replace(capacity=share * plain[r].capacity, takes_cuts=r not in whole.pools_on)
            for r in self._shared
        )
        self.problem = replace(
            whole,
            resources=plain + [copy for copy in copies for _ in range(self._count)],
            switches=[switch._replace(uses=(), supplies=None) for switch in whole.switches],
            pricer=cast("Pricer", self),
            pools=(),
        )

    def copy_of(self, resource: int) -> int | None:
        """Say which copy a resource of the problem is, if it is one."""
        past = resource - len(self._whole.resources)
        return None if past < 0 else past % self._count

    def _by_copy(self, rates: Rates) -> tuple[dict[int, float], NDArray[np.float64]]:
        first, table = len(self._whole.resources), np.zeros(len(self._shared) * self._count)
        copies = {r - first: rate for r, rate in rates.of.items() if r >= first}
        table[list(copies)] = list(copies.values())
        return {r: rate for r, rate in rates.of.items() if r < first}, table.reshape(-1, self._count)

    def _summed(self, given: Rates, span: range) -> Rates:
        others, table = self._table(given)
        sums = table[:, span.start : span.stop].sum(axis=1)
        rates = others | {self._shared[i]: float(sums[i]) for i in np.flatnonzero(sums).tolist()}
        return Rates(
            rates, {p: rates.get(pool.host, 0.0) * self._per_rate[p] for p, pool in enumerate(self._whole.pools)}
        )

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        """Price as `Pricer.best` does. A demand pays for a capacity what all of its own copies cost."""
        whole, span = self._whole, self._spans[k]
        cuts: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for r, duals in prices.cut_duals.items():
            position, copy = divmod(r - len(whole.resources), self._count)
            cuts[self._shared[position]] += duals if copy in span else ()
        own = Prices(prices.switch, whole.capacities, self._rates(prices.rates, span), cuts)
        return [(price, self.copied(column)) for price, column in whole.pricer.best(k, own, ceiling, budget, most)]

    def copied(self, column: Column) -> Column:
        pooled = ((self._whole.pools[p].host, rate * self._per_rate[p]) for p, rate, _ in column.joins)
        self.originals[column.demand, column.route] = column
        uses, span = [], self._spans[column.demand]
        for r, amount in summed([*column.uses, *pooled]):
            uses += [(self._first[r] + copy, amount) for copy in span] if r in self._first else [(r, amount)]
        return column._replace(uses=tuple(uses), joins=())


def _least_cpu_per_rate(pool: Pool) -> float:
    sizes = pool.curve.sizes(0.0, 0.0, pool.most_cpu)
    return min((cpu / rate for cpu, rate in sizes.points if rate), default=0.0) + sizes.per_rate
