"""Enumerating the columns that a node still needs, and handing them to the MIP solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from edgerun.solvers.exact.master.cuts import Cut
from edgerun.solvers.exact.master.lp import Dual, Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.master.rows import CutRow
from edgerun.solvers.exact.presolve.reduction import slack, undominated
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Prices, SubproblemResult
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.lp.interface import MipLimits

GROWTH = 5
"""An allowance for closing a node grows so many times with each failure of the MIP solver."""
_CROWD = 25
"""Among so many columns for each demand and host, the MIP solver is lost, and branching on hosts does better."""


def prices_at(node: Node, dual: Dual, k: int) -> Prices:
    assert dual.pricing.charges
    prices = dual.pricing.charges.prices(k, node.bans.get(k, frozenset()))
    return prices._replace(switch=(dual.wake_costs + prices.switch).tolist())


def tight_cuts(node: Node) -> list[Cut]:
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
        found = master.problem.pricer.below(k, prices_at(node, dual, k), least + margin, master.budget, room)
        if found is None:
            return None
        columns += found
    return columns


@dataclass
class Enumerator:
    """It lists at most `most` columns. `mip_size` is the MIP solver's first allowance, as its nodes × the columns."""

    master: Master
    incumbent: Incumbent
    most: int
    mip_size: int
    work: float = 0.0
    _widest: float = math.inf
    """The range of reduced costs that is thought to hold few enough columns to enumerate."""

    def narrow(self, node: Node, dual: Dual, cutoff: float) -> None:
        """Leave the node with a list of the columns that the gap does not rule out, if they are few enough."""
        store = self.master.store
        if node.enumerated is not None and dual.pricing.enumerated_prices is not None:
            excess = dual.pricing.enumerated_prices - dual.pricing.least[store.demand.values[node.enumerated]]
            excess += store.incidence(node.enumerated).column_sums(dual.wake_costs[store.feature_switch.values])
            node.enumerated = node.enumerated[excess <= slack(dual, cutoff)]
        elif cutoff - dual.bound < self._widest:
            columns = promising(self.master, node, dual, cutoff, self.most)
            if columns is None:
                self._widest = (cutoff - dual.bound) / 2
            else:
                node.enumerated = store.add(undominated(self.master.problem, columns, node.box))

    def close(self, node: Node, dual: Dual) -> None:
        """Raise the node's bound as far as the MIP solver gets it."""
        enumerated = self._enumerate(node, dual)
        if enumerated is None:
            return
        columns, reach = enumerated
        too_many_paths = _CROWD * len({(column.demand, column.stops) for column in columns}) < len(columns)
        if node.bound < self.incumbent.cutoff and not too_many_paths:
            node.bound = max(node.bound, min(self.offer(self.solve(node, columns)).bound, reach))
        node.too_many_paths |= too_many_paths
        node.failed_mips += 1

    def limits(self, node: Node) -> MipLimits:
        return MipLimits(self.incumbent.cutoff, absolute_gap=self.incumbent.gap * 0.9 * max(0.0, node.bound), bare=True)

    def solve(self, node: Node, columns: Sequence[Column], share: float = 1.0) -> SubproblemResult:
        """Give the MIP solver these columns, and this share of the node's allowance."""
        size = int(share * self.mip_size * GROWTH**node.failed_mips)
        limits, cuts = replace(self.limits(node), nodes=min(2**30, 1 + size // (len(columns) + 50))), tight_cuts(node)
        before = self.master.budget.work
        result = solve_restricted(self.master.problem, node.box, columns, cuts, self.master.backend, limits)
        self.work += self.master.budget.work - before
        return result

    def offer(self, result: SubproblemResult) -> SubproblemResult:
        if result.columns is not None:
            self.incumbent.offer(result.columns)
        return result

    def listed(self, node: Node) -> list[Column]:
        """Thin out the node's list for its box, and return the columns."""
        assert node.enumerated is not None
        master = self.master
        ids = node.enumerated[master.allowed(node, node.enumerated)]
        columns = undominated(master.problem, [master.store.columns[i] for i in ids.tolist()], node.box)
        node.enumerated = master.store.add(columns)
        return columns

    def _enumerate(self, node: Node, dual: Dual) -> tuple[list[Column], float] | None:
        """Return columns, and a cost below which no plan needs any other: the cutoff, unless that takes too many."""
        master, cutoff = self.master, self.incumbent.cutoff
        if node.enumerated is not None:
            return self.listed(node), math.inf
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
