"""What a command's INPUT names: a config, an instance, a topology file, or a bundled config or topology."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from edgerun.errors import InputError, choices, nearest
from edgerun.inputs.configs.config import Config, config_from
from edgerun.inputs.configs.file_values import what_is_drawn
from edgerun.inputs.configs.generator import generate
from edgerun.inputs.configs.migration import as_stored
from edgerun.inputs.document import Document
from edgerun.inputs.files import bundled_configs, read_bytes, read_text
from edgerun.inputs.stored import instance_from, read_flows
from edgerun.inputs.topologies.catalog import UnknownTopology, find_topology
from edgerun.inputs.topologies.formats import format_of, unknown_format
from edgerun.inputs.topologies.graph import Topology
from edgerun.inputs.topologies.raw import Text
from edgerun.inputs.workbooks.sheets import refuse_tables
from edgerun.model.instance import Instance
from edgerun.model.judges.cautions import cautions
from edgerun.model.records import limits
from edgerun.model.records.slices import offered_load
from edgerun.model.transforms.asking import kept_flows
from edgerun.solvers.interface import Settings

Warn = Callable[[str], None]
_OWN_FILES = "its own configs and instances, and "


@dataclass(frozen=True)
class Source:
    """A config, and the way to its instances. Each warning goes to `warn` once."""

    document: Document
    config: Config
    topology_dir: Path | None
    warn: Warn
    _changes: Mapping[str, Any] = field(default_factory=dict)
    _loaded: dict[tuple[str, str], Topology | Instance] = field(default_factory=dict)
    _said: set[str] = field(default_factory=set)

    def with_changes(self, changes: Mapping[str, Any]) -> "Source":
        merged = {**self._changes, **changes}
        return replace(self, config=config_from(self.document, merged), _changes=merged) if changes else self

    @property
    def base(self) -> Topology | Instance:
        config, folder = self.config, self.document.path.parent
        key = (
            ("instance", config.instance)
            if config.instance
            else ("topology", config.topology or config.sweep.topologies[0])
        )
        if key not in self._loaded:
            try:
                if config.instance:
                    self._loaded[key] = instance_from(document := Document.read(folder / config.instance))
                    self.document.notes.update(document.notes)
                else:
                    self._loaded[key] = find_topology(key[1], folder, self.topology_dir)
            except InputError as error:
                if not self.document.text:
                    raise
                listed = key[1] in config.sweep.topologies
                where = ("sweep", "topologies", config.sweep.topologies.index(key[1])) if listed else (key[0],)
                raise self.document.error(where, str(error)) from error
        base = self._loaded[key]
        if config.node_names != "label" or isinstance(base, Instance):
            return base
        if ("labels", key[1]) not in self._loaded:
            with self.document.blame():
                self._loaded["labels", key[1]] = base.by_labels()
        return self._loaded["labels", key[1]]

    @property
    def most_slices(self) -> int | None:
        base = self.base
        return (
            len(base.slices) if isinstance(base, Instance) else None if self.config.drawn else len(self.config.slices)
        )

    @cached_property
    def offered_load(self) -> float | None:
        """Return the Erlangs, if its slices arrive and leave. Those of given stays are rounded."""
        if self.config.online:
            return self.config.online.erlangs
        given = self.base.slices if self.config.instance and isinstance(self.base, Instance) else self.config.slices
        return float(f"{offered_load(given):.3g}") if given and given[0].leaves else None

    def instance(self, slices: int | None = None, seed: int | None = None) -> Instance:
        base = self.base
        most = (self.most_slices if isinstance(base, Instance) else None) or limits.FLOWS
        if slices is not None and not 1 <= slices <= most:
            raise InputError(f"{self.document.path}: slices must be from 1 to {most}; got {slices}")
        if isinstance(base, Instance):
            instance, notes = base.first(slices or len(base.slices)), list[str]()
            instance = instance.with_parts(name=self.config.name) if self.config.name else instance
        else:
            self._say(base.name, base.cleaned)
            with self.document.blame():
                instance, notes = generate(self.config, base, self.config.seed if seed is None else seed, slices)
        self._say(base.name, [*self.document.notes, *notes, *cautions(instance)])
        return instance

    def drawn(self) -> str | None:
        return None if isinstance(base := self.base, Instance) else what_is_drawn(self.config, base)

    @property
    def kept_file(self) -> Path | None:
        return self.document.path.parent / self.config.keep if self.config.keep else None

    @property
    def files(self) -> tuple[Path, ...]:
        """Return the files that the instance comes from, as far as an output could pass for one of them."""
        named = self.config.instance or self.config.topology
        return (self.document.path, *([self.document.path.parent / named] if named else []))

    def settings(self, slices: int | None = None, seed: int | None = None) -> Settings:
        values = self.config.options | ({} if seed is None else {"seed": seed})
        if self.kept_file:
            values["keep"] = kept_flows(self.instance(slices, seed), read_flows(self.kept_file, "keep"))
        return Settings.model_validate(values)

    def _say(self, name: str, notes: list[str]) -> None:
        for note in (f"{name}: {note}" for note in notes):
            if note not in self._said:
                self._said.add(note)
                self.warn(note)


def open_source(given: str | os.PathLike[str], topology_dir: Path | None, warn: Warn) -> Source:
    name, configs = os.fspath(given), bundled_configs()
    if os.path.exists(name):  # noqa: PTH110
        refuse_tables(Path(name))
    exists = os.path.exists(name) and not os.path.isdir(name)  # noqa: PTH110, PTH112 - pathlib raises on odd names
    path = Path(name) if exists else configs.get(name.casefold().removesuffix(".yaml"))
    if path is not None and (document := _document(path)):
        kind = _kind_of(document)
        if kind == "instance":
            loaded: dict[tuple[str, str], Topology | Instance] = {("instance", path.name): instance_from(document)}
            stand_in = Document(path, "", {"instance": path.name}, document.notes)
            return Source(stand_in, config_from(stand_in), topology_dir, warn, _loaded=loaded)
        if kind == "plan":
            raise InputError(f"{path}: this is a plan; give a config, an instance or a topology here")
        if kind == "config":
            document = as_stored(document)
            return Source(document, config_from(document), topology_dir, warn)
    try:
        topology = find_topology(name, folder=topology_dir)
    except UnknownTopology as error:
        if nearest(name, configs, cutoff=0.75):
            raise InputError(f"no file or config is named '{name}'. {choices(name, configs)}") from error
        raise
    key = path.name if path else name
    stand_in = Document(path or Path(name.replace("/", ":")), "", {"topology": key})
    return Source(stand_in, config_from(stand_in), topology_dir, warn, _loaded={("topology", key): topology})


def source_of(config: Mapping[str, Any] | str | os.PathLike[str], topology_dir: Path | None, warn: Warn) -> Source:
    """Work as `open_source`, but also take a config as a dictionary."""
    if not isinstance(config, Mapping):
        return open_source(config, topology_dir, warn)
    document = Document(Path("config"), "", dict(config))
    return Source(document, config_from(document), topology_dir, warn)


def _document(path: Path) -> Document | None:
    """Parse a config or an instance. Returns None for a topology in a format of its own."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return Document.read(path)
    try:
        text = Text(path, read_text(path))
    except InputError as error:
        if path.suffix.lower() == ".json" or not read_bytes(path).strip():
            raise
        raise unknown_format(path, _OWN_FILES) from error
    is_json = text.head.startswith("{") or path.suffix.lower() == ".json"
    if not is_json and format_of(text):
        return None
    try:
        document = Document.of(path, text.content)
    except InputError as error:
        if is_json or re.search(r"^(topology|instance|nodes):", text.head, re.MULTILINE):
            raise
        raise unknown_format(path, _OWN_FILES) from error
    keys = {*Config.model_fields, "status", "features", "geometry"}
    if keys.isdisjoint(document.data) and not any(nearest(key, ["topology"], 0.8) for key in list(document.data)[:99]):
        raise unknown_format(path, _OWN_FILES)
    return document


def _kind_of(document: Document) -> str:
    """Tell the kind of file by several keys, so that one misspelled key still gets the right error."""
    data = document.data
    if "status" in data and "flows" in data:
        return "plan"
    if data.get("type") in ("FeatureCollection", "Feature"):
        return "topology"
    links = data.get("links")
    if "topology" in data or not (isinstance(data.get("nodes"), list) or isinstance(links, list)):
        return "config"
    has_ends = isinstance(links, list) and any(isinstance(link, dict) and "ends" in link for link in links[:5])
    is_json = document.text.lstrip().startswith("{")
    return "instance" if has_ends or "slices" in data or "format" in data or not is_json else "topology"
