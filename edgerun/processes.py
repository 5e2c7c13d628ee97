"""Child processes, for runs on workers and for the regions of `--threads`.

A child is a new interpreter, since a fork can hang in HiGHS, and multiprocessing's spawn would run the caller's script
again. It has a session of its own, which Ctrl-C does not reach. It ends when its pipe closes, and so with its parent.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

GRACE_S = 2.0
"""A child has this long to end by itself."""
_PROGRAM = "import sys; sys.path[:] = sys.argv[3:]; from edgerun.processes import main; main(*sys.argv[1:3])"


class Child:
    """A process that calls `serve`, as its parent sees it. Its temporary files go with it, however it ends."""

    def __init__(self, serve: Callable[["Parent"], None]) -> None:
        self.pipe, theirs = Pipe()
        self._folder = tempfile.mkdtemp(prefix="edgerun-")
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), self._folder, *sys.path],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self.has_ended = False
        self.send(serve)

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # `received` finds out that it has died.
            self.pipe.send(message)

    def received(self) -> Iterator[Any]:
        """Yield the messages that have come, but not for ever: a plug-in may talk without end."""
        enough = time.monotonic() + 0.5
        try:
            while self.pipe.poll() and time.monotonic() < enough:
                yield self.pipe.recv()
        except (EOFError, OSError):
            self.has_ended = True

    def interrupt(self) -> None:
        self._process.terminate()

    def end(self, patience: float = GRACE_S) -> int:
        """Wait so many seconds for it to end, then kill it with all that it has started. Returns its exit code."""
        self.pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        code = self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)
        return code


class Parent:
    """The parent, as a child sees it. `stop` is set when the child is interrupted, or its pipe closes."""

    def __init__(self, pipe: Connection, folder: str) -> None:
        self.stop = threading.Event()
        self._pipe, self._folder = pipe, folder
        self._inbox, self._sending = queue.SimpleQueue[bytes](), threading.Lock()
        signal.signal(signal.SIGTERM, lambda *_: self.stop.set())
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._inbox.put(self._pipe.recv_bytes())
        self.stop.set()
        self._inbox.put(pickle.dumps(None))
        time.sleep(GRACE_S)
        self.leave(1)

    def send(self, message: object) -> None:
        with self._sending, contextlib.suppress(OSError):
            self._pipe.send(message)

    def wait(self) -> Any:
        return pickle.loads(self._inbox.get())

    def received(self) -> Iterator[Any]:
        while not self._inbox.empty() and (message := self.wait()) is not None:
            yield message

    def leave(self, code: int) -> NoReturn:
        """End at once, since a back end or a plug-in may have left a thread that hangs."""
        shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(code)


def main(descriptor: str, folder: str) -> None:
    os.set_inheritable(int(descriptor), False)
    tempfile.tempdir = folder
    parent = Parent(Connection(int(descriptor)), folder)
    if serve := parent.wait():
        serve(parent)
    parent.leave(0)
