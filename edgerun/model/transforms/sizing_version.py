"""Which version of the sizing a plan rests on. A stored plan and its certificate are checked by their own."""

from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan
from edgerun.model.sizing.simulated_pool import needs_simulation
from edgerun.model.sizing.version_1 import SliceOfVersion1


def sizing_version(instance: Instance) -> int:
    """Return the version that a new plan states. It is 1 where the two do not differ."""
    differs = (
        flow.arrival.law == "replay" or (slice_.worker_cpu and needs_simulation(flow.arrival, slice_.ops_cv))
        for slice_, flow in instance.flows
    )
    return 2 if any(differs) else 1


def is_outdated(instance: Instance, plan: Plan) -> bool:
    """A plan from another tool has no hash of its instance, and is held to the present version."""
    return plan.sizing == 1 and plan.instance_hash is not None and sizing_version(instance) > 1


def by_version_1(instance: Instance) -> Instance:
    return instance.with_parts(slices=[SliceOfVersion1.model_construct(**dict(slice_)) for slice_ in instance.slices])
