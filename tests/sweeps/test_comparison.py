"""No figure or table rewards rejecting slices, or pairs different instances."""

import re
from pathlib import Path

import pytest

import edgerun
from edgerun.figures.latex import latex_table
from edgerun.figures.sheet import Sheet
from edgerun.sweeps.comparison import Comparison, read_results
from edgerun.sweeps.pairing import Pairing
from tests.support import rows

HEAD = "topology,slices,seed,solver,status,power_w,resources,runtime_s,Rejected,instance_hash,label,options\n"


def run(solver, power, rejected="", seed=0, topology="Ring", digest="abc", label="", options=""):
    status = "optimal" if solver == "emo" else "feasible"
    return (
        f"{topology},10,{seed},{solver},{status},{power},{1000 - power},1,{rejected},{digest}{seed},{label},{options}\n"
    )


def compared(*runs, x="slices", **where):
    Path("results.csv").write_text(HEAD + "".join(runs))
    return Comparison.of(read_results([Path()], pytest.fail), x, where)


ADMISSION = [
    *(run("emo", 500, 2, seed) for seed in range(7)),
    *(run("greedy", 300, 5, seed) for seed in range(6)),
    run("greedy", 550, 2, 6),
]


def test_serving_fewer_slices_is_a_loss_and_power_is_compared_only_at_equal_counts():
    comparison = compared(*ADMISSION)
    greedy = Pairing.of(comparison, "emo").table().iloc[1]
    assert (greedy.wins, greedy.ties, greedy.losses, greedy.pairs, greedy.serves_fewer) == (0, 0, 7, 1, 6)
    assert greedy.distance_pct == pytest.approx(10) and greedy.p_value < 0.05
    assert Pairing.of(comparison, "greedy").table().iloc[0].wins == 7
    summary = comparison.summary()
    assert list(summary.power_w) == [500, 550] and list(summary.accepted_pct) == pytest.approx([80, 380 / 7])


@pytest.mark.slow
def test_a_sweep_that_admits_has_a_figure_of_acceptance(edgerun_cli):
    compared(run("emo", 500, 0), run("none", 0, 10))
    assert "acceptance.png" in edgerun_cli("plot", ".", "--baseline", "emo").stdout
    assert [(row["power_w"], row["accepted_pct"]) for row in rows("summary.csv")] == [("500", "100"), ("", "0")]
    assert "serves fewer slices" in Path("summary.tex").read_text()


def test_runs_on_different_instances_and_a_run_with_two_results_are_refused():
    with pytest.raises(edgerun.InputError, match="Ring with 10 slices and seed 0 were made on different instances"):
        compared(run("emo", 500), run("greedy", 300, digest="def"))
    with pytest.raises(edgerun.InputError, match="greedy has two runs with different results"):
        compared(run("greedy", 500), run("greedy", 300))
    assert len(compared(run("greedy", 500), run("greedy", 500)).runs) == 1


def test_a_topology_in_two_letter_cases_is_one_panel_and_an_objective_is_read_in_any():
    options = '"{""objective"": ""Resources""}"'
    comparison = compared(run("emo", 500), run("greedy", 600, topology="RING", options=options))
    assert comparison.panels == ["Ring"] and Pairing.of(comparison, "greedy").objective == "resources"


def test_a_solver_keeps_its_colour_whatever_is_left_out_or_on_the_x_axis():
    mine = [run("mine", 600, label=f"mine (n={n})", options=f'"{{""n"": {n}}}"') for n in (1, 2)]
    runs = [run("emo", 500), run("greedy", 600), *mine, run("other", 700)]
    every = Sheet().looks(compared(*runs))
    assert Sheet().looks(compared(*runs, solver=["other"])) == {"other": every["other"]}
    along = Sheet().looks(compared(*runs, x="n").curves())
    assert (along["other"], along["mine"]) == (every["other"], every["mine (n=1)"])


@pytest.mark.parametrize("inches", [2.5, 3.5, 7])
def test_a_table_for_latex_has_all_of_its_cells_within_the_width(inches):
    head, row = (
        ["Topology", "Solver", *"ABCDEFG"],
        ["Ring", "a solver with a long name", *(f"{n}23.45" for n in range(7))],
    )
    text = latex_table("ll", head, [[row]], [], inches)
    assert all(cell in text for cell in row)
    for layout in re.findall(r"\\begin\{tabular\}(.*)", text):
        assert sum(map(float, re.findall(r"([\d.]+)pt", layout))) == pytest.approx(72.27 * inches - 0.3, abs=0.3)
