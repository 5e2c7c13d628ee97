"""What is asked of a solver. A plan's status and bound are claims about its question, and about no other."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edgerun.model.records.ids import ServerId
from edgerun.model.records.schema import (
    Fault,
    Index,
    Name,
    NonNegative,
    Positive,
    Record,
    bounded,
    number,
    one_of,
    optional,
)

Objective = Literal["power", "resources"]
OBJECTIVES: dict[str, Objective] = {"emo": "power", "milp": "power", "rmo": "resources", "uepso": "resources"}
TieBreak = Annotated[Literal["none", "power"], one_of("none", "power")]
_headroom = bounded("from 0 to 1000, where 0.2 is 20%", lambda x: 0 <= x <= 1000)


def typed_headroom(value: object) -> float:
    """Read a headroom as a person types it: a bare 20 is more likely 20% than a factor."""
    text = str(value).strip()
    share = number(text[:-1]) / 100 if text.endswith("%") else number(value)
    if share >= 1 and not text.endswith("%"):
        raise Fault(f"{text} could be a percentage or a factor; write it as 20% or as 0.2")
    return _headroom(share)


def spelled_headroom(share: float) -> float | str:
    return share if share < 1 else f"{100 * share:.15g}%"


class KeptFlow(Record):
    """A flow of another plan, without its CPU. The fields are those of `Placement`."""

    slice: Name | None = None
    source: Name
    path: Annotated[tuple[Name, ...], Field(min_length=1)]
    server: Index | None = optional(None)
    occurrence: Index | None = optional(None)
    replica: Index = optional(0)
    stage: Name | None = optional(None)
    position: Index | None = optional(None)
    onward: tuple[Name, ...] | None = optional(None)

    @property
    def place(self) -> ServerId:
        return ServerId(self.path[-1], self.server or 0)


class Terms(Record):
    """The part of a `Question` that a config can hold."""

    tie_break: TieBreak = "none"
    admit: bool = False
    max_resources: Positive | None = None
    headroom: Annotated[float, BeforeValidator(_headroom)] = 0.0
    period: Name | None = optional(None)


class Question(Terms):
    """What is asked of a solver, beside the instance.

    objective: `power` or `resources`. The default is the solver's own.
    tie_break: With `power`, RMO takes the least power among its optima.
    admit: Serve as many whole slices as possible, in place of all or none.
    max_resources: A limit on the sum of all CPU, and of the bandwidth on each link.
    period, growth: The id of the period whose traffic is served, and a factor on all traffic.
    headroom: CPU and bandwidth are sized for this share more, where 0.2 is 20%. Power is not.
    keep: Flows that stay on their paths and servers.
    earlier, following: The flows of the plans that moves are counted from, and to.
    max_moves, move_cost: A limit on those moves, and the cost of one in the objective's unit.
    """

    objective: Annotated[Objective, one_of("power", "resources")] | None = None
    growth: Positive = optional(1.0)
    keep: tuple[KeptFlow, ...] = ()
    earlier: tuple[KeptFlow, ...] | None = optional(None)
    following: tuple[KeptFlow, ...] = optional(())
    max_moves: Index | None = optional(None)
    move_cost: NonNegative = optional(0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.earlier is None and self.moves_count:
            key = "move_cost" if self.move_cost else "max_moves"
            raise Fault("needs an earlier plan, from which the moves are counted", key)
        if self.following and not self.moves_count:
            raise Fault("needs a move_cost or max_moves", "following")
        return self

    @property
    def moves_count(self) -> bool:
        """Say whether moves are limited or cost something, and so do more than break ties."""
        return self.max_moves is not None or self.move_cost > 0

    @property
    def caveats(self) -> tuple[str, ...]:
        """Return a sentence for each limit that a claim about this question is subject to."""
        limits = []
        if self.max_resources:
            limits.append(f"among plans of at most {self.max_resources:.15g} resources")
        if self.keep:
            limits.append("with the flows of the kept plan in place")
        if self.max_moves is not None:
            limits.append(f"among plans of at most {self.max_moves} move(s)")
        return tuple(f"Its status and bound hold {limit}." for limit in limits)
