"""The way in. It imports next to nothing, so that a signal is handled from the first moment."""

import gc
import os
import signal
import sys

from edgerun.cli.signals import hung_up, stop_signals
from edgerun.runs.collector import seldom_collecting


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
        with seldom_collecting():
            from edgerun.cli.main import main

            main()
    except KeyboardInterrupt:
        leave(signal.SIGINT)
    finally:
        # Or else Python walks through all that the libraries have made, several times, on its way out.
        gc.freeze()
