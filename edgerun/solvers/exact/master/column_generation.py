"""Generating columns and rows at one node, until its bound is as good as is worth the time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from edgerun.solvers.exact.master.lp import INTEGRALITY, Dual, Master, Solution
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.lp.sparse import Ids, Mask, among

_PENALTY_STEP, _PENALTY_RAISES = 32.0, 5
_COLUMN_AGE, _ROW_AGE = 8, 6
"""For how many solves a column or a row may be idle."""
_FORGET_EVERY, _FORGET_UNTIL = 5, 200
"""These count rounds of pricing. In the end nothing is forgotten, so that nothing can come and go for ever."""
_FEW_ENUMERATED = 600
"""So few enumerated columns are all kept in the LP."""
_VIOLATION = 1e-3
"""A cut must be violated by this share of its right-hand side."""
_PATTERN_ROUNDS = 4
_STALL = 0.02
"""Cutting stops when two rounds have closed less than this share of the way to the cutoff.
Below a node that the MIP solver could not close it goes on, since an LP can stand still until it has no solution."""


class Relaxation(NamedTuple):
    solution: Solution
    dual: Dual


@dataclass(frozen=True)
class StoppingRules:
    """When to stop short of the LP optimum."""

    cut_rounds: int = 0
    early_cut_rounds: int = 0
    """The rounds of cuts while a switch is still fractional."""
    rounds: float = inf
    """Stop after this many rounds of pricing, if every demand is served."""
    tail: float = 0.0
    """With a switch to branch on, stop when the bound can rise by only this share of its way to the cutoff."""
    forgets: bool = True
    fillings: bool = True
    """Whether a cut may rest on several dimensions of a stack. A certificate has no such cuts."""


def relax(
    master: Master, node: Node, cutoff: float, stopping: StoppingRules, on_bound: Callable[[], None] = lambda: None
) -> Relaxation | None:
    """Raise the node's bound, at most until it reaches `cutoff`. Returns None if the LP solver fails."""
    barred, steps = _enter(master, node, stopping), _Steps(master, node, cutoff, stopping)
    while solution := master.solve(node, barred, steps.penalty):
        node.lp = solution.lp
        has_new_rows = node.extend(rows=master.missing_rows(node, solution))
        lacks_rows = has_new_rows and node.enumerated is not None
        if lacks_rows and solution.objective < cutoff and not steps.fractional(solution).any():
            continue
        dual, best = steps.price(solution, on_bound)
        # New rows seldom save a branching, and the children have them anyway.
        can_branch = lacks_rows and steps.is_near(solution, best)
        if node.bound >= cutoff or steps.has_tailed_off(solution, best) or can_branch:
            return Relaxation(solution, best)
        has_new_columns = steps.add_columns(solution, dual, best)
        if has_new_rows or has_new_columns or steps.separate(solution):
            steps.age()
        elif not steps.raise_penalty(solution):
            return Relaxation(solution, best)
    return None


class _Steps:
    def __init__(self, master: Master, node: Node, cutoff: float, stopping: StoppingRules) -> None:
        self._master, self._node, self._cutoff, self._stopping = master, node, cutoff, stopping
        self.penalty, self._raises = _penalty(master, node, cutoff), 0
        self._best: Dual | None = None
        self._pattern_rounds = 0
        self._rounds, self._last_objective, self._objectives_at_cuts = 0, -inf, list[float]()

    def price(self, solution: Solution, on_bound: Callable[[], None]) -> tuple[Dual, Dual]:
        self._rounds += 1
        dual = self._master.dual(self._node, solution, self._cutoff)
        if self._best is None or dual.bound >= self._best.bound:
            self._best = dual
        if dual.bound > self._node.bound:
            self._node.bound, self._node.multipliers = dual.bound, dual.multipliers
            on_bound()
        return dual, self._best

    def has_tailed_off(self, solution: Solution, best: Dual) -> bool:
        """Say whether the bound is nearly the LP's value, and new rows no longer raise that."""
        rise, self._last_objective = solution.objective - self._last_objective, solution.objective
        is_still = rise < self._stopping.tail * self._distance(solution)
        return self._node.enumerated is None and is_still and self.is_near(solution, best)

    def add_columns(self, solution: Solution, dual: Dual, best: Dual) -> bool:
        has_had_its_rounds = self._rounds > self._stopping.rounds and solution.unserved < INTEGRALITY
        if has_had_its_rounds or self.is_near(solution, best):
            return False
        columns = dual.pricing.columns
        return self._node.extend(self._master.store.add(columns), self._master.first_rows(columns))

    def separate(self, solution: Solution) -> bool:
        """Add violated cuts, while they are worth their time."""
        if self._separate_stacks(solution):
            return True
        node, before, fractional = self._node, self._objectives_at_cuts, self.fractional(solution)
        if not fractional.any():
            most_rounds = self._stopping.cut_rounds
        elif node.enumerated is None or fractional[self._master.problem.with_role[Role.COUNT]].any():
            # A fractional count is about to be branched on, which does more than cuts and costs less.
            most_rounds = 0
        else:
            most_rounds = self._stopping.early_cut_rounds
        has_stalled = len(before) > 1 and solution.objective - before[-2] < _STALL * self._distance(solution)
        if len(before) >= most_rounds or (has_stalled and not node.failed_mips):
            return False
        before.append(solution.objective)
        return node.extend(rows=self._master.separator.cuts(solution.features, solution.switches, _VIOLATION))

    def _separate_stacks(self, solution: Solution) -> bool:
        """Add pattern cuts, even with fractional switches: without them, counts of servers are tried one by one."""
        if not self._master.problem.stacked or self._pattern_rounds >= min(_PATTERN_ROUNDS, self._stopping.cut_rounds):
            return False
        self._pattern_rounds += 1
        return self._node.extend(
            rows=self._master.separator.pattern_cuts(
                solution.features, solution.switches, _VIOLATION, self._stopping.fillings
            )
        )

    def age(self) -> None:
        if self._stopping.forgets and self._rounds % _FORGET_EVERY == 0 and self._rounds < _FORGET_UNTIL:
            _forget(self._node)

    def raise_penalty(self, solution: Solution) -> bool:
        if solution.unserved < INTEGRALITY / 10 or self._raises == _PENALTY_RAISES:
            return False
        self.penalty, self._raises = self.penalty * _PENALTY_STEP, self._raises + 1
        return True

    def _distance(self, solution: Solution) -> float:
        return min(self._cutoff - solution.objective, 0.1 * abs(solution.objective))

    def is_near(self, solution: Solution, best: Dual) -> bool:
        room = solution.objective - best.bound
        return room < self._stopping.tail * self._distance(solution) and bool(self.fractional(solution).any())

    def fractional(self, solution: Solution) -> Mask:
        """Say which switches are fractional. Those of pools do not count, since the MIP solver is tried before them."""
        values = solution.switches[: self._master.problem.first_pool_switch]
        return abs(values - values.round()) > 0.01


def _penalty(master: Master, node: Node, cutoff: float) -> float:
    """Return a penalty that is more than any plan worth finding pays for all its demands."""
    cost_limit = cutoff - master.problem.constant - float(master.switch_costs @ node.box.lower)
    return max(cost_limit, 1e-9 * cutoff, 1e-300)


def _enter(master: Master, node: Node, stopping: StoppingRules) -> Ids:
    """Drop what the node has no use for, and return the columns that it forbids but its first basis needs."""
    lp = node.lp
    if node.enumerated is None:
        allowed = master.allowed(node, lp.columns)
    else:
        node.enumerated = node.enumerated[master.allowed(node, node.enumerated)]
        allowed = among(lp.columns, node.enumerated)
    node.lp = lp.thinned(allowed, True)
    if stopping.forgets:
        _forget(node)
    if _has_few(node):
        node.extend(node.enumerated)
    return lp.columns[~allowed & lp.basic_columns]


def _has_few(node: Node) -> bool:
    return node.enumerated is not None and len(node.enumerated) <= _FEW_ENUMERATED


def _forget(node: Node) -> None:
    node.lp = node.lp.thinned(_has_few(node) or node.lp.column_idle < _COLUMN_AGE, node.lp.row_idle < _ROW_AGE)
