"""The few figures that a report opens with: today beside the proposal."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.judges.margin import Breaking
from edgerun.model.naming.labels import amount
from edgerun.model.records.plan import HOURS_A_YEAR, Plan
from edgerun.reports.findings.fleet import totals
from edgerun.reports.given import Given
from edgerun.reports.words import money_unit, more, power, share
from edgerun.studies.audit import Audit
from edgerun.studies.days.day import Day
from edgerun.studies.fleets.fleet import Choice, Fleet


class Side(NamedTuple):
    """A way to run the network. `yearly` has its cost with that of its servers, its kWh and its kg of CO2."""

    name: str
    yearly: tuple[float | None, float | None, float | None]
    missed: str | None = None
    margin: str | None = None
    power: str | None = None


class Card(NamedTuple):
    label: str
    after: str
    before: str | None = None


class Summary(NamedTuple):
    """`measures` has the name of each that both sides have a figure for, with those two."""

    sentences: Sequence[str]
    cards: Sequence[Card]
    sides: tuple[str, str]
    measures: Sequence[tuple[str, float, float]]


def _margin(breaking: Breaking | None) -> str | None:
    if not breaking or breaking.factor == math.inf:
        return None
    return f"{more(breaking.factor)} more traffic" if breaking.factor > 1 else "none"


def _of_cycle(
    given: Given, hours: float, cost: float | None, kwh: float | None, co2: float | None
) -> tuple[float | None, float | None, float | None]:
    year = HOURS_A_YEAR / hours
    upkeep = sum(group.count * group.upkeep for node in given.instance.nodes for group in node.servers)
    servers = upkeep + (given.fleet.purchases if given.fleet else 0.0)
    return None if cost is None else year * cost + servers, kwh and year * kwh, co2 and year * co2


def _at(name: str, growth: float) -> str:
    return name if growth == 1 else f"{name}, at {growth:g} times the traffic"


def _of_fleet(name: str, fleet: Fleet, choice: Choice) -> Side:
    margin = f"{more(1 + fleet.headroom)} more traffic" if fleet.headroom else None
    return Side(_at(name, fleet.growth), (choice.yearly_cost, choice.energy_kwh, choice.co2_kg), "0", margin)


def _side(given: Given, breaking: Breaking | None, is_late: bool) -> Side | None:
    found, missed = given.finding, "some, in bursts" if is_late else "0"
    if isinstance(found, Audit):
        late = {flow.key[:3] for flow in found.flows if flow.misses}
        missed = f"{len(late)} of {counted(len({flow.key[:3] for flow in found.flows}), 'flow')}"
        yearly = _of_cycle(given, found.hours, found.cost, found.energy_kwh, found.co2_kg)
        return Side(_at("Today", found.growth), yearly, missed, _margin(found.breaking))
    if isinstance(found, Day) and found.energy_kwh is not None:
        yearly = _of_cycle(given, found.hours, found.cost, found.energy_kwh, found.co2_kg)
        return Side(_at("Proposal", found.growth), yearly, missed, _margin(breaking))
    if isinstance(found, Fleet) and found.recommended:
        return _of_fleet("Proposal", found, found.recommended)
    if isinstance(found, Plan) and found.found:
        late_words = str(found.sla_violations) if found.sla_violations else missed
        return Side(
            _at("The plan", found.asked.growth), (None,) * 3, late_words, _margin(breaking), power(found.power_w or 0.0)
        )
    return None


def _baseline(given: Given) -> Side | None:
    """Without an audit, nothing says what runs today."""
    found = given.finding
    if isinstance(found, Day):
        always_on = found.always_on_cost, found.always_on_kwh, found.always_on_co2_kg
        return Side("Having everything on", _of_cycle(given, found.hours, *always_on))
    if isinstance(found, Fleet) and found.as_it_stands:
        return _of_fleet("Today's servers, at their best", found, found.as_it_stands)._replace(missed=None, margin=None)
    return None


def summary_of(
    instance: Instance,
    proposal: Given | None,
    breaking: Breaking | None,
    is_late: bool,
    audit: Given | None,
    fleet: Fleet | None,
) -> Summary | None:
    """`breaking` and `is_late` are of the proposal. With an audit alone, the summary is of today."""
    today = _side(audit, None, False) if audit else None
    after = _side(proposal, breaking, is_late) if proposal else None
    before = (today or _baseline(proposal)) if proposal and after else None
    if not (after := after or today):
        return None
    priced = (own.finding for own in (proposal, audit) if own and isinstance(own.finding, Day | Audit | Fleet))
    money = money_unit(next(filter(None, (*(own.currency for own in priced), fleet.currency if fleet else None)), None))
    labels = f"Cost a year ({money})", "Energy a year (kWh)", "CO2 a year (kg)"
    old = before or Side("", (None,) * 3)
    figures = [(label, a, b) for label, a, b in zip(labels, old.yearly, after.yearly, strict=True) if b is not None]
    cards = [Card(label, amount(b), None if a is None else amount(a)) for label, a, b in figures]
    words = (
        ("Power", after.power, None),
        ("SLAs missed", after.missed, old.missed),
        ("Margin", after.margin, old.margin),
    )
    cards += [Card(label, new, was) for label, new, was in words if new]
    measures = [(label, a, b) for label, a, b in figures if a is not None]
    sentences = (
        [_saving(old.name, dict(zip(labels, (money, "kWh", "kg of CO2"), strict=True)), measures)] if measures else []
    )
    if fleet and (choice := (proposal and proposal.fleet) or fleet.recommended):
        _, buy, retire = totals(choice)
        owned = sum(node.server_count for node in instance.nodes)
        cards.append(Card("Servers", f"{owned + buy - retire}: buy {buy}, retire {retire}", str(owned)))
        if proposal and not proposal.fleet and proposal.finding is not fleet and (buy or retire):
            sentences.append(
                "These figures are for today's servers. What buying and retiring adds to them is in the evidence."
            )
    return Summary(sentences, cards, (old.name, after.name), measures)


def _saving(baseline: str, units: dict[str, str], measures: Sequence[tuple[str, float, float]]) -> str:
    parts = {
        word: [
            f"{amount(abs(a - b))} {units[label]} ({share(abs(a - b), abs(a))})"
            for label, a, b in measures
            if (a >= b) == saves
        ]
        for word, saves in (("saves", True), ("adds", False))
    }
    against = baseline[0].lower() + baseline[1:]
    does = ", and ".join(f"{word} {listed(own)}" for word, own in parts.items() if own)
    return f"Against {against}, the proposal {does} a year."
