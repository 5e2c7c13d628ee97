"""Options, names and traces that must not change a result without a word."""

import json
from pathlib import Path

import pytest

import edgerun
from tests.plugins import SWEEP_SHOW, showing
from tests.support import line, rows
from tools.bench_bundled import time_resuming

pytestmark = pytest.mark.usefixtures("idea")


def test_rows_with_text_options_are_not_mixed_with_typed_ones_and_no_is_false(edgerun_cli):
    Path("c.yaml").write_text(showing("{n: '30', search: no}"))
    edgerun_cli("sweep", "c.yaml", *SWEEP_SHOW)
    assert json.loads(rows("out/results.csv")[0]["options"]) == {"n": "30", "search": False}
    Path("c.yaml").write_text(showing("{n: 30, search: no}"))
    assert "They are not mixed" in edgerun_cli("sweep", "c.yaml", *SWEEP_SHOW, code=2).stderr


@pytest.mark.parametrize("length", [50, 10_050])
def test_a_trace_that_has_changed_is_named(length, edgerun_cli):
    data = line(arrival={"file": "gaps.csv", "values": "gaps", "unit": "ms"})
    Path("net.csv").write_text("source,target,delay,bandwidth\nbs,e,1,100\n")
    nodes = {"ingress": ["bs"], "edge": ["e"]}
    Path("c.json").write_text(json.dumps({"topology": "net.csv", "nodes": nodes, "slices": data["slices"]}))
    sweep = ("sweep", "c.json", "--out", "out", "--jobs", 1, "--solvers", "rmo", "--backend", "highs")
    Path("gaps.csv").write_text("gap\n" + "1\n3\n" * (length // 2) + "2\n")
    edgerun_cli(*sweep)
    Path("gaps.csv").write_text("gap\n" + "1\n3\n" * (length // 2) + "4\n")
    assert "than it now reads from gaps.csv" in edgerun_cli(*sweep, code=2).stderr


@pytest.mark.slow
def test_names_of_many_bytes_still_give_files(edgerun_cli):
    text = json.dumps(line())
    for old, letter in (("bs", "基"), ("r", "路"), ("e", "𠀀"), ("line", "網")):
        text = text.replace(f'"{old}"', f'"{letter * 60}"')
    Path("i.json").write_text(text, encoding="utf-8")
    edgerun_cli("solve", "i.json", "--out", "plan.json", "--backend", "highs")
    edgerun_cli("failures", "i.json", "plan.json", "--out", "f", "--jobs", 1, "--backend", "highs")
    assert len({row["plan"] for row in rows("f/failures.csv") if Path("f", row["plan"]).is_file()}) == 6
    sweep = {"solvers": [{"name": "rmo", "label": "解" * 60}], "grid": {"backend": ["highs"]}}
    Path("c.json").write_text(json.dumps({"instance": "i.json", "sweep": sweep}))
    for _ in range(2):
        edgerun_cli("sweep", "c.json", "--out", "out", "--jobs", 1)
    assert [row["status"] for row in rows("out/results.csv")] == ["optimal"]


def test_too_many_flows_times_periods_are_refused_before_they_are_drawn():
    periods = [{"id": str(at), "hours": 1} for at in range(2000)]
    with pytest.raises(edgerun.InputError, match="limit on flows × periods"):
        edgerun.generate({"topology": "Abilene", "periods": periods, "traffic": {"count": 9000, "profile": [1] * 2000}})


def test_the_benchmark_of_resuming_builds_a_folder_that_resumes(capsys):
    time_resuming("0-1")
    assert "Resuming 180 finished rows" in capsys.readouterr().out
