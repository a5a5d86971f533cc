"""An executed notebook's sentences and tables as an xlsx workbook, at full precision."""

import io
import math
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font


def _append(sheet: Any, row: list[Any], bold: bool = False) -> None:
    line = sheet.max_row + 1 if sheet["A1"].value is not None else 1
    for column, value in enumerate(row, 1):
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        text = isinstance(value, str)
        cell = sheet.cell(line, column, ILLEGAL_CHARACTERS_RE.sub(" ", value) if text else value)
        cell.font = Font(bold=bold)
        if text:  # or a label that starts with = would become a formula
            cell.data_type, cell.quotePrefix = "s", value[:1] in ("=", "+", "-", "@")
        size = sheet.column_dimensions[cell.column_letter]
        size.width = max(size.width, min(len(value) + 2, 40) if text and line > 1 else 0)


def render(cells: list[Any]) -> bytes:
    """The first sheet holds the sentences, and each table has a sheet of its own."""
    book, stream = Workbook(), io.BytesIO()
    summary = book.active
    summary.title = "Summary"
    for output in (output for cell in cells for output in cell.get("outputs", [])):
        if table := output.get("metadata", {}).get("oneshot"):
            sheet = book.create_sheet(f"Table {len(book.worksheets)}")
            _append(summary, [f"{sheet.title}: {table['caption']}"])
            _append(sheet, [table["caption"]], bold=True)
            for i, row in enumerate(table["rows"]):
                _append(
                    sheet,
                    [float(*v) if isinstance(v, list) else v for v in row],
                    i < table["headers"],
                )
        elif any(
            f"oneshot-{kind}" in output.get("data", {}).get("text/html", "")[:40]
            for kind in ("text", "warning")
        ):
            _append(summary, [output["data"]["text/plain"]])
    summary.column_dimensions["A"].width = 120
    for cell in summary["A"]:
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    book.save(stream)
    return stream.getvalue()
