"""What every study is run with."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from edgerun.experiments.workers import Result, Task, Workers, dispatch
from edgerun.solvers.interface import Settings

Tell = Callable[[str, float, float], None]
"""Called with a stage's name, how much of it is done, and how much there is."""
LEAST_S = 0.05
"""No run is started with less time than this."""


@dataclass(frozen=True)
class Crew:
    workers: Workers
    settings: Settings
    stop: threading.Event
    tell: Tell = lambda stage, done, total: None
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        """Of the time limit, where that is for the whole study."""
        return 0.0 if self.stop.is_set() else max(0.0, self.settings.time_limit - self.elapsed)

    def asking(self, **changes: Any) -> Settings:
        return self.settings.model_copy(update=changes)

    def run(self, next_task: Callable[[], Task | None]) -> Iterator[Result]:
        return dispatch(next_task, self.workers, self.stop)
