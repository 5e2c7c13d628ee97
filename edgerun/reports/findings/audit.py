"""An audit: what a plan that is held still draws, which SLAs it misses, and how wrong the forecast may be."""

from edgerun.errors import counted, listed
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import amount, flow_label, percent
from edgerun.model.records.plan import HOURS_A_YEAR
from edgerun.reports.words import Answer, breaks, money_unit, plain, verb
from edgerun.studies.audit import Audit

_NAMED, _THIN = 4, 1.1


def audit_answer(instance: Instance, audit: Audit) -> Answer:
    clock, year = Clock(instance.periods), HOURS_A_YEAR / audit.hours
    late = sorted((flow for flow in audit.flows if flow.misses), key=lambda flow: flow.breaks_at or 0.0)
    whole = counted(len(audit.flows), "replica" if any(flow.replica for flow in audit.flows) else "flow")
    sentences, advice = [f"Held as it is, the plan keeps the latency SLA of all its {whole}."], []
    if late:
        worst = [
            f"{flow_label(instance, flow.key)} ({percent(flow.in_time)} in time, of {percent(flow.promised)})"
            for flow in late
        ]
        sentences = [
            f"Held as it is, the plan misses the latency SLA of {len(late)} of its {whole}: {listed(worst, _NAMED)}."
        ]
        names = listed([flow_label(instance, flow.key) for flow in late], _NAMED)
        advice.append(f"Mend the {verb(len(late), 'SLA that is', 'SLAs that are')} missed today: {names}.")
    if late and instance.periods:
        when = [f"{period.missed} in {clock.span(period.id)}" for period in audit.periods if period.missed]
        sentences.append(f"That is {listed(when, 6)}.")
    totals = ((audit.energy_kwh, "kWh"), (audit.cost, money_unit(audit.currency)), (audit.co2_kg, "kg of CO2"))
    yearly = listed([f"{amount(year * total)} {unit}" for total, unit in totals if total is not None])
    servers = f"{audit.servers_on} of {counted(sum(node.server_count for node in instance.nodes), 'server')}"
    cycle = f"{amount(audit.energy_kwh)} kWh {clock.each_cycle if instance.periods else 'a day'}"
    sentences += [f"With {servers} on, it uses {cycle}: {yearly} a year.", breaks(instance, audit.breaking)]
    sentences += [f"This is for {audit.growth:g} times today's traffic."] * (audit.growth != 1)
    if audit.faults:
        sentences.append(f"It also breaks these limits: {'; '.join(map(plain, audit.faults[:_NAMED])).rstrip('.')}.")
        advice.append("Check the limits that it breaks: the shares in time count on each flow having all of its CPU.")
    if not late and audit.breaking.factor < _THIN:
        advice.append("Its margin is thin. `edgerun day --headroom 20%` gives a schedule with more.")
    return Answer([sentence for sentence in sentences if sentence], advice)
