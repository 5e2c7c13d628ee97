"""Writing tables as an .xlsx workbook."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from edgerun.inputs.files import write_atomically
from edgerun.inputs.outputs import MAKER

Value = str | float | None
_WIDEST, _MANY_ROWS = 110, 40


def write_workbook(path: Path, tables: Mapping[str, Sequence[Sequence[Value]]]) -> None:
    """A sheet for each table, with its first row as a frozen header. Text stays text, even if it starts with `=`."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = MAKER
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                cell = sheet.cell(r, c, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value)
                if isinstance(value, str):
                    cell.data_type = "s"
                    if len(value) > _WIDEST - 3:
                        cell.alignment = Alignment(wrap_text=True, vertical="top")
                elif isinstance(value, float) and abs(value) >= 100 and not value.is_integer():
                    cell.number_format = "#,##0.0"
                if r == 1:
                    cell.font = Font(name="Calibri", size=11, bold=True)
        for c, column in enumerate(zip(*rows, strict=True), 1):
            width = max((len(value) for value in column if isinstance(value, str)), default=0)
            sheet.column_dimensions[get_column_letter(c)].width = min(_WIDEST, max(10, width + 3))
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = sheet.dimensions if len(rows) > _MANY_ROWS else None
    data = io.BytesIO()
    book.save(data)
    write_atomically(path, data.getvalue())
