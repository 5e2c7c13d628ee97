"""No solver's word is taken for what the evaluator can check."""

import pytest

import edgerun
from edgerun import Outcome, Placement
from edgerun.solvers.registry import BUILT_IN, BuiltIn
from tests.support import line
from tools.reproduce import differences

GOOD = [Placement(path=("bs", "r", "e"), cpu=8)]


def answer(monkeypatch, outcome):
    monkeypatch.setitem(BUILT_IN, "fake", BuiltIn(lambda *_: outcome, ()))
    return edgerun.solve(edgerun.Instance(**line()), "fake")


@pytest.mark.parametrize(
    "outcome",
    [
        Outcome([Placement(path=("bs", "r", "e"), cpu=500)]),
        Outcome([Placement(path=("bs", "e"), cpu=8)]),
        Outcome(GOOD, bound=300),
        Outcome(GOOD, infeasible=True),
        Outcome([], rejected=["video"]),
        None,
    ],
)
def test_a_false_answer_is_refused(monkeypatch, outcome):
    with pytest.raises(edgerun.SolverError):
        answer(monkeypatch, outcome)


@pytest.mark.parametrize(
    ("outcome", "status"),
    [
        (Outcome(GOOD), "feasible"),
        (Outcome(GOOD, bound=224.1), "feasible"),
        (Outcome(GOOD, bound=224.16), "optimal"),
        (Outcome(GOOD, bound=224.16, unproved="the count"), "feasible"),
        (Outcome([Placement(path=("bs", "r", "e"), cpu=7)], bound=224.16), "sla_missed"),
        (Outcome(), "no_plan"),
    ],
)
def test_the_status_follows_from_the_evidence(monkeypatch, outcome, status):
    assert answer(monkeypatch, outcome).status == status


def test_the_reproduction_check_notices_a_changed_proof():
    def table(status, objective):
        return f"topology,slices,seed,solver,status,objective\nA,1,0,emo,{status},{objective}\n"

    assert differences(table("optimal", 100), table("optimal", 100.001)) == (1, [])
    assert differences(table("optimal", 100), table("optimal", 100.1))[1]
    assert differences(table("infeasible", ""), table("optimal", 0))[1]
