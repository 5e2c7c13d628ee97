"""A study's files: a record of what it found, and the plans that the record names."""

from pathlib import Path
from typing import TypeVar

from edgerun.errors import InputError
from edgerun.experiments.answers import check_plan
from edgerun.inputs.document import Document
from edgerun.inputs.stored import read_plan
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan, PlanRecord
from edgerun.model.schema import Count, Name


class Study(PlanRecord):
    format: Count = 2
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


def checked_plan(folder: Path, name: str, instance: Instance) -> Plan:
    """A plan that a study's record names, checked again."""
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder}: names the plan '{name}', which is outside it")
    plan = read_plan(folder / name)
    if plan.instance_hash != instance.digest():
        raise InputError(f"{folder / name}: was made for another instance")
    if plan.found and (violations := check_plan(instance, plan).violations):
        raise InputError(f"{folder / name}: is not a sound plan: {violations[0].message}")
    return plan


def stored_plan(folder: Path, name: str, instance: Instance) -> Plan | None:
    """A plan to go on from. One that is missing or damaged is worked out again."""
    try:
        return checked_plan(folder, name, instance)
    except InputError:
        return None


def is_settled(plan: Plan | None, gap: float) -> bool:
    return plan is not None and (plan.status == "infeasible" or (plan.status == "optimal" and (plan.gap or 0.0) <= gap))
