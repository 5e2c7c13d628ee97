"""A sweep's folder. At any moment, after any failure, it holds whole rows and the plans that they name."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from edgerun.errors import InputError, first_few
from edgerun.inputs import outputs
from edgerun.inputs.configs.config import RESOLVED, Config, config_from
from edgerun.inputs.document import Document
from edgerun.inputs.files import file_name, locked, read_bytes, write_atomically
from edgerun.inputs.parsing import to_yaml
from edgerun.inputs.stored import instance_json, read_plan
from edgerun.inputs.tables import csv_lines
from edgerun.inputs.topologies.graph import Topology, natural
from edgerun.model.instance import Instance
from edgerun.runs.machine import Machine
from edgerun.solvers.plugins import installed
from edgerun.sweeps.design import Design, RunKey, kept_copy, plan_prefix
from edgerun.sweeps.results import (
    COLUMNS,
    ENTRANT,
    ONLINE,
    PROOF,
    REJECTED,
    REPEAT,
    Row,
    hash_is_safe,
    instance_file,
    read_own_rows,
    row_key,
)
from edgerun.sweeps.versions import Versions

RESULTS, CONFIG, VERSIONS = "results.csv", RESOLVED, "versions.json"
_MAY_DIFFER = ("sweep", "seed", "topology", "instance", "name", "format", "file_values", "node_names")
"""Rows name their own seed and network, and their hashes show whether a network has changed."""


class Folder:
    def __init__(self, path: Path, design: Design) -> None:
        self.path, self._design = path, design
        restrictions = [key for series in design.series for key in series.restrictions]
        self._columns = list(dict.fromkeys([*COLUMNS, *design.grid_keys, *restrictions]))
        self._columns += ONLINE if design.source.offered_load else ()
        self._columns += [PROOF] if design.source.config.sweep.proof else []
        self._more_columns = [REJECTED] if "admit" in restrictions else []
        """A further value in the grid or further repeats can bring these columns, so a table so far may lack them."""
        if any(entrant.repeats > 1 for entrant in design.solvers):
            self._more_columns.append(REPEAT)
        self._versions = Versions()
        self._kept = {kept_copy(file.name): file for series in design.series if (file := series.source.kept_file)}
        self.rows: dict[RunKey, Row] = {}

    @classmethod
    @contextmanager
    def open(cls, path: Path, design: Design, rule: outputs.Outputs) -> Iterator["Folder"]:
        with locked(path, "sweep"):
            folder = cls(path, design)
            if outputs.is_output(path / VERSIONS, outputs.VERSIONS):
                folder._check_settings()
                folder._read_rows()
            else:
                folder._check_files(rule)
            yield folder

    def refuse(self, reason: str) -> InputError:
        return InputError(f"{self.path}: {reason}. Use another --out, or the settings that it was made with")

    def _check_files(self, rule: outputs.Outputs) -> None:
        """In a folder that no sweep has made, whatever has the name of one of its files is somebody's own."""
        names = [name for run in self._design.runs() for name in (run.instance_file, run.plan_file, run.proof_file)]
        # An input may be in the folder already, where its copy would go.
        copies = self._with_copies()[1].items()
        names += [
            name for name, data in copies if (self.path / name).is_file() and (self.path / name).read_bytes() != data
        ]
        for name in dict.fromkeys([RESULTS, CONFIG, VERSIONS, *filter(None, names)]):
            if (self.path / name).exists():
                rule.refuse(
                    self.path / name, "exists, and no sweep made it, so it may hold your work", "Use another --out"
                )

    def _check_settings(self) -> None:
        self._versions = Versions.read(self.path / VERSIONS)
        if not (self.path / RESULTS).exists():
            return
        before, now = config_from(Document.read(self.path / CONFIG)), self._design.source.config
        if sorted(before.sweep.grid) != self._design.grid_keys:
            raise self.refuse(f"was made with a grid over other keys ({', '.join(before.sweep.grid) or 'none'})")
        written = self._design.source.document.data
        if differences := list(_differences(_fixed_settings(before), _fixed_settings(now), written)):
            raise self.refuse(f"was made with other settings: {first_few(differences, 5, '; ')}")
        for copy, file in self._kept.items():
            if (self.path / copy).exists() and read_plan(self.path / copy).flows != read_plan(file).flows:
                raise self.refuse(f"was made with other kept flows than {file} has now")

    def _read_rows(self) -> None:
        path = self.path / RESULTS
        if not path.exists():
            return
        design = self._design
        columns, rows = read_own_rows(path, self._columns)
        self._columns = columns or self._columns
        known = {f"instances/{series.name}.json": series for series in design.series}
        labels = {file_name(entrant.label): entrant.label for entrant in design.solvers}
        for _, row in rows:
            if series := known.get(instance_file(row) or ""):
                row |= {"topology": series.topology, **series.restrictions, **series.values, "seed": str(series.seed)}
                prefix = plan_prefix(series, int(row["slices"]), int(row[REPEAT]))
                stem = row["plan"].removeprefix(f"plans/{prefix}").removesuffix(".json")
                row["label"] = labels.get(stem, row["label"])
                if not hash_is_safe(row) and row["plan"] and (self.path / row["plan"]).is_file():
                    row["instance_hash"] = str(Document.read(self.path / row["plan"]).data.get("instance_hash", ""))
            key = row_key(row, design.grid_keys)
            if row["status"] != "error" or key not in self.rows:
                self.rows[key] = row

    def check_solvers(self) -> None:
        """A label stands for one solver, with one set of options, in one version."""
        entrants = {entrant.label.casefold(): entrant for entrant in self._design.solvers}
        columns = ("label", "solver", "options", "solver_version")
        found = {tuple(row[key] for key in columns) for row in self.rows.values() if row["status"] != "error"}
        for before in (dict(zip(columns, cells, strict=True)) for cells in sorted(found)):
            if not (entrant := entrants.get(before["label"].casefold())):
                continue
            now = {"label": entrant.label} | entrant.cells
            if not before["solver_version"] and (point := installed().get(entrant.name)) and point.dist:
                # Earlier releases kept only the package's version, and not in the rows.
                older = {record.get(point.dist.name, "") for record in self._versions.versions}
                older -= {"", point.dist.version}
                before["solver_version"] = min(older, default=now["solver_version"])
            if before["solver_version"] == now["solver_version"].partition("+")[0]:
                # Such a row has only the hash of a plug-in's own file, and says nothing of the files beside it.
                before["solver_version"] = now["solver_version"]
            if changes := [
                f"{k} was {before[k] or 'none'} and is now {now[k] or 'none'}" for k in now if now[k] != before[k]
            ]:
                raise InputError(
                    f"{self.path}: has rows of another '{entrant.label}': {'; '.join(changes)}. "
                    "They are not mixed: give the solver a new label, or use another --out"
                )

    def begin(self, more_rows: bool) -> None:
        """Record the settings and versions, and leave the table whole."""
        for inner in ("", "plans", "proofs", "instances"):
            for stale in (self.path / inner).glob(".*.part"):
                stale.unlink(missing_ok=True)
        more = [*self._more_columns, *(ENTRANT if more_rows else ())]
        self._columns += [column for column in more if column not in self._columns]
        config, copies = self._with_copies()
        for name, data in copies.items():
            write_atomically(self.path / name, data)
        self._versions = self._versions.with_software(self._design)
        self._versions.write(self.path / VERSIONS)
        write_atomically(self.path / CONFIG, to_yaml(config))
        self.rewrite()

    def record_machines(self, machines: Iterable[Machine]) -> None:
        if (versions := self._versions.with_machines(machines)) != self._versions:
            versions.write(self.path / VERSIONS)
            self._versions = versions

    def _with_copies(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """Return the resolved config, and copies of the files that it names, so that the folder stands alone."""
        design, source = self._design, self._design.source
        copies = {copy: read_bytes(file) for copy, file in self._kept.items()}
        for entrant in design.solvers:
            copies |= entrant.copies
        data = source.config.resolved(copies)
        read = (series.source.base for series in design.series)
        companions = {file for base in read if isinstance(base, Topology) for file in base.raw.companions}

        def kept(name: str) -> str:
            path = source.document.path.parent / name
            if not path.is_file():
                return name
            copy = (
                f"inputs/{path.name}"
                if path.stem == file_name(path.stem)
                else f"inputs/{file_name(path.stem)}/{path.name}"
            )
            copies[copy] = read_bytes(path)
            for file in (file for file in companions if file.parent == path.parent):
                copies[str(Path(copy).with_name(file.name))] = read_bytes(file)
            return copy

        if isinstance(source.base, Instance):
            data["instance"] = f"inputs/{file_name(source.base.name)}.json"
            copies[data["instance"]] = instance_json(source.base, self.path / data["instance"])
        elif "topology" in data:
            data["topology"] = kept(data["topology"])
        data |= {"keep": kept_copy(data["keep"])} if "keep" in data else {}
        if "keep" in (grid := data["sweep"]["grid"]):
            grid["keep"] = [name and kept_copy(name) for name in grid["keep"]]
        data["sweep"] |= {"slices": list(design.slices), "seeds": list(design.seeds)}
        data["sweep"]["topologies"] = [kept(name) for name in source.config.sweep.topologies]
        return data, copies

    def append(self, row: Row) -> None:
        path = self.path / RESULTS
        try:
            with path.open("ab") as file:
                file.write(csv_lines([[row.get(column, "") for column in self._columns]]).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        self.rows[row_key(row, self._design.grid_keys)] = row

    def rewrite(self) -> None:
        """Write the table in an order that does not depend on which run ended first."""
        order = cache(natural)
        keys = sorted(
            self.rows, key=lambda key: [order(part) for part in (*key.series, key.slices, key.label, key.repeat)]
        )
        rows = ([self.rows[key].get(column, "") for column in self._columns] for key in keys)
        write_atomically(self.path / RESULTS, csv_lines([self._columns, *rows]))


def _fixed_settings(config: Config) -> dict[str, Any]:
    settings = {key: value for key, value in config.resolved().items() if key not in _MAY_DIFFER}
    settings |= {f"sweep.{key}": getattr(config.sweep, key) for key in ("proof", "bounds", "warm_up")}
    return settings | {"keep": config.keep and kept_copy(config.keep)}


def _differences(old: Any, new: Any, written: Any, key: str = "") -> Iterator[str]:
    """`written` is `new` as the user's config has it, where a trace is still a file's name."""
    if old == new:
        return
    if key.endswith("arrival") and isinstance(written, dict) and "file" in written:
        if isinstance(old, dict) and old.get("law") != new["law"]:
            yield f"{key} had `law: {old.get('law')}`, and now has `law: {new['law']}`"
        else:
            yield f"{key} had another trace than it now reads from {written['file']}"
    elif isinstance(old, dict) and isinstance(new, dict):
        for part in dict.fromkeys([*old, *new]):
            inner = written.get(part) if isinstance(written, dict) else None
            yield from _differences(old.get(part), new.get(part), inner, f"{key}.{part}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for at, (was, now) in enumerate(zip(old, new, strict=True)):
            inner = written[at] if isinstance(written, list) and len(written) == len(new) else None
            yield from _differences(was, now, inner, f"{key}.{at}")
    else:
        yield f"{key} was {str(old)[:60]} and is now {str(new)[:60]}"
