"""What is done at a node that its bound does not prune: a list of steps, tried in order until one settles it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from edgerun.solvers.exact.heuristics.portfolio import Portfolio
from edgerun.solvers.exact.master.column_generation import Relaxation, StoppingRules
from edgerun.solvers.exact.master.lp import Dual, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.search.enumeration import Enumerator
from edgerun.solvers.exact.search.pseudocosts import Observer, SwitchPseudocosts
from edgerun.solvers.exact.search.tree import Tree


class Verdict(Enum):
    PRUNED = auto()
    BRANCHED = auto()
    REQUEUED = auto()
    OPEN = auto()


class Visit(NamedTuple):
    """A node whose LP has been solved."""

    tree: Tree
    node: Node
    solution: Solution
    dual: Dual

    def branch(self, children: Sequence[Node], observers: Sequence[Observer] = ()) -> Verdict:
        return Verdict.BRANCHED if self.tree.branch(self.node, children, observers) else Verdict.OPEN

    def requeue(self) -> Verdict:
        self.tree.push(self.node)
        return Verdict.REQUEUED

    def prune_from(self, cutoff: float) -> Verdict:
        """Prune the node if its bound has reached the cutoff."""
        if self.node.bound < cutoff:
            return Verdict.OPEN
        self.tree.prune(self.node)
        return Verdict.PRUNED


@dataclass
class Step:
    """Its fields are its parameters."""

    def run(self, search: "StepByStep", visit: Visit) -> Verdict:
        raise NotImplementedError

    def stopping(self, search: "StepByStep", node: Node, rules: StoppingRules) -> StoppingRules:
        """Say when column generation is to stop at a node that will come to this step."""
        return rules


class StepByStep:
    """The strategy of a search without a certificate, with what its steps share."""

    def __init__(
        self, steps: Iterable[Step], rules: StoppingRules, enumerator: Enumerator, heuristics: Portfolio | None
    ) -> None:
        # Copies, since each keeps a record of this search.
        self._steps = [replace(step) for step in steps]
        self.rules, self.enumerator, self.heuristics = rules, enumerator, heuristics
        self.master, self.incumbent, self.problem = enumerator.master, enumerator.incumbent, enumerator.master.problem
        self.pseudocosts = SwitchPseudocosts(self.master)

    def stopping(self, node: Node) -> StoppingRules:
        rules = self.rules
        for step in self._steps:
            rules = step.stopping(self, node, rules)
        return rules

    def look_for_plans(self, node: Node, solution: Solution) -> None:
        if self.heuristics:
            self.heuristics.at_node(node, solution)

    def resolve(self, tree: Tree, node: Node, relaxation: Relaxation) -> bool:
        visit = Visit(tree, node, *relaxation)
        return any(step.run(self, visit) is not Verdict.OPEN for step in self._steps)
