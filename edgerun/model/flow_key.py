"""The key by which a flow is known across instances, periods and plans."""

from collections.abc import Iterable
from typing import NamedTuple


class FlowKey(NamedTuple):
    slice: str | None
    source: str | None
    occurrence: int
    """Counts from 0 among the flows of this slice that have this source."""
    replica: int = 0


def flow_keys(flows: Iterable[tuple[str | None, str | None, int | None, int]]) -> list[FlowKey]:
    """Give the key of each entry in a list of slices, sources, occurrences and replicas.

    An entry states its occurrence only where flows before it are absent. A flow's replicas come in rising order.
    """
    last: dict[tuple[str | None, str | None], FlowKey] = {}
    keys = []
    for slice_, source, occurrence, replica in flows:
        if occurrence is None:
            before = last.get((slice_, source))
            occurrence = before.occurrence + (replica <= before.replica) if before else 0
        last[slice_, source] = FlowKey(slice_, source, occurrence, replica)
        keys.append(last[slice_, source])
    return keys
