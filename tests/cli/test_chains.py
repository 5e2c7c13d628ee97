"""Chains and destinations, from the input to each command's output."""

import json
import math
import re
from pathlib import Path

import pytest

import edgerun
from edgerun.studies.days.folder import day_faults
from tests.families import CHAINED, days
from tests.on_call import runbook_faults
from tests.support import line, ring, rows

FIREWALL = {"id": "firewall", "ops": 0.4, "worker_cpu": 1, "deadline": 4, "reliability": 0.999}
DECODE = {"id": "decode", "ops": 2, "worker_cpu": 1, "bandwidth_factor": 0.1, "hosts": ["west"]}
DETECT = {"id": "detect", "ops": 12, "worker_cpu": 4, "needs": {"gpu": 0.5}, "hosts": ["east"]}


def cameras(flow=None, **terms):
    """Frames from the mast pass a firewall, are decoded in the west, and are looked at in the east."""
    data = ring(deadline=40, reliability=0.99, chain=[{"function": "firewall"}, DECODE, DETECT])
    del data["slices"][0]["ops"]
    data["slices"][0]["flows"][0] |= flow or {}
    data["slices"][0] |= terms
    Path("i.json").write_text(json.dumps(data := data | {"functions": [FIREWALL]}))
    return edgerun.load("i.json")


@pytest.mark.parametrize("solver", ["emo", "rmo", "milp", "greedy", "heuristic"])
def test_a_plan_has_each_stage_with_its_leg_and_its_workers(solver, edgerun_cli):
    cameras({"destination": "mast"})
    output = edgerun_cli("solve", "i.json", "--solver", solver, "--out", "p.json").output
    stored = json.loads(Path("p.json").read_text())
    assert [(f["stage"], f["path"][-1], f.get("onward", [])[-1:]) for f in stored["flows"]] == [
        ("firewall", "west", []),
        ("decode", "west", []),
        ("detect", "east", ["mast"]),
    ]
    assert [flow.get("workers") for flow in stored["flows"]] in ([None, 2, 3], [None, 3, 2])
    assert [(pool["function"], pool["members"]) for pool in stored["pools"]] == [("firewall", [0])]
    # M/M/1 with a rate of 0.5 and a service rate of 2.5.
    assert stored["flows"][0]["mean_time"] == pytest.approx(0.5) and "Mean time (ms)" in output
    hops = [len(leg) - 1 for leg in (*(flow["path"] for flow in stored["flows"]), stored["flows"][2]["onward"])]
    assert sum(link["bandwidth"] for link in stored["links"]) == 25 * hops[0] + 2.5 * sum(hops[2:])


def test_a_destination_takes_the_place_of_the_way_back():
    def cpu(**flow):
        return edgerun.solve(edgerun.Instance(**line(**flow) | {"cpu_step": 0}), "rmo", backend="highs").flows[0].cpu

    assert [cpu(), cpu(destination="r"), cpu(destination="e")] == pytest.approx(
        [10 * (0.5 + math.log(20) / (20 - travel)) for travel in (8, 6.5, 4)]
    )


def test_the_evaluator_and_the_simulator_see_a_stage_with_too_little(edgerun_cli):
    instance = cameras()
    edgerun.save(plan := edgerun.solve(instance, backend="highs"), "p.json")
    simulate = "verify", "i.json", "p.json", "--simulate", "--requests", 100_000, "--out", "v.json"
    assert "1 pass" in edgerun_cli(*simulate).output
    assert json.loads(Path("v.json").read_text())["flows"][0]["measured"] >= plan.flows[0].expected - 0.003
    less = [flow.model_copy(update={"cpu": cpu}) for flow, cpu in zip(plan.flows, (1, 2, 4), strict=True)]
    edgerun.save(edgerun.Plan(flows=less), "p.json", force=True)
    output = edgerun_cli(*simulate, code=1).output
    assert "Violation (sla)" in output and "1 miss" in output


def test_an_infeasible_chain_is_told_a_deadline_that_would_do():
    plan = edgerun.solve(cameras(deadline=12), backend="highs")
    enough = float(re.search(r"a deadline of ([\d.]+) ms would do", plan.notes[0])[1])
    assert plan.status == "infeasible" and "its travel takes at least 4 ms" in plan.notes[0]
    statuses = [edgerun.solve(cameras(deadline=enough * x), backend="highs").status for x in (0.99, 1)]
    assert statuses == ["infeasible", "optimal"]


@pytest.mark.parametrize(
    ("flow", "terms", "words"),
    [
        ({}, {"ops": 1}, "not allowed beside a `chain`"),
        ({}, {"shared": True}, "making it a visit to a function"),
        ({}, {"deadline": 4}, "leaves none for its own stages"),
        ({}, {"reliability": 0.9999}, "misses allowed"),
        ({}, {"chain": [{"function": "firewal"}]}, "Did you mean 'firewall'"),
        ({}, {"chain": [DECODE | {"hosts": ["mast"]}]}, "not a compute node"),
        ({}, {"chain": [DECODE | {"ops_cv": 0.5}, DETECT]}, "must be 1"),
        ({}, {"chain": [DECODE] * 13}, "at most 12"),
        ({"arrival": {"law": "deterministic", "mean": 2}}, {}, "must be 'poisson'"),
        ({"destination": "north"}, {}, "no node has the id 'north'"),
    ],
)
def test_bad_input_names_its_cause(flow, terms, words):
    with pytest.raises(edgerun.InputError, match=words):
        cameras(flow, **terms)


@pytest.mark.parametrize("options", [("--proof", "c.json"), ("--solver", "uepso"), ("--formulation", "paper")])
def test_what_has_no_chains_refuses_them(options, edgerun_cli):
    cameras()
    assert "chains" in edgerun_cli("solve", "i.json", *options, code=2).output and not Path("c.json").exists()


def test_each_stage_that_changes_its_server_is_a_move(edgerun_cli):
    edgerun.save(before := edgerun.solve(cameras(), backend="highs"), "a.json")
    swapped = cameras(chain=[{"function": "firewall"}, DECODE | {"hosts": ["east"]}, DETECT])
    edgerun.save(after := edgerun.solve(swapped, backend="highs", earlier=before), "b.json")
    assert after.moves == 2 and re.search(r"moves +video: decode +mast", edgerun_cli("diff", "a.json", "b.json").output)
    with pytest.raises(edgerun.InputError, match="cannot be kept"):
        edgerun.solve(swapped, keep=before)
    edgerun_cli("plot", "b.json", "--instance", "i.json", "--out", "map.svg")
    assert "path to east" in Path("map.svg").read_text(encoding="utf-8")


def test_a_failure_hits_a_chain_at_any_stage_and_cuts_it_off_at_its_destination():
    instance = cameras({"source": "west", "destination": "mast"})
    study = edgerun.failures(instance, edgerun.solve(instance, backend="highs"), backend="highs")
    found = {row.name: (row.hit, row.lost, row.cut_off) for row in study.failures}
    assert [found[name] for name in ("east #0", "east", "mast", "west - east")] == [
        (1, 0, 0),
        (1, 1, 0),
        (1, 1, 1),
        (1, 0, 0),
    ]


def test_a_plugin_can_place_chains():
    def first_hosts(instance, settings, budget):
        paths = ("mast", "west"), ("west",), ("west", "east")
        cpus = instance.splits[0].ways(instance.delay(instance.flows[0][1], paths))[0]
        cpus = instance.pool_curves[instance.entries[0].visit.service.pool](0.5, 0), *cpus[1:]
        return edgerun.Outcome([edgerun.Placement(path=path, cpu=cpu) for path, cpu in zip(paths, cpus, strict=True)])

    plan = edgerun.solve(cameras(), first_hosts)
    assert plan.status == "feasible" and plan.power_w == pytest.approx(
        edgerun.solve(cameras(), backend="highs").power_w
    )


@pytest.mark.slow
def test_a_chain_s_step_has_a_row_for_each_stage_that_it_changes():
    periods = [{"id": "0", "hours": 12}, {"id": "12", "hours": 12}]
    free = [{"function": "firewall"}, *(stage | {"hosts": None, "needs": {}} for stage in (DECODE, DETECT))]
    data = cameras(chain=free).model_dump(mode="json", exclude_defaults=True) | {"periods": periods}
    data["slices"][0]["flows"][0] |= {"load": [0.3, 4]}
    day = edgerun.day(instance := edgerun.Instance(**data), "d", backend="highs", move_wh=1)
    assert not runbook_faults(instance, "d") and not day_faults(instance, Path("d"))[1]
    own = [row for row in rows("d/runbook.csv") if row["stage"] and row["period"] == "12"]
    assert len(own) > 1 and {row["step"] for row in own} == {own[0]["step"]}
    assert day.moves == 2 * sum(row["action"] == "move" for row in own) > 0
    edgerun.report(instance, ["d"], "r.html")
    assert "the stage detect of video" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_random_days_can_be_carried_out():
    moves = 0
    for seed in range(21):
        day = edgerun.day(instance := days(seed, CHAINED[seed % 3]), f"d{seed}", backend="highs", move_wh=seed % 2)
        assert day.status != "no_plan"
        if day.has_runbook:
            assert not runbook_faults(instance, f"d{seed}") and not day_faults(instance, Path(f"d{seed}"))[1]
            moves += day.moves
    assert moves > 5
