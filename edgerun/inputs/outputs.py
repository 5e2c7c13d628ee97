"""The one rule on what an output may replace, which every command and the Python API ask before they work.

An output replaces only an earlier output of its own kind, and never what the run reads. The exception is a plan that
a new plan with flows follows. `--force` lifts the rule.
"""

import os
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from edgerun.errors import InputError
from edgerun.inputs.files import is_device
from edgerun.model.records.plan import Plan

MAKER = "edgerun"
"""Figures and workbooks carry this name in their metadata."""
_ENDS = 2**16
"""A file is known by so many bytes at each of its ends."""


class Kind(NamedTuple):
    """A kind of output: its name in a sentence, and a test of whether edgerun wrote a file as one."""

    name: str
    recognises: Callable[[Path], bool]


def _holds(pattern: str) -> Callable[[Path], bool]:
    def test(path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(_ENDS)
            file.seek(max(len(head), path.stat().st_size - _ENDS))
            return bool(re.search(pattern.encode(), (head + file.read()).replace(b"\r\n", b"\n")))

    return test


def _record(name: str, keys: str) -> Kind:
    """A JSON file is known by the keys that follow its `format`."""
    return Kind(name, _holds(rf'\A\{{\s*"format": ?\d+,\s*{keys}'))


def table(header: str) -> Kind:
    """A CSV file is known by a pattern for the start of its header."""
    return Kind("such table", _holds(rf"\A{header}"))


def _study(name: str) -> Kind:
    return _record(f"result of `{name}`", f'"study": ?"{name}"')


def _is_figure(path: Path) -> bool:
    if _holds(rf"Software\x00{MAKER}|/Creator \({MAKER}\)|<dc:title>{MAKER}</dc:title>")(path):
        return True
    # Stored folders have figures with only matplotlib's name in them. They are known by the result beside them.
    results = ((path.with_name(name), kind) for name, kind in _BESIDE_FIGURES.items())
    beside = [*results, (path.with_suffix(".json"), GROWTH)]
    return _holds("Matplotlib v")(path) and any(is_output(file, kind) for file, kind in beside)


def _is_report_workbook(path: Path) -> bool:
    """A spreadsheet program that has saved it since has added who did."""
    with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as about, book.open("xl/workbook.xml") as sheets:
        made, first_sheet = about.read(_ENDS), re.search(rb'<sheet [^>]*?name="(.*?)"', sheets.read(_ENDS))
    is_untouched = f">{MAKER}</dc:creator>".encode() in made and b"lastModifiedBy" not in made
    return is_untouched and first_sheet is not None and first_sheet[1] == b"Answer"


_TEXT = r'(?:null|"(?:[^"\\]|\\.)*")'
# People write instances too, so this one also asks for the layout that edgerun gives them.
INSTANCE = _record("instance", rf'"name": {_TEXT},\n "sla": "\w+",\n "cpu_step": (?s:.*?)\[\n  \{{"id": ')
PLAN = _record("plan", rf'"instance": ?{_TEXT},\s*"instance_hash"')
VERDICT = _record("report of `verify`", rf'"instance": ?{_TEXT},\s*"ok"')
VERSIONS = _record("record of a sweep", '"versions"')
DAY, FAILURES, GROWTH, AUDIT, FLEET, ONLINE = map(_study, ("day", "failures", "growth", "audit", "fleet", "online"))
CERTIFICATE = Kind("certificate", _holds(r'\A\[\s*\{"proof":"edgerun"'))
FIGURE = Kind("figure", _is_figure)
PAGE = Kind("report", _holds(r"<footer>Made by edgerun "))
WORKBOOK = Kind("report", _is_report_workbook)
SUMMARY, FRONTIER = table(r"topology,[^\n]*solver,runs,optimal,"), table("power_w,resources,status,plan\n")
LATEX = Kind("such table", _holds(r"\A(% Made by edgerun|\\begin\{tabular\}\{[lr]+\}\n\\hline\nTopology & )"))
_BESIDE_FIGURES = {"day.json": DAY, "failures.json": FAILURES, "summary.csv": SUMMARY, "frontier.csv": FRONTIER}


def is_output(path: Path, kind: Kind) -> bool:
    try:
        return path.is_file() and kind.recognises(path)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def figures(*names: str) -> dict[str, Kind]:
    """Return the files of figures with these names."""
    return {f"{name}.{ending}": FIGURE for name in names for ending in ("png", "pdf")}


@dataclass(frozen=True)
class Outputs:
    """What one run may write. It takes its input from `reads`, and re-plans from the plans in `follows`."""

    force: bool = False
    reads: tuple[Path, ...] = ()
    follows: tuple[Path, ...] = ()

    def check(self, path: Path, kind: Kind | None) -> None:
        """Refuse a path that cannot or may not be written. Without a kind, it may replace nothing."""
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give the name of a file")
        if is_device(path):
            return
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path}: cannot be written: {folder} is not a folder that you may write to")
        if not path.exists() or not path.stat().st_size:
            return
        is_followed = _is_among(path, self.follows)
        if _is_among(path, self.reads) or (is_followed and kind is not PLAN):
            self.refuse(path, "is also an input, which would be lost")
        elif kind is None:
            self.refuse(path, "exists, and may hold your work")
        elif not is_followed and not is_output(path, kind):
            self.refuse(path, f"exists, and is no {kind.name} that edgerun wrote, so it may hold your work")
        if not path.stat().st_mode & 0o222:
            self.refuse(path, "is read-only")

    def check_folder(self, folder: Path, files: Mapping[str, Kind | None]) -> None:
        for name, kind in files.items():
            self.check(folder / name, kind)

    def may_write(self, plan: Plan, path: Path) -> bool:
        """Say whether a plan may go to a path that `check` has passed. One without flows follows no other."""
        return self.force or bool(plan.flows) or not _is_among(path, self.follows)

    def refuse(self, path: Path, reason: str, advice: str = "Give the output another name") -> None:
        """Stop the run, unless it is forced."""
        if not self.force:
            raise InputError(f"{path}: {reason}. {advice}, or replace it with --force (in Python, force=True)")


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.is_file() and any(other.is_file() and path.samefile(other) for other in others)
