"""Which version of the sizing a plan rests on. A stored plan and its certificate are checked by their own.

Version 1 let a replay have less CPU than its mean load, dealt it to replicas once, and simulated no pool.
"""

import numpy as np

from edgerun.model.arrivals import Arrival, Dealt
from edgerun.model.instance import Instance, Slice
from edgerun.model.plan import Plan
from edgerun.model.samples import Samples
from edgerun.model.sizing.simulated_pool import needs_simulation


class SliceOfVersion1(Slice):
    is_derived = True


def sizing_version(instance: Instance) -> int:
    """Return the version that a new plan states. It is 1 where the two do not differ."""
    differs = (
        flow.arrival.law == "replay" or (own.worker_cpu and needs_simulation(flow.arrival, own.ops_cv))
        for own, flow in instance.flows
    )
    return 2 if any(differs) else 1


def is_outdated(instance: Instance, plan: Plan) -> bool:
    """A plan from another tool has no hash of its instance, and is held to the present version."""
    return plan.sizing == 1 and plan.instance_hash is not None and sizing_version(instance) > 1


def by_version_1(instance: Instance) -> Instance:
    return instance.with_parts(slices=[SliceOfVersion1.model_construct(**dict(own)) for own in instance.slices])


def dealt_once(arrival: Arrival) -> Arrival:
    """Lay the hands of one deal end to end, each with the length of the whole trace."""
    if not (isinstance(arrival, Dealt) and arrival.law == "replay"):
        return arrival
    times, work = arrival.gaps.running_sum, arrival.work
    hand = np.random.RandomState(0).randint(arrival.hands, size=len(times), dtype=np.int64)
    gaps = Samples(np.diff(np.sort(times + hand * (times[-1] + arrival.gaps.mean))).tolist())
    work = Samples(work.array[np.argsort(hand, kind="stable")].tolist()) if work else work
    return arrival.undealt.model_copy(update={"gaps": gaps, "work": work})
