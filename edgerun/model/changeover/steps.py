"""The steps of a changeover."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from edgerun.model.changeover.route import Route
from edgerun.model.changeover.state import Key, Layout, Network
from edgerun.model.records.ids import (
    Part,
    kind_of,
    nodes_of,
    number_of,
)

Phase = Literal["before", "after"]
"""A step is done while the old period's traffic still runs, or begun once the new period's has settled."""
PHASES: tuple[Phase, ...] = ("before", "after")
Action = Literal["wake", "start", "resize", "reroute", "move", "stop", "sleep"]


class Change(NamedTuple):
    """A flow or a pool that ran as `old` then runs as `new`. None stands for not running."""

    phase: Phase
    key: Key
    old: Route | None
    new: Route | None

    @property
    def action(self) -> Action:
        if self.old is None or self.new is None:
            return "stop" if self.old else "start"
        return "move" if self.moves else "resize" if self.old.way.legs == self.new.way.legs else "reroute"

    @property
    def moves(self) -> int:
        return self.old.way.moves_to(self.new.way) if self.old and self.new else 0

    def of_stage(self, position: int) -> "Change":
        """Return what it does to one stage. The path to a destination counts as the last one's."""
        old, new = (route and route.of_stage(position) for route in (self.old, self.new))
        return Change(self.phase, self.key, old, new)


class Switch(NamedTuple):
    """A part wakes or goes to sleep."""

    phase: Phase
    action: Literal["wake", "sleep"]
    part: Part


Step = Change | Switch


def moves_in(steps: Sequence[Step]) -> int:
    return sum(step.moves for step in steps if isinstance(step, Change))


def with_switches(network: Network, before: Layout, after: Layout, changes: Sequence[Change]) -> list[Step]:
    """Wake each part as the phase that first needs it begins, and put to sleep at the end what is no longer used."""
    awake, steps = network.awake(before), list[Step]()
    for phase in PHASES:
        in_phase = [change for change in changes if change.phase == phase]
        wanted = dict.fromkeys(part for change in in_phase if change.new for part in network.parts(change.new))
        steps += [Switch(phase, "wake", part) for part in sorted(wanted.keys() - awake, key=_sites_first)]
        steps += in_phase
        awake.update(wanted)
    sleeping = sorted(awake - network.awake(after), key=_sites_first, reverse=True)
    return steps + [Switch("after", "sleep", part) for part in sleeping]


def _sites_first(part: Part) -> tuple[int, tuple[str, ...], int]:
    return ("site", "link", "server").index(kind_of(part)), nodes_of(part), number_of(part) or 0
