"""Bursts, regular gaps, large pools and dealt replays, against a plain simulation that shares no code with edgerun."""

import heapq
from random import Random

import numpy as np
import pytest

import edgerun
from edgerun import CpuCurve, Placement
from edgerun.model.judges.plan_simulation import simulate
from tests.queues import bursty_gaps, one_queue, too_little


def late_requests(gaps, work, workers, left, sla):
    free, now, late = [0.0] * workers, 0.0, 0
    for gap, own in zip(gaps.tolist(), work.tolist(), strict=True):
        now += gap
        start = max(now, free[0])
        heapq.heapreplace(free, start + own)
        late += start + own * (sla == "response") - now > left
    return late


def needed(instance, delay=0):
    return CpuCurve(*edgerun.with_replicas(instance).flows[0], instance.sla, instance.cpu_step)(delay)


@pytest.mark.parametrize(
    ("gaps", "cv", "sla", "left", "reliability"),
    [
        ([0, 0, 0, 0, 0, 2], 2, "waiting", 0.02, 0.95),
        ([0] * 14 + [2.5], 2.5, "waiting", 0.01, 0.95),
        ([0] * 7 + [1], 0.6, "waiting", 0.05, 0.9),
        ([0] * 7 + [1], 1.5, "response", 3.2, 0.9),
        ([1 / 90], 2, "waiting", 0.15, 0.9),
        pytest.param([1 / 450], 4, "waiting", 0.02, 0.9, marks=pytest.mark.slow),
        pytest.param([0] * 9 + [1 / 40], 4, "response", 2.5, 0.9, marks=pytest.mark.slow),
    ],
)
def test_a_pool_keeps_its_sla_with_little_to_spare(gaps, cv, sla, left, reliability):
    terms = {"ops": 1, "ops_cv": cv, "worker_cpu": 1, "deadline": left, "reliability": reliability}
    instance, rng = one_queue({"law": "trace", "gaps": gaps}, sla, **terms), np.random.default_rng(1)
    count, workers = 4_000_000 if cv == 4 else 400_000, round(needed(instance))
    drawn = rng.choice(gaps, count), rng.gamma(cv**-2, cv**2, count)
    assert late_requests(*drawn, workers, left, sla) <= 1.2 * (1 - reliability) * count
    assert late_requests(*drawn, round(too_little(instance.slices[0], workers)), left, sla) > (1 - reliability) * count


@pytest.mark.slow
def test_a_guess_that_is_far_too_many_is_lowered_and_the_count_never_falls_with_the_delay(monkeypatch):
    terms = {"ops": 1.01, "ops_cv": 1.5, "worker_cpu": 1, "deadline": 1, "reliability": 0.9}
    instance = one_queue({"law": "gamma", "mean": 1 / 100, "std": 1.5 / 100}, "waiting", **terms)
    counts = [needed(instance, delay) for delay in np.linspace(0, 0.49, 15)]
    assert counts == sorted(counts) and counts[0] < counts[-1]
    monkeypatch.setattr("edgerun.model.sizing.levels.WorkerPool._least_workers", lambda *_: 300)
    assert counts[0] - 2 <= needed(instance) <= 1.07 * counts[0]


def test_what_no_simulation_can_tell_is_refused():
    terms = {"ops_cv": 2, "worker_cpu": 1, "reliability": 0.9999999}
    with pytest.raises(edgerun.InputError, match=r"sized by simulation.*law: poisson"):
        needed(one_queue({"law": "deterministic", "mean": 1}, "waiting", **terms))


@pytest.mark.parametrize(("step", "worker_cpu", "cpu"), [(0, None, 3), (0.5, None, 3.5), (0, 1, 4)])
@pytest.mark.parametrize("cv", [0, 0.5])
def test_a_replay_gets_more_than_its_mean_load(step, worker_cpu, cpu, cv):
    terms = {"ops": 6, "ops_cv": cv, "deadline": 900, "worker_cpu": worker_cpu}
    found = needed(one_queue({"law": "replay", "gaps": [2] * 50}, step=step, **terms))
    assert found > 3 and found == pytest.approx(cpu, rel=1e-5)


@pytest.mark.parametrize("worker_cpu", [None, 2])
def test_a_dealt_replay_keeps_its_sla_in_the_mean_over_deals_and_is_dealt_afresh_when_simulated(worker_cpu):
    rng, gaps = np.random.default_rng(3), bursty_gaps(1500, 1, 3)
    work = np.array([Random(i).lognormvariate(0, 1) for i in range(1501)])
    arrival, times = {"law": "replay", "gaps": gaps, "work": work.tolist()}, np.append(0, np.cumsum(gaps))
    instance = one_queue(arrival, ops=12, deadline=45, reliability=0.98, replicas=3, worker_cpu=worker_cpu)
    work *= 12 / work.mean()

    def late_share(cpu):
        workers, hands = round(cpu / (worker_cpu or cpu)), rng.random((600, 1501)) < 1 / 3
        dealt = ((np.diff(times[own], prepend=0), work[own] * workers / cpu) for own in hands)
        return sum(late_requests(*hand, workers, 45, "response") for hand in dealt) / hands.sum()

    cpu = needed(instance)
    less = too_little(instance.slices[0], cpu)
    assert late_share(cpu) <= 1.2 * 0.02 and (late := late_share(less)) > 0.02
    placed = [Placement(path=("host",), cpu=less)] * 3
    measured = [own.measured for own in simulate(edgerun.with_replicas(instance), placed, 300_000, 0)]
    assert len(set(measured)) == 3 and [1 - own for own in measured] == pytest.approx([late] * 3, rel=0.15)
