"""Which of a plan's flows a failure touches, and how much traffic that is."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from edgerun.model.changeover.moves import by_flow
from edgerun.model.instance import Instance
from edgerun.model.judges.flow_rules import ends_of
from edgerun.model.records.ids import Part, is_used_by
from edgerun.model.records.plan import Placement, Plan
from edgerun.model.records.slices import Replica
from edgerun.model.transforms.asking import with_traffic
from edgerun.model.transforms.outages import is_cut_off


class ReplicaSet(NamedTuple):
    """One flow: the numbers of its replicas, how many of them it needs, and the bandwidth that it carries."""

    replicas: Sequence[int]
    needed: int
    traffic: float


class Exposure:
    def __init__(self, instance: Instance, plan: Plan) -> None:
        self.asked = asked = with_traffic(instance, plan.asked)
        numbers = (k for k, (slice_, _) in enumerate(asked.flows) if slice_.id not in plan.rejected)
        self.placed: dict[int, list[Placement]] = dict(zip(numbers, by_flow(plan.flows), strict=True))
        self.flows: list[ReplicaSet] = []
        for k in self.placed:
            if not isinstance(flow := asked.flows[k][1], Replica):
                self.flows.append(ReplicaSet([k], 1, flow.carried))
            elif not flow.replica:
                self.flows.append(ReplicaSet(asked.replica_sets[flow.flow], flow.needed, flow.carried * flow.sharing))

    def hit(self, outage: Part) -> set[int]:
        return {k for k, route in self.placed.items() if any(is_used_by(outage, *end) for end in ends_of(route))}

    def short_without(self, gone: Container[int]) -> list[ReplicaSet]:
        return [flow for flow in self.flows if sum(k not in gone for k in flow.replicas) < flow.needed]

    def harm(self, outage: Part, repaired: Plan | None) -> dict[str, float | None]:
        """Count the flows that are `hit`, `down`, `lost` and `cut_off`, and give the traffic of each kind."""
        hit = self.hit(outage)
        kinds = {
            "hit": [flow for flow in self.flows if not hit.isdisjoint(flow.replicas)],
            "down": self.short_without(hit),
            "lost": self.short_without(set(repaired.lost)) if repaired and repaired.found else None,
            "cut_off": [flow for flow in self.flows if is_cut_off(self.asked.flows[flow.replicas[0]][1], outage)],
        }
        counts = {kind: None if flows is None else len(flows) for kind, flows in kinds.items()}
        return counts | {f"{kind}_traffic": None if flows is None else traffic(flows) for kind, flows in kinds.items()}


def traffic(flows: Iterable[ReplicaSet]) -> float:
    return math.fsum(flow.traffic for flow in flows)
