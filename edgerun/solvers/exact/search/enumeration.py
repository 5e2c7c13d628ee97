"""Enumerating the columns that a node still needs, and handing them to the MIP solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edgerun.solvers.exact.implicit.closing import enumerate_implicitly
from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.master.lp import Dual, Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.master.rows import CutRow
from edgerun.solvers.exact.presolve.reduction import merged, pays_for_nothing, slack, undominated
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Closing, Column, Prices
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.lp.interface import MipLimits

_WORTH_MERGING = 4
"""With so many columns for each demand and host, the program over hosts alone is tried first."""
_CROWD = 25
"""With so many, only that program is tried."""
_AT_ONCE = {False: (20, 200, 20), True: (40, 800, 500)}
"""The most paths for each demand and in all that go to the MIP solver at once, and its nodes, by `prefers_mips`."""
_SPARE_DEMANDS = 5
_GROWTH = 5
_MOST_IN_VAIN = 0.1
"""The share of all work that may go into programs over hosts that close no node."""
_MOST_WALKED_IN_VAIN = 0.3
_MOST_LOST = 0.1
"""The share of the gap by which stand-ins may lower the bound that the duals give."""


def _prices(node: Node, dual: Dual, k: int) -> Prices:
    assert dual.pricing.charges
    prices = dual.pricing.charges.prices(k, node.bans.get(k, frozenset()))
    return prices._replace(switch=(dual.wake_costs + prices.switch).tolist())


def _cuts(node: Node) -> list[Cut]:
    rows = zip(node.lp.rows, node.lp.row_idle, strict=True)
    return [row.cut for row, idle in rows if isinstance(row, CutRow) and not idle]


def promising(master: Master, node: Node, dual: Dual, cutoff: float, most: int) -> list[Column] | None:
    """Return every column that can be in a plan of this node below the cutoff, or None if there are too many."""
    columns: list[Column] = []
    demands, margin = len(dual.pricing.least), slack(dual, cutoff)
    for k, least in enumerate(dual.pricing.least.tolist()):
        master.budget.check()
        # Give up early when the first demands take far more than their part.
        room = min(most, most * (k + 3) * 2 // demands) - len(columns)
        found = master.problem.pricer.below(k, _prices(node, dual, k), least + margin, master.budget, room)
        if found is None:
            return None
        columns += found
    return columns


def outlined(master: Master, node: Node, dual: Dual, cutoff: float, most: int) -> list[Column] | None:
    """Return stand-ins for the `promising` columns.

    None if they are too many, or leave out much of what has a price.
    """
    columns: list[Column] = []
    margin, lost = slack(dual, cutoff), 0.0
    for k, least in enumerate(dual.pricing.least.tolist()):
        master.budget.check()
        prices = _prices(node, dual, k)
        columns += (own := master.problem.pricer.outline(k, prices, least + margin, master.budget))
        lost += max(0.0, least - min(map(prices.of, own), default=least))
        if len(columns) > most or lost > _MOST_LOST * margin:
            return None
    return columns


def solve_at_once(master: Master, incumbent: Incumbent) -> float:
    """Give the MIP solver a short try on all columns, if the network leaves a demand only a few paths.

    Such a problem is often done before the first round of pricing would be. Returns the bound that is proved.
    """
    problem, columns = master.problem, list[Column]()
    cutoff, (each, most, nodes) = min(incumbent.cost, problem.ceiling), _AT_ONCE[master.backend.prefers_mips]
    prices = Prices([0.0] * (len(problem.switches) + 1), problem.capacities)
    for k in range(len(problem.demands)):
        master.budget.check()
        room = min(most, each * (k + 1 + _SPARE_DEMANDS)) - len(columns)
        if (found := problem.pricer.below(k, prices, cutoff, master.budget, room)) is None:
            return -math.inf
        columns += found
    box, limits = Box.root(problem), MipLimits(cutoff, nodes=nodes, bare=True)
    plan, bound = solve_restricted(problem, box, undominated(problem, columns, box), (), master.backend, limits)
    if plan is not None:
        incumbent.offer(plan)
    return bound


@dataclass
class Enumerator:
    master: Master
    incumbent: Incumbent
    most: int
    mip_size: int
    walk_work: float = 0.0
    work: float = 0.0
    _in_vain: float = 0.0
    _walked_in_vain: float = 0.0
    _widest: float = math.inf
    """The range of reduced costs that is thought to hold few enough columns to enumerate."""

    @cached_property
    def _draw(self) -> "np.random.Generator":
        return np.random.default_rng(0)

    def is_wasteful(self, node: Node) -> bool:
        """Say whether the node pays for a switch that none of its listed columns needs."""
        pool = self.master.pool
        return node.enumerated is not None and pays_for_nothing(
            self.master.problem, node.box, pool.feature_switch.values[pool.incidence(node.enumerated).rows]
        )

    def narrow(self, node: Node, dual: Dual, cutoff: float) -> None:
        """Leave the node with a list of the columns that the gap does not rule out, if they are few enough."""
        pool = self.master.pool
        if node.enumerated is not None and dual.pricing.enumerated_prices is not None:
            excess = dual.pricing.enumerated_prices - dual.pricing.least[pool.demand.values[node.enumerated]]
            excess += pool.incidence(node.enumerated).column_sums(dual.wake_costs[pool.feature_switch.values])
            node.enumerated = node.enumerated[excess <= slack(dual, cutoff)]
        elif self.most and cutoff - dual.bound < self._widest:
            columns = promising(self.master, node, dual, cutoff, self.most)
            if columns is None:
                self._widest = (cutoff - dual.bound) / 2
            else:
                node.enumerated = pool.add(undominated(self.master.problem, columns, node.box))

    def can_walk(self, node: Node) -> bool:
        """Say whether implicit enumeration applies to the node, and has not yet wasted its share of the work."""
        is_worth = bool(self.walk_work) and self._walked_in_vain <= _MOST_WALKED_IN_VAIN * self.master.budget.work
        return is_worth and node.enumerated is not None and not self.master.problem.stacked

    def close_implicitly(self, node: Node) -> None:
        columns, before = self._listed(node), self.master.budget.work
        if self.is_wasteful(node):
            node.bound = math.inf
            return
        limits, allowance = self._limits(node), self.walk_work * _GROWTH**node.failed_mips
        found = enumerate_implicitly(self.master, node.box, columns, _cuts(node), limits, allowance, self._draw)
        node.bound = max(node.bound, self._offer(found).bound)
        if node.bound < self.incumbent.cutoff == limits.cutoff:
            self._walked_in_vain += self.master.budget.work - before

    def close(self, node: Node, dual: Dual) -> None:
        """Raise the node's bound as far as the MIP solver gets it."""
        enumerated = self._enumerate(node, dual) if self.most else None
        if enumerated is None:
            return
        columns, reach = enumerated
        size, stand_ins = self.mip_size * _GROWTH**node.failed_mips, merged(columns)
        if _WORTH_MERGING * len(stand_ins) < len(columns):
            # Where links are not what binds, the choice of hosts alone settles the node.
            hosts, bound = self._solve(node, stand_ins, size // 10)
            node.bound = max(node.bound, min(bound, reach))
            if hosts:
                stop_of = {column.demand: column.stop for column in hosts}
                self._offer(self._solve(node, [c for c in columns if c.stop == stop_of.get(c.demand)], size // 100))
        # Among a crowd of like columns the MIP solver is lost, and branching on hosts does better.
        too_many_paths = _CROWD * len(stand_ins) < len(columns)
        if node.bound < self.incumbent.cutoff and not too_many_paths:
            node.bound = max(node.bound, min(self._offer(self._solve(node, columns, size)).bound, reach))
        node.too_many_paths |= too_many_paths
        node.failed_mips += 1

    def close_by_hosts(self, node: Node, dual: Dual) -> None:
        """Raise the node's bound by the choice of hosts alone, where its columns are too many to enumerate."""
        master, before = self.master, self.master.budget.work
        if not self.most or node.enumerated is not None or self._in_vain > _MOST_IN_VAIN * before:
            return
        if (stand_ins := outlined(master, node, dual, self.incumbent.cutoff, self.most)) is not None:
            size = self.mip_size * _GROWTH**node.failed_mips
            hosts, bound = self._solve(node, stand_ins, size)
            node.bound = max(node.bound, bound)
            if hosts:
                self._offer(self._solve(node, [own for c in hosts for own in self._columns_for(node, c)], size // 100))
        if node.bound < self.incumbent.cutoff:
            self._in_vain += master.budget.work - before

    def _columns_for(self, node: Node, stand_in: Column) -> list[Column]:
        problem, k = self.master.problem, stand_in.demand
        room = list(problem.capacities)
        for r in problem.dimensions[stand_in.host]:
            room[r] = min(room[r], stand_in.amount(r) * (1 + 1e-9))
        switch = np.where(node.box.upper == 0, math.inf, self.master.switch_costs * (node.box.lower == 0))
        elsewhere = frozenset(problem.pricer.stops(k)) - {stand_in.stop}
        prices = Prices(
            [*switch.tolist(), 0.0], room, banned=elsewhere, size_price=1e-9 * stand_in.cost / stand_in.size
        )
        found = [column for _, column in problem.pricer.best(k, prices, math.inf, self.master.budget)]
        known = (self.master.pool.columns[i] for i in np.flatnonzero(self.master.pool.demand.values == k).tolist())
        return sorted({*found, *(column for column in known if prices.of(column) < math.inf)})

    def _limits(self, node: Node) -> MipLimits:
        return MipLimits(self.incumbent.cutoff, absolute_gap=self.incumbent.gap * 0.9 * max(0.0, node.bound), bare=True)

    def _solve(self, node: Node, columns: Sequence[Column], size: int) -> Closing:
        limits, cuts = replace(self._limits(node), nodes=min(2**30, 1 + size // (len(columns) + 50))), _cuts(node)
        before = self.master.budget.work
        result = solve_restricted(self.master.problem, node.box, columns, cuts, self.master.backend, limits)
        self.work += self.master.budget.work - before
        return result

    def _offer(self, result: Closing) -> Closing:
        if result.columns is not None:
            self.incumbent.offer(result.columns)
        return result

    def _listed(self, node: Node) -> list[Column]:
        """Thin out the node's list for its box, and return the columns."""
        assert node.enumerated is not None
        master = self.master
        ids = node.enumerated[master.allowed(node, node.enumerated)]
        columns = undominated(master.problem, [master.pool.columns[i] for i in ids.tolist()], node.box)
        node.enumerated = master.pool.add(columns)
        return columns

    def _enumerate(self, node: Node, dual: Dual) -> tuple[list[Column], float] | None:
        """Return columns, and a cost below which no plan needs any other: the cutoff, unless that takes too many."""
        master, cutoff = self.master, self.incumbent.cutoff
        if node.enumerated is not None:
            return self._listed(node), math.inf
        self._widest *= 1.1
        for _ in range(4):
            reach = min(cutoff, dual.bound + self._widest)
            if reach < cutoff and node.failed_mips:
                break
            found = promising(
                master, node, dual, reach, _CROWD * len(dual.pricing.least) if node.too_many_paths else self.most
            )
            if found is not None:
                return undominated(master.problem, found, node.box), reach
            self._widest = (reach - dual.bound) / 2
        return None
