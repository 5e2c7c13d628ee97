"""The steps that narrow a node or split it. `closing.py` has those that try to close it whole."""

import math
from dataclasses import dataclass
from itertools import chain

from edgerun.solvers.exact.presolve.reduction import fix_by_reduced_cost, pays_for_nothing
from edgerun.solvers.exact.problem.costs import overfill
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.exact.search import branching
from edgerun.solvers.exact.search.strategies import Step, StepByStep, Verdict, Visit


@dataclass
class FixSwitches(Step):
    """Leave out the values that its reduced cost rules out, for each switch that is not a pool's."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        node, cutoff = visit.node, search.incumbent.cutoff
        box = fix_by_reduced_cost(node.box, visit.dual, cutoff, search.problem.first_pool_switch)
        if box.freedom < node.box.freedom:
            visit.tree.exclude_from(cutoff)
            if not (implied := visit.tree.counts.propagate(box)):
                return Verdict.PRUNED
            node.box = implied
        return Verdict.OPEN


@dataclass
class ListColumns(Step):
    """List the columns that the gap does not rule out, if they are few enough. Nothing is priced below such a node."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        visit.tree.exclude_from(search.incumbent.cutoff)
        search.enumerator.narrow(visit.node, visit.dual, search.incumbent.cutoff)
        return Verdict.OPEN


@dataclass
class DropIdleSwitches(Step):
    """Drop a node that pays for a switch which none of its listed columns needs."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        node, store = visit.node, search.master.store
        if node.enumerated is None or search.problem.pools:
            return Verdict.OPEN
        needed = store.feature_switch.values[store.incidence(node.enumerated).rows]
        return Verdict.PRUNED if pays_for_nothing(search.problem, node.box, needed) else Verdict.OPEN


@dataclass
class StrongBranching(Step):
    """Before columns are listed, try so many fractional switches by a few dual simplex steps, and take the best."""

    candidates: int = 12

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        if visit.node.enumerated is not None or search.problem.pools:
            return Verdict.OPEN
        cutoff = search.incumbent.cutoff
        return visit.branch(*search.pseudocosts.branch_strongly(visit.node, visit.solution, cutoff, self.candidates))


@dataclass
class BranchOnSwitches(Step):
    """Branch on a fractional count, or else on the host or the switch that its pseudocosts favour."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        return visit.branch(*search.pseudocosts.branch(visit.node, visit.solution))


@dataclass
class KeepSwitches(Step):
    """Fix the switches at the LP's values, and queue all others. A node is far easier to close with them given."""

    free_transits: float = 3
    """A router or a link stays free while the gap would pay for so many."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        tree, node, values = visit.tree, visit.node, visit.solution.switches
        roles, gap = search.problem.with_role, search.incumbent.cutoff - node.bound
        transits = [s for s in roles[Role.TRANSIT] if gap < self.free_transits * search.problem.switches[s].cost]
        on_first = (sorted(switches, key=lambda s: -values[s]) for switches in (roles[Role.HOST], transits))
        for switch in chain(roles[Role.COUNT], *on_first):
            while not node.box.is_fixed(switch):
                value = round(values[switch])
                low, high = branching.on_switch(node, switch, value)
                kept, other = (low, high) if value <= low.box.upper[switch] else (high, low)
                tree.push(other)
                box = tree.counts.propagate(kept.box)
                if box is None:
                    return Verdict.BRANCHED
                node.box = box
        return Verdict.OPEN


@dataclass
class BranchOnColumns(Step):
    """Branch on a fractional pool, a demand's host, where two of its columns part, or a pool that is too small."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        node, solution, problem = visit.node, visit.solution, search.problem
        children = branching.on_pool(node, solution, problem)
        children = (
            children or branching.on_host(node, solution, problem) or branching.on_divergence(node, solution, problem)
        )
        chosen = [column for column, value in solution.columns if value > 0.5]
        children = children or branching.on_small_pool(node, solution, problem)
        if children or not overfill(problem, chosen):
            return visit.branch(children)
        # The LP and the MIP solver both miss an excess of a hair, until few enough choices are left.
        if children := branching.on_free_step(node, chosen, problem) or branching.on_rejection(node, chosen, problem):
            return visit.branch(children)
        node.bound = math.inf
        return visit.prune_from(math.inf)


@dataclass
class BranchAsThePaper(Step):
    """Branch on a rejection, or else where two paths of a flow part."""

    def run(self, search: StepByStep, visit: Visit) -> Verdict:
        node, solution = visit.node, visit.solution
        for s in branching.fractional(node, solution, search.problem.with_role[Role.REJECTION]):
            return visit.branch(branching.on_switch(node, s, solution.switches[s]))
        return visit.branch(branching.on_divergence(node, solution, search.problem))
