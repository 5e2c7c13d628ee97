"""Step curves: performance profiles, instances proved against time, and quality against time."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from edgerun.figures.sheet import Sheet, add_legend, add_note
from edgerun.figures.style import plain_log, save
from edgerun.figures.tables import write_table
from edgerun.inputs.tables import one_line
from edgerun.sweeps.anytime import primal_gaps
from edgerun.sweeps.comparison import INSTANCE
from edgerun.sweeps.pairing import TIE, Pairing

_MARKERS = 4
"""On each curve."""
_Curve = tuple[Sequence[float], Sequence[float]]
"""Where a curve steps, and its heights: one before the first step, and one after each."""


def draw_profiles(pairing: Pairing, folder: Path, sheet: Sheet) -> list[Path]:
    return save(_profile(pairing, sheet), folder / "profile") + save(_proved(pairing, sheet), folder / "proved")


def draw_anytime(pairing: Pairing, folder: Path, sheet: Sheet, warn: Callable[[str], None]) -> list[Path]:
    if (gaps := primal_gaps(pairing, warn)) is None:
        return []
    return [*save(_anytime(pairing, gaps, sheet), folder / "anytime"), write_table(gaps, folder / "anytime.csv")]


def _plot_steps(ax: Axes, curves: Mapping[str, _Curve], span: tuple[float, float], looks: Mapping[str, Any]) -> None:
    """Draw lines of equal weight. Their markers take turns along the axis, so that equal lines all show."""
    spaced = np.geomspace if ax.get_xscale() == "log" else np.linspace
    places = spaced(*span, 2 * _MARKERS * len(curves) + 1)[1::2]
    for at, (series, (x, y)) in enumerate(curves.items()):
        (colour, marker, dashes), marked = looks[series], places[at :: len(curves)]
        ax.step([span[0], *x, span[1]], [*y, y[-1]], where="post", color=colour, linestyle=dashes, marker="")
        ax.plot(
            marked,
            np.array(y)[np.searchsorted(x, marked, "right")],
            color=colour,
            marker=marker,
            linestyle="",
            zorder=3,
        )


def _counted(values: Sequence[float], unit: float) -> _Curve:
    return values, [unit * count for count in range(len(values) + 1)]


def _explain(figure: Figure, looks: Mapping[str, Any], note: str = "") -> Figure:
    lines = {name: Line2D([], [], color=look[0], marker=look[1], linestyle=look[2]) for name, look in looks.items()}
    add_legend(figure, lines, "upper")
    if note:
        add_note(figure, note)
    return figure


def _profile(pairing: Pairing, sheet: Sheet) -> Figure:
    (figure, panels), looks = sheet.panels(2, with_strips=False), sheet.looks(pairing.comparison)
    for panel, (column, name) in zip(panels, (("value", pairing.objective), ("runtime_s", "runtime")), strict=True):
        ratios, is_time = pairing.ratios(column), column == "runtime_s"
        ratios = ratios.mask(ratios <= 1 + TIE, 1.0)
        end = max(float(ratios.replace(np.inf, 1.0).to_numpy().max(initial=1.0)), 2 if is_time else 1.01) ** 1.05
        panel.ax.set(ylim=(-3, 103), xlim=(end**-0.02, end))
        if is_time:
            plain_log(panel.ax, "x")
        unit = 100 / max(1, len(ratios))
        curves = {series: _counted(sorted(ratios[series][ratios[series] < np.inf]), unit) for series in looks}
        _plot_steps(panel.ax, curves, (1, end), looks)
        panel.label("", f"{name.capitalize()}, as a multiple of the best", f"Instances (% of {len(ratios)})")
    return _explain(
        figure,
        looks,
        "Performance profiles. A plan counts only if it keeps every SLA, and no other serves more slices.",
    )


def _time_axis(ax: Axes, seconds: "pd.Series[float]") -> tuple[float, float]:
    positive = [value for value in seconds if value > 0] or [1.0]
    ax.set_xlim(span := (min(positive) / 1.5, max(positive) * 1.5))
    plain_log(ax, "x")
    return span


def _proved(pairing: Pairing, sheet: Sheet) -> Figure:
    (figure, (panel,)), looks = sheet.panels(1, with_strips=False), sheet.looks(pairing.comparison)
    runs, span = pairing.runs, _time_axis(panel.ax, pairing.runs["runtime_s"])
    _plot_steps(panel.ax, {name: _counted(times, 1) for name, times in pairing.proof_times().items()}, span, looks)
    spared = (runs["status"] == "infeasible") & (runs["runtime_s"] == 0)
    total = max(1, len(runs[~(spared & runs["solver"].ne("uepso"))].drop_duplicates(INSTANCE)))
    panel.ax.set_ylim(-0.03 * total, 1.03 * total)
    panel.ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    panel.label("", "Time (s)", f"Instances proved optimal or infeasible, of {total}")
    return _explain(figure, looks)


def _anytime(pairing: Pairing, gaps: pd.DataFrame, sheet: Sheet) -> Figure:
    names = [name for name in pairing.comparison.panels if name in set(gaps["panel"])]
    (figure, panels), looks = sheet.panels(len(names), with_strips=True), sheet.looks(pairing.comparison)
    for name, panel in zip(names, panels, strict=True):
        here, runs = gaps[gaps["panel"] == name], pairing.runs[pairing.runs["panel"] == name]
        by_series = {series: here[here["series"] == series] for series in looks if series in set(runs["series"])}
        span = _time_axis(panel.ax, pd.concat([here["time_s"], runs["runtime_s"]]))
        for ax, column, first in ((panel.ax, "primal_gap_pct", 100), (panel.strip, "with_plan_pct", 0)):
            if ax:
                curves = {series: (list(rows["time_s"]), [first, *rows[column]]) for series, rows in by_series.items()}
                _plot_steps(ax, curves, span, looks)
        panel.ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        panel.ax.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
        panel.ax.set_ylim(-0.02, 150)
        if panel.strip:
            panel.strip.set(ylim=(-12, 112), yticks=[0, 100])
        title = f"{one_line(name)}\nmean of {here['instances'].iloc[0]} instances".strip()
        panel.label(title, "Time (s)", f"Primal gap in {pairing.objective} (%)", "With a\nplan (%)")
    note = "The gap is to the best plan of any solver. It is 100% until a run has a plan that keeps every SLA."
    return _explain(figure, looks, note)
