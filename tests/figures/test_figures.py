import math
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import edgerun
from edgerun.figures.latex import latex_text
from edgerun.figures.layout import node_places
from edgerun.figures.means import plot_means
from edgerun.figures.style import LOOKS
from edgerun.sweeps.comparison import Comparison, mean_table, read_results
from tests.support import line, rows

TABLE = """topology,slices,seed,solver,backend,status,power_w,resources,bound,gap,sla_violations,runtime_s
A,1,0,emo,cbc,optimal,100.5,10,100.5,0,0,0.125
A,1,0,rmo,cbc,optimal,201,8,8,0,0,0.25
A,1,1,emo,cbc,feasible,120.5,10,100,0.17,0,60
A,1,1,rmo,cbc,optimal,120.5,8,8,0,0,0.25
A,1,2,emo,cbc,no_plan,,,,,,60
A,1,2,rmo,cbc,optimal,999,8,8,0,0,0.25
A,2,0,emo,cbc,infeasible,,,,,,0
A,2,0,rmo,cbc,error,,,,,,
"""


def compare(text, encoding="utf-8"):
    Path("r.csv").write_bytes(text.encode(encoding))
    return Comparison.of(read_results([Path("r.csv")], print), "slices", {})


def test_means_are_over_the_instances_that_all_solvers_have_a_plan_for():
    comparison = compare(TABLE)
    emo, rmo = comparison.summary().query("x == 1").to_dict("records")
    assert (emo["runs"], emo["compared"], emo["power_w"], rmo["power_w"]) == (3, 2, 110.5, 160.75)
    assert emo["power_w_ci95"] == pytest.approx(12.7062 * 10, rel=1e-5)
    assert comparison.savings()["saving_pct"].tolist() == [50, 0]
    assert comparison.instances()[["compared", "left_out", "infeasible"]].sum().tolist() == [2, 1, 1]


def test_a_mean_with_an_unproved_run_is_drawn_hollow():
    ax = Figure().add_subplot()
    plot_means(
        ax, mean_table(compare(TABLE).compared(), ["power_w"]), "power_w", {1: 1.0}, {"EMO": LOOKS[0], "RMO": LOOKS[1]}
    )
    hollow = [y for drawn in ax.lines if drawn.get_markerfacecolor() == "white" for y in drawn.get_ydata()]
    assert hollow == [110.5]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        ("My runs\n\n" + TABLE.replace("power_w", "Power_W") + ",,,\n", "utf-8"),
        (TABLE + "A,3,0,em", "utf-8"),
    ],
)
def test_a_table_that_went_through_a_spreadsheet(text, encoding):
    pd.testing.assert_frame_equal(compare(text, encoding).summary(), compare(TABLE).summary())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TABLE.replace("power_w", "watts"), "line 1: no column power_w"),
        (TABLE.replace("100.5,10", "many,10"), "line 2: power_w: must be a number"),
        (TABLE.replace("feasible,120", "feasable,120"), "Did you mean 'feasible'"),
        (TABLE.splitlines()[0], "no runs"),
    ],
)
def test_a_bad_table_is_refused(text, expected):
    with pytest.raises(edgerun.InputError, match=expected):
        compare(text)


@pytest.mark.slow
def test_odd_names_missing_solvers_and_several_files_all_plot(edgerun_cli):
    head, *lines = TABLE.splitlines()
    Path("a.csv").write_text(TABLE.replace("A,", "=$\\bad_{$ 東京,"), encoding="utf-8")
    Path("b.csv").write_text("\n".join([head, lines[6].replace("A,", "B,"), ""]))
    edgerun_cli("plot", "a.csv", "b.csv", "--out", "my figures")
    for name in ("energy", "resources", "runtime", "saving"):
        assert Path(f"my figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = Path(f"my figures/{name}.pdf").read_bytes()
        assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert {row["topology"] for row in rows("my figures/summary.csv")} == {"'=$\\bad_{$ 東京", "B"}
    assert r"=\$\textbackslash{}bad\_\{\$ 東京 & 1 & EMO$^\dagger$ & 2 of 3$^\ast$" in Path(
        "my figures/summary.tex"
    ).read_text(encoding="utf-8")


def test_a_table_with_no_plan_at_all_plots(edgerun_cli):
    Path("r.csv").write_text("\n".join([*TABLE.splitlines()[::7], ""]))
    assert "No saving figure" in edgerun_cli("plot", "r.csv").stderr
    assert rows("summary.csv")[0]["infeasible"] == "1"


def test_latex_text():
    assert latex_text("50% & #1\n[x]") == r"50\% \& \#1 {[}x{]}"


def test_nodes_stand_at_their_coordinates_and_never_on_each_other():
    instance = edgerun.load("Abilene")
    places = {instance.node[node].label: place for node, place in node_places(instance).items()}
    assert places["Seattle"][0] < places["Denver"][0] < places["New York"][0]
    assert places["Houston"][1] < places["Chicago"][1]
    data = line()
    for node, lon in zip(data["nodes"], (5, 5, 9), strict=True):
        node |= {"lat": 50, "lon": lon}
    places = node_places(edgerun.Instance(**data))
    assert math.dist(places["bs"], places["r"]) > 0.05


def test_two_plans_are_drawn_side_by_side(edgerun_cli):
    for solver in ("emo", "rmo"):
        edgerun_cli("solve", "quick", "--slices", 3, "--seed", 2, "--solver", solver, "--out", f"{solver}.json")
    edgerun_cli("plot", "emo.json", "rmo.json", "--instance", "quick", "--out", "both.svg")
    drawn = Path("both.svg").read_text(encoding="utf-8")
    assert all(
        f"{name.upper()}: {edgerun.load_plan(f'{name}.json').power_w:,.0f} W" in drawn for name in ("emo", "rmo")
    )
    assert "not a plan for" in edgerun_cli("plot", "emo.json", "--instance", "Agis", code=2).stderr
