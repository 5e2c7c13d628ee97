"""The runs that a sweep asks for."""

import contextlib
import json
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from edgerun.errors import InputError, dotted
from edgerun.inputs.configs.solver_entries import SolverEntry
from edgerun.inputs.files import file_name, fitted
from edgerun.inputs.source import Source
from edgerun.inputs.tables import one_line
from edgerun.model.instance import Instance
from edgerun.model.records import limits
from edgerun.model.records.online import OnlineTerms
from edgerun.model.records.question import Question, spelled_headroom, typed_headroom
from edgerun.model.records.schema import Fault, number
from edgerun.model.transforms.asking import as_asked
from edgerun.model.transforms.periods import in_period
from edgerun.runs.online import find_policy, online_settings
from edgerun.runs.run import check_provable
from edgerun.solvers.interface import Settings
from edgerun.solvers.plugins import SolverFile, names_file
from edgerun.solvers.registry import (
    CERTIFYING,
    POLICIES,
    draws,
    find_solver,
    ignores,
    is_built_in,
    named_by_user,
    question_for,
    solver_name,
    solver_version,
    with_options,
)

_NOT_IN_GRID = {
    "gap": "one sweep for each gap",
    "objective": "sweep.solvers",
    "seed": "sweep.seeds",
    "topology": "sweep.topologies",
    "traffic.count": "sweep.slices",
    "online.count": "sweep.slices",
}
RESTRICTIONS = ("admit", "max_resources", "headroom", "keep", "period")
LOAD = "online.erlangs"
_DEFAULT_SLICES = 30

Key = tuple[str, ...]


class RunKey(NamedTuple):
    series: Key
    slices: str
    label: str
    repeat: str


@dataclass(frozen=True, eq=False)
class Series:
    """One network with one set of values and one seed. Its instances nest."""

    source: Source
    topology: str
    values: Mapping[str, str]
    seed: int
    slices: int

    @cached_property
    def key(self) -> Key:
        return tuple(one_line(part) for part in (self.topology, *self.values.values(), str(self.seed)))

    @cached_property
    def name(self) -> str:
        parts = [self.topology, repr(self.values)] if self.values else [self.topology]
        return fitted("-".join([*map(file_name, parts), f"seed{self.seed}"]))

    @cached_property
    def settings(self) -> Settings:
        return self.source.settings(self.slices, self.seed)

    @cached_property
    def restrictions(self) -> dict[str, str]:
        """Return the cells of the parts of the question that the config sets, and of the offered load."""
        config = self.source.config
        cells = {key: _cell(config.resolved(), key) for key in RESTRICTIONS if getattr(config, key)}
        if load := self.source.offered_load:
            cells[LOAD] = f"{load:.15g}"
        return cells

    @cached_property
    def online(self) -> OnlineTerms | None:
        sweep = self.source.config.sweep
        return OnlineTerms(bounds=sweep.bounds, warm_up=sweep.warm_up) if self.source.offered_load else None


@dataclass(frozen=True, eq=False)
class Entrant:
    """A solver with its options, as one line of the figures."""

    entry: SolverEntry
    solver: str | SolverFile
    repeats: int = 1

    @cached_property
    def name(self) -> str:
        return solver_name(self.solver)

    @cached_property
    def label(self) -> str:
        return one_line(self.entry.shown).strip()

    @cached_property
    def cells(self) -> dict[str, str]:
        options = json.dumps(self.entry.options, ensure_ascii=False, sort_keys=True) if self.entry.options else ""
        return {"solver": self.name, "options": options, "solver_version": solver_version(self.solver)}

    @property
    def copies(self) -> dict[str, bytes]:
        """Return the files of a plug-in by their names in a results folder. Its own file comes first."""
        if not isinstance(file := self.solver, SolverFile):
            return {}
        folder = f"inputs/solvers/{file.version.partition(':')[2]}"
        return {f"{folder}/{name}": source for name, source in ((file.path.name, file.source), *file.helpers)}


@dataclass(frozen=True, eq=False)
class Run:
    series: Series
    slices: int
    entrant: Entrant
    repeat: int = 0

    @property
    def key(self) -> RunKey:
        return RunKey(self.series.key, str(self.slices), self.entrant.label, str(self.repeat))

    @property
    def solver(self) -> str:
        return self.entrant.name

    @property
    def settings(self) -> Settings:
        changes = {"options": self.entrant.entry.options, "proof": bool(self.proof_file), "repeat": self.repeat}
        return with_options(self.solver, self.series.settings.model_copy(update=changes))

    @property
    def ignored(self) -> list[str]:
        return [key for key in self.series.values if ignores(self.solver, key, self.entrant.entry.options)]

    @property
    def work(self) -> Key:
        ignored = self.ignored
        values = (value for key, value in self.series.values.items() if key not in ignored)
        return (
            self.series.topology,
            *values,
            str(self.series.seed),
            str(self.slices),
            self.entrant.label,
            str(self.repeat),
        )

    @property
    def instance_file(self) -> str:
        return f"instances/{self.series.name}.json"

    @property
    def plan_file(self) -> str:
        stem = plan_prefix(self.series, self.slices, self.repeat) + file_name(self.entrant.label)
        return f"plans/{fitted(stem)}.json"

    @property
    def proof_file(self) -> str | None:
        certified = self.series.source.config.sweep.proof and self.solver in CERTIFYING
        return f"proofs/{self.plan_file.removeprefix('plans/')}" if certified else None

    @property
    def command(self) -> str:
        settings, copy = self.settings, next(iter(self.entrant.copies), None)
        solver = f"{copy}:{self.solver.rpartition(':')[2]}" if copy else self.solver
        online = self.series.online
        options: dict[str, object] = {
            "slices": self.slices,
            "policy" if online else "solver": solver,
            "seed": settings.seed,
        }
        options |= {"repeat": self.repeat} if self.repeat else {}
        options |= {"time-limit": settings.time_limit}
        if self.solver == "uepso":
            options |= {"particles": settings.uepso.particles, "iterations": settings.uepso.iterations}
        else:
            options |= {"backend": settings.backend, "gap": settings.gap}
            options |= {"formulation": "paper"} if settings.formulation == "paper" and not online else {}
            options |= {"tie-break": "power"} if settings.tie_break == "power" and not online else {}
        if online:
            options |= {"out": "online"} | ({} if online.warm_up is None else {"warm-up": online.warm_up})
        options |= {"max-resources": settings.max_resources} if settings.max_resources else {}
        options |= {"headroom": spelled_headroom(settings.headroom)} if settings.headroom else {}
        options |= {"period": settings.period} if settings.period else {}
        options |= {"keep": kept_copy(keep)} if (keep := self.series.source.config.keep) else {}
        # Not the folder's own, which belongs to the plan that the folder has.
        options |= {"proof": "proof.json"} if settings.proof else {}
        flags = [
            ("option", f"{key}={json.dumps(value, ensure_ascii=False)}")
            for key, value in self.entrant.entry.options.items()
            if not (is_built_in(self.solver) and key.replace("_", "-") in options)
        ]
        words = (word for name, value in [*options.items(), *flags] for word in (f"--{name}", str(value)))
        switches = ["--bounds"] * online.bounds if online else ["--admit"] * settings.admit
        return shlex.join(["edgerun", "online" if online else "solve", self.instance_file, *words, *switches])


def plan_prefix(series: Series, slices: int, repeat: int) -> str:
    """Return what stands before the label in the name of a plan's file."""
    return f"{series.name}-n{slices}{f'r{repeat}' if repeat else ''}-"


def kept_copy(name: str) -> str:
    return f"inputs/kept/{file_name(Path(name).stem)}.json"


class Design:
    def __init__(self, source: Source, named: Sequence[str] = ()) -> None:
        """Of the solvers in files, only those that the user has `named` are run."""
        if source.offered_load and "solvers" not in source.config.sweep.model_fields_set:
            source = source.with_changes({"sweep.solvers": list(POLICIES)})
        self.source, sweep = source, source.config.sweep
        if (sweep.bounds or sweep.warm_up is not None) and not source.offered_load:
            raise source.document.error(("sweep",), "`bounds` and `warm_up` are for slices that arrive and leave")
        self.grid_keys = sorted(sweep.grid)
        for key in sweep.grid:
            if key in _NOT_IN_GRID or key.split(".")[0] in ("sweep", "instance", "name", "format", "slices"):
                advice = f"; use {_NOT_IN_GRID[key]}" if key in _NOT_IN_GRID else ""
                raise source.document.error(("sweep", "grid", key), f"cannot be in the grid{advice}")
        self.seeds = sweep.seeds or (source.config.seed,)
        for at, entry in enumerate(sweep.solvers):
            if names_file(entry.name) and entry.name not in named:
                advice = shlex.quote(",".join(dict.fromkeys(entry.name for entry in sweep.solvers)))
                reason = f"a config alone never runs a file. If you trust {entry.name}, add --solvers {advice}"
                raise source.document.error(("sweep", "solvers", at), reason)
        self.solvers: list[Entrant] = []
        for entry in sweep.solvers:
            solver = named_by_user(entry.name)
            # A plug-in that does not load is refused before any run.
            (find_policy if source.offered_load else find_solver)(solver)
            repeats = entry.repeats or (sweep.repeats if draws(solver_name(solver)) else 1)
            self.solvers += [Entrant(variant, solver, repeats) for variant in entry.variants()]
        if sweep.proof and not any(entrant.name in CERTIFYING for entrant in self.solvers):
            raise InputError("--proof covers only 'emo' and 'rmo', and the sweep runs neither")
        most = source.config.online.count if source.config.online else source.most_slices or _DEFAULT_SLICES
        self.slices = sweep.slices or tuple(range(most if source.offered_load else 1, most + 1))
        size = math.prod(map(len, [self.seeds, self.slices, sweep.topologies or "1", *sweep.grid.values()]))
        size *= sum(entrant.repeats for entrant in self.solvers)
        if size > limits.RUNS:
            raise source.document.error(("sweep",), f"asks for {size:,} runs; the limit is {limits.RUNS:,}")
        self.instance = lru_cache(maxsize=8 if source.offered_load else 256)(_instance)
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
                    problem = f"{dotted(error.keys)}: {error.reason}" if error.keys else error.reason
                    raise self.source.document.error(("sweep", "grid"), problem) from error
                name = source.base.name if topology or not config.name else config.name
                resolved = source.config.resolved()
                cells = {key: _cell(resolved, key, point[key]) for key in self.grid_keys}
                yield from (Series(source, name, cells, seed, self.slices[-1]) for seed in self.seeds)

    def runs(self) -> list[Run]:
        """List small instances first, so that a proof of infeasibility spares the larger ones."""
        return [
            Run(series, n, entrant, repeat)
            for n, series, entrant in product(self.slices, self.series, self.solvers)
            for repeat in range(entrant.repeats)
        ]

    def check(self, only: Sequence[Series] | None = None) -> None:
        """Make each instance once, so that bad input is refused before anything is written."""
        for series in self.series if only is None else only:
            instance, settings = self.instance(series, series.slices), series.settings
            try:
                for entrant in self.solvers:
                    asked = Run(series, series.slices, entrant).settings
                    if series.online:
                        online_settings(instance, entrant.name, asked)
                    else:
                        question_for(entrant.name, asked)
                    if asked.proof:
                        check_provable(entrant.name, asked)
            except InputError as error:
                raise self.source.document.error(("sweep", "solvers"), error.reason) from error
            try:
                instance = in_period(instance, settings.period)
            except InputError as error:
                raise self.source.document.error(("period",), error.reason) from error
            try:
                as_asked(instance, Question(keep=settings.keep))
            except InputError as error:
                reason = f"with seed {series.seed}, {error.reason}"
                raise self.source.document.error(("keep",), reason) from error


def _instance(series: Series, slices: int) -> Instance:
    return series.source.instance(slices, series.seed)


def _cell(resolved: Any, key: str, given: object = None) -> str:
    for part in key.split("."):
        resolved = resolved.get(part) if isinstance(resolved, dict) else None
    if resolved is None:
        # Keys of format 2 are left out at their defaults.
        with contextlib.suppress(Fault):
            resolved = number(given)
    if key == "keep" and resolved:
        return Path(kept_copy(resolved)).stem
    if key == "headroom":
        resolved = typed_headroom(resolved)
    if isinstance(resolved, float):
        return f"{resolved:.15g}"
    return resolved if isinstance(resolved, str) else json.dumps(resolved, ensure_ascii=False, sort_keys=True)
