"""A plug-in's options and files."""

import json
import shlex
import subprocess
from pathlib import Path

import pytest

from edgerun.inputs.source import open_source
from tests.plugins import SWEEP_SHOW, showing
from tests.support import EDGERUN, line, rows

OPTIONS = {"off": False, "n": 30, "rate": 1e-05, "text": "1e3", "word": "false", "list": [1, "a"]}
pytestmark = pytest.mark.usefixtures("idea")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("c.yaml", "{off: False, n: 30, rate: 1e-5, text: '1e3', word: \"false\", list: [1, a]}"),
        ("c.json", json.dumps(OPTIONS)),
    ],
)
def test_a_plugin_gets_its_options_with_their_types(name, options, edgerun_cli):
    Path(name).write_text(showing(options))
    edgerun_cli("sweep", name, *SWEEP_SHOW)
    assert Path("got.json").read_text() == json.dumps(OPTIONS)
    resolved = open_source("out/resolved-config.yaml", None, print).config
    assert json.dumps(resolved.sweep.solvers[0].options) == json.dumps(OPTIONS)


def test_a_row_s_command_repeats_a_plug_in_of_several_files_and_loads_it_once(edgerun_cli):
    Path("i.json").write_text(json.dumps(line()))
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
