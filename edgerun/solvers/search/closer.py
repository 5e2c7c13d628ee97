"""Listing the columns that a node still needs, and handing them to the MIP solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgerun.solvers.bounds.master import Dual, Master
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.rows import CutRow
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column
from edgerun.solvers.lp.interface import MipLimits
from edgerun.solvers.search.closing import Closing, close
from edgerun.solvers.search.reduction import merged, slack, undominated

_WORTH_MERGING = 4
"""Columns for each pair of demand and place, from which on the program over places alone is tried first."""
_CROWD = 25
"""And from which on only that program is tried."""
_GROWTH = 5


def promising(master: Master, node: Node, dual: Dual, cutoff: float, most: int) -> list[Column] | None:
    """Every column that can be in a plan of this node below the cutoff, or None if there are too many."""
    assert dual.pricing.charges
    columns: list[Column] = []
    demands, margin = len(dual.pricing.least), slack(dual, cutoff)
    for k, least in enumerate(dual.pricing.least.tolist()):
        master.budget.check()
        # Give up early when the first demands take far more than their part.
        room = min(most, most * (k + 3) * 2 // demands) - len(columns)
        prices = dual.pricing.charges.prices(k, node.bans.get(k, frozenset()))
        prices = prices._replace(switch=(dual.wake_costs + prices.switch).tolist())
        found = master.problem.pricer.below(k, prices, least + margin, master.budget, room)
        if found is None:
            return None
        columns += found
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
