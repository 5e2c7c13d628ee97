"""What a report holds, whatever its format."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edgerun.errors import InputError
from edgerun.figures.day import power_figure, schedule_figure
from edgerun.figures.failures import failures_figure
from edgerun.figures.growth import growth_figure
from edgerun.figures.network import plans_figure
from edgerun.figures.style import Drawing
from edgerun.inputs.document import Document
from edgerun.model.instance import Instance
from edgerun.model.plan import Plan
from edgerun.reports import findings, tables
from edgerun.runs.validation import check_plan
from edgerun.studies.day import DAY, Day, read_day
from edgerun.studies.failures import FAILURES, Failures, read_failures
from edgerun.studies.growth import Growth, read_growth

Finding = Plan | Day | Failures | Growth


class Section(NamedTuple):
    title: str
    answer: Sequence[str]
    """The answer is empty for a plan that is shown only as part of a study."""
    figures: dict[str, Drawing]
    """Each figure's name serves as a file's name and as a description."""
    tables: Sequence[tables.Table]


def read_finding(instance: Instance, path: Path) -> Finding:
    if path.is_dir():
        if not (found := [path / name for name in (DAY, FAILURES) if (path / name).exists()]):
            raise InputError(f"{path}: has no {DAY} and no {FAILURES}. A sweep's folder is for `edgerun plot`")
        path = found[0]
    document = Document.read(path)
    match document.data.get("study"):
        case "day":
            return read_day(instance, path.parent)
        case "failures":
            return read_failures(instance, path.parent)
        case "growth":
            return read_growth(instance, path)
    return document.parse_as(Plan)


def sections(instance: Instance, found: Sequence[Finding]) -> list[Section]:
    """Put plans first. Without one, a plan of the first study stands in, so that there is a map."""
    for finding in found:
        if finding.instance_hash not in (None, instance.digest()):
            raise InputError(f"the {type(finding).__name__.lower()} was made for another instance than {instance.name}")
    plans = [_plan_section(instance, plan, "Plan") for plan in found if isinstance(plan, Plan)]
    studies = [study for study in found if not isinstance(study, Plan)]
    own = [(plan, title) for plan, title in map(_own_plan, studies) if plan and plan.found]
    plans = plans or [_plan_section(instance, plan, title)._replace(answer=()) for plan, title in own[:1]]
    return plans + [study_section(instance, study) for study in studies]


def _own_plan(study: Day | Failures | Growth) -> tuple[Plan | None, str]:
    if isinstance(study, Day):
        return max(study.plans, key=lambda plan: plan.power_w or 0.0), "Busiest plan"
    return (
        (study.before, "Plan before a failure")
        if isinstance(study, Failures)
        else (study.largest, "Plan at most growth")
    )


def study_section(instance: Instance, study: Day | Failures | Growth) -> Section:
    if isinstance(study, Day):
        figures = {"schedule": partial(schedule_figure, instance, study), "power": partial(power_figure, study)}
        return Section("Day", findings.day_answer(instance, study), dict(figures), tables.day_tables(instance, study))
    if isinstance(study, Failures):
        figures = {"failures": partial(failures_figure, study)}
        return Section("Failures", findings.failures_answer(study), dict(figures), tables.failures_tables(study))
    figures = {"growth": partial(growth_figure, instance, study)}
    return Section("Growth", findings.growth_answer(study), dict(figures), tables.growth_tables(study))


def _plan_section(instance: Instance, plan: Plan, title: str) -> Section:
    """Its figures are worked out again from its flows."""
    title += f", period {plan.asked.period}" if plan.asked.period else ""
    if not plan.found:
        return Section(title, findings.plan_answer(instance, plan), {}, ())
    result = check_plan(instance, plan)
    if faults := [violation.message for violation in result.violations if violation.kind != "sla"]:
        raise InputError(f"a plan is not sound for {instance.name}: {faults[0]}. `edgerun verify` lists all faults")
    plan = plan.replace(
        **{key: getattr(result, key) for key in ("power_w", "sla_violations", "flows", "nodes", "links")}
    )
    figure = partial(plans_figure, [(instance.name, instance, result)])
    return Section(title, findings.plan_answer(instance, plan), {"map": figure}, tables.plan_tables(instance, plan))
