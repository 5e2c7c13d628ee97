"""Which heuristic runs when. They only ever offer plans, so none of them bears on a proof."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from random import Random
from typing import Literal

from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.annealing import Annealer
from edgerun.solvers.exact.closing import PathProgram
from edgerun.solvers.exact.diving import dive, with_rounded_count
from edgerun.solvers.exact.incumbent import Incumbent
from edgerun.solvers.exact.master import Master, Solution
from edgerun.solvers.exact.neighbourhood import Neighbourhood, flows_around
from edgerun.solvers.exact.relaxation import Node, Patience, Relaxation, relax
from edgerun.solvers.exact.rules import FREE
from edgerun.solvers.exact.switches import Box, Switches
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.problem import Column

_NEIGHBOURS = 25
"""About how many flows are free in a neighbourhood."""
_PATHS_PER_FLOW = 12
_MIP_NODES = 100


@dataclass
class _Turn:
    run: Callable[[Node, Solution], None]
    price: float
    """What a unit of work counts for. The heuristic that has spent least goes next."""
    spent: float = 0.0


class Heuristics:
    def __init__(self, master: Master, backend: Backend, incumbent: Incumbent, budget: Budget, rng: Random) -> None:
        self._master, self._backend, self._incumbent = master, backend, incumbent
        self._problem, self._budget, self._rng = master.problem, budget, rng
        self._annealer = Annealer(master.problem, incumbent, budget, rng)
        self._flows = len(master.problem.demands)
        self._turns = [_Turn(self._dive, 1), _Turn(self._anneal, 3), _Turn(self._repack, 2)]
        self._began, self._spent, self._dives = budget.work, 0.0, 0

    def begin(self, start: Sequence[Column]) -> None:
        self._annealer.start(start)
        for _ in range(3):
            self._annealer.run(3 * self._flows, heat=2)
            if self._incumbent.columns is not None:
                break
        self._master.add_columns(self._incumbent.columns or self._annealer.columns)

    def at_node(self, node: Node, relaxation: Relaxation) -> None:
        """Take a share of the work that grows with the gap that is left."""
        incumbent, budget = self._incumbent, self._budget
        while node.bound < incumbent.cutoff:
            gap = 1 - max(0.0, node.bound) / incumbent.cost if incumbent.cost else 0.0
            if self._spent > min(0.5, 0.15 + 6 * gap) * (budget.work - self._began):
                return
            turn = min(self._turns, key=lambda turn: turn.spent)
            before, cost = budget.work, incumbent.cost
            turn.run(node, relaxation.solution)
            work = budget.work - before + 1e-3
            self._spent += work
            turn.spent += work * turn.price * (0.25 if incumbent.cost < cost * (1 - 1e-5) else 1)

    def _dive(self, node: Node, solution: Solution) -> None:
        """Choose the nodes to turn on by a dive, and then fit the flows onto them."""
        switches = self._master.switches
        # A master of its own, with only the columns in use, is much smaller than the tree's.
        master = Master(self._problem, switches, self._backend.new_lp())
        master.add_columns(column for column, _ in solution.paths)
        self._dives += 1
        if self._dives % 2 == 0:
            node = with_rounded_count(node, solution, switches, self._rng)
        end = dive(master, node, solution, self._incumbent.cutoff, self._budget, self._rng)
        if end is None:
            return
        on = {v: 0.0 for v, j in switches.of_node.items() if end.switches[j] > 0.5}
        self._annealer.start([column for column, _ in sorted(end.paths, key=lambda pair: -pair[1])], on)
        self._annealer.run(10 * self._flows, heat=0.5)
        if end.objective < self._incumbent.cutoff:
            off = switches.of_node.keys() - on.keys()
            known = dict.fromkeys([*self._annealer.columns, *master.columns, *reversed(self._master.columns)])
            columns = [column for column in known if off.isdisjoint(column.nodes)][: _PATHS_PER_FLOW * self._flows]
            self._pack(master, _only(switches, on), columns, self._incumbent, "proof")

    def _pack(
        self,
        master: Master,
        box: Box,
        columns: Sequence[Column],
        best: Incumbent,
        aim: Literal["proof", "plan"],
    ) -> None:
        program = PathProgram(master.problem, master.switches, box, columns, ())
        if plan := program.solve(self._backend, best.cutoff, 0.0, _MIP_NODES, aim).columns:
            best.offer(plan)

    def _neighbourhood(self, size: int) -> Neighbourhood | None:
        plan, rng = self._incumbent.columns, self._rng
        if not plan or len(plan) < 1.5 * _NEIGHBOURS:
            return None
        centre = rng.choice(rng.choice(plan).nodes)
        return Neighbourhood(self._problem, plan, flows_around(self._problem, plan, centre, size))

    def _anneal(self, node: Node, solution: Solution) -> None:
        """Anneal the flows around one place, or all of them when there are few."""
        heat, part = self._rng.choice((1, 4)), self._neighbourhood(_NEIGHBOURS)
        if part is None:
            self._annealer.start(self._incumbent.columns or self._annealer.columns)
            self._annealer.run(10 * self._flows, heat)
            return
        best = Incumbent(part.problem, 0.0)
        annealer = Annealer(part.problem, best, self._budget, self._rng)
        annealer.start(part.start)
        annealer.run(15 * len(part.start), heat)
        if best.columns:
            self._incumbent.offer(part.whole(best.columns))

    def _repack(self, node: Node, solution: Solution) -> None:
        """Let the MIP solver move the flows around one place, over the nodes that are on."""
        part = self._neighbourhood(_NEIGHBOURS * self._rng.choice((1, 2, 4)))
        if part is None:
            return
        best, switches = Incumbent(part.problem, 1e-5), Switches(part.problem)
        best.offer(part.start)
        master = Master(part.problem, switches, self._backend.new_lp())
        master.add_columns(part.start)
        here = Node(_only(switches, {v for column in part.start for v in column.nodes}))
        relaxation = relax(master, here, best.cutoff, Patience(smoothing=0.0), self._budget, lambda: None)
        if relaxation is None or here.bound >= best.cutoff:
            return
        slack = best.cutoff - relaxation.bound
        for k in range(len(part.start)):
            self._budget.check()
            master.add_columns(column for _, column in relaxation.pricer.best(k, FREE, _PATHS_PER_FLOW, slack))
        off = set(switches.nodes_off(here.box))
        self._pack(
            master,
            here.box,
            [column for column in master.columns if off.isdisjoint(column.nodes)],
            best,
            "plan",
        )
        if best.columns:
            self._incumbent.offer(part.whole(best.columns))


def _only(switches: Switches, on: Container[int]) -> Box:
    """The box in which these nodes are on, and no others."""
    lower, upper = switches.root.lower.copy(), switches.root.upper.copy()
    for v, switch in switches.of_node.items():
        lower[switch] = upper[switch] = v in on
    return Box(lower, upper)
