"""The CPU of a pool, and the few sizes that stand for all of them."""

import math
from itertools import product
from random import Random

import pytest

from edgerun import Arrival, CpuCurve, Flow, Slice
from edgerun.model.sizing.pool_curve import PoolCurve


def flow(rate):
    return Flow(source="any", bandwidth=0, arrival=Arrival(law="poisson", mean=1 / rate))


def service(worker_cpu, ops_cv, shared=True):
    terms = {"worker_cpu": worker_cpu, "ops_cv": ops_cv, "shared": shared}
    return Slice(id="s", deadline=10, reliability=0.95, ops=3, flows=[flow(1)], **terms)


KINDS = [(2, 1, "response", 1), (2, 1, "waiting", 0), (None, 1, "response", 0), (None, 1, "response", 0.125)]
KINDS += [(None, 1, "waiting", 0), (None, 1, "waiting", 1), (2, 0.4, "response", 1), (None, 0.4, "response", 0)]


@pytest.mark.parametrize(("worker_cpu", "ops_cv", "sla", "step"), KINDS)
def test_a_pool_is_sized_like_one_flow(worker_cpu, ops_cv, sla, step):
    rng, curve = Random(0), PoolCurve(service(worker_cpu, ops_cv), sla, step, (0.01, 20))
    for rate, delay in ((rng.uniform(0.01, 9), rng.choice([0, 1.3, 2.7, 4, 5])) for _ in range(25)):
        alone = CpuCurve(service(worker_cpu, ops_cv, shared=False), flow(rate), sla, step)
        assert curve(rate, delay) == pytest.approx(alone(delay), rel=1e-12 if ops_cv == 1 or step else 3e-3)


@pytest.mark.parametrize(("worker_cpu", "step"), [(2, 1), (None, 0)])
def test_an_estimate_that_jumps_about_still_gives_a_curve_that_never_falls(worker_cpu, step, monkeypatch):
    def noise(*key):
        return Random(repr(key)).uniform(0.7, 1.4)

    monkeypatch.setattr(
        "edgerun.model.sizing.levels.WorkerPool.are_enough",
        lambda own, workers, left: workers > own._first * noise(own._first, workers) + 8 / left,
    )
    monkeypatch.setattr(
        "edgerun.model.sizing.levels.Processor.least_cpu",
        lambda own, left: 3 * (noise(own._mean_gap) / own._mean_gap + 3 / left),
    )
    curve = PoolCurve(service(worker_cpu, 0.123), "waiting", step, (0.01, 20))
    table = [[curve(0.05 * 1.03**i, delay) for i in range(200)] for delay in (0, 1, 2, 3)]
    assert all(list(line) == sorted(line) for line in (*table, *zip(*table, strict=True)))
    assert len(set(table[0])) > 10


@pytest.mark.parametrize(("worker_cpu", "ops_cv", "sla", "step"), KINDS)
def test_the_sizes_cover_every_pool_of_their_range_and_are_not_far_below_it(worker_cpu, ops_cv, sla, step):
    rng, curve, near = Random(1), PoolCurve(service(worker_cpu, ops_cv), sla, step, (0.2, 8)), 0
    for (low, high), delay in product([(0, 100), (0, 14), (9, 21)], (0, 1.5)):
        points, per_rate = curve.sizes(delay, low, high)
        for rate, more in (
            (rng.choice([0.2, 8, *[rng.uniform(0.2, 8)] * 6]), rng.choice([0, 0, 1])) for _ in range(30)
        ):
            if low <= (cpu := curve(rate, delay + more)) <= high:
                least = min((own + per_rate * rate for own, most in points if most >= rate), default=math.inf)
                assert least <= cpu * (1 + 1e-12)
                assert more or least > cpu - 0.5
                near += not more
    assert near > 30
