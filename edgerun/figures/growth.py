"""How far traffic can grow, how full the network is then, and what upgrades buy."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgerun.figures.style import BLUE, GREEN, VERMILION, shortened
from edgerun.model.instance import Instance
from edgerun.studies.growth import Growth

_SHOWN = 10


def growth_figure(instance: Instance, growth: Growth) -> Figure:
    figure = Figure(figsize=(8, 5.6 if growth.largest else 2.2), layout="constrained")
    gains = [(own.upgrade, own.fits or 0.0, own.does_not_fit) for own in growth.gains[:5]]
    rows = [("as it is", growth.fits or 0.0, growth.does_not_fit), *gains]
    top, *below = (
        figure.subfigures(2, height_ratios=(3 + len(rows), 8), squeeze=False)[:, 0] if growth.largest else [figure]
    )
    _plot_factors(top.add_subplot(), rows)
    figure.suptitle(f"{shortened(growth.instance)}: room for growth", fontsize=10)
    if plan := growth.largest:
        sites, links = below[0].subplots(1, 2)
        names = instance.names
        cpu = [(names[use.id], use.cpu / instance.node[use.id].total_cpu) for use in plan.nodes if use.cpu]
        _plot_shares(sites, cpu, f"CPU handed out at {growth.fits:g} times (%)")
        carried = [(" - ".join(names[end] for end in use.ends), use.use) for use in plan.links if use.use]
        _plot_shares(links, carried, "Bandwidth in use (%)")
    return figure


def _plot_factors(ax: Axes, rows: Sequence[tuple[str, float, float | None]]) -> None:
    end = 1.2 * max(1.0, *(high or low for _, low, high in rows))
    for y, (_, low, high) in enumerate(rows):
        ax.barh(y, end, color="#E8E8E8", height=0.6, label="not known" if y == 0 else None)
        ax.barh(y, low, color=GREEN, height=0.6, label="fits" if y == 0 else None)
        ax.barh(
            y,
            end - (high or end),
            left=high or end,
            color=VERMILION,
            height=0.6,
            label=None if y else "proved not to fit",
        )
        ax.annotate(f"{low:g} " if low else "", (low, y), ha="right", va="center", color="white", weight="bold")
    ax.axvline(1, color="black", linewidth=0.8, linestyle=":", label="today")
    ax.set_yticks(range(len(rows)), [shortened(name, 44) for name, _, _ in rows], fontsize=8)
    ax.set(xlim=(0, end), ylim=(len(rows) - 0.5, -0.5), xlabel="Times today's traffic")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=8)


def _plot_shares(ax: Axes, shares: Sequence[tuple[str, float]], label: str) -> None:
    fullest = sorted(shares, key=lambda pair: -pair[1])[:_SHOWN]
    ax.barh(range(len(fullest)), [100 * share for _, share in fullest], color=BLUE)
    ax.set_yticks(range(len(fullest)), [shortened(name, 28) for name, _ in fullest], fontsize=8)
    ax.set(xlim=(0, 100), ylim=(_SHOWN - 0.4, -0.6), xlabel=label)
    ax.set_title(
        f"The fullest {len(fullest)} of {len(shares)} in use" if len(shares) > _SHOWN else "All in use", fontsize=9
    )
    ax.grid(axis="x", alpha=0.25, linewidth=0.5)
