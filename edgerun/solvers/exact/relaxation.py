"""Column generation at one node of the tree."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from edgerun.model.tolerances import INTEGRALITY, REDUCED_COST
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.master import DualPoint, Master, Solution
from edgerun.solvers.exact.pricing import Pricer
from edgerun.solvers.exact.rules import Rules
from edgerun.solvers.exact.switches import Box
from edgerun.solvers.lp.interface import Vector
from edgerun.solvers.problem import Column

_NEAR = 0.02
"""Cuts are worth seeking once the bound is within this share of the LP's value."""


@dataclass
class Node:
    """A part of the search space, and a proved bound on the plans in it."""

    box: Box
    rules: Rules = field(default_factory=dict)
    bound: float = -inf
    centre: Vector | None = None
    """The duals that gave the bound."""
    effort: int = 0
    """How often the MIP solver has failed to close this node or those above it."""
    crowded: bool = False
    """Whether this node or one above it had too many like paths for the MIP solver."""


@dataclass(frozen=True)
class Relaxation:
    """A plan in the node costs at least `bound`, plus how far each path's reduced cost is above `least`."""

    solution: Solution
    point: DualPoint
    pricer: Pricer
    least: list[float]
    bound: float
    columns: list[Column]
    """Those worth adding to the master."""


@dataclass(frozen=True)
class Patience:
    """When to stop short of the LP optimum, and how to get there."""

    cut_rounds: int = 0
    rounds: float = inf
    """Stop after this many rounds of pricing, if every flow is served."""
    tail: float = 0.0
    """With a switch to branch on, stop when the bound can rise by only this share of its way to the cutoff."""
    smoothing: float = 0.8
    """The weight of the best duals so far in those that are priced. It damps their swings (Wentges)."""


def relax(
    master: Master,
    node: Node,
    cutoff: float,
    patience: Patience,
    budget: Budget,
    on_bound: Callable[[], None],
) -> Relaxation | None:
    """Price until nothing is left to add or the bound reaches `cutoff`. None if the LP solver fails."""
    master.restrict(node.box, node.rules)
    cut_rounds, rounds, best = patience.cut_rounds, 0, None
    while solution := master.solve():
        rounds += 1
        size = abs(solution.objective)
        can_branch = bool((abs(solution.switches - solution.switches.round()) > 0.01).any())
        close_enough = patience.tail * min(cutoff - solution.objective, 0.1 * size) if can_branch else -inf
        # Near the end, and in a node's first round, the LP's own duals often settle the matter at once.
        far = rounds > 1 and solution.objective - node.bound > 2e-3 * size
        for weight in (patience.smoothing, 0.0) if far and patience.smoothing else (0.0,):
            latest = _price(master, node, solution, weight, budget)
            best = latest if best is None or latest.bound >= best.bound else replace(best, solution=solution)
            on_bound()
            if node.bound >= cutoff or (rounds > patience.rounds and solution.unserved < INTEGRALITY):
                return best
            settled = solution.objective - best.bound < close_enough
            added = 0 if settled else master.add_columns(latest.columns)
            if added or settled:
                break
        # A fractional count is about to be branched on, which does more than cuts and costs less.
        counts = solution.switches[list(master.switches.counts)]
        ripe = solution.objective - node.bound <= _NEAR * size and (abs(counts - counts.round()) < 0.01).all()
        if cut_rounds and ripe and master.add_cuts(solution):
            cut_rounds -= 1
        elif not added and not (solution.unserved > INTEGRALITY / 10 and master.raise_penalty()):
            return best
    return None


def _price(master: Master, node: Node, solution: Solution, weight: float, budget: Budget) -> Relaxation:
    """One exact round of pricing, which may raise the node's bound."""
    duals = solution.duals
    if weight and node.centre is not None:
        duals = weight * np.pad(node.centre, (0, len(duals) - len(node.centre))) + (1 - weight) * duals
    point = master.dual_point(duals)
    pricer = Pricer(master.problem, point.prices, master.switches.nodes_off(node.box), budget)
    least, priced = master.price(pricer, point)
    bound = point.value + sum(least)
    if bound > node.bound:
        node.bound, node.centre = bound, point.duals.copy()
        node.centre[: len(least)] += least
    columns = [c for cost, c in priced if cost < -REDUCED_COST * (1 + abs(point.prices.flow[c.flow]))]
    return Relaxation(solution, point, pricer, least, bound, columns)
