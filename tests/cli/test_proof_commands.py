"""`--proof` on solve, verify and sweep."""

import json
from pathlib import Path

import pytest

from tests.support import copies, line, rows, town


@pytest.fixture(autouse=True)
def inputs(isolated):
    Path("town.json").write_text(json.dumps(copies(town(), 3)))
    Path("full.json").write_text(json.dumps(copies(line(), 5)))


def edit(path, **changes):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | changes))


def test_a_bound_is_certified_and_a_higher_one_fails(edgerun_cli):
    edgerun_cli("solve", "town.json", "--gap", "0", "--proof", "proof.json", "--out", "plan.json")
    verify = ("verify", "town.json", "plan.json", "--proof", "proof.json", "--out", "report.json")
    assert "Certified bound  410.62" in edgerun_cli(*verify).output
    report, plan = (json.loads(Path(name).read_text()) for name in ("report.json", "plan.json"))
    assert report["proof"]["bound"] == pytest.approx(410.625) and "certificate" not in plan
    edit("plan.json", bound=410.63)
    assert "claims more than is certified" in edgerun_cli(*verify, code=1).output
    assert [own["kind"] for own in json.loads(Path("report.json").read_text())["violations"]] == ["proof"]
    assert "another instance" in edgerun_cli(*verify, "--slices", "2", code=1).output
    Path("proof.json").write_bytes(Path("proof.json").read_bytes()[:-9])
    assert "cut off" in edgerun_cli(*verify, code=2).output


def test_infeasibility_is_certified(edgerun_cli):
    edgerun_cli("solve", "full.json", "--proof", "proof.json", "--out", "plan.json", code=3)
    output = edgerun_cli("verify", "full.json", "plan.json", "--proof", "proof.json", "--out", "report.json").output
    assert "no plan exists" in output and json.loads(Path("report.json").read_text())["proof"]["infeasible"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--admit", "does not cover --admit"),
        ("--solver rmo --tie-break power", "does not cover --tie-break"),
        ("--formulation paper", "does not cover --formulation"),
        ("--option formulation=paper", "does not cover --formulation"),
        ("--solver milp", "does not cover the solver 'milp'"),
        ("--solver uepso", "does not cover the solver 'uepso'"),
        ("--out proof.json", "also the plan's file"),
        ("--proof town.json", "also an input"),
    ],
)
def test_what_is_not_covered_is_refused(options, message, edgerun_cli):
    assert message in edgerun_cli("solve", "town.json", "--proof", "proof.json", *options.split(), code=2).output
    assert not Path("proof.json").exists()


def test_a_sweep_keeps_certificates_and_verify_checks_them(edgerun_cli):
    Path("c.yaml").write_text("instance: full.json\nbackend: highs\nsweep: {grid: {uepso.particles: [2, 3]}}\n")
    sweep = ("sweep", "c.yaml", "--slices", "4,5", "--solvers", "emo,uepso", "--jobs", "1", "--out", "s")
    edgerun_cli(*sweep, "--proof")
    kept = [row for row in rows("s/results.csv") if row["proof"]]
    assert [(row["solver"], row["status"]) for row in kept] == [("emo", "optimal"), ("emo", "infeasible")] * 2
    assert "Certificates checked: 4. Faults: none" in edgerun_cli("verify", "s").output
    edgerun_cli("sweep", "s/resolved-config.yaml", "--out", "s")
    assert "sweep.proof was True" in edgerun_cli(*sweep, code=2).output
    assert "runs neither" in edgerun_cli(*sweep, "--proof", "--solvers", "uepso", code=2).output

    Path("s", kept[0]["proof"]).unlink()
    Path("s", kept[1]["proof"]).write_text(json.dumps(json.loads(Path("s", kept[1]["proof"]).read_text())[:1]))
    table = Path("s/results.csv")
    table.write_text(table.read_text().replace(kept[2]["proof"], ""))
    output = edgerun_cli("verify", "s", code=1).output
    assert all(part in output for part in ("cannot be read", "is not certified", "names no certificate", "Faults: 3"))
