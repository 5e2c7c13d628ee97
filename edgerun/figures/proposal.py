"""Today beside the proposal, an audit's margins, and what fleets cost."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from edgerun.figures.bars import Rows
from edgerun.figures.sheet import WIDE, add_heading, add_legend, add_title, wrapped
from edgerun.figures.style import BLUE, GREEN, ORANGE, SKY, VERMILION
from edgerun.model.instance import Instance
from edgerun.model.naming.labels import amount, flow_label
from edgerun.studies.audit import Audit
from edgerun.studies.fleets.fleet import Fleet

_BEFORE, _WEAKEST = "#9A9A9A", 15


def comparison_figure(
    sides: tuple[str, str], measures: Sequence[tuple[str, float, float]], width: float = WIDE
) -> Figure:
    """Each measure has a name, and a figure for each side. On a narrow page they stand one below the other."""
    shape = (1, len(measures)) if width > 5 else (len(measures), 1)
    figure = Figure(figsize=(width, 0.95 * shape[0]), layout="constrained")
    for ax, (name, *values) in zip(figure.subplots(*shape, squeeze=False).flat, measures, strict=True):
        bars = ax.barh([0, 1], values, 0.75, color=[_BEFORE, BLUE])
        ax.bar_label(bars, [amount(value) for value in values], padding=3)
        ax.set(xlim=(1.45 * min(0, *values), 1.45 * max(0, *values) or 1), ylim=(1.5, -0.5))
        add_heading(ax, name, width / shape[1])
        ax.set_axis_off()
    add_legend(
        figure, {name: Patch(color=colour) for name, colour in zip(sides, (_BEFORE, BLUE), strict=True)}, "lower"
    )
    return figure


def margins_figure(instance: Instance, audit: Audit, width: float = WIDE) -> Figure:
    ranked = sorted(audit.flows, key=lambda flow: math.inf if flow.breaks_at is None else flow.breaks_at)
    shown = [flow for flow in ranked if flow.breaks_at is not None][:_WEAKEST]
    rows, factors = Rows([flow_label(instance, flow.key) for flow in shown], width), [f.breaks_at or 0.0 for f in shown]
    figure = Figure(figsize=(width, rows.inches + 0.75), layout="constrained")
    ax, looks = figure.add_subplot(), {True: ("misses its SLA", VERMILION), False: ("keeps its SLA", BLUE)}
    bars = ax.barh(rows.places, factors, 1.05, color=[looks[flow.misses][1] for flow in shown])
    ax.bar_label(bars, [f"{factor:.2f}" for factor in factors], padding=3, bbox={"color": "white", "pad": 0})
    ax.axvline(1, color="black", linewidth=0.8, zorder=1.5)
    rows.label(ax)
    label = wrapped("Times the traffic at which it misses its SLA", 0.55 * width, "axes.labelsize")
    ax.set(xlim=(0, 1.25 * max([1.0, *factors])), xlabel=label)
    add_legend(figure, {looks[flow.misses][0]: Patch(color=looks[flow.misses][1]) for flow in shown}, "lower")
    add_title(figure, "Each flow's margin" if len(shown) == len(ranked) else f"The {len(shown)} thinnest margins")
    return figure


def costs_figure(fleet: Fleet, money: str, width: float = WIDE) -> Figure:
    named = {"Today's servers": fleet.as_it_stands, "Can lose any one": fleet.safe, "Cheapest": fleet.least}
    choices = {name: choice for name, choice in named.items() if choice}
    rows, left, handles = Rows(list(choices), width), [0.0] * len(choices), {}
    figure = Figure(figsize=(width, rows.inches + 0.75), layout="constrained")
    ax = figure.add_subplot()
    for key, label, colour in (
        ("energy_cost", "energy", GREEN),
        ("upkeep", "upkeep", SKY),
        ("purchases", "purchases", ORANGE),
    ):
        if any(values := [getattr(choice, key) for choice in choices.values()]):
            ax.barh(rows.places, values, 1.05, left=left, color=colour)
            left, handles[label] = [a + b for a, b in zip(left, values, strict=True)], Patch(color=colour)
    for place, total in zip(rows.places, left, strict=True):
        ax.annotate(amount(total), (total, place), (3, 0), textcoords="offset points", va="center")
    rows.label(ax)
    label = wrapped(f"Cost a year ({money})", 0.55 * width, "axes.labelsize")
    ax.set(xlim=(min(0, *left), (1.15 if width > 5 else 1.45) * max(0, *left) or 1), xlabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(round(0.7 * width), steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    add_legend(figure, handles, "lower")
    add_title(figure, "What each fleet costs")
    return figure
