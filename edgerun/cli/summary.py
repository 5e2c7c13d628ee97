"""Instances and plans, for a person to read."""

import math
from collections import Counter
from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context
from typing import TYPE_CHECKING

from edgerun.cli.console import table
from edgerun.interruption import interrupted_by
from edgerun.model.changeover.moves import by_flow
from edgerun.model.instance import Instance
from edgerun.model.judges.evaluator import awake_has, awake_load
from edgerun.model.judges.margin import breaking
from edgerun.model.naming.labels import percent, weak_point
from edgerun.model.records.plan import HOURS_A_YEAR, NodeUse, Placement, Plan, PoolUse
from edgerun.model.records.question import Question
from edgerun.model.records.tolerances import OPTIMALITY
from edgerun.model.transforms.asking import as_asked, ended_kept_flows, remarks
from edgerun.model.transforms.periods import in_period
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.diagnosis import why_infeasible

if TYPE_CHECKING:
    from edgerun.checker.claims import ProofCheck

_FULLEST, _MARGIN_S = 5, 1.0


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}" if 0 < abs(value) < 1 else f"{value:.4f}".rstrip("0").rstrip(".")


def power(instance: Instance, period: str | None, total: float, idle: float) -> str:
    energy = f"{total * HOURS_A_YEAR / 1000:.0f} kWh a year, assuming this load all year"
    for other in instance.periods:
        if other.id == period:
            energy = f"{total * other.hours / 1000:.2f} kWh in the {other.hours:g} h of period {period}"
    return f"{total:.2f} W ({idle:.2f} idle + {max(0.0, total - idle):.2f} load), {energy}"


def route(flow: Placement, names: Mapping[str, str] | None = None) -> str:
    server = "" if flow.server is None else f" {flow.server_name or f'#{flow.server}'}"
    path, onward = ([names[v] if names else v for v in leg or ()] for leg in (flow.path, flow.onward))
    return " > ".join(path) + server + (f", then on to {' > '.join(onward[1:])}" if onward[1:] else "")


def pool_place(pool: PoolUse, instance: Instance | None = None) -> str:
    """Name a pool's server. Only the instance can tell a plain node, which has no number."""
    site = _names(instance)[pool.site] if instance else pool.site
    is_plain = instance and not instance.node[pool.site].servers
    return site if is_plain else f"{site} {pool.server_name or f'#{pool.server}'}"


def describe_instance(instance: Instance) -> str:
    sizes = [f"{len(getattr(instance, part))} {part}" for part in ("nodes", "links", "slices", "flows")]
    if any(node.servers for node in instance.nodes):
        sizes.insert(1, f"{sum(node.server_count for node in instance.nodes)} servers")
    if instance.periods:
        sizes.append(f"{len(instance.periods)} periods")
    return f"{instance.name}: {', '.join(sizes)}" + (f"; from {instance.origin}" if instance.origin else "")


def describe_plan(instance: Instance, plan: Plan) -> str:
    question = plan.asked
    meaning = {
        "optimal": "proved",
        "feasible": "keeps every constraint; not proved best",
        "sla_missed": f"{plan.sla_violations} flow(s) miss their SLA",
        "infeasible": "proved: no plan exists" + (" under these restrictions" if question.caveats else ""),
        "no_plan": "none found, and nothing proved",
    }[plan.status]
    rows = [
        ("Instance", describe_instance(instance)),
        ("Solver", f"{plan.solver}{f' with {plan.backend}' if plan.backend else ''}, {plan.runtime_s:.2f} s"),
        ("Status", f"{plan.status} ({meaning}){'; interrupted' if plan.interrupted else ''}"),
    ]
    present = in_period(instance, question.period)
    if instance.periods:
        now = f"{question.period}, with {len(present.flows)} flows"
        rows.append(("Period", now if question.period else "none: every flow at its full load; --period picks one"))
    if question.growth != 1:
        rows.append(("Growth", f"{question.growth:g} times the traffic"))
    if plan.headroom:
        rows.append(("Headroom", f"sized for {100 * plan.headroom:g}% more traffic; power is at today's"))
    if question.max_resources:
        rows.append(("Limit", f"at most {question.max_resources:.15g} resources"))
    if question.keep:
        kept = len(by_flow(question.keep)) - len(ended_kept_flows(instance, question))
        rows.append(("Kept", f"{kept} flow(s), on their earlier paths"))
    if plan.found:
        rows += [
            ("Power", power(instance, question.period, plan.power_w or 0.0, plan.idle_w or 0.0)),
            ("Resources", figure(plan.resources)),
            ("Breaks at", _breaks_at(instance, plan)),
        ]
    if plan.moves is not None:
        allowed = "" if question.max_moves is None else f", and at most {question.max_moves} may"
        entries = "replicas" if any(flow.replica for flow in plan.flows) else "flows"
        entries = "stages" if any(flow.position for flow in plan.flows) else entries
        rows.append(("Moves", f"{plan.moves} of {len(plan.flows)} {entries} move{allowed}"))
    if plan.found and question.move_cost:
        rows.append(("Objective", f"{figure(plan.objective)}, with {question.move_cost:g} for each move"))
    if plan.bound is not None:
        rows.append(("Bound", figure(plan.bound)))
    if plan.found:
        rows.append(("Gap", "not known" if plan.gap is None else f"{plan.gap:.4%}"))
    if question.admit and plan.found:
        served = f"{len(present.slices) - len(plan.rejected)} of {len(present.slices)} slices"
        rows += [("Admitted", served), ("Rejected", ", ".join(plan.rejected) or "none")]
    parts = [table(rows), "\n".join(plan.notes)]
    if plan.status == "infeasible":
        parts.append(_advice(instance, plan))
    if plan.found:
        parts += [_servers(instance, plan), _links(instance, plan), _pools(instance, plan), _flows(instance, plan)]
    return "\n\n".join(part for part in parts if part)


def _breaks_at(instance: Instance, plan: Plan) -> str:
    try:
        with interrupted_by(Budget(_MARGIN_S).check):
            first = breaking(instance, [plan])
    except Stopped:
        return "not worked out, since that takes long here; `edgerun audit` gives it"
    return f"{first.factor:.5g} times the traffic: {weak_point(instance, first.what)}" if first.what else "no traffic"


def describe_proof(plan: Plan, checked: "ProofCheck") -> str:
    rows = []
    if checked.question:
        rows.append(("Question", _question(checked.question, plan)))
        rows += [("Period", plan.asked.period)] if plan.asked.period else []
    if checked.bound == math.inf:
        rows.append(
            ("Certified", "no plan exists" + (" under these restrictions" if plan.asked.caveats or plan.failed else ""))
        )
    elif checked.bound is not None:
        # Rounded down, so that what is printed is a bound too.
        bound = format(Context(10, ROUND_FLOOR).create_decimal_from_float(checked.bound).normalize(), "f")
        unit = " W" if checked.objective == "power" else " resources"
        rows.append(("Certified bound", bound + unit + (", with the cost of moves" if plan.asked.move_cost else "")))
        allowed = f"; optimal means at most {100 * (checked.allowed_gap or 0):g}%" if plan.status == "optimal" else ""
        if checked.gap is not None:
            # Rounded up, but for a gap that counts as zero.
            gap = math.ceil(1e6 * checked.gap) / 1e6 if checked.gap > OPTIMALITY else 0.0
            rows.append(("Certified gap", f"{gap:.4%}{allowed}"))
        if checked.fewest_moves:
            rows.append(("Certified moves", "every plan with fewer costs more"))
    rows += [("Leaves", f"{checked.leaves:,}")] if rows else []
    faults = [f"Violation (proof): {fault}" for fault in checked.faults]
    verdict = "The certificate holds, and the plan claims no more."
    if faults:
        verdict = "The plan claims more than is certified." if rows else "Nothing is certified."
    return "\n".join(filter(None, [table(rows), *faults, verdict, *checked.not_certified]))


def _question(question: Question, plan: Plan) -> str:
    terms = {
        f"{question.growth:.15g} times the traffic": question.growth != 1,
        f"{100 * question.headroom:.15g}% headroom": question.headroom,
        f"at most {question.max_resources or 0:.15g} resources": question.max_resources,
        f"{len(question.keep)} flow(s) kept in place": question.keep,
        "moves counted from an earlier plan": question.earlier is not None,
        "moves counted to the next plan": question.following,
        f"at most {question.max_moves} move(s)": question.max_moves is not None,
        f"a cost of {question.move_cost:.15g} for each move": question.move_cost,
        f"{plan.outage} failed and {plan.left_out} lost": plan.failed,
    }
    given = ", ".join(term for term, holds in terms.items() if holds)
    return f"the least {question.objective}" + (f", with {given}" if given else "")


def _advice(instance: Instance, plan: Plan) -> str:
    question, sentences = plan.asked, []
    if plan.notes == remarks(instance, question):
        flows = "the flows of the slices that may not be rejected" if question.admit else "the flows"
        limit = " within the limit on resources" if question.max_resources else ""
        limit += "" if question.max_moves is None else f" with {question.max_moves} move(s)"
        sentences.append(f"No one flow, group of servers or source is to blame: {flows} do not fit together{limit}.")
    if question.keep:
        sentences.append("`--from` in place of `--keep` lets flows move, and `--max-moves` says how many.")
    if question.max_moves is not None:
        sentences.append("With `--move-cost` in place of `--max-moves`, as many move as must.")
    admitting = question.model_copy(update={"admit": True})
    if not question.admit and not why_infeasible(as_asked(instance, question), admitting, Budget(1)):
        sentences.append("`--admit` serves as many slices as fit.")
    return " ".join(sentences)


def _names(instance: Instance) -> dict[str, str]:
    taken = Counter(instance.names.values())
    return {node: name if taken[name] == 1 else node for node, name in instance.names.items()}


def _servers(instance: Instance, plan: Plan) -> str:
    names, sites = _names(instance), any(node.servers for node in instance.nodes)
    uses = [use for use in plan.nodes if instance.node[use.id].server_count and (use.on or sites)]
    rows, resources = [], instance.resource_names
    for use in uses:
        cpu, load = awake_load(instance, use)
        first = (names[use.id], *_on_and_asleep(use)) if sites else (names[use.id], use.id)
        used = (f"{figure(use.cpu)} of {figure(cpu)}", f"{load:.0%}") if cpu else ("-", "-")
        others = (f"{figure(use.taken.get(name, 0))} of {figure(awake_has(instance, use, name))}" for name in resources)
        rows.append((*first, *used, *(others if cpu else "-" * len(resources)), f"{use.power_w:.2f}"))
    on = sum(use.servers_on for use in uses)
    title = f"Servers on: {on} of {sum(node.server_count for node in instance.nodes)}"
    head = (*(("Site", "On", "Asleep") if sites else ("Server", "Id")), "CPU", "Load", *resources, "Power (W)")
    return f"{title}\n{table([head, *rows], right=range(3 if sites else 2, len(head)))}" if rows else title


def _on_and_asleep(use: NodeUse) -> list[str]:
    states = [(server.kind, server.on) for server in use.servers] or [(None, use.on)]
    counts = (Counter(kind for kind, on in states if on == wanted) for wanted in (True, False))
    return [", ".join(f"{count} {kind or ''}".strip() for kind, count in kinds.items()) or "-" for kinds in counts]


def _links(instance: Instance, plan: Plan) -> str:
    names, used = (
        _names(instance),
        [(use, link) for use, link in zip(plan.links, instance.links, strict=True) if use.use],
    )
    rows = [
        (
            " - ".join(names[v] for v in use.ends),
            f"{figure(use.bandwidth)} of {figure(link.bandwidth)}",
            f"{use.use:.0%}",
        )
        for use, link in sorted(used, key=lambda pair: -pair[0].use)[:_FULLEST]
    ]
    title = f"Links in use: {len(used)} of {len(instance.links)}" + (
        f"; the fullest {_FULLEST}" if len(used) > _FULLEST else ""
    )
    return f"{title}\n{table([('Link', 'Bandwidth', 'Use'), *rows], right=(1, 2))}" if rows else ""


def _pools(instance: Instance, plan: Plan) -> str:
    rows = [
        (pool.label, pool_place(pool, instance), str(len(pool.members)), figure(pool.cpu), figure(pool.workers))
        for pool in sorted(plan.pools, key=lambda pool: pool.place)
    ]
    kinds = dict.fromkeys("function" if pool.function else "slice" for pool in plan.pools)
    head = " or ".join(kinds).capitalize(), "Server", "Flows", "CPU", "Workers"
    title = f"Pools: {len(rows)}. Below, a flow in one has its share of that CPU."
    return f"{title}\n{table([head, *rows], right=(2, 3, 4))}" if rows else ""


def _flows(instance: Instance, plan: Plan) -> str:
    names = _names(instance)
    flows = plan.flows
    columns = {
        "Slice": ["" if flow.position else flow.slice or "" for flow in flows],
        "Replica": [figure(flow.replica) for flow in flows],
        "Stage": [flow.stage or "-" for flow in flows],
        "Delay (ms)": [figure(flow.delay) for flow in flows],
        "CPU": [figure(flow.cpu) for flow in flows],
        "Workers": [figure(flow.workers) for flow in flows],
        "Mean time (ms)": [figure(flow.mean_time) for flow in flows],
        "Promised": ["" if flow.position else percent(flow.promised) for flow in flows],
        "Expected": ["" if flow.position else percent(flow.expected) for flow in flows],
        "Path": [route(flow, names) for flow in flows],
    }
    if all(flow.workers is None for flow in flows):
        del columns["Workers"]
    if not any(flow.replica for flow in flows):
        del columns["Replica"]
    if not any(flow.stage for flow in flows):
        del columns["Stage"], columns["Mean time (ms)"]
    rows = list(zip(*columns.values(), strict=True))
    right = [i for i, name in enumerate(columns) if name not in ("Slice", "Stage", "Path")]
    return table([list(columns), *rows], right=right) if rows else ""
