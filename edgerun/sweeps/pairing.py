"""Each solver beside a baseline and the best bound, instance by instance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edgerun.errors import InputError, choices
from edgerun.model.records.question import OBJECTIVES, Objective
from edgerun.solvers.registry import EXACT, is_built_in
from edgerun.sweeps.comparison import INSTANCE, Comparison, student_95
from edgerun.sweeps.options import options_of

TIE = 1e-4
"""The default gap of `optimal`: nothing so near to a proved optimum has beaten it."""
ALL_PANELS = "All"
REFERENCES = {"distance": "base", "above": "floor"}
"""The columns of percentages, each with the column that it is a distance from."""


@dataclass(frozen=True)
class Pairing:
    comparison: Comparison
    baseline: str | None

    @classmethod
    def of(cls, comparison: Comparison, label: str | None) -> "Pairing":
        """Without a label, runs are compared with the best bound alone."""
        if label is None:
            return cls(comparison, None)
        runs = comparison.runs
        for column in ("series", "label"):
            found = list(runs.loc[runs[column].str.casefold() == label.casefold(), "series"].unique())
            if len(found) == 1:
                return cls(comparison, found[0])
        found = found or [name for name in comparison.series if name.casefold().startswith(f"{label.casefold()} (")]
        problem = "several lines have" if found else "no run has"
        raise InputError(f"--baseline: {problem} the label '{label}'. {choices(label, found or comparison.series)}")

    @cached_property
    def objective(self) -> Objective:
        """Return what the baseline minimises, or else what the exact solvers do."""
        runs = self.comparison.runs
        leaders = runs[runs["series"] == self.baseline] if self.baseline else runs[runs["solver"].isin(EXACT)]
        minimised = {
            OBJECTIVES.get(solver, str(options.get("objective")).strip().lower() if is_built_in(solver) else None)
            for solver, options in zip(leaders["solver"], options_of(leaders), strict=True)
        }
        return "resources" if minimised == {"resources"} else "power"

    @property
    def metric(self) -> str:
        return "power_w" if self.objective == "power" else "resources"

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Add a `value` where the plan keeps every SLA, and the percentages of `REFERENCES`.

        `base` is the baseline's mean value, and `floor` what an exact solver has proved. Each has its `_proved`.
        Both are for plans that serve as many slices as the run's, and `more_rejected` is beside the baseline.
        """
        runs, on = self.comparison.runs, [*INSTANCE, "out"]
        runs = runs.assign(value=runs[self.metric].where(runs["status"].isin(["optimal", "feasible"])))
        runs = runs.assign(optimal=runs["status"] == "optimal")
        exact = runs[runs["solver"].isin([name for name in EXACT if OBJECTIVES[name] == self.objective])]
        baseline = runs[(runs["series"] == self.baseline) & runs["value"].notna()]
        floors = exact.groupby(on).agg(floor=("bound", "max"), floor_proved=("optimal", "any"))
        bases = baseline.groupby(on).agg(base=("value", "mean"), base_proved=("optimal", "all"))
        # A user's own column may have one of these names.
        runs = runs.rename(columns={name: f"{name} (remark)" for name in (*floors, *bases)})
        runs = runs.join(floors, on=on).join(bases, on=on)
        base_out = runs.join(baseline.groupby(INSTANCE)["out"].mean().rename("base_out"), on=INSTANCE)["base_out"]
        runs = runs.assign(more_rejected=(runs["out"] - base_out).where(runs["value"].notna()))
        return runs.assign(**{name: _percent(runs["value"], runs[base]) for name, base in REFERENCES.items()})

    def distances(self, column: str) -> Comparison:
        """Return the runs as they are drawn for one of `REFERENCES`, with flags that tell of their pairs."""
        runs, base = self.runs, REFERENCES[column]
        paired = runs[column].notna()
        unproved, missed = paired & runs[f"{base}_proved"].ne(True), runs[base].notna() & runs["value"].isna()
        return replace(self.comparison, runs=runs.assign(planned=paired, unproved=unproved, missed=missed)).curves()

    def table(self) -> pd.DataFrame:
        return self._rows(self.runs.assign(group=self.runs["panel"]))

    def overall(self) -> pd.DataFrame:
        return self._rows(self.runs.assign(group=ALL_PANELS))

    def _rows(self, runs: pd.DataFrame) -> pd.DataFrame:
        order = self.comparison.series
        groups = sorted(runs.groupby(["group", "series"]), key=lambda pair: (pair[0][0], order.index(str(pair[0][1]))))
        return pd.DataFrame([self._row(group) for _, group in groups])

    def _row(self, runs: pd.DataFrame) -> dict[str, object]:
        repeats = runs.assign(unproved=runs["distance"].notna() & runs["base_proved"].ne(True)).groupby(INSTANCE)
        distance, above = repeats["distance"].mean(), repeats["above"].mean()
        more_rejected = repeats["more_rejected"].mean().round(9)
        uneven = more_rejected.fillna(0) != 0
        distance = distance.mask(uneven)
        tied = distance.abs() <= 100 * TIE
        # Slices come before power, so one more of them outweighs any distance.
        weight = 1 + np.nan_to_num(distance.abs().max())
        score = distance.mask(tied, 0.0).mask(uneven, weight * (more_rejected + np.sign(more_rejected)))
        # The instances of one seed nest, and panels share their draws, so only seeds are independent.
        by_seed = score.groupby("seed").mean().dropna()
        return {
            "topology": runs["group"].iloc[0],
            "solver": runs["series"].iloc[0],
            "baseline": self.baseline,
            "metric": self.metric,
            "runs": len(runs),
            "pairs": distance.count(),
            "seeds": len(by_seed),
            **seed_mean("distance_pct", distance),
            "wins": (score < 0).sum(),
            "ties": tied.sum(),
            "losses": (score > 0).sum(),
            "p_value": paired_test(by_seed),
            "bound_pairs": above.count(),
            **seed_mean("above_bound_pct", above),
            "sla_missed": (runs["status"] == "sla_missed").sum(),
            "no_plan": runs["status"].isin(["no_plan", "error"]).sum(),
            "baseline_unproved": repeats["unproved"].any().sum(),
            "instances": len(distance),
            "distance_pct_median": distance.dropna().median(),
            "distance_pct_worst": distance.max(),
            "distance_pct_repeat_std": repeats["distance"].std().mean(),
            "serves_more": (more_rejected < 0).sum(),
            "serves_fewer": (more_rejected > 0).sum(),
        }

    @cached_property
    def counted(self) -> pd.DataFrame:
        """Return the runs whose plans keep every SLA, and serve as many slices as any such plan."""
        return self.runs[self.runs["value"].notna() & self.runs["planned"]]

    def ratios(self, column: str) -> pd.DataFrame:
        """Divide each solver's mean figure on an instance by the best. It is infinite where no plan of its counts."""
        if (runs := self.counted).empty:
            return pd.DataFrame(columns=self.comparison.series, dtype=float)
        table = runs.pivot_table(column, INSTANCE, "series").clip(lower=1e-9)
        return table.div(table.min(axis=1), axis=0).reindex(columns=self.comparison.series).fillna(np.inf)

    def proof_times(self) -> dict[str, list[float]]:
        """A run that was spared by a smaller instance's proof has no time, and is left out."""
        proved = self.runs["status"].isin(["optimal", "infeasible"]) & (self.runs["runtime_s"] > 0)
        repeats = self.runs.assign(proved=proved).groupby([*INSTANCE, "series"], as_index=False)
        runs = repeats.agg(proved=("proved", "all"), runtime_s=("runtime_s", "mean")).query("proved")
        return {name: sorted(runs.loc[runs["series"] == name, "runtime_s"]) for name in self.comparison.series}


def _percent(values: "pd.Series[float]", base: "pd.Series[float]") -> "pd.Series[float]":
    return (100 * (values / base.where(base > 0) - 1)).mask(values == base, 0.0)


def paired_test(by_seed: "pd.Series[float]") -> float:
    """Return the p-value of Wilcoxon's signed-rank test on one difference for each seed."""
    # Here, since it is slow to load and a plot without a baseline has no use for it.
    from scipy.stats import wilcoxon

    return math.nan if len(by_seed) < 2 else float(wilcoxon(by_seed).pvalue) if by_seed.any() else 1.0


def seed_mean(name: str, values: "pd.Series[float]") -> dict[str, float]:
    means = values.groupby("seed").mean().dropna()
    error = means.std() / math.sqrt(len(means) or 1)
    return {name: means.mean(), f"{name}_ci95": float(student_95(len(means))) * error}
