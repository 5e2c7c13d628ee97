"""What replicas are, and what the evaluator makes of them."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

import edgerun
from edgerun import Arrival, CpuCurve, InputError, Instance, Plan
from edgerun.model.judges.simulation import waiting_times
from edgerun.model.sizing.deals import as_sized
from tests.support import ring

LAWS = [
    {"law": "deterministic", "mean": 1},
    {"law": "gamma", "mean": 1, "std": 1.8},
    {"law": "trace", "gaps": [0, 0.2, 0.3, 3.5]},
]


def with_arrival(arrival, sla="response", **terms):
    data = ring(**terms)
    data["slices"][0]["flows"][0]["arrival"] = arrival
    return edgerun.with_replicas(Instance(**data | {"cpu_step": 0, "sla": sla}))


def test_each_replica_reserves_a_share_of_r_and_draws_power_for_a_share_of_n():
    instance = Instance(**ring(replicas=2, spare=1))
    flows = [flow for _, flow in edgerun.with_replicas(instance).flows]
    assert [(f.arrival.mean, f.bandwidth, f.carried, f.mean_cpu) for f in flows] == [(4, 12.5, 25 / 3, 5 / 3)] * 3
    plan = edgerun.solve(instance, backend="highs")
    assert [flow.replica for flow in plan.flows] == [0, 1, 2] and plan.format == 4
    assert plan.power_w == pytest.approx(50 + 200 + 200 * (10 / 3) / 32 + 1.2 * (150 + 200 * (5 / 3) / 32) + 20)
    assert hash(instance.nodes[1]) == hash(Instance(**ring()).nodes[1])


@pytest.mark.parametrize("arrival", LAWS)
@pytest.mark.parametrize("terms", [{}, {"ops_cv": 0.4}, {"worker_cpu": 2.5, "ops_cv": 0.5}])
def test_a_replica_keeps_its_sla_on_requests_that_are_really_dealt(arrival, terms):
    slice_, flow = with_arrival(arrival, replicas=3, **terms).flows[0]
    cpu, rng = CpuCurve(slice_, flow, "response", 0)(0), np.random.default_rng(1)
    times = np.cumsum(Arrival(**arrival).sample(rng, 450_000))
    gaps = np.diff(times[rng.integers(3, size=len(times)) == 0])
    work = rng.gamma(slice_.ops_cv**-2, 10 * slice_.ops_cv**2, len(gaps))

    def late(cpu):
        services = work / (slice_.worker_cpu or cpu)
        return np.mean(waiting_times(gaps, services, slice_.workers(cpu) or 1) + services > 20)

    assert late(cpu) < 1.15 * 0.05 and late(cpu - 2 * slice_.worker_cpu if slice_.worker_cpu else 0.93 * cpu) > 0.05
    sampled = flow.arrival.sample(rng, 100_000)
    assert (sampled.mean(), sampled.std()) == pytest.approx((gaps.mean(), gaps.std()), rel=0.03)


def test_a_replay_is_dealt_whole_and_each_request_keeps_its_work():
    arrival = {"law": "replay", "gaps": [1] * 99, "work": list(range(100))}
    replica = with_arrival(arrival, replicas=4).flows[0][1].arrival
    hands = as_sized(replica)
    assert replica.mean_gap == 4 and set(np.bincount(hands.work.array.astype(int))) == {2000}
    # Request n has the work n and comes at the time n, so within a hand a gap follows from the work.
    gaps, within = hands.gaps.array, hands.gaps.array < 99
    assert gaps[within] == pytest.approx(np.diff(hands.work.array)[within] / 1.02)
    assert np.count_nonzero(~within) == 4 * 2000 - 1


def test_the_normal_law_is_dealt_too():
    slice_, flow = with_arrival({"law": "normal", "mean": 2, "std": 2}, "waiting", replicas=2).flows[0]
    theta = next(
        t for t in np.linspace(0, 1, 100_000) if (a := math.exp(2 * t * t - 2 * t)) / (2 - a) * math.exp(-20 * t) < 0.05
    )
    assert CpuCurve(slice_, flow, "waiting", 0)(0) == pytest.approx(10 * theta / (1 - a / (2 - a)), rel=1e-3)


def test_replicas_are_raised_for_each_period_until_one_is_small_enough():
    data = ring(max_replica_cpu=4) | {"periods": [{"id": "night", "hours": 8}, {"id": "day", "hours": 16}]}
    data["slices"][0]["flows"][0]["load"] = [0.4, 2]
    # A replica needs 10 × (its rate + ln 20 / 20) CPU.
    assert [len(edgerun.solve(Instance(**data), period=own).flows) for own in ("night", None, "day")] == [1, 2, 4]
    with pytest.raises(InputError, match=r"no number of replicas .* still needs 2 CPU"):
        edgerun.solve(Instance(**ring(max_replica_cpu=1)))


@pytest.mark.parametrize(
    ("terms", "second", "kind"),
    [
        ({}, {"path": ["mast", "west"], "server": 0}, "spread"),
        ({"spread": "site"}, {"path": ["mast", "west"], "server": 1}, "spread"),
        ({"spread": "path"}, {"path": ["mast", "west", "east"]}, "spread"),
        ({"spread": "none", "needs": {"gpu": 1.5}}, {"path": ["mast", "west"]}, "resource"),
        ({"server_kinds": ["gpu"]}, {"path": ["mast", "west"], "server": 2}, "kind"),
        ({}, {"path": ["mast", "east"], "replica": 0}, "path"),
        ({}, {"path": ["mast", "east", "west"], "server": 1}, "off"),
        ({"spread": "path"}, {"path": ["mast", "east"]}, None),
    ],
)
def test_the_evaluator_finds_each_broken_rule(terms, second, kind):
    data = ring(spare=1, **terms)
    data["nodes"][1]["servers"].append({"kind": "plain", "cpu": 32, "peak_w": 1})
    data["links"][2]["force"] = "off" if kind == "off" else None
    plan = Plan(flows=[{"path": ["mast", "west"], "cpu": 8}, {"cpu": 8} | second])
    assert [v.kind for v in edgerun.evaluate(Instance(**data), plan).violations] == ([kind] if kind else [])


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"needs": {"gpus": 1}}, "no server `has` any 'gpus'. Did you mean 'gpu'"),
        ({"busy_w": 5}, "needs `worker_cpu`"),
        ({"spread": "sites"}, "Did you mean 'site'"),
        ({"replicas": 15_000, "spare": 5001}, "with each replica as one"),
    ],
)
def test_bad_keys_are_named(terms, words):
    with pytest.raises(ValidationError, match=words):
        Instance(**ring(**terms))


def test_moves_are_counted_by_the_replica_s_number_also_among_flows_from_one_source():
    data = ring(spare=1)
    data["slices"][0]["flows"] *= 2

    def plan(*servers):
        about = {"slice": "video", "path": ["mast", "west"], "cpu": 8}
        return Plan(flows=[about | {"replica": replica, "server": server} for replica, server in servers])

    before, after = plan((0, 0), (0, 0), (1, 1)), plan((0, 0), (1, 1), (0, 1), (1, 0))
    change = edgerun.diff(before, after)
    assert (len(change.moved), len(change.new), len(change.ended)) == (2, 1, 0)
    assert edgerun.solve(Instance(**data), earlier=after, backend="highs").moves == 0
