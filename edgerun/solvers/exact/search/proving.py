"""The search for `--proof`, whose bound rests on recorded multipliers alone and never on a MIP solver's word."""

from collections.abc import Callable
from dataclasses import replace

from edgerun.model.records import limits
from edgerun.solvers.exact.master.column_generation import Relaxation, StoppingRules
from edgerun.solvers.exact.master.lp import INTEGRALITY, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import loads
from edgerun.solvers.exact.search import branching
from edgerun.solvers.exact.search.pseudocosts import Children, HostPseudocosts, SwitchPseudocosts
from edgerun.solvers.exact.search.record import ProofRecorder, Recorder
from edgerun.solvers.exact.search.steps import StrongBranching
from edgerun.solvers.exact.search.strategies import StepByStep
from edgerun.solvers.exact.search.tree import Tree

_PLAN_SEARCH_SHARE = 0.5
_DEEP_CUT_ROUNDS = 2


class ProofSearch:
    """A strategy that prices every node and branches to the end, with the tree that it runs in.

    Nodes with integer switches also go to a second tree with the `usual` strategy, of which only the plans are taken.
    """

    def __init__(self, usual: StepByStep, root: Node, on_bound: Callable[[], None]) -> None:
        self._usual, self._master, self._incumbent = usual, usual.master, usual.incumbent
        self.record = ProofRecorder(root)
        self.tree = Tree(usual.master, usual.incumbent, self, on_bound, self.record)
        self._plan_search, self._plan_work = Tree(usual.master, usual.incumbent, usual, lambda: None, Recorder()), 0.0
        self._switches, self._hosts = SwitchPseudocosts(usual.master), HostPseudocosts(usual.problem)

    def step(self) -> bool:
        """Work on one of the two trees. Returns False when neither has anything left to do."""
        if self._plan_work <= _PLAN_SEARCH_SHARE * self._master.budget.work and self._search_for_plans():
            return True
        return (not self.record.full and self.tree.step()) or self._search_for_plans()

    def _search_for_plans(self) -> bool:
        before = self._master.budget.work
        stepped = self._plan_search.step()
        self._plan_work += self._master.budget.work - before
        return stepped

    def stopping(self, node: Node) -> StoppingRules:
        stopping = replace(self._usual.rules, fillings=False)
        is_deep = node.bans and not node.failed_mips
        return replace(stopping, cut_rounds=min(stopping.cut_rounds, _DEEP_CUT_ROUNDS)) if is_deep else stopping

    def look_for_plans(self, node: Node, solution: Solution) -> None:
        if not self.record.part_of(node).in_plan_search:
            self._usual.look_for_plans(node, solution)

    def resolve(self, tree: Tree, node: Node, relaxation: Relaxation) -> bool:
        solution = relaxation.solution
        if self.record.part_of(node).depth > limits.PROOF_DEPTH - 3:
            tree.prune(node)
            return True
        if tree.branch(node, *self._on_switch(node, solution)):
            return True
        if not (part := self.record.part_of(node)).in_plan_search:
            part.in_plan_search = True
            self._plan_search.push(replace(node))
        if tree.branch(node, branching.on_pool(node, solution, self._master.problem)):
            return True
        if tree.branch(node, *self._hosts.branch(node, solution)):
            return True
        is_integer = all(min(value, 1 - value) < INTEGRALITY for _, value in solution.columns)
        if is_integer and tree.branch(node, branching.on_small_pool(node, solution, self._master.problem)):
            return True
        if is_integer and self._cut_off(node, solution):
            return True
        return tree.branch(node, branching.on_divergence(node, solution, self._master.problem))

    def _on_switch(self, node: Node, solution: Solution) -> Children:
        if self._master.problem.pools:
            return self._switches.branch(node, solution)
        return self._switches.branch_strongly(node, solution, self._incumbent.cutoff, StrongBranching.candidates)

    def _cut_off(self, node: Node, solution: Solution) -> bool:
        """Deal with an integer solution that overfills something by a hair. Returns False if nothing is left to try."""
        problem, chosen = self._master.problem, [column for column, value in solution.columns if value > 0.5]
        rows = self._master.separator.covers(chosen, solution.switches)
        if rows or not node.failed_mips:
            node.extend(rows=rows)
            node.failed_mips = 1
            self.tree.push(node)
            return True
        for r, load in loads(chosen).items():
            # A limit takes no cuts. A price on it closes the node once too little choice is left to keep it.
            if load > problem.room[r] > 0 and problem.resources[r].is_limit:
                price = 4 * self._incumbent.cutoff / (load / problem.room[r] - 1)
                dual = self._master.dual_of_limit(node, solution, r, price)
                if dual.bound > node.bound:
                    node.bound, node.multipliers = dual.bound, dual.multipliers
                if node.bound < self._incumbent.cutoff:
                    return self.tree.branch(node, branching.on_free_step(node, chosen, problem))
                self.tree.prune(node)
                return True
        return False
