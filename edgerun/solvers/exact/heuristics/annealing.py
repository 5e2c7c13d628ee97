"""The uses of the annealer. A move takes out a few demands and puts them back."""

from dataclasses import dataclass, field

from edgerun.solvers.exact.heuristics.workbench import Heuristic, Workbench
from edgerun.solvers.exact.master.lp import Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.costs import plan_cost
from edgerun.solvers.exact.problem.records import Column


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


@dataclass
class Polish(Heuristic):
    """Anneal a plan with pools so cold that only small costs count. Without pools, tabu search does that."""

    moves_per_demand: int = 6
    heat: float = 0.02
    thrift: float = 0.02

    def turn_price(self, bench: Workbench) -> float:
        return 1.0 if bench.master.problem.pools else 0.0

    def take_turn(self, bench: Workbench, node: Node, solution: Solution) -> None:
        self._polish(bench, bench.incumbent.columns or bench.annealer.columns)

    def after_dive(self, bench: Workbench, node: Node, solution: Solution) -> None:
        """A dive's plan gets a turn too if it is within one step of the best."""
        problem, columns = bench.master.problem, bench.annealer.columns
        if problem.pools and plan_cost(problem, columns) < bench.incumbent.cost + bench.annealer.step:
            self._polish(bench, columns)

    def _polish(self, bench: Workbench, columns: list[Column]) -> None:
        bench.annealer.start(columns, thrift=self.thrift)
        bench.annealer.run(self.moves_per_demand * bench.demands, self.heat)
