"""Seeded random queues, each as an instance with one flow, for checking the sizing against a simulation."""

import math
from random import Random

import numpy as np
from scipy.stats import gamma

from edgerun import Instance

RELIABILITIES = (0.9, 0.95, 0.99, 0.999)


def one_queue(arrival, sla="response", step=0, **terms):
    """A server that hosts its own flow, and has CPU without end."""
    flow = {"source": "host", "bandwidth": 1, "arrival": arrival}
    slice_ = {"id": "s", "deadline": 20, "reliability": 0.95, "ops": 10, "flows": [flow]} | terms
    host = {"id": "host", "role": "compute", "cpu": 1e9, "peak_w": 100}
    return Instance(sla=sla, cpu_step=step, nodes=[host], slices=[slice_])


def bursty_gaps(count, mean, seed):
    """Poisson arrivals whose rate changes every 50 requests, between a third of the mean and three times it."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(1, count) * np.repeat(3 ** rng.uniform(-1, 1, count // 50 + 1), 50)[:count]
    return (gaps * mean / gaps.mean()).tolist()


def random_queue(number, sla="response"):
    """A load of 0.3 to 25 workers, and gaps and work with a CV from 0 to 2. One in four has one processor instead."""
    rng = Random(number)
    load, ops, worker_cpu = 0.3 * (25 / 0.3) ** rng.random(), rng.uniform(1, 20), rng.choice([0.5, 1, 2, 4])
    gap_cv, work_cv = (rng.choice([0, 1, 2, *(rng.uniform(0, 2) for _ in range(4))]) for _ in range(2))
    service, reliability = ops / worker_cpu, rng.choice(RELIABILITIES)
    mean = service / load
    arrival = {"law": "gamma", "mean": mean, "std": gap_cv * mean}
    if gap_cv in (0, 1):
        arrival = {"law": "poisson" if gap_cv else "deterministic", "mean": mean}
    if number % 10 == 9:
        arrival = {"law": "replay", "gaps": bursty_gaps(5000, mean, number)}
    alone = service * (gamma.ppf(reliability, work_cv**-2, scale=work_cv**2) if work_cv else 1)
    # From a tenth more than a request takes by itself, to four times as much.
    deadline = alone * (1 + 0.1 * 30 ** rng.random()) - alone * (sla == "waiting")
    terms = {"deadline": deadline, "reliability": reliability, "ops": ops, "ops_cv": work_cv}
    return one_queue(arrival, sla, **terms, worker_cpu=worker_cpu if number % 4 != 3 else None)


def too_little(slice_, cpu):
    """The most CPU that must miss the SLA, if `cpu` is at most one worker or 10% above the least."""
    if not slice_.worker_cpu:
        return cpu / 1.1
    workers = round(cpu / slice_.worker_cpu)
    return slice_.worker_cpu * min(workers - 2, math.ceil(workers / 1.1 - 1e-9) - 1)


def wide_queue(number, sla="response"):
    """A pool with a load of up to 450 workers, work with a CV of up to 4, and gaps that are regular or in bursts."""
    rng = Random(number)
    mean, reliability = 1 / (0.3 * 1500 ** rng.random()), rng.choice(RELIABILITIES[:3])
    work_cv, burst = rng.choice([rng.uniform(0.05, 1), rng.uniform(1, 4), 4]), rng.choice([2, 5, 10, 17])
    arrival = rng.choice(
        [
            {"law": "poisson", "mean": mean},
            {"law": "deterministic", "mean": mean},
            {"law": "gamma", "mean": mean, "std": mean * rng.uniform(0.1, 4)},
            {"law": "trace", "gaps": [0] * (burst - 1) + [burst * mean]},
        ]
    )
    alone = gamma.ppf(reliability, work_cv**-2, scale=work_cv**2)
    deadline = alone * (1 + 0.1 * 30 ** rng.random()) if sla == "response" else 0.01 * 300 ** rng.random()
    return one_queue(arrival, sla, deadline=deadline, reliability=reliability, ops=1, ops_cv=work_cv, worker_cpu=1)
