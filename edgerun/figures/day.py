"""A day or a week: which servers sleep when, and the power against leaving everything on."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from edgerun.errors import counted
from edgerun.figures.bars import Rows
from edgerun.figures.sheet import WIDE, add_legend, add_title, type_inches, wrapped
from edgerun.figures.style import BLUE, GREEN, VERMILION
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import node_part, server_label
from edgerun.studies.days.day import Day, schedule, servers
from edgerun.studies.days.runbook import woken_by

_ASLEEP, _NEVER_USED = "#C9E2F2", "#DDDDDD"
_FEW_SERVERS, _MOST_ROWS = 12, 60
"""With more than a few in use, the servers that never sleep share a row."""


class _Row(NamedTuple):
    name: str
    states: list[int | None]
    off: str = "asleep"
    """What the legend calls the periods in which it is not on."""


def schedule_figure(instance: Instance, day: Day, width: float = WIDE) -> Figure:
    clock, (named, title) = Clock(instance.periods), _schedule_rows(instance, day)
    rows = Rows([row.name for row in named], width)
    figure = Figure(figsize=(width, rows.inches + 0.8), layout="constrained")
    ax, spans = figure.add_subplot(), [(start, end - start) for start, end in pairwise(clock.edges)]
    looks = {"on": BLUE, "asleep": _ASLEEP, "never used": _NEVER_USED}
    seen = set[str]()
    for y, (_, states, off) in zip(rows.places, named, strict=True):
        known = [(span, "on" if on else off) for span, on in zip(spans, states, strict=True) if on is not None]
        colours, seen = [looks[state] for _, state in known], seen | {state for _, state in known}
        ax.broken_barh([span for span, _ in known], (y - 0.6, 1.2), color=colours, linewidth=0.2)
    rows.label(ax)
    ax.spines["left"].set_visible(False)
    handles = {state: Patch(color=colour) for state, colour in looks.items() if state in seen}
    add_legend(figure, {**handles, **_time_axis(ax, clock, day, 0.58 * width)}, "lower")
    ax.set_axisbelow(False)
    ax.grid(axis="x", which="minor" if len(spans) <= 6 * width else "major", color="white", alpha=1, linewidth=0.6)
    add_title(figure, title)
    return figure


def _schedule_rows(instance: Instance, day: Day) -> tuple[list[_Row], str]:
    woken = woken_by(instance, day.runbook)
    rows, spares, never = list[_Row](), list[_Row](), list[_Row]()
    for (site, number, _), states in zip(servers(instance), schedule(instance, day), strict=True):
        name = server_label(instance, site, number, with_kind=True)
        if any(states):
            rows.append(_Row(name, states))
        elif node_part(instance, site, number) in woken:
            spares.append(_Row(f"{name}, for changeovers", states))
        else:
            never.append(_Row(name, states, "asleep" if None in states else "never used"))
    shared, title = [], "Which servers are on, and when"
    if len(rows) > _FEW_SERVERS and len(always := [row for row in rows if 0 not in row.states]) > 1:
        rows = [row for row in rows if 0 in row.states]
        shared = _one_row(always, f"{len(always)} servers that never sleep")
    if len(rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS} of the {len(rows)} that sleep part of the time"
    shared += _one_row(spares, f"{counted(len(spares), 'server')} for changeovers")
    shared += _one_row(never, counted(len(never), "other server"))
    return rows[:_MOST_ROWS] + shared, title


def _one_row(alike: list[_Row], name: str) -> list[_Row]:
    """Let several like servers share a row. A lone one keeps its own name."""
    return [alike[0]._replace(name=name)] if len(alike) > 1 else alike


def power_figure(instance: Instance, day: Day, width: float = WIDE) -> Figure:
    figure, clock = Figure(figsize=(width, 1.5 + width / 5), layout="constrained"), Clock(instance.periods)
    power, always = (np.array([getattr(p, key) for p in day.periods], float) for key in ("power_w", "always_on_w"))
    unit, scale = ("kW", 1e-3) if np.nan_to_num(always).max() >= 5000 else ("W", 1.0)
    in_use = always - 1000 * (day.never_used_kwh or 0.0) / day.hours
    ax, handles = figure.add_subplot(), dict[str, Artist]()
    for name, values, colour, dashes in (
        ("everything on", always, VERMILION, "--"),
        ("the schedule", power, BLUE, "-"),
    ):
        handles[name] = ax.stairs(
            scale * values, clock.edges, baseline=None, color=colour, linestyle=dashes, linewidth=1.6, zorder=3
        )
    savings = (("saved: never used", always, in_use, _NEVER_USED), ("saved: asleep", in_use, power, GREEN + "55"))
    for name, top, bottom, colour in savings:
        high, low = (scale * np.nan_to_num(values) for values in (top, bottom))
        if not np.allclose(high, low):
            handles[name] = ax.stairs(high, clock.edges, baseline=low, fill=True, color=colour, linewidth=0)
    ax.set(ylabel=f"Power ({unit})", ylim=(0, 1.08 * scale * np.nan_to_num(always).max() or 1))
    ax.grid()
    add_legend(figure, {**handles, **_time_axis(ax, clock, day, width - 0.7)}, "lower")
    add_title(figure, f"Power through the {clock.cycle or 'periods'}")
    return figure


def _time_axis(ax: Axes, clock: Clock, day: Day, inches: float) -> dict[str, Patch]:
    """Mark the periods' edges, and hatch the periods without a plan. Returns what the legend must explain."""
    edges = clock.edges
    ax.set_xlim(edges[0], edges[-1])
    ax.set_xticks(edges, minor=True)
    letter = 0.65 * type_inches("xtick.labelsize") * clock.hours / inches
    if clock.tells_time:
        _name_edges(ax, clock, letter)
    else:
        _name_periods(ax, clock, day, letter)
    handles = {}
    for status, label, hatch in (("infeasible", "proved to have no plan", "xx"), ("no_plan", "no plan found", "//")):
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": VERMILION, "hatch": hatch, "linewidth": 0}
        if spans := [(start, p.hours) for start, p in zip(edges, day.periods, strict=False) if p.status == status]:
            ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **look)
            handles[label] = Patch(**look)
    return handles


def _name_edges(ax: Axes, clock: Clock, letter: float) -> None:
    """Give times to as many edges as have room, the roundest first. `letter` is the hours that one takes."""

    def roundness(hour: float) -> list[bool]:
        return [round(60 * hour) % (60 * step) != 0 for step in (24, 12, 6, 3, 1)]

    # A narrow week has room for the days alone.
    only_days = clock.cycle == "week" and 6.5 * letter > 24
    edges = [hour for hour in clock.edges if not roundness(hour)[0]] if only_days else []
    edges, letters = (edges, 3.5) if edges else (clock.edges, 6.5)
    chosen: list[float] = []
    for hour in sorted(edges, key=roundness):
        if all(abs(hour - other) >= letters * letter for other in chosen):
            chosen.append(hour)
    names = [clock.time(hour) for hour in sorted(chosen)]
    ax.set_xticks(sorted(chosen), [name[:3] if letters < 5 else name.replace(" ", "\n") for name in names])
    ax.set_xlabel("Each day from 00:00" if letters < 5 else "Time")


def _name_periods(ax: Axes, clock: Clock, day: Day, letter: float) -> None:
    """Name each period under its middle, upright where it is too short for that."""
    upright = any(min(12, len(period.id)) * letter > period.hours for period in day.periods)
    places, names = list[float](), list[str]()
    for start, period in zip(clock.edges, day.periods, strict=False):
        room = 1.2 if upright else period.hours / letter * 0.55 * type_inches("xtick.labelsize")
        name, middle = wrapped(period.id, room, "xtick.labelsize"), start + period.hours / 2
        if not upright or not places or middle - places[-1] >= letter * (2 + f"{names[-1]}{name}".count("\n")):
            places.append(middle)
            names.append(name)
    ax.set_xticks(places, names, rotation=90 if upright else 0)
    ax.tick_params(axis="x", which="major", length=0, pad=6, grid_alpha=0)
    ax.tick_params(axis="x", which="minor", length=4)
    ax.set_xlabel("Period")
    if upright and isinstance(figure := ax.figure, Figure):
        figure.set_figheight(figure.get_figheight() + 1.0)
