"""What runs in each of the `Helpers`: a search of its own, with most of the work going to heuristics."""

import contextlib
import os
import pickle
import sys
from random import Random

from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.core.problem import Column
from edgerun.solvers.engine import Engine
from edgerun.solvers.helpers import Channel
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.search.tuning import HELPER


def main() -> None:
    source, sink, budget = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), Budget()
    # Whatever a library prints must not land among the pickles.
    os.dup2(2, 1)
    try:
        problem, backend, gap, seed = pickle.load(source)
    except (EOFError, pickle.UnpicklingError):
        return
    channel, told = Channel(source, sink, budget.stop), None

    def exchange(best: list[Column] | None) -> list[list[Column]]:
        nonlocal told
        if best and best is not told:
            channel.send(told := best)
        return list(channel.received())

    with contextlib.suppress(Stopped), open_backend(backend, budget) as solver:
        engine = Engine(problem, solver, budget, gap, Random(seed), HELPER, exchange=exchange)
        engine.begin()
        engine.search()
        budget.stop.wait()
    sys.stderr.flush()
    # A back end may have a solve that hangs.
    os._exit(0)
