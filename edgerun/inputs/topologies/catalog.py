"""Topologies by name: the user's folder first, then edgerun's own files, downloads and topohub."""

import os
import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import platformdirs
import topohub

from edgerun.errors import InputError, choices
from edgerun.inputs.files import bundled_folder
from edgerun.inputs.topologies.formats import FORMATS, SUFFIXES, format_of, open_text, unknown_format
from edgerun.inputs.topologies.formats.node_link import node_link
from edgerun.inputs.topologies.graph import Topology, clean_up
from edgerun.inputs.workbooks.sheets import refuse_tables

ALIASES = {"ins ixc": "IowaStatewideFiberMap", "ins-ixc": "IowaStatewideFiberMap"}
_NODE_LINK = next(known for known in FORMATS if known.name == "node-link JSON")
_TOPOHUB_GROUPS = {"topozoo": "", "sndlib": "sndlib/"}


class UnknownTopology(InputError):
    pass


class Entry(NamedTuple):
    name: str
    source: str
    path: Path


def cache_folder() -> Path:
    return Path(os.environ.get("EDGERUN_CACHE_DIR") or platformdirs.user_cache_path("edgerun")) / "topologies"


def catalog(folder: Path | None = None) -> dict[str, Entry]:
    if folder is None and os.environ.get("EDGERUN_TOPOLOGY_DIR"):
        folder = Path(os.environ["EDGERUN_TOPOLOGY_DIR"])
    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder}: the topology folder (--topology-dir, EDGERUN_TOPOLOGY_DIR) does not exist")
    entries = [
        *(_files(folder, "topology folder") if folder else ()),
        *_files(bundled_folder("topologies"), "bundled"),
        *_files(cache_folder(), "download"),
        *_topohub(),
    ]
    return {entry.name.casefold(): entry for entry in reversed(entries)}


def _files(folder: Path, source: str) -> Iterator[Entry]:
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    for suffix in SUFFIXES:
        yield from (Entry(path.stem, source, path) for path in paths if path.suffix.lower() == suffix)


@cache
def _topohub() -> list[Entry]:
    data = Path(topohub.__file__).parent / "data"
    return [
        Entry(prefix + path.stem, "topohub", path)
        for group, prefix in _TOPOHUB_GROUPS.items()
        for path in sorted((data / group).glob("*.json"))
    ]


def find_topology(name: str, base: Path = Path(), folder: Path | None = None) -> Topology:
    if os.path.isfile(path := base / os.path.expanduser(name)):  # noqa: PTH111, PTH113 - pathlib raises on odd names
        return read_topology(path)
    entries, name = catalog(folder), ALIASES.get(name.casefold(), name)
    stem = Path(name).stem if Path(name).suffix.lower() in SUFFIXES and _folder_has(entries, name) else name
    entry = entries.get(stem.casefold())
    if entry is None:
        raise UnknownTopology(_unknown(name, path, entries))
    return read_entry(entry)


def read_entry(entry: Entry) -> Topology:
    if entry.source != "topohub":
        return read_topology(entry.path, f"{entry.path.name} ({entry.source})")
    key = f"{entry.path.parent.name}/{entry.path.stem}"
    topology = clean_up(node_link(topohub.get(key)), _NODE_LINK, entry.name, f"{key} (topohub {version('topohub')})")
    if key.startswith("topozoo"):
        topology.cleaned.append(
            "This is topohub's copy, which leaves out any nodes without coordinates. "
            f"`edgerun topologies get {entry.name}` fetches the Zoo's own file."
        )
    return topology


def _folder_has(entries: dict[str, Entry], file: str) -> bool:
    entry = entries.get(Path(file).stem.casefold())
    return bool(entry and entry.source == "topology folder" and entry.path.name.casefold() == file.casefold())


def read_topology(path: Path, origin: str | None = None) -> Topology:
    refuse_tables(path)
    if (format_ := format_of(text := open_text(path))) is None:
        raise unknown_format(path)
    raw = format_.read(text)
    if not raw.nodes:
        raise InputError(f"{path}: the graph has no nodes")
    return clean_up(raw, format_, path.stem, origin or f"{path.name} (file)")


def _unknown(name: str, path: Path, entries: dict[str, Entry]) -> str:
    if Path(name).suffix:
        return f"{path}: no such file"
    names = sorted(entry.name for entry in entries.values())
    fetch = f", or fetch a Zoo network with `edgerun topologies get {name}`" if re.fullmatch(r"\w+", name) else ""
    return (
        f"no file or topology is named '{name}'. {choices(name, names, most=4)}. "
        f"See `edgerun topologies list`, give a folder with --topology-dir{fetch}"
    )
