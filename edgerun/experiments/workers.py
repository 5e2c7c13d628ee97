"""Worker processes on this machine. One that dies takes only its own run with it."""

import contextlib
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple, Protocol

from edgerun.errors import InputError, SolverError
from edgerun.experiments.run import run
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.solvers.interface import Settings

_GRACE_S = 2.0


class Task(NamedTuple):
    number: int
    instance: Instance
    solver: str
    settings: Settings


Result = tuple[int, Plan | str]
"""A task's number, and its plan or the message of its error."""


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks run at a time."""

    @property
    def has_room(self) -> bool: ...

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[Result]: ...

    def close(self) -> None: ...


def attempt(task: Task, stop: threading.Event | None = None) -> Result:
    try:
        return task.number, run(task.instance, task.solver, task.settings, stop)
    except (InputError, SolverError) as error:
        return task.number, str(error)
    except Exception as error:
        return task.number, f"{type(error).__name__}: {error}"


def dispatch(next_task: Callable[[], Task | None], workers: Workers, stop: threading.Event) -> Iterator[Result]:
    """Keep the workers busy. `next_task` is asked again after each result, until none runs and none comes."""
    running = 0
    while not stop.is_set():
        room = workers.has_room
        while room and not stop.is_set() and (task := next_task()):
            workers.submit(task)
            running, room = running + 1, workers.has_room
        if room and not running:
            return
        for number, result in workers.collect(0.1):
            running -= 1
            # The stop may be what it failed of.
            if not (stop.is_set() and isinstance(result, str)):
                yield number, result


class InlineWorker:
    """This process. A stop ends the task in hand with its best plan."""

    slots = 1

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._tasks = stop, list[Task]()

    @property
    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, timeout: float) -> list[Result]:
        return [attempt(self._tasks.pop(), self._stop)] if self._tasks else []

    def close(self) -> None:
        pass


class LocalWorkers:
    def __init__(self, jobs: int) -> None:
        self.slots = jobs
        self._processes: dict[Connection, BaseProcess] = {}
        self._busy: dict[Connection, int] = {}

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self.slots

    def _start(self) -> None:
        # Spawned, since a forked child can hang in HiGHS, and would hold on to the folder's lock.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,))
        # A child inherits this, so Ctrl-C cannot hit it while it loads.
        with _ctrl_c_blocked():
            process.start()
            self._processes[ours] = process
        theirs.close()

    def submit(self, task: Task) -> None:
        if len(self._busy) == len(self._processes):
            self._start()
        pipe = next(pipe for pipe in self._processes if pipe not in self._busy)
        self._busy[pipe] = task.number
        with contextlib.suppress(OSError):  # `collect` finds the dead worker.
            pipe.send(task)

    def collect(self, timeout: float) -> list[Result]:
        results = []
        ready = wait(list(self._busy), timeout)
        for pipe in [pipe for pipe in self._busy if pipe in ready]:
            number = self._busy.pop(pipe)
            try:
                results.append(pipe.recv())
            except (EOFError, OSError):
                process = self._processes.pop(pipe)
                process.join()
                pipe.close()
                results.append((number, f"the worker process died with exit code {process.exitcode}"))
        return results

    def close(self) -> None:
        for pipe in self._processes:
            pipe.close()
        deadline = time.monotonic() + _GRACE_S + 1
        for process in self._processes.values():
            process.join(max(0.0, deadline - time.monotonic()))
            process.kill()
            process.join()


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # The tracker unblocks the signal when it first starts, so it has to start before.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection) -> None:
    """Run tasks until the pipe closes, which it also does when the sweep is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                tasks.put(pipe.recv())
        stop.set()
        tasks.put(None)
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(OSError):
        while task := tasks.get():
            result = attempt(task, stop)
            if stop.is_set():
                break
            pipe.send(result)
    os._exit(0)
