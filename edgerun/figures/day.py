"""A day: which servers sleep when, and the power against leaving everything on."""

from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from edgerun.errors import counted
from edgerun.figures.style import BLUE, GREEN, VERMILION, shortened
from edgerun.model.instance import Instance
from edgerun.studies.day import Day, schedule, servers

_ASLEEP = "#E8E8E8"
_NAMED_ROWS, _NAMED_PERIODS = 90, 26


def schedule_figure(instance: Instance, day: Day) -> Figure:
    edges, states = _edges(day), schedule(instance, day)
    rows = [(_name(instance, *server), own) for server, own in zip(servers(instance), states, strict=True) if any(own)]
    if resting := len(states) - len(rows):
        rows.append((counted(resting, "other server"), next(own for own in states if not any(own))))
    figure = Figure(figsize=(8, 1.7 + 0.2 * min(_NAMED_ROWS, max(3, len(rows)))), layout="constrained")
    ax = figure.add_subplot()
    for y, (_, own) in enumerate(rows):
        spans = [
            (start, p.hours, state)
            for start, p, state in zip(edges, day.periods, own, strict=False)
            if state is not None
        ]
        colours = [BLUE if state else _ASLEEP for _, _, state in spans]
        ax.broken_barh(
            [span[:2] for span in spans], (y - 0.42, 0.84), facecolors=colours, edgecolor="white", linewidth=0.4
        )
    named = rows if len(rows) <= _NAMED_ROWS else []
    ax.set_yticks(range(len(named)), [name for name, _ in named], fontsize=8)
    ax.set(ylim=(max(1, len(rows)) - 0.5, -0.5), title=f"{shortened(day.instance)}: the sleep schedule")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    handles = [Patch(color=BLUE, label="on"), Patch(color=_ASLEEP, label="asleep"), *_mark_periods(ax, day)]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def power_figure(day: Day) -> Figure:
    figure, edges = Figure(figsize=(8, 3.8), layout="constrained"), _edges(day)
    ax = figure.add_subplot()
    power, always = (np.array([getattr(p, key) for p in day.periods], float) for key in ("power_w", "always_on_w"))
    handles: list[Patch] = [
        ax.stairs(always, edges, baseline=None, color=VERMILION, linestyle="--", linewidth=1.5, label="everything on"),
        ax.stairs(power, edges, baseline=None, color=BLUE, linewidth=2, label="with sleep"),
    ]
    saved = np.nan_to_num(always), edges
    handles.append(ax.stairs(*saved, baseline=np.nan_to_num(power), fill=True, color=GREEN, alpha=0.15, label="saved"))
    ax.set(ylabel="Power (W)", ylim=(0, 1.08 * np.nan_to_num(always).max() or 1))
    ax.set_title(f"{shortened(day.instance)}: power through the day")
    ax.grid(axis="y", alpha=0.25, linewidth=0.5)
    figure.legend(handles=handles + _mark_periods(ax, day), loc="outside lower center", ncols=5)
    return figure


def _edges(day: Day) -> list[float]:
    return list(accumulate((period.hours for period in day.periods), initial=0.0))


def _name(instance: Instance, site: str, number: int, kind: str | None) -> str:
    name = shortened(instance.names[site], 20)
    if instance.node[site].servers:
        own = instance.node[site].server_names()[number]
        name += f" {shortened(own, 20)}" if own else f" #{number}"
    return f"{name} ({shortened(kind, 12)})" if kind else name


def _mark_periods(ax: Axes, day: Day) -> list[Patch]:
    """Name the periods, and hatch those without a plan. Returns what the legend must explain."""
    edges, every = _edges(day), -(-len(day.periods) // _NAMED_PERIODS)
    names = [shortened(period.id, 12) for period in day.periods][::every]
    middles = [start + period.hours / 2 for start, period in zip(edges, day.periods, strict=False)][::every]
    ax.set_xticks(middles, names, rotation=45 if sum(map(len, names)) > 70 else 0)
    ax.set(xlim=(0, edges[-1]), xlabel="Period, as wide as it is long")
    handles = []
    for status, label, hatch in (("infeasible", "proved to have no plan", "xx"), ("no_plan", "no plan found", "//")):
        look = {"facecolor": "none", "edgecolor": VERMILION, "hatch": hatch, "linewidth": 0}
        if own := [(start, p.hours) for start, p in zip(edges, day.periods, strict=False) if p.status == status]:
            ax.broken_barh(own, (0, 1), transform=ax.get_xaxis_transform(), **look)  # type: ignore[arg-type]
            handles.append(Patch(label=label, **look))  # type: ignore[arg-type]
    return handles
