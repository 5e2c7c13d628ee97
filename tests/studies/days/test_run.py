"""`day` against a search over all sequences of plans."""

import json
import math
import threading
from pathlib import Path
from random import Random

import pytest

import edgerun
from edgerun.runs.workers import InlineWorker
from edgerun.studies.context import StudyContext
from edgerun.studies.days import run as day_run
from edgerun.studies.days.run import plan_day
from tests.comparison import at_period
from tests.families import sites
from tests.oracle import every_plan, moves_between
from tests.support import rows, town


def tiny_days(count):
    """Three periods, each with its plans as the least power for each choice of places."""
    for seed in range(10**6):
        rng, data = Random(seed), sites(seed, nodes=3, slices=3).model_dump(exclude_defaults=True)
        data["periods"] = [{"id": f"p{i}", "hours": hours} for i, hours in enumerate((4, 8, 12))]
        for slice_ in data["slices"]:
            slice_["flows"] = [slice_["flows"][0] | {"load": rng.choices([0, 0.2, 0.6, 1], k=3), "bandwidth_load": []}]
        instance, periods = edgerun.Instance(**data), []
        for at in range(3):
            if then := at_period(instance, at):
                ids = [slice_.id for slice_ in then.slices]
                plans = sorted(
                    ((p, dict(zip(ids, places, strict=True))) for p, _, places in every_plan(then)), key=lambda x: -x[0]
                )
                periods.append({tuple(places.get(s.id) for s in instance.slices): power for power, places in plans})
        if len(periods) == 3 and all(periods) and 20 < math.prod(map(len, periods)) < 20_000:
            yield instance, periods
            if not (count := count - 1):
                return


def sequences(instance, periods):
    """The energy in Wh and the moves of each."""
    first, second, third = (
        [(period.hours * power, places) for places, power in own.items()]
        for period, own in zip(instance.periods, periods, strict=True)
    )
    return [
        (x + y + z, moves_between(a, b) + moves_between(b, c) + moves_between(c, a))
        for x, a in first
        for y, b in second
        for z, c in third
    ]


@pytest.mark.slow
def test_the_bound_is_true_and_is_met_with_the_fewest_moves_when_they_are_free():
    moving = 0
    for instance, periods in tiny_days(8):
        every = sequences(instance, periods)
        least = min(energy for energy, _ in every)
        free = edgerun.day(instance, backend="highs", gap=0, instant=True, move_wh=0)
        assert (free.status, free.energy_kwh, free.bound_kwh) == ("optimal", *[pytest.approx(least / 1000)] * 2)
        assert free.moves == min(moves for energy, moves in every if energy <= least * (1 + 1e-9))
        moving += free.moves > 0
        for cost in (150, 1e7):
            day = edgerun.day(instance, backend="highs", gap=0, instant=True, move_wh=cost)
            truth = min(energy + cost * moves for energy, moves in every) / 1000
            assert day.bound_kwh <= truth * (1 + 1e-7) and day.objective_kwh == pytest.approx(truth)
            safe = edgerun.day(instance, backend="highs", gap=0, move_wh=cost)
            assert safe.bound_kwh <= truth * (1 + 1e-7) <= (safe.objective_kwh or math.inf) * (1 + 2e-7)
    assert moving >= 2


@pytest.mark.slow
def test_a_day_that_is_too_large_for_one_program_still_moves_less_when_moves_cost_more(monkeypatch):
    monkeypatch.setattr("edgerun.solvers.baselines.milp_cycle._MOST_PATHS", 0)
    calmed = 0
    for instance, periods in tiny_days(8):
        free, dear = (edgerun.day(instance, backend="highs", instant=True, move_wh=cost) for cost in (0, 1e7))
        assert dear.moves == min(moves for _, moves in sequences(instance, periods))
        calmed += dear.moves < free.moves
    assert calmed >= 2


def two_periods(**flow):
    periods = [{"id": "night", "hours": 8, "price": 0.1, "co2": 300}, {"id": "day", "hours": 16, "price": 0.2}]
    Path("i.json").write_text(json.dumps(town(**flow) | {"periods": periods}))
    return edgerun.load("i.json")


def test_the_totals_by_hand_and_the_folder(edgerun_cli):
    two_periods(load=[0, 1])
    shown = edgerun_cli("day", "i.json", "--out", "d", "--backend", "highs", "--jobs", 1).output
    day, idle = json.loads(Path("d/day.json").read_text()), 1.5 * (50 + 300 + 180) + 30
    assert day["energy_kwh"] == pytest.approx(16 * 0.306875)
    assert day["always_on_kwh"] == pytest.approx((24 * idle + 16 * 51.875) / 1000)
    assert (day["cost"], day["co2_kg"], day["moves"]) == (pytest.approx(0.2 * 16 * 0.306875), None, 0)
    assert "no figure for CO2" in shown and f"{365 * (day['always_on_kwh'] - day['energy_kwh']):,.0f} kWh" in shown
    assert [(row["night"], row["day"]) for row in rows("d/schedule.csv")] == [("0", "1"), *[("0", "0")] * 3]
    for period in day["periods"]:
        edgerun_cli("verify", "i.json", Path("d", period["plan"]), "--period", period["id"])
    edgerun_cli("plot", "d/plans/night.json", "d/plans/day.json", "--instance", "i.json", "--out", "both.svg")
    assert "Period night" in Path("both.svg").read_text()
    two_periods(load=[0.5, 1])
    assert "another instance" in edgerun_cli("day", "i.json", "--out", "d", "--jobs", 1, code=2).stderr


def test_a_period_without_a_plan_is_never_counted_as_nothing(edgerun_cli):
    two_periods(load=[1, 50])
    shown = edgerun_cli("day", "i.json", "--out", "d", "--backend", "highs", "--jobs", 1, code=3).output
    day = json.loads(Path("d/day.json").read_text())
    assert [day[key] for key in ("status", "energy_kwh", "moves", "cost", "gap")] == [
        "infeasible",
        None,
        None,
        None,
        None,
    ]
    assert "no total for the day" in shown and "proved to have no plan: day" in shown
    assert rows("d/schedule.csv")[0]["day"] == ""
    edgerun_cli("report", "i.json", "d", "--out", "r.html")


def test_a_stop_keeps_what_is_done_and_the_next_run_goes_on():
    instance, solved = two_periods(load=[0.2, 1]), []

    def run(stop_after):
        class Counting(InlineWorker):
            def submit(self, task):
                solved.append(task.settings.period)
                super().submit(task)

        stop = threading.Event()
        context = StudyContext(
            Counting(stop),
            edgerun.Settings(backend="highs"),
            stop,
            lambda stage, done, _: (stage, done) == ("Periods", stop_after) and stop.set(),
        )
        return plan_day(instance, Path("d"), context, move_wh=0.0, instant=True)

    first = run(1)
    assert (first.status, first.interrupted, [p.status for p in first.periods]) == (
        "feasible",
        True,
        ["optimal", "feasible"],
    )
    assert (run(None).status, solved) == ("optimal", ["night", "day"] * 2)


def test_first_plans_come_first_and_a_second_run_adds_to_them():
    periods = [{"id": str(at), "hours": 1} for at in range(6)]
    instance, asked = edgerun.Instance(**town(load=[1, 0.9, 0.8, 0.7, 0.6, 0.5]) | {"periods": periods}), []

    def run(most_tasks):
        class Counting(InlineWorker):
            def submit(self, task):
                asked.append(task.settings)
                super().submit(task)

        def tell(*_):
            if len(asked) == most_tasks:
                stop.set()

        stop = threading.Event()
        context = StudyContext(Counting(stop), edgerun.Settings(backend="highs", time_limit=600), stop, tell)
        return plan_day(instance, Path("d"), context, move_wh=0.0, instant=True)

    assert sum(plan.found for plan in run(4).plans) == 4
    # More than an even share, which may be too short for any.
    assert asked[0].time_limit > 200
    assert run(None).status == "optimal"
    assert [own.first_plan for own in asked[:12]] == [True] * 6 + [False] * 6
    assert len({own.period for own in asked[:6]}) == 6


def test_periods_with_the_same_traffic_are_solved_once(monkeypatch):
    real, solved = day_run._Periods._task, []
    monkeypatch.setattr(
        day_run._Periods, "_task", lambda self, at, *a, **k: solved.append(at) or real(self, at, *a, **k)
    )
    instance = edgerun.Instance(**town(load=[1, 0.5, 1, 0.5]), periods=[{"id": name, "hours": 6} for name in "abcd"])
    day = edgerun.day(instance, backend="highs")
    assert set(solved) == {0, 1} and day.status == "optimal"
    assert [plan.asked.period for plan in day.plans] == list("abcd")
    assert not any(edgerun.evaluate(instance, plan).violations for plan in day.plans)


def test_what_is_never_used_is_told_apart_from_what_sleeps(edgerun_cli):
    two_periods(load=[0, 1])
    shown = edgerun_cli("day", "i.json", "--out", "d", "--backend", "highs", "--jobs", 1, "--currency", "CHF").output
    day, unused, asleep = json.loads(Path("d/day.json").read_text()), 1.5 * (200 + 180), 1.5 * (50 + 100) + 30
    assert day["never_used_kwh"] == pytest.approx(24 * unused / 1000)
    assert day["never_used_cost"] == pytest.approx((8 * 0.1 + 16 * 0.2) * unused / 1000)
    assert "87% comes from what is never used: 3 servers" in shown
    assert (
        f"part of the time: {365 * 8 * asleep / 1000:.0f} kWh and {365 * 0.8 * asleep / 1000:.3g} CHF a year" in shown
    )
    assert "1 sleeps part of the time and 3 are never used" in shown and "ran out of time" not in shown


def test_a_schedule_with_a_margin(edgerun_cli):
    instance, command = (
        two_periods(load=[0.2, 1], bandwidth=10),
        ["day", "i.json", "--out", "d", "--backend", "highs", "--jobs", 1, "--instant"],
    )
    shown = edgerun_cli(*command, "--headroom", "50%", "--growth", 3, "--move-wh", 1e6).output
    assert "3 times today's traffic" in shown and "room for 50% more" in shown and "no margin" not in shown
    for period in ("night", "day"):
        plan = edgerun.load_plan(f"d/plans/{period}.json")
        full = edgerun.solve(instance, period=period, growth=4.5, backend="highs")
        assert plan.flows[0].cpu == pytest.approx(full.flows[0].cpu)
        assert plan.power_w == pytest.approx(edgerun.solve(instance, period=period, growth=3, backend="highs").power_w)
        edgerun_cli("verify", "i.json", f"d/plans/{period}.json")
    assert "--headroom 50% and --growth 3" in edgerun_cli(*command, code=2).stderr
    Path("d/day.json").unlink()
    edgerun_cli(*command)
    assert edgerun.load_plan("d/plans/day.json").power_w == pytest.approx(306.875 - 0.2 * 15)


@pytest.mark.parametrize("large", [False, True])
def test_the_search_for_fewer_moves_keeps_the_margin(large, monkeypatch):
    if large:
        monkeypatch.setattr("edgerun.solvers.baselines.milp_cycle._MOST_PATHS", 0)
    instance, margin = two_periods(load=[1, 3], bandwidth=1), {"headroom": 0.5, "growth": 1.5, "backend": "highs"}
    free, steady = (edgerun.day(instance, move_wh=cost, instant=True, **margin) for cost in (0, 1e6))
    assert (free.moves, steady.moves) == (2, 0)
    assert [plan.flows[0].cpu for plan in steady.plans] == pytest.approx([plan.flows[0].cpu for plan in free.plans])
    safe = edgerun.day(instance, move_wh=1e6, **margin)
    assert [plan.flows[0].cpu for plan in safe.plans] == pytest.approx([free.plans[1].flows[0].cpu] * 2)


def test_it_says_when_the_search_for_fewer_moves_ran_out_of_time(edgerun_cli, monkeypatch):
    two_periods(load=[1, 8], bandwidth=1)
    monkeypatch.setattr("edgerun.studies.days.search.Search._left", 0.0)
    shown = edgerun_cli("day", "i.json", "--out", "d", "--backend", "highs", "--jobs", 1, "--move-wh", 1e6).output
    edgerun_cli("report", "i.json", "d", "--out", "r.html")
    assert "ran out of time" in shown and "ran out of time" in Path("r.html").read_text(encoding="utf-8")
