"""Listing the columns that a node still needs, and handing them to the MIP solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgerun.solvers.bounds.master import Dual, Master
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.rows import CutRow
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Prices
from edgerun.solvers.lp.interface import MipLimits
from edgerun.solvers.search.closing import Closing, close
from edgerun.solvers.search.reduction import merged, slack, undominated

_WORTH_MERGING = 4
"""Columns for each pair of demand and place, from which on the program over places alone is tried first."""
_CROWD = 25
"""And from which on only that program is tried."""
_GROWTH = 5
_MOST_IN_VAIN = 0.1
"""The share of all work that may go into choices of places that close no node."""
_MOST_LOST = 0.1
"""The share of the gap by which stand-ins may lower the bound that the duals give."""


def _prices(node: Node, dual: Dual, k: int) -> Prices:
    assert dual.pricing.charges
    prices = dual.pricing.charges.prices(k, node.bans.get(k, frozenset()))
    return prices._replace(switch=(dual.wake_costs + prices.switch).tolist())


def promising(master: Master, node: Node, dual: Dual, cutoff: float, most: int) -> list[Column] | None:
    """Every column that can be in a plan of this node below the cutoff, or None if there are too many."""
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
    """Stand-ins for the `promising` columns. None if they are too many, or leave out much of what has a price."""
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


@dataclass
class Closer:
    master: Master
    incumbent: Incumbent
    most: int
    """The most columns to list."""
    mip_size: int
    """The MIP solver's first allowance, as its nodes × the columns. It grows each time that it is not enough."""
    work: float = 0.0
    """What the MIP solver has taken so far."""
    _in_vain: float = 0.0
    _widest: float = math.inf
    """The range of reduced costs that is thought to hold few enough columns to list."""

    def narrow(self, node: Node, dual: Dual, cutoff: float) -> None:
        """Leave the node with a list of the columns that the gap does not rule out, if they are few enough."""
        pool = self.master.pool
        if node.listed is not None and dual.pricing.listed_prices is not None:
            excess = dual.pricing.listed_prices - dual.pricing.least[pool.demand.values[node.listed]]
            excess += np.asarray(pool.incidence(node.listed) @ dual.wake_costs[pool.feature_switch.values])
            node.listed = node.listed[excess <= slack(dual, cutoff)]
        elif self.most and cutoff - dual.bound < self._widest:
            columns = promising(self.master, node, dual, cutoff, self.most)
            if columns is None:
                self._widest = (cutoff - dual.bound) / 2
            else:
                node.listed = pool.add(undominated(self.master.problem, columns, node.box))

    def close(self, node: Node, dual: Dual) -> None:
        """Raise the node's bound as far as the MIP solver gets it."""
        listing = self._list(node, dual) if self.most else None
        if listing is None:
            return
        columns, reach = listing
        size, stand_ins = self.mip_size * _GROWTH**node.effort, merged(columns)
        if _WORTH_MERGING * len(stand_ins) < len(columns):
            # Where links are not what binds, the choice of places alone settles the node.
            places, bound = self._solve(node, stand_ins, size // 10)
            node.bound = max(node.bound, min(bound, reach))
            if places:
                place_of = {column.demand: column.place for column in places}
                self._offer(self._solve(node, [c for c in columns if c.place == place_of.get(c.demand)], size // 100))
        # Among a crowd of like columns the MIP solver is lost, and branching on places does better.
        crowded = _CROWD * len(stand_ins) < len(columns)
        if node.bound < self.incumbent.cutoff and not crowded:
            node.bound = max(node.bound, min(self._offer(self._solve(node, columns, size)).bound, reach))
        node.crowded |= crowded
        node.effort += 1

    def close_by_places(self, node: Node, dual: Dual) -> None:
        """Raise the node's bound by the choice of places alone, where its columns are too many to list."""
        master, before = self.master, self.master.budget.work
        if not self.most or node.listed is not None or self._in_vain > _MOST_IN_VAIN * before:
            return
        if (stand_ins := outlined(master, node, dual, self.incumbent.cutoff, self.most)) is not None:
            size = self.mip_size * _GROWTH**node.effort
            places, bound = self._solve(node, stand_ins, size)
            node.bound = max(node.bound, bound)
            if places:
                self._offer(self._solve(node, [own for c in places for own in self._columns_for(node, c)], size // 100))
        self._in_vain += (master.budget.work - before) * (node.bound < self.incumbent.cutoff)

    def _columns_for(self, node: Node, stand_in: Column) -> list[Column]:
        """A few that take no more of the host."""
        problem, k = self.master.problem, stand_in.demand
        room = list(problem.capacities)
        room[stand_in.host] = min(room[stand_in.host], stand_in.uses[0][1] * (1 + 1e-9))
        switch = np.where(node.box.upper == 0, math.inf, self.master.switch_costs * (node.box.lower == 0))
        elsewhere = frozenset(problem.pricer.places(k)) - {stand_in.place}
        prices = Prices([*switch.tolist(), 0.0], room, banned=elsewhere, thrift=1e-9 * stand_in.cost / stand_in.size)
        found = [column for _, column in problem.pricer.best(k, prices, math.inf, self.master.budget)]
        known = (self.master.pool.columns[i] for i in np.flatnonzero(self.master.pool.demand.values == k).tolist())
        return sorted({*found, *(column for column in known if prices.of(column) < math.inf)})

    def _solve(self, node: Node, columns: Sequence[Column], size: int) -> Closing:
        limits = MipLimits(
            cutoff=self.incumbent.cutoff,
            absolute_gap=self.incumbent.gap * 0.9 * max(0.0, node.bound),
            nodes=min(2**30, 1 + size // (len(columns) + 50)),
            bare=True,
        )
        lp = node.lp
        cuts = [row.cut for row, idle in zip(lp.rows, lp.row_idle, strict=True) if isinstance(row, CutRow) and not idle]
        before = self.master.budget.work
        closing = close(self.master.problem, node.box, columns, cuts, self.master.backend, limits)
        self.work += self.master.budget.work - before
        return closing

    def _offer(self, closing: Closing) -> Closing:
        if closing.columns is not None:
            self.incumbent.offer(closing.columns)
        return closing

    def _list(self, node: Node, dual: Dual) -> tuple[list[Column], float] | None:
        """Columns, and a cost below which no plan needs any other: the cutoff, unless that takes too many."""
        master, cutoff = self.master, self.incumbent.cutoff
        if node.listed is not None:
            ids = node.listed[master.allowed(node, node.listed)]
            columns = undominated(master.problem, [master.pool.columns[i] for i in ids.tolist()], node.box)
            node.listed = master.pool.add(columns)
            return columns, math.inf
        self._widest *= 1.1
        for _ in range(4):
            reach = min(cutoff, dual.bound + self._widest)
            if reach < cutoff and node.effort:
                break
            found = promising(
                master, node, dual, reach, _CROWD * len(dual.pricing.least) if node.crowded else self.most
            )
            if found is not None:
                return undominated(master.problem, found, node.box), reach
            self._widest = (reach - dual.bound) / 2
        return None
