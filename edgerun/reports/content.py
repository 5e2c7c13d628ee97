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
from edgerun.figures.proposal import comparison_figure, costs_figure, margins_figure
from edgerun.figures.style import Drawing
from edgerun.model.instance import Instance
from edgerun.model.judges.margin import Breaking, breaking
from edgerun.model.naming.clock import Clock
from edgerun.model.records.ids import ServerId
from edgerun.model.records.plan import Plan
from edgerun.model.transforms.outages import without
from edgerun.reports import tables
from edgerun.reports.assumptions import assumptions
from edgerun.reports.findings.audit import audit_answer
from edgerun.reports.findings.day import Reserve, day_answer, trace_warnings
from edgerun.reports.findings.failures import FailureFindings, woken_parts
from edgerun.reports.findings.fleet import fleet_answer
from edgerun.reports.findings.growth import Room, growth_answer
from edgerun.reports.findings.plan import plan_answer
from edgerun.reports.findings.transition import transition_answer
from edgerun.reports.given import Finding, Given, Study
from edgerun.reports.services import services_table
from edgerun.reports.summary import Summary, summary_of
from edgerun.reports.tables import Table
from edgerun.reports.words import Answer, money_unit
from edgerun.runs.validation import check_plan
from edgerun.studies.audit import Audit
from edgerun.studies.days.day import Day, never_used
from edgerun.studies.days.runbook import Row
from edgerun.studies.failures import BEFORE, Failures
from edgerun.studies.fleets.fleet import Fleet, instance_of
from edgerun.studies.fleets.stock import Stock
from edgerun.studies.growth import Growth, fitting_factor
from edgerun.studies.transition import find_transition
from edgerun.version import __version__

_GROWTH_S = 8.0
"""The time to find how much traffic fits on a set of servers for which no study of growth is given."""
_ORDER = (Audit, Fleet, Plan, Day, Failures, Growth)


class Section(NamedTuple):
    instance: Instance
    title: str
    answer: Answer
    """The answer is empty for a plan that is shown only as part of a study."""
    figures: dict[str, Drawing]
    """Each figure's name serves as a file's name."""
    tables: Sequence[Table]
    plans: Sequence[Plan] = ()
    """The plans whose SLAs the report sets beside the promises."""
    runbook: Sequence[Row] = ()
    is_done_once: bool = False
    """Whether its runbook is the way from today, and not the routine of a schedule."""
    breaking: Breaking | None = None
    is_late: bool = False
    """Whether a trace in its true order misses an SLA."""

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
    summary: Summary | None

    @property
    def decisions(self) -> list[str]:
        return list(dict.fromkeys(line for section in self.sections for line in section.answer.decisions))

    @property
    def picture(self) -> Drawing | None:
        summary = self.summary
        return partial(comparison_figure, summary.sides, summary.measures) if summary and summary.measures else None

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
        return [services_table(section.instance, section.plans)] if section.has_plan else []


def make_report(instance: Instance, found: Sequence[Given], title: str | None, currency: str | None) -> Report:
    """Without a plan among the findings, one of the first study that has any stands in, so that there is a map."""
    stated = (own.currency for own, *_ in found if isinstance(own, Audit | Fleet) and own.currency)
    otherwise = next(stated, None)
    found = [_priced(given, currency or getattr(given.finding, "currency", None) or otherwise) for given in found]
    found.sort(key=lambda given: _ORDER.index(next(kind for kind in _ORDER if isinstance(given.finding, kind))))
    fleet, audit = (
        next((given for given in found if isinstance(given.finding, kind)), None) for kind in (Fleet, Audit)
    )
    sections = [_section(given, found) for given in found if not isinstance(given.finding, Growth)]
    lead, proposal = _proposal(found, sections)
    for given in (given for given in found if isinstance(given.finding, Growth)):
        sections.append(_growth_section(given, _room(instance, given, proposal, lead, fleet)))
    sections = _labelled(found, sections)
    if audit and proposal and (way := _way_there(audit, proposal)):
        sections.insert(found.index(proposal), way)
    if not any(isinstance(given.finding, Plan) for given in found):
        sections += _stand_in(found, sections)
    summary = summary_of(
        instance,
        proposal,
        lead.breaking if lead else None,
        bool(lead and lead.is_late),
        audit,
        fleet.finding if fleet and isinstance(fleet.finding, Fleet) else None,
    )
    title = title or f"Energy and capacity report for {instance.name}"
    words = assumptions(instance, [given.finding for given in found])
    return Report(instance, title, datetime.date.today(), sections, words, summary)


def _proposal(found: Sequence[Given], sections: Sequence[Section]) -> tuple[Section | None, Given | None]:
    """Choose what the summary is of: a day on a new fleet, or else the first day, fleet or plan."""

    def rank(pair: tuple[Section, Given]) -> tuple[bool, bool, bool]:
        finding = pair[1].finding
        is_day = isinstance(finding, Day) and finding.energy_kwh is not None
        return is_day, is_day and bool(pair[1].fleet), isinstance(finding, Fleet)

    pairs = [pair for pair in zip(sections, found, strict=False) if isinstance(pair[1].finding, Day | Fleet | Plan)]
    if not pairs:
        return None, None
    section, given = max(pairs, key=rank)
    if isinstance(given.finding, Plan):
        given = given._replace(finding=section.plans[0] if section.plans else given.finding)
    return section, given


def _way_there(audit: Given, proposal: Given) -> Section | None:
    today, day, instance, numbers = audit.finding, proposal.finding, audit.instance, dict[ServerId, int]()
    if not (isinstance(today, Audit) and isinstance(day, Day) and day.has_runbook) or audit.fleet:
        return None
    if proposal.fleet:
        instance, numbers = (stock := Stock(instance)).with_purchases(proposal.fleet.counts(stock))
    way = find_transition(instance, today, day, numbers)
    return Section(instance, "From today to the schedule", transition_answer(instance, way), {}, (), (), way.rows, True)


def _room(
    instance: Instance, given: Given, proposal: Given | None, lead: Section | None, fleet: Given | None
) -> Room | None:
    """Say how much traffic fits on the servers that the report tells its reader to keep."""
    growth, kept, is_on_kept = given.finding, None, True
    assert isinstance(growth, Growth)
    if proposal and proposal.fleet:
        kept = proposal.instance
    elif fleet and isinstance(fleet.finding, Fleet) and (choice := fleet.finding.recommended):
        kept, is_on_kept = instance_of(stock := Stock(instance), "kept", choice.counts(stock)), False
    elif proposal and isinstance(day := proposal.finding, Day) and day.energy_kwh is not None:
        kept = without(instance, unused) if (unused := never_used(instance, day.plans, day.runbook)) else None
    stands = lead.breaking.factor * _growth_of(proposal) if lead and lead.breaking and lead.breaking.what else None
    if not (kept or stands):
        return None

    def fits(own: Instance, holds_plan: bool) -> float | None:
        factor = growth.fits if own.digest() == given.instance.digest() else fitting_factor(own, growth, _GROWTH_S)
        # With every flow at its peak at once, less can fit than the plan itself takes in each period.
        return max(factor or 0.0, (stands or 0.0) * holds_plan) or None

    count = (
        sum(
            server.usable_cpu > 0
            for name, own in kept.machines.items()
            for server in own
            if kept.node[name].force != "off"
        )
        if kept
        else 0
    )
    return Room(
        stands, fits(kept, is_on_kept) if kept else None, count, fits(instance, not (proposal and proposal.fleet))
    )


def _growth_of(proposal: Given | None) -> float:
    finding = proposal.finding if proposal else None
    return finding.asked.growth if isinstance(finding, Plan) else finding.growth if isinstance(finding, Day) else 1.0


def _stand_in(found: Sequence[Given], sections: Sequence[Section]) -> list[Section]:
    own_plans = ((given.instance, *_own_plan(given.finding)) for given in found)
    for instance, plan, name in own_plans:
        if plan and plan.found:
            section = _plan_section(instance, plan, name, None)._replace(answer=Answer())
            if any(other.runbook for other in sections):
                # On paper, the runbook and its starting point already say where each flow is.
                own_tables = [table._replace(printed=table.title not in ("Flows", "SLAs")) for table in section.tables]
                section = section._replace(tables=own_tables)
            return [section._replace(plans=()) if any(other.plans for other in sections) else section]
    return []


def _priced(given: Given, currency: str | None) -> Given:
    if currency and isinstance(given.finding, Day | Audit | Fleet):
        return given._replace(finding=given.finding.model_copy(update={"currency": currency}))
    return given


def _labelled(found: Sequence[Given], sections: Sequence[Section]) -> list[Section]:
    """Tell findings of one kind apart by their files, or else by their numbers."""
    kinds, seen, labelled = Counter(type(finding) for finding, *_ in found), Counter[type](), []
    for (finding, _, path, _), section in zip(found, sections, strict=True):
        seen[kind := type(finding)] += 1
        label = f" ({path or seen[kind]})" if kinds[kind] > 1 else ""
        labelled.append(section._replace(title=section.title + label))
    return labelled


def _own_plan(study: Finding) -> tuple[Plan | None, str]:
    if isinstance(study, Day):
        return study.busiest, "The busiest plan"
    if isinstance(study, Failures):
        return study.before, "The plan before a failure"
    return study.largest if isinstance(study, Growth) else None, "The plan at the limit of growth"


def _holds(finding: Finding, failures: Failures) -> bool:
    """Say whether the plan that was failed is this one, or one of this day's."""

    def placed(plan: Plan) -> object:
        return plan.asked.period, [(flow.path, flow.onward, flow.server or 0, flow.cpu) for flow in plan.flows]

    plans = finding.plans if isinstance(finding, Day) else [finding] if isinstance(finding, Plan) else []
    return failures.before is not None and placed(failures.before) in map(placed, plans)


def _shows_reserve(failures: Failures) -> bool:
    return failures.wake and all(row.wakes is not None for row in failures.failures)


def _section(given: Given, found: Sequence[Given]) -> Section:
    finding, instance, path, _ = given
    if isinstance(finding, Plan):
        return _plan_section(instance, finding, "The plan", path)
    if isinstance(finding, Day):
        studies = [
            other
            for other, *_ in found
            if isinstance(other, Failures) and _shows_reserve(other) and _holds(finding, other)
        ]
        woken = {part for study in studies for parts in woken_parts(instance, study.failures) for part in parts}
        reserve = Reserve(woken, {study.period for study in studies}) if studies else None
        return _day_section(instance, finding, reserve, any(isinstance(other, Fleet) for other, *_ in found))
    section = study_section(instance, finding)
    if isinstance(finding, Fleet) and any(other.fleet and isinstance(other.finding, Day) for other in found):
        advice = [line for line in section.answer.advice if "`edgerun day`" not in line]
        return section._replace(answer=section.answer._replace(advice=advice))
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


def study_section(instance: Instance, study: Study) -> Section:
    figures: dict[str, Drawing]
    if isinstance(study, Day):
        return _day_section(instance, study, None, False)
    if isinstance(study, Audit):
        figures = {"margins": partial(margins_figure, instance, study)} if study.breaks_at is not None else {}
        return Section(
            instance, "What runs today", audit_answer(instance, study), figures, tables.audit_tables(instance, study)
        )
    if isinstance(study, Fleet):
        figures = {"costs": partial(costs_figure, study, money_unit(study.currency))} if study.least else {}
        return Section(
            instance,
            "What to buy and retire",
            fleet_answer(instance, study),
            figures,
            tables.fleet_tables(instance, study),
        )
    if isinstance(study, Failures):
        words = FailureFindings(instance, study)
        figures = {"failures": partial(failures_figure, instance, study, words.named)}
        return Section(instance, "Failures", words.answer, figures, tables.failures_tables(instance, study))
    return _growth_section(Given(study, instance), None)


def _growth_section(given: Given, room: Room | None) -> Section:
    growth, instance, *_ = given
    assert isinstance(growth, Growth)
    figures: dict[str, Drawing] = {"growth": partial(growth_figure, instance, growth)}
    return Section(
        instance, "Room for growth", growth_answer(instance, growth, room), figures, tables.growth_tables(growth)
    )


def _day_section(instance: Instance, day: Day, reserve: Reserve | None, has_fleet: bool) -> Section:
    drawings = {"schedule": schedule_figure, "power": power_figure}
    figures: dict[str, Drawing] = {name: partial(draw, instance, day) for name, draw in drawings.items()}
    is_whole = day.energy_kwh is not None
    first, late = (
        breaking(instance, day.plans if is_whole else ()),
        trace_warnings(instance, day.busiest) if is_whole else (),
    )
    answer, own = day_answer(instance, day, first, late, reserve, has_fleet), tables.day_tables(instance, day, reserve)
    return Section(
        instance, "Energy and the schedule", answer, figures, own, day.plans, day.runbook, False, first, bool(late)
    )


def _plan_section(instance: Instance, plan: Plan, title: str, path: Path | None) -> Section:
    """Its figures are worked out again from its flows."""
    # First, since it refuses a period that the instance does not have.
    result, period = check_plan(instance, plan), plan.asked.period
    when = Clock(instance.periods).span(period) if period else None
    title += f", {when}" if when else ""
    if not plan.found:
        return Section(instance, title, plan_answer(instance, plan, Breaking()), {}, ())
    if faults := [violation.message for violation in result.violations if violation.kind != "sla"]:
        reason = f"is not sound for {instance.name}: {faults[0]}. `edgerun verify` lists all faults"
        raise InputError(f"{path}: {reason}" if path else f"a plan {reason}")
    plan = plan.replace(
        **{key: getattr(result, key) for key in ("power_w", "sla_violations", "flows", "pools", "nodes", "links")}
    )
    figure = partial(plans_figure, [(when or "Power", instance, result)], resources=False)
    first, own = breaking(instance, [plan]), tables.plan_tables(instance, plan)
    section = Section(instance, title, plan_answer(instance, plan, first), {"map": figure}, own, [plan])
    return section._replace(breaking=first, is_late=bool(trace_warnings(instance, plan)))
