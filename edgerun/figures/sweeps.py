"""The paper's Figures 5 to 7, and EMO's saving over RMO."""

import math
import textwrap
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from edgerun.figures.style import VERMILION, line_looks, plain_log, save, shortened, styled
from edgerun.sweeps.comparison import Comparison, mean_table
from edgerun.sweeps.results import METRICS

_FIGURES = {
    "energy": ("power_w", "Power (W)"),
    "resources": ("resources", "Resources (CPU + bandwidth × hops)"),
    "runtime": ("runtime_s", "Runtime (s)"),
}
_OUTCOMES: dict[str, tuple[str, dict[str, Any]]] = {
    "compared": ("compared: all solvers have a plan", {"facecolor": "#555555"}),
    "left_out": ("left out: a solver has no plan", {"facecolor": "#CCCCCC"}),
    "infeasible": ("proved infeasible", {"facecolor": "white", "hatch": "xxxxxx", "edgecolor": VERMILION}),
}
_MISS: dict[str, Any] = {"marker": "x", "color": "black", "markersize": 4, "markeredgewidth": 0.8, "linestyle": ""}
_PER_ROW = 3


def draw_sweep(comparison: Comparison, folder: Path, warn: Callable[[str], None]) -> list[Path]:
    paths = []
    means, instances = mean_table(comparison.compared(), METRICS), comparison.instances()
    with styled(warn):
        for name, (metric, label) in _FIGURES.items():
            paths += save(_figure(comparison, means, instances, metric, label), folder / name)
        if len(savings := comparison.savings()):
            means, instances = mean_table(savings, ["saving_pct"]), comparison.instances(["emo", "rmo"])
            figure = _figure(comparison, means, instances, "saving_pct", "EMO's saving in power (%)", "against ")
            paths += save(figure, folder / "saving")
        else:
            warn("No saving figure: no instance has a plan from both emo and rmo.")
    return paths


def _figure(
    comparison: Comparison, means: pd.DataFrame, instances: pd.DataFrame, metric: str, label: str, prefix: str = ""
) -> Figure:
    panels, looks = comparison.panels, line_looks(comparison.series)
    columns = min(_PER_ROW, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(6.4, 3.7 * columns), 3.7 * rows + 0.9), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[4.2, 1] * rows)
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        ax = figure.add_subplot(grid[2 * row, column])
        strip = figure.add_subplot(grid[2 * row + 1, column], sharex=ax)
        here = instances[instances["panel"] == panel]
        places = _places(sorted(comparison.runs.loc[comparison.runs["panel"] == panel, "x"].unique()), strip)
        plot_means(ax, means[means["panel"] == panel], metric, places, looks)
        plot_outcomes(strip, here, places)
        title = "\n".join(textwrap.wrap(shortened(panel, 120), 38))
        ax.set_title(f"{title}\n{int(here['compared'].sum())} of {len(here)} instances compared".strip())
        ax.tick_params(labelbottom=False)
        strip.set_xlabel("Number of slices" if comparison.x_name == "slices" else _with_unit(comparison.x_name))
        if column == 0:
            ax.set_ylabel(label)
            strip.set_ylabel("Seeds")
    handles = _legend(means, instances, metric, looks)
    names = [(prefix if name in looks else "") + shortened(name) for name in handles]
    figure.legend(
        list(handles.values()),
        names,
        loc="outside lower center",
        ncols=min(len(handles), 6 if len(handles) <= 6 else 4) if columns > 2 else 3,
        fontsize=8,
    )
    return figure


def _with_unit(key: str) -> str:
    units = {
        "deadline": "ms",
        "delay": "ms",
        "mean": "ms",
        "std": "ms",
        "idle_w": "W",
        "peak_w": "W",
        "time_limit": "s",
    }
    unit = units.get(key.rsplit(".", 1)[-1])
    return f"{key} ({unit})" if unit else key


def _places(values: list[Any], strip: Axes) -> dict[Any, float]:
    if any(isinstance(value, str) for value in values):
        strip.set_xticks(range(len(values)), [shortened(value, 20) for value in values])
        return {value: float(i) for i, value in enumerate(values)}
    strip.xaxis.set_major_locator(
        MaxNLocator(7, steps=[1, 2, 5, 10], integer=all(v % 1 == 0 for v in values), min_n_ticks=1)
    )
    return {value: float(value) for value in values}


def plot_means(ax: Axes, means: pd.DataFrame, metric: str, places: dict[Any, float], looks: dict[str, Any]) -> None:
    low, high = _limits(means, metric)
    shown = {series: look for series, look in looks.items() if series in set(means["series"])}
    for depth, (series, (colour, marker, dashes)) in enumerate(shown.items()):
        own = means[means["series"] == series].set_index("x").reindex(list(places))
        x, y = pd.Series(places.values(), index=own.index), own[metric].astype(float)
        unproved, missed = own["unproved"].eq(True), own["missed"].eq(True)
        # Side by side, so that equal lines do not hide each other.
        aside = min(4.0, 100 / len(places) / len(shown)) * (depth - (len(shown) - 1) / 2)
        at, above = (ax.transData + ScaledTranslation(aside / 72, up / 72, ax.figure.dpi_scale_trans) for up in (0, 7))
        style: dict[str, Any] = {"color": colour, "transform": at, "zorder": 3 + 0.01 * depth}
        bottom, top = (y + sign * own[f"{metric}_ci95"].astype(float) for sign in (-1, 1))
        ax.vlines(x, bottom.clip(lower=low), top.clip(upper=high), linewidth=0.7, alpha=0.6, **style)
        for cut, end, tip in ((bottom < low, low, 7), (top > high, high, 6)):
            ax.plot(x[cut], [end] * cut.sum(), marker=tip, markersize=3, linestyle="", **style)
        ax.plot(x, y, linestyle=dashes, linewidth=1.2 + 0.3 * min(3, len(shown) - 1 - depth), **style)
        for chosen, face in ((~unproved, colour), (unproved, "white")):
            ax.plot(x[chosen], y[chosen], marker=marker, markersize=4, markerfacecolor=face, linestyle="", **style)
        ax.plot(x[missed], y[missed], zorder=5, transform=above, **_MISS | {"color": colour})
    ax.grid(alpha=0.25, linewidth=0.5)
    if not len(means):
        ax.text(0.5, 0.5, "no instance to compare", transform=ax.transAxes, ha="center", color="grey")
    if metric == "runtime_s":
        room = (high / low) ** 0.06
        ax.set_ylim(low / room, high * room)
        plain_log(ax, "y")
    else:
        ax.set_ylim(low - 0.03 * (high - low), high + 0.08 * (high - low))


def _limits(means: pd.DataFrame, metric: str) -> tuple[float, float]:
    """The interval of two or three seeds can be many times the mean, and is cut so as not to flatten the curves."""
    values, spread = means[metric].astype(float), means[f"{metric}_ci95"].astype(float).fillna(0.0)
    if metric == "runtime_s":
        least = values[values > 0].min()
        if not least > 0:
            return 0.1, 10.0
        return max(least / 3, min(least / 1.5, (values - spread).min())), min(4 * values.max(), (values + spread).max())
    if not (size := values.abs().max()) > 0:
        return 0.0, 1.0
    low = max(values.min() - size / 2, (values - spread).min()) if metric == "saving_pct" else 0.0
    return min(0.0, low), max(0.0, min(values.max() + size / 2, (values + spread).max()))


def _is_cut(means: pd.DataFrame, metric: str) -> bool:
    (low, high), spread = _limits(means, metric), means[f"{metric}_ci95"]
    return bool(((means[metric] - spread < low) | (means[metric] + spread > high)).any())


def plot_outcomes(ax: Axes, instances: pd.DataFrame, places: dict[Any, float]) -> None:
    counts = instances.groupby("x")[list(_OUTCOMES)].sum().reindex(list(places), fill_value=0)
    x = list(places.values())
    width = 0.8 * min((b - a for a, b in pairwise(x)), default=1.0)
    width = min(width, (x[-1] - x[0]) / 10 or width)
    bottom = counts["compared"] * 0
    for outcome, (_, look) in _OUTCOMES.items():
        ax.bar(x, counts[outcome], width, bottom=bottom, linewidth=0, **look)
        bottom = bottom + counts[outcome]
    ax.yaxis.set_major_locator(MaxNLocator(2, integer=True))
    ax.set_ylim(0, max(1, bottom.max()))


def _legend(means: pd.DataFrame, instances: pd.DataFrame, metric: str, looks: dict[str, Any]) -> dict[str, Artist]:
    handles: dict[str, Artist] = {
        series: Line2D([], [], color=colour, marker=marker, linestyle=dashes, markersize=4, linewidth=1.2)
        for series, (colour, marker, dashes) in looks.items()
        if series in set(means["series"])
    }
    if means[f"{metric}_ci95"].notna().any():
        handles["mean and 95% interval"] = Line2D([], [], color="grey", marker="|", markersize=10, linestyle="")
    if means["unproved"].any():
        handles["a run is not proved optimal"] = Line2D(
            [], [], color="black", marker="o", markersize=4, markerfacecolor="white", linestyle=""
        )
    if any(_is_cut(own, metric) for _, own in means.groupby("panel")):
        handles["the interval goes further"] = Line2D([], [], color="grey", marker=6, markersize=4, linestyle="")
    if means["missed"].any():
        handles["a run misses an SLA"] = Line2D([], [], **_MISS)
    return handles | {
        label: Patch(linewidth=0, **look) for key, (label, look) in _OUTCOMES.items() if instances[key].any()
    }
