"""Each service's SLA as it is promised, beside the worst that some plans give it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from edgerun.inputs.workbooks.writer import Value
from edgerun.model.changeover.moves import by_flow
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import order_warnings
from edgerun.model.naming.clock import Clock
from edgerun.model.pools import legs_of
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.records.slices import Slice
from edgerun.model.transforms.asking import as_planned
from edgerun.reports.tables import Percent, Table
from edgerun.runs.validation import outgrown

_HEAD = (
    "Service",
    "Deadline (ms)",
    "Promised in time (%)",
    "Plan gives at worst (%)",
    "SLA kept",
    "Worst for",
    "Longest round trip (ms)",
)


def services_table(instance: Instance, plans: Sequence[Plan]) -> Table:
    clock, placed, trips = Clock(instance.periods), defaultdict(list), defaultdict(list)
    for plan in (plan for plan in plans if plan.found):
        for route in by_flow(plan.flows):
            placed[route[0].slice].append((route[0], plan))
            links = (instance.link_between[ends] for leg in legs_of(route) for ends in pairwise(leg))
            trips[route[0].slice].append(sum(instance.links[j].delay for j in links) * (1 if route[-1].onward else 2))
    rows: list[Sequence[Value]] = []
    for slice_ in instance.slices:
        promise, entries = (slice_.id, slice_.deadline, Percent(100 * slice_.reliability)), placed[slice_.id]
        if not entries:
            rejected = any(slice_.id in plan.rejected or not plan.found for plan in plans)
            rows.append((*promise, None, "no: not served" if rejected else "no traffic", None, None))
            continue
        worst, plan = min(entries, key=lambda pair: pair[0].expected or 0.0)
        where = instance.names[worst.start]
        where += f", {clock.span(plan.asked.period)}" if plan.asked.period and len(plans) > 1 else ""
        trip = float(max(trips[slice_.id]))
        rows.append(
            (*promise, Percent(100 * (worst.expected or 0.0)), _verdict(instance, slice_, worst, plans), where, trip)
        )
    return Table("Services", _HEAD, rows, on_page="elsewhere")


def _verdict(instance: Instance, slice_: Slice, worst: Placement, plans: Sequence[Plan]) -> str:
    if any(plan.sla_violations for plan in plans) and (worst.expected or 0.0) < slice_.reliability:
        return "no"
    if any(f"slice '{slice_.id}'" in message for plan in plans for message in outgrown(instance, plan)):
        return "no: plan it again"
    if not all(plan.found for plan in plans):
        return "only in the periods with a plan"
    if any(flow.arrival.law == "trace" for flow in slice_.flows):
        busiest = max(plans, key=lambda plan: plan.power_w or 0.0)
        others = [other.id for other in instance.slices if other is not slice_]
        flows = [flow for flow in busiest.flows if flow.slice == slice_.id]
        if order_warnings(as_planned(instance, busiest), flows, others):
            return "no: not with its trace's bursts"
    return "yes"
