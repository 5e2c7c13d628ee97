"""The plans and the studies that a report is given, each with the instance that it is for."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from edgerun.errors import InputError, listed
from edgerun.inputs.document import Document
from edgerun.model.instance import Instance
from edgerun.model.records.plan import Plan
from edgerun.studies.audit import AUDIT, Audit, read_audit
from edgerun.studies.days.day import Day
from edgerun.studies.days.folder import DAY, read_day
from edgerun.studies.failures import FAILURES, Failures, read_failures
from edgerun.studies.fleets.fleet import FLEET, Choice, Fleet, instance_of, read_fleet
from edgerun.studies.fleets.stock import Stock
from edgerun.studies.growth import Growth, read_growth

Study = Audit | Fleet | Day | Failures | Growth
Finding = Plan | Study
_IN_FOLDERS = (AUDIT, FLEET, DAY, FAILURES)


class Given(NamedTuple):
    finding: Finding
    instance: Instance
    path: Path | None = None
    """The file or the folder that it was read from."""
    fleet: Choice | None = None
    """The fleet that it was made for, if that is not today's."""


def read_findings(instance: Instance, items: Sequence[Finding | Path]) -> list[Given]:
    """Each must be for the instance, or for one that a `fleet` among them has chosen."""
    opened = [_opened(item) if isinstance(item, Path) else item for item in items]
    known: dict[str | None, tuple[Instance, Choice | None]] = {
        None: (instance, None),
        instance.digest(): (instance, None),
    }
    found = {}
    for i, item in sorted(enumerate(opened), key=lambda pair: _key(pair[1], "study") != "fleet"):
        if (digest := _key(item, "instance_hash")) not in known:
            where = item.path.parent if isinstance(item, Document) and item.path.name in _IN_FOLDERS else None
            raise InputError(
                f"{where or getattr(item, 'path', f'finding {i + 1}')}: was made for another instance "
                f"({_key(item, 'instance')}, hash {digest}) than {instance.name}. Give that one as INPUT, "
                "or if `fleet` wrote it, give that folder too"
            )
        own, choice = known[digest]
        finding, path = _read(own, item) if isinstance(item, Document) else (item, None)
        found[i] = Given(finding, own, path, choice)
        for name, choice in finding.choices.items() if isinstance(finding, Fleet) else ():
            chosen = instance_of(stock := Stock(own), name, choice.counts(stock))
            known.setdefault(chosen.digest(), (chosen, None if name == "today" else choice))
    return [found[i] for i in range(len(items))]


def _key(item: Finding | Document, key: str) -> str | None:
    value = item.data.get(key) if isinstance(item, Document) else getattr(item, key, None)
    return None if value is None else str(value)


def _opened(path: Path) -> Document:
    if not path.is_dir():
        return Document.read(path)
    if not (found := [path / name for name in _IN_FOLDERS if (path / name).exists()]):
        raise InputError(f"{path}: has none of {listed(_IN_FOLDERS)}. A sweep's folder is for `edgerun plot`")
    return Document.read(found[0])


def _read(instance: Instance, document: Document) -> tuple[Finding, Path]:
    path, study = document.path, _key(document, "study")
    if study == "growth":
        return read_growth(instance, path), path
    readers: dict[str | None, Callable[[Instance, Path], Study]] = {
        "audit": read_audit,
        "fleet": read_fleet,
        "day": read_day,
        "failures": read_failures,
    }
    if study in readers:
        return readers[study](instance, path.parent), path.parent
    return document.parse_as(Plan), path
