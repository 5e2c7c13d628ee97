"""The Python interface. Import these names from `edgerun`."""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edgerun.errors import InputError, SolverError
from edgerun.experiments.run import check_plan, run
from edgerun.inputs.config import config_from
from edgerun.inputs.document import Document
from edgerun.inputs.operator import importer, template
from edgerun.inputs.source import Source, open_source
from edgerun.inputs.stored import read_plan, write_instance, write_plan
from edgerun.model.arrivals import Arrival
from edgerun.model.difference import Difference, difference
from edgerun.model.dimensioning import CpuCurve
from edgerun.model.evaluator import Evaluation
from edgerun.model.hardware import ServerGroup
from edgerun.model.instance import Flow, Instance, Link, Node, Period, Slice
from edgerun.model.plan import Placement, Plan, Progress
from edgerun.model.question import Question
from edgerun.model.traffic import in_period
from edgerun.model.whatif import kept_flows, named_placements
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Outcome, Settings

__all__ = [
    "Arrival", "Budget", "CpuCurve", "Difference", "Evaluation", "Flow", "InputError", "Instance", "Link", "Node",
    "Outcome", "Period", "Placement", "Plan", "Question", "ServerGroup", "Settings", "Slice", "SolverError", "diff",
    "evaluate", "generate", "import_tables", "in_period", "load", "load_plan", "save", "solve", "write_template",
]  # fmt: skip

PathLike = str | os.PathLike[str]
_warn = logging.getLogger("edgerun").warning


def load(
    source: PathLike,
    *,
    slices: int | None = None,
    seed: int | None = None,
    topology_dir: PathLike | None = None,
) -> Instance:
    """The instance of any INPUT: an instance, config or topology file, or a bundled name."""
    return open_source(source, Path(topology_dir) if topology_dir else None, _warn).instance(slices, seed)


def generate(
    config: Mapping[str, Any] | PathLike,
    *,
    slices: int | None = None,
    seed: int | None = None,
    topology_dir: PathLike | None = None,
) -> Instance:
    """As `load`, but it also takes a config as a dictionary. Files in one are relative to the working folder."""
    if not isinstance(config, Mapping):
        return load(config, slices=slices, seed=seed, topology_dir=topology_dir)
    document = Document(Path("config"), "", dict(config))
    return Source(document, config_from(document), Path(topology_dir) if topology_dir else None, _warn).instance(
        slices, seed
    )


def import_tables(path: PathLike, *, cpu_step: float = 0.0) -> Instance:
    """The instance in a folder of CSV files or in a workbook."""
    return importer.import_tables(Path(path), cpu_step, _warn)


def write_template(path: PathLike) -> None:
    """Write a small workbook that `import_tables` reads. It never replaces a file."""
    template.write_template(Path(path))


def solve(
    instance: Instance,
    solver: str = "emo",
    *,
    start: Plan | None = None,
    keep: Plan | None = None,
    earlier: Plan | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **settings: Any,
) -> Plan:
    """A checked plan. Other keywords are fields of `Settings`, such as `time_limit`, `period` and `max_moves`."""
    settings |= {"start": named_placements(instance, start)} if start else {}
    settings |= {"keep": kept_flows(instance, keep)} if keep else {}
    if earlier and not earlier.found:
        raise InputError(f"solve(): the earlier plan has no flows to re-plan from; its status is {earlier.status}")
    settings |= {"earlier": kept_flows(instance, earlier)} if earlier else {}
    return run(instance, solver, Document(Path("solve()"), "", settings).parse_as(Settings), on_progress=on_progress)


def evaluate(instance: Instance, plan: Plan, *, period: str | None = None) -> Evaluation:
    """A plan's power, resources and violations, worked out from the instance alone. The period is the plan's own."""
    return check_plan(instance, plan.in_period(period))


def diff(before: Plan, after: Plan) -> Difference:
    """What moves, is re-routed, is resized, wakes and sleeps."""
    return difference(before, after)


def load_plan(path: PathLike) -> Plan:
    return read_plan(Path(path))


def save(item: Instance | Plan, path: PathLike) -> None:
    """Write an instance or a plan as JSON, whole or not at all."""
    if isinstance(item, Plan):
        write_plan(item, Path(path))
    else:
        write_instance(item, Path(path))
