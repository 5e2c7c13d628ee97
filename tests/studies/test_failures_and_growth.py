"""`failures` and `growth` against brute force."""

import json
import math
import threading
from itertools import combinations, pairwise
from pathlib import Path
from random import Random

import pytest

import edgerun
from edgerun.model.transforms.periods import grown
from edgerun.runs.workers import InlineWorker
from edgerun.studies import growth
from edgerun.studies.context import StudyContext
from edgerun.studies.growth import Bracket
from tests.families import bins, packing, sites, small, tight_links
from tests.oracle import all_plans, best
from tests.support import copies, line, rows, town


def planned(seeds):
    for seed in seeds:
        instance = small(bins, seed) if seed % 4 == 3 else small(sites, seed, slices=3)
        if (plan := edgerun.solve(instance, "rmo", backend="highs")).found:
            yield instance, plan


def repaired_by_brute_force(instance, plan, failed):
    """The flows hit, the fewest lost, and then the least power."""
    data, kept, hit = instance.model_dump(exclude_defaults=True), [], []
    for node in data["nodes"]:
        node |= {"force": "off"} if {node["id"]} == failed else {}
    for link in data["links"]:
        link |= {"bandwidth": 0} if set(link["ends"]) == failed else {}
    flows = [(slice_, flow) for slice_ in data["slices"] for flow in slice_["flows"]]
    for k, ((slice_, flow), placed) in enumerate(zip(flows, plan.flows, strict=True)):
        is_hit = failed in [*({v} for v in placed.path), *map(set, pairwise(placed.path))]
        own = flow if is_hit else flow | {"path": placed.path, "server": placed.server}
        (hit if is_hit else kept).append(slice_ | {"id": str(k), "flows": [own]})
    apart = edgerun.Instance(**data | {"slices": kept + hit})
    for lost in range(len(hit) + 1):
        served = ({slice_["id"] for slice_ in (*kept, *some)} for some in combinations(hit, len(hit) - lost))
        if (power := min(best(all_plans(apart, names), "emo") for names in served)) < math.inf:
            return len(hit), lost, power


def test_each_failure_loses_the_fewest_flows_and_then_takes_the_least_power():
    partly = 0
    for instance, plan in planned(range(12)):
        study = edgerun.failures(instance, plan, servers=False, backend="highs", gap=0)
        assert len(study.failures) == len(instance.nodes) + len(instance.links)
        assert [row.lost for row in study.failures] == sorted((row.lost for row in study.failures), reverse=True)
        for row in study.failures:
            hit, lost, power = repaired_by_brute_force(instance, plan, {row.a, row.b} - {None})
            assert (row.status, row.hit, row.lost, row.power_w) == ("optimal", hit, lost, pytest.approx(power))
            assert row.cut_off == sum(not row.b and flow.source == row.a for flow in plan.flows)
            partly += row.cut_off < row.lost < row.hit
    assert partly >= 2


def test_the_folder_has_plans_that_verify_and_goes_on_only_with_its_own_plan(edgerun_cli):
    data = copies(line(), 3)
    data["links"].append({"ends": ["bs", "e"], "delay": 5, "bandwidth": 60})
    data["slices"][2]["deadline"] = 1
    Path("i.json").write_text(json.dumps(data))
    edgerun_cli("solve", "i.json", "--admit", "--headroom", "30%", "--backend", "highs", "--out", "p.json")
    command = ["failures", "i.json", "p.json", "--out", "f", "--backend", "highs", "--jobs", 1]
    assert "which no repair can serve: site e (50 bandwidth units)" in edgerun_cli(*command).output
    table = rows("f/failures.csv")
    assert {(row["a"], row["b"]): row["lost"] for row in table if row["hit"] == "1"} == {
        ("r", ""): "1", ("bs", "r"): "1", ("r", "e"): "1", ("bs", "e"): "0"
    }  # fmt: skip
    for row in table:
        edgerun_cli("verify", "i.json", Path("f", row["plan"]))
    stamps = {file: file.stat().st_mtime_ns for file in Path("f/plans").iterdir()}
    Path("f", table[0]["plan"]).write_text("torn")
    edgerun_cli(*command)
    assert rows("f/failures.csv") == table and sum(file.stat().st_mtime_ns != stamps[file] for file in stamps) == 1
    edgerun_cli("solve", "i.json", "--admit", "--backend", "highs", "--out", "p.json")
    assert "another plan" in edgerun_cli(*command, code=2).stderr


def test_a_failure_that_is_not_solved_is_not_taken_for_harmless():
    instance = edgerun.Instance(**line())
    study = edgerun.failures(instance, edgerun.solve(instance, backend="highs"), "f", backend="highs", time_limit=1e-9)
    assert {(row.status, row.lost, row.power_w) for row in study.failures if not row.cut_off} == {
        ("no_plan", None, None)
    }
    assert rows("f/failures.csv")[0]["lost"] == ""


def fits(instance, factor):
    data = instance.model_dump(exclude_defaults=True)
    for flow in (flow for slice_ in data["slices"] for flow in slice_["flows"]):
        flow["bandwidth"] *= factor
        flow["arrival"] |= {key: flow["arrival"][key] / factor for key in ("mean", "std") if key in flow["arrival"]}
    return bool(all_plans(edgerun.Instance(**data)))


@pytest.mark.slow
def test_growth_is_bracketed_within_one_percent():
    causes = set()
    for seed in range(7):
        instance = small(sites, seed, slices=3) if seed % 3 else small(packing if seed % 2 else tight_links, seed)
        instance = grown(instance, 3) if seed == 3 else instance
        growth = edgerun.growth(instance, backend="highs")
        assert not fits(instance, growth.does_not_fit)
        if growth.fits:
            assert fits(instance, growth.fits) and growth.does_not_fit <= 1.01 * growth.fits
            assert not edgerun.evaluate(instance, growth.largest).violations
            causes.add((growth.runs_out, growth.fits > 1))
    assert len(causes) >= 3


def test_upgrades_are_ranked_by_what_they_buy(edgerun_cli):
    # The link is full at 2 times, and doubled at 4. Each server takes one flow of 32 CPU, which it needs at 2.95.
    data = copies(town(bandwidth=12.5, arrival={"law": "poisson", "mean": 1}), 4)
    Path("i.json").write_text(json.dumps(data))
    shown = edgerun_cli("growth", "i.json", "--out", "g.json", "--upgrades", "--backend", "highs", "--jobs", 1).output
    growth = json.loads(Path("g.json").read_text())
    assert (growth["fits"], growth["runs_out"]) == (2, "bandwidth") and "the link mast - town doubled" in shown
    first, *others = growth["upgrades"]
    assert first["fits"] <= 3.2 - math.log(20) / 12 <= first["does_not_fit"] and [own["fits"] for own in others] == [
        2,
        2,
    ]
    edgerun_cli("verify", "i.json", growth["plan"])


def test_a_bracket_closes_around_factors_that_take_long_to_settle():
    for seed in range(50):
        limit, bracket, tries = 10 ** Random(seed).uniform(-2, 3), Bracket(), 0
        while not bracket.is_closed:
            factor, tries = bracket.next_factor(), tries + 1
            settles = abs(math.log(factor / limit)) * bracket.seconds > 0.15
            status = "no_plan" if not settles else "feasible" if factor <= limit else "infeasible"
            bracket.learn(factor, edgerun.Plan(status=status, flows=()))
            assert tries < 100
        assert bracket.fits <= limit < bracket.does_not_fit <= 1.01 * bracket.fits


def test_a_stop_before_the_upgrades_builds_none_and_keeps_the_answer(monkeypatch):
    built, stop = [], threading.Event()
    monkeypatch.setattr(growth, "_upgraded", lambda instance, upgrade: built.append(upgrade) or instance)
    context = StudyContext(
        InlineWorker(stop),
        edgerun.Settings(backend="highs"),
        stop,
        lambda stage, *_: stage == "Upgrades" and stop.set(),
    )
    found = growth.study_growth(edgerun.Instance(**town()), None, True, context)
    assert found.interrupted and found.fits > 3.9 and found.largest.found
    assert len(found.upgrades) == 3 and len(built) <= 1


def test_servers_fail_by_default_and_without_them_no_claim_is_made_for_them(edgerun_cli):
    data = town()
    data["nodes"][1]["servers"] = [{"cpu": 32, "idle_w": 100, "peak_w": 300}]
    data["nodes"], data["links"], data["slices"][0]["flows"][0]["source"] = data["nodes"][1:], [], "town"
    edgerun.save(instance := edgerun.Instance(**data), "net.json")
    edgerun.save(edgerun.solve(instance, backend="highs"), "plan.json")
    command = ("failures", "net.json", "plan.json", "--backend", "highs", "--jobs", 1)
    assert "loses traffic from working sites" in edgerun_cli(*command, "--out", "all").stdout
    assert [(row["lost"], row["cut_off"]) for row in rows("all/failures.csv") if row["server"]] == [("1", "0")]
    assert "any single failure of a site or a link" in edgerun_cli(*command, "--no-servers", "--out", "few").stdout
