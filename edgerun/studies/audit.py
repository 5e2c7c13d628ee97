"""`audit`: one plan is held still through all periods, to see what it draws, which SLAs it misses and its margin."""

import math
from collections import Counter
from pathlib import Path
from typing import Literal

from pydantic import Field

from edgerun.errors import InputError, first_few
from edgerun.inputs import outputs
from edgerun.inputs.files import locked
from edgerun.inputs.stored import read_plan, write_plan, write_record
from edgerun.model.changeover.layouts import placements
from edgerun.model.changeover.moves import by_flow, by_key
from edgerun.model.changeover.state import layout_of
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import order_warnings
from edgerun.model.judges.evaluator import Evaluation, evaluate
from edgerun.model.judges.margin import Breaking, least_failing, link_breaking, slas
from edgerun.model.records.ids import FlowKey, LinkId, PoolKey
from edgerun.model.records.plan import Figure, Plan, PlanRecord
from edgerun.model.records.schema import Index, Name, Positive
from edgerun.model.records.slices import Period
from edgerun.model.transforms.asking import named_placements
from edgerun.model.transforms.periods import factors, grown, in_periods, with_flows
from edgerun.model.transforms.replicas import with_replicas
from edgerun.studies.context import Study, StudyContext, Tell, read_study, resumed
from edgerun.studies.days.cycle import same_traffic

AUDIT, PLAN = "audit.json", "plan.json"
FULL_LOAD = Period(id="full load", hours=24)
"""It stands in for the periods of an instance that has none."""


class AuditedPeriod(PlanRecord):
    """In the period `id` of so many `hours`, the plan draws `power_w` watts, and `missed` replicas miss their SLA."""

    id: Name
    hours: Positive
    power_w: Figure
    missed: Index


class AuditedFlow(PlanRecord):
    """One replica of a flow, known by its `slice`, `source`, `occurrence` and `replica`.

    breaks_at, period: The least factor on all traffic at which it misses its SLA, and in which period. Both are None
        for one without traffic, and the factor is 0 for one that the plan lacks.
    promised, in_time: The share of requests in time that its SLA asks for, and the least that any period gives it.
    """

    slice: Name
    source: Name
    occurrence: Index
    replica: Index
    breaks_at: Figure | None = None
    period: Name | None = None
    promised: Figure
    in_time: Figure | None = None

    @property
    def key(self) -> FlowKey:
        return FlowKey(self.slice, self.source, self.occurrence, self.replica)

    @property
    def misses(self) -> bool:
        return self.breaks_at is not None and self.breaks_at <= 1


class Audit(Study):
    """What a `plan` does through the cycle of so many `hours`, with `growth` times the traffic.

    energy_kwh, cost, co2_kg, currency: Totals over the cycle, which are None if a period lacks its tariff's figure.
    breaks_at: The least factor on that traffic at which an SLA or a link fails. Below 1, one fails already.
    breaks_flow, breaks_link, breaks_period: Which flow or link that is, and in which period.
    servers_on, faults: The servers that it has on, and sentences on what else it breaks, such as an overfull server.
    periods, flows: The figures of each period, and of each replica.
    """

    study: Literal["audit"] = "audit"
    growth: Positive = 1.0
    currency: Name | None = None
    hours: Positive
    energy_kwh: Figure
    cost: Figure | None
    co2_kg: Figure | None
    breaks_at: Figure | None
    breaks_flow: AuditedFlow | None = None
    breaks_link: tuple[Name, Name] | None = None
    breaks_period: Name | None = None
    servers_on: Index
    faults: tuple[str, ...] = ()
    periods: tuple[AuditedPeriod, ...]
    flows: tuple[AuditedFlow, ...]
    plan: Plan | None = Field(None, exclude=True, repr=False)

    @property
    def breaking(self) -> Breaking:
        what = LinkId(*self.breaks_link) if self.breaks_link else self.breaks_flow.key if self.breaks_flow else None
        return Breaking(math.inf if self.breaks_at is None else self.breaks_at, what, self.breaks_period)


class Held:
    """A plan whose replicas, paths and CPU stay as they are whatever the traffic, so all that it uses stays on."""

    def __init__(self, instance: Instance, plan: Plan, growth: float = 1.0) -> None:
        if not plan.found or plan.failed:
            why = "is a repair after a failure" if plan.failed else f"has no flows; its status is {plan.status}"
            raise InputError(f"the plan {why}. Give one for the whole network")
        self._growth, placed = growth, by_key(named_placements(instance, plan))
        self.copies = Counter(key[:3] for key in placed if not key.position)
        keys = iter(instance.flow_keys)
        self._served = with_flows(instance, lambda _, flow: flow if next(keys)[:3] in self.copies else None)
        whole = with_replicas(self._served, self.copies)
        if len(placed) < len(plan.flows) or (odd := placed.keys() ^ set(whole.entry_keys)):
            names = sorted({f"'{k.slice}' from '{k.source}'" for k in odd}) if len(placed) == len(plan.flows) else []
            raise InputError(
                f"the plan's flows and replicas are not the instance's: {first_few(names, 5) or 'some stand twice'}"
            )
        self.whole = evaluate(whole, [placed[key] for key in whole.entry_keys])
        if self.whole.power_w is None:
            raise InputError(f"the plan does not fit the instance: {self.whole.violations[0].message}")
        self.layout = layout_of(self.whole.flows, self.whole.pools)

    def asked(self, at: int | None) -> Instance:
        """Return the traffic of a period, shared among the plan's replicas."""
        then = self._served if at is None else in_periods(self._served, [at])
        return with_replicas(grown(then, self._growth), self.copies)

    def evaluated(self, asked: Instance) -> Evaluation:
        pools = {key: route for key, route in self.layout.items() if isinstance(key, PoolKey)}
        return evaluate(asked, placements(asked, {key: self.layout[key] for key in asked.flow_keys} | pools))


class _Auditor:
    def __init__(self, instance: Instance, plan: Plan, growth: float) -> None:
        self._instance, self.held = instance, Held(instance, plan, growth)
        self.flows: dict[FlowKey, AuditedFlow] = {}
        self.link, self.faults = Breaking(), dict[str, None]()
        self._lacking = []
        for key, (slice_, flow) in zip(instance.flow_keys, instance.flows, strict=True):
            for replica in range(self.held.copies[key[:3]] or 1):
                own = key._replace(replica=replica)
                self.flows[own] = AuditedFlow.model_validate(own._asdict() | {"promised": slice_.reliability})
            self._lacking += [] if self.held.copies[key[:3]] else [(key, flow)]

    def period(self, at: int | None) -> tuple[float, int]:
        """Return a period's watts and the replicas that miss, and note each one's margin."""
        name = None if at is None else self._instance.periods[at].id
        result = self.held.evaluated(asked := self.held.asked(at))
        for (key, holds), route in zip(slas(asked, asked.entries, result.flows), by_flow(result.flows), strict=True):
            known = self.flows[key].breaks_at
            self._note(key, least_failing(holds, math.inf if known is None else known), route[0].expected or 0.0, name)
        unserved = [key for key, flow in self._lacking if at is None or factors(flow, at)[0]]
        for key in unserved:
            self._note(key, 0.0, 0.0, name)
        if (link := link_breaking(asked, Plan(flows=(), links=result.links))).factor < self.link.factor:
            self.link = link._replace(period=name)
            self.faults |= dict.fromkeys(order_warnings(asked, result.flows, ()))
        load_w = (result.power_w or 0.0) - (result.idle_w or 0.0)
        return (self.held.whole.idle_w or 0.0) + load_w, result.sla_violations + len(unserved)

    def _note(self, key: FlowKey, factor: float, in_time: float, period: str | None) -> None:
        known = self.flows[key]
        changes: dict[str, object] = {"in_time": min(in_time, 1.0 if known.in_time is None else known.in_time)}
        if factor < (math.inf if known.breaks_at is None else known.breaks_at):
            changes |= {"breaks_at": factor, "period": period}
        self.flows[key] = known.model_copy(update=changes)


def _audited(instance: Instance, plan: Plan, growth: float, currency: str | None, tell: Tell) -> Audit:
    auditor, first = _Auditor(instance, plan, growth), same_traffic(instance)
    cycle, found = instance.periods or (FULL_LOAD,), dict[int, tuple[float, int]]()

    def load(at: int) -> float:
        return sum(flow.rate * factors(flow, at)[0] for _, flow in instance.flows)

    # The busiest first, since a later period then seldom lowers a margin.
    for at in sorted(set(first), key=load, reverse=True) if first else [0]:
        tell("Periods", len(found), len(set(first)) or 1)
        found[at] = auditor.period(at if first else None)
    periods = [
        AuditedPeriod(id=period.id, hours=period.hours, power_w=found[at][0], missed=found[at][1])
        for period, at in zip(cycle, first or [0], strict=True)
    ]

    def total(rates: list[float | None]) -> float | None:
        known = [own.hours * own.power_w / 1000 * x for own, x in zip(periods, rates, strict=True) if x is not None]
        return math.fsum(known) if len(known) == len(periods) else None

    flows, link, whole = list(auditor.flows.values()), auditor.link, auditor.held.whole
    weakest = min(
        (flow for flow in flows if flow.breaks_at is not None), key=lambda f: f.breaks_at or 0.0, default=None
    )
    breaks: dict[str, object] = {"breaks_at": None}
    if weakest and (weakest.breaks_at or 0.0) <= link.factor:
        breaks = {"breaks_at": weakest.breaks_at, "breaks_flow": weakest, "breaks_period": weakest.period}
    elif link.what:
        breaks = {"breaks_at": link.factor, "breaks_link": tuple(link.what), "breaks_period": link.period}
    faults = [fault.message for fault in whole.violations if fault.kind not in ("sla", "bandwidth")]
    figures = {
        "hours": math.fsum(period.hours for period in cycle),
        "energy_kwh": total([1.0] * len(cycle)),
        "cost": total([period.price for period in cycle]),
        "co2_kg": total([period.co2 and period.co2 / 1000 for period in cycle]),
        "servers_on": sum(use.servers_on for use in whole.nodes if instance.node[use.id].server_count),
        "faults": (*faults, *auditor.faults),
        "periods": periods,
        "flows": flows,
        "plan": Plan(instance=instance.name, instance_hash=instance.digest(), flows=whole.flows, pools=whole.pools),
    }
    about = {"instance": instance.name, "instance_hash": instance.digest(), "growth": growth, "currency": currency}
    return Audit.model_validate(about | figures | breaks)


def audit_plan(instance: Instance, plan: Plan, folder: Path, context: StudyContext, currency: str | None) -> Audit:
    """Audit a plan into a folder. One that has the audit of another plan or growth is refused."""
    context.outputs.check_folder(folder, {AUDIT: outputs.AUDIT, **outputs.figures("margins")})
    if not outputs.is_output(folder / AUDIT, outputs.AUDIT):
        context.outputs.check(folder / PLAN, None)

    def tell(stage: str, done: float, total: float) -> None:
        if context.stop.is_set():
            raise KeyboardInterrupt
        context.tell(stage, done, total)

    audit = _audited(instance, plan, context.settings.growth, currency, tell)
    assert audit.plan
    with locked(folder, "command"):
        if stored := resumed(Audit, folder / AUDIT, instance, context.outputs):
            if stored.growth != audit.growth:
                context.outputs.refuse(folder, f"was made with --growth {stored.growth:g}", "Use another --out")
            if (folder / PLAN).exists() and layout_of(read_plan(folder / PLAN).flows) != layout_of(audit.plan.flows):
                context.outputs.refuse(folder, "was made for another plan", "Use another --out")
            audit = audit.model_copy(update={"currency": currency or stored.currency})
        write_record(audit, folder / AUDIT)
        write_plan(audit.plan or plan, folder / PLAN)
    return audit


def read_audit(instance: Instance, folder: Path) -> Audit:
    """Its figures are worked out again from its plan."""
    stored = read_study(Audit, folder / AUDIT, instance, "Give that one as INPUT")
    return _audited(instance, read_plan(folder / PLAN), stored.growth, stored.currency, lambda *_: None)
