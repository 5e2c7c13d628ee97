"""The runs that a sweep asks for."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from edgerun.errors import InputError
from edgerun.inputs.files import file_name
from edgerun.inputs.source import Source
from edgerun.model import limits
from edgerun.model.instance import Instance
from edgerun.solvers.interface import Settings

_NOT_IN_GRID = {
    "gap": "one sweep for each gap",
    "seed": "sweep.seeds",
    "topology": "sweep.topologies",
    "traffic.count": "sweep.slices",
}
_DEFAULT_SLICES = 30

Key = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Series:
    """One network with one set of values and one seed. Its instances nest."""

    source: Source
    topology: str
    values: Mapping[str, str]
    """The grid's keys, and their values as they stand in the results table."""
    seed: int

    @property
    def key(self) -> Key:
        return tuple(" ".join(part.splitlines()) for part in (self.topology, *self.values.values(), str(self.seed)))

    @property
    def name(self) -> str:
        """A safe file name."""
        return "-".join(
            [
                file_name(self.topology),
                *map(file_name, [repr(self.values)] if self.values else []),
                f"seed{self.seed}",
            ]
        )

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self.source.config.options | {"seed": self.seed})


@dataclass(frozen=True, eq=False)
class Run:
    series: Series
    slices: int
    solver: str

    @property
    def key(self) -> Key:
        return *self.series.key, str(self.slices), self.solver

    @property
    def instance_file(self) -> str:
        return f"instances/{self.series.name}.json"

    @property
    def plan_file(self) -> str:
        return f"plans/{self.series.name}-n{self.slices}-{file_name(self.solver)}.json"

    @property
    def command(self) -> str:
        """The command that repeats this run from inside the results folder."""
        settings = self.series.settings
        options: dict[str, object] = {"slices": self.slices, "solver": self.solver, "seed": settings.seed}
        options |= {"time-limit": settings.time_limit}
        if self.solver == "uepso":
            options |= {"particles": settings.uepso.particles, "iterations": settings.uepso.iterations}
        else:
            options |= {"backend": settings.backend, "gap": settings.gap}
            options |= {"formulation": "paper"} if settings.formulation == "paper" else {}
            options |= {"tie-break": "power"} if settings.tie_break == "power" else {}
        words = (word for name, value in options.items() for word in (f"--{name}", str(value)))
        return shlex.join(["edgerun", "solve", self.instance_file, *words])


class Design:
    def __init__(self, source: Source) -> None:
        self.source, sweep = source, source.config.sweep
        self.grid_keys = sorted(sweep.grid)
        for key in sweep.grid:
            if key in _NOT_IN_GRID or key.split(".")[0] in ("sweep", "instance", "name", "format", "slices"):
                advice = f"; use {_NOT_IN_GRID[key]}" if key in _NOT_IN_GRID else ""
                raise source.document.error(("sweep", "grid", key), f"cannot be in the grid{advice}")
        self.seeds = sweep.seeds or (source.config.seed,)
        self.solvers = tuple(dict.fromkeys(sweep.solvers))
        self.slices = sweep.slices or tuple(range(1, (source.most_slices or _DEFAULT_SLICES) + 1))
        size = math.prod(
            map(len, [self.seeds, self.solvers, self.slices, sweep.topologies or "1", *sweep.grid.values()])
        )
        if size > limits.RUNS:
            raise source.document.error(("sweep",), f"asks for {size:,} runs; the limit is {limits.RUNS:,}")
        self.series = list(self._series())
        if len({series.key for series in self.series}) < len(self.series):
            raise source.document.error(("sweep",), "two topologies have one name, or a grid value is given twice")

    def _series(self) -> Iterator[Series]:
        config = self.source.config
        for topology in config.sweep.topologies or [None]:
            for values in product(*(config.sweep.grid[key] for key in self.grid_keys)):
                point = dict(zip(self.grid_keys, values, strict=True))
                try:
                    source = self.source.with_changes(point | ({"topology": topology} if topology else {}))
                except InputError as error:
                    problem = str(error).removeprefix(str(self.source.document.path)).split(": ", 1)[1]
                    raise self.source.document.error(("sweep", "grid"), problem) from error
                name = source.base.name if topology or not config.name else config.name
                resolved = source.config.resolved()
                cells = {key: _cell(resolved, key) for key in self.grid_keys}
                yield from (Series(source, name, cells, seed) for seed in self.seeds)

    def runs(self) -> list[Run]:
        """Small instances first, so that a proof of infeasibility spares the larger ones."""
        return [Run(series, n, solver) for n in self.slices for series in self.series for solver in self.solvers]

    def check(self) -> None:
        """Make every instance once, so that bad input is refused before anything is written."""
        for series in self.series:
            self.instance(series)

    def instance(self, series: Series, slices: int = 0) -> Instance:
        return series.source.instance(max(slices, self.slices[-1]), series.seed)


def _cell(resolved: Any, key: str) -> str:
    """The value as the config understood it, so that 1e3 and 1000 are one."""
    for part in key.split("."):
        resolved = resolved.get(part) if isinstance(resolved, dict) else None
    if isinstance(resolved, float):
        return f"{resolved:.15g}"
    return resolved if isinstance(resolved, str) else json.dumps(resolved, ensure_ascii=False, sort_keys=True)
