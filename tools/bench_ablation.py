"""Leave out one part of the engine at a time, and print that table of results/benchmarks.md.

The data folder holds zoo/, and instances/public, chains, tables and week. Run nothing else on the machine meanwhile.
"""

import argparse
import logging
import math
import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any, NamedTuple
from unittest.mock import patch

import edgerun
from edgerun.solvers.exact import stages
from edgerun.solvers.exact.regions import search as regions
from edgerun.solvers.exact.search.steps import BranchOnColumns, BranchOnSwitches
from edgerun.solvers.exact.search.strategies import Verdict, Visit
from edgerun.solvers.exact.tuning import BEFORE_TREE, BY_REGIONS, DEFAULT, HEURISTICS, STEPS, SolveByRegions, Tuning
from tools.bench_runs import ONE_THREAD, table
from tools.fresh_cases import Case, cases

# Without these two the search is not exact.
PARTS = [
    type(part)
    for part in (*BEFORE_TREE, *BY_REGIONS, *HEURISTICS, *STEPS)
    if part not in (BranchOnSwitches(), BranchOnColumns())
]
_MOMENTS = ("run", "on_slow_root", "on_new_plan", "take_turn", "after_dive", "before_mip")


class Measured(NamedTuple):
    """Logarithms of ratios to the whole engine's score: of a repeat, and without each part that did something."""

    family: str
    repeat: float
    without: dict[str, float]


def score(case: Case, tuning: Tuning, order: int) -> float:
    """Return the seconds to a proof. Without one it is 1.5 times the limit, and as much again for each 1% of gap."""
    slices = Random(order).sample(case.instance.slices, len(case.instance.slices))
    with patch.object(stages, "DEFAULT", tuning):
        plan = edgerun.solve(case.instance.with_parts(slices=slices), time_limit=case.limit_s, **case.settings)
    if plan.status in ("optimal", "infeasible"):
        return plan.runtime_s + 0.01
    return case.limit_s * (1.5 + 100 * min(0.2, 1 if plan.gap is None else plan.gap))


def watched(method: Callable[..., Any], active: set[type]) -> Callable[..., Any]:
    """Note a part's class when it has spent work, settled a node or narrowed one."""

    def call(part: object, owner: Any, *rest: Any) -> Any:
        budget = owner.master.budget

        def state() -> tuple[object, ...]:
            return budget.work, *(given.node.box.freedom for given in rest if isinstance(given, Visit))

        before, was_active = state(), type(part) in active
        # Until it returns, since the time limit can end the solve inside it.
        active.add(type(part))
        result = method(part, owner, *rest)
        if not was_active and state() == before and result in (None, Verdict.OPEN, -math.inf):
            active.discard(type(part))
        return result

    return call


def measure(case: Case) -> Measured:
    logging.disable(logging.WARNING)
    # The first solve of a process loads the libraries.
    score(case._replace(limit_s=0.2), DEFAULT, 0)
    active: set[type] = set()
    with ExitStack() as patches:
        for kind, name in ((kind, name) for kind in PARTS for name in _MOMENTS if name in vars(kind)):
            patches.enter_context(patch.object(kind, name, watched(getattr(kind, name), active)))
        crews = patches.enter_context(patch.object(regions, "Crew", wraps=regions.Crew))
        whole = score(case, DEFAULT, 0)
    active |= {SolveByRegions} if crews.called else set()
    without = {
        kind.__name__: math.log(score(case, DEFAULT.without(kind), 0) / whole) for kind in PARTS if kind in active
    }
    measured = Measured(case.family, math.log(score(case, DEFAULT, 1) / whole), without)
    print(f"{whole:.2f}", measured, file=sys.stderr)
    return measured


def cell(part: str, results: Sequence[Measured]) -> str:
    """Give the geometric mean with its number of cases, in bold if it is two standard errors of the repeats from 1."""
    ratios = [result.without[part] for result in results if part in result.without]
    if not ratios:
        return ""
    mean, deviation = fmean(ratios), math.sqrt(fmean(result.repeat**2 for result in results))
    mark = "**" * (abs(mean) > 2 * deviation / math.sqrt(len(ratios)))
    return f"{mark}{math.exp(mean):.2f}{mark} ({len(ratios)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=4, help="take a new one after tuning on these cases")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    os.environ |= ONE_THREAD
    drawn = sorted(cases(args.data, args.seed), key=lambda case: -case.limit_s)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(measure, drawn))
    families = {
        name: [one for one in results if one.family == name] for name in sorted({case.family for case in drawn})
    }
    families["all"] = results
    rows = [[f"`{kind.__name__}`", *(cell(kind.__name__, group) for group in families.values())] for kind in PARTS]
    spreads = (
        f"{math.exp(math.sqrt(fmean(one.repeat**2 for one in group))):.2f} ({len(group)})"
        for group in families.values()
    )
    table("The engine without each of its parts", ["Without", *families], [*rows, ["Spread of one repeat", *spreads]])


if __name__ == "__main__":
    main()
