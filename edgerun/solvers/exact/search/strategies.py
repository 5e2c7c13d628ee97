"""What is done at a node that its bound does not prune. `proving` has the strategy for certificates."""

from dataclasses import dataclass, replace
from itertools import chain

from edgerun.solvers.exact.heuristics.portfolio import Portfolio
from edgerun.solvers.exact.master.column_generation import Relaxation, StoppingRules
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import Incumbent, loads
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.exact.search import branching
from edgerun.solvers.exact.search.enumeration import Enumerator
from edgerun.solvers.exact.search.pseudocosts import SwitchPseudocosts
from edgerun.solvers.exact.search.tree import Tree
from edgerun.solvers.exact.tuning import Tuning

_FEW_TRANSITS = 3
_CUT_ROUNDS_BEFORE_WALK = 1
"""Implicit enumeration closes most nodes with few cuts, so a node gets all its rounds only after that has failed."""
_MIP_SHARE = 0.08
"""Cuts high in the tree pay only once the MIP solver has taken this share of the work."""


@dataclass
class BranchOnPaths:
    """The paper's strategy: branch on a rejection, or else where two paths of a flow part."""

    master: Master
    incumbent: Incumbent
    tuning: Tuning
    heuristics: Portfolio | None

    def stopping(self, node: Node) -> StoppingRules:
        return self.tuning.stopping

    def look_for_plans(self, node: Node, solution: Solution) -> None:
        if self.heuristics:
            self.heuristics.at_node(node, solution)

    def resolve(self, tree: Tree, node: Node, relaxation: Relaxation) -> bool:
        solution, problem = relaxation.solution, self.master.problem
        if rejections := branching.fractional(node, solution, problem.with_role[Role.REJECTION]):
            return tree.branch(node, branching.on_switch(node, rejections[0], solution.switches[rejections[0]]))
        return tree.branch(node, branching.on_divergence(node, solution, problem))


class EnumerateAndSolve(BranchOnPaths):
    """The default: branch until the switches are integer, and then solve a MIP over the columns within the gap."""

    def __init__(self, master: Master, incumbent: Incumbent, tuning: Tuning, heuristics: Portfolio | None) -> None:
        super().__init__(master, incumbent, tuning, heuristics)
        self._enumerator = Enumerator(master, incumbent, tuning.enumerated, tuning.mip_size, tuning.walk_work)
        self._pseudocosts = SwitchPseudocosts(master)

    def stopping(self, node: Node) -> StoppingRules:
        rules = self.tuning.stopping
        if self._enumerator.work < _MIP_SHARE * self.master.budget.work:
            rules = replace(rules, early_cut_rounds=0)
        if self._enumerator.can_walk(node) and not node.was_walked:
            rules = replace(rules, cut_rounds=min(rules.cut_rounds, _CUT_ROUNDS_BEFORE_WALK), early_cut_rounds=0)
        return rules

    def resolve(self, tree: Tree, node: Node, relaxation: Relaxation) -> bool:
        (solution, dual), problem, cutoff = relaxation, self.master.problem, self.incumbent.cutoff
        tree.exclude_from(cutoff)
        if not tree.fix_switches(node, dual):
            return True
        self._enumerator.narrow(node, dual, cutoff)
        if self._enumerator.is_wasteful(node):
            return True
        if tree.branch(node, *self._pseudocosts.branch(node, solution, cutoff)):
            return True
        self._enumerator.close_by_hosts(node, dual)
        if node.bound >= self.incumbent.cutoff:
            tree.prune(node)
            return True
        if not self._keep_the_lps_switches(tree, node, solution):
            return True
        if self._walk(tree, node) or self._solve_mip(tree, node, relaxation):
            return True
        children = branching.on_host(node, solution, problem) or branching.on_divergence(node, solution, problem)
        chosen = [column for column, value in solution.columns if value > 0.5]
        if not children and any(load > problem.room[r] for r, load in loads(chosen).items()):
            # The LP and the MIP solver both miss an excess of a hair, until few enough choices are left.
            children = branching.on_free_step(node, chosen, problem)
        return tree.branch(node, children)

    def _keep_the_lps_switches(self, tree: Tree, node: Node, solution: Solution) -> bool:
        """Fix the switches at the LP's values, and queue all other values. Returns False if nothing is left here.

        The MIP solver is far quicker with them given. Routers and links stay free while the gap would pay for many.
        """
        problem, values, gap = self.master.problem, solution.switches, self.incumbent.cutoff - node.bound
        roles = problem.with_role
        transits = [s for s in roles[Role.TRANSIT] if gap < _FEW_TRANSITS * problem.switches[s].cost]
        on_first = (sorted(switches, key=lambda s: -values[s]) for switches in (roles[Role.HOST], transits))
        for switch in chain(roles[Role.COUNT], *on_first):
            while not node.box.is_fixed(switch):
                value = round(values[switch])
                low, high = branching.on_switch(node, switch, value)
                own, other = (low, high) if value <= low.box.upper[switch] else (high, low)
                tree.push(other)
                if (box := tree.counts.propagate(own.box)) is None:
                    return False
                node.box = box
        return True

    def _walk(self, tree: Tree, node: Node) -> bool:
        """Try implicit enumeration. Returns False if the node is left to the MIP solver."""
        if not self._enumerator.can_walk(node):
            return False
        cutoff, had_few_cuts = self.incumbent.cutoff, not node.was_walked
        self._enumerator.close_implicitly(node)
        if node.bound >= self.incumbent.cutoff:
            tree.prune(node)
        elif self.incumbent.cutoff < cutoff:
            tree.push(node)
        elif had_few_cuts:
            node.was_walked = True
            tree.push(node)
        else:
            return False
        return True

    def _solve_mip(self, tree: Tree, node: Node, relaxation: Relaxation) -> bool:
        """Returns False if the node is still to be branched on."""
        cutoff, failed_before = self.incumbent.cutoff, node.failed_mips
        if self.heuristics:
            self.heuristics.before_mip(node, relaxation.solution)
        if self.incumbent.cutoff < cutoff:
            # The better plan rules out more, so the node is narrowed again first.
            tree.push(node)
            return True
        self._enumerator.close(node, relaxation.dual)
        if node.bound >= self.incumbent.cutoff:
            tree.prune(node)
        elif (failed_before, node.failed_mips) == (0, 1) and not node.too_many_paths:
            # The first try is short. The second has more cuts, and only then is the node split.
            tree.push(node)
        else:
            return False
        return True
