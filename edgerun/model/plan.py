"""A solver's answer, as it is reported and stored."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ConfigDict, Field

from edgerun.model.question import OBJECTIVES, Objective, Question
from edgerun.model.schema import ByResource, Count, Index, Name, NonNegative, Quantities, Record, Seed, later, one_of

Status = Annotated[
    Literal["optimal", "feasible", "sla_missed", "infeasible", "no_plan"],
    one_of("optimal", "feasible", "sla_missed", "infeasible", "no_plan"),
]
HOURS_A_YEAR = 8760
Figure = Annotated[float, Field(allow_inf_nan=False)]


class PlanRecord(Record):
    """Other tools write plans too, and may add keys of their own."""

    model_config = ConfigDict(extra="ignore")


class Placement(PlanRecord):
    slice: Name | None = None
    source: Name | None = None
    occurrence: Index | None = later(None)
    """The flow's rank among its slice's flows from its source, where its place in the plan does not show it."""
    replica: Index | None = later(None, format=3)
    path: tuple[Name, ...]
    server: Index | None = later(None)
    """The server's number within its site. None stands for 0."""
    server_name: Name | None = later(None, format=3)
    cpu: NonNegative
    delay: Figure | None = None
    workers: Index | None = later(None, format=3)
    promised: Figure | None = later(None, format=3)
    """The share of requests that the SLA wants in time."""
    expected: Figure | None = later(None, format=3)
    """The share that the sizing expects in time with this CPU."""

    @property
    def label(self) -> str:
        """Name its slice, and its replica if it is not the first."""
        return f"{self.slice or ''} (replica {self.replica})" if self.replica else self.slice or ""


class Outage(NamedTuple):
    """What has failed: a node, a link by its ends, or one server of a node."""

    parts: tuple[str, ...]
    server: int | None = None

    def __str__(self) -> str:
        return " - ".join(self.parts) + ("" if self.server is None else f" #{self.server}")

    @property
    def kind(self) -> str:
        return "link" if len(self.parts) == 2 else "site" if self.server is None else "server"

    def hits(self, path: Sequence[str], server: int | None) -> bool:
        if self.server is not None:
            return (path[-1], server) == (self.parts[0], self.server)
        return self.parts[0] in path if len(self.parts) == 1 else set(self.parts) in map(set, pairwise(path))


class ServerUse(PlanRecord):
    name: Name | None = later(None, format=3)
    kind: Name | None = None
    on: bool
    cpu: Figure
    load: Figure
    power_w: Figure
    taken: ByResource = later(Quantities(), format=3)


class NodeUse(PlanRecord):
    id: Name
    on: bool
    cpu: Figure
    load: Figure
    """Mean CPU used, as a share of the node's CPU."""
    power_w: Figure
    """The power of the node and its servers."""
    servers: tuple[ServerUse, ...] = later(())
    taken: ByResource = later(Quantities(), format=3)

    @property
    def states(self) -> list[bool]:
        """Say for each server of a compute node whether it is on."""
        return [server.on for server in self.servers] or [self.on]

    @property
    def servers_on(self) -> int:
        return sum(self.states)


class LinkUse(PlanRecord):
    ends: tuple[Name, Name]
    bandwidth: Figure
    use: Figure
    """Bandwidth carried, as a share of the link's."""
    power_w: Figure = later(0.0)


class Progress(PlanRecord):
    time_s: Figure
    objective: Figure | None = None
    bound: Figure | None = None
    gap: Figure | None = None


class Plan(PlanRecord):
    format: Count = 1
    instance: Name | None = None
    instance_hash: Name | None = None
    origin: Name | None = None
    slices: Count | None = None
    seed: Seed | None = None
    repeat: Index = later(0, format=1)
    """Every release skips the keys of a plan that it does not know, so this one needs no later format."""
    sizing: Count = later(1, format=3)
    """The version of the sizing that its CPU rests on."""
    solver: Name | None = None
    backend: Name | None = None
    question: Question | None = None
    """None in plans from other tools, and in those of the first release."""
    status: Status = "feasible"
    objective: Figure | None = None
    bound: Figure | None = None
    gap: Figure | None = None
    power_w: Figure | None = None
    idle_w: Figure | None = None
    resources: Figure | None = None
    sla_violations: Index | None = None
    moves: Index | None = later(None)
    runtime_s: Figure | None = None
    headroom: NonNegative = 0.0
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    rejected: Annotated[tuple[Name, ...], BeforeValidator(lambda value: value or ())] = ()
    failed: Annotated[tuple[Name, ...], Field(max_length=2)] = later(())
    """The node, or the ends of the link, whose failure it repairs."""
    failed_server: Index | None = later(None, format=3)
    lost: tuple[Index, ...] = later(())
    """The flows that it then leaves out, by their numbers among the period's flows and replicas."""
    flows: Annotated[tuple[Placement, ...], BeforeValidator(lambda value: value or ())]
    nodes: tuple[NodeUse, ...] = ()
    links: tuple[LinkUse, ...] = ()
    trace: tuple[Progress, ...] = ()

    @property
    def found(self) -> bool:
        return self.status not in ("infeasible", "no_plan")

    @property
    def outage(self) -> Outage | None:
        return Outage(self.failed, self.failed_server) if self.failed else None

    @property
    def left_out(self) -> str:
        """Say how many entries a repair leaves out. With replicas, they may be spares that no flow needs."""
        return f"{len(self.lost)} flow(s)" if self.format < 3 else f"{len(self.lost)} flow(s) or replica(s)"

    @property
    def asked(self) -> Question:
        """Return the question, or as much of it as a plan without one shows."""
        question = self.question or Question(admit=bool(self.rejected))
        return question.model_copy(update={"headroom": self.headroom or question.headroom})

    @property
    def minimises(self) -> Objective | None:
        return self.asked.objective or OBJECTIVES.get(self.solver or "")

    def in_period(self, period: str | None) -> "Plan":
        """Ask for the plan to be checked in this period, whatever it was made for."""
        return self.replace(question=self.asked.model_copy(update={"period": period})) if period is not None else self

    def replace(self, **changes: Any) -> "Plan":
        return self.model_copy(update=changes)

    def certified(self, certificate: bytes) -> "CertifiedPlan":
        return CertifiedPlan.model_construct(**dict(self), certificate=certificate)


class CertifiedPlan(Plan):
    """A plan on its way from the solver, with the certificate that goes into a file of its own."""

    certificate: bytes = Field(exclude=True, repr=False)

    def alone(self) -> Plan:
        return Plan.model_construct(**{key: getattr(self, key) for key in Plan.model_fields})


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return max(0.0, objective - bound) / objective if objective else 0.0
