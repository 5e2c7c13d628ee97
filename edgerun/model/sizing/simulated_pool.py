"""The waits of a pool of workers with independent gaps, by simulation, for where no estimate is known to be safe."""

import math
from functools import lru_cache

import numpy as np

from edgerun.errors import InputError
from edgerun.model.records.arrivals import Arrival
from edgerun.model.sizing.delays import Array, Delays, Unbounded
from edgerun.model.sizing.discrete import gap_points
from edgerun.model.sizing.replay import from_waits, start_times
from edgerun.model.sizing.service import Service, gamma_shape

_LATE_REQUESTS, _FEWEST_REQUESTS, _MOST_REQUESTS = 2000, 200_000, 3_000_000
"""A run is long enough for so many independent requests to be late, within these limits."""
_MEMORIES = 200
"""It also lasts so many times as long as the pool takes to forget its state. The first twentieth warms it up."""
_LEAST_MISS, _MOST_LOAD = 1e-5, 20_000
_MOST_ESTIMATED_CV = 4.0


def needs_simulation(arrival: Arrival, work_cv: float) -> bool:
    """Constant and exponential work are solved for any gaps. The estimate for other work is safe for Poisson only."""
    if arrival.law == "replay" or work_cv == 1 or gamma_shape(work_cv) is None:
        return False
    return arrival.law != "poisson" or work_cv > _MOST_ESTIMATED_CV


def pool_delays(service: Service, mean_service: float, workers: int) -> Delays:
    """Every number of workers meets the same requests, so no wait grows with one more of them.

    The run's own error is covered by a margin of about its size: the requests come that much more often, and their
    waits count as that much more likely.
    """
    load = mean_service / service.arrival.mean_gap
    if workers <= load:
        return Unbounded()
    if service.miss < _LEAST_MISS * (1 - 1e-6) or load > _MOST_LOAD:
        raise InputError(
            f"workers with these arrivals and an `ops_cv` of {service.work_cv:g} are sized by simulation, which cannot "
            f"tell for a reliability above {1 - _LEAST_MISS:g} or a load above {_MOST_LOAD:,} workers. Use `law: "
            "poisson`, an `ops_cv` of 0 or 1, or `replicas`"
        )
    gaps = gap_points(service.arrival)
    memory = (1 + service.work_cv**2) / 2
    # About so many requests are late together.
    cluster = max(1.0, memory * (1 + gaps.variance / gaps.mean**2) / 2)
    wanted = max(_LATE_REQUESTS * cluster / service.miss, _MEMORIES * load * memory, _FEWEST_REQUESTS)
    count = math.ceil(min(wanted, _MOST_REQUESTS))
    error = math.sqrt(cluster / (count * service.miss))
    times, work = _requests(service, count)
    times = times / (1 + min(0.04, error / 2))
    waits = start_times(times, work * mean_service, workers) - times
    return from_waits(service, mean_service, waits[count // 20 :], likelier=1 + 2 * error)


@lru_cache(maxsize=1)
def _requests(service: Service, count: int) -> tuple[Array, Array]:
    """Draw the requests' times in ms, and their work over the mean. Both get their law's own mean."""
    # The seed is part of the method. numpy promises that RandomState's draws, unlike Generator's, never change.
    rng = np.random.RandomState(0)
    gaps, work = service.arrival.sample(rng, count), rng.gamma(service.work_cv**-2, 1.0, count)
    return np.cumsum(gaps * (service.arrival.mean_gap / gaps.mean())), work / work.mean()
