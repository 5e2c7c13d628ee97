"""Quality against time, from the traces in a sweep's plans."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from edgerun.errors import InputError, counted
from edgerun.inputs.files import read_text
from edgerun.model.records.plan import PlanRecord, Progress
from edgerun.model.records.question import OBJECTIVES, Objective
from edgerun.solvers.registry import is_built_in
from edgerun.sweeps.comparison import INSTANCE
from edgerun.sweeps.pairing import Pairing

_Step = tuple[float, float]
"""A time, and the value of a plan that was in hand by then."""


class _Asked(PlanRecord):
    objective: Objective | None = None
    admit: bool = False


class _Traced(PlanRecord):
    """The little that is needed of a plan, since a sweep has thousands."""

    question: _Asked | None = None
    trace: tuple[Progress, ...] = ()

    def steps(self, solver: str, objective: Objective) -> list[_Step]:
        """Return the trace, if its figures are of this objective and of plans that would count."""
        asked = self.question or _Asked(objective=OBJECTIVES.get(solver))
        # UEPSO's earlier plans may miss SLAs, and a plug-in's may reject more slices.
        if asked.objective != objective or solver == "uepso" or (asked.admit and not is_built_in(solver)):
            return []
        return [(step.time_s, step.objective) for step in self.trace if step.objective is not None]


def _read(name: str) -> _Traced | None:
    try:
        return _Traced.model_validate_json(read_text(Path(name))) if name else None
    except (InputError, ValidationError):
        return None


def primal_gaps(pairing: Pairing, warn: Callable[[str], None]) -> pd.DataFrame | None:
    """Return each solver's mean primal gap and its share of runs with a plan, at each time that they change.

    A run's primal gap is 1 - best / value, with the best value of any run on its instance. Before a plan it is 1.
    """
    runs, good = pairing.runs, pairing.counted
    # Each solver is judged on the same instances: those that all have run on, and that one has a plan for.
    solvers = runs.groupby(INSTANCE)["series"].transform("nunique")
    runs = runs[solvers == runs.groupby("panel")["series"].transform("nunique")]
    runs = runs.join(good.groupby(INSTANCE)["value"].min().rename("best_value"), on=INSTANCE, how="inner")
    repeats = runs.groupby([*INSTANCE, "series"])["status"].transform("size")
    instances = runs.drop_duplicates(INSTANCE).groupby("panel").size()
    runs = runs.assign(weight=100 / repeats / runs["panel"].map(instances))
    records = runs[runs.index.isin(good.index)].to_dict("records")
    plans = [_read(run["plan"]) for run in records]
    if not any(plans):
        lacking = "the plans that the rows name" if records else "an instance that all solvers ran on, with a plan"
        warn(f"No anytime figure: it needs {lacking}.")
        return None
    if lost := plans.count(None):
        warn(f"{counted(lost, 'plan')} cannot be read. In the anytime figure, such a run has its plan only at its end.")
    changes = pd.DataFrame(
        (run["panel"], run["series"], *change)
        for run, plan in zip(records, plans, strict=True)
        for change in _changes(run, plan.steps(run["solver"], pairing.objective) if plan else [])
    ).set_axis(["panel", "series", "time_s", "closed", "with_plan_pct"], axis="columns")
    table = changes.groupby(["panel", "series", "time_s"]).sum().groupby(["panel", "series"]).cumsum().reset_index()
    table.insert(3, "primal_gap_pct", (100 - table.pop("closed")).round(9).abs())
    return table.assign(instances=table["panel"].map(instances))


def _changes(run: Mapping[Hashable, Any], steps: list[_Step]) -> Iterator[tuple[float, float, float]]:
    """Yield the times at which a run gets a better plan, with what that adds to the gap closed and to the share."""
    before: float | None = None
    for time_s, value in [*steps, (run["runtime_s"], run["value"])]:
        value = max(value, run["value"])
        closed = run["best_value"] / value if value else 1.0
        if before is None or closed > before * (1 + 1e-9):
            yield time_s, run["weight"] * (closed - (before or 0.0)), run["weight"] * (before is None)
            before = closed
