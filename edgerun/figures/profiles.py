"""Performance profiles, and instances proved against time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgerun.figures.style import line_looks, plain_log, save, shortened, styled
from edgerun.sweeps.pairing import INSTANCE, TIE, Pairing


def draw_profiles(pairing: Pairing, folder: Path, warn: Callable[[str], None]) -> list[Path]:
    with styled(warn):
        return save(_profile(pairing), folder / "profile") + save(_proved(pairing), folder / "proved")


def _steps(ax: Axes, values: Sequence[float], unit: float, span: tuple[float, float], look: Any, width: float) -> None:
    x, y = [span[0], *values, span[1]], unit * np.array([*range(len(values) + 1), len(values)])
    ax.step(x, y, where="post", color=look[0], linestyle=look[2], linewidth=width)
    ax.grid(alpha=0.25, linewidth=0.5)


def _widths(count: int) -> list[float]:
    """Each line is thinner than the one below it, so that equal ones all show."""
    return [float(width) for width in np.linspace(min(3.4, 0.6 + 0.8 * count), 1.1, count)]


def _profile(pairing: Pairing) -> Figure:
    figure, looks = Figure(figsize=(8, 4), layout="constrained"), line_looks(pairing.comparison.series)
    name = "Power" if pairing.metric == "power_w" else "Resources"
    for at, (column, label) in enumerate((("value", name), ("runtime_s", "Runtime"))):
        ax, ratios = figure.add_subplot(1, 2, at + 1), pairing.ratios(column)
        ratios = ratios.mask(ratios <= 1 + TIE, 1.0)
        most = max(float(ratios.replace(np.inf, 1.0).to_numpy().max(initial=1.0)), 2 if at else 1.01)
        end = most**1.05
        for (series, look), width in zip(looks.items(), _widths(len(looks)), strict=True):
            own = sorted(ratio for ratio in ratios[series] if ratio < np.inf)
            _steps(ax, own, 100 / max(1, len(ratios)), (1, end), look, width)
        ax.set(xlabel=f"{label}, as a multiple of the best", ylim=(-3, 103), xlim=(end**-0.02, end))
        ax.set_ylabel("" if at else f"Instances within it (% of {len(ratios)})")
        if at:
            plain_log(ax, "x")
    figure.suptitle("Performance profiles. A run without a plan that keeps every SLA never counts.", fontsize=10)
    figure.legend(ax.lines, [shortened(name) for name in looks], loc="outside lower center", ncols=min(4, len(looks)))
    return figure


def _proved(pairing: Pairing) -> Figure:
    figure, times = Figure(figsize=(6.4, 4), layout="constrained"), pairing.proof_times()
    ax, looks = figure.add_subplot(), line_looks(pairing.comparison.series)
    seconds = [value for value in pairing.runs["runtime_s"] if value > 0] or [1.0]
    span = min(seconds) / 1.5, max(seconds) * 1.5
    for (series, look), width in zip(looks.items(), _widths(len(looks)), strict=True):
        _steps(ax, times[series], 1, span, look, width)
    spared = (pairing.runs["status"] == "infeasible") & (pairing.runs["runtime_s"] == 0)
    total = max(1, len(pairing.runs[~(spared & pairing.runs["solver"].ne("uepso"))].drop_duplicates(INSTANCE)))
    ax.set(xlabel="Time (s)", ylabel=f"Instances proved optimal or infeasible, of {total}", xlim=span)
    ax.set_ylim(-0.03 * total, 1.03 * total)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    plain_log(ax, "x")
    figure.legend(ax.lines, [shortened(name) for name in looks], loc="outside lower center", ncols=min(4, len(looks)))
    return figure
