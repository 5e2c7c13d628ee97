"""How many slices a policy that knows the future could admit at the most.

Each capacity has a copy for each moment at which the load peaks, and a column uses those within its slice's stay. The
bound is that of the master LP on this problem, with Fenchel cuts. A long run is cut into blocks that each begin with
an empty network, which can only admit more.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import cast

import numpy as np

from edgerun.model.instance import Instance
from edgerun.model.records.slices import Slice, offered_load
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Pool, Pricer, Prices, Problem, Rates, summed
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.sparse import Vector
from edgerun.solvers.online.state import State

_LEAST_BLOCK, _LIFETIMES_A_BLOCK = 200, 12
_CUT_ROUNDS, _VIOLATION, _STALL = 12, 0.02, 0.002
"""Cutting stops when a round takes less than this share of the slices off the bound."""


def most_admitted(instance: Instance, slices: Sequence[Slice], budget: Budget) -> int:
    """Bound how many of these slices can be admitted. They are in the order of their arrivals."""
    blocks = max(1, int(len(slices) / max(_LEAST_BLOCK, _LIFETIMES_A_BLOCK * offered_load(instance.slices))))
    size, most = math.ceil(len(slices) / blocks), 0
    for start in range(0, len(slices), size):
        block = instance.with_parts(slices=tuple(slices[start : start + size]))
        # The LP could serve half of a slice whose flows never fit together.
        empty = State(block, Settings(backend="highs"), budget)
        if possible := tuple(slice_ for slice_ in block.slices if not empty.is_hopeless(slice_)):
            block = with_replicas(block.with_parts(slices=possible))
            most += len(possible) - math.ceil(_least_rejected(block, budget) - 1e-6)
    return most


def _least_rejected(block: Instance, budget: Budget) -> float:
    whole = Translation(block, Goal(rejection=1, max_rejected=len(block.slices)), budget).problem
    problem, before = over_time(whole, [slice_.stay for slice_, _ in block.flows]), -math.inf
    node = Node(Box.root(problem))
    with open_backend("highs", budget) as backend:
        master = Master(problem, backend, budget)
        for _ in range(_CUT_ROUNDS):
            relaxation = relax(master, node, problem.ceiling, StoppingRules())
            if not relaxation:
                break
            features, switches = relaxation.solution.features, relaxation.solution.switches
            has_stalled, before = 0 < before > node.bound - _STALL * len(block.slices), node.bound
            if has_stalled or not node.extend(rows=master.separator.cuts(features, switches, _VIOLATION)):
                break
    return max(0.0, node.bound)


def over_time(whole: Problem, stays: Sequence[tuple[float, float]]) -> Problem:
    """Copy the capacities for each peak. A pool is relaxed to the least CPU for each unit of its members' rate."""
    events = sorted({(time, kind) for stay in stays for time, kind in zip(stay, (1, 0), strict=True)})
    peaks = [time for (time, arrives), (_, following) in pairwise(events) if arrives > following]
    # The other resources keep one slice's replicas apart, so they need no copies.
    shared = [r for r, resource in enumerate(whole.resources) if resource.takes_cuts]
    plain = [
        resource._replace(dimension_of=None, takes_cuts=resource.takes_cuts and r not in whole.pools_on)
        for r, resource in enumerate(whole.resources)
    ]
    spans = [range(*(bisect_left(peaks, time) for time in stay)) for stay in stays]
    return replace(
        whole,
        resources=plain + [plain[r] for r in shared for _ in peaks],
        switches=[switch._replace(uses=()) for switch in whole.switches],
        pricer=cast("Pricer", _PricerOverTime(whole, shared, spans, len(peaks))),
        pools=(),
    )


def _least_cpu_per_rate(pool: Pool) -> float:
    sizes = pool.curve.sizes(0.0, 0.0, pool.most_cpu)
    return min((cpu / rate for cpu, rate in sizes.points if rate), default=0.0) + sizes.per_rate


class _PricerOverTime:
    """A demand pays for a capacity what its copies within the demand's stay cost. The master asks only `best`."""

    def __init__(self, whole: Problem, shared: list[int], spans: list[range], peaks: int) -> None:
        self._whole, self._shared, self._spans, self._peaks = whole, shared, spans, peaks
        self._first = {r: len(whole.resources) + i * peaks for i, r in enumerate(shared)}
        self._per_rate = [_least_cpu_per_rate(pool) for pool in whole.pools]
        self._table = lru_cache(maxsize=1)(self._by_peak)

    def _by_peak(self, rates: Rates) -> tuple[dict[int, float], Vector]:
        first, table = len(self._whole.resources), np.zeros(len(self._shared) * self._peaks)
        copies = {r - first: rate for r, rate in rates.of.items() if r >= first}
        table[list(copies)] = list(copies.values())
        return {r: rate for r, rate in rates.of.items() if r < first}, table.reshape(-1, self._peaks)

    def best(self, k: int, prices: Prices, ceiling: float, budget: Budget, most: int = 1) -> list[tuple[float, Column]]:
        whole, span, (others, table) = self._whole, self._spans[k], self._table(prices.rates)
        sums = table[:, span.start : span.stop].sum(axis=1).tolist()
        rates = others | {r: rate for r, rate in zip(self._shared, sums, strict=True) if rate}
        of_pool = {p: rates.get(pool.host, 0.0) * self._per_rate[p] for p, pool in enumerate(whole.pools)}
        cuts: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for copy, duals in prices.cut_duals.items():
            position, peak = divmod(copy - len(whole.resources), self._peaks)
            cuts[self._shared[position]] += duals if peak in span else ()
        own = Prices(prices.switch, whole.capacities, Rates(rates, of_pool), cuts)
        return [(price, self._copied(column)) for price, column in whole.pricer.best(k, own, ceiling, budget, most)]

    def _copied(self, column: Column) -> Column:
        pooled = ((self._whole.pools[p].host, rate * self._per_rate[p]) for p, rate, _ in column.joins)
        uses, span = [], self._spans[column.demand]
        for r, amount in summed([*column.uses, *pooled]):
            uses += [(self._first[r] + peak, amount) for peak in span] if r in self._first else [(r, amount)]
        return column._replace(uses=tuple(uses), joins=())
