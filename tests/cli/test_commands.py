import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

import edgerun
from tests.support import copies, line


def write(data, name="i.json"):
    Path(name).write_text(json.dumps(data))
    return name


def read(name="p.json"):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def two_servers(count):
    """The line, and a dearer server right beside the base station."""
    data = copies(line(), count)
    data["nodes"].append({"id": "dear", "role": "compute", "cpu": 120, "idle_w": 400, "peak_w": 500})
    data["links"].append({"ends": ["bs", "dear"], "delay": 1, "bandwidth": 50})
    return data


def test_help_loads_no_heavy_library():
    script = "import sys; from edgerun.cli.main import cli; cli(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "click" in loaded
    assert not loaded & {
        "numpy",
        "scipy",
        "pandas",
        "matplotlib",
        "networkx",
        "pulp",
        "highspy",
        "pydantic",
        "yaml",
        "tqdm",
    }


def test_a_small_solve_loads_no_slow_library():
    words = ["solve", "Abilene", "--slices", "3"]
    script = f"import sys; from edgerun.cli.main import cli; cli({words}, standalone_mode=False); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "edgerun.solvers.exact.engine" in loaded
    assert not loaded & {"scipy.optimize", "scipy.sparse", "scipy.special", "networkx", "pandas", "matplotlib"}


def test_solve_prints_a_summary_and_writes_the_plan(edgerun_cli):
    result = edgerun_cli("solve", write(line()), "--out", "new folder/p.json")
    for part in ("optimal", "224.17 W (220.00 idle + 4.17 load), 1964 kWh a year", "bs > r > e", "Servers on: 1"):
        assert part in result.stdout
    assert "bound" in result.stderr
    plan = read("new folder/p.json")
    placed = {"slice": "video", "source": "bs", "replica": 0, "path": ["bs", "r", "e"], "cpu": 8, "delay": 4}
    assert plan["flows"] == [placed | {"promised": 0.95, "expected": pytest.approx(1 - math.exp(-0.3 * 12))}]
    assert (plan["format"], plan["backend"], plan["resources"], plan["gap"]) == (4, "cbc", 58, 0)
    assert (
        plan["trace"][-1]["bound"] == plan["objective"] == pytest.approx(sum(node["power_w"] for node in plan["nodes"]))
    )


def test_the_exit_codes_and_the_file_without_a_plan(edgerun_cli):
    assert "--admit" in edgerun_cli("solve", write(copies(line(), 5)), "--out", "p.json", code=3).stdout
    assert [read()[key] for key in ("status", "objective", "bound", "gap", "flows")] == [
        "infeasible",
        None,
        None,
        None,
        [],
    ]
    edgerun_cli("verify", "i.json", "p.json", code=1)
    edgerun_cli("solve", "i.json", "--slices", 4)
    edgerun_cli("solve", "i.json", "--solver", "uepso", "--out", "p.json", code=4)
    assert read()["status"] == "no_plan"


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        (["Abilen"], "Did you mean 'Abilene'"),
        (["quik"], "Did you mean 'quick'"),
        (["missing.yaml"], "missing.yaml"),
        (["i.json", "--slices", 2], "i.json: slices must be from 1 to 1"),
        (["i.json", "--time-limit", "nan"], "--time-limit"),
        (["i.json", "--solver", "emu"], "Did you mean 'emo'"),
        (["i.json", "--headroom", "20"], "20%"),
        (["i.json", "--out", "i.json"], "also an input"),
        (["i.json", "--out", "i.json/p.json"], "cannot be written"),
        (["i.json", "--solver", "uepso", "--admit"], "use 'emo' or 'rmo'"),
        (["paper-ins-ixc"], "edgerun topologies get IowaStatewideFiberMap"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(edgerun_cli, args, expected):
    write(line())
    assert expected in edgerun_cli("solve", "--out", "p.json", *args, code=2).stderr
    assert [path.name for path in Path().iterdir()] == ["i.json"]


def test_the_warnings_that_are_given_once(edgerun_cli):
    assert edgerun_cli("solve", write(copies(line(mean_cpu=90), 3))).stderr.count("mean_cpu") == 1
    large = ["solve", "sndlib/germany50", "--slices", 30, "--time-limit", "1e-6"]
    assert edgerun_cli(*large, code=4).stderr.count("--backend highs") == 1
    assert "--backend" not in edgerun_cli(*large, "--backend", "highs", code=4).stderr


def test_verify_finds_a_changed_plan_and_simulation_measures_it(edgerun_cli):
    edgerun_cli("solve", write(line()), "--out", "p.json")
    edgerun_cli("verify", "i.json", "p.json", "--simulate", "--out", "r.json")
    (flow,) = read("r.json")["flows"]
    assert (flow["promised"], flow["verdict"]) == (0.95, "pass")
    assert flow["interval"][0] < 1 - 2.718282 ** (-0.3 * 12) < flow["interval"][1]
    assert "power_w" in edgerun_cli("verify", "i.json", write(read() | {"power_w": 200}, "q.json"), code=1).stdout
    write({"flows": [{"path": ["bs", "r", "e"], "cpu": 7}], "made_by": "another tool"}, "q.json")
    assert (
        "its SLA needs 8" in edgerun_cli("verify", "i.json", "q.json", "--simulate", "--out", "r.json", code=1).stdout
    )
    assert read("r.json")["flows"][0]["verdict"] == "miss"


def test_admit_lists_the_rejected_and_verify_understands(edgerun_cli):
    edgerun_cli("solve", write(copies(line(), 6)), "--admit", "--out", "p.json")
    assert (read()["status"], len(read()["rejected"]), len(read()["flows"])) == ("optimal", 2, 4)
    edgerun_cli("verify", "i.json", "p.json")


def test_keep_holds_flows_in_place_and_start_does_not(edgerun_cli):
    edgerun_cli("solve", write(two_servers(8)), "--slices", 1, "--solver", "rmo", "--out", "old.json")
    assert read("old.json")["flows"][0]["path"] == ["bs", "dear"]
    edgerun_cli("solve", "i.json", "--slices", 2, "--keep", "old.json", "--out", "p.json")
    assert [flow["path"][-1] for flow in read()["flows"]] == ["dear", "dear"]
    edgerun_cli("solve", "i.json", "--slices", 1, "--start", "old.json", "--out", "p.json")
    assert (read()["trace"][0]["objective"], read()["flows"][0]["path"][-1]) == (
        pytest.approx(read("old.json")["power_w"]),
        "e",
    )
    assert (
        "cannot be kept"
        in edgerun_cli("solve", write(copies(line(), 1), "j.json"), "--keep", "old.json", code=2).stderr
    )


def test_a_kept_slice_is_never_rejected():
    data = copies(line(), 4)
    data["slices"][0] = line(bandwidth=80)["slices"][0]
    instance = edgerun.Instance(**data)
    assert edgerun.solve(instance, admit=True).rejected == ("video",)
    assert edgerun.solve(instance, admit=True, keep=edgerun.solve(instance.first(1))).rejected == ("s1", "s2", "s3")


def test_headroom_sizes_for_more_traffic_and_keeps_today_s_power(edgerun_cli):
    edgerun_cli("solve", write(line() | {"cpu_step": 0}), "--headroom", "20%", "--out", "p.json")
    assert read()["flows"][0]["cpu"] == pytest.approx(7.496444 + 0.2 * 5)
    assert (read()["links"][0]["bandwidth"], read()["power_w"]) == (30, pytest.approx(224.16667))
    edgerun_cli("verify", "i.json", "p.json")
    edgerun_cli("solve", write(copies(line(), 4)), "--headroom", "0.01", code=3)
