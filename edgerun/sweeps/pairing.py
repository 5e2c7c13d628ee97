"""Each solver beside a baseline, instance by instance."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edgerun.errors import InputError, choices
from edgerun.model.question import OBJECTIVES
from edgerun.solvers.registry import EXACT
from edgerun.sweeps.comparison import Comparison, student_95
from edgerun.sweeps.results import REJECTED

TIE = 1e-4
"""The default gap of `optimal`: nothing so near to a proved optimum has beaten it."""
INSTANCE = ["panel", "x", "seed"]


@dataclass(frozen=True)
class Pairing:
    comparison: Comparison
    baseline: str

    @classmethod
    def of(cls, comparison: Comparison, label: str) -> "Pairing":
        runs = comparison.runs
        for column in ("series", "label"):
            found = list(runs.loc[runs[column].str.casefold() == label.casefold(), "series"].unique())
            if len(found) == 1:
                return cls(comparison, found[0])
        problem = "several lines have" if found else "no run has"
        raise InputError(f"--baseline: {problem} the label '{label}'. {choices(label, found or comparison.series)}")

    @cached_property
    def metric(self) -> str:
        runs = self.comparison.runs
        solver = runs.loc[runs["series"] == self.baseline, "solver"].iloc[0]
        return "resources" if OBJECTIVES.get(solver) == "resources" else "power_w"

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Add a `value` where the plan keeps every SLA, and the `floor` that an exact solver has proved."""
        runs = self.comparison.runs
        rejected = pd.to_numeric(runs[REJECTED], errors="coerce").fillna(0) if REJECTED in runs else 0
        runs = runs.assign(value=runs[self.metric].where(runs["status"].isin(["optimal", "feasible"])), out=rejected)
        exact = [name for name in EXACT if (OBJECTIVES[name] == "power") == (self.metric == "power_w")]
        proofs = runs[runs["solver"].isin(exact)]
        floors = proofs.groupby([*INSTANCE, "out"])["bound"].max().rename("floor")
        return runs.join(floors, on=[*INSTANCE, "out"])

    def table(self) -> pd.DataFrame:
        on = [*INSTANCE, "out"]
        base = self.runs.loc[self.runs["series"] == self.baseline, [*on, "value", "status"]]
        runs = self.runs.merge(base, on=on, how="left", suffixes=("", "_base"))
        order = self.comparison.series
        groups = sorted(runs.groupby(["panel", "series"]), key=lambda pair: (pair[0][0], order.index(str(pair[0][1]))))
        return pd.DataFrame([self._row(own) for _, own in groups])

    def _row(self, own: pd.DataFrame) -> dict[str, object]:
        # Here, since it is slow to load and a plot without a baseline has no use for it.
        from scipy.stats import wilcoxon

        distance, above = _percent(own["value"], own["value_base"]), _percent(own["value"], own["floor"])
        tied = distance.abs() <= 100 * TIE
        # The instances of one seed nest, so only seeds are independent.
        by_seed = distance.mask(tied, 0.0).groupby(own["seed"]).mean().dropna()
        test = math.nan if len(by_seed) < 2 else float(wilcoxon(by_seed).pvalue) if by_seed.any() else 1.0
        return {
            "topology": own["panel"].iloc[0],
            "solver": own["series"].iloc[0],
            "baseline": self.baseline,
            "metric": self.metric,
            "runs": len(own),
            "pairs": distance.count(),
            "seeds": len(by_seed),
            **_mean("distance_pct", distance, own["seed"]),
            "wins": ((distance < 0) & ~tied).sum(),
            "ties": tied.sum(),
            "losses": ((distance > 0) & ~tied).sum(),
            "p_value": test,
            "bound_pairs": above.count(),
            **_mean("above_bound_pct", above, own["seed"]),
            "sla_missed": (own["status"] == "sla_missed").sum(),
            "no_plan": own["status"].isin(["no_plan", "error"]).sum(),
            "baseline_unproved": (distance.notna() & (own["status_base"] != "optimal")).sum(),
        }

    def ratios(self, column: str) -> pd.DataFrame:
        """Divide each run's figure by the best one's. It is infinite where its plan does not count."""
        runs = self.runs[self.runs["value"].notna()]
        runs = runs[runs["out"] == runs.groupby(INSTANCE)["out"].transform("min")]
        if runs.empty:
            return pd.DataFrame(columns=self.comparison.series, dtype=float)
        table = runs.pivot_table(column, INSTANCE, "series").clip(lower=1e-9)
        return table.div(table.min(axis=1), axis=0).reindex(columns=self.comparison.series).fillna(np.inf)

    def proof_times(self) -> dict[str, list[float]]:
        """A run that was spared by a smaller instance's proof has no time, and is left out."""
        runs = self.runs[self.runs["status"].isin(["optimal", "infeasible"]) & (self.runs["runtime_s"] > 0)]
        return {name: sorted(runs.loc[runs["series"] == name, "runtime_s"]) for name in self.comparison.series}


def _percent(values: "pd.Series[float]", base: "pd.Series[float]") -> "pd.Series[float]":
    return (100 * (values / base.where(base > 0) - 1)).mask(values == base, 0.0)


def _mean(name: str, values: "pd.Series[float]", seeds: "pd.Series[str]") -> dict[str, float]:
    means = values.groupby(seeds).mean().dropna()
    error = means.std() / math.sqrt(len(means) or 1)
    return {name: means.mean(), f"{name}_ci95": float(student_95(len(means))) * error}
