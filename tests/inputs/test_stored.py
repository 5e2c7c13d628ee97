"""Files of each format, as edgerun wrote them. Every later release must open them whole: never write them anew."""

import json
import shutil
from pathlib import Path

import pytest

import edgerun
from edgerun.model.records.schema import FORMAT
from tests.support import FIXTURES, rows

STORED = FIXTURES / "format-1"
EACH_FORMAT = pytest.mark.parametrize("number", [1, 2, 3])


def is_within(stored, again):
    """Say whether every key and value that was stored is written again."""
    if isinstance(stored, dict):
        return all(key in again and is_within(value, again[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(again) and all(map(is_within, stored, again))
    return stored == again


@EACH_FORMAT
def test_the_instance_and_its_plan(number):
    folder = FIXTURES / f"format-{number}"
    instance, plan = edgerun.load(folder / "instance.json"), edgerun.load_plan(folder / "plan.json")
    assert plan.instance_hash == instance.digest() == edgerun.load(folder / "config.yaml").digest()
    assert not edgerun.evaluate(instance, plan).violations
    for item, name in ((instance, "instance.json"), (plan, "plan.json")):
        edgerun.save(item, name)
        stored, again = (json.loads(path.read_text(encoding="utf-8")) for path in (folder / name, Path(name)))
        assert again["format"] == FORMAT and is_within(stored | {"format": FORMAT}, again)


@EACH_FORMAT
@pytest.mark.slow
def test_the_results_folder_resumes_and_plots(number, edgerun_cli):
    shutil.copytree(folder := FIXTURES / f"format-{number}" / "sweep", "sweep")
    edgerun_cli("sweep", "sweep/resolved-config.yaml", "--out", "sweep")
    assert rows("sweep/results.csv") == rows(folder / "results.csv")
    assert f"format: {FORMAT}" in Path("sweep/resolved-config.yaml").read_text()
    edgerun_cli("plot", "sweep")


def test_a_plan_is_the_same_whichever_format_its_instance_was_stored_in():
    stored = json.loads((STORED / "plan.json").read_text(encoding="utf-8"))
    plan = edgerun.solve(edgerun.load(STORED / "instance.json"), backend="highs")
    assert (plan.format, plan.instance_hash) == (FORMAT, stored["instance_hash"])
    assert all(flow.expected >= flow.promised - 1e-9 and flow.replica == 0 for flow in plan.flows)


def test_a_headroom_outside_the_question_counts():
    plan = edgerun.Plan(flows=[], headroom="0.2", rejected=["a"])
    assert (plan.asked.headroom, plan.asked.admit, plan.model_dump()["headroom"]) == (0.2, True, 0.2)


def test_the_two_topology_samples_are_one_network():
    config = {"links": {"delay": "geographic", "bandwidth": {"attribute": "speed"}}}
    a, b = (edgerun.generate(config | {"topology": str(STORED / name)}) for name in ("net.gml", "net.graphml"))
    assert a.digest() == b.digest()
    assert [link.bandwidth for link in a.links] == [1000, 100, 250.5, 100]


@pytest.mark.parametrize(
    "name", ["1/stacks", "1/max-moves", "1/move-cost", "1/fewest-moves", "1/infeasible", "2/twins", "2/spread"]
)
def test_a_certificate_still_proves_its_plan(name, edgerun_cli):
    instance, plan, proof = (str(FIXTURES / f"proof-{name}" / f"{part}.json") for part in ("instance", "plan", "proof"))
    assert edgerun.load_plan(plan).status in ("optimal", "infeasible")
    assert "The certificate holds" in edgerun_cli("verify", instance, plan, "--proof", proof, "--gap", "0").output


def test_a_results_folder_with_certificates_resumes_and_is_checked(edgerun_cli):
    shutil.copytree(folder := FIXTURES / "proof-1" / "sweep", "sweep")
    edgerun_cli("sweep", "sweep/resolved-config.yaml", "--out", "sweep")
    assert rows("sweep/results.csv") == rows(folder / "results.csv")
    assert "Certificates checked: 1. Faults: none" in edgerun_cli("verify", "sweep").output


@pytest.mark.parametrize(
    "name", ["format-3/sweep", "format-3/sweep-of-a-trace", "format-3/sweep-of-a-file", "proof-2/sweep"]
)
def test_a_results_folder_keeps_the_meaning_that_it_had(name, edgerun_cli):
    shutil.copytree(FIXTURES / name, "sweep")
    for _ in range(2):
        edgerun_cli("sweep", "sweep/resolved-config.yaml", "--out", "sweep")
    assert rows("sweep/results.csv") == rows(FIXTURES / name / "results.csv")
    assert "Faults: none" in edgerun_cli("verify", "sweep").output


def test_new_runs_are_not_mixed_with_those_of_another_meaning(edgerun_cli):
    for name in ("sweep", "sweep-of-a-trace", "sweep-of-a-file"):
        shutil.copytree(FIXTURES / "format-3" / name, name)
    (trace,) = Path("sweep-of-a-trace/inputs").iterdir()
    more = ("--seeds", 1, "--solvers", "emo", "--backend", "highs", "--jobs", 1)
    Path("c.yaml").write_text(f"topology: Abilene\ntraffic: {{arrival: {{file: {trace}, values: gaps}}}}")
    assert "law: trace" in edgerun_cli("sweep", "c.yaml", "--out", "sweep-of-a-trace", *more, code=2).stderr
    Path("c.yaml").write_text(
        "topology: sweep-of-a-file/inputs/own.gml\nnodes: {ingress: [1], edge: [2]}\nnode_names: id"
    )
    assert "`file_values`" in edgerun_cli("sweep", "c.yaml", "--out", "sweep-of-a-file", *more, code=2).stderr
    edgerun_cli("sweep", "c.yaml", "--out", "sweep-of-a-file", *more, "--no-file-values", "--slices", 1)
    said = edgerun_cli("sweep", "sweep/resolved-config.yaml", "--out", "sweep", *more, code=2).stderr
    assert "earlier sizing" in said


def test_a_plan_is_checked_by_the_sizing_that_it_was_made_with_and_told_where_that_falls_short(edgerun_cli):
    folder = FIXTURES / "format-3"
    assert "Solve it again" in edgerun_cli("verify", folder / "instance.json", folder / "plan.json").stderr
    instance, plan = edgerun.load(folder / "instance.json"), edgerun.load_plan(folder / "plan.json")
    assert edgerun.solve(instance, backend="highs").sizing == 2
    for claimed in (plan.replace(sizing=2), plan.replace(instance_hash=None)):
        assert edgerun.evaluate(instance, claimed).sla_violations == 2


@pytest.mark.slow
def test_the_studies_of_format_3_are_reported_and_resumed(edgerun_cli):
    shutil.copytree(FIXTURES / "studies-3", "old")
    given, quick = "old/instance.json", ("--backend", "highs", "--jobs", 1)
    edgerun_cli("report", given, "old/day", "old/failures", "old/growth.json", "--out", "r.html")
    edgerun_cli("failures", given, "old/day/plans/8.json", "--out", "old/failures", *quick)
    resumed = rows("old/failures/failures.csv")
    assert sorted(filter(None, (row.pop("server_name") for row in resumed))) == ["w1"]
    assert resumed == rows(FIXTURES / "studies-3/failures/failures.csv")
    edgerun_cli("growth", given, "--out", "old/growth.json", *quick)
    edgerun_cli("day", given, "--move-wh", 50, "--out", "old/day", *quick)
