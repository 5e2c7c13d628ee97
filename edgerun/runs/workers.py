"""Workers, which run tasks in this process or in children of it. One that dies takes only its own run with it."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import NamedTuple, Protocol

from edgerun.errors import InputError, SolverError
from edgerun.model.instance import Instance
from edgerun.model.records.online import OnlineTerms
from edgerun.model.records.plan import Plan, Progress
from edgerun.processes import GRACE_S, Child, Parent
from edgerun.runs.machine import Machine, this_machine
from edgerun.runs.online import run_online, too_late
from edgerun.runs.plugins import OVERDUE, grace
from edgerun.runs.run import run
from edgerun.runs.validation import blank_plan
from edgerun.solvers.interface import Settings
from edgerun.solvers.plugins import SolverFile
from edgerun.solvers.registry import is_built_in, solver_name


class Task(NamedTuple):
    number: int
    instance: Instance
    solver: str | SolverFile
    settings: Settings
    online: OnlineTerms | None = None
    """With these the solver is a policy, and the answer an `OnlineAnswer`."""


@dataclass(frozen=True)
class RunError:
    message: str
    in_input: bool = False


class Result(NamedTuple):
    number: int
    answer: Plan | RunError


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """Say how many tasks run at a time."""

    @property
    def has_room(self) -> bool: ...

    def machines(self) -> list[Machine]:
        """Describe the machines that run the tasks at present."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[Result]: ...

    def close(self) -> None: ...


def attempt(task: Task, stop: threading.Event | None = None, parent: Parent | None = None) -> Result:
    """Run a task. A `parent` is sent a plug-in's progress and plans, and keeps the plug-in to its time limit."""
    tell = parent.send if parent and not is_built_in(task.solver) else None
    try:
        if task.online:
            if tell:
                # The parent's clock starts with the first plan.
                tell(Plan(status="no_plan", flows=()))
            played = run_online(task.instance, task.solver, task.settings, task.online, stop, guard=not parent)
            return Result(task.number, played.as_answer())
        plan = run(task.instance, task.solver, task.settings, stop, on_progress=tell, on_plan=tell, guard=not parent)
    except (InputError, SolverError) as error:
        return Result(task.number, RunError(str(error), in_input=isinstance(error, InputError)))
    except Exception as error:
        return Result(task.number, RunError(f"{type(error).__name__}: {error}"))
    return Result(task.number, plan)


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
        for result in workers.collect(0.1):
            running -= 1
            # The stop may be what it failed of.
            if not (stop.is_set() and isinstance(result.answer, RunError)):
                yield result


class InlineWorker:
    """Runs each task in this process. A stop ends the task in hand with its best plan."""

    slots = 1

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._tasks = stop, list[Task]()

    @property
    def has_room(self) -> bool:
        return not self._tasks

    def machines(self) -> list[Machine]:
        return [this_machine()]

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
    began: float = math.inf
    deadline: float = math.inf
    interrupted: bool = False

    def cut_short(self, killed: bool) -> Plan | RunError:
        if self.task.online:
            return RunError(too_late(solver_name(self.task.solver), self.task.settings))
        plan = self.plan or blank_plan(self.task.instance, solver_name(self.task.solver), self.task.settings)
        seconds = max(0.0, time.monotonic() - self.began)
        notes = (OVERDUE, *plan.notes) if killed else plan.notes
        return plan.replace(runtime_s=seconds, interrupted=self.interrupted, notes=notes)


class LocalWorkers:
    """Child processes. A plug-in that passes its time limit is killed, and its best plan so far is the result."""

    def __init__(self, jobs: int, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.slots, self._on_progress = jobs, on_progress
        self._idle: list[Child] = []
        self._busy: dict[Child, _Job] = {}

    @property
    def has_room(self) -> bool:
        return len(self._busy) < self.slots

    def machines(self) -> list[Machine]:
        return [this_machine()]

    def submit(self, task: Task) -> None:
        child = self._idle.pop() if self._idle else Child(_serve)
        self._busy[child] = _Job(task)
        child.send(task)

    def collect(self, timeout: float) -> list[Result]:
        wait([child.pipe for child in self._busy], timeout)
        answers = [(child, answer) for child, job in self._busy.items() if (answer := self._hear(child, job))]
        return [Result(self._busy.pop(child).task.number, answer) for child, answer in answers]

    def _hear(self, child: Child, job: _Job) -> Plan | RunError | None:
        for message in child.received():
            if isinstance(message, Result):
                self._idle.append(child)
                return message.answer
            if isinstance(message, Plan):
                job.plan, job.began = message, min(job.began, time.monotonic())
                limit = job.task.settings.time_limit
                job.deadline = min(job.deadline, job.began + limit + grace(limit))
            elif self._on_progress:
                self._on_progress(message)
        if child.has_ended:
            died = RunError(f"the worker process died with exit code {child.end()}")
            return job.cut_short(killed=False) if job.interrupted else died
        if time.monotonic() < job.deadline:
            return None
        child.end(patience=0.0)
        return job.cut_short(killed=True)

    def interrupt(self) -> None:
        for child, job in self._busy.items():
            if not job.interrupted:
                job.interrupted, job.deadline = True, min(job.deadline, time.monotonic() + GRACE_S)
                child.interrupt()

    def close(self) -> None:
        children, deadline = [*self._idle, *self._busy], time.monotonic() + GRACE_S + 1
        self._idle, self._busy = [], {}
        for child in children:
            child.pipe.close()
        for child in children:
            child.end(max(0.0, deadline - time.monotonic()))


def run_apart(task: Task, stop: threading.Event, on_progress: Callable[[Progress], None] | None) -> Plan:
    """Run one task in a process of its own, which can be stopped whatever it does."""
    with contextlib.closing(LocalWorkers(1, on_progress)) as workers:
        workers.submit(task)
        while not (results := workers.collect(0.05)):
            if stop.is_set():
                workers.interrupt()
    if isinstance(answer := results[0].answer, RunError):
        raise InputError(answer.message) if answer.in_input else SolverError(answer.message)
    return answer


def _serve(parent: Parent) -> None:
    while task := parent.wait():
        result = attempt(task, parent.stop, parent)
        with contextlib.suppress(OSError, AttributeError):
            sys.stdout.flush()
        if parent.stop.is_set():
            # Not as a result, so that no sweep takes it for a finished run.
            if isinstance(result.answer, Plan):
                parent.send(result.answer)
            return
        parent.send(result)
