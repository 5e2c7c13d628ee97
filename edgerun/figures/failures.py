"""The worst failures, and what becomes of the traffic that each of them hits."""

from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from edgerun.figures.bars import Rows
from edgerun.figures.sheet import WIDE, add_legend, add_title, wrapped
from edgerun.figures.style import GREEN, ORANGE, SKY, VERMILION
from edgerun.model.instance import Instance
from edgerun.model.naming.labels import amount, bandwidth_unit, part_label
from edgerun.studies.failures import Failure, Failures

_WORST = 20
_MARKS = {"optimal": "", "feasible": " (not proved)"}


def failures_figure(instance: Instance, study: Failures, named: Collection[Failure], width: float = WIDE) -> Figure:
    """Show the worst, and any others that are `named` in the text. Where flows have no bandwidth, they are counted."""
    shown = [row for rank, row in enumerate(study.by_traffic) if rank < _WORST or row in named]
    rows = Rows([part_label(instance, row.outage) + _MARKS.get(row.status, " (no plan)") for row in shown], width)
    figure = Figure(figsize=(width, rows.inches + 0.75), layout="constrained")
    ax, ending = figure.add_subplot(), "_traffic" if study.traffic else ""
    hit, down, lost, cut_off = (
        np.array([getattr(row, key + ending) for row in shown], float) for key in ("hit", "down", "lost", "cut_off")
    )
    unknown = {"facecolor": "none", "edgecolor": "grey", "hatch": "////", "linewidth": 0}
    parts: list[tuple[str, Any, dict[str, Any]]] = [
        ("lost: it starts at the failed site", cut_off, {"color": ORANGE}),
        ("lost: no repair serves it", np.nan_to_num(lost - cut_off), {"color": VERMILION}),
        ("down, and not known if lost", (down - cut_off) * np.isnan(lost), unknown),
        ("down until the repair", np.nan_to_num(down - lost), {"color": SKY}),
        ("kept up by a spare", hit - down, {"color": GREEN}),
    ]
    left, handles = np.zeros(len(shown)), {}
    for label, amounts, look in parts:
        if (amounts > 1e-9 * hit).any():
            ax.barh(rows.places, amounts, 1.05, left=left, **look)
            left, handles[label] = left + amounts, Patch(**look)
    rows.label(ax)
    total = amount(study.traffic or 0.0)
    what = f"Traffic ({bandwidth_unit(instance)}), of {total}" if ending else f"Flows, of {study.flows}"
    ax.set(xlim=(0, 1.03 * hit.max() or 1), xlabel=wrapped(f"{what} in all", 0.55 * width, "axes.labelsize"))
    ax.xaxis.set_major_locator(MaxNLocator(round(0.8 * width), steps=[1, 2, 5, 10], integer=not ending))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.grid(axis="x")
    add_legend(figure, handles, "lower")
    which = "All single failures" if len(shown) == len(study.failures) else f"The {_WORST} worst single failures"
    others = f", and {len(shown) - _WORST} more that the findings name" if len(shown) > _WORST else ""
    add_title(figure, f"{which} by the traffic that they lose{others}")
    return figure
