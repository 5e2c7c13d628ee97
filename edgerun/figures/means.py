"""Means over the seeds against x, a panel for each network, over a strip that counts the seeds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETUP
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from edgerun.figures.sheet import Handles, Panel, Sheet, add_legend, wrapped
from edgerun.figures.style import VERMILION, plain_log
from edgerun.inputs.tables import one_line
from edgerun.sweeps.comparison import Comparison
from edgerun.sweeps.design import LOAD

_OUTCOMES: dict[str, dict[str, Any]] = {
    "whole": {"facecolor": "#555555"},
    "partial": {"facecolor": "#999999"},
    "left_out": {"facecolor": "#D5D5D5"},
    "infeasible": {"facecolor": "white", "hatch": "xxxxxx", "edgecolor": VERMILION},
}
_WORDS = {
    "unproved": "hollow: a run is not proved optimal",
    "missed": "a run misses an SLA",
    "whole": "compared: all solvers have a plan",
    "partial": "compared, but a repeat has no plan",
    "left_out": "left out: a solver has no plan",
    "infeasible": "proved infeasible",
    "count": "{} of {} instances compared",
}
_MISS: dict[str, Any] = {"marker": "x", "markeredgewidth": 0.8, "linestyle": ""}
_UNITS = {"deadline": "ms", "delay": "ms", "mean": "ms", "std": "ms", "idle_w": "W", "peak_w": "W", "time_limit": "s"}
_AXES = {"slices": "Number of slices", LOAD: "Offered load (Erlang)"}
_PERCENTAGES = ("saving_pct", "gap_pct")


@dataclass(frozen=True)
class Chart:
    """What one figure shows: a `mean_table`, and the instances that it is taken over."""

    means: pd.DataFrame
    instances: pd.DataFrame
    metric: str
    label: str
    prefix: str = ""
    """What stands before each solver's name in the legend."""
    words: Mapping[str, str] = field(default_factory=dict)
    """What the marks and the strip mean here, where it is not the usual."""


def means_figure(comparison: Comparison, chart: Chart, sheet: Sheet) -> Figure:
    means, words, looks = chart.means, _WORDS | dict(chart.words), sheet.looks(comparison)
    figure, panels = sheet.panels(len(comparison.panels), with_strips=True)
    for name, panel in zip(comparison.panels, panels, strict=True):
        here = chart.instances[chart.instances["panel"] == name]
        values = sorted(comparison.runs.loc[comparison.runs["panel"] == name, "x"].unique())
        places, x_label = _x_axis(panel, values, comparison.x_name)
        plot_means(panel.ax, means[means["panel"] == name], chart.metric, places, looks, panel.width)
        if panel.strip:
            plot_outcomes(panel.strip, here, places)
        compared = here.groupby("seed")["compared"].all() if comparison.x_is_option else here["compared"]
        count = words["count"].format(int(compared.sum()), len(compared))
        panel.label(f"{one_line(name)}\n{count}".strip(), x_label, chart.label, "Seeds")
    add_legend(figure, {chart.prefix + name: line for name, line in _lines(chart, looks).items()}, "upper")
    outcomes = [key for key in _OUTCOMES if sheet.strips and chart.instances[key].any()]
    bars = {words[key]: Patch(linewidth=0, **_OUTCOMES[key]) for key in outcomes}
    add_legend(figure, {**_marks(chart, looks, words), **bars}, "lower")
    return figure


def _x_axis(panel: Panel, values: list[Any], name: str) -> tuple[dict[Any, float], str]:
    """Put the ticks on the axis. Returns where each value stands, and the axis's label."""
    unit = _UNITS.get(name.rsplit(".", 1)[-1])
    label = _AXES.get(name) or (f"{name} ({unit})" if unit else name)
    if any(isinstance(value, str) for value in values):
        names = [wrapped(value, panel.width / len(values), "xtick.labelsize") for value in values]
        panel.ax.set_xticks(range(len(values)), names)
        return {value: float(i) for i, value in enumerate(values)}, label
    # Values such as 1, 4, 16 and 64 would crowd at one end.
    if 2 < len(values) <= 10 and all(0 < 2 * a <= b for a, b in pairwise(values)):
        panel.ax.set_xticks([math.log(value) for value in values], [f"{value:g}" for value in values])
        return {value: math.log(value) for value in values}, f"{label}, on a log scale"
    whole = all(value % 1 == 0 for value in values)
    panel.ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    return {value: float(value) for value in values}, label


def plot_means(
    ax: Axes, means: pd.DataFrame, metric: str, places: dict[Any, float], looks: dict[str, Any], inches: float = 3.2
) -> None:
    low, high = _limits(means, metric)
    drawn = set(means.loc[means[metric].notna(), "series"])
    shown = {series: look for series, look in looks.items() if series in drawn}
    size = mpl.rcParams["lines.markersize"]
    for depth, (series, (colour, marker, dashes)) in enumerate(shown.items()):
        line = means[means["series"] == series].set_index("x").reindex(list(places))
        x, y = pd.Series(places.values(), index=line.index), line[metric].astype(float)
        unproved, missed = line["unproved"].eq(True), line["missed"].eq(True)
        # Side by side, so that equal lines do not hide each other.
        aside = min(size, 31 * inches / len(places) / len(shown)) * (depth - (len(shown) - 1) / 2)
        at, above = (
            ax.transData + ScaledTranslation(aside / 72, up / 72, ax.figure.dpi_scale_trans) for up in (0, 1.75 * size)
        )
        style: dict[str, Any] = {"color": colour, "transform": at, "zorder": 3 + 0.01 * depth}
        bottom, top = (y + sign * line[f"{metric}_ci95"].astype(float) for sign in (-1, 1))
        ax.vlines(x, bottom.clip(lower=low), top.clip(upper=high), linewidth=0.7, alpha=0.6, **style)
        for cut, end, tip in ((bottom < low, low, CARETDOWN), (top > high, high, CARETUP)):
            ax.plot(x[cut], [end] * cut.sum(), marker=tip, markersize=3, linestyle="", **style)
        ax.plot(x, y, linestyle=dashes, marker="", **style)
        for chosen, hollow in ((~unproved, False), (unproved, True)):
            ax.plot(x[chosen], y[chosen], **_marker(colour, marker, hollow), linestyle="", **style)
        ax.plot(x[missed], y[missed], zorder=5, transform=above, color=colour, **_MISS)
    # Shifted lines do not count for the axis's own limits.
    ends = min(places.values()), max(places.values())
    room = 0.07 * (ends[1] - ends[0]) or 1.0
    ax.set_xlim(ends[0] - room, ends[1] + room)
    if not shown:
        ax.text(0.5, 0.5, "no instance to compare", transform=ax.transAxes, ha="center", color="grey")
    if metric == "runtime_s":
        room = (high / low) ** 0.06
        ax.set_ylim(low / room, high * room)
        plain_log(ax, "y")
    else:
        ax.set_ylim(low - 0.04 * (high - low), high + 0.1 * (high - low))


def _marker(colour: str, marker: str, hollow: bool) -> dict[str, Any]:
    face = "white" if hollow else colour
    return {"marker": marker, "markerfacecolor": face, "markeredgecolor": colour, "markeredgewidth": 0.8}


def _limits(means: pd.DataFrame, metric: str) -> tuple[float, float]:
    """The interval of two or three seeds can be many times the mean, and is cut so as not to flatten the curves."""
    values, spread = means[metric].astype(float), means[f"{metric}_ci95"].astype(float).fillna(0.0)
    if metric == "runtime_s":
        least = values[values > 0].min()
        if not least > 0:
            return 0.1, 10.0
        return max(least / 3, min(least / 1.5, (values - spread).min())), min(4 * values.max(), (values + spread).max())
    if not (size := values.abs().max()) > 1e-9:
        return 0.0, 1.0
    low = max(values.min() - size / 2, (values - spread).min()) if metric in _PERCENTAGES else 0.0
    most = 100.0 if metric == "accepted_pct" else values.max() + size / 2
    return min(0.0, low), max(0.0, min(most, (values + spread).max()))


def _tips(means: pd.DataFrame, metric: str) -> set[Any]:
    """Return the markers at the ends of the intervals that are cut."""
    (low, high), spread = _limits(means, metric), means[f"{metric}_ci95"]
    cut = {CARETDOWN: means[metric] - spread < low, CARETUP: means[metric] + spread > high}
    return {tip for tip, where in cut.items() if where.any()}


def plot_outcomes(ax: Axes, instances: pd.DataFrame, places: dict[Any, float]) -> None:
    counts = instances.groupby("x")[list(_OUTCOMES)].sum().reindex(list(places), fill_value=0)
    x = list(places.values())
    width = 0.8 * min((b - a for a, b in pairwise(x)), default=1.0)
    width = min(width, (x[-1] - x[0]) / 10 or width)
    bottom = counts["whole"] * 0
    for outcome, look in _OUTCOMES.items():
        ax.bar(x, counts[outcome], width, bottom=bottom, linewidth=0, **look)
        bottom = bottom + counts[outcome]
    ax.set_yticks([0, most := max(1, bottom.max())])
    ax.set_ylim(0, most)


def _lines(chart: Chart, looks: dict[str, Any]) -> Handles:
    """A solver whose markers are all hollow has a hollow one in the legend too."""
    hollow = chart.means[chart.means[chart.metric].notna()].groupby("series")["unproved"].all()
    return {
        series: Line2D([], [], color=colour, linestyle=dashes, **_marker(colour, marker, hollow[series]))
        for series, (colour, marker, dashes) in looks.items()
        if series in hollow
    }


def _marks(chart: Chart, looks: dict[str, Any], words: Mapping[str, str]) -> Handles:
    """Explain the marks that are drawn, each by the markers of the first solvers that have it."""
    means, metric = chart.means[chart.means[chart.metric].notna()], chart.metric
    handles: dict[str, Artist | tuple[Artist, ...]] = {}
    if means[f"{metric}_ci95"].notna().any():
        handles["mean and 95% interval"] = Line2D([], [], color="grey", marker="|", markersize=8, linestyle="")
    if tips := sorted({tip for _, panel in means.groupby("panel") for tip in _tips(panel, metric)}):
        arrows = (Line2D([], [], color="grey", marker=tip, markersize=3, linestyle="") for tip in tips)
        handles["the interval goes further"] = tuple(arrows)
    unproved, missed = (
        [look for series, look in looks.items() if series in set(means.loc[means[flag], "series"])][:3]
        for flag in ("unproved", "missed")
    )
    if unproved:
        hollow = (Line2D([], [], linestyle="", **_marker(colour, marker, True)) for colour, marker, _ in unproved)
        handles[words["unproved"]] = tuple(hollow)
    if missed:
        handles[words["missed"]] = tuple(Line2D([], [], color=colour, **_MISS) for colour, _, _ in missed)
    return handles
