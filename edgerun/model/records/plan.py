"""A solver's answer, as it is reported and stored."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, computed_field, model_validator

from edgerun.model.records.ids import Part, ServerId, part_of, pool_of_function
from edgerun.model.records.question import OBJECTIVES, Objective, Question
from edgerun.model.records.schema import (
    FORMAT,
    ByResource,
    Count,
    Fault,
    Index,
    Name,
    NonNegative,
    Quantities,
    Record,
    Seed,
    as_data,
    non_negative,
    one_of,
    optional,
)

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
    """Where a flow or one stage runs. A solver gives `path`, `cpu` and at a site `server`, and the evaluator the rest.

    slice, source: The ids of its slice and of the node at which it starts.
    occurrence: Its rank among its slice's flows from that source, where its place in the plan does not show it.
    replica: Its number among its flow's replicas, from 0.
    stage, position: In a chain, the stage's name and its number from 0. A replica's stages stand in a row.
    path, onward: The nodes from its source or the stage before to its host, and from the last stage to a destination.
    server, server_name: The server's number within a site, where None stands for 0, and its name.
    cpu, workers: Its CPU in ops/ms, and the workers which that holds. In a pool it has only a share, by its rate.
    delay, mean_time: The path's one-way delay in ms, and in a chain the mean ms that a request spends at the stage.
    promised, expected: The shares of requests in time that the SLA asks for, and that this CPU gives.
    """

    slice: Name | None = None
    source: Name | None = None
    occurrence: Index | None = optional(None)
    replica: Index | None = optional(None)
    stage: Name | None = optional(None)
    position: Index | None = optional(None)
    path: tuple[Name, ...]
    onward: tuple[Name, ...] | None = optional(None)
    server: Index | None = optional(None)
    server_name: Name | None = optional(None)
    cpu: NonNegative
    delay: Figure | None = None
    mean_time: Figure | None = optional(None)
    workers: Index | None = optional(None)
    promised: Figure | None = None
    expected: Figure | None = None

    @property
    def site(self) -> str:
        """Return the id of the node that hosts it."""
        return self.path[-1]

    @property
    def place(self) -> ServerId:
        """Return the server that hosts it."""
        return ServerId(self.path[-1], self.server or 0)

    @property
    def label(self) -> str:
        """Name its slice, its replica if it is not the first, and its stage."""
        replica, stage = f" (replica {self.replica})" * bool(self.replica), f": {self.stage}" * bool(self.stage)
        return f"{self.slice or ''}{replica}{stage}"

    @property
    def start(self) -> str:
        """Return the id of its flow's source."""
        return self.source or self.path[0]


class PoolUse(PlanRecord):
    """The one queue that the flows of a shared `slice`, or the visits to a `function`, have on a server.

    site, server, server_name: The node, and the server's number and name there. A plain node has the server 0.
    cpu, workers: Its CPU in ops/ms, and the workers which that holds.
    members: The positions of its flows among the plan's `flows`.
    """

    slice: Name | None = optional(None)
    function: Name | None = optional(None)
    site: Name
    server: Index = 0
    server_name: Name | None = optional(None)
    cpu: NonNegative
    workers: Index | None = None
    members: tuple[Index, ...]

    @property
    def place(self) -> ServerId:
        """Return the server that hosts it."""
        return ServerId(self.site, self.server)

    @property
    def label(self) -> str:
        """Name its slice or its function."""
        return self.slice or self.function or ""

    @property
    def name(self) -> str:
        """Return the name by which the instance knows such pools."""
        return pool_of_function(self.function) if self.function else self.label


class ServerUse(PlanRecord):
    """One server of a site, by its `name` and `kind`. The other fields are those of `NodeUse`."""

    name: Name | None = optional(None)
    kind: Name | None = None
    on: bool
    cpu: Figure
    load: Figure
    power_w: Figure
    taken: ByResource = optional(Quantities())


class NodeUse(PlanRecord):
    """What a plan does with the node `id`, which is `on` or asleep.

    cpu, load: The CPU handed out in ops/ms, and the mean use as a share of all of its CPU.
    power_w: The watts of the node with its `servers`.
    taken: The amount of each resource that is handed out.
    """

    id: Name
    on: bool
    cpu: Figure
    load: Figure
    power_w: Figure
    servers: tuple[ServerUse, ...] = optional(())
    taken: ByResource = optional(Quantities())

    @property
    def states(self) -> list[bool]:
        """Say for each server of a compute node whether it is on."""
        return [server.on for server in self.servers] or [self.on]

    @property
    def servers_on(self) -> int:
        return sum(self.states)


class LinkUse(PlanRecord):
    """The `bandwidth` reserved on the link between `ends`, that as a share (`use`), and the watts that it draws."""

    ends: tuple[Name, Name]
    bandwidth: Figure
    use: Figure
    power_w: Figure = optional(0.0)


class Progress(PlanRecord):
    """The best `objective` and `bound` after `time_s` seconds, and the relative `gap` between them."""

    time_s: Figure
    objective: Figure | None = None
    bound: Figure | None = None
    gap: Figure | None = None


class Plan(PlanRecord):
    """A solver's answer to a question, with the figures that the evaluator has worked out. None means not known.

    format: The version of the file's format.
    instance, instance_hash, origin, slices: The instance's name, its hash, its origin and its number of slices.
    solver, backend, seed, repeat: Who solved it, and with which draws.
    sizing: The version of the sizing that its CPU rests on.
    question: What was asked. The status and the bound hold for that alone.
    status: `optimal`, `feasible`, `sla_missed`, `infeasible` (proved), or `no_plan` (nothing proved).
    objective, bound, gap: What was minimised, a proved lower bound on it, and (objective − bound) / objective.
    power_w, idle_w: All watts, and those that do not depend on the load.
    resources: The sum of all CPU, and of the bandwidth on each link.
    sla_violations, moves: The flows that miss their SLA, and those on another server than in an earlier plan.
    runtime_s, interrupted, trace: The seconds taken, whether Ctrl-C ended them, and the progress on the way.
    notes: Sentences, such as why there is no plan.
    rejected: The ids of the slices that are left out.
    failed, failed_server, lost: In a repair, the node or the link's ends, the server's number if only that failed, and
        the flows that are left out, by their numbers among the period's flows and replicas.
    flows, nodes, links: The placements, and the use of each node and link, all in the instance's order.
    pools: The queues that flows share.
    """

    format: Count = FORMAT
    instance: Name | None = None
    instance_hash: Name | None = None
    origin: Name | None = None
    slices: Count | None = None
    seed: Seed | None = None
    repeat: Index = optional(0)
    sizing: Count = 1
    solver: Name | None = None
    backend: Name | None = None
    question: Question | None = None
    status: Status = "feasible"
    objective: Figure | None = None
    bound: Figure | None = None
    gap: Figure | None = None
    power_w: Figure | None = None
    idle_w: Figure | None = None
    resources: Figure | None = None
    sla_violations: Index | None = None
    moves: Index | None = optional(None)
    runtime_s: Figure | None = None
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    rejected: Annotated[tuple[Name, ...], BeforeValidator(lambda value: value or ())] = ()
    failed: Annotated[tuple[Name, ...], Field(max_length=2)] = optional(())
    failed_server: Index | None = optional(None)
    lost: tuple[Index, ...] = optional(())
    flows: Annotated[tuple[Placement, ...], BeforeValidator(lambda value: value or ())]
    pools: tuple[PoolUse, ...] = optional(())
    nodes: tuple[NodeUse, ...] = ()
    links: tuple[LinkUse, ...] = ()
    trace: tuple[Progress, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _read_headroom(cls, data: Any) -> Any:
        """A plan of format 1, or of another tool, may state its headroom outside the question."""
        if not (isinstance(data, dict) and data.get("headroom")):
            return data
        try:
            headroom = non_negative(data["headroom"])
        except Fault as fault:
            raise Fault(str(fault), "headroom") from None
        question = as_data(data.get("question")) or {"admit": bool(data.get("rejected"))}
        return data | {"question": question | {"headroom": headroom}} if isinstance(question, dict) else data

    @computed_field  # type: ignore[prop-decorator]
    @property
    def headroom(self) -> float:
        """Return the share of further traffic that it is sized for."""
        return self.asked.headroom

    @property
    def found(self) -> bool:
        """Say whether it has flows to carry out, which in a period without traffic are none."""
        return self.status not in ("infeasible", "no_plan")

    @property
    def outage(self) -> Part | None:
        """Return what has failed, if this is a repair."""
        return part_of(self.failed, self.failed_server) if self.failed else None

    @property
    def left_out(self) -> str:
        """Say how many entries a repair leaves out. With replicas, they may be spares that no flow needs."""
        return f"{len(self.lost)} flow(s) or replica(s)"

    @property
    def asked(self) -> Question:
        """Return the question, or as much of it as a plan without one shows."""
        return self.question or Question(admit=bool(self.rejected))

    @property
    def minimises(self) -> Objective | None:
        """Return the objective, if the question or the solver says which."""
        return self.asked.objective or OBJECTIVES.get(self.solver or "")

    def in_period(self, period: str | None) -> "Plan":
        """Ask for the plan to be checked in this period, whatever it was made for."""
        return self.replace(question=self.asked.model_copy(update={"period": period})) if period is not None else self

    def replace(self, **changes: Any) -> "Plan":
        """Return a copy with these fields changed. Nothing is checked: `evaluate` does that."""
        return self.model_copy(update=changes)

    def certified(self, certificate: bytes) -> "CertifiedPlan":
        """Attach a certificate, for the way from the solver to its file."""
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
