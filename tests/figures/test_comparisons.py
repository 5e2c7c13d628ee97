"""Gaps, quality against time and options as x, by hand; and figures at the width of a column."""

import json
import math
import re
from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from edgerun.inputs.configs.solver_entries import labelled, without_option
from edgerun.inputs.tables import csv_lines
from edgerun.sweeps.anytime import primal_gaps
from edgerun.sweeps.comparison import Comparison, mean_table, read_results
from edgerun.sweeps.pairing import Pairing
from tests.support import rows

RUN = {"topology": "A", "slices": 1, "seed": 0, "repeat": 0, "solver": "mine", "status": "feasible", "options": ""}
RUN |= {"power_w": 100, "resources": 10, "runtime_s": 8, "bound": math.nan, "label": "", "plan": ""}


def emo(**cells):
    return {"solver": "emo", "status": "optimal", "bound": 100} | cells


def save(*runs):
    Path("plans").mkdir(exist_ok=True)
    table = []
    for number, run in enumerate(runs):
        if "trace" in run:
            trace = [{"time_s": time_s, "objective": value} for time_s, value in run["trace"]]
            plan = {"question": {"objective": run.get("minimises", "power")}, "trace": trace}
            Path(name := f"plans/{number}.json").write_text(json.dumps(plan))
            run = run | {"plan": name}
        table.append([run.get(key, default) for key, default in RUN.items()])
    Path("results.csv").write_text(csv_lines([list(RUN), *table]), encoding="utf-8")


def compare(*runs, x="slices", where=None):
    save(*runs)
    return Comparison.of(read_results([Path()], print), x, where or {})


def test_repeats_are_not_instances():
    runs = [emo(), emo(seed=1), {"seed": 1, "power_w": 130}, {"seed": 1, "repeat": 1, "status": "no_plan"}]
    runs += [{"repeat": repeat, "power_w": power} for repeat, power in enumerate((105, 110, 115))]
    comparison = compare(*runs)
    row = Pairing.of(comparison, "emo").table().iloc[1]
    expected = {"runs": 5, "instances": 2, "pairs": 2, "seeds": 2, "losses": 2, "no_plan": 1, "p_value": 0.5}
    expected |= {"distance_pct": 20, "distance_pct_ci95": 127.062, "distance_pct_repeat_std": 5}
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    summary = comparison.summary().iloc[1]
    assert summary[["compared", "power_w", "power_w_ci95"]].tolist() == pytest.approx([2, 120, 127.062], rel=1e-5)
    assert comparison.instances()[["whole", "partial"]].sum().tolist() == [1, 1]
    assert Pairing.of(comparison, "mine").table()["distance_pct"].tolist() == pytest.approx(
        [50 * (100 / 110 + 100 / 130) - 100, 0]
    )


@pytest.mark.slow
def test_the_median_the_worst_and_the_row_over_all_panels(edgerun_cli):
    powers = {("A", 0): 101, ("A", 1): 102, ("A", 2): 109, ("B", 0): 121}
    places = [{"topology": topology, "seed": seed} for topology, seed in powers]
    save(*(emo(**at, bound=80) for at in places), *(at | {"power_w": powers[*at.values()]} for at in places))
    assert "No anytime figure" in edgerun_cli("plot", ".", "--baseline", "emo").stderr
    lines = [line.split(" & ") for line in Path("comparison.tex").read_text().splitlines() if " & mine" in line]
    assert [[line[0], line[2], line[3].split()[0], *line[4:6]] for line in lines] == [
        ["A", "3 of 3", "4.00", "2.00", "9.00"],
        ["B", "1 of 1", "21.00", "21.00", "21.00"],
        ["All", "4 of 4", "7.33", "5.50", "21.00"],
    ]
    assert [len(rows(name)) for name in ("comparison.csv", "comparison-all.csv")] == [4, 2]
    assert [float(rows(f"{name}.csv")[1]["gap_pct"]) for name in ("gap", "gap-bound")] == pytest.approx([4, 30])


def test_a_gap_leaves_out_a_plan_that_misses_an_sla_and_marks_it():
    runs = [emo(), emo(seed=1), {"power_w": 110}, {"seed": 1, "power_w": 50, "status": "sla_missed"}]
    distances = Pairing.of(compare(*runs), None).distances("above")
    own = mean_table(distances.runs, ["above"]).iloc[1]
    assert (own["above"], own["compared"], own["missed"], own["unproved"]) == (pytest.approx(10), 1, True, False)


def test_quality_against_time_by_hand():
    runs = [emo(trace=[(1, 200), (4, 100)]), emo(seed=1, trace=[(2, None), (3, 100)]), emo(seed=2, trace=[(1, 100)])]
    runs += [{"power_w": 125, "trace": [(1, 250), (2, 125)]}, {"repeat": 1, "status": "sla_missed", "trace": [(1, 9)]}]
    runs += [{"seed": 1, "trace": [(1, 10)], "minimises": "resources"}]
    gaps = primal_gaps(Pairing.of(compare(*runs), None), pytest.fail)
    assert gaps.drop(columns="panel").to_numpy().tolist() == [
        ["EMO", 1, 75, 50, 2],
        ["EMO", 3, 25, 100, 2],
        ["EMO", 4, 0, 100, 2],
        ["mine", 1, 90, 25, 2],
        ["mine", 2, 80, 25, 2],
        ["mine", 8, 30, 75, 2],
    ]
    Path("plans/0.json").write_text("{")
    gaps = primal_gaps(
        Pairing.of(Comparison.of(read_results([Path()], print), "slices", {}), None), (said := []).append
    )
    assert gaps["time_s"].tolist()[:2] == [3, 8] and "1 plan cannot be read" in said[0]


def variant(name, power, **options):
    return {"label": labelled(name, options), "options": json.dumps(options), "power_w": power}


def test_an_option_on_the_x_axis():
    runs = [emo(), *(variant("m", 100 + n + a, a=a, restarts=n) for n in (2, 10) for a in (0, 1))]
    runs += [variant("", 130 + n, restarts=n) | {"label": name} for name, n in (("few", 2), ("many", 10))]
    comparison = compare(*runs, x="restarts")
    points = comparison.curves().summary().set_index(["series", "x"])["power_w"]
    assert points.unstack().T.to_dict("list") == {
        "EMO": [100, 100],
        "m (a=0)": [102, 110],
        "m (a=1)": [103, 111],
        "mine": [132, 140],
    }
    assert Pairing.of(comparison, "emo").table()["pairs"].tolist() == [1] * 7
    assert compare(*runs, where={"restarts": ["10"], "a": ["1"]}).series == ["EMO", "m (a=1 restarts=10)", "many"]


@pytest.mark.parametrize("key", "abc")
def test_an_option_comes_out_of_a_label(key):
    options = {"a": 1, "b": "x y", "c": [1, 2]}
    others = {name: value for name, value in options.items() if name != key}
    assert without_option(labelled("m (2)", options), key, options[key]) == labelled("m (2)", others)
    assert without_option("m (aa=1 a=11)", "a", 1) == "m (aa=1 a=11)"


@pytest.fixture
def drawn(monkeypatch):
    """For each figure that is saved as PNG: its width, its texts with their sizes and boxes, and its axes."""
    figures, savefig = [], Figure.savefig

    def spy(figure, *args, **how):
        seen, draw = {}, Text.draw

        def noting(text, renderer):
            if text.get_visible() and text.get_text():
                seen[text] = text.get_window_extent(renderer).transformed(figure.transFigure.inverted())
            draw(text, renderer)

        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", noting)
            savefig(figure, *args, **how)
        figures.extend([(figure, seen)] * (how["format"] == "png"))

    monkeypatch.setattr(Figure, "savefig", spy)
    return figures


def crowded_table():
    names = ["a heuristic with a long name and a great many words (restarts=1000)", "b", "c"]
    runs = []
    for at in ({"topology": t, "slices": n, "seed": s} for t in ("A", "B " * 30) for n in (5, 10, 15) for s in (0, 1)):
        runs += [emo(**at, trace=[(0.001, 150)]), emo(**at, solver="rmo", bound=10, power_w=120 + at["seed"])]
        runs += [
            at | {"label": name, "power_w": 110 + i * at["seed"], "runtime_s": 900**i} for i, name in enumerate(names)
        ]
        runs += [at | {"label": "b", "repeat": 1, "status": "sla_missed"}]
    save(*(run | {"trace": run.get("trace", [])} for run in runs))


@pytest.mark.slow
@pytest.mark.parametrize("width", [3.5, 7.16])
def test_every_figure_fits_its_width_with_readable_type(width, edgerun_cli, drawn):
    crowded_table()
    edgerun_cli("plot", ".", "--baseline", "emo", "--width", width)
    assert len(drawn) == 9
    for pdf in Path().glob("*.pdf"):
        assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) == pytest.approx(72 * width)
    for _, texts in drawn:
        assert min(text.get_fontsize() for text in texts) >= 7
        assert [text for text, box in texts.items() if box.min.min() < 0 or box.max.max() > 1] == []
        assert [(a, b) for a, b in combinations(texts, 2) if texts[a].fully_overlaps(texts[b])] == []


@pytest.mark.slow
def test_lines_weigh_the_same_and_the_legend_has_their_markers(edgerun_cli, drawn):
    save(emo(trace=[]), {"power_w": 110, "trace": []}, {"label": "other", "power_w": 110, "trace": []})
    Path("my.mplstyle").write_text("font.size: 11\naxes.prop_cycle: cycler(color='rgb')\ntext.usetex: True", "utf-16")
    result = edgerun_cli("plot", ".", "--baseline", "emo", "--no-strip", "--style", "my.mplstyle", "--width", 4)
    assert "text.usetex not used" in result.stderr

    def marks(lines):
        marked = (line for line in lines if line.get_marker() not in ("", "x", 6, 7) and len(line.get_xdata()))
        return {(line.get_marker(), line.get_markerfacecolor(), line.get_markeredgecolor()) for line in marked}

    for figure, texts in drawn:
        lines = [line for ax in figure.axes for line in ax.lines]
        assert len({line.get_linewidth() for line in lines}) == 1
        assert marks(lines) == marks(figure.legends[0].get_lines()) and {mark[2] for mark in marks(lines)} == set("rgb")
        assert figure.axes[0].xaxis.label.get_fontsize() == 11
        assert "Seeds" not in [text.get_text() for text in texts]


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ("font.sise: 8", "font.sise"),
        ("font.size: big", "my.mplstyle, line 1"),
        ("# none", "no settings"),
        (None, "no file"),
    ],
)
def test_a_bad_style_is_refused(edgerun_cli, style, message):
    save(emo())
    if style:
        Path("my.mplstyle").write_text(style)
    assert message in edgerun_cli("plot", ".", "--style", "my.mplstyle", code=2).stderr
