"""Repeats, an entry's lists of options, and the machine, in a results folder."""

import getpass
import json
import shlex
import shutil
import socket
from collections import Counter
from pathlib import Path

import psutil
import pytest

import edgerun
from tests.support import FIXTURES, line, rows

IDEA = """
from random import Random
from edgerun import Outcome, Placement

def drawn(instance, settings, budget):
    cpu = settings.options.get("least", 10) + Random(settings.seed).random() + len(settings.options.get("list", ()))
    return Outcome([Placement(path=["bs", "r", "e"], cpu=cpu) for _ in instance.flows])
"""
MINE = {"name": "idea.py:drawn", "label": "mine"}


@pytest.fixture
def sweep(isolated, edgerun_cli):
    Path("idea.py").write_text(IDEA)
    Path("i.json").write_text(json.dumps(line() | {"cpu_step": 0}))

    def run(*solvers, code=0, **keys):
        config = {"instance": "i.json", "backend": "highs", "sweep": {"solvers": solvers} | keys}
        Path("c.yaml").write_text(json.dumps(config))
        names = dict.fromkeys(entry if isinstance(entry, str) else entry["name"] for entry in solvers)
        result = edgerun_cli("sweep", "c.yaml", "--out", "o", "--jobs", 1, "--solvers", ",".join(names), code=code)
        return result.stderr if code else rows("o/results.csv")

    return run


@pytest.mark.slow
def test_repeats_share_the_instance_and_differ_in_their_draws(sweep, edgerun_cli, monkeypatch):
    once = sweep(MINE, seeds="0-1")
    assert "repeat" not in once[0]
    fixed, timed = MINE | {"label": "fixed", "repeats": 1}, {"name": "rmo", "repeats": 2}
    swarm = {"name": "uepso", "options": {"iterations": 1}}
    lean = {"name": "heuristic", "options": {"objective": "resources"}}
    table = sweep("emo", "greedy", lean, swarm, timed, MINE, fixed, seeds="0-1", repeats=3)
    expected = {"emo": 1, "greedy": 1, "heuristic": 3, "uepso": 3, "rmo": 2, "mine": 3, "fixed": 1}
    assert Counter(row["label"] for row in table if row["seed"] == "0") == expected
    mine = [row for row in table if row["label"] == "mine"]
    assert [row for row in mine if row["repeat"] == "0"] == [row | {"repeat": "0"} for row in once]
    assert [len({row[key] for row in mine}) for key in ("resources", "plan", "instance_hash")] == [6, 6, 1]
    assert sweep("emo", MINE, seeds="0-1") == table
    assert "Faults: none" in edgerun_cli("verify", "o").stdout

    monkeypatch.chdir("o")
    for row in (mine[-1], next(row for row in table if row["label"] == "heuristic")):
        edgerun_cli(*shlex.split(row["command"])[1:], "--out", "again.json")
        again, stored = edgerun.load_plan("again.json"), edgerun.load_plan(row["plan"])
        assert (again.flows, again.objective, again.seed) == (stored.flows, stored.objective, int(row["seed"]))
    Path("results.csv").write_text(Path("results.csv").read_text().replace(",2\n", ",7\n", 1))
    assert "repeat is 7 in the row" in edgerun_cli("verify", ".", code=1).stdout


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.slow
def test_a_folder_of_a_release_takes_repeats_and_keeps_its_rows(number, edgerun_cli):
    shutil.copytree(folder := FIXTURES / f"format-{number}" / "sweep", "o")
    edgerun_cli("sweep", "o/resolved-config.yaml", "--out", "o")
    assert json.loads(Path("o/versions.json").read_text())["machines"] == []
    edgerun_cli("sweep", "o/resolved-config.yaml", "--out", "o", "--solvers", "uepso", "--repeats", 2, "--jobs", 1)
    table = rows("o/results.csv")
    assert all(any(old.items() <= new.items() for new in table) for old in rows(folder / "results.csv"))
    assert {row["repeat"] for row in table if row["solver"] == "uepso"} == {"0", "1"}
    edgerun_cli("verify", "o")


def test_an_entry_lists_values_for_an_option_and_a_list_stays_one_value(sweep, edgerun_cli):
    entry = MINE | {"options": {"list": [0, 0]}, "grid": {"least": [10, 20]}}
    before = sweep(entry)
    table = sweep(entry | {"grid": {"least": [10, 20, 30]}})
    assert table[:2] == before
    found = {row["label"]: int(edgerun.load_plan(Path("o", row["plan"])).flows[0].cpu) for row in table}
    assert found == {"mine (least=10)": 12, "mine (least=20)": 22, "mine (least=30)": 32}
    edgerun_cli("sweep", "o/resolved-config.yaml", "--out", "o", "--solvers", "idea.py:drawn")
    assert rows("o/results.csv") == table
    assert "Move it from `options` to `grid`" in edgerun_cli("plot", "o", "--x", "list", code=2).stderr


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"name": "uepso", "options": {"particles": [1, 2]}}, "list them under `grid`"),
        ({"name": "uepso", "grid": {"particles": [1, 0]}}, "grid.particles"),
        ({"name": "uepso", "grid": {"particle": [1]}}, "Did you mean 'particles'"),
        ({"name": "uepso", "grid": {"particles": 3}}, "must be a list"),
        (MINE | {"grid": {"least": []}}, "at least 1"),
        (MINE | {"grid": {"least": [1, 1]}}, "give each value once"),
        (MINE | {"grid": {"least": [1]}, "options": {"least": 2}}, "also under `options`"),
        (MINE | {"grid": {key: list(range(10)) for key in "abcdefgh"}}, "100,000,000 combinations"),
        (MINE | {"repeats": 0}, "1 or more"),
        (MINE | {"repeats": 10**6}, "1,000,000 runs"),
    ],
)
def test_a_bad_entry_is_refused(sweep, entry, message):
    assert message in sweep(entry, code=2)
    assert not Path("o").exists()


def test_the_machine_is_recorded_once_and_names_nobody(sweep):
    sweep("emo")
    sweep("emo", "greedy")
    (machine,) = json.loads(Path("o/versions.json").read_text())["machines"]
    assert machine.keys() == {"cpu", "cores", "threads", "memory_gib", "system"}
    assert machine["memory_gib"] == pytest.approx(psutil.virtual_memory().total / 2**30, abs=0.1)
    assert 1 <= machine["cores"] <= machine["threads"]
    assert {socket.gethostname(), getpass.getuser()}.isdisjoint(f"{machine['cpu']} {machine['system']}".split())
