"""`day` writes only runbooks that can be carried out, and `verify` refuses any other."""

import json
from collections import Counter
from pathlib import Path

import pytest

import edgerun
from edgerun.figures.day import schedule_figure
from edgerun.model.changeover.moves import by_key
from edgerun.studies.days.folder import day_faults
from tests.families import days, pools
from tests.on_call import runbook_faults
from tests.support import rows
from tools.acceptance_days import at_peaks

HALVES = [{"id": "0", "hours": 12}, {"id": "12", "hours": 12}]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("edgerun.reports.files.draw_study", lambda *_: None)


def star(servers, loads, periods=HALVES, **terms):
    """Servers around a mast, each given as its CPU and idle power. A flow needs 8 CPU at a load of 1, and 4 at half."""
    nodes = [
        {"id": name, "role": "compute", "cpu": cpu, "idle_w": idle, "peak_w": idle + 10}
        for name, (cpu, idle) in servers.items()
    ]
    flow = {"source": "mast", "bandwidth": 2, "arrival": {"law": "poisson", "mean": 1}}
    slices = [
        {"id": name, "deadline": 100, "reliability": 0.95, "ops": 7.4, "flows": [flow | {"load": load}]} | terms
        for name, load in loads.items()
    ]
    links = [{"ends": ["mast", name], "delay": 0, "bandwidth": 100} for name in servers]
    nodes.append({"id": "mast", "role": "ingress"})
    return {"cpu_step": 1, "periods": periods, "nodes": nodes, "links": links, "slices": slices}


def swap(**more):
    return star({"large": (9, 100), "small": (5, 50), **more}, {"x": [1, 0.5], "y": [0.5, 1]})


def planned(data, **options):
    instance = edgerun.Instance(**data)
    edgerun.save(instance, "i.json")
    day = edgerun.day(instance, "d", backend="highs", **options)
    assert not runbook_faults(instance, "d") and not day_faults(instance, Path("d"))[1]
    return day


def deeds(day):
    return [(row.period, row.phase, row.action) for row in day.runbook]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seeds"), [(None, range(20, 70)), (pools, range(100, 125))])
def test_random_days_are_carried_out(family, seeds):
    done = Counter()
    for seed in seeds:
        instance, margin = days(seed, family), {"headroom": 0.1} if seed % 5 == 0 else {}
        day = edgerun.day(instance, f"d{seed}", backend="highs", time_limit=20, move_wh=seed % 2 * 50, **margin)
        if day.has_runbook != all(plan.found for plan in day.plans):
            # The draws with pools are so full that two periods' plans can leave no room to change over.
            assert family and not day.has_runbook and not edgerun.solve(at_peaks(instance), period="0", **margin).found
        if day.has_runbook:
            assert not runbook_faults(instance, f"d{seed}")
            done.update(row.action for row in day.runbook)
    assert set(done) == {"wake", "start", "resize", "reroute", "move", "stop", "sleep"}


@pytest.mark.slow
def test_the_template_is_carried_out_with_its_servers_names(edgerun_cli):
    edgerun_cli("import", "--template", "t.xlsx")
    edgerun_cli("import", "t.xlsx", "--cpu-step", 1, "--out", "t.json")
    edgerun_cli("day", "t.json", "--backend", "highs", "--time-limit", 15, "--jobs", 1, "--out", "d")
    assert not runbook_faults(instance := edgerun.load("t.json"), "d")
    assert "Faults: none" in edgerun_cli("verify", "t.json", "d").output
    named = [row for row in rows("d/runbook.csv") + rows("d/schedule.csv") if row["server"]]
    assert all(row["server_name"] == instance.node[row["site"]].server_names()[int(row["server"])] for row in named)


def test_a_server_that_holds_both_peaks_needs_no_steps():
    day = planned(star({"one": (16, 100)}, {"x": [1, 0.5], "y": [0.5, 1]}))
    assert (day.runbook, day.has_runbook) == ((), True)
    assert {flow.cpu for plan in day.plans for flow in plan.flows} == {8}


def test_cpu_is_cut_only_to_make_room_and_only_once_the_traffic_has_fallen():
    quarters = [{"id": str(hour), "hours": 6} for hour in (0, 6, 12, 18)]
    day = planned(star({"one": (12, 100)}, {"x": [1, 0.5, 0.5, 0.5], "y": [0.5, 0.5, 1, 0.5]}, quarters))
    assert Counter(row.action for row in day.runbook) == {"resize": 4}


def test_full_servers_swap_through_a_spare_which_is_not_called_unused(edgerun_cli):
    day = planned(swap(spare=(9, 500)))
    assert (day.moves, day.move_wh, day.never_used_kwh) == (6, 50, 0)
    assert day.objective_kwh == pytest.approx(day.energy_kwh + 6 * 0.05)
    assert {(row["period"], row["time"]) for row in rows("d/runbook.csv")} == {("0", "00:00"), ("12", "12:00")}
    assert sum("parked" in row.note for row in day.runbook) == 2
    edgerun_cli("report", "i.json", "d", "--out", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "1 is needed only during changeovers" in page and "Switch off" not in page
    figure = schedule_figure(edgerun.load("i.json"), day)
    assert figure.axes[0].get_yticklabels()[-1].get_text() == "spare, for changeovers"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["on", "asleep"]


def test_a_swap_without_a_spare_is_named_and_has_no_runbook(edgerun_cli):
    edgerun.save(edgerun.Instance(**swap()), "i.json")
    command = "day", "i.json", "--backend", "highs", "--jobs", 1
    shown = edgerun_cli(*command, "--out", "d", code=4).output
    assert "was found from 00:00–12:00 to 12:00–00:00" in shown and "small lacks 3" in shown
    day = json.loads(Path("d/day.json").read_text())
    assert (day["status"], day["energy_kwh"], Path("d/runbook.csv").exists()) == ("no_plan", None, False)
    assert "small lacks 3" in edgerun_cli("verify", "i.json", "d", code=1).output
    edgerun_cli("report", "i.json", "d", "--out", "r.html")
    assert "yardstick" in edgerun_cli(*command, "--out", "i", "--instant").output
    assert json.loads(Path("i/day.json").read_text())["moves"] == 4 and not Path("i/runbook.csv").exists()
    assert "with --instant" in edgerun_cli(*command, "--out", "i", code=2).stderr


def test_a_flow_is_rerouted_before_its_traffic_rises_and_back_after_it_has_fallen():
    data = star({"one": (90, 100)}, {"x": [0.5, 1]})
    data["nodes"].append({"id": "relay", "role": "router", "idle_w": 20})
    detour = [{"ends": ["relay", end], "delay": 0, "bandwidth": 100} for end in ("mast", "one")]
    data["links"] = [data["links"][0] | {"bandwidth": 1.5}, *detour]
    back, out = (
        [("0", "after", "reroute"), ("0", "after", "sleep")],
        [("12", "before", own) for own in ("wake", "reroute")],
    )
    assert deeds(planned(data)) == back + out


def test_a_flow_keeps_its_key_while_another_is_absent():
    data = star({"a": (10, 100), "b": (10, 100)}, {"x": [1, 1]})
    flow = data["slices"][0]["flows"][0]
    data["slices"][0]["flows"] = [flow | {"hosts": ["a"], "load": [1, 0]}, flow | {"hosts": ["b"]}]
    day = planned(data)
    assert day.moves == 0 and {row.occurrence for row in day.runbook if row.slice} == {0}
    night = edgerun.load_plan("d/plans/12.json")
    assert [key.occurrence for key in by_key(night.flows)] == [1]
    again = edgerun.solve(edgerun.load("i.json"), period="12", earlier=day.plans[0], max_moves=0, backend="highs")
    assert (again.status, again.moves) == ("optimal", 0)


def test_a_new_replica_starts_before_the_traffic_rises_and_stops_after_it_has_fallen():
    day = planned(star({"a": (8, 100), "b": (8, 110)}, {"x": [1, 2]}, max_replica_cpu=8))
    assert deeds(day) == [
        ("0", "after", "stop"),
        ("0", "after", "sleep"),
        ("12", "before", "wake"),
        ("12", "before", "start"),
    ]


def test_the_replica_that_is_left_grows_before_the_other_stops():
    day = planned(star({"a": (8, 100), "b": (8, 110)}, {"x": [1, 1.2]}, max_replica_cpu=8))
    assert [plan.flows[0].cpu for plan in day.plans] == [8, 8] and [len(plan.flows) for plan in day.plans] == [1, 2]


def week():
    """Eight-hour periods. The weekend has no rush."""
    periods = [
        {"id": f"{day}-{hour:02}", "hours": 8}
        for day in ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
        for hour in (0, 8, 16)
    ]
    load = [0.2, 1, 0.4] * 5 + [0.2, 0.3, 0.4] * 2
    return star({"a": (9, 100), "b": (9, 100), "c": (9, 100)}, {"x": load, "y": load}, periods)


@pytest.mark.slow
def test_weekdays_share_a_routine_which_the_report_prints_once(edgerun_cli):
    day = planned(week())
    steps = [
        [row._replace(period="", time="") for row in day.runbook if row.period.startswith(name)]
        for name in ("Mon", "Wed", "Fri", "Sun")
    ]
    assert steps[0] == steps[1] == steps[2] != steps[3]
    edgerun_cli("report", "i.json", "d", "--out", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.count(">Wake ") == 1 and "Mon–Fri 08:00" in page


EDITS = {
    "is used asleep": lambda lines: [line for line in lines if ",wake," not in line],
    "lacks": lambda lines: [line for line in lines if not line.startswith("0,") or "parked" not in line],
    "while the traffic changes": lambda lines: [line.replace(",before,", ",after,") for line in lines],
    "misses its SLA": lambda lines: [line.replace(",0,8,mast > spare", ",0,3,mast > spare") for line in lines],
    "unlike the plan": lambda lines: lines[:-1],
    "is not known": lambda lines: [line.replace(",spare,", ",sprae,") for line in lines],
    "has no column 'phase'": lambda lines: [lines[0].replace("phase", "when"), *lines[1:]],
}


def test_verify_finds_what_is_edited_into_a_runbook(edgerun_cli):
    planned(swap(spare=(9, 500)))
    lines = Path("d/runbook.csv").read_text().splitlines()
    for fault, edit in EDITS.items():
        Path("d/runbook.csv").write_text("\n".join(edit(lines)))
        assert fault in edgerun_cli("verify", "i.json", "d", code=1).output
        edgerun_cli("report", "i.json", "d", "--out", "r.html", code=2)
    # As a spreadsheet saves it.
    Path("d/runbook.csv").write_text("\r\n".join(line.replace(",", ";") for line in lines), encoding="utf-8-sig")
    assert "Rows checked: 10. Faults: none" in edgerun_cli("verify", "i.json", "d").output
    Path("d/day.json").write_text(json.dumps(json.loads(Path("d/day.json").read_text()) | {"moves": 4}))
    assert "states moves 4" in edgerun_cli("verify", "i.json", "d", code=1).output
