"""Scores and checks a plan from the instance alone. Every plan passes through here."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from edgerun.model.dimensioning import CpuCurve
from edgerun.model.instance import Flow, Instance, Slice
from edgerun.model.plan import LinkUse, NodeUse, Placement
from edgerun.model.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Violation:
    kind: str
    """One of count, path, sla, step, bandwidth, cpu, pin, off, rejected, limit and claim."""
    message: str


@dataclass(frozen=True)
class Evaluation:
    """Power and resources are None when the flows do not fit the instance well enough to be scored."""

    violations: tuple[Violation, ...]
    power_w: float | None = None
    idle_w: float | None = None
    resources: float | None = None
    flows: tuple[Placement, ...] = ()
    nodes: tuple[NodeUse, ...] = ()
    links: tuple[LinkUse, ...] = ()

    @property
    def sla_violations(self) -> int:
        return sum(violation.kind == "sla" for violation in self.violations)


def served_flows(instance: Instance, rejected: Collection[str]) -> list[tuple[Slice, Flow]]:
    left_out = set(rejected)
    return [(slice_, flow) for slice_, flow in instance.flows if slice_.id not in left_out]


def flow_name(slice_: Slice, flow: Flow) -> str:
    return f"slice '{slice_.id}' from '{flow.source}'"


def evaluate(instance: Instance, flows: Sequence[Placement], rejected: Collection[str] = ()) -> Evaluation:
    """Check placements given in the instance's order, without those of the `rejected` slices."""
    served = served_flows(instance, rejected)
    if misfits := tuple(_misfits(instance, served, flows, rejected)):
        return Evaluation(misfits)

    violations: list[Violation] = []
    placed = []
    on = {node.id for node in instance.nodes if node.force == "on"}
    carried = [0.0] * len(instance.links)
    allocated: dict[str, float] = defaultdict(float)
    used: dict[str, float] = defaultdict(float)
    for (slice_, flow), placement in zip(served, flows, strict=True):
        path, cpu, delay = placement.path, placement.cpu, 0.0
        for ends in pairwise(path):
            index = instance.link_between[ends]
            carried[index] += flow.bandwidth
            delay += instance.links[index].delay
        on.update(path)
        allocated[path[-1]] += cpu
        used[path[-1]] += slice_.mean_cpu(flow)
        placed.append(Placement(slice=slice_.id, source=flow.source, path=path, cpu=cpu, delay=delay))
        violations += _flow_violations(instance, slice_, flow, placement, delay)

    nodes = tuple(
        NodeUse(
            id=node.id,
            on=node.id in on,
            cpu=allocated.get(node.id, 0.0),
            load=used[node.id] / node.cpu if node.id in used else 0.0,
            power_w=node.idle_w * (node.id in on) + (node.load_power(used[node.id]) if node.id in used else 0),
        )
        for node in instance.nodes
    )
    links = tuple(
        LinkUse(ends=link.ends, bandwidth=amount, use=amount / link.bandwidth if link.bandwidth else 0.0)
        for link, amount in zip(instance.links, carried, strict=True)
    )
    return Evaluation(
        (*violations, *_capacity_violations(instance, nodes, links)),
        power_w=math.fsum(node.power_w for node in nodes),
        idle_w=math.fsum(instance.node[name].idle_w for name in on),
        resources=math.fsum([*allocated.values(), *carried]),
        flows=tuple(placed),
        nodes=nodes,
        links=links,
    )


def _misfits(
    instance: Instance,
    served: list[tuple[Slice, Flow]],
    flows: Sequence[Placement],
    rejected: Collection[str],
) -> Iterator[Violation]:
    optional = {slice_.id for slice_ in instance.slices if not slice_.required}
    for name in rejected:
        if name not in optional:
            yield Violation("rejected", f"'{name}' is rejected, but is a required slice or no slice at all")
    if len(flows) != len(served):
        yield Violation("count", f"the plan has {len(flows)} flows, and the instance has {len(served)}")
        return
    for (slice_, flow), placement in zip(served, flows, strict=True):
        name = flow_name(slice_, flow)
        if placement.slice not in (None, slice_.id) or placement.source not in (None, flow.source):
            given = f"slice '{placement.slice}' from '{placement.source}'"
            yield Violation("path", f"{name}: the plan has {given} in its place")
        elif fault := instance.path_fault(flow, placement.path):
            yield Violation("path", f"{name}: {fault}")


def _flow_violations(
    instance: Instance, slice_: Slice, flow: Flow, placement: Placement, delay: float
) -> Iterator[Violation]:
    name, step, cpu = flow_name(slice_, flow), instance.cpu_step, placement.cpu
    needed = CpuCurve(slice_, flow, instance.sla, step)(delay)
    if needed == math.inf:
        yield Violation("sla", f"{name}: no CPU keeps the SLA over a path of {delay:g} ms")
    elif not cpu >= needed * (1 - FEASIBILITY):
        yield Violation("sla", f"{name}: has {cpu:.8g} CPU, and its SLA needs {needed:.8g}")
    if step and abs(math.remainder(cpu, step)) > max(FEASIBILITY * step, 4 * math.ulp(cpu)):
        yield Violation("step", f"{name}: {cpu:.8g} CPU is not a multiple of {step:g}")
    if flow.path and flow.path != placement.path:
        yield Violation("pin", f"{name}: is pinned to the path {' > '.join(flow.path)}")


def _capacity_violations(instance: Instance, nodes: Sequence[NodeUse], links: Sequence[LinkUse]) -> Iterator[Violation]:
    for node, use in zip(instance.nodes, nodes, strict=True):
        if use.cpu > node.usable_cpu * (1 + FEASIBILITY):
            yield Violation("cpu", f"node '{node.id}' hands out {use.cpu:.8g} CPU of {node.usable_cpu:.8g}")
        if use.on and node.force == "off":
            yield Violation("off", f"node '{node.id}' is forced off, and a path uses it")
    for link, load in zip(instance.links, links, strict=True):
        if load.bandwidth > link.usable_bandwidth * (1 + FEASIBILITY):
            name = f"link '{link.ends[0]}' - '{link.ends[1]}'"
            yield Violation("bandwidth", f"{name} carries {load.bandwidth:.8g} of {link.usable_bandwidth:.8g}")
