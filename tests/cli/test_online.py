"""`edgerun online`, and sweeps of online runs."""

import json
import shlex
from pathlib import Path

import pytest

import edgerun
from tests.support import rows

CONFIG = {
    "topology": "Abilene",
    "backend": "highs",
    "online": {"count": 14, "erlangs": 5},
    "traffic": {"bandwidth": 60},
    "sweep": {"seeds": [0, 1], "grid": {"online.erlangs": [4, 12]}},
}
POLICIES = """
def crash(state, slice_):
    raise ValueError("no")

def hang(state, slice_):
    sum(range(10**15))

def coin(state, slice_):
    if state.rng.random() < state.settings.options.get("chance", 0.5):
        state.place_cheapest(slice_)
"""


@pytest.fixture(autouse=True)
def files(isolated):
    Path("c.json").write_text(json.dumps(CONFIG))
    Path("p.py").write_text(POLICIES)


def test_a_run_is_written_and_verified(edgerun_cli):
    assert "no policy admits more than" in edgerun_cli("online", "c.json", "--bounds", "--out", "run").output
    run = json.loads((file := Path("run/online.json")).read_text())
    assert 0 < run["admitted"] == sum(bool(own["flows"]) for own in run["slices"]) <= run["admitted_bound"]
    edgerun_cli("verify", "c.json", "run")
    file.write_text(json.dumps(run | {"admitted": run["admitted"] + 1}))
    assert "it states admitted" in edgerun_cli("verify", "c.json", "run", code=1).output
    file.write_text("my notes")
    assert "may hold your work" in edgerun_cli("online", "c.json", "--out", "run", code=2).output


def test_counts_nest_and_another_load_only_stretches_the_gaps():
    light, short = edgerun.generate(CONFIG), edgerun.generate(CONFIG, slices=5)
    heavy = edgerun.generate(CONFIG | {"online": {"count": 14, "erlangs": 10}})
    assert light.slices[:5] == short.slices and [own.flows for own in light.slices] == [s.flows for s in heavy.slices]
    assert [own.arrives for own in light.slices] == pytest.approx([2 * own.arrives for own in heavy.slices])


@pytest.mark.slow
def test_a_sweep_resumes_repeats_verifies_and_plots(edgerun_cli, monkeypatch):
    edgerun_cli("sweep", "c.json", "--out", "s", "--bounds", "--solvers", "emo")
    before = rows("s/results.csv")
    edgerun_cli("sweep", "c.json", "--out", "s", "--bounds", "--repeats", 2)
    found = rows("s/results.csv")
    assert len(found) == 4 * 5 and [row["runtime_s"] for row in found if row["solver"] == "emo"] == [
        row["runtime_s"] for row in before
    ]
    assert len({row["instance_hash"] for row in found}) == 4
    assert "sweep.bounds" in edgerun_cli("sweep", "c.json", "--out", "s", code=2).output
    edgerun_cli("sweep", "s/resolved-config.yaml", "--out", "s")
    edgerun_cli("verify", "s")
    edgerun_cli("plot", "s", "--baseline", "emo")
    assert all(Path(f"s/{name}.png").stat().st_size for name in ("acceptance", "energy"))
    mean = next(row for row in rows("s/summary.csv") if (row["solver"], row["online.erlangs"]) == ("EMO", "12"))
    own = [float(row["accepted_pct"]) for row in before if row["online.erlangs"] == "12"]
    assert float(mean["accepted_pct"]) == pytest.approx(sum(own) / 2) and len(rows("s/comparison.csv")) == 12
    header, *lines = Path("s/results.csv").read_text().splitlines()
    Path("shouted.csv").write_text("\n".join([header.upper(), *lines]))
    edgerun_cli("plot", "shouted.csv", "--out", "other")
    assert rows("other/summary.csv") == rows("s/summary.csv")
    Path("renamed.csv").write_text("\n".join([header.replace("accepted_pct", "share"), *lines]))
    assert "no column accepted_pct" in edgerun_cli("plot", "renamed.csv", "--out", "other", code=2).output
    edgerun_cli("plot", "s", "--baseline", "emo")
    monkeypatch.chdir("s")
    edgerun_cli(*shlex.split(found[-1]["command"])[1:])
    assert json.loads(Path("online/online.json").read_text())["energy_kwh"] == pytest.approx(
        float(found[-1]["energy_kwh"])
    )
    Path("results.csv").write_text(Path("results.csv").read_text().replace(found[-1]["wh_per_slice_hour"], "1"))
    assert "wh_per_slice_hour is 1 in the row" in edgerun_cli("verify", ".", code=1).output


@pytest.mark.slow
def test_a_policy_that_crashes_or_hangs_loses_no_other_run(edgerun_cli):
    Path("c.json").write_text(json.dumps(CONFIG | {"sweep": {}, "time_limit": 2}))
    edgerun_cli("sweep", "c.json", "--out", "s", "--solvers", "p.py:crash,p.py:hang,p.py:coin,first-fit", code=1)
    found = {row["solver"]: (row["status"], row["message"]) for row in rows("s/results.csv")}
    assert found["p.py:coin"] == found["first-fit"] == ("feasible", "")
    assert "ValueError: no (p.py, line 3)" in found["p.py:crash"][1] and "time limit" in found["p.py:hang"][1]
    edgerun_cli("plot", "s")
    assert (
        " 0 of 14 slices"
        in edgerun_cli("online", "c.json", "--policy", "p.py:coin", "--option", "chance=0", "--out", "r").output
    )
    edgerun_cli("online", "c.json", "--policy", "p.py:crash", "--out", "r", code=1)


@pytest.mark.slow
def test_an_instance_with_stays_is_swept_at_its_own_load(edgerun_cli):
    edgerun.save(edgerun.generate(CONFIG), "i.json")
    Path("c.json").write_text(
        json.dumps({"instance": "i.json", "sweep": {"solvers": [{"name": "emo", "grid": {"max_moves": [0, 1]}}]}})
    )
    edgerun_cli("sweep", "c.json", "--out", "s", "--backend", "highs")
    still, moving = rows("s/results.csv")
    assert float(still["online.erlangs"]) > 1 and int(moving["moves"]) > int(still["moves"]) == 0
    edgerun_cli("verify", "s")
    edgerun_cli("plot", "s", "--x", "max_moves")
