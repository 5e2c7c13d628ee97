"""An instance with each flow replaced by its replicas, which is the form that solvers and the evaluator work on."""

import math
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

from edgerun.errors import InputError
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.slices import Flow, Replica, Sla, Slice, flow_name
from edgerun.model.records.tolerances import allowance
from edgerun.model.sizing.curve import CpuCurve
from edgerun.model.sizing.service import least_level
from edgerun.model.visits import Visit


def with_replicas(
    instance: Instance, copies: Mapping[tuple[str | None, str | None, int], int] | None = None
) -> Instance:
    """Put each flow's replicas and spares in its place.

    `copies` gives, by the start of a flow's key, the number that a plan has. It takes the place of `max_replica_cpu`.
    """
    if not any(slice_.may_split for slice_ in instance.slices):
        return instance
    slices, numbers, total = [], count(), 0
    for slice_ in instance.slices:
        flows: list[Flow] = []
        for flow in slice_.flows:
            needed, number = slice_.replicas, next(numbers)
            if (given := copies.get(instance.flow_keys[number][:3]) if copies else None) and slice_.max_replica_cpu:
                needed = max(needed, given - slice_.spare)
            for service in () if given else _own_services(instance.visits[slice_.id]):
                if (enough := _needed(service, flow, instance.sla, instance.cpu_step)) is None:
                    raise _never_enough(instance, service, flow)
                needed = max(needed, enough)
            flows += _replicas(slice_, flow, number, needed)
            if total + len(flows) > limits.FLOWS:
                raise InputError(f"{instance.name}: has more than {limits.FLOWS:,} flows, with each replica as one")
        done = {"replicas": 1, "spare": 0, "max_replica_cpu": None, "spread": slice_.apart, "flows": tuple(flows)}
        slices.append(slice_.model_copy(update=done) if slice_.may_split else slice_)
        total += len(flows)
    return instance.with_parts(slices=tuple(slices))


def _own_services(visits: Sequence[Visit]) -> list[Slice]:
    """`max_replica_cpu` holds for each of a chain's own stages, as if the others took no time."""
    return [visit.service for visit in visits if not visit.is_function]


def as_one_replica(slice_: Slice, flow: Flow, sla: Sla, step: float) -> Flow | None:
    """Return a replica of the flow, or None if no number of them meets `max_replica_cpu`."""
    needed = _needed(slice_, flow, sla, step)
    return None if needed is None else _replicas(slice_, flow, 0, needed)[0]


def _needed(slice_: Slice, flow: Flow, sla: Sla, step: float) -> int | None:
    """Raise the slice's `replicas` until one needs at most `max_replica_cpu` with no delay."""
    if not slice_.max_replica_cpu:
        return slice_.replicas

    def cpu(more: int) -> float:
        return math.inf if more < 0 else _cpu_of_one(slice_, flow, slice_.replicas + more, sla, step)

    more = least_level(cpu, allowance(slice_.max_replica_cpu), limits.FLOWS)
    return None if more is None else slice_.replicas + more


def _cpu_of_one(slice_: Slice, flow: Flow, replicas: int, sla: Sla, step: float) -> float:
    return CpuCurve(slice_, flow.model_copy(update={"arrival": flow.arrival.dealt(replicas)}), sla, step)(0.0)


def _never_enough(instance: Instance, slice_: Slice, flow: Flow) -> InputError:
    least = _cpu_of_one(slice_, flow, limits.FLOWS, instance.sla, instance.cpu_step)
    why = f"one of {limits.FLOWS:,} still needs {least:.6g} CPU"
    if least == math.inf:
        why = "its requests are too often late even when none waits"
    limit = f"`max_replica_cpu` of {slice_.max_replica_cpu:g}"
    return InputError(
        f"{instance.name}: no number of replicas brings {flow_name(slice_, flow)} within its {limit}: {why}"
    )


def _replicas(slice_: Slice, flow: Flow, number: int, needed: int) -> list[Flow]:
    copies = needed + slice_.spare
    if copies == 1:
        return [flow]
    share: dict[str, Any] = dict(flow) | {
        "arrival": flow.arrival.dealt(needed),
        "bandwidth": flow.bandwidth / needed,
        "mean_cpu": slice_.mean_cpu(flow) / copies,
        "mean_bandwidth": flow.carried / copies,
    }
    return [
        Replica.model_construct(**share, flow=number, replica=i, needed=needed, sharing=copies) for i in range(copies)
    ]
