"""The paper's Figures 5 to 7, EMO's saving over RMO, and each solver's distance from a baseline or a bound."""

from collections.abc import Callable
from pathlib import Path

from edgerun.figures.means import Chart, means_figure
from edgerun.figures.sheet import Sheet
from edgerun.figures.style import save
from edgerun.figures.tables import write_table
from edgerun.inputs.outputs import LATEX, SUMMARY, Kind, figures, table
from edgerun.sweeps.comparison import Comparison, mean_table
from edgerun.sweeps.pairing import Pairing
from edgerun.sweeps.results import METRICS

_FIGURES = {
    "energy": ("power_w", "Power (W)"),
    "resources": ("resources", "Resources (CPU + bandwidth × hops)"),
    "runtime": ("runtime_s", "Runtime (s)"),
}
_OF_PAIRS = {
    "missed": "a run is left out: no plan keeps the SLAs",
    "whole": "all solvers count",
    "partial": "all count, but not every repeat",
    "left_out": "a solver does not count",
    "count": "",
}
_OF_ADMISSION = {
    "whole": "compared: all solvers shown serve the most slices",
    "partial": "compared, but not every repeat does",
    "left_out": "left out: a solver serves fewer",
    "count": "{} of {} instances compared, without plans that serve fewer slices",
}


def files_of(pairing: Pairing) -> dict[str, Kind | None]:
    """List the files that `plot` may write for these runs, each with its kind."""
    gaps, times = table(r"topology,[^\n]*solver,pairs,gap_pct,"), table("topology,solver,time_s,primal_gap_pct,")
    files = {"summary.csv": SUMMARY, "summary.tex": LATEX, "gap.csv": gaps, "anytime.csv": times}
    files |= figures(*_FIGURES, "saving", "gap", "anytime", *(["acceptance"] if pairing.comparison.admits else []))
    if pairing.baseline:
        files |= dict.fromkeys(("comparison.csv", "comparison-all.csv"), table("topology,solver,baseline,metric,"))
        files |= {"comparison.tex": LATEX, "gap-bound.csv": gaps, **figures("gap-bound", "profile", "proved")}
    return dict(files)


def draw_sweep(comparison: Comparison, folder: Path, sheet: Sheet, warn: Callable[[str], None]) -> list[Path]:
    means, instances = mean_table(comparison.compared(), METRICS), comparison.instances()
    words = _OF_ADMISSION if comparison.admits else {}
    charts = {name: Chart(means, instances, metric, label, words=words) for name, (metric, label) in _FIGURES.items()}
    if len(savings := comparison.savings()):
        means, instances = mean_table(savings, ["saving_pct"]), comparison.instances(["emo", "rmo"])
        charts["saving"] = Chart(means, instances, "saving_pct", "EMO's saving in power (%)", "against ", words)
    else:
        warn("No saving figure: no instance has a plan from both emo and rmo.")
    if comparison.admits:
        served = comparison.acceptance()
        means, label = mean_table(served.runs, ["accepted_pct"]), "Slices served (%)"
        charts["acceptance"] = Chart(
            means, served.instances(), "accepted_pct", label, words={"whole": "all runs count"}
        )
    return [
        path for name, chart in charts.items() for path in save(means_figure(comparison, chart, sheet), folder / name)
    ]


def draw_gaps(pairing: Pairing, folder: Path, sheet: Sheet, warn: Callable[[str], None]) -> list[Path]:
    """Draw `gap` against the baseline and `gap-bound` against the best bound, or else `gap` against that bound."""
    bound = "above", "the best bound", "hollow: a bound is not proved tight"
    base = "distance", pairing.baseline, f"hollow: {pairing.baseline} is not proved optimal"
    paths = []
    for name, (column, reference, unproved) in (
        {"gap": base, "gap-bound": bound} if pairing.baseline else {"gap": bound}
    ).items():
        distances = pairing.distances(column)
        if not distances.runs["planned"].any():
            warn(f"No {name} figure: no instance has both {reference} and a plan that keeps the SLAs.")
            continue
        means = mean_table(distances.runs.assign(gap_pct=distances.runs[column]), ["gap_pct"])
        label = f"{pairing.objective.capitalize()} above {reference} (%)"
        chart = Chart(means, distances.instances(), "gap_pct", label, words=_OF_PAIRS | {"unproved": unproved})
        paths += save(means_figure(distances, chart, sheet), folder / name)
        points = means.drop(columns=["unproved", "missed"]).rename(columns={"compared": "pairs"})
        paths.append(write_table(points, folder / f"{name}.csv", distances.x_name))
    return paths
