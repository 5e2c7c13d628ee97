"""An instance with more or less traffic: in one period, or with headroom."""

from collections.abc import Callable
from typing import Any

from edgerun.errors import InputError, choices
from edgerun.model.instance import Flow, Instance, Slice


def in_period(instance: Instance, period: str | None) -> Instance:
    """Without the flows that are absent then, and the slices that have no other. It may have no slice at all."""
    if period is None:
        return instance
    period = str(period)
    ids = [own.id for own in instance.periods]
    if period not in ids:
        advice = choices(period, ids) if ids else "It has no `periods`"
        raise InputError(f"{instance.name}: no period has the id '{period}'. {advice}")
    at = ids.index(period)

    def then(slice_: Slice, flow: Flow) -> Flow | None:
        load = flow.load[at] if flow.load else 1.0
        width = flow.bandwidth_load[at] if flow.bandwidth_load else load
        return scaled(flow, load, width).model_copy(update={"load": (), "bandwidth_load": ()}) if load else None

    return with_flows(instance, then, periods=())


def with_headroom(instance: Instance, headroom: float) -> Instance:
    """CPU and bandwidth sized for 1 + `headroom` times the traffic. Power stays that of today's traffic."""

    def sized(slice_: Slice, flow: Flow) -> Flow:
        today = {"mean_cpu": slice_.mean_cpu(flow), "mean_bandwidth": flow.carried}
        return scaled(flow, 1 + headroom, 1 + headroom).model_copy(update=today)

    return with_flows(instance, sized) if headroom else instance


def scaled(flow: Flow, load: float, width: float) -> Flow:
    """With `load` times the requests and `width` times the bandwidth."""
    return flow.model_copy(
        update={
            "arrival": flow.arrival.faster(load),
            "bandwidth": flow.bandwidth * width,
            "mean_cpu": flow.mean_cpu and flow.mean_cpu * load,
            "mean_bandwidth": flow.mean_bandwidth and flow.mean_bandwidth * width,
        }
    )


def with_flows(instance: Instance, change: Callable[[Slice, Flow], Flow | None], **changes: Any) -> Instance:
    """Each flow changed, or left out."""
    flows = ([new for flow in slice_.flows if (new := change(slice_, flow))] for slice_ in instance.slices)
    pairs = zip(instance.slices, flows, strict=True)
    slices = tuple(slice_.model_copy(update={"flows": tuple(own)}) for slice_, own in pairs if own)
    if slices:
        return instance.replace(slices=slices, **changes)
    fields: dict[str, Any] = {key: getattr(instance, key) for key in Instance.model_fields}
    return Instance.model_construct(None, **fields | changes | {"slices": ()})
