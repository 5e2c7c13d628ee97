"""Resources, replicas and parts that stay on, against exhaustive search and sums by hand."""

import json
import math
from pathlib import Path

import pytest

import edgerun
from edgerun import Budget, Instance, Settings
from edgerun.solvers.exact.master.column_generation import StoppingRules
from edgerun.solvers.exact.search import branching, pseudocosts
from edgerun.solvers.exact.stages import solve_exact
from edgerun.solvers.exact.tuning import PAPER
from tests.comparison import certified, compare
from tests.families import services, small, twins
from tests.oracle import all_plans, best
from tests.solvers.tunings import tree
from tests.support import ring, town

BARE = tree(heuristics=None, stopping=StoppingRules())


@pytest.mark.parametrize(("family", "number"), [*((services, n) for n in range(24)), *((twins, n) for n in range(6))])
def test_no_false_claim(family, number):
    ways = ("highs", "milp", "proof") if number % 6 else ("cbc", "proof")
    assert [v for v in compare(number, ways, family) if v.false_claims or not v.proved] == []


@pytest.mark.parametrize(
    ("family", "number", "way"),
    [(services, 1400, "proof"), (services, 3252, "proof"), (twins, 2744, "highs")],
    ids=[
        "twins whose moves do not count",
        "a costly move to a server without the resources",
        "a limit missed by a hair",
    ],
)
def test_rare_cases_are_proved(family, number, way):
    (verdict,) = compare(number, [way], family)
    assert verdict.proved and not verdict.false_claims


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "family", "seeds"),
    [
        (BARE, twins, range(14)),
        (tree(lists=False, heuristics=None, stopping=StoppingRules(), stacks=False), twins, range(10)),
        (tree(lists=False, heuristics=None, stopping=StoppingRules()), services, range(20)),
        (PAPER, services, range(8)),
    ],
    ids=["mip", "branching", "pricing", "paper"],
)
def test_each_way_to_a_proof_finds_the_optimum_without_heuristics(tuning, family, seeds):
    for instance in (small(family, seed) for seed in seeds):
        asked, optimum = edgerun.with_replicas(instance), best(all_plans(instance), "emo")
        outcome = solve_exact(asked, Settings(backend="highs", gap=0), Budget(60), "power", tuning)
        assert outcome.infeasible == (optimum == math.inf)
        if not outcome.infeasible:
            result = edgerun.evaluate(instance, edgerun.Plan(flows=outcome.flows))
            assert not result.violations
            assert (result.power_w, outcome.bound) == pytest.approx((optimum, optimum), rel=2e-7)


def crowd(replicas, servers):
    """Three flows of like replicas, on two sites of like servers."""
    data = ring(replicas=replicas, spread="server", needs={"memory": 10})
    for node in data["nodes"][1:3]:
        node["servers"][0]["count"] = servers
    flows = [
        data["slices"][0]["flows"][0] | {"arrival": {"law": "poisson", "mean": x / replicas}} for x in (1, 0.8, 0.6)
    ]
    return Instance(**data | {"slices": [data["slices"][0] | {"flows": flows}]})


def test_like_replicas_and_like_servers_do_not_multiply_the_work():
    work = []
    for instance in (crowd(2, 3), crowd(10, 15)):
        outcome = solve_exact(edgerun.with_replicas(instance), Settings(backend="highs"), budget := Budget(60), "power")
        assert outcome.bound >= (1 - 1e-4) * edgerun.evaluate(instance, edgerun.Plan(flows=outcome.flows)).power_w
        work.append(budget.work)
    assert work[1] < 5 * work[0]


def with_twins_in_its_proof():
    for instance in (small(twins, seed) for seed in range(40)):
        plan = edgerun.solve(instance, backend="highs", gap=0, proof="proof.json")
        if "twins" in Path("proof.json").read_text():
            return instance, plan, json.loads(Path("proof.json").read_text())
    raise AssertionError("no proof uses twins")


def test_the_checker_refuses_twins_that_are_not_alike():
    instance, plan, steps = with_twins_in_its_proof()
    assert steps[0]["format"] == 3 and not edgerun.check_proof(instance, plan, "proof.json").faults
    at, fork = next((i, step) for i, step in enumerate(steps) if "twins" in step)
    stranger = next(k for k, flow in enumerate(plan.flows) if flow.slice != plan.flows[fork["flow"]].slice)
    apart = {"step": "fork", "flow": fork["flow"], "ways": ["s99.0", fork["ways"][0]]}
    for false in ([fork | {"twins": [stranger]}], [fork | {"twins": [999]}], [apart, fork]):
        Path("false.json").write_text(json.dumps([*steps[:at], *false, *steps[at + 1 :]]))
        assert "cannot swap" in edgerun.check_proof(instance, plan, "false.json").faults[0]


@pytest.mark.parametrize("looser", [{"spread": "none"}, {"spread": "site"}, {"needs": {}}, {"server_kinds": None}])
def test_a_certificate_proves_no_more_than_holds_without_the_rule_that_it_prices(looser):
    data = ring(spare=1, spread="path", needs={"memory": 20}, server_kinds=["gpu"])
    data["slices"].append(data["slices"][0] | {"id": "other"})
    data["links"][1]["idle_w"] = 500
    data["nodes"][1]["servers"].append({"kind": "lean", "cpu": 32, "idle_w": 1, "peak_w": 9, "has": {"memory": 64}})
    strict, loose = Instance(**data), Instance(**data | {"slices": [own | looser for own in data["slices"]]})
    tight = edgerun.solve(strict, backend="highs", proof="proof.json")
    plan = edgerun.solve(loose, backend="highs")
    head, *steps = json.loads(Path("proof.json").read_text())
    head["instance_hash"] = edgerun.with_replicas(loose).digest()
    Path("proof.json").write_text(json.dumps([head, *steps]))
    checked = edgerun.check_proof(loose, plan.replace(status="feasible", bound=None, gap=None), "proof.json")
    assert plan.power_w < tight.power_w - 1 and (checked.bound or 0) <= plan.power_w


def test_branching_keeps_twins_away_only_while_nothing_tells_them_apart(monkeypatch):
    real, seen = branching.at_host, []

    def watched(node, k, stop, problem):
        away, there = real(node, k, stop, problem)
        for twin in set(problem.twins[k]) - {k}:
            seen.append((node.bans.get(twin) == node.bans.get(k), away.bans.get(twin) != node.bans.get(twin)))
        return [away, there]

    monkeypatch.setattr(pseudocosts, "at_host", watched)
    for seed in range(12):
        certified(small(twins, seed), "emo", lambda _: None, backend="highs", gap=0)
    assert set(seen) == {(True, True), (False, False)}


def test_busy_power_and_parts_that_stay_on_by_hand():
    data = town()
    data["nodes"][1]["servers"][1] |= {"has": {"gpu": 4}}
    data["nodes"][1]["servers"][0] |= {"min_on": 2}
    data["nodes"] += [{"id": "far", "role": "router", "idle_w": 7}]
    data["links"] += [{"ends": ["town", "far"], "delay": 1, "bandwidth": 1, "idle_w": 11, "force": "on"}]
    data["slices"][0] |= {"worker_cpu": 4, "needs": {"gpu": 1}, "busy_w": 300}
    site = 1.5 * (50 + 2 * 100 + 180 + 320 * 5 / 64 + 300 * 5 / 4)
    for solver in ("emo", "rmo", "milp", "uepso"):
        plan = edgerun.solve(Instance(**data), solver, backend="highs")
        assert plan.power_w == pytest.approx(site + 30 + 0.2 * 25 + 11 + 7)
        assert plan.nodes[1].states == [True, True, False, True] and plan.nodes[1].taken == {
            "gpu": plan.flows[0].workers
        }


def test_uepso_keeps_every_rule_but_the_slas():
    plans = [
        edgerun.solve(small(services, seed), "uepso", uepso={"particles": 5, "iterations": 3}) for seed in range(40)
    ]
    assert sum(any(flow.replica for flow in plan.flows) for plan in plans) > 15


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"needs": {"gpu": 5}}, "reaches no server that has the 5 of 'gpu' that one worker needs"),
        ({"server_kinds": ["tpu"]}, "reaches no server that is of the kind 'tpu'"),
        ({"needs": {"memory": 20}, "worker_cpu": 4}, "workers need 40 of 'memory', and it has 32. More `replicas`"),
        ({"needs": {"gpu": 2}, "replicas": 5}, "Too little of 'gpu': 5 replicas need at least 10"),
        ({"spare": 4}, "need a server each for `spread: server`, and it has 4 servers within reach"),
        ({"spare": 2, "spread": "site"}, "and it has 2 sites within reach"),
        ({"spare": 1, "spread": "path", "within": ["mast", "west", "east"]}, None),
        ({"ops": 80}, "More `replicas`, or a `max_replica_cpu`, would split it"),
    ],
)
def test_the_diagnosis_names_what_runs_out(terms, words):
    data = ring(**terms)
    if not words:
        data["links"][1]["force"], words = "off", "and it has 1 disjoint path within reach"
    tpu = {"kind": "tpu", "cpu": 32, "peak_w": 300}
    data["nodes"] += [{"id": "island", "role": "compute", "servers": [tpu]}] * ("server_kinds" in terms)
    plan = edgerun.solve(Instance(**data), backend="highs")
    assert plan.status == "infeasible" and len(plan.notes) == 1 and words in plan.notes[0]
