"""Workers, variable work and replays, against queueing theory, plain loops and the simulator."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from edgerun import CpuCurve, Placement
from edgerun.interruption import interrupted_by
from edgerun.model.judges.plan_simulation import simulate
from edgerun.model.sizing import exact_replay, replay
from edgerun.model.sizing.service import least_level
from tests.queues import bursty_gaps, one_queue, random_queue, too_little

SLAS = pytest.mark.parametrize("sla", ["response", "waiting"])


def curve(*arguments, **terms):
    instance = one_queue(*arguments, **terms)
    return CpuCurve(*instance.flows[0], instance.sla, instance.cpu_step)


def late_in_mmc(workers, load, left, sla):
    """From the birth-death chain, and the chain of one request's stages. The mean service time is 1."""
    if workers <= load:
        return 1
    states = [load**k / math.factorial(k) for k in range(workers + 1)]
    states[-1] /= 1 - load / workers
    waits, decay = states[-1] / sum(states), workers - load
    stages = np.array([waits, 1 - waits]) @ expm(left * np.array([[-decay, decay], [0, -1]]))
    return stages.sum() if sla == "response" else stages[0]


@SLAS
@pytest.mark.parametrize(
    ("load", "left", "reliability"), [(0.3, 5, 0.99), (4, 3.2, 0.95), (7, 9, 0.999), (24.5, 4, 0.9)]
)
def test_poisson_arrivals_on_workers_get_the_least_of_mmc(sla, load, left, reliability):
    sized = curve(
        {"law": "poisson", "mean": 1 / load}, sla, ops=2, worker_cpu=2, deadline=left, reliability=reliability
    )
    least = next(c for c in range(1, 99) if late_in_mmc(c, load, left, sla) <= 1 - reliability)
    assert sized(0) == 2 * least
    assert 1 - sized.share_in_time(0, 2 * least) == pytest.approx(late_in_mmc(least, load, left, sla), rel=1e-7)


def test_no_number_of_workers_helps_a_request_that_is_late_by_itself():
    terms = {"arrival": {"law": "poisson", "mean": 1}, "ops": 10, "worker_cpu": 1}
    alone = -10 * math.log(0.05)
    assert curve(**terms, deadline=0.9999 * alone)(0) == math.inf > curve(**terms, deadline=1.0001 * alone)(0)
    assert curve(**terms, deadline=10, ops_cv=0)(0) < math.inf == curve(**terms, deadline=9.99, ops_cv=0)(0)
    assert curve(**terms, deadline=0.1, sla="waiting")(0) < math.inf


@pytest.mark.parametrize("cv", [0, 1e-7, 2e-5])
def test_a_nearly_constant_queue_needs_its_mean_load(cv):
    arrival = {"law": "gamma", "mean": 1, "std": 3e-5}
    assert curve(arrival, ops=9.5, worker_cpu=1, ops_cv=cv)(0) == 10
    assert curve(arrival, step=1, ops=9.5, ops_cv=cv)(0) == 10


def test_a_constant_queue_may_be_full():
    assert curve({"law": "deterministic", "mean": 1}, ops=10, worker_cpu=1, ops_cv=0)(0) == 10
    assert curve({"law": "deterministic", "mean": 1}, step=1, ops=10, ops_cv=0)(0) == 10


@pytest.mark.parametrize(("load", "wait"), [(0.3, 1.2), (0.6, 2.5), (0.9, 7.3)])
def test_constant_work_on_one_processor_has_the_waits_of_md1(load, wait):
    erlang = (1 - load) * sum(
        math.exp(load * (wait - k)) * (load * (k - wait)) ** k / math.factorial(k) for k in range(int(wait) + 1)
    )
    sized = curve({"law": "poisson", "mean": 1 / load}, ops=1, ops_cv=0, deadline=wait + 1, reliability=erlang)
    assert 1 - sized.share_in_time(0, 1) == pytest.approx(1 - erlang, rel=0.02)
    assert sized(0) == pytest.approx(1.02, rel=0.004)


@SLAS
@pytest.mark.parametrize("arrival", [{"law": "gamma", "mean": 2, "std": 4}, {"law": "trace", "gaps": [0, 1, 2, 5]}])
def test_nearly_exponential_work_gets_the_paper_s_cpu_and_the_margin(arrival, sla):
    assert curve(arrival, sla, ops_cv=1.0001)(4) == pytest.approx(1.02 * curve(arrival, sla)(4), rel=0.004)


@pytest.mark.parametrize("number", range(24))
def test_an_estimate_keeps_its_sla_with_at_most_a_worker_or_a_tenth_to_spare(number):
    instance = random_queue(5000 + number, "waiting" if number % 3 == 2 else "response")
    slice_ = instance.slices[0].model_copy(update={"reliability": min(0.95, instance.slices[0].reliability)})
    instance = instance.replace(slices=[slice_])

    def late(cpu):
        return 1 - simulate(instance, [Placement(path=("host",), cpu=cpu)], 120_000, number)[0].measured

    cpu = CpuCurve(*instance.flows[0], instance.sla, 0)(0)
    assert late(cpu) <= 1.2 * (1 - slice_.reliability)
    assert late(max(0.0, too_little(slice_, cpu))) > 1 - slice_.reliability


@pytest.mark.parametrize("work_cv", [0, 0.5, 1, 1.7])
@pytest.mark.parametrize(("gap_cv", "workers"), [(0.4, 11), (2, 16)])
def test_the_expected_share_follows_the_gaps_and_the_work_and_errs_on_the_safe_side(gap_cv, workers, work_cv):
    arrival = {"law": "gamma", "mean": 1, "std": gap_cv}
    instance = one_queue(arrival, "waiting", ops=9.5, worker_cpu=1, ops_cv=work_cv, deadline=0.5)
    report = simulate(instance, [Placement(path=("host",), cpu=workers)], 150_000, 0)[0]
    expected = 1 - CpuCurve(*instance.flows[0], "waiting", 0).share_in_time(0, workers)
    # The estimate makes waits 20% more likely and 5% longer on purpose, and a blend leans to exponential work.
    assert 0.95 < expected / (1 - report.measured) < (2 if 0 < work_cv < 1 else 1.45)


def late_requests(gaps, work, speeds, left, sla):
    """A plain loop over the requests, with a server for each of the speeds."""
    free, now, late = [0] * len(speeds), 0, 0
    for gap, own in zip([0, *gaps], work, strict=True):
        now += gap
        first = free.index(min(free))
        start = max(now, free[first])
        free[first] = start + own / speeds[first]
        late += (free[first] if sla == "response" else start) - now > left
    return late


@SLAS
@pytest.mark.parametrize("seed", range(6))
def test_a_replay_with_known_work_gets_the_least_cpu_that_is_in_time(seed, sla, monkeypatch):
    # So that even these short traces leave out the requests that are decided.
    monkeypatch.setattr(exact_replay, "_FEW", 5)
    rng, gaps = Random(seed), bursty_gaps(399, 2, seed)
    work = [rng.choice([0, 1, 1, 3, rng.expovariate(0.5)]) for _ in range(400)] if seed % 3 else [1] * 400
    arrival = {"law": "replay", "gaps": gaps} | ({"work": work} if seed % 3 else {})
    work, allowed = [10 * own * 400 / sum(work) for own in work], rng.choice([0, 4, 20, 100])
    terms = {"deadline": 40, "reliability": 1 - max(0.5, allowed) / 400, "ops_cv": 0}
    processor, pool = curve(arrival, sla, **terms), curve(arrival, sla, **terms, worker_cpu=4)
    for delay in (0, 3, 3.01, 12, 19, 19.99):
        cpu, left = processor(delay), 40 - 2 * delay
        late = late_requests(gaps, work, [cpu], left, sla)
        assert late <= allowed < late_requests(gaps, work, [cpu * (1 - 1e-6)], left, sla)
        assert processor.share_in_time(delay, cpu) == pytest.approx(1 - late / 400)
        least = next(
            (c for c in (*range(1, 30), 400) if late_requests(gaps, work, [4] * c, left, sla) <= allowed), None
        )
        assert pool(delay) == (4 * least if least else math.inf)


@pytest.mark.parametrize(("workers", "load"), [(1, 0.3), (6, 2), (6, 4.5), (6, 7), (40, 18)])
def test_stretches_side_by_side_give_the_start_times_of_a_plain_loop(workers, load, monkeypatch):
    times, services = np.cumsum(bursty_gaps(5003, 1, 0)), np.random.default_rng(0).gamma(2, load / 2, 5003)
    plain = replay.start_times(times, services, workers)
    monkeypatch.setattr(replay, "_FEWEST_REQUESTS", 100)
    assert (plain > times).any() and (replay.start_times(times, services, workers) == plain).all()


def test_a_request_that_ends_at_its_deadline_is_in_time():
    gaps, work = [Fraction(1, 10), 0, Fraction(72, 10)], [5, 1, 1, 2]
    arrival = {"law": "replay", "gaps": [float(gap) for gap in gaps], "work": work}
    assert late_requests(gaps, work, [Fraction(2)], Fraction(34, 10), "response") == 0
    assert curve(arrival, step=1, ops=2.25, deadline=3.4, reliability=0.99)(0) == 2
    assert curve(arrival, step=1, ops=2.25, deadline=3.3999, reliability=0.99)(0) == 3


REPLAY = {"law": "replay", "gaps": bursty_gaps(2000, 2, 0)}
WORK = {"work": np.random.default_rng(0).exponential(1, 2001).tolist()}
KINDS = [
    ({"law": "poisson", "mean": 2}, {"worker_cpu": 4}),
    ({"law": "gamma", "mean": 2, "std": 4}, {"worker_cpu": 2, "ops_cv": 0.3}),
    ({"law": "deterministic", "mean": 2}, {"worker_cpu": 8, "ops_cv": 2}),
    ({"law": "gamma", "mean": 2, "std": 3}, {"ops_cv": 0}),
    ({"law": "poisson", "mean": 2}, {"ops_cv": 2}),
    (REPLAY, {}),
    (REPLAY, {"worker_cpu": 8, "ops_cv": 0.5}),
    (REPLAY, {"ops_cv": 0}),
    (REPLAY | WORK, {}),
    (REPLAY | WORK, {"worker_cpu": 4}),
]


@SLAS
@pytest.mark.parametrize(("arrival", "terms"), KINDS)
def test_cpu_never_falls_as_the_delay_grows_in_whatever_order_it_is_asked(arrival, terms, sla):
    rng = Random(0)
    delays = [rng.uniform(0, 6) for _ in range(25)] + [10, 11]
    delays += [delay * (1 + rng.choice([1e-15, 1e-9, 1e-5])) for delay in delays]
    for step in (0, 0.5):
        shuffled, in_order = curve(arrival, sla, step, **terms), curve(arrival, sla, step, **terms)
        found = {delay: shuffled(delay) for delay in delays}
        values = [in_order(delay) for delay in sorted(delays)]
        assert values == sorted(values) == [found[delay] for delay in sorted(delays)]
        assert len(set(values)) > 1 and all(cpu % (step or cpu) == 0 for cpu in values if cpu < math.inf)


@settings(max_examples=50)
@given(st.lists(st.floats(0, 10), min_size=33, max_size=33), st.floats(0, 10), st.floats(0, 10))
def test_the_search_is_monotone_even_where_the_estimates_are_not(times, a, b):
    found = [least_level(lambda level: times[level + 16], left, 16) for left in sorted((a, b))]
    less_time, more_time = (math.inf if level is None else level for level in found)
    assert more_time <= less_time


def test_a_curve_that_was_interrupted_gives_the_right_cpu_afterwards():
    arrival = {"law": "replay", "gaps": bursty_gaps(300, 2, 77)}
    sized, calls = curve(arrival, step=1, ops_cv=0), iter(range(99))

    def check():
        if next(calls) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), interrupted_by(check):
        sized(1)
    late = [late_requests(arrival["gaps"], [10] * 301, [sized(1) - less], 18, "response") for less in (0, 1)]
    assert late[0] <= 15 < late[1] and sized(0.5) <= sized(1) <= sized(2)
