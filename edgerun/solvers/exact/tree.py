"""Best-bound search over the nodes."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

from edgerun.model.tolerances import OPTIMALITY
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact import branching
from edgerun.solvers.exact.closing import Closing, PathProgram, promising_paths
from edgerun.solvers.exact.incumbent import Incumbent
from edgerun.solvers.exact.master import Master
from edgerun.solvers.exact.reduction import merged, undominated
from edgerun.solvers.exact.relaxation import Node, Patience, Relaxation, relax
from edgerun.solvers.lp.interface import Backend
from edgerun.solvers.problem import Column

_WORTH_MERGING = 4
"""Paths for each pair of flow and host, from which on the program over hosts alone is tried first."""
_CROWD = 25
"""And from which on only that program is tried."""
_AT_ROOT, _BELOW_ROOT = Patience(cut_rounds=3, tail=0.1), Patience(cut_rounds=2, tail=0.05)


@dataclass(frozen=True)
class Tuning:
    """Any values give an exact search."""

    listed_paths: int = 5000
    """The most paths with which a node goes to the MIP solver."""
    mip_size: int = 4_000_000
    """The MIP solver's first allowance, as its nodes × the paths. It grows each time that it is not enough."""
    heuristics: bool = True
    root: Patience = _AT_ROOT
    below: Patience = _BELOW_ROOT


class Tree:
    def __init__(self, master: Master, backend: Backend, incumbent: Incumbent, budget: Budget, tuning: Tuning) -> None:
        self._master, self._backend, self._incumbent = master, backend, incumbent
        self._budget, self._tuning = budget, tuning
        self._order = count()
        self._open: list[tuple[float, int, Node]] = []
        self._current: Node | None = None
        self._settled = math.inf
        """The least bound among the parts of the search that were left."""
        self._widest = math.inf
        """The range of reduced costs that is thought to hold few enough paths to list."""
        self._patience = tuning.root
        self.on_bound: Callable[[], None] = lambda: None
        self.on_relaxation: Callable[[Node, Relaxation], None] = lambda node, relaxation: None
        self._push(Node(master.switches.root))

    @property
    def bound(self) -> float:
        """No plan costs less. Minus infinity until the first round of pricing has ended."""
        current = self._current.bound if self._current else math.inf
        bound = min(self._settled, current, self._open[0][0] if self._open else math.inf)
        granule = self._master.problem.granule
        if granule and math.isfinite(bound):
            bound = max(bound, math.ceil(bound / granule - 0.01) * granule)
        return min(bound, self._incumbent.cost)

    def step(self) -> bool:
        """Work on the node of least bound. False when none is left that is worth it."""
        if not self._open or self._open[0][0] >= self._incumbent.cutoff:
            return False
        self._current = node = heapq.heappop(self._open)[2]
        for child in self._expand(node):
            self._push(child)
        self._current = None
        self.on_bound()
        return True

    def _push(self, node: Node) -> None:
        if box := self._master.switches.propagate(node.box):
            # Among equal bounds the newest goes first, so that the search dives.
            heapq.heappush(self._open, (node.bound, -next(self._order), replace(node, box=box)))

    def _leave(self, bound: float) -> list[Node]:
        self._settled = min(self._settled, bound)
        return []

    def _expand(self, node: Node) -> list[Node]:
        master, incumbent = self._master, self._incumbent
        relaxation = relax(master, node, incumbent.cutoff, self._patience, self._budget, self.on_bound)
        self._patience = self._tuning.below
        if relaxation is None:
            return self._leave(node.bound)
        solution, switches, problem = relaxation.solution, master.switches, master.problem
        if node.bound < incumbent.cutoff:
            incumbent.offer([column for column, value in solution.paths if value > 0.5])
            self.on_relaxation(node, relaxation)
        if node.bound >= incumbent.cutoff:
            return self._leave(node.bound)
        if not master.tight:
            children = branching.on_switch(node, solution, switches, switches.of_slice.values())
            return children or branching.on_divergence(node, solution, problem) or self._leave(node.bound)

        narrowed = self._fix_switches(node, relaxation)
        children = branching.on_count(node, solution, switches)
        children = children or branching.on_switch(node, solution, switches, switches.servers)
        if not problem.goal.rejection:
            # With their number settled, which slices go matters as much as which servers are on.
            children = children or branching.on_switch(node, solution, switches, switches.of_slice.values())
        children = children or branching.on_open_server(node, solution, switches)
        if children:
            return children
        if self._close(node, relaxation):
            return self._leave(node.bound)
        return (
            branching.on_switch(node, solution, switches, switches.of_slice.values())
            or branching.on_switch(node, solution, switches, switches.routers)
            or branching.on_host(node, solution, problem)
            or branching.on_divergence(node, solution, problem)
            # What was fractional may just have been fixed, and then the LP has more to say.
            or ([node] if narrowed else self._leave(node.bound))
        )

    def _fix_switches(self, node: Node, relaxation: Relaxation) -> bool:
        cutoff = self._incumbent.cutoff
        box = branching.fix_by_reduced_cost(node.box, relaxation, cutoff)
        narrowed = bool((box.upper - box.lower < node.box.upper - node.box.lower).any())
        if narrowed:
            self._leave(cutoff)
            node.box = self._master.switches.propagate(box) or box
        return narrowed

    def _close(self, node: Node, relaxation: Relaxation) -> bool:
        """Hand the node to the MIP solver. False if it must be split all the same."""
        master, incumbent, cutoff = self._master, self._incumbent, self._incumbent.cutoff
        listing = self._list(node, relaxation, cutoff) if self._tuning.listed_paths else None
        if listing is None:
            return False
        columns, reach = listing
        undecided = {v for v, switch in master.switches.of_node.items() if not node.box.lower[switch]}
        columns = undominated(master.problem, columns, undecided)

        def solve(paths: list[Column], size: int) -> Closing:
            program = PathProgram(master.problem, master.switches, node.box, paths, relaxation.point.binding)
            tolerance = max(OPTIMALITY / 4, incumbent.gap / 2) * max(0.0, node.bound)
            return program.solve(self._backend, incumbent.cutoff, tolerance, min(2**30, 1 + size // (len(paths) + 50)))

        def offer(closing: Closing) -> Closing:
            if closing.columns is not None:
                incumbent.offer(closing.columns)
            return closing

        size = self._tuning.mip_size * 2**node.effort
        stand_ins = merged(columns)
        if _WORTH_MERGING * len(stand_ins) < len(columns):
            # Where links are not what binds, the choice of hosts alone settles the node.
            hosts, bound, _ = solve(stand_ins, size // 10)
            node.bound = max(node.bound, min(bound, reach))
            if hosts:
                host_of = {column.flow: column.nodes[-1] for column in hosts}
                offer(solve([c for c in columns if c.nodes[-1] == host_of.get(c.flow)], size // 100))
        # Among a crowd of like paths the MIP solver is lost, and branching on hosts does better.
        node.crowded |= _CROWD * len(stand_ins) < len(columns)
        if node.bound < incumbent.cutoff and _CROWD * len(stand_ins) >= len(columns):
            node.bound = max(node.bound, min(offer(solve(columns, size)).bound, reach))
        node.effort += 1
        return node.bound >= incumbent.cutoff

    def _list(self, node: Node, relaxation: Relaxation, cutoff: float) -> tuple[list[Column], float] | None:
        """Paths, and a cost below which no plan needs any other: the cutoff, unless that takes too many."""
        if node.crowded:
            columns = promising_paths(node, relaxation, cutoff, _CROWD * len(relaxation.least))
            return None if columns is None else (columns, cutoff)
        self._widest *= 1.1
        for _ in range(4):
            reach = min(cutoff, relaxation.bound + self._widest)
            if reach < cutoff and node.effort:
                break
            columns = promising_paths(node, relaxation, reach, self._tuning.listed_paths)
            if columns is not None:
                return columns, reach
            self._widest = (reach - relaxation.bound) / 2
        return None
