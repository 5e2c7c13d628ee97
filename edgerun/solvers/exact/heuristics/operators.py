"""The heuristics as operators, each of which may offer better plans to the incumbent."""

from collections.abc import Sequence
from random import Random

from edgerun.solvers.exact.heuristics.annealing import Annealer
from edgerun.solvers.exact.heuristics.diving import dive, with_rounded_count
from edgerun.solvers.exact.heuristics.neighbourhood import Neighbourhood, demands_around
from edgerun.solvers.exact.heuristics.tabu import tabu_search
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master, Solution
from edgerun.solvers.exact.master.node import Lp, Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.costs import Incumbent
from edgerun.solvers.exact.problem.records import Column, Role

NEIGHBOURS = 25


class Operators:
    def __init__(self, master: Master, incumbent: Incumbent, rng: Random) -> None:
        self._master, self._incumbent, self._rng = master, incumbent, rng
        self._problem, self._demands = master.problem, len(master.problem.demands)
        self._annealer = Annealer(master.problem, incumbent, master.budget, rng)
        self._dive_moves = 1
        """The moves of annealing after a dive, for each demand. They double from one dive to the next."""

    def place_greedily(self, start: Sequence[Column]) -> None:
        self._annealer.start(start)

    def begin(self) -> list[Column]:
        """Anneal while that places more demands. Returns the best plan, or else as much of one as was found."""
        for _ in range(9):
            placed = len(self._annealer.columns)
            if self._incumbent.columns is None:
                self._annealer.run(min(self._demands, 1000), heat=2)
            if len(self._annealer.columns) <= placed:
                break
        return self._incumbent.columns or self._annealer.columns

    def improve_first_plan(self) -> None:
        self._annealer.run(min(3 * self._demands, 1000), heat=2)

    def anneal(self) -> None:
        self._annealer.start(self._incumbent.columns or self._annealer.columns)
        self._annealer.run(10 * self._demands, heat=self._rng.choice((1, 4)))

    def dive(self, node: Node, solution: Solution, round_count: bool) -> None:
        """Choose the switches to turn on by a dive, and then fit the demands onto them."""
        problem, master = self._problem, self._master
        if round_count:
            node = with_rounded_count(node, solution, problem, self._rng)
        # A dive turns on more than its plan turns out to need, so it may go on past the cutoff.
        end = dive(master, node, solution, 2 * self._incumbent.cutoff - solution.objective, self._rng)
        if end is None:
            return
        powered = (s for role in (Role.HOST, Role.TRANSIT) for s in problem.with_role[role])
        on = {s: round(end.switches[s]) for s in powered if end.switches[s] > 0.5}
        columns = [column for column, _ in sorted(end.columns, key=lambda pair: -pair[1])]
        if problem.stacked:
            # Units are filled best with the large ones first.
            main = {column.demand: column for column in reversed(columns)}
            columns = sorted(main.values(), key=problem.on_host, reverse=True) + columns
        self._annealer.start(columns, free=on)
        self._annealer.run(self._demands * min(self._dive_moves, 3 + self._demands // 10), heat=0.5)
        self._dive_moves = min(12, 2 * self._dive_moves)
        master.pool.add(self._annealer.columns)
        cutoff = self._incumbent.cutoff
        if self._dive_moves > 2 and cutoff - end.objective > min(
            0.1 * (cutoff - solution.objective), self._annealer.step / 2
        ):
            self.pack(node, end, 8)

    def pack(self, node: Node, solution: Solution, steps_per_demand: int) -> None:
        tabu_search(self._master, node.enumerated, solution, steps_per_demand, self._incumbent, self._rng)

    def dive_nearby(self) -> None:
        """Dive anew for the demands around one location, with the others held still."""
        plan, rng = self._incumbent.columns, self._rng
        if not plan:
            return self.anneal()
        centre = rng.choice(self._problem.locality.locations(rng.choice(plan)))
        count = rng.uniform(0.6, 1.6) * NEIGHBOURS
        part = Neighbourhood(self._problem, plan, demands_around(self._problem, plan, centre, round(count)))
        if not part.start:
            return None
        master, best = Master(part.problem, self._master.backend, self._master.budget), Incumbent(part.problem, 0.0)
        best.offer(part.start)
        root = Node(Box.root(part.problem), lp=Lp().extended(master.pool.add(part.start)))
        relaxation = relax(master, root, best.cutoff, StoppingRules(tail=0.05))
        if relaxation and root.bound < best.cutoff:
            Operators(master, best, rng).dive(root, relaxation.solution, round_count=bool(rng.randrange(2)))
            self._incumbent.offer(part.completed(best.columns or part.start))
