"""A slice as the servers that its requests visit. One without a chain has one visit."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edgerun.errors import choices
from edgerun.model.records.chains import QUEUE_KEYS, Function
from edgerun.model.records.ids import pool_of_function
from edgerun.model.records.schema import Fault, shown
from edgerun.model.records.slices import Flow, Sla, Slice

_NO_REST = 1e-9
"""A rest below this share of a deadline, or of the misses allowed, is none."""


class FunctionService(Slice):
    """A function as a shared slice without flows. Its deadline is for one visit, and has no travel in it."""

    is_derived = True

    @property
    def pool(self) -> str:
        return pool_of_function(self.id)


class Visit(NamedTuple):
    """`service` says what its queue is. That of a chain's own stage has the SLA that the functions leave.

    name, hosts: The stage's name, and its own choice of compute nodes. Both are None without a chain.
    enters, leaves: The shares of the flow's bandwidth on the legs before and after it.
    """

    service: Slice
    name: str | None = None
    hosts: tuple[str, ...] | None = None
    enters: float = 1.0
    leaves: float = 1.0

    @property
    def is_function(self) -> bool:
        return isinstance(self.service, FunctionService)

    def mean_cpu(self, slice_: Slice, flow: Flow) -> float:
        """Return a flow's mean use of CPU at it, in ops/ms."""
        return slice_.mean_cpu(flow) * (self.service.ops if slice_.chain else 1)


class Entry(NamedTuple):
    """What one entry of a plan is for: the visit at this `position` of the flow with this `number`."""

    slice: Slice
    flow: Flow
    visit: Visit
    number: int
    position: int

    @property
    def mean_cpu(self) -> float:
        return self.visit.mean_cpu(self.slice, self.flow)

    @property
    def is_last(self) -> bool:
        return self.position + 1 >= len(self.slice.chain)


def leg_shares(visits: Sequence[Visit]) -> list[float]:
    """List the share of a flow's bandwidth on each leg. The last is for the leg to a destination."""
    return [*(visit.enters for visit in visits), visits[-1].leaves]


def rest_of_sla(slice_: Slice, functions: Mapping[str, Function]) -> tuple[float, float]:
    """Return the ms and the share of misses that a chain's functions leave for its travel and its own stages."""
    visited = [functions[stage.function] for stage in slice_.chain if stage.function]
    deadline = math.fsum([slice_.deadline, *(-function.deadline for function in visited)])
    return deadline, math.fsum([1 - slice_.reliability, *(function.reliability - 1 for function in visited)])


def visits_of(slice_: Slice, functions: Mapping[str, Function]) -> tuple[Visit, ...]:
    if not slice_.chain:
        return (Visit(slice_),)
    (deadline, misses), visits, enters = rest_of_sla(slice_, functions), [], 1.0
    for stage in slice_.chain:
        given = functions[stage.function] if stage.function else stage
        queue = {key: getattr(given, key) for key in QUEUE_KEYS}
        if isinstance(given, Function):
            sla = {"id": given.id, "deadline": given.deadline, "reliability": given.reliability}
            service: Slice = FunctionService.model_construct(None, **sla, **queue, flows=(), shared=True)
        else:
            service = slice_.model_copy(update=queue | {"chain": (), "deadline": deadline, "reliability": 1 - misses})
        factor = next((own for own in (stage.bandwidth_factor, given.bandwidth_factor) if own is not None), 1.0)
        visits.append(Visit(service, stage.name, stage.hosts or given.hosts, enters, enters * factor))
        enters *= factor
    return tuple(visits)


def check_chain(slice_: Slice, functions: Mapping[str, Function], sla: Sla, step: float) -> None:
    """Raise a `Fault`, with keys from the slice on, for a chain that cannot be sized."""
    if sla != "response":
        raise Fault("needs `sla: response`, since a chain's SLA is on the sum of its stages' response times", "chain")
    for i, stage in enumerate(slice_.chain):
        if stage.function and stage.function not in functions:
            message = f"no function has the id {shown(stage.function)}. {choices(stage.function, functions)}"
            raise Fault(message, "chain", i, "function")
        if not (stage.function or stage.worker_cpu or step):
            raise Fault("missing; a chain's own stage needs it, or the instance a `cpu_step`", "chain", i, "worker_cpu")
    (deadline, misses), own = rest_of_sla(slice_, functions), sum(not stage.function for stage in slice_.chain)
    for key, rest, whole in (("deadline", deadline, slice_.deadline), ("reliability", misses, 1 - slice_.reliability)):
        if rest < _NO_REST * whole * (1 if own else -1):
            taken = f"take {whole - rest:.6g} of the {whole:.6g} " + ("ms" if key == "deadline" else "misses allowed")
            raise Fault(f"its functions {taken}" + ", which leaves none for its own stages" * bool(own), key)
    for i, visit in enumerate(visits_of(slice_, functions)):
        if visit.service.ops_cv != 1 and own > 1 and not visit.is_function:
            raise Fault(_NOT_EXPONENTIAL, "chain", i, "ops_cv")
        if visit.service.ops_cv > 1 and i + 1 < len(slice_.chain):
            raise Fault(_BURSTY, "chain", i)


_NOT_EXPONENTIAL = (
    "must be 1 where a chain has several own stages, since edgerun cannot split a deadline safely for other work. "
    "With 1, steadier work gets more CPU than it needs; or make the stage a function, with a deadline of its own"
)
_BURSTY = "has an `ops_cv` above 1, which only a chain's last stage may: it would pass bursts on, which cannot be sized"
