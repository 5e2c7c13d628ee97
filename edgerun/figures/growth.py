"""How far traffic can grow, what upgrades buy, and how full the network is at the limit."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from edgerun.figures.bars import Rows
from edgerun.figures.sheet import WIDE, add_heading, add_legend
from edgerun.figures.style import BLUE, GREEN, VERMILION
from edgerun.model.instance import Instance
from edgerun.model.naming.labels import link_label, resource_label
from edgerun.model.records.plan import Plan
from edgerun.studies.growth import Growth

_UPGRADES = 5
_FULLEST = 6
_UNKNOWN = "#E8E8E8"


class _Use(NamedTuple):
    """What is in use and what may be, as shares of what is installed."""

    name: str
    share: float
    limit: float


def growth_figure(instance: Instance, growth: Growth, width: float = WIDE) -> Figure:
    gains = [
        (f"with {upgrade.upgrade}", upgrade.fits or 0.0, upgrade.does_not_fit) for upgrade in growth.gains[:_UPGRADES]
    ]
    factors = [("the network as it is", growth.fits or 0.0, growth.does_not_fit), *gains]
    uses = _uses(instance, growth.largest, growth.runs_out) if growth.largest else {}
    fullest = {
        key: sorted(shares, key=lambda use: -use.share / use.limit)[:_FULLEST] for key, shares in uses.items() if shares
    }
    rows = [Rows([name for name, _, _ in factors], width)]
    rows += [Rows([use.name for use in bars], width) for bars in fullest.values()]
    heights = [group.inches for group in rows]
    figure = Figure(figsize=(width, sum(heights) + (1.0 if width > 5 else 1.15) * len(rows)), layout="constrained")
    axes = figure.subplots(len(rows), height_ratios=heights, gridspec_kw={"hspace": 0.12}, squeeze=False)[:, 0]
    handles = _plot_factors(axes[0], factors, rows[0])
    titles = ["How much traffic fits"]
    for ax, own_rows, ((what, parts), bars) in zip(axes[1:], rows[1:], fullest.items(), strict=True):
        handles |= _plot_uses(ax, bars, own_rows)
        which = f": the fullest {parts}" if len(uses[what, parts]) > len(bars) else ""
        titles.append(f"{what} in use at {growth.fits:g} times the traffic{which}")
    for ax, own_rows, title in zip(axes, rows, titles, strict=True):
        own_rows.label(ax)
        add_heading(ax, title, 0.56 * width)
    add_legend(figure, handles, "lower")
    return figure


def _uses(instance: Instance, plan: Plan, runs_out: str | None) -> dict[tuple[str, str], list[_Use]]:
    """Return the use of CPU, of the resource that runs out, and of bandwidth."""
    cpu, scarce = [], []
    for use in (use for use in plan.nodes if use.cpu):
        name, servers, total = instance.names[use.id], instance.machines[use.id], instance.node[use.id].total_cpu
        cpu.append(_Use(name, use.cpu / total, sum(server.usable_cpu for server in servers) / total))
        if runs_out and (taken := use.taken.get(runs_out)):
            scarce.append(_Use(name, taken / sum(server.has.get(runs_out, 0.0) for server in servers), 1.0))
    pairs = zip(plan.links, instance.links, strict=True)
    links = [_Use(link_label(instance, use.ends), use.use, link.max_share) for use, link in pairs if use.use]
    return {
        (resource_label(instance, runs_out or ""), "sites"): scarce,
        ("CPU", "sites"): cpu,
        ("Bandwidth", "links"): links,
    }


def _plot_factors(ax: Axes, factors: Sequence[tuple[str, float, float | None]], rows: Rows) -> dict[str, Artist]:
    end = 1.2 * max(1.0, *(high or low for _, low, high in factors))
    for y, (_, low, high) in zip(rows.places, factors, strict=True):
        spans = [(0.0, low), (low, (high or end) - low), (high or end, end - (high or end))]
        ax.broken_barh(spans, (y - 0.6, 1.2), facecolors=[GREEN, _UNKNOWN, VERMILION])
        if low:
            inside = low > end / 4
            side, colour = ("right", "white") if inside else ("left", "black")
            ax.annotate(f" {low:g} ", (low, y), ha=side, va="center", color=colour, weight="bold", fontsize="small")
    ax.axvline(1, color="black", linewidth=0.8, linestyle=":")
    ax.set(xlim=(0, end), xlabel="Times today's traffic")
    handles: dict[str, Artist] = {"fits": Patch(color=GREEN)}
    handles |= (
        {"not known": Patch(color=_UNKNOWN)} if any((high or end) > 1.02 * low for _, low, high in factors) else {}
    )
    handles |= {"proved not to fit": Patch(color=VERMILION)} if any(high for _, _, high in factors) else {}
    return handles | {"today": Line2D([], [], color="black", linewidth=0.8, linestyle=":")}


def _plot_uses(ax: Axes, uses: Sequence[_Use], rows: Rows) -> dict[str, Artist]:
    ax.barh(rows.places, [100 * use.share for use in uses], 1.0, color=BLUE)
    tops, bottoms = ([y + side for y in rows.places] for side in (-0.72, 0.72))
    ax.vlines([100 * use.limit for use in uses], tops, bottoms, color="black", linewidth=1.8)
    ax.set(xlim=(0, 102), xlabel="% of what is installed")
    ax.grid(axis="x")
    limit = Line2D([], [], color="black", marker="|", markersize=9, markeredgewidth=1.8, linestyle="")
    return {"in use": Patch(color=BLUE), "limit on load": limit}
