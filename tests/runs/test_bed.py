"""A new heuristic, from a function in a file to a checked comparison."""

import csv
import inspect
import json
import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import edgerun
from tests.support import EDGERUN, copies, heeding_signals, line, rows, wait_for

IDEA = """
import os, pathlib, tempfile
from edgerun import Outcome, Placement

def plan(instance, cpu):
    return [Placement(path=["bs", "r", "e"], cpu=cpu) for _ in instance.flows]

def fat(instance, settings, budget):
    return Outcome(plan(instance, settings.options.get("cpu", 20)))

def deaf(instance, settings, budget):
    for cpu in (20, 9, 6, 12):
        budget.offer(Outcome(plan(instance, cpu), "resources"))
    tempfile.mkdtemp()
    pathlib.Path("began").write_text(str(os.getpid()))
    sum(range(10**15))
"""


@pytest.fixture(autouse=True)
def files(isolated):
    Path("idea.py").write_text(IDEA)
    Path("i.json").write_text(json.dumps(copies(line(), 2)))


def config(**sweep):
    Path("c.yaml").write_text(json.dumps({"instance": "i.json", "backend": "highs", "sweep": sweep}))


def placed(cpu):
    return [edgerun.Placement(path=["bs", "r", "e"], cpu=cpu)]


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


def test_a_plugin_that_ignores_its_budget_is_stopped_and_its_best_is_kept(edgerun_cli):
    edgerun_cli("solve", "i.json", "--solver", "idea.py:deaf", "--time-limit", 0.2, "--out", "p.json")
    plan = edgerun.load_plan("p.json")
    assert (plan.status, plan.flows[0].cpu) == ("feasible", 9) and "was stopped" in plan.notes[0]


@pytest.mark.parametrize("heeds", [True, False])
def test_a_function_keeps_its_best_plan(heeds):
    def emo(instance, settings, budget):
        for cpu in settings.options["cpu"]:
            budget.offer(placed(cpu) if cpu == 6 else edgerun.Outcome(placed(cpu), "resources"))
        while True:
            time.sleep(0.01)
            if heeds:
                budget.check()

    plan = edgerun.solve(edgerun.Instance(**line()), emo, time_limit=0.1, options={"cpu": [6, 14, 10, 12]})
    assert (plan.solver, plan.status, plan.flows[0].cpu, len(plan.notes)) == ("emo()", "feasible", 10, int(not heeds))


@pytest.mark.parametrize("whom", ["sweep", "worker"])
@pytest.mark.slow
def test_a_hangup_or_a_killed_worker_leaves_nothing_behind(whom, tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    command = [*EDGERUN, "sweep", "i.json", "--slices", "1", "--solvers", "idea.py:deaf"]
    with heeding_signals(command, env=os.environ | {"TMPDIR": str(temporary)}, stderr=subprocess.PIPE) as process:
        wait_for(lambda: Path("began").exists() and Path("began").read_text())
        worker = int(Path("began").read_text())
        os.kill(*((process.pid, signal.SIGHUP) if whom == "sweep" else (worker, signal.SIGKILL)))
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if whom == "sweep" else 1)
    assert not list(temporary.iterdir()) and not psutil.pid_exists(worker)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--solver uepso --option particle=3", "Did you mean 'particles'"),
        ("--option gap=2", "option 'gap' of 'emo'"),
        ("--option gap", "KEY=VALUE"),
        ("--solver idea.py", "needs its function"),
        ("--solver idea.py:fatt", "Did you mean 'fat'"),
        ("--solver none.py:f", "cannot be read"),
    ],
)
def test_bad_solvers_and_options(edgerun_cli, options, message):
    assert message in edgerun_cli("solve", "i.json", *options.split(), code=2).stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: edgerun.solve("i.json"), "instance: .* Instance; edgerun.load reads"),
        (lambda i: edgerun.solve(i, 3), "solver: .* string"),
        (lambda i: edgerun.evaluate(i, "p.json"), "plan: .* Plan; edgerun.load_plan"),
        (lambda i: edgerun.load("i.json", slices=2.5), "slices: .* integer"),
        (lambda i: edgerun.report(i, [3], "r.html"), "findings: .* Plan"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(TypeError, match=message):
        call(edgerun.load("i.json"))


def test_solve_shows_its_usual_keywords_with_the_defaults_of_settings():
    parameters, defaults = inspect.signature(edgerun.solve).parameters, edgerun.Settings()
    for name in ("time_limit", "gap", "backend", "headroom"):
        assert parameters[name].default == getattr(defaults, name)
    with pytest.raises(edgerun.InputError, match="time_limit"):
        edgerun.solve(edgerun.load("i.json"), time_limit="soon")


@pytest.mark.parametrize("module", ["click", "numpy"])
def test_ctrl_c_while_a_library_loads_prints_no_traceback(module):
    hook = f"lambda event, args: event == 'import' and args[0] == '{module}' and signal.raise_signal(2)"
    script = f"import signal, sys; signal.signal(2, signal.default_int_handler); sys.addaudithook({hook}); "
    script += "from edgerun.cli.start import main; main()"
    ended = subprocess.run([EDGERUN[0], "-c", script, "solve", "i.json"], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "Interrupted.\n")
