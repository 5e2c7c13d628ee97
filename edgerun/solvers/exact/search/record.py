"""A search tree as it can be checked: how each part was split, and the multipliers of its bound."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgerun.model.records import limits
from edgerun.solvers.exact.master.node import Node
from edgerun.solvers.exact.master.pool_rows import PoolRow
from edgerun.solvers.exact.master.rows import CutRow, Multipliers

_MOST_ENTRIES = limits.PROOF_BYTES // 2 // 64
"""A certificate has at most two trees, and an entry takes less than 60 bytes."""


class Split(NamedTuple):
    """The switch is at most `at` in the first part, and above it in the second. Any size can be `at` in both."""

    switch: int
    at: float


class Fork(NamedTuple):
    """The steps that each of two parts forbids a demand."""

    demand: int
    first: frozenset[int]
    second: frozenset[int]
    twins: tuple[int, ...] = ()
    """The first part forbids these demands the same steps."""


class Leaf(NamedTuple):
    multipliers: Multipliers | None


Step = Split | Fork | Leaf


@dataclass(eq=False)
class Part:
    """A node as the proof has it: its bound, and the step that divides it into further parts."""

    bound: float = -math.inf
    multipliers: Multipliers | None = None
    depth: int = 0
    in_plan_search: bool = False
    step: Split | Fork | None = None
    parts: tuple["Part", ...] = ()


class Recorder:
    """The tree tells it of each change. This one keeps nothing."""

    def evaluated(self, node: Node) -> None: ...

    def pruned(self, node: Node) -> None: ...

    def emptied(self, node: Node) -> None: ...

    def branched(self, node: Node, children: Sequence[Node]) -> None: ...


class ProofRecorder(Recorder):
    """It keeps the steps of a certificate, and counts at least as many entries as they take to write."""

    def __init__(self, root: Node) -> None:
        self._root, self._entries, self._cuts = Part(), 0, set[CutRow | PoolRow]()
        self._open = {root: self._root}

    @property
    def full(self) -> bool:
        return self._entries > _MOST_ENTRIES

    def part_of(self, node: Node) -> Part:
        part = self._open[node]
        part.bound, part.multipliers = node.bound, node.multipliers
        return part

    def evaluated(self, node: Node) -> None:
        self._count(Leaf(node.multipliers))

    def pruned(self, node: Node) -> None:
        self.part_of(node)
        del self._open[node]

    def emptied(self, node: Node) -> None:
        part = self._open.pop(node)
        part.bound, part.multipliers = math.inf, None

    def branched(self, node: Node, children: Sequence[Node]) -> None:
        self._count(step := _step_between(node, *children))
        part = self.part_of(node)
        part.step, part.parts = step, tuple(replace(part, depth=part.depth + 1) for _ in children)
        del self._open[node]
        self._open |= zip(children, part.parts, strict=True)

    def _count(self, step: Step) -> None:
        self._entries += 2 + (len(step.first) + len(step.twins) if isinstance(step, Fork) else 0)
        if isinstance(step, Leaf) and (multipliers := step.multipliers):
            fresh = {row for row, _ in multipliers.priced_rows() if isinstance(row, CutRow | PoolRow)} - self._cuts
            self._cuts |= fresh
            self._entries += (
                int(np.count_nonzero(multipliers.duals))
                + len(multipliers.duals)
                - len(multipliers.rows)
                + len(multipliers.host_rates)
                + len(multipliers.further)
            )
            self._entries += sum(
                5 + 2 * len(row.says.steps) if isinstance(row, PoolRow) else 2 + sum(map(len, row.cut.steps.values()))
                for row in fresh
            )

    def steps(self, is_enough: Callable[[float], bool]) -> Iterator[Step]:
        """Return the tree in preorder. A part whose own bound is enough is a leaf, whatever was done below it."""
        for node in self._open:
            self.part_of(node)
        waiting = [self._root]
        while waiting:
            part = waiting.pop()
            if part.step is None or is_enough(part.bound):
                yield Leaf(part.multipliers)
            else:
                yield part.step
                waiting += reversed(part.parts)


def _step_between(node: Node, first: Node, second: Node) -> Split | Fork:
    if first.box is not node.box:
        switch = int(np.flatnonzero(first.box.upper < node.box.upper)[0])
        return Split(switch, float(first.box.upper[switch]))
    k = next(k for k in second.bans if second.bans[k] is not node.bans.get(k))
    twins = tuple(twin for twin in first.bans if twin != k and first.bans[twin] is not node.bans.get(twin))
    before = node.bans.get(k, frozenset())
    return Fork(k, first.bans[k] - before, second.bans[k] - before, twins)
