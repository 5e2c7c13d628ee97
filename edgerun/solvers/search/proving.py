"""A search whose bound rests on recorded multipliers alone. It prices every node, and branches to the end."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from edgerun.model import limits
from edgerun.solvers.bounds.master import WHOLE, Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.relaxation import Patience, Relaxation
from edgerun.solvers.core.costs import loads
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.search import branching
from edgerun.solvers.search.places import PlaceChooser
from edgerun.solvers.search.record import Fix, Leaf, Part, Step, Tally, step_between
from edgerun.solvers.search.reduction import fix_by_reduced_cost
from edgerun.solvers.search.tree import Heuristics, Lesson, Tree
from edgerun.solvers.search.tuning import Tuning

_SCOUT_SHARE = 0.5
_DEEP_CUT_ROUNDS = 2
_MOST_ENTRIES = limits.PROOF_BYTES // 2 // 64
"""A certificate has at most two trees, and an entry takes less than 60 bytes."""


class ProvingTree(Tree):
    """Nodes with whole switches also go to a scout: an ordinary tree, of which only the plans are taken."""

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        tuning: Tuning,
        on_bound: Callable[[], None],
        heuristics: Heuristics | None,
    ) -> None:
        super().__init__(master, incumbent, tuning, on_bound, heuristics)
        self._scout, self._scouting = Tree(master, incumbent, tuning, lambda: None, heuristics), 0.0
        self._places, self._tally, self._whole = PlaceChooser(master.problem), Tally(), Part()
        self._parts: dict[Node, Part] = {}
        """Of the nodes that are open."""

    @property
    def full(self) -> bool:
        """Whether the certificate has no room for more."""
        return self._tally.entries > _MOST_ENTRIES

    def add(self, node: Node) -> None:
        self._parts[node] = self._whole
        self._push(node)

    def steps(self, bound: float) -> Iterator[Step]:
        """As much of the tree as shows a bound that it has reached."""
        if self._current in self._parts:
            self._note(self._current)
        return self._whole.steps(lambda own: self._problem.rounded_up(own) >= bound)

    def step(self) -> bool:
        if self._scouting <= _SCOUT_SHARE * self._master.budget.work and self._scout_step():
            return True
        return (not self.full and super().step()) or self._scout_step()

    def _scout_step(self) -> bool:
        before = self._master.budget.work
        stepped = self._scout.step()
        self._scouting += self._master.budget.work - before
        return stepped

    def _note(self, node: Node) -> Part:
        part = self._parts[node]
        part.bound, part.reason = node.bound, node.reason
        return part

    def _push(self, node: Node, lesson: Lesson | None = None) -> bool:
        pushed = super()._push(node, lesson)
        if not pushed:
            self._close_empty(node)
        return pushed

    def _close_empty(self, node: Node) -> None:
        part = self._parts.pop(node)
        part.bound, part.reason = math.inf, None

    def _expand(self, node: Node, lesson: Lesson | None) -> None:
        super()._expand(node, lesson)
        self._tally.add(Leaf(node.reason))
        if node in self._parts:
            self._note(node)

    def _leave_node(self, node: Node) -> None:
        super()._leave_node(node)
        self._note(node)
        del self._parts[node]

    def _patience(self, node: Node) -> Patience:
        patience = self._tuning.patience
        deep = node.bans and not node.effort
        return replace(patience, cut_rounds=min(patience.cut_rounds, _DEEP_CUT_ROUNDS)) if deep else patience

    def _look_for_plans(self, node: Node, solution: Solution) -> None:
        if not self._parts[node].scouted:
            super()._look_for_plans(node, solution)

    def _settle(self, node: Node, relaxation: Relaxation) -> bool:
        solution = relaxation.solution
        if self._note(node).depth > limits.PROOF_DEPTH - 3:
            self._leave_node(node)
            return True
        if not self._narrow(node, relaxation):
            return True
        if self._split(node, solution, self._chooser.choose(node, solution, self._incumbent.cutoff)):
            return True
        if not self._parts[node].scouted:
            self._parts[node].scouted = True
            self._scout.add(replace(node))
        if choice := self._places.choose(solution):
            return self._divide(node, branching.at_place(node, *choice[0], self._problem), choice[1])
        whole = all(min(value, 1 - value) < WHOLE for _, value in solution.columns)
        return (whole and self._cut_off(node, solution)) or self._split_routes(node, solution)

    def _narrow(self, node: Node, relaxation: Relaxation) -> bool:
        cutoff = self._incumbent.cutoff
        box = fix_by_reduced_cost(node.box, relaxation.dual, cutoff)
        if box.freedom == node.box.freedom:
            return True
        self._leave(cutoff)
        self._tally.add(step := Fix(relaxation.dual.multipliers, cutoff))
        (self._parts[node],) = self._parts[node].divide(step, 1)
        if implied := self._counts.propagate(box):
            node.box = implied
        else:
            self._close_empty(node)
        return implied is not None

    def _divide(self, node: Node, children: list[Node], lessons: Sequence[Lesson] = ()) -> bool:
        if children:
            self._tally.add(step := step_between(node, *children))
            self._parts |= zip(children, self._parts.pop(node).divide(step, 2), strict=True)
        return super()._divide(node, children, lessons)

    def _cut_off(self, node: Node, solution: Solution) -> bool:
        """The LP's choice is whole, and yet does not close the node. False if nothing is left to try."""
        problem, chosen = self._problem, [column for column, value in solution.columns if value > 0.5]
        rows = self._master.separator.covers(chosen, solution.switches)
        if rows or not node.effort:
            node.lp, node.effort = node.lp.extended(rows=rows), 1
            self._push(node)
            return True
        for r, load in loads(chosen).items():
            # A limit takes no cuts. A price on it closes the node once too little choice is left to keep it.
            if load > problem.room[r] > 0 and not problem.resources[r].takes_tolls:
                price = 4 * self._incumbent.cutoff / (load / problem.room[r] - 1)
                dual = self._master.dual_of_limit(node, solution, r, price)
                if dual.bound > node.bound:
                    node.bound, node.reason = dual.bound, dual.multipliers
                if self._note(node).bound < self._incumbent.cutoff:
                    return self._divide(node, branching.on_choice(node, chosen, problem))
                self._leave_node(node)
                return True
        return False
