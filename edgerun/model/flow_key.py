"""The key by which a flow is known across instances, periods and plans."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple


class FlowKey(NamedTuple):
    slice: str | None
    source: str | None
    occurrence: int
    """Counts from 0 among the flows of this slice that have this source."""
    replica: int = 0


def flow_keys(flows: Iterable[tuple[str | None, str | None]]) -> list[FlowKey]:
    """Give the key of each flow in a list of slices and sources."""
    seen, keys = Counter[tuple[str | None, str | None]](), []
    for flow in flows:
        keys.append(FlowKey(*flow, occurrence=seen[flow]))
        seen[flow] += 1
    return keys
