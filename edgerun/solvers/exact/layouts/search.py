"""A search for the best layout of pools, and the bound that its tolls give."""

import math
from dataclasses import dataclass

import numpy as np

from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.layouts.relaxation import Ascent, Relaxation
from edgerun.solvers.exact.problem.records import Prices, Problem
from edgerun.solvers.lp.sparse import Mask, Vector

_ROUNDOFF = 1e-11


@dataclass
class LayOutFunctions:
    """Where a pool's cost is mostly that of having it, choose the pools first and the routes after them."""

    entries: range = range(20_000, 3_000_000)
    """The stages of all demands, times the square of the hosts. The tree is quicker for fewer."""
    served: float = 0.5
    """The relaxation knows only a pool's least size, so that must serve this share of all that could join it."""
    root_steps: int = 1500
    node_steps: int = 300
    nodes: int = 50
    reaches: tuple[float, ...] = (0.002, 0.1, 0.4)
    """Layouts are sought within these shares of the gap above the bound, until one is found."""

    def run(self, bench: Workbench) -> float:
        """Return the bound that is proved."""
        problem, incumbent = bench.master.problem, bench.incumbent
        layers = problem.pricer.layers(self.entries) if incumbent.columns and self._applies(problem) else None
        if not layers:
            return -math.inf
        relaxation = Relaxation(problem, layers, bench.master.budget)
        none = np.zeros(len(problem.pools), bool)
        root = relaxation.ascend(relaxation.no_tolls, none, none, incumbent.cutoff, self.root_steps)
        for reach in self.reaches if root.bound < incumbent.cutoff else ():
            goal = max(problem.rounded_up(root.bound) * (1 + 1e-9), root.bound + reach * (incumbent.cost - root.bound))
            if (layout := self._layout_below(goal, root, relaxation, bench)) is not None:
                _route(bench, layout)
                root = relaxation.ascend(root.tolls, none, none, incumbent.cutoff, self.root_steps)
                break
        return lagrangian_bound(bench, relaxation, root.tolls)

    def _applies(self, problem: Problem) -> bool:
        if not problem.pool_cpu[0] or not all(d.is_chain and d.rejection is None for d in problem.demands):
            return False
        rates = ((p.curve, min(p.rates.values()), sum(p.rates.values())) for p in problem.pools if p.rates)
        return all(curve(max(least, self.served * total), 0.0) <= curve(least, 0.0) for curve, least, total in rates)

    def _layout_below(self, goal: float, root: Ascent, relaxation: Relaxation, bench: Workbench) -> Mask | None:
        """Search depth first. Each step opens the pool that is wanted most among those in doubt, or else closes it."""
        none = np.zeros(len(root.wanted), bool)
        waiting = [(none, none, root.tolls)]
        for _ in range(self.nodes):
            if not waiting:
                break
            opened, closed, tolls = waiting.pop()
            bound, tolls, wanted = relaxation.ascend(tolls, opened, closed, goal, self.node_steps)
            if bound >= goal:
                continue
            layout = relaxation.hosts.cheapest(0.3 - wanted, opened, closed) > 0.99
            if relaxation.cost(layout) < goal:
                return layout
            if free := np.flatnonzero(~opened & ~closed & (wanted > 0.02)).tolist():
                chosen = none.copy()
                chosen[max(free, key=lambda p: wanted[p] * (wanted[p] < 0.9) * bench.rng.uniform(1, 1.1))] = True
                waiting.append((opened, closed | chosen, tolls))
                waiting.append((opened | chosen, closed | relaxation.hosts.crowded_out(opened | chosen), tolls))
        return None


def _prices(problem: Problem, of_pool: dict[int, float]) -> Prices:
    switch = [0.0] * (len(problem.switches) + 1)
    for p, price in of_pool.items():
        switch[problem.pools[p].on] = price
    return Prices(switch, problem.capacities)


def _route(bench: Workbench, layout: Mask) -> None:
    """Give each demand its cheapest route through these pools. The annealer places those that do not fit."""
    problem, budget = bench.master.problem, bench.master.budget
    prices = _prices(problem, dict.fromkeys(np.flatnonzero(~layout).tolist(), math.inf))
    found = (problem.pricer.best(k, prices, math.inf, budget) for k in range(len(problem.demands)))
    bench.annealer.start([column for best in found for _, column in best])


def lagrangian_bound(bench: Workbench, relaxation: Relaxation, tolls: Vector) -> float:
    """Work the bound out again with the pricer, so that it is true whatever the layers say."""
    problem, none = bench.master.problem, np.zeros(len(bench.master.problem.pools), bool)
    costs = relaxation.net_costs(tolls)
    terms = [problem.constant, *(costs * relaxation.hosts.cheapest(costs, none, none)).tolist()]
    for k in range(len(problem.demands)):
        bench.master.budget.check()
        prices = _prices(problem, dict(relaxation.tolls_of(k, tolls)))
        found = problem.pricer.best(k, prices, problem.ceiling, bench.master.budget)
        terms.append(found[0][0] if found else problem.ceiling)
    return math.fsum(terms) - _ROUNDOFF * math.fsum(map(abs, terms))
