"""The time that a solve may take, and the way to stop it early."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from edgerun.model.records.plan import Placement, Progress, relative_gap
from edgerun.solvers.outcome import Outcome


class Stopped(Exception):
    """The time is up, or the user asked to stop."""


class Budget:
    """A clock, a stop flag and the record of progress.

    `work` estimates seconds from counts of steps. Solvers share out their effort by it and never by
    the clock, so a solve that ends within its limit gives the same plan on a busy machine.
    """

    def __init__(
        self,
        seconds: float = math.inf,
        stop: threading.Event | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self._start = time.monotonic()
        self._seconds = seconds
        self._on_progress = on_progress
        self.stop = stop or threading.Event()
        self.work = 0.0
        self.backend_failures = 0
        """The programs that the back end has given up on. The search goes on without them."""
        self.trace: list[Progress] = []
        self.on_offer: Callable[[Outcome | Sequence[Placement]], None] = lambda plan: None

    @property
    def elapsed(self) -> float:
        """Return the seconds since the solve began."""
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        """Return the seconds that are left, which are 0 after Ctrl-C."""
        return 0.0 if self.stop.is_set() else max(0.0, self._seconds - self.elapsed)

    def check(self) -> None:
        """End the solve, by an exception, if no time is left."""
        if not self.left:
            raise Stopped

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Allow the block only this share of the time that is left."""
        total = self._seconds
        self._seconds = self.elapsed + share * self.left
        try:
            yield
        finally:
            self._seconds = total

    @contextmanager
    def counting_from(self, work: float) -> Iterator[None]:
        """Let the block see only this work and its own, so that searches which take turns each go by their own."""
        total, self.work = self.work, work
        try:
            yield
        finally:
            self.work += total - work

    def offer(self, plan: Outcome | Sequence[Placement]) -> None:
        """Hand in a plan. The best one is kept, also if the time runs out."""
        self.on_offer(plan)

    def report(self, objective: float | None, bound: float | None) -> None:
        """Record the best objective and bound so far. They are taken on trust."""
        before = (self.trace[-1].objective, self.trace[-1].bound) if self.trace else (None, None)
        if (objective, bound) != before:
            gap = relative_gap(objective, bound)
            self.trace.append(Progress(time_s=self.elapsed, objective=objective, bound=bound, gap=gap))
            if self._on_progress:
                self._on_progress(self.trace[-1])
