"""Whether a cut holds for every packing of its link or server."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from edgerun.checker.fixed_point import down, up
from edgerun.checker.steps import Cut

_FULL = 2**61


def effort(cut: Cut) -> int:
    """Estimate the work of `holds`. numpy passes over some 256 values while Python takes one."""
    return (len(cut.weights) + 1) * cut.most // 256


def holds(cut: Cut, capacity: float, rivals: Mapping[int, int]) -> bool:
    """A flow weighs the sum of its weights whose amounts it reaches. No flows that fit may weigh more than `most`.

    `rivals` gives the first of each set of flows of which at most one can be there.
    """
    reached, room = defaultdict[int, int](int), up(capacity) + 1
    choices: dict[int, set[tuple[float, int]]] = defaultdict(set)
    for flow, amount, weight in sorted(cut.weights):
        reached[flow] = min(reached[flow] + weight, cut.most + 1)
        choices[rivals.get(flow, flow)].add((amount, reached[flow]))
    # For each weight, the least share of the capacity with which the flows so far reach it. Shares are rounded
    # down, so those of any packing add up to less than _FULL.
    least = np.full(cut.most + 2, _FULL, np.int64)
    least[0] = 0
    for options in choices.values():
        without = least.copy()
        for amount, weight in options:
            share = min(_FULL, down(amount) * _FULL // room)
            np.minimum(least[:weight], share, out=least[:weight])
            np.minimum(least[weight:], without[: len(least) - weight] + share, out=least[weight:])
    return bool(least[-1] == _FULL)
