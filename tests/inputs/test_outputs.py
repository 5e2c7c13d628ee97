"""What an output may replace."""

import json
import shutil
import stat
from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

import edgerun
from tests.support import FIXTURES, town

QUICK = ("--backend", "highs", "--jobs", 1)
MINE = b"site;owner\nmy own work\n"


@pytest.fixture
def net():
    periods = [{"id": "0", "hours": 8}, {"id": "8", "hours": 16}]
    edgerun.save(instance := edgerun.Instance(**town(load=[0.5, 1]), periods=periods), "net.json")
    edgerun.save(edgerun.solve(instance, backend="highs"), "today.json")
    return instance


COMMANDS = {
    "generate": "generate net.json --out o/i.json",
    "template": "import tables.xlsx --out o/i.json",
    "solve": "solve net.json --backend highs --out o/p.json --proof o/proof.json",
    "verify": "verify net.json today.json --out o/v.json",
    "day": "day net.json --backend highs --jobs 1 --out o",
    "failures": "failures net.json today.json --backend highs --jobs 1 --out o",
    "growth": "growth net.json --backend highs --jobs 1 --out o/g.json",
    "frontier": "frontier net.json --backend highs --out o",
    "page": "report net.json today.json --out o/r.html",
    "workbook": "report net.json today.json --out o/r.xlsx",
    "sweep": "sweep net.json --solvers emo --proof --backend highs --jobs 1 --out o",
    "map": "plot today.json --instance net.json --out o",
    "drawing": "plot today.json --instance net.json --out o/map.svg",
    "plot": "plot results --baseline emo --width 3.5 --out o",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_repeats_and_replaces_no_file_of_the_user_s_without_force(name, net, edgerun_cli):
    edgerun.write_template("tables.xlsx")
    shutil.copytree(FIXTURES / "format-1" / "sweep", "results")
    edgerun_cli(*(command := COMMANDS[name].split()))
    edgerun_cli(*command)
    written = [file for file in Path("o").rglob("*") if file.is_file() and file.name != ".lock"]
    assert written
    for file in written:
        shutil.rmtree("o")
        file.parent.mkdir(parents=True)
        file.write_bytes(MINE)
        said = edgerun_cli(*command, code=2).stderr
        assert str(file) in said and "--force" in said and file.read_bytes() == MINE
        assert [own for own in Path("o").rglob("*") if own.is_file() and own.name != ".lock"] == [file]
    edgerun_cli(*command, "--force")
    assert file.read_bytes() != MINE


@pytest.mark.parametrize(
    ("command", "lost"),
    [
        ("report net.json today.json --out network.xlsx", "network.xlsx"),
        ("solve c.yaml --out net.json", "net.json"),
        ("generate c.yaml --out net.json", "net.json"),
        ("generate net.json --out link.json", "net.json"),
        ("growth g-plan.json --out g.json", "g-plan.json"),
        ("generate Abilene --out c.yaml", "c.yaml"),
        ("generate Abilene --out by-hand.json", "by-hand.json"),
        ("solve Abilene --out net.json", "net.json"),
        ("solve net.json --from today.json --proof today.json", "today.json"),
        ("verify net.json today.json --out today.json", "today.json"),
        ("plot today.json --instance net.json --out mine.png", "mine.png"),
    ],
)
def test_an_input_or_a_file_of_another_kind_stays(command, lost, net, edgerun_cli):
    edgerun.write_template("network.xlsx")
    Path("c.yaml").write_text("instance: net.json\n")
    Path("by-hand.json").write_text(json.dumps(json.loads(Path("net.json").read_text()), indent=1))
    Path("link.json").symlink_to("net.json")
    shutil.copy("net.json", "g-plan.json")
    Figure((1, 1)).savefig("mine.png")
    before = Path(lost).read_bytes()
    assert "--force" in edgerun_cli(*command.split(), code=2).stderr
    assert Path(lost).read_bytes() == before


@pytest.mark.parametrize("option", ["--from", "--keep", "--start"])
def test_only_a_plan_with_flows_follows_the_plan_that_was_read(option, net, edgerun_cli):
    before, command = (
        Path("today.json").read_bytes(),
        ("solve", "net.json", option, "today.json", "--out", "today.json"),
    )
    assert "stays as it was" in edgerun_cli(*command, "--backend", "highs", "--growth", 100, code=3).stderr
    assert Path("today.json").read_bytes() == before
    edgerun_cli(*command, "--backend", "highs", "--growth", 2)
    assert edgerun.load_plan("today.json").question.growth == 2
    edgerun_cli(*command, "--backend", "highs", "--growth", 100, "--force", code=3)
    assert edgerun.load_plan("today.json").status == "infeasible"


def test_a_day_with_another_cost_of_moves_is_another_result(net, edgerun_cli):
    edgerun_cli("day", "net.json", "--move-wh", 10, "--out", "d", *QUICK)
    assert "--move-wh 10" in edgerun_cli("day", "net.json", "--move-wh", 99, "--out", "d", *QUICK, code=2).stderr
    assert json.loads(Path("d/day.json").read_text())["move_wh"] == 10
    assert edgerun.day(net, "d", move_wh=99, backend="highs", force=True).move_wh == 99


def test_a_file_keeps_its_mode_and_one_that_is_read_only_stays(net):
    Path("net.json").chmod(0o600)
    edgerun.save(net, "net.json")
    assert stat.S_IMODE(Path("net.json").stat().st_mode) == 0o600
    Path("net.json").chmod(0o400)
    with pytest.raises(edgerun.InputError, match="read-only"):
        edgerun.save(net, "net.json")


def test_the_python_api_has_the_same_rule(net):
    plan = edgerun.load_plan("today.json")
    edgerun.report(net, [plan], "r.xlsx")
    edgerun.report(net, [plan], "r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    book.properties.lastModifiedBy = "a planner"
    book.save("r.xlsx")
    calls = [
        lambda **force: edgerun.save(plan, "net.json", **force),
        lambda **force: edgerun.solve(net, backend="highs", proof="today.json", **force),
        lambda **force: edgerun.growth(net, "today.json", backend="highs", **force),
        lambda **force: edgerun.report(net, [plan], "r.xlsx", **force),
        lambda **force: edgerun.write_template("r.xlsx", **force),
    ]
    for call in calls:
        with pytest.raises(edgerun.InputError, match="force=True"):
            call()
        call(force=True)
