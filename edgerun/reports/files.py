"""Writing a report, and a study's own figures."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from edgerun.errors import InputError
from edgerun.figures.style import save, styled
from edgerun.inputs.files import write_atomically
from edgerun.inputs.workbooks.writer import Value, write_workbook
from edgerun.model.instance import Instance
from edgerun.reports.content import Finding, Section, sections, study_section
from edgerun.reports.page import page
from edgerun.studies.day import Day
from edgerun.studies.failures import Failures
from edgerun.studies.growth import Growth

Warn = Callable[[str], None]


def write_report(instance: Instance, findings: Sequence[Finding], path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{path}: a report is a page or a workbook; give a name that ends in .html or .xlsx")
    content = sections(instance, findings)
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, _sheets(content))
    else:
        write_atomically(path, page(instance, content))


def _sheets(content: Sequence[Section]) -> dict[str, Sequence[Sequence[Value]]]:
    answer: list[Sequence[Value]] = [("Finding", "Answer")]
    sheets: dict[str, Sequence[Sequence[Value]]] = {"Answer": answer}
    seen = Counter[str]()
    for section in content:
        answer += [(section.title, sentence) for sentence in section.answer]
        seen.update(table.title for table in section.tables)
        own = {
            f"{t.title} {seen[t.title]}" if seen[t.title] > 1 else t.title: [t.head, *t.rows] for t in section.tables
        }
        if own:
            answer.append((section.title, f"Sheets: {', '.join(own)}."))
        sheets |= own
    return sheets


def draw_study(instance: Instance, study: Day | Failures | Growth, out: Path, warn: Warn) -> None:
    with styled(warn):
        for name, make in study_section(instance, study).figures.items():
            save(make(), out.with_suffix("") if isinstance(study, Growth) else out / name)
