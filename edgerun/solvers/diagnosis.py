"""Why an instance has no plan. Each reason is a proof of its own, in the user's terms."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from edgerun.model.dimensioning import CpuCurve
from edgerun.model.evaluator import flow_name
from edgerun.model.instance import Instance
from edgerun.model.question import Question
from edgerun.model.tolerances import FEASIBILITY
from edgerun.solvers.budget import Budget, Stopped
from edgerun.solvers.pricing.labels import distances
from edgerun.solvers.pricing.network import Network
from edgerun.solvers.pricing.translation import Goal, Translation

_MOST_REASONS = 10


def why_infeasible(instance: Instance, question: Question, budget: Budget) -> list[str]:
    """The simple reasons that hold. There may be none, when only the packing as a whole fails."""
    # A slice that may be rejected is never to blame.
    slices = tuple(slice_ for slice_ in instance.slices if slice_.required or not question.admit)
    reasons: list[str] = []
    with contextlib.suppress(Stopped):
        for reason in islice(_reasons(instance.replace(slices=slices), budget) if slices else (), _MOST_REASONS):
            reasons.append(reason)
    return reasons


def _reasons(instance: Instance, budget: Budget) -> Iterator[str]:
    translation = Translation(instance, Goal(), budget)
    network, index = translation.network, translation.index
    needs: dict[int, tuple[float, frozenset[int]]] = {}
    for k, ((slice_, flow), traffic) in enumerate(zip(instance.flows, network.flows, strict=True)):
        budget.check()
        candidates = [index[name] for name in instance.hosts_of(flow) if instance.node[name].force != "off"]
        delays = [delay if network.room[j] >= flow.bandwidth else math.inf for j, delay in enumerate(network.delay)]
        soonest = distances(traffic.arcs, {traffic.source: 0.0}, delays)
        reached = {v: soonest[v] for v in candidates if soonest[v] < math.inf}
        fitting = {
            v: cpu for v, delay in reached.items() if (cpu := traffic.cpu(delay)) <= network.room[network.host(v)]
        }
        name = "The flow of " + flow_name(slice_, flow)
        if instance.node[flow.source].force == "off":
            yield f"{name} starts at a node that is forced off."
        elif not reached:
            yield f"{name} reaches none of its servers over links with room for its bandwidth of {flow.bandwidth:g}."
        elif not fitting:
            yield f"{name} {_too_late(instance, k, reached)}"
        else:
            needs[k] = min(fitting.values()), frozenset(fitting)
    yield from _cpu_shortage(instance, needs, budget)
    yield from _bandwidth_shortage(instance, network)


def _too_late(instance: Instance, k: int, reached: dict[int, float]) -> str:
    slice_, flow = instance.flows[k]

    def served(deadline: float) -> bool:
        curve = CpuCurve(slice_.model_copy(update={"deadline": deadline}), flow, instance.sla, instance.cpu_step)
        return any(curve(delay) <= instance.nodes[v].usable_cpu for v, delay in reached.items())

    low, high = slice_.deadline, 1e9 * (slice_.deadline + max(reached.values()))
    if not served(high):
        load, most = slice_.ops / flow.arrival.mean_gap, max(instance.nodes[v].usable_cpu for v in reached)
        return f"has too little CPU: its mean load alone is {load:.6g}, and the largest server it reaches has {most:g}."
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if served(middle) else (middle, high)
    digit = 10.0 ** (math.floor(math.log10(high)) - 3)
    nearest = min(reached, key=reached.__getitem__)
    return (
        f"reaches no server in time: the round trip to the nearest, '{instance.nodes[nearest].id}', takes "
        f"{2 * reached[nearest]:g} ms of its deadline of {slice_.deadline:g} ms, and no server has the CPU for "
        f"what is left. On an empty network, a deadline of {math.ceil(high / digit) * digit:.6g} ms would do."
    )


def _cpu_shortage(instance: Instance, needs: dict[int, tuple[float, frozenset[int]]], budget: Budget) -> Iterator[str]:
    groups = {hosts for _, hosts in needs.values()}
    for hosts in sorted(groups | {frozenset[int]().union(*groups)}, key=lambda hosts: (len(hosts), sorted(hosts))):
        budget.check()
        confined = [cpu for cpu, its_hosts in needs.values() if its_hosts <= hosts]
        capacity = sum(instance.nodes[v].usable_cpu for v in hosts)
        if sum(confined) > capacity * (1 + FEASIBILITY):
            names = ", ".join(f"'{instance.nodes[v].id}'" for v in sorted(hosts)[:8]) + ", ..." * (len(hosts) > 8)
            yield (
                f"Too little CPU: {len(confined)} flows need at least {sum(confined):.6g}, and the servers that "
                f"they can use ({names}) have {capacity:g}."
            )
            return


def _bandwidth_shortage(instance: Instance, network: Network) -> Iterator[str]:
    leaving: dict[int, list[float]] = defaultdict(list)
    for flow in network.flows:
        if flow.source not in flow.hosts:
            leaving[flow.source].append(flow.bandwidth)
    for source, flows in leaving.items():
        capacity = sum(instance.links[arc[1]].usable_bandwidth for arc in network.arcs[source])
        if len(flows) > 1 and sum(flows) > capacity * (1 + FEASIBILITY):
            yield (
                f"Too little bandwidth out of '{instance.nodes[source].id}': its {len(flows)} flows need "
                f"{sum(flows):g}, and its links carry {capacity:g}."
            )
