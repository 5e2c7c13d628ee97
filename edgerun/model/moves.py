"""Which flow of an earlier plan is which flow now, and which of them have moved."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from edgerun.model.instance import Instance
from edgerun.model.plan import Placement
from edgerun.model.question import KeptFlow

Earlier = TypeVar("Earlier", bound=Placement | KeptFlow)
Place = tuple[str, int]
"""A node, and a server's number there."""


def place_of(flow: Placement | KeptFlow) -> Place:
    return flow.path[-1], flow.server or 0


def matched(
    flows: Iterable[tuple[str | None, str | None]], earlier: Sequence[Earlier]
) -> tuple[list[Earlier | None], list[Earlier]]:
    """For each slice and source, the earlier flow of the same rank among those; and the earlier flows left over."""
    waiting: dict[tuple[str | None, str | None], list[Earlier]] = defaultdict(list)
    for flow in reversed(earlier):
        waiting[flow.slice, flow.source].append(flow)
    found = [waiting[key].pop() if waiting.get(key) else None for key in flows]
    return found, [flow for queue in reversed(waiting.values()) for flow in reversed(queue)]


def earlier_flows(instance: Instance, earlier: Sequence[Earlier]) -> tuple[list[Earlier | None], list[Earlier]]:
    """`matched`, for the flows of an instance."""
    return matched(((slice_.id, flow.source) for slice_, flow in instance.flows), earlier)


def homes(instance: Instance, earlier: Sequence[KeptFlow], rejected: Collection[str] = ()) -> list[Place | None]:
    """Where each flow that is served was before. A new one has no home."""
    pairs = zip(instance.flows, earlier_flows(instance, earlier)[0], strict=True)
    return [place_of(old) if old else None for (slice_, _), old in pairs if slice_.id not in rejected]


def all_homes(instance: Instance, *plans: Sequence[KeptFlow]) -> list[tuple[Place, ...]]:
    """For each flow, where those of the plans that have it have it."""
    return [tuple(filter(None, own)) for own in zip(*(homes(instance, plan) for plan in plans), strict=True)]


def count_moves(
    instance: Instance, earlier: Sequence[KeptFlow], flows: Sequence[Placement], rejected: Collection[str] = ()
) -> int:
    pairs = zip(homes(instance, earlier, rejected), flows, strict=True)
    return sum(home not in (None, place_of(flow)) for home, flow in pairs)


def moves_between(before: Sequence[Placement], after: Sequence[Placement]) -> int:
    """For flows that have their slices and sources."""
    found = matched(((flow.slice, flow.source) for flow in after), before)[0]
    return sum(place_of(a) != place_of(b) for a, b in zip(found, after, strict=True) if a)
