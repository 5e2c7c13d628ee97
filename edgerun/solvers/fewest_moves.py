"""Among the plans that are as good as one in hand, one that moves the fewest flows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from edgerun.model.changeover.moves import count_moves, homes
from edgerun.model.instance import Instance
from edgerun.model.records.ids import ServerId
from edgerun.model.records.network import Server
from edgerun.model.records.plan import Placement
from edgerun.model.records.question import KeptFlow
from edgerun.model.records.tolerances import OPTIMALITY

UNPROVED = "It is not proved that no plan as good has fewer moves."


class Tie(NamedTuple):
    sought: float
    """The fewest moves are proved among the plans below this."""
    accepted: float
    """A plan below this is good enough."""

    @classmethod
    def of(cls, cost: float, bound: float | None, gap: float) -> "Tie":
        sought = cost * (1 + OPTIMALITY / 4) + 1e-30
        return cls(sought, max(sought, (bound or 0.0) / (1 - 0.99 * gap)))


class Attempt(NamedTuple):
    plan: Sequence[Placement] | None = None
    refuted: bool = False
    """Whether it is proved that no tie has so few moves."""


def fewest_moves(
    instance: Instance, earlier: Sequence[KeptFlow], plan: Sequence[Placement], attempt: Callable[[int], Attempt]
) -> tuple[Sequence[Placement], bool]:
    """Return the plan, and whether it is proved. `attempt` looks for a tie with at most so many moves."""
    least, proved = 0, True
    while True:
        plan = renumbered(instance, earlier, plan)
        moves = count_moves(instance, earlier, plan, left_out(instance, plan))
        if moves <= least:
            return plan, proved
        most = (least + moves - 1) // 2
        found, refuted = attempt(most)
        if found is None:
            least, proved = most + 1, refuted
        else:
            plan = found


def left_out(instance: Instance, plan: Sequence[Placement]) -> list[str]:
    served = {placement.slice for placement in plan}
    return [slice_.id for slice_ in instance.slices if slice_.id not in served]


def renumbered(instance: Instance, earlier: Sequence[KeptFlow], plan: Sequence[Placement]) -> list[Placement]:
    """Return the same plan, with like servers swapped so that the most flows are where they were."""
    pins = {(pin.path[-1], pin.server) for entry in instance.entries if (pin := entry.flow.pin(entry.position))}
    stays: dict[tuple[str, Server], list[tuple[int, int]]] = defaultdict(list)
    for flow, home in zip(plan, homes(instance, earlier, left_out(instance, plan)), strict=True):
        node, number = place = flow.place
        servers = instance.machines[node]
        if place not in pins:
            alike = (
                home and home[0] == node and home not in pins and servers[home[1] : home[1] + 1] == [servers[number]]
            )
            stays[node, servers[number]].append((number, home[1] if home and alike else -1))
    swaps: dict[ServerId, int] = {}
    for (node, _), pairs in stays.items():
        now = sorted({number for number, _ in pairs})
        then = sorted({number for pair in pairs for number in pair} - {-1})
        # Less than one flow's worth in all, for keeping their own numbers.
        gain = np.equal.outer(now, then) / (len(now) + 1)
        for number, old in pairs:
            if old >= 0:
                gain[now.index(number), then.index(old)] += 1
        swaps |= {
            ServerId(node, now[i]): then[j]
            for i, j in zip(*scipy.optimize.linear_sum_assignment(gain, maximize=True), strict=True)
        }
    return [flow.model_copy(update={"server": swaps.get(flow.place, flow.server)}) for flow in plan]
