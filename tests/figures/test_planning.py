"""The planner's figures show what their words say."""

import json
import shutil
from pathlib import Path

import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

import edgerun
from edgerun.figures import failures as failure_figures
from edgerun.figures.day import power_figure, schedule_figure
from edgerun.figures.growth import growth_figure
from edgerun.figures.network import plans_figure
from edgerun.figures.sheet import add_heading
from edgerun.reports.findings.failures import FailureFindings
from edgerun.studies.failures import read_failures
from tests.support import FIXTURES, copies, ring, town

LONG = "Municipal data centre number one of the western river district"


def words(figure):
    return {" ".join(text.get_text().split()) for text in figure.findobj(Text)}


def test_clock_times_stand_at_the_edges_and_names_are_whole():
    data = json.loads(json.dumps(town(load=[0.2, 1])).replace("town", LONG))
    instance = edgerun.Instance(**data, periods=[{"id": "0", "hours": 6}, {"id": "6", "hours": 18}])
    day = edgerun.day(instance, backend="highs")
    for figure in (power_figure(instance, day), schedule := schedule_figure(instance, day)):
        ticks = {text.get_position()[0]: text.get_text() for text in figure.axes[0].get_xticklabels()}
        assert ticks == {0: "00:00", 6: "06:00", 24: "00:00"}
    assert f"{LONG} #0 (small)" in words(schedule)


def test_the_map_has_a_key_and_marks_what_changed():
    data = ring()
    data["links"][2]["force"] = "on"
    instance, drawn = edgerun.Instance(**data), []
    for site in ("west", "east"):
        plan = edgerun.Plan(flows=[{"path": ["mast", site], "cpu": 8}])
        drawn.append((site, instance, edgerun.evaluate(instance, plan)))
    figure = plans_figure(drawn)
    key = dict(zip((t.get_text() for t in figure.legends[0].texts), figure.legends[0].legend_handles, strict=True))
    colours = [to_rgb(key[f"path to {site}"].get_color()) for site in ("west", "east")]
    assert colours[0] != colours[1] and all(blue > red for red, _, blue in colours)
    assert {"link, on but idle", "link, no longer used", "thick: a flow is new here"} <= key.keys()
    assert {"west 0/2 on (-1)", "east 1/2 on (+1), 16%"} <= words(figure)
    assert figure.axes[1].get_title().endswith("Flows: 1 moved") and "(+1)" not in str(words(plans_figure(drawn[1:])))


def star():
    """Two small flows come from one mast, and a large one from another."""
    data = copies(town(), 3)
    data["nodes"].append({"id": "big", "role": "ingress"})
    data["links"].append({"ends": ["big", "town"], "delay": 1, "bandwidth": 100})
    data["slices"][2] |= {"flows": [data["slices"][2]["flows"][0] | {"source": "big", "bandwidth": 80}]}
    return edgerun.Instance(**data)


def test_failures_are_ranked_by_traffic_and_all_that_are_named_are_drawn(monkeypatch):
    monkeypatch.setattr(failure_figures, "_WORST", 1)
    instance = star()
    study = edgerun.failures(instance, edgerun.solve(instance, backend="highs"), servers=False, backend="highs")
    assert [(row.lost, row.lost_traffic) for row in study.by_traffic] == [(3, 130), (1, 80), (1, 80), (2, 50), (2, 50)]
    findings = FailureFindings(instance, study)
    figure = failure_figures.failures_figure(instance, study, findings.named)
    shown = [text.get_text() for text in figure.axes[0].get_yticklabels()]
    assert shown == ["site town", "link big – town", "link mast – town"]
    assert "site town (130 bandwidth units), link big – town (80 bandwidth units) and link mast" in str(findings.answer)


def test_studies_of_a_release_open_whole_and_get_their_traffic(edgerun_cli):
    shutil.copytree(FIXTURES / "studies-2", "old")
    instance = edgerun.load("old/instance.json")
    study = read_failures(instance, Path("old/failures"))
    fresh = edgerun.failures(instance, study.before, servers=False, backend="highs")
    assert study.traffic == fresh.traffic > 0
    assert {row.name: row.lost_traffic for row in study.failures} == {r.name: r.lost_traffic for r in fresh.failures}
    edgerun_cli("report", "old/instance.json", "old/day", "old/failures", "old/growth.json", "--out", "r.xlsx")
    before = json.loads(Path("old/day/day.json").read_text())
    edgerun_cli("day", "old/instance.json", "--out", "old/day", "--backend", "highs", "--jobs", 1)
    assert json.loads(Path("old/day/day.json").read_text())["energy_kwh"] == pytest.approx(before["energy_kwh"])
    assert "phase" in Path("old/day/runbook.csv").read_text()
    edgerun_cli("verify", "old/instance.json", "old/day")


def test_growth_draws_the_limit_on_load():
    data = town()
    data["nodes"][1]["max_share"], data["links"][0]["max_share"] = 0.8, 0.5
    instance = edgerun.Instance(**data)
    _, cpu, links = growth_figure(instance, edgerun.growth(instance, backend="highs")).axes
    assert [ax.collections[0].get_segments()[0][0][0] for ax in (cpu, links)] == pytest.approx([80, 50])
    assert links.get_title("left").startswith("Bandwidth in use at 2 times")


@pytest.mark.parametrize("factor", ["2", "2.005", "12.345"])
def test_a_bold_heading_stays_within_its_width(factor):
    ax = Figure().add_subplot()
    for inches in (1.2 + 0.05 * step for step in range(40)):
        add_heading(ax, f"CPU in use at {factor} times the traffic: the fullest sites", inches)
        (heading,) = (text for text in ax.findobj(Text) if text.get_text().startswith("CPU"))
        assert heading.get_window_extent().width <= inches * ax.figure.dpi
