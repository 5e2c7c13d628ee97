"""Shared slices, from the input to each command's output."""

import json
import math
from pathlib import Path

import pytest

import edgerun
from tests.on_call import runbook_faults
from tests.support import line, ring, rows


def shared(**terms):
    """Flows from the mast and from the west, each of which keeps 1.25 workers of 4 CPU busy."""
    data = ring(shared=True, worker_cpu=4, needs={"gpu": 0.5}) | {
        "periods": [{"id": "0", "hours": 12}, {"id": "12", "hours": 12}]
    }
    flow = data["slices"][0]["flows"][0]
    data["slices"][0] |= {"flows": [flow | {"load": [0.2, 1]}, flow | {"source": "west", "load": [0, 1]}]} | terms
    Path("i.json").write_text(json.dumps(data))
    return edgerun.Instance(**data)


def test_one_processor_needs_the_load_of_all_and_the_slack_of_the_farthest():
    data = line() | {"cpu_step": 0}
    data["slices"][0] |= {
        "shared": True,
        "flows": [line()["slices"][0]["flows"][0], line(source="r")["slices"][0]["flows"][0]],
    }
    data["slices"][0]["flows"][1]["arrival"]["mean"] = 4
    plan = edgerun.solve(edgerun.Instance(**data), "rmo", gap=0)
    cpu = 10 * (0.75 + math.log(20) / (20 - 2 * 4))
    assert (plan.status, plan.pools[0].members, plan.pools[0].cpu) == ("optimal", (0, 1), pytest.approx(cpu))
    assert [flow.cpu for flow in plan.flows] == pytest.approx([cpu * 2 / 3, cpu / 3])
    assert plan.flows[0].expected == pytest.approx(0.95) and plan.flows[1].expected > 0.97


@pytest.mark.parametrize("solver", ["emo", "rmo", "milp", "greedy", "heuristic"])
def test_two_flows_share_three_workers_where_each_would_need_two(solver, edgerun_cli):
    alone = edgerun.solve(shared(shared=False), solver, backend="highs")
    assert [flow.workers for flow in alone.flows] == [2, 2] and not alone.pools
    shared()
    output = edgerun_cli("solve", "i.json", "--solver", solver, "--out", "p.json").output
    (pool,) = json.loads(Path("p.json").read_text())["pools"]
    assert pool == {"slice": "video", "site": "west", "server": 0, "cpu": 12, "workers": 3, "members": [0, 1]}
    assert "Pools: 1" in output and edgerun.load_plan("p.json").nodes[1].taken == {"gpu": 1.5}


def test_the_evaluator_holds_the_pool_to_its_size_and_the_simulator_runs_it_as_one_queue(edgerun_cli):
    instance = shared()
    edgerun.save(plan := edgerun.solve(instance, backend="highs"), "p.json")
    assert (
        "2 pass"
        in edgerun_cli("verify", "i.json", "p.json", "--simulate", "--requests", 200_000, "--out", "v.json").output
    )
    measured = [flow["measured"] for flow in json.loads(Path("v.json").read_text())["flows"]]
    assert measured == pytest.approx([flow.expected for flow in plan.flows], abs=0.01) and measured[0] < measured[1]

    def with_cpu(*cpus):
        flows = [edgerun.Placement(path=flow.path, cpu=cpu) for flow, cpu in zip(plan.flows, cpus, strict=True)]
        return edgerun.Plan(flows=flows)

    def kinds(*cpus):
        return [violation.kind for violation in edgerun.evaluate(instance, with_cpu(*cpus)).violations]

    assert (kinds(plan.pools[0].cpu, 0), kinds(4, 4), kinds(8, 9), kinds(12, 12)) == (
        [],
        ["sla"] * 2,
        ["step"],
        ["resource"],
    )
    edgerun.save(with_cpu(4, 4), "short.json")
    assert "2 miss" in edgerun_cli("verify", "i.json", "short.json", "--simulate", "--requests", 20_000, code=1).output
    other = plan.replace(pools=(plan.pools[0].model_copy(update={"cpu": 4}),))
    assert "other `pools`" in edgerun.evaluate(instance, other).violations[0].message


def test_bad_input_and_solvers_without_pools_are_refused(edgerun_cli):
    with pytest.raises(edgerun.InputError, match=r"traffic.arrival.law.*must be 'poisson' in a shared slice"):
        edgerun.generate({"topology": "Abilene", "traffic": {"shared": True}})
    data = line(arrival={"law": "deterministic", "mean": 2})
    data["slices"][0]["shared"] = True
    Path("bad.json").write_text(json.dumps(data))
    assert "slices[0].flows[0].arrival.law: must be 'poisson'" in edgerun_cli("solve", "bad.json", code=2).output
    shared()
    assert "for shared slices use" in edgerun_cli("solve", "i.json", "--solver", "uepso", code=2).output
    assert "has no pools" in edgerun_cli("solve", "i.json", "--formulation", "paper", code=2).output


def test_a_config_draws_shared_slices():
    traffic = {
        "arrival": {"law": "poisson"},
        "base_stations": 2,
        "classes": {"a": {"weight": 0.5, "shared": True}, "b": {"weight": 0.5}},
    }
    instance = edgerun.generate({"topology": "Abilene", "traffic": traffic}, slices=6)
    assert {(own.id[0], own.shared) for own in instance.slices} == {("a", True), ("b", False)}
    assert edgerun.solve(instance, backend="highs").pools


def test_no_reason_for_infeasibility_counts_each_member_as_a_queue_of_its_own():
    flow = line(source="mast")["slices"][0]["flows"][0]
    flows = [flow | {"bandwidth": 0, "arrival": {"law": "poisson", "mean": 50}}] * 20
    plan = edgerun.solve(shared(flows=flows), max_resources=1)
    assert plan.status == "infeasible" and not any("Too little" in note for note in plan.notes)


def test_a_pool_grows_before_a_flow_joins_it_and_shrinks_after_it_has_left(edgerun_cli):
    data = shared().model_dump(exclude_defaults=True)
    # A second service needs the GPUs at night, so the pool cannot keep its size.
    night = data["slices"][0] | {
        "id": "night",
        "shared": False,
        "flows": [data["slices"][0]["flows"][0] | {"load": [1.6, 0]}],
    }
    edgerun.save(instance := edgerun.Instance(**data | {"slices": [data["slices"][0], night]}), "j.json")
    edgerun_cli("day", "j.json", "--backend", "highs", "--jobs", 1, "--out", "d")
    assert not runbook_faults(instance, "d")
    video = [
        (r["period"], r["phase"], r["action"], r["source"]) for r in rows("d/runbook.csv") if r["slice"] == "video"
    ]
    assert ("0", "after", "stop", "west") in video and ("12", "before", "start", "west") in video
    assert video.index(("0", "after", "stop", "west")) < max(i for i, r in enumerate(video) if r[0] == "0" and not r[3])

    text = Path("d/runbook.csv").read_text(encoding="utf-8").splitlines()
    grows = max(
        i
        for i, row in enumerate(rows("d/runbook.csv"), 1)
        if row["slice"] == "video" and not row["source"] and row["phase"] == "before"
    )
    Path("d/runbook.csv").write_text("\n".join(text[:grows] + text[grows + 1 :]), encoding="utf-8")
    assert "the pool of video on" in edgerun_cli("verify", "j.json", "d", code=1).output


def test_diff_failures_growth_and_the_report_know_pools(edgerun_cli):
    instance = shared()
    for period in ("0", "12"):
        edgerun.save(edgerun.solve(instance, period=period, backend="highs"), f"{period}.json")
    change = edgerun.diff(*map(edgerun.load_plan, ("0.json", "12.json")))
    assert not change.resized and [(a.workers, b.workers) for a, b in change.pools] == [(1, 3)]
    assert "4 CPU, 1 flow(s)  12 CPU, 2 flow(s)" in edgerun_cli("diff", "0.json", "12.json").output

    study = edgerun.failures(instance, edgerun.load_plan("12.json"), "f", backend="highs")
    repair = edgerun.load_plan(Path("f", next(row.plan for row in study.failures if row.server == 0)))
    assert [(pool.place, pool.workers, pool.members) for pool in repair.pools] == [(("west", 1), 3, (0, 1))]
    assert edgerun.growth(instance, backend="highs").runs_out == "gpu"
    edgerun.report(instance, ["12.json"], "r.html")
    assert all(
        words in Path("r.html").read_text(encoding="utf-8")
        for words in ("with 1 shared pool", "mast, west", "in the pool")
    )
