"""Ctrl-C, SIGTERM and a terminal that closes."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_HANGUP = getattr(signal, "SIGHUP", None)


def stop_signals() -> list[int]:
    """List the signals that stop a command. Under nohup, SIGHUP is not among them."""
    usual: list[int] = [signal.SIGINT, signal.SIGTERM]
    return [*usual, _HANGUP] if _HANGUP and signal.getsignal(_HANGUP) != signal.SIG_IGN else usual


def hung_up(number: int) -> bool:
    """Say whether this is SIGHUP. If so, drop further output to the terminal, which would be an error."""
    if number != _HANGUP:
        return False
    for stream in (1, 2):
        try:
            os.write(stream, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    return True


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Ctrl-C sets the flag, so that the work can end in good order. A second one does not wait."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        # A terminal that closes sends SIGHUP more than once.
        if not hung_up(number) and stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, handle) for number in stop_signals()}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
