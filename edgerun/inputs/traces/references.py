"""Traces in configs and instance files: from a CSV file, or named once under `traces` and shared by many flows."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgerun.errors import InputError, choices
from edgerun.inputs.document import Document
from edgerun.inputs.parsing import Where
from edgerun.inputs.traces.csv_file import TraceFile, read_trace
from edgerun.model.records.samples import Samples
from edgerun.model.records.schema import Fault, first_fault

SHARED = "traces"
NAMED = {"gaps": "trace", "work": "work_trace"}
"""For each list of an arrival, the key that takes it from `traces` instead."""


def read_traces(data: dict[str, Any], document: Document) -> dict[str, Any]:
    """Return the data with the gaps in place of each `arrival` that names a file or a shared trace."""
    shared = data.get(SHARED, {})
    if not isinstance(shared, dict):
        raise Fault("must be a mapping of names to lists of gaps", SHARED)
    traces = {name: Samples.read(values, SHARED, name) for name, values in shared.items()}

    def filled(value: Any, where: Where) -> Any:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [filled(item, (*where, i)) for i, item in enumerate(value)]
        if not isinstance(value, dict) or len(where) > 6:
            return value
        if where[-1:] == ("arrival",) and "file" in value:
            return _from_file(value, document, where)
        if where[-1:] == ("arrival",) and not value.keys().isdisjoint(NAMED.values()):
            return _from_shared(value, traces, where)
        return {key: filled(item, (*where, key)) for key, item in value.items()}

    return {key: filled(value, (key,)) for key, value in data.items() if key != SHARED}


def _from_shared(arrival: dict[str, Any], traces: dict[str, Samples], where: Where) -> dict[str, Any]:
    filled = {"law": "replay"} | arrival
    for key, named_by in NAMED.items():
        if named_by in filled:
            if (name := str(filled.pop(named_by))) not in traces:
                raise Fault(f"not one of `{SHARED}`. {choices(name, traces)}", *where, named_by)
            filled[key] = traces[name]
    return filled


def _from_file(arrival: dict[str, Any], document: Document, where: Where) -> dict[str, Any]:
    try:
        source = TraceFile.model_validate(arrival)
        gaps, work, notes = read_trace(Path(document.path.parent, source.file), source)
    except ValidationError as error:
        inner, message = first_fault(error)
        raise Fault(message, *where, *inner) from error
    except InputError as error:
        raise Fault(str(error), *where, "file") from error
    document.notes.update(dict.fromkeys(notes))
    return {"law": source.law, "gaps": gaps, "work": work}
