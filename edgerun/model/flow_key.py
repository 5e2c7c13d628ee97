"""The key by which a flow is known across instances, periods and plans."""

from collections.abc import Iterable
from typing import NamedTuple


class FlowKey(NamedTuple):
    slice: str | None
    source: str | None
    occurrence: int
    """Counts from 0 among the flows of this slice that have this source."""
    replica: int = 0


def flow_keys(flows: Iterable[tuple[str | None, str | None, int]]) -> list[FlowKey]:
    """Give the key of each entry in a list of slices, sources and replicas. A flow's replicas come in rising order."""
    last: dict[tuple[str | None, str | None], FlowKey] = {}
    keys = []
    for slice_, source, replica in flows:
        occurrence = 0
        if before := last.get((slice_, source)):
            occurrence = before.occurrence if replica > before.replica else before.occurrence + 1
        last[slice_, source] = FlowKey(slice_, source, occurrence, replica)
        keys.append(last[slice_, source])
    return keys
