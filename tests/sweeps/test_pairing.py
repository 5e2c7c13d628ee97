"""A new heuristic, from a function in a file to a checked comparison."""

import csv
import json
import os
import shlex
from pathlib import Path

import pandas as pd
import pytest

import edgerun
from tests.plugins import IDEA
from tests.support import rows

pytestmark = pytest.mark.usefixtures("idea")


def config(**sweep):
    Path("c.yaml").write_text(json.dumps({"instance": "i.json", "backend": "highs", "sweep": sweep}))


@pytest.mark.slow
def test_from_a_file_to_a_checked_comparison(edgerun_cli, monkeypatch):
    mine = [{"name": "idea.py:fat", "label": f"cpu {n}", "options": {"cpu": n}} for n in (6, 20)]
    few = {"name": "uepso", "label": "few", "options": {"particles": 3, "iterations": 2}}
    config(seeds="0-1", solvers=["emo", few, *mine])
    Path("idea.py").write_text(IDEA + "pathlib.Path('ran').touch()")
    assert "never runs a file" in edgerun_cli("sweep", "c.yaml", "--solvers", "cpu 6", code=2).stderr
    assert not Path("ran").exists()
    sweep = ("sweep", "c.yaml", "--out", "o", "--jobs", 1, "--solvers", "emo,few,idea.py:fat")
    edgerun_cli(*sweep)
    table = {row["label"]: row for row in rows("o/results.csv")}
    assert "--particles 3 --iterations 2" in table["few"]["command"]
    assert (table["cpu 6"]["status"], table["cpu 20"]["resources"]) == ("sla_missed", "140")
    assert "Faults: none" in edgerun_cli("verify", "o").stdout

    edgerun_cli("plot", "o", "--baseline", "emo")
    found = {row["solver"]: row for row in rows("o/comparison.csv")}
    assert [(found[name]["pairs"], found[name]["sla_missed"]) for name in ("cpu 6", "cpu 20")] == [
        ("0", "4"),
        ("4", "0"),
    ]
    assert r"cpu 6$^\ddagger$" in Path("o/summary.tex").read_text()
    assert "misses an SLA" in Path("o/comparison.tex").read_text()

    before = Path("o/results.csv").read_text()
    Path("idea.py").write_text(IDEA + "# changed")
    assert "solver_version was sha256:" in edgerun_cli(*sweep, code=2).stderr
    assert Path("o/results.csv").read_text() == before
    monkeypatch.chdir("o")
    edgerun_cli(*shlex.split(table["cpu 6"]["command"])[1:], "--out", "again.json")
    assert [flow.cpu for flow in edgerun.load_plan("again.json").flows] == [6, 6]


def test_the_comparison_by_hand():
    from edgerun.sweeps.comparison import Comparison
    from edgerun.sweeps.pairing import Pairing

    def run(seed, solver, power, status, bound=None):
        names = {"topology": "t", "slices": 1, "seed": seed, "solver": solver, "label": solver, "status": status}
        return names | {"power_w": power, "resources": 1.0, "runtime_s": 1.0, "bound": bound}

    runs = [run(seed, "emo", 100.0, "feasible", 80.0) for seed in range(5)]
    runs += [run(seed, "h", power, "feasible", 99.0) for seed, power in enumerate((90.0, 100.0, 120.0, 130.0))]
    runs.append(run(4, "h", 10.0, "sla_missed"))
    pairing = Pairing.of(Comparison.of(pd.DataFrame(runs), "slices", {}), "EMO")
    expected = {"pairs": 4, "wins": 1, "ties": 1, "losses": 2, "sla_missed": 1, "baseline_unproved": 4}
    expected |= {"distance_pct": 10, "distance_pct_ci95": 29.0516, "above_bound_pct": 37.5, "p_value": 0.5}
    assert pairing.table().iloc[1][list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)
    assert list(pairing.ratios("value")["h"]) == pytest.approx([1, 1, 1.2, 1.3, float("inf")])


def test_a_grid_key_of_one_solver_and_a_table_that_a_spreadsheet_saved(edgerun_cli):
    config(slices=[1], solvers=["emo", "uepso"], grid={"uepso.particles": [2, 3], "time_limit": [12345.678]})
    edgerun_cli("sweep", "c.yaml", "--out", "o", "--jobs", 1)
    before = rows("o/results.csv")
    assert ["Not run again" in row["message"] for row in before] == [False, False, True, False]
    assert before[0]["runtime_s"] == before[2]["runtime_s"]
    saved = [row | {"time_limit": "1,23E+04", "instance_hash": "1,2E+99"} for row in before]
    saved = [
        row | {k: row[k].replace(".", ",") for k in ("power_w", "objective", "bound", "runtime_s")} for row in saved
    ]
    with Path("o/results.csv").open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, before[0], delimiter=";")
        writer.writeheader()
        writer.writerows([*saved, {"topology": "Total", "slices": 4}, saved[0]])
    os.truncate("o/results.csv", Path("o/results.csv").stat().st_size - 2)
    assert "line 2 again" in edgerun_cli("verify", "o", code=1).stdout
    edgerun_cli("sweep", "c.yaml", "--out", "o", "--jobs", 1)
    assert rows("o/results.csv") == before

    plan, table = Path("o", before[0]["plan"]), Path("o/results.csv")
    for file, old, new, fault in [
        (table, f",{before[0]['power_w']},", ",1,", "power_w is 1 in the row"),
        (table, table.read_text(), table.read_text()[:-9], "cut off"),
        (table, "plans/", "../plans/", "names no file"),
        (plan, '"cpu": 8', '"cpu": 6', "SLA"),
        (plan, '"optimal"', '"infeasible"', "called infeasible"),
        (next(Path("o/instances").iterdir()), '"deadline": 20', '"deadline": 21', "one hash"),
    ]:
        text = file.read_text()
        file.write_text(text.replace(old, new))
        assert fault in edgerun_cli("verify", "o", code=1).stdout
        file.write_text(text)
    edgerun_cli("verify", "o")
