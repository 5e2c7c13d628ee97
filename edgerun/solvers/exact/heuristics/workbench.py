"""What a heuristic is, and what it works with. No bound rests on one: the incumbent checks each plan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from random import Random

from edgerun.solvers.exact.heuristics.annealer import Annealer
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import Incumbent


@dataclass
class Heuristic:
    """Its fields are its parameters. It overrides the methods for the moments at which it runs."""

    def on_slow_root(self, bench: "Workbench") -> None:
        """Run once, while the root's LP is still being solved."""

    def on_new_plan(self, bench: "Workbench") -> None:
        """Run at the next node after a better plan was found."""

    def turn_price(self, bench: "Workbench") -> float:
        """Say what a unit of its work counts for when heuristics take turns. With 0 it takes none."""
        return 0.0

    def take_turn(self, bench: "Workbench", node: Node, solution: Solution) -> None:
        """Run from a node's LP solution."""

    def after_dive(self, bench: "Workbench", node: Node, solution: Solution) -> None:
        """Run when a dive from this node has ended in this solution, and the annealer holds its plan."""

    def before_mip(self, bench: "Workbench", node: Node, solution: Solution) -> None:
        """Run before the MIP solver tries to close a node."""


class Workbench:
    """The heuristics of one search, and all that they share."""

    def __init__(self, heuristics: Iterable[Heuristic], master: Master, incumbent: Incumbent, rng: Random) -> None:
        # Copies, since each keeps a record of this search.
        self.heuristics = [replace(heuristic) for heuristic in heuristics]
        self.master, self.incumbent, self.rng = master, incumbent, rng
        self.annealer = Annealer(master.problem, incumbent, master.budget, rng)
        self.demands, self._began = len(master.problem.demands), master.budget.work
        self.root: tuple[Node, Solution] | None = None

    @property
    def work(self) -> float:
        """Return the work of the whole search so far."""
        return self.master.budget.work - self._began

    @property
    def is_small(self) -> bool:
        """Say whether the demands are so few that the tree soon finds plans by itself."""
        return self.demands < 38
