"""A whole certificate, and the bounds that it proves."""

import math
from pathlib import Path
from typing import NamedTuple

from edgerun.checker.network import Network
from edgerun.checker.steps import Flaw, Head, Leaf, Tree, read_steps
from edgerun.checker.tree import Enumeration, TooMuchWork, Work
from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.question import Objective, Question


class Certified(NamedTuple):
    trees: list[tuple[Tree, float]]
    """Each tree comes with its bound."""
    gap: float
    """The gap that the solver was asked for, by its own account."""
    leaves: int

    def objective_for(self, wanted: Objective | None) -> Objective:
        """Choose the wanted objective, unless the trees say nothing of it and something of another."""
        if wanted and any(tree.objective == wanted or bound == math.inf for tree, bound in self.trees):
            return wanted
        return self.trees[0][0].objective if self.trees else wanted or "power"

    def bound(self, objective: Objective, move_cost: float, max_moves: int | None) -> float:
        """Take the best bound of the trees that allow as many moves at no higher cost. Infinity means no plan."""
        bounds = [0.0]
        for tree, bound in self.trees:
            allows = tree.max_moves is None or (max_moves is not None and tree.max_moves >= max_moves)
            if allows and (bound == math.inf or (tree.objective == objective and tree.move_cost <= move_cost)):
                bounds.append(bound)
        return max(bounds)


def check(instance: Instance, question: Question, path: Path) -> Certified:
    """`instance` is as it was asked. Raises `InputError` if the file is refused, and `Flaw` if a step is false."""
    trees: list[tuple[Tree, float]] = []
    walk, gap, leaves, place = None, 0.0, 0, str(path)
    try:
        for place, step in read_steps(path):  # noqa: B007
            if isinstance(step, Head):
                # Only for a clear message: every step is checked against this instance, whatever it was made for.
                if step.instance_hash != instance.digest():
                    raise Flaw("the certificate is for another instance, period, growth, headroom or kept plan")
                gap, work = step.gap, Work(path.stat().st_size)
            elif isinstance(step, Tree):
                if walk:
                    trees.append((walk.tree, walk.bound()))
                if len(trees) >= limits.PROOF_TREES:
                    raise Flaw(f"past the limit of {limits.PROOF_TREES} trees")
                walk = Enumeration(Network(instance, question, step), step, work)
            elif walk:
                walk.take(step)
                leaves += isinstance(step, Leaf)
            else:
                raise Flaw("a step stands before any tree")
        if walk:
            trees.append((walk.tree, walk.bound()))
    except TooMuchWork as refusal:
        raise InputError(str(refusal), place) from refusal
    except Flaw as flaw:
        raise Flaw(f"{place}: {flaw}") from flaw
    return Certified(trees, gap, leaves)
