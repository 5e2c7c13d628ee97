"""The worst failures: what becomes of the flows that each hits, and of the power."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edgerun.figures.style import BLUE, GREEN, ORANGE, SKY, VERMILION, shortened
from edgerun.studies.failures import Failures

_SHOWN = 30
_MARKS = {"optimal": "", "feasible": " (not proved)"}


def failures_figure(study: Failures) -> Figure:
    rows = study.failures[:_SHOWN]
    figure = Figure(figsize=(8, 1.8 + 0.2 * max(3, len(rows))), layout="constrained")
    flows, power = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    hit, cut_off, lost = (np.array([getattr(row, key) for row in rows], float) for key in ("hit", "cut_off", "lost"))
    down = np.array([row.hit if row.down is None else row.down for row in rows], float)
    parts = [
        ("lost: starts at the failed node", cut_off, {"color": ORANGE}),
        ("lost: no way to serve it", np.nan_to_num(lost - cut_off), {"color": VERMILION}),
        ("down, then served again", np.nan_to_num(down - lost), {"color": SKY}),
        ("kept up by a spare", hit - down, {"color": GREEN}),
        ("not known", (down - cut_off) * np.isnan(lost), {"facecolor": "none", "edgecolor": "grey", "hatch": "//"}),
    ]
    left = np.zeros(len(rows))
    for label, counts, look in (part for part in parts if part[1].any()):
        flows.barh(range(len(rows)), counts, left=left, label=label, **look)
        left += counts
    names = [shortened(row.name, 34) + _MARKS.get(row.status, " (no plan)") for row in rows]
    flows.set_yticks(range(len(rows)), names, fontsize=8)
    flows.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, 1.05 * max(1, hit.max())), xlabel=f"Flows hit, of {study.flows}")
    flows.xaxis.set_major_locator(MaxNLocator(integer=True))
    power.barh(range(len(rows)), np.array([row.power_w for row in rows], float) - study.power_w, color=BLUE)
    power.axvline(0, color="black", linewidth=0.6)
    power.set_xlabel("Change in power (W)")
    power.xaxis.set_major_locator(MaxNLocator(4))
    for ax in (flows, power):
        ax.grid(axis="x", alpha=0.25, linewidth=0.5)
    which = f"the {len(rows)} worst of {len(study.failures)}" if len(rows) < len(study.failures) else "all single"
    figure.suptitle(f"{shortened(study.instance)}: {which} failures", fontsize=10)
    if left.any():
        figure.legend(loc="outside lower center", ncols=4 if (hit == down).all() else 3, fontsize=8)
    return figure
