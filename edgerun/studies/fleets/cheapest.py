"""The cheapest fleet, by branch and price over the periods.

A column is one period's plan, and the master keeps enough servers of each lot for every period's mix of plans. Its
duals share each server's yearly cost out among the periods. Each period is then solved by itself, with its share as
idle power, and the sum of those bounds is a bound on any fleet, whatever the shares.
"""

import contextlib
import math
from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.integer_scaling import Row, minimise, program_of
from edgerun.solvers.lp.interface import MipLimits, Program
from edgerun.studies.context import LEAST_S
from edgerun.studies.fleets.plans import Ask, Known, Plans
from edgerun.studies.fleets.stock import Counts

Shares = NDArray[np.float64]
"""For each period and each lot, the part of a server's yearly cost that the period pays if it uses one."""
_MASTER_S, _ROUNDS_PER_TRY = 3.0, 3
_LEAST_STEP, _MOST_STEP = 0.03, 0.5
"""How far the next shares go from the best ones towards the LP's duals."""
_OWED_TO_COUNTS = 0.75
"""A node is split once this share of its gap is one that more columns cannot close."""


class _Node(NamedTuple):
    """The fleets with `least` to `most` servers of each lot. None costs less than `bound`."""

    bound: float
    least: Counts
    most: Counts
    shares: Shares
    """Nodes differ in their counts, so the heap never compares these."""


class _Mix(NamedTuple):
    """An optimum of the master's LP: its cost, its servers, the most that any of its plans takes, and its duals."""

    cost: float
    counts: Sequence[float]
    takes: Counts
    shares: Shares


class CheapestFleet:
    def __init__(self, plans: Plans, bound: float = -math.inf) -> None:
        """`bound` is one that is known already."""
        self._plans, self._stock, self._until = plans, plans.stock, 0.0
        self._gap = max(plans.context.settings.gap, OPTIMALITY)
        self._costs = np.array([lot.cost * (lot.least < lot.most) for lot in self._stock.lots])
        self.counts: Counts | None = None
        self._tried: set[Counts] = set()
        weights = np.array([max(plans.per_watt[at], 0.0) + 1e-12 for at in plans.periods])
        # Half by the energy's cost, and half on the busiest period.
        shares = np.outer((weights / weights.sum() + np.eye(len(weights))[0]) / 2, self._costs)
        self._open, self._closed = [_Node(bound, self._stock.least, self._stock.most, shares)], math.inf

    @property
    def cost(self) -> float:
        return math.inf if self.counts is None else self._plans.yearly_cost(self.counts)

    @property
    def bound(self) -> float:
        """Return a cost that no fleet is below. It is infinite if it is proved that there is none."""
        return min(self._closed, self.cost, *(node.bound for node in self._open))

    @property
    def _has_time(self) -> bool:
        return self._plans.context.left - self._until > LEAST_S

    def _is_closed(self, bound: float) -> bool:
        return bound == math.inf or bound >= (cost := self.cost) - self._gap * abs(cost)

    def search(self, until: float) -> None:
        """Go on until only so many seconds are left."""
        self._until = until
        self.choose()
        while self._open and self._has_time:
            node, children = self._relax(heappop(self._open))
            if self._is_closed(node.bound) or (self._has_time and not children):
                self._closed = min(self._closed, node.bound)
            else:
                for child in children or [node]:
                    heappush(self._open, child)

    def _relax(self, node: _Node) -> tuple[_Node, list[_Node]]:
        """Raise a node's bound, and split it once more columns would be of little use."""
        plans, shares, best, rounds, is_exact = self._plans, node.shares, -math.inf, 0, False
        in_vain, reach, best_gap = 0, _MOST_STEP, 0.0
        while self._has_time and not self._is_closed(node.bound):
            before, known, gap = self._mix(node), plans.count, self._wanted_gap(node.bound, is_exact)
            value, is_settled = self._price(node, shares, gap)
            reach = min(_MOST_STEP, 1.5 * reach) if value > best else max(_LEAST_STEP, reach / 2)
            best_gap = gap if value > best or shares is node.shares else best_gap
            if value > best:
                best, node = value, node._replace(bound=max(node.bound, value), shares=shares)
            if value == math.inf or not (mix := self._mix(node)):
                plans.seconds *= 2 if value < math.inf else 1
                continue
            self.choose()
            if not rounds % _ROUNDS_PER_TRY and not self._is_closed(node.bound):
                self._try(tuple(max(least, round(count)) for least, count in zip(node.least, mix.counts, strict=True)))
            rounds, children = rounds + 1, _split(node, mix)
            plans.context.tell("Cheapest fleet (% of its cost proved)", self._proved(node), 100)
            if (
                children
                and not self._is_closed(mix.cost)
                and self.cost - mix.cost >= _OWED_TO_COUNTS * (self.cost - node.bound)
            ):
                return node, children
            # The LP's duals swing widely, so the shares stay near the best ones for as long as that gives new plans.
            is_new = not before or plans.count > known or mix.cost < before.cost - 1e-9 * abs(before.cost)
            in_vain = 0 if is_new else in_vain + 1
            if 2 * self._wanted_gap(node.bound, is_exact) < best_gap:
                shares = node.shares
            elif (step := reach * 4 ** min(in_vain, 10)) < 1:
                shares = (1 - step) * node.shares + step * mix.shares
            elif not np.array_equal(shares, mix.shares):
                shares = mix.shares
            elif not is_settled:
                plans.seconds *= 2
            elif is_exact:
                return node, children
            else:
                is_exact = True
        return node, []

    def _proved(self, node: _Node) -> float:
        return max(0.0, 100 * min(self.bound, node.bound) / self.cost) if 0 < self.cost < math.inf else 0.0

    def _wanted_gap(self, bound: float, is_exact: bool) -> float:
        """Solve no more closely than the node's own gap calls for."""
        own = (self.cost - bound) / (abs(self.cost) or 1.0) if self.cost < math.inf else 1.0
        return max(self._gap / 4, 0.0 if is_exact else min(0.01, own / 8))

    def _price(self, node: _Node, shares: Shares, gap: float) -> tuple[float, bool]:
        """Return the bound that these shares give, and whether all solves reached their gap."""
        plans, none = self._plans, (0,) * len(node.most)
        asks = [Ask(at, node.most, none, own.tolist()) for at, own in zip(plans.periods, shares, strict=True)]
        answers = [answer for _, answer in plans.solve(asks, self._until, gap=gap)]
        if any(answer.bound == math.inf for answer in answers):
            return math.inf, True
        if len(answers) < len(asks):
            return -math.inf, False
        unshared = np.array([lot.cost for lot in self._stock.lots]) - shares.sum(axis=0)
        servers = float(unshared @ np.where(unshared < 0, node.most, node.least))
        return servers + math.fsum(answer.bound for answer in answers), all(answer.is_settled for answer in answers)

    def _try(self, counts: Counts) -> None:
        """Plan each period on a fleet, to which it may add servers at their whole cost."""
        if (counts := self._stock.in_order(counts)) not in self._tried:
            self._tried.add(counts)
            asks = [Ask(at, self._stock.most, counts, self._costs.tolist()) for at in self._plans.periods]
            list(self._plans.solve(asks, self._until, gap=self._wanted_gap(self.bound, False), backend="highs"))
            self.choose()

    def _master(self, least: Counts, most: Counts) -> tuple[Program, list[tuple[int, Known]], float] | None:
        """Return the program, its columns after the lots' counts, and what it leaves out of each solution's cost."""
        plans, lots = self._plans, len(most)
        columns = [(at, known) for at in plans.periods for known in plans.within(at, most)]
        choices = {at: dict[int, float]() for at in plans.periods}
        takes = {(at, i): {i: -1.0} for at in plans.periods for i in range(lots)}
        for j, (at, known) in enumerate(columns, lots):
            choices[at][j] = 1.0
            for i in np.flatnonzero(known.takes).tolist():
                takes[at, i][j] = known.takes[i]
        if not all(choices.values()):
            return None
        floor = {at: min(plans.cost(at, columns[j - lots][1]) for j in own) for at, own in choices.items()}
        costs = [*(lot.cost for lot in self._stock.lots), *(plans.cost(at, known) - floor[at] for at, known in columns)]
        lower, upper = np.array([*least, *[0.0] * len(columns)]), np.array([*most, *[1.0] * len(columns)])
        rows = [Row(own, 1.0) for own in choices.values()], [Row(own, 0.0) for own in takes.values()]
        return program_of(np.array(costs), lower, upper, *rows), columns, math.fsum(floor.values())

    def _mix(self, node: _Node) -> _Mix | None:
        if not (master := self._master(node.least, node.most)):
            return None
        (program, columns, constant), lots = master, len(node.most)
        # A weight's bound of 1 follows from its row, and would take a part of that row's dual.
        program.upper[lots:] = 2.0
        with contextlib.suppress(Stopped), open_backend("highs", Budget(_MASTER_S)) as backend:
            if solution := backend.solve_lp(program, None):
                used = [known.takes for (_, known), x in zip(columns, solution.values[lots:], strict=True) if x > 1e-7]
                shares = np.maximum(0.0, -solution.duals[program.equalities :]).reshape(-1, lots) * (self._costs > 0)
                most = tuple(np.max(used, axis=0).tolist())
                return _Mix(solution.objective + constant, solution.values[:lots].tolist(), most, shares)
        return None

    def choose(self) -> None:
        """Take the cheapest fleet that the known plans make."""
        if not (master := self._master(self._stock.least, self._stock.most)):
            return
        (program, columns, constant), lots = master, len(self._stock.lots)
        with contextlib.suppress(Stopped), open_backend("highs", Budget(_MASTER_S)) as backend:
            values = minimise(backend, program, MipLimits(self.cost - constant, nodes=2000)).values
            if values is not None:
                used = [known.takes for (_, known), x in zip(columns, values[lots:], strict=True) if x]
                counts = tuple(np.max([self._stock.least, *used], axis=0).tolist())
                self.counts = counts if self._plans.yearly_cost(counts) < self.cost else self.counts


def _split(node: _Node, mix: _Mix) -> list[_Node]:
    """Split on a lot of which the mix takes a fraction, or of which one of its plans takes more than it pays for."""
    sizes = {
        i: node.shares[:, i].sum() * (min(count - below, below + 1 - count) + 1e-3) + 1e-12
        for i, count in enumerate(mix.counts)
        if mix.takes[i] > (below := math.floor(count + 1e-6))
    }
    if not sizes:
        return []
    below = math.floor(mix.counts[i := max(sizes, key=sizes.__getitem__)] + 1e-6)
    return [
        node._replace(most=(*node.most[:i], below, *node.most[i + 1 :])),
        node._replace(least=(*node.least[:i], below + 1, *node.least[i + 1 :])),
    ]
