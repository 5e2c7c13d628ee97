"""A search tree as it can be checked: how each part was split or narrowed, and the multipliers of its bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgerun.solvers.bounds.node import Node
from edgerun.solvers.bounds.rows import CutRow, Multipliers


class Split(NamedTuple):
    """The switch is at most `at` in the first part, and above it in the second."""

    switch: int
    at: int


class Fork(NamedTuple):
    """The steps that each of two parts forbids a demand."""

    demand: int
    first: frozenset[int]
    second: frozenset[int]


class Fix(NamedTuple):
    """One part is left, without the values of switches that would lift the bound past the cutoff."""

    multipliers: Multipliers
    cutoff: float


class Leaf(NamedTuple):
    multipliers: Multipliers | None


Step = Split | Fork | Fix | Leaf


@dataclass(eq=False)
class Part:
    bound: float = -math.inf
    reason: Multipliers | None = None
    depth: int = 0
    scouted: bool = False
    """Whether another search looks for the plans in it."""
    step: Split | Fork | Fix | None = None
    parts: tuple["Part", ...] = ()

    def divide(self, step: Split | Fork | Fix, count: int) -> tuple["Part", ...]:
        self.step = step
        self.parts = tuple(Part(self.bound, self.reason, self.depth + 1, self.scouted) for _ in range(count))
        return self.parts

    def steps(self, enough: Callable[[float], bool]) -> Iterator[Step]:
        """Each part before those in it. One whose own bound is `enough` is a leaf."""
        waiting = [self]
        while waiting:
            part = waiting.pop()
            if part.step is None or enough(part.bound):
                yield Leaf(part.reason)
            else:
                yield part.step
                waiting += reversed(part.parts)


def step_between(node: Node, first: Node, second: Node) -> Split | Fork:
    """How a branching rule has made these two of the node."""
    if first.box is not node.box:
        switch = int(np.flatnonzero(first.box.upper < second.box.lower)[0])
        return Split(switch, int(first.box.upper[switch]))
    k = next(k for k in first.bans if first.bans[k] is not node.bans.get(k))
    return Fork(k, *(child.bans[k] - node.bans.get(k, frozenset()) for child in (first, second)))


class Tally:
    """At least as many entries as the steps so far take to write."""

    def __init__(self) -> None:
        self.entries, self._cuts = 0, set[CutRow]()

    def add(self, step: Step | None) -> None:
        self.entries += 2 + (len(step.first) if isinstance(step, Fork) else 0)
        if isinstance(step, Fix | Leaf) and (own := step.multipliers):
            fresh = {row for row, _ in own.priced_rows() if isinstance(row, CutRow)} - self._cuts
            self._cuts |= fresh
            self.entries += int(np.count_nonzero(own.duals)) + len(own.duals) - len(own.rows) + len(own.host_rates)
            self.entries += sum(2 + sum(map(len, row.cut.steps.values())) for row in fresh)
