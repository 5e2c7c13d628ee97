"""Why even an empty network cannot serve a flow of several legs, and a deadline with which it could."""

import math

from edgerun.model.instance import Instance
from edgerun.model.records.slices import Flow, Slice
from edgerun.model.sizing.tandem import TooManyWays
from edgerun.solvers.budget import Budget
from edgerun.solvers.exact.building.translation import Goal, Translation
from edgerun.solvers.exact.pricing.chain import Chain, to_the_end
from edgerun.solvers.exact.problem.partial_plan import PartialPlan
from edgerun.solvers.exact.problem.records import Prices, Problem

_ROUTES, _DOUBLINGS, _HALVINGS = 300, 12, 10


def has_no_route(problem: Problem, k: int, budget: Budget) -> bool:
    """Say whether it is proved that no column of a flow fits."""
    prices = Prices([0.0] * (len(problem.switches) + 1), problem.capacities)
    if not problem.pricer.best(k, prices, math.inf, budget):
        return True
    return not _is_served(problem, k, budget) and problem.pricer.below(k, prices, math.inf, budget, _ROUTES) == []


def has_routes(instance: Instance, budget: Budget) -> bool:
    """Say whether a route is found for each flow by itself."""
    problem = Translation(instance, Goal(), budget).problem
    return all(_is_served(problem, k, budget) for k in range(len(problem.demands)))


def _is_served(problem: Problem, k: int, budget: Budget) -> bool:
    plan = PartialPlan(problem)
    return any(plan.fits(column) for _, column in problem.pricer.best(k, plan.prices(0.0, 1e9), math.inf, budget))


def _alone(instance: Instance, slice_: Slice, flow: Flow, deadline: float, budget: Budget) -> Translation:
    alone = slice_.model_copy(update={"flows": (flow,), "deadline": deadline})
    return Translation(instance.with_parts(slices=(alone,)), Goal(), budget)


def deadline_that_would_do(instance: Instance, slice_: Slice, flow: Flow, budget: Budget) -> float | None:
    """Return a deadline in ms with which a route has been found for the flow by itself."""

    def is_served(deadline: float) -> bool:
        try:
            return _is_served(_alone(instance, slice_, flow, deadline, budget).problem, 0, budget)
        except TooManyWays:
            return False

    high = next(filter(is_served, (slice_.deadline * 2**i for i in range(1, _DOUBLINGS))), None)
    if high is None:
        return None
    low = high / 2
    for _ in range(_HALVINGS):
        middle = float(f"{(low + high) / 2:.4g}")
        low, high = (low, middle) if is_served(middle) else (middle, high)
    return high


def least_travel(instance: Instance, slice_: Slice, flow: Flow, budget: Budget) -> float:
    """Return the least ms that a request travels through servers that suit its stages, over links that have room."""
    chain: Chain = _alone(instance, slice_, flow, slice_.deadline * 2**_DOUBLINGS, budget).chains[0]
    network, ends = chain.network, [dict.fromkeys(stage.hosts_at, 0.0) for stage in chain.stages]
    ends += [] if chain.destination is None else [{chain.destination: 0.0}]
    delays = [
        [d if network.room[j] >= leg.bandwidth else math.inf for j, d in enumerate(network.delay)] for leg in chain.legs
    ]
    return to_the_end(chain.region, ends, delays, [None] * len(ends))[0][chain.legs[0].source] * 2 * chain.one_way
