"""A sweep of online runs: acceptance and energy against the load, with their bounds."""

from pathlib import Path

from edgerun.figures.means import Chart, means_figure
from edgerun.figures.sheet import Sheet
from edgerun.figures.style import save
from edgerun.figures.tables import write_table
from edgerun.inputs.outputs import Kind, figures, table
from edgerun.sweeps.comparison import Comparison, mean_table
from edgerun.sweeps.online import ACCEPTED, ENERGY, paired, summary, with_bounds

_FIGURES = {
    "acceptance": (ACCEPTED, "Slices admitted (%)", "hollow: no policy without moves admits more"),
    "energy": (ENERGY, "Energy for an admitted slice-hour (Wh)", "hollow: the same slices need at least this"),
}
_WORDS = {"whole": "compared: all policies got through", "left_out": "left out: a policy failed"}
FILES: dict[str, Kind] = figures(*_FIGURES) | {
    "summary.csv": table(r"topology,[^\n]*solver,runs,error,"),
    "comparison.csv": table("topology,solver,baseline,metric,"),
}


def draw_online(comparison: Comparison, baseline: str | None, folder: Path, sheet: Sheet) -> list[Path]:
    written = []
    for name, (metric, label, bound) in _FIGURES.items():
        lines = with_bounds(comparison, metric) if len(comparison.compared()) else comparison
        means = mean_table(lines.runs, [metric])
        chart = Chart(means, comparison.instances(), metric, label, words=_WORDS | {"unproved": bound})
        written += save(means_figure(lines, chart, sheet), folder / name)
    written.append(write_table(summary(comparison), folder / "summary.csv", comparison.x_name))
    if baseline:
        written.append(write_table(paired(comparison, baseline), folder / "comparison.csv", comparison.x_name))
    return written
