import math

import ciw
import numpy as np
import pytest

import edgerun
from edgerun.model.judges.evaluator import evaluate
from edgerun.model.judges.plan_simulation import simulate
from edgerun.model.judges.simulation import waiting_times
from tests.model.sizing.test_paper import MIXTURE
from tests.queues import one_queue
from tests.support import copies, line


def reports(data, factor=1.0, requests=200_000):
    """Simulate the flows with `factor` times the very CPU that they need."""
    instance = edgerun.Instance(**data | {"cpu_step": 0})
    cpus = [edgerun.CpuCurve(s, f, instance.sla, 0)(4) * factor for s, f in instance.flows]
    result = evaluate(instance, [edgerun.Placement(path=("bs", "r", "e"), cpu=cpu) for cpu in cpus])
    return simulate(instance, result.flows, requests, seed=1)


@pytest.mark.parametrize(("workers", "work_shape"), [(1, 1), (2, 4), (7, 0.3)])
def test_waiting_times_are_those_of_ciw_request_by_request(workers, work_shape):
    rng = np.random.default_rng(0)
    gaps, services = rng.gamma(0.5, 4, 2000), rng.gamma(work_shape, 1.6 * workers / work_shape, 2000)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps.tolist())],
        service_distributions=[ciw.dists.Sequential(services.tolist())],
        number_of_servers=[workers],
    )
    queue = ciw.Simulation(network)
    queue.simulate_until_max_customers(2200)
    theirs = [record.waiting_time for record in sorted(queue.get_all_records(), key=lambda r: r.id_number)][:2000]
    assert max(theirs) > 10
    assert waiting_times(gaps, services, workers) == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("sla", ["response", "waiting"])
@pytest.mark.parametrize(
    "arrival",
    [
        {"law": "poisson", "mean": 2},
        {"law": "deterministic", "mean": 2},
        {"law": "gamma", "mean": 2, "std": 4},
        {"law": "trace", "gaps": [0, 1, 2, 5]},
        MIXTURE,
    ],
)
def test_exact_sizing_passes_and_a_tenth_less_misses(arrival, sla):
    data = line(arrival=arrival) | {"sla": sla}
    (report,) = reports(data)
    assert report.verdict == "pass"
    assert report.interval[0] < 0.95 < report.interval[1]
    assert report.measured == pytest.approx(0.95, abs=0.006)
    assert reports(data, 0.9)[0].verdict == "miss"


def test_hundreds_of_exact_flows_raise_no_false_alarm():
    assert {report.verdict for report in reports(copies(line(), 300), requests=50_000)} == {"pass"}


def test_what_a_run_cannot_tell_is_inconclusive():
    assert reports(line(arrival={"law": "normal", "mean": 2, "std": 1}))[0].verdict == "inconclusive"
    loaded = line()
    loaded["slices"][0]["deadline"] = 5000
    assert reports(loaded)[0].verdict == "inconclusive"
    assert reports(loaded, 0.9)[0].verdict == "miss"


def simulated(instance, cpu):
    return simulate(instance, [edgerun.Placement(path=("host",), cpu=cpu)], 200_000, seed=1)[0]


def test_cores_that_are_enough_as_one_processor_miss_as_workers():
    arrival, terms = {"law": "poisson", "mean": 0.5}, {"ops": 7, "deadline": 20, "reliability": 0.99}
    assert simulated(one_queue(arrival, **terms), 18).verdict == "pass"
    report = simulated(one_queue(arrival, **terms, worker_cpu=1), 18)
    assert report.verdict == "miss" and report.measured < 1 - math.exp(-20 / 7)


@pytest.mark.parametrize(
    ("terms", "cpu", "share"), [({}, 1, 0.25), ({}, 2, 1), ({"worker_cpu": 1}, 2, 0.75), ({"worker_cpu": 1}, 1, 0.25)]
)
def test_a_replay_with_its_work_is_counted_as_it_is(terms, cpu, share):
    # The requests come at 0, 1, 1 and 9 ms, and their work is 8, 2, 2 and 4.
    arrival = {"law": "replay", "gaps": [1, 0, 8], "work": [4, 1, 1, 2]}
    report = simulated(one_queue(arrival, ops=4, deadline=7.5, **terms), cpu)
    assert (report.measured, report.verdict) == (share, "pass" if share == 1 else "miss")


def test_a_replay_with_drawn_work_starts_empty_each_time():
    # The second of two requests that come together is done after the sum of two exponential times.
    report = simulated(one_queue({"law": "replay", "gaps": [1e-9]}, ops=1, deadline=3, reliability=0.85), 1)
    assert report.verdict == "pass"
    assert report.interval[0] < 1 - (math.exp(-3) + 4 * math.exp(-3)) / 2 < report.interval[1]


def test_it_is_seeded():
    assert reports(line(), requests=5000) == reports(line(), requests=5000)
