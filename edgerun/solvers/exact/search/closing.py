"""The steps that try to close a node whole, once its switches are integer."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edgerun.solvers.exact.implicit.subproblem import enumerate_implicitly
from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.master.lp import Dual, Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.presolve.reduction import slack
from edgerun.solvers.exact.problem.records import Column, Prices
from edgerun.solvers.exact.search.enumeration import GROWTH, prices_at, tight_cuts
from edgerun.solvers.exact.search.strategies import Step, StepByStep, Verdict, Visit


@dataclass
class CloseByStandIns(Step):
    """Where columns are too many to list, give the MIP solver one stand-in for each demand and host."""

    most_in_vain: float = 0.1
    """The share of all work that may go into tries that close no node."""
    most_lost: float = 0.1
    """The share of the gap by which stand-ins may lower the bound that the duals give."""
    _in_vain: float = field(default=0.0, init=False)

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        master, enumerator, node, before = search.master, search.enumerator, visit.node, search.master.budget.work
        if node.enumerated is not None or master.problem.has_chains or self._in_vain > self.most_in_vain * before:
            return Verdict.OPEN
        stand_ins = self._stand_ins(master, node, visit.dual, search.incumbent.cutoff, enumerator.most)
        if stand_ins is not None:
            chosen, bound = enumerator.solve(node, stand_ins)
            node.bound = max(node.bound, bound)
            if chosen:
                columns = [column for stand_in in chosen for column in _columns_for(master, node, stand_in)]
                enumerator.offer(enumerator.solve(node, columns, share=0.01))
        if node.bound < search.incumbent.cutoff:
            self._in_vain += master.budget.work - before
        return visit.prune_from(search.incumbent.cutoff)

    def _stand_ins(self, master: Master, node: Node, dual: Dual, cutoff: float, most: int) -> list[Column] | None:
        """Return None if they are too many, or leave out much of what has a price."""
        columns: list[Column] = []
        margin, lost = slack(dual, cutoff), 0.0
        for k, least in enumerate(dual.pricing.least.tolist()):
            master.budget.check()
            prices = prices_at(node, dual, k)
            found = master.problem.pricer.outline(k, prices, least + margin, master.budget)
            columns += found
            lost += max(0.0, least - min(map(prices.of, found), default=least))
            if len(columns) > most or lost > self.most_lost * margin:
                return None
        return columns


def _columns_for(master: Master, node: Node, stand_in: Column) -> list[Column]:
    """Return the known columns that take no more of its hosts than a stand-in does, and the cheapest such."""
    problem, k = master.problem, stand_in.demand
    room = list(problem.capacities)
    for r in (r for stage in stand_in.stages for r in problem.dimensions[stage.host]):
        room[r] = min(room[r], stand_in.amount(r) * (1 + 1e-9))
    switch = np.where(node.box.upper == 0, math.inf, master.switch_costs * (node.box.lower == 0))
    elsewhere = frozenset(problem.pricer.stops(k)) - {*stand_in.stops}
    later = {join.pool: [(join.delay * (1 + 1e-9) + 1e-300, math.inf)] for join in stand_in.joins}
    size_price = 1e-9 * stand_in.cost / (stand_in.size or 1.0)
    prices = Prices([*switch.tolist(), 0.0], room, banned=elsewhere, size_price=size_price, delay_duals=later)
    found = [column for _, column in problem.pricer.best(k, prices, math.inf, master.budget)]
    known = (master.store.columns[i] for i in np.flatnonzero(master.store.demand.values == k).tolist())
    return sorted({*found, *(column for column in known if prices.of(column) < math.inf)})


@dataclass
class CloseImplicitly(Step):
    """Try implicit enumeration among the listed columns: after a few rounds of cuts, and again after all."""

    allowance: float = 0.6
    """The work for a node. It grows with each failure of the MIP solver above it."""
    most_in_vain: float = 0.3
    """The share of all work that may go into tries that neither close a node nor find a plan."""
    first_cut_rounds: int = 1
    _in_vain: float = field(default=0.0, init=False)

    @cached_property
    def _draw(self) -> "np.random.Generator":
        return np.random.default_rng(0)

    def _applies(self, search: StepByStep, node: Node) -> bool:
        is_worth = self._in_vain <= self.most_in_vain * search.master.budget.work
        return is_worth and node.enumerated is not None and not (search.problem.stacked or search.problem.pools)

    def stopping(self, search: StepByStep, node: Node, rules: StoppingRules) -> StoppingRules:
        if node.tried_implicitly or not self._applies(search, node):
            return rules
        return replace(rules, cut_rounds=min(rules.cut_rounds, self.first_cut_rounds), early_cut_rounds=0)

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        master, enumerator, incumbent, node = search.master, search.enumerator, search.incumbent, visit.node
        if not self._applies(search, node):
            return Verdict.OPEN
        columns, limits, before = enumerator.listed(node), enumerator.limits(node), master.budget.work
        allowance = self.allowance * GROWTH**node.failed_mips
        found = enumerate_implicitly(master, node.box, columns, tight_cuts(node), limits, allowance, self._draw)
        node.bound = max(node.bound, enumerator.offer(found).bound)
        if node.bound >= incumbent.cutoff:
            return visit.prune_from(incumbent.cutoff)
        if incumbent.cutoff < limits.cutoff:
            return visit.requeue()
        self._in_vain += master.budget.work - before
        had_few_cuts, node.tried_implicitly = not node.tried_implicitly, True
        return visit.requeue() if had_few_cuts else Verdict.OPEN


@dataclass
class CloseByMip(Step):
    """Give the MIP solver the columns within the gap. The first try is short, and the second has more cuts."""

    early_cuts_from: float = 0.08
    """Cuts high in the tree pay only once the MIP solver has taken this share of the work."""

    def stopping(self, search: StepByStep, node: Node, rules: StoppingRules) -> StoppingRules:
        is_cheap = search.enumerator.work < self.early_cuts_from * search.master.budget.work
        return replace(rules, early_cut_rounds=0) if is_cheap else rules

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        node, incumbent = visit.node, search.incumbent
        cutoff, failed_before = incumbent.cutoff, node.failed_mips
        if search.heuristics:
            search.heuristics.before_mip(node, visit.solution)
        if incumbent.cutoff < cutoff:
            # The better plan rules out more, so the node is narrowed again first.
            return visit.requeue()
        search.enumerator.close(node, visit.dual)
        if node.bound < incumbent.cutoff and (failed_before, node.failed_mips) == (0, 1) and not node.too_many_paths:
            return visit.requeue()
        return visit.prune_from(incumbent.cutoff)
