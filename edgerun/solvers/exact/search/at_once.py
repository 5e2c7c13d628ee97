"""A short try of the MIP solver on all columns, before the tree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.presolve.reduction import undominated
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.records import Column, Prices, Role
from edgerun.solvers.exact.search.restricted_mip import solve_restricted
from edgerun.solvers.lp.interface import MipLimits


class Allowance(NamedTuple):
    columns_per_demand: int
    columns: int
    nodes: int


@dataclass
class SolveAtOnce:
    """A problem with few columns is often done before the first round of pricing would be."""

    usual: Allowance = Allowance(20, 200, 20)  # noqa: RUF009 - it never changes
    where_lps_are_slow: Allowance = Allowance(40, 800, 500)  # noqa: RUF009
    spare_demands: int = 5
    """The first demands may take the columns of so many more."""

    def run(self, bench: Workbench) -> float:
        """Return the bound that is proved."""
        master, incumbent = bench.master, bench.incumbent
        # The MIP solver knows a stack's load only in all. Where no host has a fixed cost, pricing is the quicker.
        if master.problem.stacked or not master.problem.with_role[Role.HOST]:
            return -math.inf
        problem, columns, cutoff = master.problem, list[Column](), min(incumbent.cost, master.problem.ceiling)
        allowed = self.where_lps_are_slow if master.backend.prefers_mips else self.usual
        prices = Prices([0.0] * (len(problem.switches) + 1), problem.capacities)
        for k in range(len(problem.demands)):
            master.budget.check()
            room = min(allowed.columns, allowed.columns_per_demand * (k + 1 + self.spare_demands)) - len(columns)
            found = problem.pricer.below(k, prices, cutoff, master.budget, room)
            if found is None:
                return -math.inf
            columns += found
        box, limits = Box.root(problem), MipLimits(cutoff, nodes=allowed.nodes, bare=True)
        plan, bound = solve_restricted(problem, box, undominated(problem, columns, box), (), master.backend, limits)
        if plan is not None:
            incumbent.offer(plan)
        return bound
