"""What all studies share: the workers and the clock that they run with, and the files that they resume from."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.inputs.outputs import Outputs
from edgerun.inputs.stored import read_plan
from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan, PlanRecord
from edgerun.model.records.schema import FORMAT, Count, Name
from edgerun.model.transforms.sizing_version import is_outdated
from edgerun.runs.validation import check_plan
from edgerun.runs.workers import Result, Task, Workers, dispatch
from edgerun.solvers.interface import Settings

Tell = Callable[[str, float, float], None]
"""Called with a stage's name, how much of it is done, and how much there is."""
LEAST_S = 0.05


@dataclass(frozen=True)
class StudyContext:
    workers: Workers
    settings: Settings
    stop: threading.Event
    tell: Tell = lambda stage, done, total: None
    outputs: Outputs = field(default_factory=Outputs)
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        """Return what is left of a time limit that is for the whole study."""
        return 0.0 if self.stop.is_set() else max(0.0, self.settings.time_limit - self.elapsed)

    def asking(self, **changes: Any) -> Settings:
        return self.settings.model_copy(update=changes)

    def run(self, next_task: Callable[[], Task | None]) -> Iterator[Result]:
        return dispatch(next_task, self.workers, self.stop)


class Study(PlanRecord):
    """What each kind of `study` states: `format`, `instance`, `instance_hash`, and whether it was `interrupted`."""

    format: Count = FORMAT
    study: Name
    instance: Name
    instance_hash: Name
    interrupted: bool = False


Kind = TypeVar("Kind", bound=Study)


def read_study(kind: type[Kind], path: Path, instance: Instance, advice: str) -> Kind:
    study = Document.read(path).parse_as(kind)
    if study.instance_hash != instance.digest():
        raise InputError(
            f"{path}: was made for another instance ({study.instance}, hash {study.instance_hash}). {advice}"
        )
    return study


def resumed(kind: type[Kind], path: Path, instance: Instance, outputs: Outputs) -> Kind | None:
    """Return the study that a folder holds, if it has one and that is for this instance."""
    try:
        return read_study(kind, path, instance, "Use another --out, or --force") if path.exists() else None
    except InputError:
        if outputs.force:
            return None
        raise


def checked_plan(folder: Path, name: str, instance: Instance) -> Plan:
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder}: names the plan '{name}', which is outside it")
    plan = read_plan(folder / name)
    if plan.instance_hash != instance.digest():
        raise InputError(f"{folder / name}: was made for another instance")
    if not plan.found:
        return plan
    result = check_plan(instance, plan)
    if result.violations:
        raise InputError(f"{folder / name}: is not a sound plan: {result.violations[0].message}")
    return plan.replace(flows=result.flows, pools=result.pools)


def stored_plan(folder: Path, name: str, instance: Instance) -> Plan | None:
    """Read a plan to resume from. One that is missing, damaged or of an earlier sizing is worked out again."""
    try:
        plan = checked_plan(folder, name, instance)
    except InputError:
        return None
    return None if is_outdated(instance, plan) else plan


def is_settled(plan: Plan | None, gap: float) -> bool:
    return plan is not None and (plan.status == "infeasible" or (plan.status == "optimal" and (plan.gap or 0.0) <= gap))
