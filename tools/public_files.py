"""The classic bin packing and facility location files, as instances. The data folder has them in instances/public."""

from pathlib import Path
from typing import NamedTuple

import edgerun
from tools.bench_runs import read_rows
from tools.data_tools import data_tool

FAMILIES = {
    "location": ("orlib-cap", "holmberg", "diaz-fernandez"),
    "packing": ("falkenauer", "scholl"),
}
ROUNDED = 0.01
"""The published optima have two decimals at most."""


class PublicFile(NamedTuple):
    kind: str
    path: Path
    optimum: float

    @property
    def name(self) -> str:
        return f"{self.path.parent.name}/{self.path.stem}"

    def instance(self, data: Path) -> edgerun.Instance:
        numbers = [float(word) for word in self.path.read_text(encoding="utf-8").split()]
        return edgerun.Instance(**getattr(data_tool(data, "public"), self.kind)(numbers))


def public_files(data: Path, kind: str) -> list[PublicFile]:
    folders = (data / "instances" / "public" / family for family in FAMILIES[kind])
    return [
        PublicFile(kind, folder / row["file"], float(row["optimum"]))
        for folder in folders
        for row in read_rows(folder / "optima.csv")
    ]
