"""The three uses of the annealer. A move takes out a few demands and puts them back."""

from dataclasses import dataclass, field

from edgerun.solvers.exact.heuristics.workbench import Heuristic, Workbench
from edgerun.solvers.exact.master.lp import Solution
from edgerun.solvers.exact.master.node import Node


@dataclass
class AnnealFirstPlan(Heuristic):
    moves_per_demand: int = 3
    most_moves: int = 1000

    def on_slow_root(self, bench: Workbench) -> None:
        bench.annealer.run(min(self.moves_per_demand * bench.demands, self.most_moves), heat=2)


@dataclass
class AnnealBestPlan(Heuristic):
    """It takes turns only on a small problem."""

    moves_per_demand: int = 10
    price: float = 4.0

    def turn_price(self, bench: Workbench) -> float:
        return self.price if bench.is_small else 0.0

    def take_turn(self, bench: Workbench, node: Node, solution: Solution) -> None:
        bench.annealer.start(bench.incumbent.columns or bench.annealer.columns)
        bench.annealer.run(self.moves_per_demand * bench.demands, heat=bench.rng.choice((1, 4)))


@dataclass
class AnnealAfterDive(Heuristic):
    """The moves for each demand double from one dive to the next."""

    most_moves_per_demand: int = 12
    _moves: int = field(default=1, init=False)

    def after_dive(self, bench: Workbench, node: Node, solution: Solution) -> None:
        bench.annealer.run(bench.demands * min(self._moves, 3 + bench.demands // 10), heat=0.5)
        bench.master.store.add(bench.annealer.columns)
        self._moves = min(self.most_moves_per_demand, 2 * self._moves)
