"""Progress, on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from edgerun.cli.console import note
from edgerun.cli.summary import figure
from edgerun.model.records.plan import Progress

_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"


@contextmanager
def progress_lines() -> Iterator[Callable[[Progress], None]]:
    latest: list[Progress] = []
    done, lock = threading.Event(), threading.Lock()
    shown: Progress | None = None

    def show() -> None:
        nonlocal shown
        with lock:
            if latest and (step := latest[-1]) is not shown:
                shown, gap = step, "-" if step.gap is None else f"{step.gap:.2%}"
                best, bound = figure(step.objective), figure(step.bound)
                note(f"{step.time_s:8.1f} s  best {best:>12}  bound {bound:>12}  gap {gap:>7}")

    def report(step: Progress) -> None:
        latest[:] = [step]
        if shown is None or (shown.objective is None and step.objective is not None):
            show()

    def tick() -> None:
        while not done.wait(1.0):
            show()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield report
    finally:
        done.set()
        ticker.join()
    show()


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float], None]]:
    from tqdm import tqdm

    bars: dict[str, Any] = {}

    def tell(stage: str, done: float, total: float) -> None:
        if stage not in bars:
            for bar in bars.values():
                bar.close()
            bars[stage] = tqdm(desc=stage, total=max(1, round(total)), mininterval=0.5, bar_format=_BAR)
        bars[stage].update(min(round(done), bars[stage].total) - bars[stage].n)

    try:
        yield tell
    finally:
        for bar in bars.values():
            bar.close()
