"""How many slices a policy that knows the future could admit at the most.

Each capacity has a copy for each moment at which the load peaks, and a column uses those within its slice's stay. The
bound is that of the master LP on this problem, with Fenchel cuts. A long run is cut into blocks that each begin with
an empty network, which can only admit more.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from edgerun.model.instance import Instance
from edgerun.model.records.slices import Slice, offered_load
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.master.column_generation import StoppingRules, relax
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.problem.box import Box
from edgerun.solvers.exact.problem.copies import Copies
from edgerun.solvers.interface import Settings
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.online.state import State

_LEAST_BLOCK, _LIFETIMES_A_BLOCK = 200, 12
_CUT_ROUNDS, _VIOLATION, _STALL = 12, 0.02, 0.002
"""Cutting stops when a round takes less than this share of the slices off the bound."""


def most_admitted(instance: Instance, slices: Sequence[Slice], budget: Budget) -> int:
    """Bound how many of these slices can be admitted. They are in the order of their arrivals."""
    blocks = max(1, int(len(slices) / max(_LEAST_BLOCK, _LIFETIMES_A_BLOCK * offered_load(instance.slices))))
    size, most = math.ceil(len(slices) / blocks), 0
    for start in range(0, len(slices), size):
        block = instance.with_parts(slices=tuple(slices[start : start + size]))
        # The LP could serve half of a slice whose flows never fit together.
        empty = State(block, Settings(backend="highs"), budget)
        if possible := tuple(slice_ for slice_ in block.slices if not empty.is_hopeless(slice_)):
            block = with_replicas(block.with_parts(slices=possible))
            most += len(possible) - math.ceil(_least_rejected(block, budget) - 1e-6)
    return most


def _least_rejected(block: Instance, budget: Budget) -> float:
    whole = Translation(block, Goal(rejection=1, max_rejected=len(block.slices)), budget).problem
    problem, before = Copies(whole, _at_peaks([slice_.stay for slice_, _ in block.flows])).problem, -math.inf
    node = Node(Box.root(problem))
    with open_backend("highs", budget) as backend:
        master = Master(problem, backend, budget)
        for _ in range(_CUT_ROUNDS):
            relaxation = relax(master, node, problem.ceiling, StoppingRules())
            if not relaxation:
                break
            features, switches = relaxation.solution.features, relaxation.solution.switches
            has_stalled, before = 0 < before > node.bound - _STALL * len(block.slices), node.bound
            if has_stalled or not node.extend(rows=master.separator.cuts(features, switches, _VIOLATION)):
                break
    return max(0.0, node.bound)


def _at_peaks(stays: Sequence[tuple[float, float]]) -> list[range]:
    """Number the arrivals that a departure follows, and return those within each stay."""
    events = sorted({(time, kind) for stay in stays for time, kind in zip(stay, (1, 0), strict=True)})
    peaks = [time for (time, arrives), (_, following) in pairwise(events) if arrives > following]
    return [range(*(bisect_left(peaks, time) for time in stay)) for stay in stays]
