"""The least energy with which given slices could be served, if every flow could move at any moment.

Between two events, the power is at least EMO's bound for the slices that then run. Where those are only a few more
than in a neighbouring interval, they take that one's bound, plus the least power of their own load.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from random import Random

from edgerun.model.instance import Instance
from edgerun.model.judges.timeline import JOULES_A_KWH, Span, overlap
from edgerun.model.records.slices import Slice
from edgerun.model.transforms.replicas import with_replicas
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.engine import Engine
from edgerun.solvers.exact.problem.parts import Part
from edgerun.solvers.exact.problem.records import Problem
from edgerun.solvers.exact.tuning import Tuning
from edgerun.solvers.lp.backends import open_backend
from edgerun.solvers.lp.interface import Backend

_INTERVALS_A_WINDOW = 200
_FEW_MORE = 1.12
_WORK, _GAP = 0.04, 1e-3
"""A search for one interval's bound ends after this much work, or within this gap."""
_BOUND_FIRST = Tuning(before_tree=(), heuristics=())


def least_energy(instance: Instance, slices: Sequence[Slice], spans: Sequence[Span], budget: Budget) -> list[float]:
    """Return a bound in kWh for each span. The first span holds all others."""
    joules, intervals = [0.0] * len(spans), _intervals(slices, spans[0])
    with open_backend("highs", budget) as backend:
        while window := list(islice(intervals, _INTERVALS_A_WINDOW)):
            present = sorted(frozenset[int]().union(*(running for _, running in window)))
            asked = with_replicas(instance.with_parts(slices=tuple(slices[i] for i in present)))
            problem = Translation(asked, Goal(power=1, max_rejected=len(present)), budget).problem
            demands = {i: {entry.number for entry in asked.entries_of[slices[i].id]} for i in present}
            sets = [frozenset(k for i in running for k in demands[i]) for _, running in window]
            for (interval, _), watts in zip(window, _least_power(problem, sets, backend, budget), strict=True):
                joules = [total + watts * overlap(interval, span) for total, span in zip(joules, spans, strict=True)]
    return [total / JOULES_A_KWH * (1 - 1e-12) for total in joules]


def _intervals(slices: Sequence[Slice], whole: Span) -> Iterator[tuple[Span, frozenset[int]]]:
    """Yield each time between two events, with the positions of the slices that run in it."""
    events: dict[float, set[int]] = defaultdict(set, {time: set() for time in whole})
    for i, slice_ in enumerate(slices):
        for time in slice_.stay:
            events[time].add(i)
    running = frozenset[int]()
    for start, end in pairwise(sorted(events)):
        running ^= events[start]
        yield (start, end), running


def _least_power(problem: Problem, sets: Sequence[frozenset[int]], backend: Backend, budget: Budget) -> list[float]:
    """Bound the power for each set of demands, the smallest first."""
    known: dict[frozenset[int], tuple[float, int]] = {frozenset(): (problem.constant, 0)}
    """For each set, its bound and the size of the set on whose search that rests."""
    for i in sorted(range(len(sets)), key=lambda i: len(sets[i])):
        if (demands := sets[i]) in known:
            continue
        smaller = [other for other in (frozenset[int](), *sets[max(0, i - 1) : i + 2]) if other < demands]
        bound, size = max(
            (known[other][0] + math.fsum(problem.demands[k].floor for k in demands - other), known[other][1])
            for other in smaller
        )
        if len(demands) > _FEW_MORE * size:
            engine = Engine(Part(problem, sorted(demands)).problem, backend, budget, _GAP, Random(0), _BOUND_FIRST)
            engine.begin()
            engine.work_for(_WORK)
            bound, size = max(bound, engine.bound), len(demands)
        known[demands] = bound, size
    return [known[demands][0] for demands in sets]
