"""Generating columns and rows at one node, until its bound is as good as is worth the time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from edgerun.solvers.bounds.master import WHOLE, Dual, Master, Solution
from edgerun.solvers.bounds.node import Node
from edgerun.solvers.core.problem import Role
from edgerun.solvers.lp.interface import Ids

_PENALTY_STEP, _PENALTY_RAISES = 32.0, 5
_COLUMN_AGE, _ROW_AGE = 8, 6
"""For how many solves a column or a row may be idle."""
_FORGET_EVERY, _FORGET_UNTIL = 5, 200
"""Rounds of pricing. In the end nothing is forgotten, so that nothing can come and go for ever."""
_FEW_LISTED = 600
"""So many listed columns are all kept in the LP."""
_VIOLATION = 1e-3
"""The least for a cut, as a share of its right-hand side."""
_STALL = 0.02
"""Cutting stops when two rounds have closed less than this share of the way to the cutoff.
Below a node that the MIP solver could not close it goes on, since an LP can stand still until it has no solution."""


class Relaxation(NamedTuple):
    solution: Solution
    """The last."""
    dual: Dual
    """The best."""


@dataclass(frozen=True)
class Patience:
    """When to stop short of the LP optimum."""

    cut_rounds: int = 0
    early_cut_rounds: int = 0
    """While a switch is still fractional."""
    rounds: float = inf
    """Stop after this many rounds of pricing, if every demand is served."""
    tail: float = 0.0
    """With a switch to branch on, stop when the bound can rise by only this share of its way to the cutoff."""
    forgets: bool = True
    """Whether idle rows and columns leave the LP."""


def relax(
    master: Master, node: Node, cutoff: float, patience: Patience, on_bound: Callable[[], None] = lambda: None
) -> Relaxation | None:
    """Raise the node's bound, at most until it reaches `cutoff`. None if the LP solver fails."""
    barred = _enter(master, node, patience)
    penalty = _penalty(master, node, cutoff)
    penalties = [penalty * _PENALTY_STEP**i for i in range(_PENALTY_RAISES + 1)]
    best, last, rounds, cut_at = None, -inf, 0, list[float]()
    while solution := master.solve(node, barred, penalties[0]):
        node.lp = solution.lp.extended(rows=master.missing_rows(node, solution))
        if node.listed is not None and node.lp is not solution.lp and solution.objective < cutoff:
            continue
        rounds += 1
        dual = master.dual(node, solution, cutoff)
        best = dual if best is None or dual.bound >= best.bound else best
        if dual.bound > node.bound:
            node.bound, node.reason = dual.bound, dual.multipliers
            on_bound()
        if node.bound >= cutoff:
            return Relaxation(solution, best)

        way = min(cutoff - solution.objective, 0.1 * abs(solution.objective))
        fractional = abs(solution.switches - solution.switches.round()) > 0.01
        near = fractional.any() and solution.objective - best.bound < patience.tail * way
        if near and node.listed is None and solution.objective - last < patience.tail * way:
            return Relaxation(solution, best)
        last = solution.objective
        if not near and (rounds <= patience.rounds or solution.unserved >= WHOLE):
            node.lp = node.lp.extended(master.pool.add(dual.pricing.columns))
        if not fractional.any():
            most_rounds = patience.cut_rounds
        else:
            # A fractional count is about to be branched on, which does more than cuts and costs less.
            worth = node.listed is not None and not fractional[master.problem.with_role[Role.COUNT]].any()
            most_rounds = patience.early_cut_rounds * worth
        stalled = not node.effort and len(cut_at) > 1 and solution.objective - cut_at[-2] < _STALL * way
        if node.lp is solution.lp and len(cut_at) < most_rounds and not stalled:
            cut_at.append(solution.objective)
            node.lp = node.lp.extended(rows=master.separator.cuts(solution.features, solution.switches, _VIOLATION))
        if node.lp is solution.lp:
            if solution.unserved < WHOLE / 10 or len(penalties) == 1:
                return Relaxation(solution, best)
            del penalties[0]
        elif patience.forgets and rounds % _FORGET_EVERY == 0 and rounds < _FORGET_UNTIL:
            _forget(node)
    return None


def _penalty(master: Master, node: Node, cutoff: float) -> float:
    """Any plan that is worth finding pays less than this for all its demands together."""
    stake = cutoff - master.problem.constant - float(master.switch_costs @ node.box.lower)
    return max(stake, 1e-9 * cutoff, 1e-300)


def _enter(master: Master, node: Node, patience: Patience) -> Ids:
    """Drop what the node has no use for, and return the columns that it forbids but its first basis needs."""
    lp = node.lp
    if node.listed is None:
        allowed = master.allowed(node, lp.columns)
    else:
        node.listed = node.listed[master.allowed(node, node.listed)]
        allowed = np.isin(lp.columns, node.listed)
    node.lp = lp.thinned(allowed, True)
    if patience.forgets:
        _forget(node)
    if _has_few(node):
        node.lp = node.lp.extended(node.listed)
    return lp.columns[~allowed & lp.basic_columns]


def _has_few(node: Node) -> bool:
    return node.listed is not None and len(node.listed) <= _FEW_LISTED


def _forget(node: Node) -> None:
    node.lp = node.lp.thinned(_has_few(node) or node.lp.column_idle < _COLUMN_AGE, node.lp.row_idle < _ROW_AGE)
