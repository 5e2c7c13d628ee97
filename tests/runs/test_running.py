"""Options, names and back ends that must not change a result without a word."""

import contextlib
import json
import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

import edgerun
from edgerun.inputs.source import open_source
from edgerun.solvers.lp.cbc import Cbc, find_cbc
from edgerun.solvers.lp.interface import MipLimits, Program
from edgerun.solvers.lp.sparse import Sparse
from tests.support import EDGERUN, line, rows

SHOW = """
import json, pathlib
from edgerun import Outcome

def show(instance, settings, budget):
    pathlib.Path("got.json").write_text(json.dumps(settings.options))
    return Outcome()
"""
OPTIONS = {"off": False, "n": 30, "rate": 1e-05, "text": "1e3", "word": "false", "list": [1, "a"]}
SWEEP = ("--solvers", "idea.py:show", "--out", "out", "--jobs", 1)


@pytest.fixture(autouse=True)
def files(isolated):
    Path("idea.py").write_text(SHOW)
    Path("i.json").write_text(json.dumps(line()))


def config(options):
    return '{"instance": "i.json", "sweep": {"solvers": [{"name": "idea.py:show", "options": ' + options + "}]}}"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("c.yaml", "{off: False, n: 30, rate: 1e-5, text: '1e3', word: \"false\", list: [1, a]}"),
        ("c.json", json.dumps(OPTIONS)),
    ],
)
def test_a_plugin_gets_its_options_with_their_types(name, options, edgerun_cli):
    Path(name).write_text(config(options))
    edgerun_cli("sweep", name, *SWEEP)
    assert Path("got.json").read_text() == json.dumps(OPTIONS)
    resolved = open_source("out/resolved-config.yaml", None, print).config
    assert json.dumps(resolved.sweep.solvers[0].options) == json.dumps(OPTIONS)


def test_rows_with_text_options_are_not_mixed_with_typed_ones_and_no_is_false(edgerun_cli):
    Path("c.yaml").write_text(config("{n: '30', search: no}"))
    edgerun_cli("sweep", "c.yaml", *SWEEP)
    assert json.loads(rows("out/results.csv")[0]["options"]) == {"n": "30", "search": False}
    Path("c.yaml").write_text(config("{n: 30, search: no}"))
    assert "They are not mixed" in edgerun_cli("sweep", "c.yaml", *SWEEP, code=2).stderr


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


@pytest.mark.parametrize(
    ("after", "code", "said"), [('[ -e "$had" ] || rm -f basis', 0, "optimal"), ("rm -f solution", 1, "odd-cbc")]
)
@pytest.mark.slow
def test_a_cbc_that_writes_less_works_or_is_named(after, code, said, tmp_path):
    """The first writes a basis only where there is a file."""
    program = tmp_path / "odd-cbc"
    program.write_text(f'#!/bin/sh\nhad=$(ls basis 2>/dev/null)\n"{find_cbc()[0]}" "$@"\n{after}\n')
    program.chmod(0o755)
    environment = os.environ | {"EDGERUN_CBC": str(program)}
    ran = subprocess.run([*EDGERUN, "solve", "i.json"], env=environment, capture_output=True, text=True)
    assert ran.returncode == code and said in ran.stdout + ran.stderr


def test_a_row_s_command_repeats_a_plug_in_of_several_files_and_loads_it_once(edgerun_cli):
    Path("mine/parts").mkdir(parents=True)
    Path("mine/parts/__init__.py").write_text("")
    Path("mine/parts/cpu.py").write_text("CPU = 8\n")
    Path("mine/idea.py").write_text(
        "from edgerun import Outcome, Placement\nprint('loaded', flush=True)\n\n"
        "def solve(instance, settings, budget):\n"
        "    from parts import cpu\n    return Outcome([Placement(path=('bs', 'r', 'e'), cpu=cpu.CPU)])\n"
    )
    sweep = ("sweep", "i.json", "--solvers", "mine/idea.py:solve", "--jobs", 1, "--out", "out")
    edgerun_cli(*sweep)
    command = shlex.split(rows("out/results.csv")[0]["command"])[1:]
    said = subprocess.run([*EDGERUN, *command], cwd="out", capture_output=True, text=True, check=True).stdout
    assert "224.17 W" in said and said.count("loaded") == 1
    Path("mine/parts/cpu.py").write_text("CPU = 9\n")
    assert "They are not mixed" in edgerun_cli(*sweep, code=2).stderr


@pytest.mark.parametrize("option", ["priorityIn", "ratioGap"])
def test_a_cbc_that_lacks_an_option_runs_without_it_or_names_it(option, tmp_path):
    refusal = f'case "$*" in *-{option}*) echo "Unrecognized parameter - {option}, exiting..."; exit;; esac'
    (program := tmp_path / "new-cbc").write_text(f'#!/bin/sh\n{refusal}\nexec "{find_cbc()[0]}" "$@"\n')
    program.chmod(0o755)
    with contextlib.closing(Cbc(budget := edgerun.Budget(60))) as cbc:
        cbc._program = str(program)
        row = Sparse(np.array([0, 0]), np.array([0, 1]), np.ones(2), (1, 2))
        one_of_two = Program(np.array([2.0, 3.0]), np.zeros(2), np.ones(2), row, np.ones(1), 1)
        if option == "priorityIn":
            assert list(cbc.solve_mip(one_of_two, MipLimits(ranks=np.array([1, 2]))).values) == [1, 0]
            assert not budget.backend_failures
        else:
            with pytest.raises(edgerun.SolverError, match="does not know the option -ratioGap"):
                cbc.solve_mip(one_of_two, MipLimits())
