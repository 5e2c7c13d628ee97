"""Traces in configs and instance files: from a CSV file, or named once under `traces` and shared by many flows."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgerun.errors import InputError, choices
from edgerun.inputs.document import Document, first_fault
from edgerun.inputs.parsing import Where
from edgerun.inputs.trace_file import TraceFile, read_trace
from edgerun.model.gaps import Gaps
from edgerun.model.schema import Fault

SHARED = "traces"


def read_traces(data: dict[str, Any], document: Document) -> dict[str, Any]:
    """The data with the gaps in place of each `arrival` that names a file or a shared trace."""
    shared = data.get(SHARED, {})
    if not isinstance(shared, dict):
        raise Fault("must be a mapping of names to lists of gaps", SHARED)
    gaps = {name: Gaps.read(own, SHARED, name) for name, own in shared.items()}

    def filled(value: Any, where: Where) -> Any:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [filled(item, (*where, i)) for i, item in enumerate(value)]
        if not isinstance(value, dict) or len(where) > 6:
            return value
        if where[-1:] == ("arrival",) and "file" in value:
            return {"law": "trace", "gaps": _from_file(value, document, where)}
        if where[-1:] == ("arrival",) and "trace" in value:
            if (name := str(value["trace"])) not in gaps:
                raise Fault(f"not one of `{SHARED}`. {choices(name, gaps)}", *where, "trace")
            return {"law": "trace"} | {key: own for key, own in value.items() if key != "trace"} | {"gaps": gaps[name]}
        return {key: filled(own, (*where, key)) for key, own in value.items()}

    return {key: filled(value, (key,)) for key, value in data.items() if key != SHARED}


def _from_file(arrival: dict[str, Any], document: Document, where: Where) -> Gaps:
    try:
        source = TraceFile.model_validate(arrival)
        gaps, notes = read_trace(Path(document.path.parent, source.file), source)
    except ValidationError as error:
        inner, message = first_fault(error)
        raise Fault(message, *where, *inner) from error
    except InputError as error:
        raise Fault(str(error), *where, "file") from error
    document.notes.update(dict.fromkeys(notes))
    return gaps
