"""The branch-and-bound tree. A strategy says what is done at a node, and a recorder can keep the proof."""

import heapq
import math
from collections.abc import Callable, Sequence
from itertools import count, zip_longest
from typing import NamedTuple, Protocol

from edgerun.solvers.exact.master.column_generation import Relaxation, StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Counts
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.search.pseudocosts import Observer
from edgerun.solvers.exact.search.record import Recorder


class Strategy(Protocol):
    def stopping(self, node: Node) -> StoppingRules:
        """Say when column generation is to stop at this node."""

    def look_for_plans(self, node: Node, solution: Solution) -> None:
        """Run heuristics from the node's LP solution."""

    def resolve(self, tree: "Tree", node: Node, relaxation: Relaxation) -> bool:
        """Prune the node, branch on it, or queue it again. Returns False if none of these applies."""


class _Entry(NamedTuple):
    bound: float
    order: int
    node: Node
    observer: Observer | None


class Tree:
    """A best-bound search."""

    def __init__(
        self, master: Master, incumbent: Incumbent, strategy: Strategy, on_bound: Callable[[], None], recorder: Recorder
    ) -> None:
        self._master, self._incumbent, self._strategy = master, incumbent, strategy
        self._on_bound, self._recorder = on_bound, recorder
        self.counts = Counts(master.problem)
        self._order, self._open = count(), list[_Entry]()
        self._current: Node | None = None
        self._pruned = math.inf
        """The least bound among the parts of the search that were left."""

    @property
    def bound(self) -> float:
        """No plan costs less. It is minus infinity until the first round of pricing has ended."""
        current = self._current.bound if self._current else math.inf
        waiting = self._open[0].bound if self._open else math.inf
        return self._master.problem.rounded_up(min(self._pruned, current, waiting))

    def step(self) -> bool:
        """Work on the node of least bound. Returns False when none is left that is worth it."""
        if not self._open or self._open[0].bound >= self._incumbent.cutoff:
            return False
        _, _, self._current, observer = heapq.heappop(self._open)
        self._evaluate(self._current, observer)
        self._recorder.evaluated(self._current)
        self._current = None
        self._on_bound()
        return True

    def _evaluate(self, node: Node, observer: Observer | None) -> None:
        incumbent, cutoff, freedom = self._incumbent, self._incumbent.cutoff, node.box.freedom
        relaxation = relax(self._master, node, cutoff, self._strategy.stopping(node), self._on_bound)
        if relaxation and observer:
            observer(min(relaxation.solution.objective, cutoff))
        if relaxation and node.bound < cutoff:
            incumbent.offer([column for column, value in relaxation.solution.columns if value > 0.5])
            self._strategy.look_for_plans(node, relaxation.solution)
        if relaxation is None or node.bound >= incumbent.cutoff:
            self.prune(node)
        elif not self._strategy.resolve(self, node, relaxation):
            # The LP has more to say if its fractions were just fixed, or if it was scaled for a far worse plan.
            if node.box.freedom < freedom or incumbent.cutoff < cutoff:
                self.push(node)
            else:
                self.prune(node)

    def push(self, node: Node, observer: Observer | None = None) -> None:
        if box := self.counts.propagate(node.box):
            node.box = box
            # Among equal bounds the newest goes first, so that the search dives.
            heapq.heappush(self._open, _Entry(node.bound, -next(self._order), node, observer))
        else:
            self._recorder.emptied(node)

    def prune(self, node: Node) -> None:
        """Leave a node for good. The tree's bound never passes the node's."""
        self.exclude_from(node.bound)
        self._recorder.pruned(node)

    def exclude_from(self, cost: float) -> None:
        """Note that plans of this cost or more are no longer searched for."""
        self._pruned = min(self._pruned, cost)

    def branch(self, node: Node, children: Sequence[Node], observers: Sequence[Observer] = ()) -> bool:
        if children:
            self._recorder.branched(node, children)
        for child, observer in zip_longest(children, observers):
            self.push(child, observer)
        return bool(children)
