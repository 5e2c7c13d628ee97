"""The ways to split a deadline, against every vector of CPU and against Ciw."""

import math
from random import Random

import ciw
import numpy as np
import pytest

import edgerun
from edgerun.model.judges.tandem_simulation import Journey, times_through
from tests.oracle import cpus_for, late_in_tandem, steps_of


def one_chain(chain, mean=1.0, cpu=12, **terms):
    flow = {"source": "host", "bandwidth": 1, "arrival": {"law": "poisson", "mean": mean}}
    stages = [{"id": f"s{i}"} | stage for i, stage in enumerate(chain)]
    slice_ = {"id": "s", "deadline": 10, "reliability": 0.95, "chain": stages, "flows": [flow]} | terms
    return edgerun.Instance(
        cpu_step=1, nodes=[{"id": "host", "role": "compute", "cpu": cpu, "peak_w": 9}], slices=[slice_]
    )


@pytest.mark.slow
def test_the_ways_are_the_least_of_all_vectors_in_whatever_order_they_are_asked_for():
    several = 0
    for seed in range(16):
        rng = Random(seed)
        chain = [{"ops": rng.uniform(0.5, 3), "worker_cpu": rng.choice([None, 1, 2])} for _ in range(2 + seed % 2)]
        instance = one_chain(chain, rng.uniform(0.6, 2), 9, deadline=14, reliability=rng.choice([0.9, 0.99]))
        (slice_, flow), splits = instance.flows[0], instance.splits[0]
        for delay in [rng.uniform(0, 5) for _ in range(6)]:
            ways = cpus_for(instance, slice_, flow, steps_of(instance, slice_), 2 * delay)
            assert sorted(splits.ways(delay)) == sorted(ways), seed
            assert not (ways and delay >= splits.too_far)
            several += len(ways) > 2
    assert several > 10


def test_the_share_that_is_late_is_exact_where_rates_are_equal_or_far_apart():
    works = [2 + k * 0.3 for k in range(5)]
    splits = one_chain([{"ops": ops, "worker_cpu": 1} for ops in works], 0.2, 64, deadline=28).splits[0]
    # With 14 workers, the third stage's waits end at the rate of its service, but for the last digit.
    for cpus in ((14, 15, 14, 17, 19), (14, 34, 14, 17, 19), (11, 13, 15, 19, 21)):
        exact = late_in_tandem(tuple((n, 1 / ops) for n, ops in zip(cpus, works, strict=True)), 5, 28)
        assert splits.late_share(cpus, 0) == pytest.approx(exact, rel=1e-7)
    assert one_chain([{"ops": 1}] * 2, cpu=1e13).splits[0].late_share((3, 1e12), 0) == pytest.approx(
        math.exp(-20), 1e-7
    )


def by_ciw(rate, stations, requests):
    """The times of requests through M/M/c queues in a row, each given as its workers and their speed."""
    ciw.seed(1)
    count = len(stations)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), *[None] * (count - 1)],
        service_distributions=[ciw.dists.Exponential(speed) for _, speed in stations],
        number_of_servers=[workers for workers, _ in stations],
        routing=np.eye(count, k=1).tolist(),
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(requests, method="Finish")
    done = simulation.nodes[-1].all_individuals[requests // 20 :]
    return np.array([own.data_records[-1].exit_date - own.data_records[0].arrival_date for own in done])


@pytest.mark.slow
@pytest.mark.parametrize("cores", [(1, 2), (None, None, None), (1, 1, 2)])
def test_a_chain_is_as_often_late_in_ciw_as_its_plan_says(cores):
    instance = one_chain([{"ops": 1.5 + i / 2, "worker_cpu": n} for i, n in enumerate(cores)], 1, 40, reliability=0.9)
    flows = edgerun.solve(instance, "rmo", backend="highs").flows
    stations = [
        (f.workers or 1, (s.worker_cpu or f.cpu) / s.ops) for f, s in zip(flows, instance.services, strict=True)
    ]
    times = by_ciw(1, stations, 60_000)
    assert 0.9 <= flows[0].expected < 0.97 and np.mean(times > 10) == pytest.approx(1 - flows[0].expected, rel=0.15)
    assert times.mean() == pytest.approx(sum(flow.mean_time for flow in flows), rel=0.03)


def test_the_simulator_gives_each_request_the_time_that_ciw_does_when_chains_cross():
    rng, count = np.random.default_rng(0), 400
    gaps = {name: rng.exponential(1, count) for name in "ab"}
    # Ciw draws work as a service begins, so it is the same for all of a chain's requests at a stage.
    work, nodes = {"a": (0.7, 0.3), "b": (0.4, 0.9)}, {"a": (0, 1), "b": (1, 0)}
    network = ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Sequential([*gaps[name], math.inf]) if i == nodes[name][0] else None for i in (0, 1)]
            for name in "ab"
        },
        service_distributions={name: [ciw.dists.Deterministic(work[name][i]) for i in nodes[name]] for name in "ab"},
        number_of_servers=[2, 1],
        routing={"a": [[0.0, 1.0], [0.0, 0.0]], "b": [[0.0, 0.0], [1.0, 0.0]]},
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(2 * count, method="Finish")
    journeys = [Journey(np.cumsum(gaps[n]), nodes[n], (0, 0), [np.full(count, x) for x in work[n]]) for n in "ab"]
    for name, times in zip("ab", times_through(journeys, [2, 1]), strict=True):
        done = (own.data_records for own in simulation.nodes[-1].all_individuals if own.customer_class == name)
        spans = sorted((records[0].arrival_date, records[-1].exit_date) for records in done)
        assert times == pytest.approx([end - start for start, end in spans]) and times.max() > 3


def test_too_many_ways_to_split_are_refused_with_what_to_write():
    with pytest.raises(edgerun.InputError, match=r"too many ways.*larger `cpu_step`"):
        edgerun.solve(one_chain([{"ops": 2000}] * 3, 100, 10**6), backend="highs")
