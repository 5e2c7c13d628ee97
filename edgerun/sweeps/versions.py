"""versions.json: a results folder's format, and the software and the machines that have worked in it."""

import json
import platform
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from pydantic import ConfigDict

from edgerun.inputs.document import Document
from edgerun.inputs.files import write_atomically
from edgerun.model.records.schema import FORMAT, Count, Record
from edgerun.runs.machine import Machine
from edgerun.solvers.lp.cbc import find_cbc
from edgerun.solvers.plugins import installed
from edgerun.sweeps.design import Design
from edgerun.version import __version__


class Versions(Record):
    model_config = ConfigDict(extra="ignore")

    format: Count = FORMAT
    versions: tuple[dict[str, str], ...] = ()
    machines: tuple[Machine, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "Versions":
        return Document.read(path).parse_as(cls)

    def write(self, path: Path) -> None:
        write_atomically(path, json.dumps(self.model_dump(mode="json"), indent=2) + "\n")

    def with_software(self, design: Design) -> "Versions":
        now = _software(design)
        versions = self.versions if now in self.versions else (*self.versions, now)
        return self.model_copy(update={"versions": versions})

    def with_machines(self, machines: Iterable[Machine]) -> "Versions":
        return self.model_copy(update={"machines": tuple(dict.fromkeys([*self.machines, *machines]))})


def _software(design: Design) -> dict[str, str]:
    found = {"edgerun": __version__, "python": platform.python_version()}
    found |= {name: version(name) for name in ("pulp", "highspy", "numpy", "scipy", "topohub")}
    if any(series.source.config.backend == "cbc" for series in design.series):
        found["cbc"] = find_cbc()[1]
    packages = [point.dist for entrant in design.solvers if (point := installed().get(entrant.name))]
    return found | {package.name: package.version for package in packages if package}
