"""The rows that tie a pool's size to its members.

A pool of c CPU whose longest delay is t serves at most some rate R(c, t). Take any weights a and b, and let A(t) be the
most of a · R(c, t) − b · c over the sizes that the node allows. Then each pool keeps

    a · rate − b · CPU + (A(0) − A(t)) ≤ A(0).

The last term on the left is spread over members: a member whose delay reaches a threshold weighs what A loses there.
The same is true if each rate, and R too, is first put through a superadditive function, such as that of mixed-integer
rounding. That shows where a few large members cannot share. A row holds for each unit of a stack, and so for their sum.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgerun.model.sizing.pool_curve import Sizes
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master.rows import NO_SIDE, Charges, Row, with_more
from edgerun.solvers.exact.master.store import Store
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Join, Problem
from edgerun.solvers.lp.sparse import Ids, Vector

_TIERS = 32
"""While members are fractional, delays are rounded down to so many thresholds, so that few sizes are worked out."""
_COARSE, _FINE, _IN_USE = 1e-3, 1e-7, 1e-6
"""A row must be violated by this share of a pool, or by the second once its members are whole."""
_DIVISORS, _LARGE = 4, 0.15
"""Rounding is tried by the largest few rates that are at least this share of the most that a pool serves."""
_ROUNDOFF = 1e-11


class Rounding(NamedTuple):
    """Mixed-integer rounding of a rate over the divisor: the fraction is dropped, and a rest above it is stretched."""

    divisor: float
    fraction: float

    def of(self, rate: float) -> float:
        whole, rest = divmod(rate / self.divisor, 1.0)
        return whole + max(0.0, rest - self.fraction) / (1 - self.fraction)


class Inequality(NamedTuple):
    """What a row says of one pool whose CPU is from `low` to `high`."""

    pool: int
    low: float
    high: float
    rate_weight: float
    cpu_weight: float
    steps: tuple[tuple[int, float, float], ...]
    """A demand, a delay, and the weight of it or of a rival if that has this delay or more. The delays rise."""
    rounding: Rounding | None = None


class PoolRow:
    """Σ weights ≤ `most` × the number of pools + the CPU's weight × their CPU."""

    gate = NO_SIDE

    def __init__(self, problem: Problem, says: Inequality) -> None:
        self.says, pool = says, problem.pools[says.pool]
        self._steps: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._rate_weight = 0.0 if says.rounding else says.rate_weight
        for k, rate in pool.rates.items() if says.rounding else ():
            if says.rounding and (weight := says.rate_weight * says.rounding.of(rate)):
                self._steps[k].append((0.0, weight))
        weight_up_to = {0.0: 0.0}
        for k, delay, weight in says.steps:
            weight_up_to[delay] = max(weight_up_to.values()) + weight
            for rival in problem.rivals[k]:
                self._steps[rival].append((delay, weight))
        values = [
            weight
            + _most(
                _corners(pool.curve.sizes(delay, says.low, says.high), says.rounding), says.rate_weight, says.cpu_weight
            )
            for delay, weight in weight_up_to.items()
        ]
        # Where no size is left, there is no pool, and any number is true.
        self.most = max(values) + _ROUNDOFF if max(values) > -math.inf else -1.0
        self.switches = {pool.on: -self.most, pool.size: -says.cpu_weight * pool.step}
        self._seen, self._terms = 0, (np.zeros(0, np.int64), np.zeros(0))

    def weight(self, demand: int, join: Join) -> float:
        steps = self._steps.get(demand, ())
        return self._rate_weight * join.rate + sum([weight for delay, weight in steps if join.delay >= delay])

    def terms(self, store: Store) -> tuple[Ids, Vector]:
        joins = store.joins_of[self.says.pool]
        if len(joins) > self._seen:
            more = [(f, weight) for f, k, join in joins[self._seen :] if (weight := self.weight(k, join))]
            self._seen, self._terms = len(joins), with_more(self._terms, more)
        return self._terms

    def charge(self, price: float, charges: Charges) -> None:
        p = self.says.pool
        charges.pool_rates[p] = charges.pool_rates.get(p, 0.0) + price * self._rate_weight
        for k, steps in self._steps.items():
            charges.delay_duals[k].setdefault(p, []).extend([(delay, price * weight) for delay, weight in steps])


Corners = Sequence[tuple[float, float]]


@lru_cache(maxsize=2**14)
def _corners(sizes: Sizes, rounding: Rounding | None = None) -> Corners:
    """Return the upper hull of the sizes, as CPU and rate. Any weights have their most at one of these."""
    points = sizes.points
    if rounding:
        points = tuple((cpu, rounding.of(rate)) for cpu, rate in points)
    elif sizes.per_rate:
        points = tuple(end for cpu, rate in points for end in ((cpu, 0.0), (cpu + sizes.per_rate * rate, rate)))
    hull: list[tuple[float, float]] = []
    for cpu, rate in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], (cpu, rate)):
            hull.pop()
        if not hull or rate > hull[-1][1]:
            hull.append((cpu, rate))
    return hull


def _slope(a: tuple[float, float], b: tuple[float, float]) -> float:
    return (b[1] - a[1]) / (b[0] - a[0]) if b[0] > a[0] else math.inf


def _most(corners: Corners, rate_weight: float, cpu_weight: float) -> float:
    return max([rate_weight * rate - cpu_weight * cpu for cpu, rate in corners], default=-math.inf)


class PoolSeparator:
    def __init__(self, problem: Problem, store: Store, budget: Budget) -> None:
        self._problem, self._store, self._budget = problem, store, budget
        self._rows: dict[Inequality, PoolRow] = {}
        self._proportional: dict[int, PoolRow] = {}

    def _row(self, says: Inequality) -> PoolRow:
        if says not in self._rows:
            self._rows[says] = PoolRow(self._problem, says)
        return self._rows[says]

    def proportional(self, p: int) -> PoolRow:
        """Return the row that the CPU is at least the rate over the best rate for a unit of CPU."""
        if p in self._proportional:
            return self._proportional[p]
        pool = self._problem.pools[p]
        best = max((rate / cpu for cpu, rate in _corners(pool.curve.sizes(0.0, 0.0, pool.most_cpu))), default=1.0)
        says = Inequality(p, 0.0, pool.most_cpu, 1 / (best * pool.most_cpu), 1 / pool.most_cpu, ())
        return self._proportional.setdefault(p, self._row(says))

    def rows(self, box: Box, features: Vector, switches: Vector, fine: bool) -> list[Row]:
        """Find each pool's most violated row. With `fine`, those of whole members go by their very delays."""
        members: dict[int, list[tuple[int, Join, float]]] = defaultdict(list)
        joined = self._store.joined
        for feature in np.flatnonzero(features > _IN_USE).tolist():
            if feature in joined:
                k, join = joined[feature]
                members[join.pool].append((self._problem.rivals[k][0], join, float(features[feature])))
        rows: list[Row] = []
        for p, own in members.items():
            self._budget.check()
            tier = self._problem.pools[p].curve.deadline / 2 / _TIERS
            says = self._violated(p, box, own, switches, tier, _COARSE)
            if says is None and fine and all(share > 1 - _IN_USE for _, _, share in own):
                says = self._violated(p, box, own, switches, 0.0, _FINE)
            if says:
                rows.append(self._row(says))
        return rows

    def _violated(
        self, p: int, box: Box, members: Sequence[tuple[int, Join, float]], switches: Vector, tier: float, least: float
    ) -> Inequality | None:
        pool, (low, high) = self._problem.pools[p], box.cpu_range(self._problem.pools[p])
        count, cpu = float(switches[pool.on]), float(switches[pool.size]) * pool.step
        farthest = _farthest(members, tier)
        sizes = {delay: pool.curve.sizes(delay, low, high) for delay in (0.0, *farthest)}
        for delay, (k, share) in farthest.items():
            # A delay that no size is left for, or more rivals than there are pools. A chain alone has a `NeedRow`.
            has_row = self._problem.demands[k].is_chain and sizes[delay].points and len(self._problem.rivals[k]) == 1
            if share > least + count * bool(sizes[delay].points) and not has_row:
                return Inequality(p, low, high, 0.0, 0.0, ((k, delay, 1.0),))
        if not (sizes := {delay: found for delay, found in sizes.items() if found.points}):
            return None
        best, says = least, None
        for rounding in (None, *(_roundings(members, sizes[0.0].points[-1][1]) if tier else ())):
            corners = {delay: _corners(found, rounding) for delay, found in sizes.items()}
            rate = sum([share * (rounding.of(join.rate) if rounding else join.rate) for _, join, share in members])
            for rate_weight, cpu_weight in _weights(corners):
                most = _most(corners[0.0], rate_weight, cpu_weight)
                excess, steps = rate_weight * rate - cpu_weight * cpu - most * count, []
                for delay, own in corners.items():
                    if (lost := most - _most(own, rate_weight, cpu_weight)) > _ROUNDOFF:
                        k, share = farthest[delay]
                        most, excess = most - lost, excess + lost * share
                        steps.append((k, delay, lost))
                if excess > best:
                    best, says = excess, Inequality(p, low, high, rate_weight, cpu_weight, tuple(steps), rounding)
            if says and not rounding:
                break
        return says


def _roundings(members: Sequence[tuple[int, Join, float]], most_rate: float) -> list[Rounding]:
    rates = sorted({join.rate for _, join, _ in members if _LARGE * most_rate < join.rate < most_rate}, reverse=True)
    return [Rounding(rate, min(0.99, most_rate / rate % 1)) for rate in rates[:_DIVISORS]]


def _weights(corners: Mapping[float, Corners]) -> list[tuple[float, float]]:
    """List the weights of rate and CPU that are worth trying: along each edge, and each by itself."""
    top_cpu, top_rate = corners[0.0][-1]
    slopes = sorted({_slope(*edge) for own in corners.values() for edge in pairwise(own)})
    along = [(1 / (slope * top_cpu), 1 / top_cpu) for slope in slopes if top_rate < 1e3 * slope * top_cpu]
    return [*along, (0.0, 1 / top_cpu), (1 / (top_rate or 1.0), 0.0)]


def _farthest(members: Sequence[tuple[int, Join, float]], tier: float) -> Mapping[float, tuple[int, float]]:
    """Return rising delays, each with the demand that has the largest share at that delay or beyond, and that share."""
    found: dict[float, tuple[int, float]] = {}
    shares, most = defaultdict[int, float](float), 0.0
    for k, join, share in sorted(members, key=lambda member: -member[1].delay):
        shares[k] += share
        if shares[k] > most + _IN_USE:
            most = shares[k]
            found[min(join.delay, join.delay // tier * tier) if tier else join.delay] = k, most
    return dict(reversed(found.items()))
