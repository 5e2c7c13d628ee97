"""Other processes that look for plans. Each plan is checked on arrival, so they bear on no proof."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import IO, Any

from edgerun.solvers.budget import Budget
from edgerun.solvers.core.incumbent import Incumbent
from edgerun.solvers.core.problem import Column, Problem
from edgerun.solvers.interface import BackendName

_ALONE = 0.3
"""The work before they are started. A short search is over before they could help."""
_GRACE_S = 1.0
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from edgerun.solvers.helper import main; main()"
"""Not multiprocessing, which would run the caller's own script again."""


class Channel:
    """Pickles to and from a process of our own. Neither way ever blocks, and the end of either is no error."""

    def __init__(self, source: IO[bytes], sink: IO[bytes], ended: threading.Event | None = None) -> None:
        self._in, self._out = queue.SimpleQueue[Any](), queue.SimpleQueue[bytes | None]()
        threading.Thread(target=self._read, args=(source, ended or threading.Event()), daemon=True).start()
        threading.Thread(target=self._write, args=(sink,), daemon=True).start()

    def _read(self, source: IO[bytes], ended: threading.Event) -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), source:
            while True:
                self._in.put(pickle.load(source))
        ended.set()

    def _write(self, sink: IO[bytes]) -> None:
        with contextlib.suppress(OSError), sink:
            while (message := self._out.get()) is not None:
                sink.write(message)
                sink.flush()

    def send(self, message: object) -> None:
        self._out.put(pickle.dumps(message))

    def received(self) -> Iterator[Any]:
        while not self._in.empty():
            yield self._in.get()

    def close(self) -> None:
        self._out.put(None)


class Helpers:
    """They end when their input is closed, also if this process is killed."""

    def __init__(self, count: int, problem: Problem, backend: BackendName, gap: float, budget: Budget) -> None:
        self._budget, self._alone_until = budget, budget.work + _ALONE
        self._tasks = [(problem, backend, gap, seed) for seed in range(1, count + 1)]
        self._running: list[tuple[subprocess.Popen[bytes], Channel]] = []
        self._told: list[Column] | None = None

    def exchange(self, best: list[Column] | None) -> list[list[Column]]:
        """Tell them the best plan, and return those that they have found since the last time."""
        while self._tasks and self._budget.work > self._alone_until:
            # In a session of its own, Ctrl-C cannot reach it.
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            assert process.stdin and process.stdout
            self._running.append((process, channel := Channel(process.stdout, process.stdin)))
            channel.send(self._tasks.pop())
        if best and best is not self._told and self._running:
            self._told = best
            for _, channel in self._running:
                channel.send(best)
        return self.found()

    def found(self) -> list[list[Column]]:
        return [plan for _, channel in self._running for plan in channel.received()]

    @contextlib.contextmanager
    def serving(self, incumbent: Incumbent) -> Iterator[None]:
        """When the block ends they are let go, and their last plans are offered."""
        try:
            yield
        finally:
            for process, channel in self._running:
                channel.close()
                # The wait is on a thread, so that the answer does not have to wait for it.
                threading.Thread(target=_reap, args=(process,)).start()
            for columns in self.found():
                incumbent.offer(columns)


def _reap(process: "subprocess.Popen[bytes]") -> None:
    try:
        process.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
