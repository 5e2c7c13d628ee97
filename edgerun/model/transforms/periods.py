"""An instance with more or less traffic: in one period, grown, or with headroom."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

from edgerun.errors import InputError, choices
from edgerun.model.instance import Instance
from edgerun.model.records.slices import Flow, Slice


def in_period(instance: Instance, period: str | None) -> Instance:
    """Leave out the flows that are absent in this period. No slice at all may be left."""
    return instance if period is None else in_periods(instance, [period_number(instance, str(period))])


def period_number(instance: Instance, period: str) -> int:
    ids = [known.id for known in instance.periods]
    if period not in ids:
        advice = choices(period, ids) if ids else "It has no `periods`"
        raise InputError(f"{instance.name}: no period has the id '{period}'. {advice}")
    return ids.index(period)


def in_periods(instance: Instance, periods: Sequence[int]) -> Instance:
    """Size each flow for its peak in these periods, and let it draw the power of its mean."""
    hours = [instance.periods[at].hours for at in periods]

    def then(slice_: Slice, flow: Flow) -> Flow | None:
        loads, widths = zip(*(factors(flow, at) for at in periods), strict=True)
        if not max(loads):
            return None
        changes: dict[str, object] = {"load": (), "bandwidth_load": ()}
        if len(periods) > 1:
            changes["mean_cpu"] = slice_.mean_cpu(flow) * fmean(loads, hours)
            changes["mean_bandwidth"] = flow.carried * fmean(widths, hours)
        return scaled(flow, max(loads), max(widths)).model_copy(update=changes)

    return with_flows(instance, then, periods=())


def factors(flow: Flow, period: int) -> tuple[float, float]:
    """Return the period's factors on a flow's requests and on its bandwidth."""
    load = flow.load[period] if flow.load else 1.0
    return load, flow.bandwidth_load[period] if flow.bandwidth_load and load else load


def grown(instance: Instance, factor: float) -> Instance:
    return instance if factor == 1 else with_flows(instance, lambda _, flow: scaled(flow, factor, factor))


def with_headroom(instance: Instance, headroom: float) -> Instance:
    """Size CPU and bandwidth for 1 + `headroom` times the traffic. Power stays that of today's traffic."""

    def sized(slice_: Slice, flow: Flow) -> Flow:
        today = {"mean_cpu": slice_.mean_cpu(flow), "mean_bandwidth": flow.carried}
        return scaled(flow, 1 + headroom, 1 + headroom).model_copy(update=today)

    return with_flows(instance, sized) if headroom else instance


def scaled(flow: Flow, load: float, width: float) -> Flow:
    return flow.model_copy(
        update={
            "arrival": flow.arrival.faster(load),
            "bandwidth": flow.bandwidth * width,
            "mean_cpu": flow.mean_cpu and flow.mean_cpu * load,
            "mean_bandwidth": flow.mean_bandwidth and flow.mean_bandwidth * width,
        }
    )


def with_flows(instance: Instance, change: Callable[[Slice, Flow], Flow | None], **changes: Any) -> Instance:
    """Change each flow, or leave it out where `change` gives None. The others keep their keys."""
    slices, keys = [], iter(instance.flow_keys)
    for slice_ in instance.slices:
        flows, thinned = [], set[str]()
        for flow, key in zip(slice_.flows, keys, strict=False):
            if not (new := change(slice_, flow)):
                thinned.add(flow.source)
            elif key.occurrence and flow.source in thinned:
                flows.append(new.model_copy(update={"occurrence": key.occurrence}))
            else:
                flows.append(new)
        slices += [slice_.model_copy(update={"flows": tuple(flows)})] if flows else []
    return instance.with_parts(slices=slices, **changes)
