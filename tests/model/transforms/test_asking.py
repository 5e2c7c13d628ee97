"""A plan says what was asked, and a sweep can vary it."""

import json
import shlex
from pathlib import Path

import pytest

import edgerun
from tests.support import copies, line, rows


@pytest.fixture
def five():
    """Four of the slices fit, each with 58 resources."""
    Path("i.json").write_text(json.dumps(copies(line(), 5)))
    return edgerun.load("i.json")


def test_a_restricted_answer_shows_its_restriction(five, edgerun_cli):
    shown = edgerun_cli("solve", "i.json", "--slices", 2, "--max-resources", 100, "--out", "p.json", code=3).output
    plan = edgerun.load_plan("p.json")
    assert "under these restrictions" in shown and "at most 100 resources" in shown
    assert (plan.status, plan.question) == ("infeasible", edgerun.Question(objective="power", max_resources=100))


def test_the_whole_question_is_stored_and_checked_again(five):
    first = edgerun.solve(five.first(1), backend="highs")
    asked = {"admit": True, "max_resources": 150, "headroom": 0.1, "tie_break": "power"}
    edgerun.save(edgerun.solve(five, "rmo", backend="highs", keep=first, **asked), "p.json")
    plan = edgerun.load_plan("p.json")
    kept = [{"slice": "s0", "source": "bs", "path": ["bs", "r", "e"]}]
    assert plan.question == edgerun.Question(objective="resources", keep=kept, **asked)
    assert (plan.status, len(plan.rejected), plan.flows[0].slice) == ("optimal", 3, "s0")
    assert not edgerun.evaluate(five, plan).violations
    for change, kind in [({"max_resources": 100}, "limit"), ({"admit": False}, "rejected")]:
        other = plan.replace(question=plan.question.model_copy(update=change))
        assert [violation.kind for violation in edgerun.evaluate(five, other).violations] == [kind]


@pytest.mark.parametrize(
    ("solver", "asked"),
    [("milp", {"admit": True}), ("uepso", {"max_resources": 9}), ("emo", {"objective": "resources"})],
)
def test_a_solver_refuses_a_question_that_it_would_not_answer(five, solver, asked):
    with pytest.raises(edgerun.InputError, match=solver):
        edgerun.solve(five, solver, **asked)


@pytest.mark.slow
def test_a_grid_varies_the_question_and_each_row_can_be_repeated(five, edgerun_cli, monkeypatch):
    edgerun.save(edgerun.solve(five.first(1), backend="highs"), "first.json")
    grid = "{admit: [false, true], max_resources: [null, 130], headroom: [0, 10%]}"
    Path("c.yaml").write_text(
        f"instance: i.json\nkeep: first.json\nsweep: {{slices: [4], solvers: [emo], grid: {grid}}}\n"
    )
    sweep = ["--out", "out", "--backend", "highs", "--jobs", 1]
    edgerun_cli("sweep", "c.yaml", *sweep)
    table = rows("out/results.csv")
    assert {(r["admit"], r["max_resources"], r["headroom"]): r["rejected"] or r["status"] for r in table} == {
        ("false", "null", "0"): "optimal",
        ("false", "null", "0.1"): "infeasible",
        ("false", "130", "0"): "infeasible",
        ("false", "130", "0.1"): "infeasible",
        ("true", "null", "0"): "0",
        ("true", "null", "0.1"): "1",
        ("true", "130", "0"): "2",
        ("true", "130", "0.1"): "2",
    }
    edgerun_cli("sweep", "out/resolved-config.yaml", *sweep)
    assert rows("out/results.csv") == table
    edgerun_cli("plot", "out")
    monkeypatch.chdir("out")
    for row in table:
        edgerun_cli(*shlex.split(row["command"])[1:], "--out", "again.json", code=3 * (row["status"] == "infeasible"))
        assert edgerun.load_plan("again.json").question == edgerun.load_plan(row["plan"]).question


def test_an_error_carries_its_keys():
    with pytest.raises(edgerun.InputError) as caught:
        edgerun.generate({"topology": "Abilene", "traffic": {"count": -1}})
    assert caught.value.keys == ("traffic", "count")
    assert str(caught.value).endswith(caught.value.reason)
