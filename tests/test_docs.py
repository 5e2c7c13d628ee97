"""The docs against the code: every key and option is there, and the examples run."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path
from typing import get_args

import click
import pytest

import edgerun
from edgerun.checker import steps
from edgerun.cli.main import cli
from edgerun.inputs.configs.config import Config, Sweep
from edgerun.inputs.configs.links import Links, Override
from edgerun.inputs.configs.online import Online
from edgerun.inputs.configs.traffic import DrawnArrival, Traffic
from edgerun.inputs.traces.csv_file import TraceFile
from edgerun.model.records.network import Hardware
from edgerun.solvers.exact.master.lp import Master
from edgerun.solvers.exact.tuning import BEFORE_TREE, BY_REGIONS, HEURISTICS, STEPS
from edgerun.solvers.interface import Swarm
from edgerun.sweeps.results import COLUMNS, ONLINE
from tests.support import EDGERUN, ROOT, install_plugin, rows


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_config_reference_has_every_key_and_no_other():
    sections = {
        "": [Config],
        "uepso.": [Swarm],
        "sweep.": [Sweep],
        "online.": [Online],
        "kinds.NAME.": [Hardware],
        "links.": [Links],
        "links.overrides[].": [Override],
        "traffic.": [Traffic],
        "traffic.arrival.": [DrawnArrival, TraceFile],
    }
    keys = {prefix + key for prefix, models in sections.items() for model in models for key in model.model_fields}
    assert set(re.findall(r"^\| `([\w.\[\]]+)` \|", page("docs/config.md"), re.MULTILINE)) == keys | {
        "traffic.classes.NAME.weight"
    }


def test_the_file_reference_has_every_key_and_column():
    models = [edgerun.Instance, edgerun.Node, edgerun.Link, edgerun.Slice, edgerun.Flow, edgerun.Plan]
    models += [edgerun.ServerGroup, edgerun.Period, edgerun.Question, edgerun.Stage, edgerun.Function]
    names = {*COLUMNS, *(key for model in models for key in model.model_fields)}
    assert not {name for name in names if f"`{name}`" not in page("docs/files.md")}


def test_the_command_reference_has_every_option():
    commands = [*cli.commands.values(), *cli.commands["topologies"].commands.values()]
    options = {param.opts[0] for command in commands for param in command.params if isinstance(param, click.Option)}
    assert options <= set(re.findall(r"--[\w-]+", page("docs/commands.md")))


def test_links_lead_somewhere():
    for file in [ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "results").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", file.read_text(encoding="utf-8")):
            assert (file.parent / target).exists(), f"{file.name}: {target}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("for-researchers", "for-planners", "config", "files", "proofs", "online")),
    ],
)
def test_the_examples_run(name, edgerun_cli):
    """A YAML block that starts with a file's name is saved and loaded; each `edgerun` line of a shell block is run."""
    ran = 0
    for text in blocks(name, "yaml"):
        if named := re.match(r"# (\S+\.yaml)", text):
            Path(named[1]).write_text(text, encoding="utf-8")
            ran += bool(edgerun.load(named[1]).slices)
    for command in (line for text in blocks(name, "sh") for line in text.splitlines() if line.startswith("edgerun ")):
        code = re.search(r"# exits with (\d)", command)
        ran += bool(edgerun_cli(*shlex.split(command, comments=True)[1:], code=int(code[1]) if code else 0))
    assert ran


def test_the_certificate_reference_has_every_key_and_its_example_holds():
    models = [steps.Head, *get_args(steps.Step)]
    assert all(re.search(f'[`"]{key}[`"]', page("docs/proofs.md")) for model in models for key in model.model_fields)
    Path("tiny.yaml").write_text(blocks("docs/files.md", "yaml")[0], encoding="utf-8")
    Path("proof.json").write_text(blocks("docs/proofs.md", "json")[0], encoding="utf-8")
    instance = edgerun.load("tiny.yaml")
    checked = edgerun.check_proof(instance, edgerun.solve(instance), "proof.json")
    assert not checked.faults and checked.bound == pytest.approx(20 + 200 + 100 * 5 / 120)


@pytest.mark.parametrize("backend", ["highs", "cbc"])
def test_the_worked_example_is_what_the_engine_does(backend, monkeypatch):
    Path("example.yaml").write_text(blocks("docs/algorithm.md", "yaml")[0], encoding="utf-8")
    instance, lps, solve = edgerun.load("example.yaml"), [], Master.solve
    curve = edgerun.CpuCurve(*instance.flows[0], instance.sla, instance.cpu_step)
    assert (curve(1), curve(2.5)) == (6, 7)

    def watched(master, *args, **keywords):
        solution = solve(master, *args, **keywords)
        # Each solve of the master begins with phase one, whose value is 0.
        if solution.objective:
            lps.append((len(master.store.columns), round(solution.objective, 4), round(solution.switches[:2].sum(), 4)))
        return solution

    monkeypatch.setattr(Master, "solve", watched)
    plan = edgerun.solve(instance, backend=backend)
    assert (plan.trace[0].objective, plan.power_w, plan.status, lps) == (200, 150, "optimal", [])

    plan = edgerun.solve(instance, backend=backend, proof="proof.json")
    assert (plan.power_w, plan.status, {flow.site for flow in plan.flows}) == (150, "optimal", {"c"})
    # These are the columns, the watts and the near servers that are on, at the root and in its two children.
    assert lps == [(2, 200, 2), (6, 120, 1.2), (6, 200, 2), (6, 150, 0)]
    _, tree, *steps = json.loads(Path("proof.json").read_text(encoding="utf-8"))
    assert tree["counts"] == [["n1", "n2"], ["n3", "c0"]]
    assert [(step["part"], step["at"]) for step in steps if step["step"] == "split"] == [("c1", 1)]


def test_the_files_that_the_architecture_names_exist():
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", page("docs/architecture.md")):
        is_made_up = name == "tests/solvers/test_max_delay.py"
        assert is_made_up or any((ROOT / "edgerun").glob(f"**/{name}")) or (ROOT / name).exists(), name


def test_the_algorithm_names_every_part_of_the_engine_and_no_other():
    named = set(re.findall(r"`([A-Z][a-z]+[A-Za-z]*)`", page("docs/algorithm.md")))
    assert named == {type(part).__name__ for part in (*BEFORE_TREE, *BY_REGIONS, *HEURISTICS, *STEPS)}


def test_the_python_example_runs():
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert names["plan"].status == "optimal"
    assert all(getattr(edgerun, name) and f"`{name}" in page("docs/api.md") for name in edgerun.__all__)


@pytest.mark.slow
def test_the_example_solver_installs_and_runs(tmp_path, edgerun_cli):
    (name,) = tomllib.loads(blocks("docs/plugins.md", "toml")[0])["project"]["entry-points"]["edgerun.solvers"]
    install_plugin(tmp_path / "site", blocks("docs/plugins.md", "python")[0], name)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([*EDGERUN, "solve", "quick", "--solver", name, "--out", "p.json"], env=environment, check=True)
    edgerun_cli("verify", "quick", "p.json")
    sweep = ["sweep", "quick", "--solvers", f"emo,{name}", "--slices", "4", "--seeds", "0", "--jobs", "1", "--out", "s"]
    subprocess.run([*EDGERUN, *sweep], env=environment, check=True)
    edgerun_cli("plot", "s")
    exact, own = rows("s/summary.csv")
    assert own["solver"] == name
    assert float(own["power_w"]) >= float(exact["power_w"])


@pytest.mark.slow
def test_the_experiment_gives_every_file_that_it_names(edgerun_cli):
    Path("nearest.py").write_text(blocks("docs/plugins.md", "python")[0] + blocks("docs/experiments.md", "python")[0])
    Path("study.yaml").write_text(blocks("docs/experiments.md", "yaml")[0])
    sweep, *others = (shlex.split(line)[1:] for line in blocks("docs/experiments.md", "sh")[0].splitlines())
    for command in ([*sweep, "--slices", "4,12", "--seeds", "0", "--repeats", "2", "--jobs", "1"], *others):
        edgerun_cli(*command)
    named = re.findall(r"`(study/[\w/]+\.\w+)`", page("docs/experiments.md"))
    assert len(named) == 6 and all(Path(name).stat().st_size for name in named)
    means = [float(row["gap_pct"]) for row in rows("study/restarts/gap.csv") if row["solver"] == "mine"]
    assert len(means) == 3 and means[0] >= means[1] >= means[2] and means[0] > means[2] >= 0


def test_the_online_page_has_every_key_and_column_and_its_policy_runs():
    assert not {
        name for name in (*edgerun.OnlineRun.model_fields, *ONLINE) if f"`{name}`" not in page("docs/online.md")
    }
    exec(blocks("docs/online.md", "python")[0], names := {})
    assert edgerun.online(edgerun.load("online", slices=30), names["thrifty"]).admitted > 20


@pytest.mark.slow
@pytest.mark.parametrize("first", ["edgerun", "gymnasium"])
def test_the_masked_random_agent_runs_whichever_is_imported_first(first):
    program = f"import {first}\n" + blocks("docs/online.md", "python")[1]
    acceptance, energy = map(float, subprocess.check_output([EDGERUN[0], "-c", program]).split())
    assert 0.5 < acceptance < 1 and energy > 0
