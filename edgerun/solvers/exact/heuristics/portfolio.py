"""Which heuristic runs when."""

import math
from dataclasses import dataclass, replace

from edgerun.solvers.exact.heuristics.workbench import Workbench
from edgerun.solvers.exact.master.lp import Solution
from edgerun.solvers.exact.master.node import Node


@dataclass(frozen=True)
class Effort:
    """The share of the work that heuristics get in their turns. It grows with the gap, from `least` to `most`."""

    least: float = 0.06
    most: float = 0.5
    most_back_off: float = 8.0
    """After failures in a row, their work counts up to this many times."""
    head_start: float = 0.05
    """The work that they count as having had at the start, since the tree ends an easy problem sooner by itself."""
    slow_root: float = 0.3
    """A root that takes more work is interrupted once."""


class Portfolio:
    def __init__(self, bench: Workbench, effort: Effort) -> None:
        self.bench, self._incumbent, self._budget, self._effort = bench, bench.incumbent, bench.master.budget, effort
        self._turns = [heuristic for heuristic in bench.heuristics if heuristic.turn_price(bench)]
        self._paid = [0.0] * len(self._turns)
        self._spent, self._failures = effort.head_start, 0.0
        self._seen_cost, self._has_interrupted = math.inf, False

    def while_pricing(self) -> None:
        if self.bench.root is None and self.bench.work > self._effort.slow_root:
            self.on_slow_root()

    def on_slow_root(self) -> None:
        if not self._has_interrupted:
            self._has_interrupted = True
            for heuristic in self.bench.heuristics:
                heuristic.on_slow_root(self.bench)

    def at_node(self, node: Node, solution: Solution) -> None:
        """Take a share of the work that grows with the gap that is left, and shrinks with failure."""
        bench, incumbent, effort = self.bench, self._incumbent, self._effort
        bench.root = bench.root or (replace(node), solution)
        while self._is_open(node):
            gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
            share = min(effort.most, effort.least + (2 if bench.is_small else 15) * gap)
            if self._spent > share * bench.work or not self._turns:
                return
            work, better = self._take_turn(node, solution)
            self._failures = 0.0 if better else self._failures + 0.5
            self._spent += work * min(effort.most_back_off, 1 + self._failures)

    def alone(self, root: Node, solution: Solution, patience: int, enough: float) -> None:
        """Take all the work, until so many turns in a row have failed or a plan costs less than `enough`."""
        self.bench.root, failures = (replace(root), solution), 0
        while failures < patience and not self._incumbent.cost < enough and self._is_open(root):
            failures = 0 if self._take_turn(root, solution)[1] else failures + 1

    def before_mip(self, node: Node, solution: Solution) -> None:
        for heuristic in self.bench.heuristics:
            heuristic.before_mip(self.bench, node, solution)

    def _is_open(self, node: Node) -> bool:
        """Say whether the node may hold a better plan, once the heuristics have seen the best one."""
        self._budget.check()
        if self._incumbent.cost < self._seen_cost and node.bound < self._incumbent.cutoff:
            for heuristic in self.bench.heuristics:
                heuristic.on_new_plan(self.bench)
            self._seen_cost = self._incumbent.cost
        return node.bound < self._incumbent.cutoff

    def _take_turn(self, node: Node, solution: Solution) -> tuple[float, bool]:
        """Run the heuristic that has paid least. Returns its work, and whether it found a better plan."""
        turn, before, cost = self._paid.index(min(self._paid)), self._budget.work, self._incumbent.cost
        self._turns[turn].take_turn(self.bench, node, solution)
        work, better = self._budget.work - before + 1e-3, self._incumbent.cost < cost * (1 - 1e-4)
        self._paid[turn] += work * self._turns[turn].turn_price(self.bench) * (0.25 if better else 1)
        return work, better
