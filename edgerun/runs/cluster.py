"""Workers on a Dask cluster. A task carries its instance and returns its plan, so no disk is shared."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from uuid import uuid4

from edgerun.errors import InputError
from edgerun.runs.machine import Machine, this_machine
from edgerun.runs.workers import Result, RunError, Task, attempt

_CONNECT_S = 10


class DaskWorkers:
    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
        # Each of them logs a traceback when the scheduler goes, and some set their own level.
        for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        self._address, self._warn = address, warn
        self._futures: dict[int, Any] = {}
        self._slots, self._counted = -1, -float("inf")

    @property
    def has_room(self) -> bool:
        """Only as many tasks go out as can run, so that later ones can still be spared by a proof."""
        return len(self._futures) <= self.slots

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted + 2:
            with self._connection():
                slots = sum(self._client.nthreads().values())
            if not slots and self._slots:
                self._warn(f"The scheduler at {self._address} has no workers; waiting for one.")
            self._slots, self._counted = slots, time.monotonic()
        return self._slots

    def machines(self) -> list[Machine]:
        with self._connection():
            return list(self._client.run(this_machine, on_error="ignore").values())

    def submit(self, task: Task) -> None:
        with self._connection(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Dask's advice about large arguments
            # In a partial, since Dask would take the tuple apart.
            self._futures[task.number] = self._client.submit(partial(attempt, task), key=f"edgerun-{uuid4().hex}")

    def collect(self, timeout: float) -> list[Result]:
        deadline = time.monotonic() + timeout
        while not any(future.done() for future in self._futures.values()) and time.monotonic() < deadline:
            time.sleep(0.01)
        results: list[Result] = []
        for number, future in list(self._futures.items()):
            if future.status in ("finished", "error", "cancelled"):
                try:
                    results.append(future.result(timeout=1))
                except TimeoutError:
                    continue  # The worker went down with the result, and Dask runs the task again.
                except Exception as error:
                    if future.status == "cancelled" or self._client.status != "running":
                        raise InputError(f"lost the Dask scheduler at {self._address}") from error
                    results.append(Result(number, RunError(f"{type(error).__name__}: {error}")))
                del self._futures[number]
        return results

    @contextlib.contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise InputError(f"lost the Dask scheduler at {self._address}") from error

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=3)
