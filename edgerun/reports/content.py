"""What a report holds, whatever its format."""

import datetime
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edgerun.errors import InputError, counted, listed
from edgerun.figures.day import power_figure, schedule_figure
from edgerun.figures.failures import failures_figure
from edgerun.figures.growth import growth_figure
from edgerun.figures.network import plans_figure
from edgerun.figures.style import Drawing
from edgerun.inputs.document import Document
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.records.plan import Plan
from edgerun.reports import tables
from edgerun.reports.assumptions import assumptions
from edgerun.reports.findings.day import Reserve, day_answer
from edgerun.reports.findings.failures import FailureFindings, woken_parts
from edgerun.reports.findings.growth import growth_answer
from edgerun.reports.findings.plan import plan_answer
from edgerun.reports.services import services_table
from edgerun.reports.tables import Table
from edgerun.reports.words import Answer
from edgerun.runs.validation import check_plan
from edgerun.studies.days.day import Day
from edgerun.studies.days.folder import DAY, read_day
from edgerun.studies.days.runbook import Row
from edgerun.studies.failures import BEFORE, FAILURES, Failures, read_failures
from edgerun.studies.growth import Growth, read_growth
from edgerun.version import __version__

Study = Day | Failures | Growth
Finding = Plan | Study


class Given(NamedTuple):
    finding: Finding
    path: Path | None = None
    """The file or the folder that it was read from."""


class Section(NamedTuple):
    title: str
    answer: Answer
    """The answer is empty for a plan that is shown only as part of a study."""
    figures: dict[str, Drawing]
    """Each figure's name serves as a file's name."""
    tables: Sequence[Table]
    plans: Sequence[Plan] = ()
    """The plans whose SLAs the report sets beside the promises."""
    runbook: Sequence[Row] = ()

    @property
    def has_plan(self) -> bool:
        return any(plan.found for plan in self.plans)

    @property
    def last_tables(self) -> list[Table]:
        return [table for table in self.tables if table.rows and table.on_page == "last"]


class Report(NamedTuple):
    instance: Instance
    title: str
    date: datetime.date
    sections: Sequence[Section]
    assumptions: Sequence[str]

    @property
    def written(self) -> str:
        return f"{self.date.day} {self.date:%B %Y}"

    @property
    def network(self) -> str:
        instance = self.instance
        counts = {"site": len(instance.nodes), "server": sum(node.server_count for node in instance.nodes)}
        counts |= {"link": len(instance.links), "service": len(instance.slices)}
        return f"The network has {listed([counted(count, part) for part, count in counts.items()])}."

    @property
    def origin(self) -> str:
        name, digest = self.instance.name, self.instance.digest()
        return f"Made by edgerun {__version__} from the input {name}, whose hash is {digest}."

    def services(self, section: Section) -> list[Table]:
        return [services_table(self.instance, section.plans)] if section.has_plan else []


def read_finding(instance: Instance, given: Path) -> Given:
    path = given
    if given.is_dir():
        if not (found := [given / name for name in (DAY, FAILURES) if (given / name).exists()]):
            raise InputError(f"{given}: has no {DAY} and no {FAILURES}. A sweep's folder is for `edgerun plot`")
        path = found[0]
    document = Document.read(path)
    match document.data.get("study"):
        case "day":
            return Given(read_day(instance, path.parent), path.parent)
        case "failures":
            return Given(read_failures(instance, path.parent), path.parent)
        case "growth":
            return Given(read_growth(instance, path), path)
    return Given(document.parse_as(Plan), path)


def make_report(instance: Instance, found: Sequence[Given], title: str | None, currency: str | None) -> Report:
    """Put plans first. Without one, a plan of the first study stands in, so that there is a map."""
    for number, (finding, path) in enumerate(found, 1):
        if finding.instance_hash not in (None, instance.digest()):
            other = f"another instance ({finding.instance}, hash {finding.instance_hash}) than {instance.name}"
            raise InputError(f"{path or f'finding {number}'}: was made for {other}. Give that one as INPUT")
    found = sorted((_priced(given, currency) for given in found), key=lambda given: not isinstance(given.finding, Plan))
    sections = _labelled(found, [_section(instance, given, found) for given in found])
    if not any(isinstance(finding, Plan) for finding, _ in found):
        study_plans = (_own_plan(finding) for finding, _ in found if not isinstance(finding, Plan))
        if stand_in := next(((plan, name) for plan, name in study_plans if plan and plan.found), None):
            section = _plan_section(instance, *stand_in, None)._replace(answer=Answer())
            if any(other.runbook for other in sections):
                # On paper, the runbook and its starting point already say where each flow is.
                own_tables = [table._replace(printed=table.title not in ("Flows", "SLAs")) for table in section.tables]
                section = section._replace(tables=own_tables)
            sections.append(section._replace(plans=()) if any(other.plans for other in sections) else section)
    title = title or f"Energy and capacity report for {instance.name}"
    return Report(
        instance, title, datetime.date.today(), sections, assumptions(instance, [finding for finding, _ in found])
    )


def _priced(given: Given, currency: str | None) -> Given:
    if currency and isinstance(given.finding, Day):
        return given._replace(finding=given.finding.model_copy(update={"currency": currency}))
    return given


def _labelled(found: Sequence[Given], sections: Sequence[Section]) -> list[Section]:
    """Tell findings of one kind apart by their files, or else by their numbers."""
    kinds, seen, labelled = Counter(type(finding) for finding, _ in found), Counter[type](), []
    for (finding, path), section in zip(found, sections, strict=True):
        seen[kind := type(finding)] += 1
        label = f" ({path or seen[kind]})" if kinds[kind] > 1 else ""
        labelled.append(section._replace(title=section.title + label))
    return labelled


def _own_plan(study: Study) -> tuple[Plan | None, str]:
    if isinstance(study, Day):
        return study.busiest, "The busiest plan"
    if isinstance(study, Failures):
        return study.before, "The plan before a failure"
    return study.largest, "The plan at the limit of growth"


def _holds(finding: Finding, failures: Failures) -> bool:
    """Say whether the plan that was failed is this one, or one of this day's."""

    def placed(plan: Plan) -> object:
        return plan.asked.period, [(flow.path, flow.onward, flow.server or 0, flow.cpu) for flow in plan.flows]

    plans = finding.plans if isinstance(finding, Day) else [finding] if isinstance(finding, Plan) else []
    return failures.before is not None and placed(failures.before) in map(placed, plans)


def _shows_reserve(failures: Failures) -> bool:
    return failures.wake and all(row.wakes is not None for row in failures.failures)


def _section(instance: Instance, given: Given, found: Sequence[Given]) -> Section:
    finding, path = given
    if isinstance(finding, Plan):
        return _plan_section(instance, finding, "The plan", path)
    if isinstance(finding, Day):
        studies = [
            other
            for other, _ in found
            if isinstance(other, Failures) and _shows_reserve(other) and _holds(finding, other)
        ]
        woken = {part for study in studies for parts in woken_parts(instance, study.failures) for part in parts}
        return study_section(
            instance, finding, Reserve(woken, {study.period for study in studies}) if studies else None
        )
    section = study_section(instance, finding)
    if isinstance(finding, Failures):
        sentences = [*section.answer.sentences, *_whose_plan(finding, path, found)]
        return section._replace(answer=section.answer._replace(sentences=sentences))
    return section


def _whose_plan(failures: Failures, folder: Path | None, found: Sequence[Given]) -> list[str]:
    others = [given for given in found if isinstance(given.finding, Plan | Day)]
    if same := [given for given in others if _holds(given.finding, failures)]:
        return [f"The plan that was tried is the one in {same[0].path}."] if len(others) > 1 and same[0].path else []
    file = f": it is in {folder / BEFORE}" if folder else ""
    return [f"The plan that was tried is none of the others in this report{file}."] if others else []


def study_section(instance: Instance, study: Study, reserve: Reserve | None = None) -> Section:
    if isinstance(study, Day):
        drawings = {"schedule": schedule_figure, "power": power_figure}
        figures: dict[str, Drawing] = {name: partial(draw, instance, study) for name, draw in drawings.items()}
        answer, day_tables = day_answer(instance, study, reserve), tables.day_tables(instance, study, reserve)
        return Section("Energy and the schedule", answer, figures, day_tables, study.plans, study.runbook)
    if isinstance(study, Failures):
        words = FailureFindings(instance, study)
        figures = {"failures": partial(failures_figure, instance, study, words.named)}
        return Section("Failures", words.answer, figures, tables.failures_tables(instance, study))
    figures = {"growth": partial(growth_figure, instance, study)}
    return Section("Room for growth", growth_answer(instance, study), figures, tables.growth_tables(study))


def _plan_section(instance: Instance, plan: Plan, title: str, path: Path | None) -> Section:
    """Its figures are worked out again from its flows."""
    # First, since it refuses a period that the instance does not have.
    result, period = check_plan(instance, plan), plan.asked.period
    when = Clock(instance.periods).span(period) if period else None
    title += f", {when}" if when else ""
    if not plan.found:
        return Section(title, plan_answer(instance, plan), {}, ())
    if faults := [violation.message for violation in result.violations if violation.kind != "sla"]:
        reason = f"is not sound for {instance.name}: {faults[0]}. `edgerun verify` lists all faults"
        raise InputError(f"{path}: {reason}" if path else f"a plan {reason}")
    plan = plan.replace(
        **{key: getattr(result, key) for key in ("power_w", "sla_violations", "flows", "nodes", "links")}
    )
    figure = partial(plans_figure, [(when or "Power", instance, result)], resources=False)
    return Section(title, plan_answer(instance, plan), {"map": figure}, tables.plan_tables(instance, plan), [plan])
