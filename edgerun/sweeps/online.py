"""Online runs as rows of a sweep: their cells, and their statistics against the load."""

from dataclasses import replace

import pandas as pd

from edgerun.errors import InputError
from edgerun.sweeps.comparison import INSTANCE, Comparison, mean_table
from edgerun.sweeps.pairing import paired_test, seed_mean
from edgerun.sweeps.results import STEADY

ACCEPTED, ENERGY, ACCEPTED_BOUND, ENERGY_BOUND = STEADY
CLAIRVOYANT = "Clairvoyant"
_MEANS = ("revenue_over_cost", "moves", "decision_ms")


def is_online(runs: pd.DataFrame) -> bool:
    """Say whether a table has online runs. It may not have others beside them."""
    if not any(column in runs for column in STEADY):
        return False
    if missing := ", ".join(column for column in (*STEADY, *_MEANS) if column not in runs):
        raise InputError(f"the table has online runs, but no column {missing}; keep the header that the sweep wrote")
    if runs.loc[runs["status"] != "error", ACCEPTED].isna().any():
        raise InputError("online runs and plans for all slices at once cannot be compared; plot each sweep by itself")
    return True


def with_bounds(comparison: Comparison, metric: str) -> Comparison:
    """Add the bounds as further series, which are the `unproved` ones. Each policy has its own bound on energy."""
    runs, lines = comparison.runs.assign(unproved=False), comparison.lines
    bound = ACCEPTED_BOUND if metric == ACCEPTED else ENERGY_BOUND
    bounds = runs[runs[bound].notna()]
    bounds = bounds.assign(**{metric: bounds[bound]}, unproved=True, series=bounds["series"] + ", bound")
    if metric == ACCEPTED:
        bounds, lines = (
            bounds.assign(series=CLAIRVOYANT, line=CLAIRVOYANT).drop_duplicates(INSTANCE),
            [*lines, CLAIRVOYANT],
        )
    both = pd.concat([runs[runs["planned"]], bounds]).merge(comparison.compared()[INSTANCE].drop_duplicates())
    return replace(comparison, runs=both, lines=lines)


def summary(comparison: Comparison) -> pd.DataFrame:
    """Return the counts of runs and errors, and the means over the instances that all policies got through."""
    by, runs = ["panel", "x", "series"], comparison.runs
    counts = runs.assign(runs=1, error=runs["status"] == "error").groupby(by)[["runs", "error"]].sum()
    means = mean_table(comparison.compared(), [*STEADY, *_MEANS])
    return counts.join(means.drop(columns=["unproved", "missed"]).set_index(by)).reset_index()


def paired(comparison: Comparison, baseline: str) -> pd.DataFrame:
    """Set each policy beside the baseline on the same arrivals: acceptance in points, and energy in percent."""
    runs, rows = comparison.runs, []
    means = runs[runs["planned"]].groupby(["series", *INSTANCE])[[ACCEPTED, ENERGY]].mean()
    if baseline not in means.index:
        raise InputError(f"--baseline: no run of '{baseline}' has finished")
    base = means.loc[baseline]
    for series in (name for name in comparison.series if name != baseline and name in means.index):
        own = means.loc[series]
        more = {ACCEPTED: own[ACCEPTED] - base[ACCEPTED], ENERGY: 100 * (own[ENERGY] / base[ENERGY] - 1)}
        for metric, differences in more.items():
            for (panel, x), pairs in differences.dropna().groupby(["panel", "x"]):
                row = {"panel": panel, "series": series, "baseline": baseline, "metric": metric, "x": x}
                row |= {"seeds": len(pairs), **seed_mean("difference", pairs)}
                counts = {"above": (pairs > 1e-9).sum(), "below": (pairs < -1e-9).sum()}
                rows.append(row | counts | {"p_value": paired_test(pairs.round(9))})
    return pd.DataFrame(rows)
