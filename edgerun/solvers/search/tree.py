"""Best-bound search over the nodes."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count, zip_longest
from typing import NamedTuple, Protocol

from edgerun.solvers.bounds.master import Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.relaxation import Patience, Relaxation, relax
from edgerun.solvers.core.box import Counts
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Role
from edgerun.solvers.search import branching
from edgerun.solvers.search.choice import Branch, Chooser
from edgerun.solvers.search.closer import Closer
from edgerun.solvers.search.reduction import fix_by_reduced_cost
from edgerun.solvers.search.tuning import Tuning

_FEW_WAYS = 3
_CLOSING_SHARE = 0.08
"""Cuts high in the tree pay only once the MIP solver has taken this share of the work."""


Lesson = Callable[[float], None]
"""Told what a new node's LP costs, so that a branching rule can learn what its split gained."""


class Heuristics(Protocol):
    """Each may offer plans to the incumbent."""

    def at_node(self, node: Node, solution: Solution) -> None: ...

    def before_closing(self, node: Node, solution: Solution) -> None: ...


class _Entry(NamedTuple):
    bound: float
    order: int
    node: Node
    lesson: Lesson | None


class Tree:
    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        tuning: Tuning,
        on_bound: Callable[[], None],
        heuristics: Heuristics | None,
    ) -> None:
        self._master, self._problem, self._incumbent, self._tuning = master, master.problem, incumbent, tuning
        self._on_bound, self._heuristics = on_bound, heuristics
        self._closer = Closer(master, incumbent, tuning.listed, tuning.mip_size)
        self._counts = Counts(master.problem)
        self._chooser = Chooser(master, self._counts)
        self._order = count()
        self._open: list[_Entry] = []
        self._current: Node | None = None
        self._settled = math.inf
        """The least bound among the parts of the search that were left."""

    @property
    def bound(self) -> float:
        """No plan costs less. Minus infinity until the first round of pricing has ended."""
        current = self._current.bound if self._current else math.inf
        return self._problem.rounded_up(min(self._settled, current, self._open[0].bound if self._open else math.inf))

    def add(self, node: Node) -> None:
        """One more part to search."""
        self._push(node)

    def step(self) -> bool:
        """Work on the node of least bound. False when none is left that is worth it."""
        if not self._open or self._open[0].bound >= self._incumbent.cutoff:
            return False
        _, _, self._current, lesson = heapq.heappop(self._open)
        self._expand(self._current, lesson)
        self._current = None
        self._on_bound()
        return True

    def _push(self, node: Node, lesson: Lesson | None = None) -> bool:
        """False if the counts leave nothing of the node."""
        if box := self._counts.propagate(node.box):
            node.box = box
            # Among equal bounds the newest goes first, so that the search dives.
            heapq.heappush(self._open, _Entry(node.bound, -next(self._order), node, lesson))
        return box is not None

    def _leave(self, bound: float) -> None:
        self._settled = min(self._settled, bound)

    def _leave_node(self, node: Node) -> None:
        self._leave(node.bound)

    def _patience(self, node: Node) -> Patience:
        if self._closer.work < _CLOSING_SHARE * self._master.budget.work:
            return replace(self._tuning.patience, early_cut_rounds=0)
        return self._tuning.patience

    def _look_for_plans(self, node: Node, solution: Solution) -> None:
        if self._heuristics:
            self._heuristics.at_node(node, solution)

    def _expand(self, node: Node, lesson: Lesson | None) -> None:
        incumbent, cutoff, freedom = self._incumbent, self._incumbent.cutoff, node.box.freedom
        relaxation = relax(self._master, node, cutoff, self._patience(node), self._on_bound)
        if relaxation and lesson:
            lesson(min(relaxation.solution.objective, cutoff))
        if relaxation and node.bound < cutoff:
            incumbent.offer([column for column, value in relaxation.solution.columns if value > 0.5])
            self._look_for_plans(node, relaxation.solution)
        if relaxation is None or node.bound >= incumbent.cutoff:
            self._leave_node(node)
        elif not self._settle(node, relaxation):
            # The LP has more to say if its fractions were just fixed, or if it was scaled for a far worse plan.
            if node.box.freedom < freedom or incumbent.cutoff < cutoff:
                self._push(node)
            else:
                self._leave_node(node)

    def _settle(self, node: Node, relaxation: Relaxation) -> bool:
        """Close the node or split it. False if no way to do either applies."""
        solution, problem = relaxation.solution, self._problem
        if not self._tuning.by_structure:
            rejections = branching.fractional(node, solution, problem.with_role[Role.REJECTION])
            return self._split(node, solution, next(iter(rejections), None)) or self._split_routes(node, solution)
        if not self._narrow(node, relaxation):
            return True
        if self._split(node, solution, self._chooser.choose(node, solution, self._incumbent.cutoff)):
            return True
        self._closer.close_by_places(node, relaxation.dual)
        if node.bound >= self._incumbent.cutoff:
            self._leave_node(node)
            return True
        if not self._fix_switches(node, solution) or self._close(node, relaxation):
            return True
        return self._divide(node, branching.on_place(node, solution, problem)) or self._split_routes(node, solution)

    def _split(self, node: Node, solution: Solution, switch: int | None) -> bool:
        if switch is not None:
            value = float(solution.switches[switch])
            branches = (Branch(switch, up, value, solution.objective) for up in (False, True))
            self._divide(
                node, branching.on_switch(node, switch, value), [partial(self._chooser.learn, b) for b in branches]
            )
        return switch is not None

    def _split_routes(self, node: Node, solution: Solution) -> bool:
        return self._divide(node, branching.on_divergence(node, solution, self._problem))

    def _divide(self, node: Node, children: list[Node], lessons: Sequence[Lesson] = ()) -> bool:
        """Put the children, if there are any, in the node's place."""
        for child, lesson in zip_longest(children, lessons):
            self._push(child, lesson)
        return bool(children)

    def _close(self, node: Node, relaxation: Relaxation) -> bool:
        """False if the node is still to be split."""
        cutoff, effort = self._incumbent.cutoff, node.effort
        if self._heuristics:
            self._heuristics.before_closing(node, relaxation.solution)
        if self._incumbent.cutoff < cutoff:
            # The better plan rules out more, so the node is narrowed again first.
            self._push(node)
            return True
        self._closer.close(node, relaxation.dual)
        if node.bound >= self._incumbent.cutoff:
            self._leave_node(node)
        elif (effort, node.effort) == (0, 1) and not node.crowded:
            # The first try is short. The second has more cuts, and only then is the node split.
            self._push(node)
        else:
            return False
        return True

    def _narrow(self, node: Node, relaxation: Relaxation) -> bool:
        """Take from the node what cannot beat the best plan. False if nothing is left."""
        cutoff, dual = self._incumbent.cutoff, relaxation.dual
        self._leave(cutoff)
        box = self._counts.propagate(fix_by_reduced_cost(node.box, dual, cutoff))
        if box:
            node.box = box
            self._closer.narrow(node, dual, cutoff)
        return box is not None

    def _fix_switches(self, node: Node, solution: Solution) -> bool:
        """Keep the LP's choice of switches in this node, and make new nodes of all others. False if nothing is left.

        The MIP solver is far quicker with them given. Ways stay free while the gap would pay for many of them.
        """
        values, roles, gap = solution.switches, self._problem.with_role, self._incumbent.cutoff - node.bound
        ways = [s for s in roles[Role.WAY] if gap < _FEW_WAYS * self._problem.switches[s].cost]
        on_first = (sorted(switches, key=lambda s: -values[s]) for switches in (roles[Role.HOST], ways))
        for switch in chain(roles[Role.COUNT], *on_first):
            while not node.box.is_fixed(switch):
                value = round(values[switch])
                low, high = branching.on_switch(node, switch, value)
                own, other = (low, high) if value <= low.box.upper[switch] else (high, low)
                self._push(other)
                box = self._counts.propagate(own.box)
                if box is None:
                    return False
                node.box = box
        return True
