"""The end of a plug-in that ignores its budget."""

import ctypes
import math
import threading
import time
from collections.abc import Callable

from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.interface import Outcome

OVERDUE = "The solver did not end with its budget, and was stopped."


class Overdue(BaseException):
    """No `Exception`, so that a plug-in's own handlers let it through."""


def grace(time_limit: float) -> float:
    """The seconds that a plug-in gets to end by itself."""
    return min(5.0, 1 + 0.05 * time_limit)


def guarded(work: Callable[[], Outcome], budget: Budget, seconds: float) -> Outcome:
    """For a process that cannot be killed. A thread that does not heed `Overdue` is left behind."""
    ended: list[Outcome | BaseException] = []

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
