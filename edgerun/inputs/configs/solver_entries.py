"""The entries of `sweep.solvers`: a solver's name, or a solver with a label and options."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, JsonValue, SerializerFunctionWrapHandler, model_serializer, model_validator

from edgerun.errors import InputError
from edgerun.inputs.document import Document
from edgerun.model.schema import Fault, Name, Record, later, text
from edgerun.solvers.interface import Settings
from edgerun.solvers.plugins import names_file
from edgerun.solvers.registry import BUILT_IN, solver_name, with_options


def _solver(value: object) -> str:
    """A file is only named here. It is run if the command line names it too."""
    try:
        return name if names_file(name := text(value)) else solver_name(name)
    except InputError as error:
        raise Fault(str(error)) from error


class SolverEntry(Record):
    name: Annotated[str, BeforeValidator(_solver)]
    label: Name | None = later(None)
    options: dict[Name, JsonValue] = later({})

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            with_options(self.name, Settings(options=self.options))
        except InputError as error:
            raise Fault(error.reason, "options", *error.keys) from error
        return self

    @model_serializer(mode="wrap")
    def _plain(self, dump: SerializerFunctionWrapHandler) -> Any:
        return dump(self) if self.label or self.options else self.name

    @property
    def shown(self) -> str:
        return self.label or (PurePath(self.name).name if names_file(self.name) else self.name)


def read_entry(value: object) -> object:
    return value if isinstance(value, dict | SolverEntry) else {"name": _solver(value)}


def with_typed_options(document: Document) -> dict[str, Any]:
    """A config's data with each plug-in's options as `--option` would give them. edgerun's own solvers read text."""
    sweep = document.data.get("sweep")
    if not isinstance(sweep, dict) or not isinstance(entries := sweep.get("solvers"), list | dict):
        return document.data
    typed_entries, entries = [], entries if isinstance(entries, list) else [entries]
    for at, entry in enumerate(entries):
        has_options = isinstance(entry, dict) and isinstance(entry.get("options"), dict)
        if has_options and str(entry.get("name")).casefold() not in BUILT_IN:
            given = document.typed_data["sweep"]["solvers"]
            entry = entry | {"options": (given[at] if isinstance(given, list) else given)["options"]}
            for key, value in entry["options"].items():
                if str(value).casefold() in ("yes", "no", "on", "off"):
                    note = (
                        f"the option {key} is the text '{value}'. To switch something on or off, write true or false."
                    )
                    document.notes[note] = None
        typed_entries.append(entry)
    return document.data | {"sweep": sweep | {"solvers": typed_entries}}


def distinct(entries: Sequence[SolverEntry]) -> tuple[SolverEntry, ...]:
    """Labels name files, so letter case does not tell two apart."""
    seen: dict[str, SolverEntry] = {}
    for at, entry in enumerate(entries):
        if seen.setdefault(entry.shown.casefold(), entry) != entry:
            raise Fault(f"two solvers are labelled '{entry.shown}'; give each a `label` of its own", at)
    return tuple(seen.values())


def picked(entries: Sequence[SolverEntry], names: Sequence[str]) -> list[object]:
    """Resolve `--solvers`: a name is a label of the config, or all of its entries for a solver, or a solver."""
    chosen: list[object] = []
    for name in names:
        labelled = [entry for entry in entries if entry.label == name]
        own = labelled or [entry for entry in entries if entry.name == name]
        chosen += [entry.model_dump(mode="json") for entry in own] if own else [name]
    return chosen
