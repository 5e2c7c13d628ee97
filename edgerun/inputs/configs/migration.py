"""The config in a stored results folder, with the defaults that it was resolved under."""

from dataclasses import replace

from edgerun.inputs.configs.config import RESOLVED, config_from
from edgerun.inputs.document import Document
from edgerun.inputs.topologies.formats import format_of, open_text


def as_stored(document: Document) -> Document:
    """A resolved config that lacks `file_values` drew all values for GraphML, GML and node-link JSON.

    It also took a name that is one node's id and another's label for the id. Any other config stays as it is.
    """
    data = document.data
    if document.path.name != RESOLVED or "instance" in data or data.get("file_values") == "auto":
        return document
    config = config_from(document)
    files = [document.path.parent / name for name in config.sweep.topologies or [config.topology or ""]]
    used = {
        bool(file.is_file() and (file_format := format_of(open_text(file))) and file_format.own_values)
        for file in files
    }
    return replace(document, data={"file_values": used.pop() if len(used) == 1 else "auto", "node_names": "id"} | data)
