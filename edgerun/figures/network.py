"""Plans drawn on their network, side by side, as in the paper's Figures 1 and 4."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from edgerun.errors import counted
from edgerun.figures.layout import node_places
from edgerun.figures.plan_map import LOAD, PlanMap, frame_of, path_looks
from edgerun.figures.sheet import add_legend, wrapped
from edgerun.model.changeover.moves import difference
from edgerun.model.instance import FROM_TABLES, Instance
from edgerun.model.judges.evaluator import Evaluation
from edgerun.model.pools import legs_of
from edgerun.model.records.plan import Plan

_LEAST_WIDTH = 3.2
"""The inches that a plan needs beside another."""


def plans_figure(
    plans: Sequence[tuple[str, Instance, Evaluation]], page_width: float | None = None, resources: bool = True
) -> Figure:
    """Each plan after the first marks what has changed. On a narrow page, they stand one below the other."""
    places = node_places(network := plans[0][1])
    wide, tall = np.ptp(frame_of(places), axis=0)
    side = min(13.0, 5.5 + len(places) / 28)
    natural = side * min(1.0, max(0.7, wide / tall))
    columns = min(len(plans), max(1, int(page_width / _LEAST_WIDTH))) if page_width else len(plans)
    rows, width = math.ceil(len(plans) / columns), (page_width - 0.1) / columns if page_width else natural
    height = min(max(side, width), width * tall / wide)
    size = page_width or width * columns + 0.1, rows * (height + 0.6 + 0.2 * (len(plans) > 1)) + 0.65
    figure = Figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(len(plans))]
    hosts = {leg[-1] for _, _, result in plans for flow in result.flows for leg in legs_of([flow]) if leg[1:]}
    looks, handles = path_looks(sorted(hosts, key=lambda node: tuple(places[node]))), dict[str, Artist]()
    for at, (ax, (name, instance, result)) in enumerate(zip(axes, plans, strict=True)):
        drawn = PlanMap(ax, instance, result, places, 72 * height / tall, min(1.0, width / natural))
        before = plans[at - 1][2] if at else None
        handles |= drawn.plot(looks, before)
        lines = _title(name, instance, result, resources and instance.origin != FROM_TABLES)
        lines += [_changes(before, result)] if before else [""] * (len(plans) > 1 and columns > 1)
        ax.set_title("\n".join(wrapped(line, width, "axes.labelsize") for line in lines), fontsize="medium")
    shades = ScalarMappable(Normalize(0, 100), LOAD)
    bar = figure.colorbar(shades, ax=axes, location="bottom", shrink=min(0.8, 2.6 / size[0]), aspect=30, pad=0.01)
    bar.set_label("CPU load of the servers that are on (%)\n", fontsize="small")
    sites = {f"path to {network.names[host]}" for host in hosts}
    add_legend(figure, dict(sorted(handles.items(), key=lambda pair: pair[0] in sites)), "lower")
    return figure


def _title(name: str, instance: Instance, result: Evaluation, resources: bool) -> list[str]:
    on = sum(use.servers_on for use in result.nodes if instance.node[use.id].server_count)
    every = counted(sum(node.server_count for node in instance.nodes), "server")
    use = f", resource use {result.resources:,.0f}" if resources else ""
    return [f"{name}: {result.power_w:,.0f} W{use}", f"{on} of {every} on"]


def _changes(before: Evaluation, after: Evaluation) -> str:
    changed = difference(*(Plan(flows=plan.flows, nodes=plan.nodes, links=plan.links) for plan in (before, after)))
    counts = {"moved": changed.moved, "re-routed": changed.rerouted, "new": changed.new, "ended": changed.ended}
    words = ", ".join(f"{len(flows)} {what}" for what, flows in counts.items() if flows)
    return f"Flows: {words}" if words else "Every flow stays on its server and its path"
