"""The way in. It imports next to nothing, so that a signal is handled from the first moment."""

import os
import signal
import sys


def stop_signals() -> list[int]:
    """SIGHUP is left alone under nohup."""
    hangup = getattr(signal, "SIGHUP", None)
    return [signal.SIGINT, signal.SIGTERM, *([hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else [])]


def hung_up(number: int) -> bool:
    """If so, output to the terminal that has gone is dropped, where it would be an error."""
    if number != getattr(signal, "SIGHUP", None):
        return False
    for stream in (1, 2):
        try:
            os.write(stream, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    return True


def main() -> None:
    def leave(number: int) -> None:
        # At once: an exception inside an import can be swallowed, or come out as another.
        hung_up(number)
        os.write(2, b"Interrupted.\n")
        os._exit(130)

    def handle(number: int, _: object) -> None:
        inner = sys._getframe()
        while inner.f_back and not inner.f_code.co_filename.startswith("<frozen importlib"):
            inner = inner.f_back
        if inner.f_back:
            leave(number)
        hung_up(number)
        raise KeyboardInterrupt

    for number in stop_signals():
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handle)
    try:
        from edgerun.cli.main import main

        main()
    except KeyboardInterrupt:
        leave(signal.SIGINT)
