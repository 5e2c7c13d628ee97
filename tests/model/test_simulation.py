import ciw
import numpy as np
import pytest

import edgerun
from edgerun.model.evaluator import evaluate
from edgerun.model.simulation import simulate, waiting_times
from tests.model.test_dimensioning import MIXTURE
from tests.support import copies, line


def reports(data, factor=1.0, requests=200_000):
    """Simulate the flows with `factor` times the very CPU that they need."""
    instance = edgerun.Instance(**data | {"cpu_step": 0})
    cpus = [edgerun.CpuCurve(s, f, instance.sla, 0)(4) * factor for s, f in instance.flows]
    result = evaluate(instance, [edgerun.Placement(path=("bs", "r", "e"), cpu=cpu) for cpu in cpus])
    return simulate(instance, result.flows, (), requests, seed=1)


def test_waiting_times_are_those_of_ciw_request_by_request():
    rng = np.random.default_rng(0)
    gaps, services = rng.gamma(0.5, 4, 2000), rng.exponential(1.6, 2000)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps.tolist())],
        service_distributions=[ciw.dists.Sequential(services.tolist())],
        number_of_servers=[1],
    )
    queue = ciw.Simulation(network)
    queue.simulate_until_max_customers(2000)
    theirs = [record.waiting_time for record in sorted(queue.get_all_records(), key=lambda r: r.id_number)]
    assert max(theirs) > 10
    assert waiting_times(gaps, services) == pytest.approx(theirs, abs=1e-6)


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


def test_it_is_seeded():
    assert reports(line(), requests=5000) == reports(line(), requests=5000)
