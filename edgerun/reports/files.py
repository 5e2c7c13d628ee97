"""Writing a report, and a study's own figures."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from edgerun.errors import InputError
from edgerun.figures.sheet import WIDE
from edgerun.figures.style import save, styled
from edgerun.inputs.files import write_atomically
from edgerun.inputs.outputs import PAGE, WORKBOOK, Outputs
from edgerun.inputs.workbooks.writer import Value, write_workbook
from edgerun.model.instance import Instance
from edgerun.reports.content import Report, Section, make_report
from edgerun.reports.given import Given
from edgerun.reports.page import page
from edgerun.reports.runbook import runbook_table
from edgerun.reports.words import TYPED


def write_report(
    instance: Instance, findings: Sequence[Given], path: Path, title: str | None, currency: str | None, outputs: Outputs
) -> None:
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{path}: a report is a page or a workbook; give a name that ends in .html or .xlsx")
    is_workbook = path.suffix.lower() == ".xlsx"
    outputs.check(path, WORKBOOK if is_workbook else PAGE)
    report = make_report(instance, findings, title, currency)
    if is_workbook:
        write_workbook(path, _sheets(report))
    else:
        write_atomically(path, page(report))


def _sheets(report: Report) -> dict[str, Sequence[Sequence[Value]]]:
    answer: list[Sequence[Value]] = [("Finding", "Answer"), ("Title", report.title), ("Date", report.written)]
    sheets: dict[str, Sequence[Sequence[Value]]] = {"Answer": answer}
    seen = Counter[str]()
    if summary := report.summary:
        answer += [("Summary", sentence) for sentence in summary.sentences]
        answer += [(label, f"{before} → {after}" if before else after) for label, after, before in summary.cards]
    answer += [("Decision", line) for line in report.decisions]
    for section in report.sections:
        answer += [(section.title, TYPED.sub(r"\1", sentence)) for sentence in section.answer.sentences]
        answer += [(section.title, "What to do: " + TYPED.sub(r"\1", advice)) for advice in section.answer.advice]
        runbook = [runbook_table(section.instance, section.runbook, section.is_done_once)] if section.runbook else []
        tables = [table for table in (*report.services(section), *runbook, *section.tables) if table.rows]
        seen.update(table.title for table in tables)
        named = {f"{t.title} {seen[t.title]}" if seen[t.title] > 1 else t.title: [t.head, *t.rows] for t in tables}
        if named:
            answer.append((section.title, f"Sheets: {', '.join(named)}."))
        sheets |= named
    answer += [("Assumption", sentence) for sentence in report.assumptions]
    answer.append(("About", f"{report.network} {report.origin}"))
    return sheets


def draw_study(section: Section, out: Path, warn: Callable[[str], None]) -> None:
    """Draw a study's figures into its folder, or beside its file."""
    with styled(warn):
        for name, draw in section.figures.items():
            save(draw(WIDE), out / name if out.is_dir() else out.with_suffix(""))
