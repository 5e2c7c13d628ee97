"""Worker processes on this machine. One that dies takes only its own run with it."""

import contextlib
import math
import multiprocessing
import os
import queue
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple, Protocol

from edgerun.errors import InputError, SolverError
from edgerun.experiments.answers import blank_plan
from edgerun.experiments.run import run
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan, Progress
from edgerun.solvers.guard import OVERDUE, grace
from edgerun.solvers.interface import Settings
from edgerun.solvers.plugins import SolverFile
from edgerun.solvers.registry import BUILT_IN, solver_name

_GRACE_S = 2.0


class Task(NamedTuple):
    number: int
    instance: Instance
    solver: str | SolverFile
    settings: Settings


class Refusal(str):
    """The message of an error in the input."""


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


def attempt(task: Task, stop: threading.Event | None = None, tell: Callable[[object], None] | None = None) -> Result:
    """`tell` gets a plug-in's progress and plans, and then the caller keeps it to its time limit."""
    tell = None if task.solver in BUILT_IN else tell
    try:
        return task.number, run(task.instance, task.solver, task.settings, stop, tell, tell)
    except InputError as error:
        return task.number, Refusal(error)
    except SolverError as error:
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


@dataclass
class _Job:
    task: Task
    plan: Plan | None = None
    """A plug-in's answer so far."""
    began: float = math.inf
    deadline: float = math.inf
    interrupted: bool = False

    def cut_short(self, killed: bool) -> Plan:
        plan = self.plan or blank_plan(self.task.instance, solver_name(self.task.solver), self.task.settings)
        seconds = max(0.0, time.monotonic() - self.began)
        return plan.replace(runtime_s=seconds, interrupted=self.interrupted, notes=(*[OVERDUE] * killed, *plan.notes))


class LocalWorkers:
    """A plug-in that passes its time limit is killed, and its best plan so far is the result."""

    def __init__(self, jobs: int, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.slots, self._on_progress = jobs, on_progress
        self._processes: dict[Connection, tuple[BaseProcess, str]] = {}
        """Each with its own temporary folder, which goes with it however it ends."""
        self._busy: dict[Connection, _Job] = {}

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self.slots

    def _start(self) -> None:
        # Spawned, since a forked child can hang in HiGHS, and would hold on to the folder's lock.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        # A child inherits this, so Ctrl-C cannot hit it while it loads.
        with _ctrl_c_blocked():
            folder = tempfile.mkdtemp(prefix="edgerun-")
            process = context.Process(target=_serve, args=(theirs, folder))
            process.start()
            self._processes[ours] = process, folder
        theirs.close()

    def submit(self, task: Task) -> None:
        if len(self._busy) == len(self._processes):
            self._start()
        pipe = next(pipe for pipe in self._processes if pipe not in self._busy)
        self._busy[pipe] = _Job(task)
        with contextlib.suppress(OSError):  # `collect` finds the dead worker.
            pipe.send(task)

    def collect(self, timeout: float) -> list[Result]:
        wait(list(self._busy), timeout)
        ended = [(pipe, result) for pipe, job in self._busy.items() if (result := self._hear(pipe, job)) is not None]
        return [(self._busy.pop(pipe).task.number, result) for pipe, result in ended]

    def _hear(self, pipe: Connection, job: _Job) -> Plan | str | None:
        try:
            # Not for ever: a plug-in may talk without end.
            enough = time.monotonic() + 0.5
            while pipe.poll() and time.monotonic() < enough:
                message = pipe.recv()
                if isinstance(message, tuple):
                    result: Plan | str = message[1]
                    return result
                if isinstance(message, Plan):
                    job.plan, job.began = message, min(job.began, time.monotonic())
                    limit = job.task.settings.time_limit
                    job.deadline = min(job.deadline, job.began + limit + grace(limit))
                elif self._on_progress:
                    self._on_progress(message)
        except (EOFError, OSError):
            code = self._end(pipe, _GRACE_S)
            return job.cut_short(False) if job.interrupted else f"the worker process died with exit code {code}"
        if time.monotonic() < job.deadline:
            return None
        self._end(pipe, 0.0)
        return job.cut_short(True)

    def interrupt(self) -> None:
        """Ask each plug-in to end now."""
        for pipe, job in self._busy.items():
            if not job.interrupted:
                job.interrupted, job.deadline = True, min(job.deadline, time.monotonic() + _GRACE_S)
                self._processes[pipe][0].terminate()

    def _end(self, pipe: Connection, patience: float) -> int | None:
        process, folder = self._processes.pop(pipe)
        process.join(patience)
        process.kill()
        process.join()
        pipe.close()
        shutil.rmtree(folder, ignore_errors=True)
        return process.exitcode

    def close(self) -> None:
        for pipe in self._processes:
            pipe.close()
        deadline = time.monotonic() + _GRACE_S + 1
        for pipe in list(self._processes):
            self._end(pipe, max(0.0, deadline - time.monotonic()))


def run_apart(task: Task, stop: threading.Event, on_progress: Callable[[Progress], None] | None) -> Plan:
    """One run in a process of its own, which can be stopped whatever it does."""
    with contextlib.closing(LocalWorkers(1, on_progress)) as workers:
        workers.submit(task)
        while not (results := workers.collect(0.05)):
            if stop.is_set():
                workers.interrupt()
    if isinstance(result := results[0][1], Plan):
        return result
    raise InputError(result) if isinstance(result, Refusal) else SolverError(result)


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


def _serve(pipe: Connection, folder: str) -> None:
    """Run tasks until the pipe closes, which it also does when the sweep is killed."""
    stop, sending = threading.Event(), threading.Lock()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    tempfile.tempdir = folder
    tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()

    def leave(code: int) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(code)

    def tell(message: object) -> None:
        with sending, contextlib.suppress(OSError):
            pipe.send(message)

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                tasks.put(pipe.recv())
        stop.set()
        tasks.put(None)
        time.sleep(_GRACE_S)
        leave(1)

    threading.Thread(target=listen, daemon=True).start()
    while task := tasks.get():
        result = attempt(task, stop, tell)
        with contextlib.suppress(OSError, AttributeError):
            sys.stdout.flush()
        if stop.is_set():
            # Not as a result, so that no sweep takes it for a finished run.
            if isinstance(result[1], Plan):
                tell(result[1])
            break
        tell(result)
    leave(0)
