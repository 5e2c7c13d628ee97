"""Instances whose slices arrive and leave."""

from random import Random

from edgerun import Instance
from tests.support import line


def staying(instance, stays):
    """Give the slices these stays. With more stays than slices, the slices come again."""
    data = instance.model_dump(exclude_defaults=True, exclude={"periods"})
    slices = []
    for i, (arrives, leaves) in enumerate(stays):
        given = data["slices"][i % len(data["slices"])]
        flows = [{key: value for key, value in flow.items() if "load" not in key} for flow in given["flows"]]
        slices.append(given | {"id": f"r{i}", "flows": flows, "required": False, "arrives": arrives, "leaves": leaves})
    return Instance.of_checked_parts(data | {"slices": slices}, instance.wanted_kinds)


def arriving(instance, seed, count):
    """Whole seconds, so that slices often come and go at one moment."""
    rng = Random(seed)
    return staying(instance, [(at := rng.randrange(count), at + rng.randint(1, 7)) for _ in range(count)])


def on_the_line(*stays):
    """The line has room for four of its slices, each of which adds 4.1667 W to 220 W."""
    return staying(Instance(**line()), stays)


def moments(instance):
    """Each time between two events, with the slices that are there."""
    times = sorted({0, *(time for slice_ in instance.slices for time in slice_.stay)})
    for now, then in zip(times, times[1:], strict=False):  # noqa: RUF007
        yield now, then - now, [slice_ for slice_ in instance.slices if slice_.stay[0] <= now < slice_.stay[1]]
