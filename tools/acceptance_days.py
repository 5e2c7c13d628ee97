"""Days whose runbooks are checked by edgerun's judge, and by checkers that share no code with it but the sizing."""

import logging
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import edgerun
from edgerun.model.records.slices import Flow
from edgerun.model.sizing.curve import CpuCurve
from edgerun.studies.days import folder as day_folder
from tests.families import days
from tests.on_call import runbook_faults
from tools.data_tools import data_tool

FAULTS = {"two-flows.json": 4, "timing": 0, "swap.yaml": 10, "link.yaml": 4}
"""The inputs in faults/days, and the rows that each needs."""


class RandomDay(NamedTuple):
    periods_fit: bool
    peaks_fit: bool
    has_schedule: bool
    actions: Counter[str]
    faults: list[str]


def day_faults(data: Path, file: Path, folder: Path) -> list[str]:
    instance = edgerun.load(file)
    faults = day_folder.day_faults(instance, folder)[1] + runbook_faults(instance, folder)
    # The data folder's checker knows one flow of a slice from each source, and no pools.
    if instance.sharers or any(key.occurrence for key in instance.flow_keys):
        return faults
    services = data_tool(data, "services")
    exact = services.least_cpu

    def least_cpu(flow: dict[str, Any], delay: float, step: float) -> float:
        """It can size only exponential work, and borrows edgerun's sizing for other work."""
        if flow.get("ops_cv", 1) == 1:
            return float(exact(flow, delay, step))
        slice_ = next(own for own in instance.slices if own.id == flow["id"])
        arrival = flow["arrival"] | {"mean": flow["arrival"]["mean"] * flow["replicas"]}
        return CpuCurve(slice_, Flow(source=flow["source"], bandwidth=1, arrival=arrival), instance.sla, step)(delay)

    with patch.object(services, "least_cpu", least_cpu):
        return [*faults, *data_tool(data, "schedules").runbook(str(file), str(folder))]


def check_day(data: Path, name: str) -> list[str]:
    """Plan a day of faults/days, or `deployed`, whose runbook must be empty when moves are dear."""
    logging.disable(logging.WARNING)
    given = data / "faults" / "days" / name if name in FAULTS else data / "instances" / "deployed"
    instance = edgerun.import_tables(given, cpu_step=1) if given.is_dir() else edgerun.load(given)
    with tempfile.TemporaryDirectory() as folder:
        edgerun.save(instance, file := Path(folder, "instance.json"))
        day = edgerun.day(instance, out := Path(folder, "day"), move_wh=1e6 if name == "steady" else None)
        faults = day_faults(data, file, out)
    wanted = (FAULTS | {"steady": 0}).get(name, len(day.runbook))
    faults += [f"{len(day.runbook)} rows, not {wanted}"] * (len(day.runbook) != wanted)
    return [f"day {name}: {fault}" for fault in faults]


def random_day(seed: int) -> RandomDay:
    logging.disable(logging.WARNING)
    instance, asked = days(seed), {"backend": "highs", "time_limit": 30}
    with tempfile.TemporaryDirectory() as folder, patch("edgerun.reports.files.draw_study"):
        day = edgerun.day(instance, folder, move_wh=(0, 50, 50)[seed % 3], **asked)
        faults = []
        if day.has_runbook:
            faults = day_folder.day_faults(instance, Path(folder))[1] + runbook_faults(instance, folder)
    periods_fit = all(plan.found for plan in day.plans)
    peaks_fit = periods_fit and edgerun.solve(at_peaks(instance), period="0", **asked).found
    faults += ["no schedule, though all peaks fit"] * (peaks_fit and not day.has_runbook)
    actions = Counter[str](row.action for row in day.runbook)
    return RandomDay(periods_fit, peaks_fit, day.has_runbook, actions, [f"day {seed}: {fault}" for fault in faults])


def at_peaks(instance: edgerun.Instance) -> edgerun.Instance:
    """Give each flow its largest load in every period."""
    data = instance.model_dump(exclude_defaults=True)
    for flow in (flow for slice_ in data["slices"] for flow in slice_["flows"]):
        flow["load"] = [max(flow["load"])] * len(flow["load"])
    return edgerun.Instance(**data)
