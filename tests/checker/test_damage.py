"""Certificates that were tampered with. Whatever the checker takes, it never certifies more than the optimum."""

import copy
import json
import math
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest

import edgerun
from edgerun.model.records import limits
from edgerun.model.transforms.asking import as_asked
from tests.comparison import NOT_FOR, draw
from tests.families import POOLED, small
from tests.oracle import all_plans, answers, best
from tests.support import copies, line, town

CASES = (1, 4, 14, 20, 21, 52, 82, 85, 96, 183, 222)
"""Of the comparison. Together their certificates have every kind of step."""


class Solved(NamedTuple):
    instance: edgerun.Instance
    plan: edgerun.Plan
    steps: list
    optimum: float


def solve(instance, solver="emo", optimum=None, **options):
    with TemporaryDirectory() as folder:
        plan = edgerun.solve(instance, solver, backend="highs", proof=f"{folder}/proof.json", **options)
        return Solved(instance, plan, json.loads(Path(folder, "proof.json").read_text()), optimum)


@cache
def case(number):
    instance, solver, options, searched, homes = draw(number)
    options = {key: value for key, value in options.items() if key not in NOT_FOR["proof"]} | {"gap": 0}
    plans = answers(searched, False, options.get("max_resources"), homes, options.get("max_moves"))[1]
    costs = (plan[solver == "rmo"] + options.get("move_cost", 0) * plan[2] for plan in plans)
    return solve(instance, solver, min(costs, default=math.inf), **options)


def check(solved, steps=None, plan=None, **options):
    Path("proof.json").write_text(json.dumps(solved.steps if steps is None else steps))
    return edgerun.check_proof(solved.instance, plan or solved.plan, "proof.json", **options)


def drop_leaf(steps, at, rng):
    del steps[at]


def raise_multiplier(steps, at, rng):
    step, factor = steps[at], rng.choice([1.01, 1.5, 100])
    key = rng.choice([key for key in step if key != "step"] or ["needs"])
    if isinstance(step.setdefault(key, [[0, "n0", 1.0]]), list):
        for entry in rng.choice([step[key], rng.sample(step[key], 1)]):
            entry[-1] *= factor
    else:
        step[key] *= factor


def falsify_cut(steps, at, rng):
    cut = steps[at]
    if rng.random() < 0.5:
        cut["most"] = rng.randrange(cut["most"] or 1)
    else:
        cut["weights"] = [[k, amount * rng.choice([0.5, 1]), 2 * weight] for k, amount, weight in cut["weights"]]


def change_branch(steps, at, rng):
    step, others = steps[at], [other for other in steps if other.get("step") == steps[at]["step"]]
    if step["step"] == "split":
        step |= rng.choice([{"at": step["at"] + 1}, {"part": rng.choice(others)["part"]}, {"part": "n1"}])
    else:
        step |= rng.choice([{"flow": step["flow"] + 1}, {"ways": []}, {"at": "n0"}, {"ways": ["l0", *step["ways"]]}])


def fix_at_any_cutoff(steps, at, rng):
    """Only stored certificates have a `fix`, so a leaf is turned into one."""
    steps[at : at + 1] = [steps[at] | {"step": "fix", "cutoff": rng.uniform(0, 1000)}, {"step": "leaf"}]


def cut_subtree(steps, at, rng):
    steps[at:] = [step for step in steps[at:] if step["step"] in ("cut", "leaf")][: rng.randint(1, 30)]


DAMAGE = {
    drop_leaf: ("leaf",),
    raise_multiplier: ("leaf",),
    falsify_cut: ("cut",),
    change_branch: ("split", "fork"),
    fix_at_any_cutoff: ("leaf",),
    cut_subtree: ("split", "fork"),
}


def test_the_cases_have_every_kind_of_step_and_certify_their_optima():
    solved = [case(number) for number in CASES]
    keys = {(step["step"], key) for own in solved for step in own.steps[1:] for key in step}
    wanted = {"tree": "stacks counts move_cost max_moves", "fork": "at", "split": "at", "cut": "on"}
    wanted["leaf"] = "needs loads cuts counts max_resources max_moves"
    assert {(step, key) for step, own in wanted.items() for key in own.split()} <= keys
    for own in solved:
        assert (checked := check(own)).faults == ()
        assert checked.bound == pytest.approx(own.optimum, rel=1e-7)


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_noticed_and_never_certifies_too_much(damage):
    rng, verdicts = Random(0), []
    for solved in map(case, CASES):
        places = [at for at, step in enumerate(solved.steps) if step.get("step") in DAMAGE[damage]]
        for at in rng.choices(places, k=10) if places else ():
            damage(steps := copy.deepcopy(solved.steps), at, rng)
            verdicts.append(checked := check(solved, steps))
            assert (checked.bound or 0) <= solved.optimum * (1 + 1e-12)
            assert checked.faults or checked.bound >= solved.optimum * (1 - 2e-7)
    noticed = sum(bool(checked.faults) for checked in verdicts) / len(verdicts)
    assert noticed == 1 if damage is drop_leaf else noticed > 0.2


@pytest.mark.parametrize("number", [1, 4, 14, 20, 222])
def test_another_instance_is_named_and_gains_nothing_from_a_forged_hash(number):
    solved = case(number)
    for key, factor in (("cpu", 1.25), ("bandwidth", 1.25), ("idle_w", 0.8), ("delay", 0.0)):
        data = solved.instance.model_dump(exclude_defaults=True)
        for record in (*data["nodes"], *data["links"], *(g for node in data["nodes"] for g in node.get("servers", ()))):
            record |= {key: record[key] * factor} if key in record else {}
        if (easier := edgerun.Instance(**data)) == solved.instance:
            continue
        other = solved._replace(instance=easier)
        assert "another instance" in check(other).faults[0]
        forged = [solved.steps[0] | {"instance_hash": as_asked(easier, solved.plan.asked).digest()}, *solved.steps[1:]]
        # Exhaustive search is too long with more room, and any plan that fits is above every true bound.
        found = edgerun.evaluate(easier, edgerun.solve(easier, solved.plan.solver, backend="highs"))
        assert not found.violations
        assert (check(other, forged).bound or 0) <= found.value(solved.plan.minimises, 0) * (1 + 1e-12)


def test_a_certificate_for_a_narrower_question_proves_nothing_of_a_wider_one():
    for number, wider in ((52, {"max_moves": 4}), (52, {"max_moves": None}), (82, {"move_cost": 0.001})):
        solved = case(number)
        assert check(solved, plan=solved.plan.replace(question=solved.plan.asked.model_copy(update=wider))).bound == 0
    solved = case(96)
    unlimited = solved.plan.replace(question=solved.plan.asked.model_copy(update={"max_resources": None}))
    assert "a limit that the question does not have" in check(solved, plan=unlimited).faults[0]
    resources = case(1).plan.replace(question=None, solver="rmo")
    assert "is for power, and the plan's claims are for resources" in check(case(1), plan=resources).faults[0]


def test_a_heuristics_plan_is_held_against_the_objective_of_the_certificate():
    solved = solve(edgerun.Instance(**town()), gap=0)
    flows = (solved.plan.flows[0].model_copy(update={"server": 3}),)
    checked = check(solved, plan=edgerun.Plan(solver="uepso", status="feasible", flows=flows))
    assert (checked.faults, checked.objective, checked.gap) == ((), "power", pytest.approx(1 - 306.875 / 417.5))


def test_a_tree_for_another_objective_adds_nothing_to_a_bound():
    solved = solve(edgerun.Instance(**town()), gap=0)
    steps = [*solved.steps, {"step": "tree", "objective": "resources"}, {"step": "leaf"}]
    lean = edgerun.solve(solved.instance, "rmo")
    assert check(solved, steps, lean).bound == pytest.approx(lean.resources)


@pytest.mark.parametrize(
    ("claims", "fault"),
    [
        ({"status": "optimal"}, "called optimal"),
        ({"bound": 306.876}, "states a bound"),
        ({"gap": 0.01}, "states a gap"),
        ({"status": "infeasible", "flows": ()}, "called infeasible"),
        ({"status": "optimal", "flows": ()}, "breaks a constraint"),
        ({"bound": 306.875}, None),
    ],
)
def test_a_worse_plan_may_claim_only_what_is_certified(claims, fault):
    solved = solve(edgerun.Instance(**town()))
    worse = edgerun.Plan(flows=[solved.plan.flows[0].model_copy(update={"server": 3})]).replace(**claims)
    assert [fault in found for found in check(solved, plan=worse).faults] == [True] * bool(fault)


def test_the_gap_that_is_optimal_is_the_solves_unless_given():
    solved = solve(edgerun.Instance(**town()), gap=0.5)
    worse = edgerun.Plan(status="optimal", flows=[solved.plan.flows[0].model_copy(update={"server": 3})])
    assert not check(solved, plan=worse).faults
    assert not check(solved, plan=worse, gap=0.27).faults
    assert "26.4970%, above 26.0000%" in check(solved, plan=worse, gap=0.26).faults[0]


def test_a_plan_that_misses_its_sla_is_not_optimal_and_one_that_admits_is_refused():
    solved = solve(edgerun.Instance(**town()))
    starved = solved.plan.replace(flows=(solved.plan.flows[0].model_copy(update={"cpu": 6}),))
    assert "breaks a constraint" in check(solved, plan=starved).faults[0]
    with pytest.raises(edgerun.InputError, match="does not cover --admit"):
        check(solved, plan=edgerun.solve(solved.instance, admit=True))


def test_a_plan_below_the_bound_is_a_fault():
    data = copies(line(), 4)
    data["links"][0]["bandwidth"] = 100 * (1 - 1e-7)
    solved, plan = solve(edgerun.Instance(**data)), edgerun.solve(edgerun.Instance(**copies(line(), 4)))
    assert solved.plan.status == "infeasible"
    assert "by a hair" in check(solved, plan=plan).faults[0]


def test_the_fewest_moves_are_certified_by_a_second_tree():
    solved = case(183)
    assert check(solved).fewest_moves
    second = max(at for at, step in enumerate(solved.steps) if step.get("step") == "tree")
    assert "fewer moves" in check(solved, solved.steps[:second]).faults[0]
    stricter = copy.deepcopy(solved.steps)
    stricter[second]["max_moves"] -= 1
    assert "fewer moves" in check(solved, stricter).faults[0]


def test_a_needless_move_is_not_certified_as_optimal():
    instance = edgerun.Instance(**town())
    solved = solve(instance, earlier=edgerun.solve(instance))
    (flow,) = solved.plan.flows
    moved = solved.plan.replace(flows=(flow.model_copy(update={"server": (flow.server + 1) % 3}),))
    staying = [solved.steps[1] | {"max_moves": 0}, *solved.steps[2:]]
    assert "fewer moves" in check(solved, solved.steps + staying, moved).faults[0]


HEAD = (
    '[{"proof": "edgerun", "format": 1, "instance_hash": "HASH", "gap": 0},\n{"step": "tree", "objective": "power"},\n'
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a certificate"),
        ('{"flows": [{"path": []}]}', "line 1: not a certificate"),
        (HEAD.replace('"format": 1', '"format": 4, "more": 0'), "format 3, not 4"),
        (HEAD.replace('"format": 1', '"format": "1"'), "damaged: format"),
        (HEAD + '{"step": "leaf"}', "cut off"),
        (HEAD + '{"step": "leaf"}] x', "more after its end"),
        (HEAD + '{"step": "leap"}]', "line 3: the certificate is damaged"),
        (HEAD + '{"step": "leaf", "neads": []}]', "neads"),
        (HEAD + '{"step": "leaf", "needs": [[0, "n1", -1]]}]', "greater than or equal to 0"),
        (HEAD + '{"step": "leaf", "needs": [[-1, "n1", 1]]}]', "greater than or equal to 0"),
        (HEAD + '{"step": "leaf", "needs": [[0, "n1", NaN]]}]', "finite"),
        (HEAD + '{"step": "leaf", "max_moves": 1e999}]', "finite"),
        (HEAD + '{"step": "leaf", "\\u001b[2J": 1}]', r"\\x1b"),
        (HEAD + '{"step": "cut", "on": "l0", "most": 99999999999, "weights": []}]', "most"),
        (HEAD + '{"step": "leaf", "needs": ' + "[" * 5000 + "}]", "damaged"),
        (HEAD + '{"step": "leaf", "needs": [' + "0," * 2_000_001 + "]}]", "a step is too large"),
        (HEAD + " " * (2**25 + 1), "a step is too large"),
    ],
    ids=lambda value: value[-24:].strip(),
)
def test_a_damaged_file_gets_a_clear_error(text, message):
    instance = edgerun.Instance(**town())
    Path("proof.json").write_text(text.replace("HASH", instance.digest()))
    with pytest.raises(edgerun.InputError, match=message):
        edgerun.check_proof(instance, edgerun.Plan(flows=()), "proof.json")


def test_a_file_past_the_limit_is_not_read(monkeypatch):
    monkeypatch.setattr(limits, "PROOF_BYTES", 100)
    with pytest.raises(edgerun.InputError, match="the file is too large"):
        check(case(1))


def test_any_layout_is_read_and_changed_bytes_give_no_traceback():
    rng, solved = Random(0), case(14)
    Path("proof.json").write_text(json.dumps(solved.steps, indent=1, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert not edgerun.check_proof(solved.instance, solved.plan, "proof.json").faults
    for _ in range(300):
        data = bytearray(json.dumps(solved.steps, separators=(",", ":")).encode())
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(3)] = bytes(rng.choices(b'0123456789-e.,[]{}"nls\xff', k=rng.randrange(3)))
        Path("proof.json").write_bytes(data)
        try:
            bound = edgerun.check_proof(solved.instance, solved.plan, "proof.json").bound
        except edgerun.InputError:
            continue
        assert (bound or 0) <= solved.optimum * (1 + 1e-12)


@pytest.mark.slow
def test_no_change_to_a_row_on_a_pool_or_to_its_price_certifies_too_much():
    rng, noticed, steps_seen = Random(0), 0, set()
    for seed in (1, 2, 3, 5, 8, 11, 14, 17):
        instance = small(POOLED[seed % 3], seed)
        plan = edgerun.solve(instance, "rmo", backend="highs", proof="proof.json", time_limit=5)
        if not plan.found:
            continue
        given, optimum = json.loads(Path("proof.json").read_text()), best(all_plans(instance), "rmo")
        steps_seen |= {step.get("step") for step in given}
        for _ in range(20):
            steps, key = copy.deepcopy(given), rng.choice(["low", "high", "rate", "cpu", "pools", "delays", "at"])
            for step in (step for step in steps[2:] if key in step and step["step"] in ("pool", "size", "leaf")):
                factor = rng.choice([0, 0.5, 0.9, 1.2, 3])
                is_list = isinstance(step[key], list)
                step[key] = [[*e[:-1], e[-1] * factor] for e in step[key]] if is_list else (step[key] or 9) * factor
            Path("other.json").write_text(json.dumps(steps))
            checked = edgerun.check_proof(instance, plan, "other.json")
            assert (checked.bound or 0) <= optimum * (1 + 1e-9)
            noticed += bool(checked.faults)
    assert noticed > 30 and {"pool", "size"} <= steps_seen
