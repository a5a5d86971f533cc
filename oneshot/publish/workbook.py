"""An executed notebook's sentences and tables as an xlsx workbook, at full precision."""

import io
import math
import re
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_NARROWEST, _WIDEST = 13, 40  # characters in a column
_BOLD = Font(bold=True)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, list):  # a float, as its digits
        number = float(*value)
        if math.isfinite(number) or math.isnan(number):
            return number if math.isfinite(number) else None
        value = "∞" if number > 0 else "−∞"
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, _NOT_XML.sub(" ", value))
    cell.data_type = "s"  # or a label that starts with = would become a formula
    if value[:1] in ("=", "+", "-", "@"):
        cell.quotePrefix = True
    return cell


def _heading(sheet: Any, value: Any) -> Any:
    cell = _cell(sheet, value)
    if not hasattr(cell, "font"):
        cell = WriteOnlyCell(sheet, cell)
    cell.font = _BOLD
    return cell


def _add_table(sheet: Any, table: dict[str, Any]) -> None:
    for number, column in enumerate(zip(*table["rows"], strict=True), 1):
        longest = max((len(value) + 2 for value in column if isinstance(value, str)), default=0)
        width = min(max(longest, _NARROWEST), _WIDEST)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([_heading(sheet, table["caption"])])
    for number, row in enumerate(table["rows"]):
        make = _heading if number < table["headers"] else _cell
        sheet.append([make(sheet, value) for value in row])


def _is_sentence(output: Any) -> bool:
    opening = output.get("data", {}).get("text/html", "")[:40]
    return "oneshot-text" in opening or "oneshot-warning" in opening


def render(cells: list[Any]) -> bytes:
    """The first sheet holds the sentences, and each table has a sheet of its own."""
    book = Workbook(write_only=True)
    summary = book.create_sheet("Summary")
    summary.column_dimensions["A"].width = 120

    def say(text: str) -> None:
        cell = _cell(summary, text)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        summary.append([cell])

    for output in (output for cell in cells for output in cell.get("outputs", [])):
        if table := output.get("metadata", {}).get("oneshot"):
            sheet = book.create_sheet(f"Table {len(book.worksheets)}")
            say(f"{sheet.title}: {table['caption']}")
            _add_table(sheet, table)
        elif _is_sentence(output):
            say(output["data"]["text/plain"])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
