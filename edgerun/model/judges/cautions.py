"""Warnings on what is allowed, but may not be what was meant or may miss an SLA in the real world."""

from collections.abc import Collection, Sequence

import numpy as np

from edgerun.errors import choices, first_few
from edgerun.interruption import checkpoint
from edgerun.model.instance import Instance
from edgerun.model.judges.simulation import FALSE_ALARM, Queue
from edgerun.model.pools import legs_of
from edgerun.model.records.plan import Placement
from edgerun.model.records.slices import flow_name
from edgerun.model.sizing.curve import CpuCurve


def cautions(instance: Instance) -> list[str]:
    notes = []
    if any(
        flow.mean_cpu and flow.mean_cpu > CpuCurve(slice_, flow, instance.sla, instance.cpu_step)(0.0)
        for slice_, flow in instance.flows
    ):
        notes.append(
            "Some flows have a mean_cpu above the CPU that they need. It is used as given, "
            "so a server's load can pass 100%."
        )
    if idle := [node.id for node in instance.nodes if node.cpu and node.role != "compute"]:
        notes.append(f"{len(idle)} node(s), such as '{idle[0]}', have cpu but not the role compute, and host nothing.")
    kinds = dict.fromkeys(server.kind for node in instance.nodes for server in node.servers_with_kinds() if server.kind)
    for kind in sorted(instance.wanted_kinds.difference(kinds)):
        notes.append(f"`server_kinds` names '{kind}', and no server is of that kind. {choices(kind, kinds)}.")
    if alone := [f"'{s.id}'" for s in instance.slices if s.spread not in (None, "none") and not s.may_split]:
        notes.append(f"`spread` has no effect on {first_few(alone, 8)}, with one replica and no spare.")
    return notes


_REQUESTS = 100_000
_ADVICE = "`law: trace` takes the gaps to be independent; `law: replay` sizes CPU for their true order."
UNCHECKED = f"A trace may have bursts that break its SLA, and no time was left to replay it. {_ADVICE}"


def order_warnings(instance: Instance, placements: Sequence[Placement], rejected: Collection[str]) -> tuple[str, ...]:
    """Name the flows that would be late if their traces were replayed in order."""
    misses = []
    for (_, flow, visit, _, _), placement in zip(instance.served_entries(rejected), placements, strict=True):
        slice_ = visit.service
        if flow.arrival.law == "trace" and placement.cpu and slice_.workers(placement.cpu) != 0:
            checkpoint()
            queue = Queue(slice_, flow, placement.cpu, 2 * instance.delay(flow, legs_of([placement])), instance.sla)
            if report := queue.in_true_order(_REQUESTS, FALSE_ALARM, np.random.default_rng(0)):
                late, allowed = 1 - (report.measured or 0.0), 1 - slice_.reliability
                shares = f"{100 * late:.3g}% of them, with {100 * allowed:.3g}% allowed"
                misses.append((late / allowed, f"{flow_name(slice_, flow)} is late for {shares}"))
    if not misses:
        return ()
    worst = first_few([words for _, words in sorted(misses, reverse=True)], 3, "; ")
    return (
        f"With its trace's requests in their true order, this plan misses {len(misses)} SLA(s): {worst}. {_ADVICE}",
    )
