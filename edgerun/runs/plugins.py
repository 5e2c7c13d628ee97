"""What protects a run from a plug-in: its offered plans are checked, and it is stopped if it ignores its budget."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from edgerun.errors import SolverError, first_few
from edgerun.model.instance import Instance
from edgerun.model.judges.answer import judge
from edgerun.model.judges.evaluator import Evaluation
from edgerun.model.records.plan import Placement, Plan
from edgerun.runs.validation import faults, finite, timed, with_answer
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Outcome

_Answer = TypeVar("_Answer")


class Offers:
    """The best of the plans that a solver hands in on its way."""

    def __init__(
        self, asked: Instance, blank: Plan, budget: Budget, gap: float, on_plan: Callable[[Plan], None] | None
    ) -> None:
        self._asked, self._blank, self._budget, self._gap, self._on_plan = asked, blank, budget, gap, on_plan
        self._name = blank.solver or ""
        self._best: tuple[tuple[float, ...], Outcome] | None = None
        budget.on_offer = self._take
        if on_plan:
            on_plan(blank)

    def checked(self, outcome: Outcome) -> Evaluation:
        flows, question = list(outcome.flows or ()), self._blank.asked
        if wrong := [type(flow).__name__ for flow in flows if not isinstance(flow, Placement)]:
            raise SolverError(f"the flows of '{self._name}' must be edgerun.Placement, not {wrong[0]}")
        result = judge(self._asked, question, flows, outcome.rejected)
        if found := list(faults(self._name, question, outcome, result, self._budget)):
            raise SolverError(f"the plan of '{self._name}' is refused: {first_few(found, 5, '; ')}")
        return result

    def _rank(self, outcome: Outcome, result: Evaluation) -> tuple[float, ...]:
        value = result.value(outcome.objective, self._blank.asked.move_cost) or 0.0
        return result.sla_violations or 0, len(outcome.rejected), value

    def _take(self, given: Outcome | Sequence[Placement]) -> None:
        outcome = given if isinstance(given, Outcome) else Outcome(given, self._blank.asked.objective or "power")
        if outcome.flows is None:
            return
        # Copies, since a search goes on changing its lists.
        outcome = replace(outcome, flows=tuple(outcome.flows), rejected=tuple(outcome.rejected))
        rank = self._rank(outcome, result := self.checked(outcome))
        if self._best and self._best[0] <= rank:
            return
        self._best = rank, outcome
        if not result.sla_violations:
            self._budget.report(rank[-1], finite(outcome.bound))
        if self._on_plan:
            self._on_plan(timed(with_answer(self._blank, outcome, result, self._gap), self._budget))

    def beside(self, last: object) -> Outcome:
        """Return the better of the best offer and what the solver returned, with the claims of the latter."""
        if last is None and self._best:
            return self._best[1]
        if not isinstance(last, Outcome):
            raise SolverError(f"the solver '{self._name}' must return an edgerun.Outcome, not {type(last).__name__}")
        if not self._best or (last.infeasible and self._best[0][0]):
            return last
        rank, best = self._best
        if last.flows is not None and self._rank(last, self.checked(last)) <= rank:
            return last
        same = last.objective == best.objective and (last.flows is None or len(last.rejected) == len(best.rejected))
        bound = last.bound if same and last.bound is not None else best.bound
        return replace(best, bound=bound, infeasible=last.infeasible, unproved=last.unproved or best.unproved)


OVERDUE = "The solver did not end with its budget, and was stopped."


class Overdue(BaseException):
    """It is no `Exception`, so that a plug-in's own handlers let it through."""


def grace(time_limit: float) -> float:
    return min(5.0, 1 + 0.05 * time_limit)


def guarded(work: Callable[[], _Answer], budget: Budget, seconds: float) -> _Answer:
    """Run a function of the caller's, which no other process can import, on a thread that is stopped when it is late.

    A thread that does not heed `Overdue` is left behind.
    """
    ended: list[_Answer | BaseException] = []

    def attempt() -> None:
        try:
            ended.append(work())
        except BaseException as error:
            ended.append(error)

    thread, give_up = threading.Thread(target=attempt, name="edgerun-plugin", daemon=True), math.inf
    thread.start()
    try:
        while not ended and time.monotonic() < give_up:
            thread.join(0.02)
            give_up = give_up if budget.left else min(give_up, time.monotonic() + seconds)
        if not ended:
            raise Overdue
    finally:
        if not ended and thread.ident:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(Overdue))
    if isinstance(ended[0], BaseException):
        raise Stopped if isinstance(ended[0], Overdue) else ended[0]
    return ended[0]
