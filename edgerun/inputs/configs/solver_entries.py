"""The entries of `sweep.solvers`: a solver's name, or a solver with a label and options."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, SerializerFunctionWrapHandler, model_serializer, model_validator

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.model.records import limits
from edgerun.model.records.schema import Count, Fault, Name, Record, text
from edgerun.solvers.interface import Settings
from edgerun.solvers.plugins import names_file
from edgerun.solvers.registry import is_built_in, solver_name, with_options


def _solver(value: object) -> str:
    """A file is only named here. It is run if the command line names it too."""
    try:
        return name if names_file(name := text(value)) else solver_name(name)
    except InputError as error:
        raise Fault(str(error)) from error


class SolverEntry(Record):
    name: Annotated[str, BeforeValidator(_solver)]
    label: Name | None = None
    options: dict[Name, JsonValue] = Field(default_factory=dict)
    grid: dict[Name, Annotated[list[JsonValue], Field(min_length=1)]] = Field(default_factory=dict)
    """Options with several values. It is a key of its own, since a plug-in's option can be a list."""
    repeats: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, value in self.options.items():
            advice = ". To run each of several values, list them under `grid`" if isinstance(value, list) else ""
            self._check_option(key, value, advice, "options")
        if (size := math.prod(map(len, self.grid.values()))) > limits.RUNS:
            raise Fault(f"has {size:,} combinations; the limit for a sweep is {limits.RUNS:,} runs", "grid")
        for key, values in self.grid.items():
            if key in self.options:
                raise Fault("is also under `options`; give it once", "grid", key)
            for at, value in enumerate(values):
                self._check_option(key, value, "", "grid", key, at)
        return self

    def _check_option(self, key: str, value: JsonValue, advice: str, *where: str | int) -> None:
        try:
            with_options(self.name, Settings(options={key: value}))
        except InputError as error:
            raise Fault(error.reason.removesuffix(".") + advice if advice else error.reason, *where) from error

    @model_serializer(mode="wrap")
    def _plain(self, dump: SerializerFunctionWrapHandler) -> Any:
        return dump(self) if self.label or self.options or self.grid or self.repeats else self.name

    @property
    def shown(self) -> str:
        return self.label or (PurePath(self.name).name if names_file(self.name) else self.name)

    def variants(self) -> list["SolverEntry"]:
        """Return an entry for each combination of the grid's values, labelled as in `mine (restarts=4)`."""
        keys = sorted(self.grid)
        points = [dict(zip(keys, values, strict=True)) for values in product(*(self.grid[key] for key in keys))]
        return [
            self.model_copy(update={"label": labelled(self.shown, point), "options": self.options | point, "grid": {}})
            for point in points
        ]


def option_text(value: JsonValue) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def labelled(name: str, options: Mapping[str, JsonValue]) -> str:
    values = " ".join(f"{key}={option_text(value)}" for key, value in options.items())
    return f"{name} ({values})" if values else name


def without_option(label: str, key: str, value: JsonValue) -> str:
    """Take one option out of a label that `labelled` has made. Any other label stays as it is."""
    pair = re.escape(f"{key}={option_text(value)}")
    return re.sub(rf" \({pair}\)$|(?<=\(){pair} (?=.*\)$)| {pair}(?= .*\)$|\)$)", "", label, count=1)


def read_entry(value: object) -> object:
    return value if isinstance(value, dict | SolverEntry) else {"name": _solver(value)}


def with_typed_options(document: Document) -> dict[str, Any]:
    """A config's data with each plug-in's options as `--option` would give them. edgerun's own solvers read text."""
    sweep = document.data.get("sweep")
    if not isinstance(sweep, dict) or not isinstance(entries := sweep.get("solvers"), list | dict):
        return document.data
    typed_entries, entries = [], entries if isinstance(entries, list) else [entries]
    for at, entry in enumerate(entries):
        parts = [part for part in ("options", "grid") if isinstance(entry, dict) and isinstance(entry.get(part), dict)]
        if parts and not is_built_in(str(entry.get("name")).casefold()):
            given = document.typed_data["sweep"]["solvers"]
            entry = entry | {part: (given[at] if isinstance(given, list) else given)[part] for part in parts}
        typed_entries.append(entry)
    return document.data | {"sweep": sweep | {"solvers": typed_entries}}


def distinct(entries: Sequence[SolverEntry]) -> tuple[SolverEntry, ...]:
    """Labels name files, so letter case does not tell two apart."""
    kept, seen = list[SolverEntry](), set[str]()
    for at, entry in enumerate(entries):
        if entry not in kept:
            kept.append(entry)
            for label in (variant.shown for variant in entry.variants()):
                if label.casefold() in seen:
                    advice = "give each value once" if entry.grid else "give each a `label` of its own"
                    raise Fault(f"two solvers are labelled '{label}'; {advice}", at)
                seen.add(label.casefold())
    return tuple(kept)


def picked(entries: Sequence[SolverEntry], names: Sequence[str]) -> list[object]:
    """Resolve `--solvers`: a name is a label of the config, or all of its entries for a solver, or a solver."""
    chosen: list[object] = []
    for name in names:
        by_label = [entry for entry in entries if entry.label == name]
        matching = by_label or [entry for entry in entries if entry.name == name]
        chosen += [entry.model_dump(mode="json") for entry in matching] if matching else [name]
    return chosen
