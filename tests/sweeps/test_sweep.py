"""Sweeps that lose nothing."""

import json
import os
import resource
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import edgerun
from tests.support import EDGERUN, copies, heeding_signals, install_plugin, line, rows, wait_for

PLUGIN = """
import os, pathlib, time
from edgerun.solvers.exact.stages import emo

def gated(instance, settings, budget):
    # Holds the run of three slices for as long as the file `hold` is there.
    folder = pathlib.Path(os.environ["GATE"])
    with (folder / "calls").open("a") as calls:
        calls.write(f"{len(instance.slices)} {os.getpid()}\\n")
    while len(instance.slices) == 3 and (folder / "hold").exists():
        budget.check()
        time.sleep(0.02)
    return emo(instance, settings, budget)

def fragile(instance, settings, budget):
    if (pathlib.Path(os.environ["GATE"]) / "hold").exists():
        if len(instance.slices) == 1:
            raise RuntimeError("=out of\\nluck")
        if len(instance.slices) == 2:
            os._exit(7)
    return emo(instance, settings, budget)
"""
SWEEP = ["sweep", "c.yaml", "--out", "out", "--backend", "highs"]


def write_config(solvers="emo", slices="{min: 1, max: 4}", extra=""):
    """Four of the slices fit."""
    Path("i.json").write_text(json.dumps(copies(line(), 8)))
    Path("c.yaml").write_text(f"instance: i.json\n{extra}sweep: {{slices: {slices}, solvers: [{solvers}]}}\n")


@pytest.fixture
def gate(tmp_path):
    install_plugin(tmp_path / "site", PLUGIN, "gated", "fragile")
    (tmp_path / "hold").touch()
    (tmp_path / "calls").touch()
    return os.environ | {"PYTHONPATH": str(tmp_path / "site"), "GATE": str(tmp_path)}


def calls():
    return [tuple(map(int, entry.split())) for entry in Path("calls").read_text().splitlines()]


def sweep(environment=None, *more, **how):
    return subprocess.run(
        [*EDGERUN, *SWEEP, *more], env=environment, capture_output=True, text=True, timeout=150, **how
    )


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("how", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_after_a_kill_the_same_command_goes_on(gate, how, code):
    write_config("gated")
    with heeding_signals([*EDGERUN, *SWEEP, "--jobs", "1"], env=gate) as process:
        wait_for(lambda: len(calls()) == 3)
        if how == signal.SIGKILL:
            second = sweep(gate)
            assert (second.returncode, "another sweep" in second.stderr) == (2, True)
        process.send_signal(how)
        assert process.wait(60) == code
    wait_for(lambda: gone(calls()[-1][1]))
    before = rows("out/results.csv")
    with Path("out/results.csv").open("a") as table:
        table.write('line,3,0,gated,highs,optimal,"23')
    Path("hold").unlink()
    assert sweep(gate, "--jobs", "1").returncode == 0
    assert [n for n, _ in calls()] == [1, 2, 3, 3, 4]
    assert rows("out/results.csv")[:2] == before
    assert [(row["slices"], row["status"]) for row in rows("out/results.csv")] == [(n, "optimal") for n in "1234"]


@pytest.mark.slow
def test_after_a_full_disk_the_same_command_goes_on(edgerun_cli):
    write_config("emo, rmo, uepso", "{min: 1, max: 8}")
    full = sweep(None, "--jobs", "1", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)))
    assert (full.returncode, "Traceback" in full.stderr, "cannot be written" in full.stderr) == (2, False, True)
    *whole, torn = Path("out/results.csv").read_text().split("\n")
    assert 2 < len(whole) < 24
    assert torn
    edgerun_cli(*SWEEP, "--jobs", "1")
    assert set(whole) <= set(Path("out/results.csv").read_text().split("\n"))
    assert (
        len({(row["slices"], row["solver"]) for row in rows("out/results.csv")}) == len(rows("out/results.csv")) == 24
    )


@pytest.mark.slow
def test_a_crash_is_a_row_and_is_tried_again(gate):
    write_config("fragile")
    assert sweep(gate, "--jobs", "1").returncode == 1
    first = rows("out/results.csv")
    assert [row["status"] for row in first] == ["error", "error", "optimal", "optimal"]
    assert "=out of luck" in first[0]["message"]
    assert "exit code 7" in first[1]["message"]
    Path("hold").unlink()
    assert sweep(gate, "--jobs", "1").returncode == 0
    assert [row["status"] for row in rows("out/results.csv")] == ["optimal"] * 4
    assert rows("out/results.csv")[2:] == first[2:]


@pytest.fixture
def held_on_dask(gate, tmp_path):
    """A scheduler with two workers, and a sweep on them whose run of three slices is held."""
    write_config("gated", "{min: 1, max: 5}")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = [subprocess.Popen([*dask, "scheduler", *loopback, "--port", "0", "--scheduler-file", file])]
    try:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for name in ("a", "b"):
            (tmp_path / name).mkdir()
            worker = [*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny"]
            started.append(subprocess.Popen(worker, env=gate, cwd=tmp_path / name))
        with Path("errors").open("w") as errors:
            started.append(subprocess.Popen([*EDGERUN, *SWEEP, "--scheduler", address], env=gate, stderr=errors))
        wait_for(lambda: 3 in dict(calls()))
        yield started[0], started[-1]
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_lost_dask_worker_loses_no_run(held_on_dask):
    _, running = held_on_dask
    victim = dict(calls())[3]
    os.kill(victim, signal.SIGKILL)
    Path("hold").unlink()
    assert running.wait(120) == 0
    assert dict(calls())[3] != victim
    assert [row["status"] for row in rows("out/results.csv")] == ["optimal"] * 4 + ["infeasible"]
    assert len(list(Path("out/plans").iterdir())) == 5
    assert len(json.loads(Path("out/versions.json").read_text())["machines"]) == 1


@pytest.mark.slow
def test_a_lost_dask_scheduler_is_one_message_and_the_sweep_can_go_on(held_on_dask, gate):
    scheduler, running = held_on_dask
    wait_for(lambda: Path("out/results.csv").exists() and len(rows("out/results.csv")) == 4)
    done = rows("out/results.csv")
    scheduler.kill()
    assert running.wait(120) == 2
    said = Path("errors").read_text()
    assert said.count("lost the Dask scheduler") == 1 and "Traceback" not in said

    Path("hold").unlink()
    assert sweep(gate, "--jobs", "1").returncode == 0
    table = rows("out/results.csv")
    assert [row["status"] for row in table] == ["optimal"] * 4 + ["infeasible"]
    assert all(row in table for row in done)


def test_a_proof_of_infeasibility_spares_the_exact_solvers_only(edgerun_cli):
    write_config("emo, uepso", "[4, 5, 6]")
    edgerun_cli(*SWEEP, "--jobs", "1")
    table = [(row["status"], row["message"].startswith("Not solved")) for row in rows("out/results.csv")]
    assert table[2:] == [("infeasible", False), ("no_plan", False), ("infeasible", True), ("no_plan", False)]


def test_only_new_runs_are_run_and_other_settings_are_refused(edgerun_cli):
    write_config(slices="[2]", extra="name: '=SUM(A1) ../$x'\n")
    edgerun_cli(*SWEEP)
    (first,) = rows("out/results.csv")
    assert first["topology"] == "'=SUM(A1) ../$x"
    edgerun_cli(*SWEEP, "--slices", "1-2", "--seeds", "0,1", "--jobs", "1")
    table = rows("out/results.csv")
    assert (len(table), first in table) == (4, True)
    assert "time_limit was 3600.0 and is now 5.0" in edgerun_cli(*SWEEP, "--time-limit", "5", code=2).stderr
    Path("i.json").write_text(json.dumps(copies(line(bandwidth=1), 8)))
    assert "has changed" in edgerun_cli(*SWEEP, code=2).stderr
    assert rows("out/results.csv") == table


@pytest.mark.slow
def test_a_grid_on_two_jobs_gives_the_plans_that_each_row_s_command_gives(edgerun_cli, monkeypatch):
    Path("c.yaml").write_text(
        "topology: Abilene\nuepso: {particles: 3, iterations: 2}\n"
        "sweep: {slices: 3, topologies: [Abilene, sndlib/polska], grid: {traffic.reliability: [0.9, 99e-2]}}\n"
    )
    edgerun_cli(*SWEEP, "--jobs", "2")
    monkeypatch.chdir("out")
    table = rows("results.csv")
    assert {(row["topology"], row["traffic.reliability"]) for row in table} == {
        (name, value) for name in ("Abilene", "sndlib/polska") for value in ("0.9", "0.99")
    }
    assert "highspy" in json.loads(Path("versions.json").read_text())["versions"][0]
    for row in table:
        edgerun_cli(*shlex.split(row["command"])[1:], "--out", "again.json")
        stored, again = edgerun.load_plan(row["plan"]), edgerun.load_plan("again.json")
        assert (stored.flows, stored.instance_hash) == (again.flows, row["instance_hash"])
    edgerun_cli("plot", ".", "--x", "reliability")
    assert {row["traffic.reliability"] for row in rows("summary.csv")} == {"0.9", "0.99"}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("{seeds: {min: 0, max: 1e12}}", "limit"),
        ("{seeds: {min: 0, max: 9999}}", "limit"),
        ("{grid: {traffic.relability: [0.9]}}", "Did you mean 'reliability'"),
        ("{grid: {traffic.deadline: [1000, 1]}}", "too short"),
        ("{topologies: [Abilene, Agiss]}", "Did you mean 'Agis'"),
    ],
)
def test_a_bad_sweep_writes_nothing(edgerun_cli, settings, expected):
    Path("c.yaml").write_text(f"topology: Abilene\nsweep: {settings}\n")
    assert expected in edgerun_cli(*SWEEP, code=2).stderr
    assert not Path("out").exists()
