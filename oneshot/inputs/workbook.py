"""From the bytes of an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from typing import Any

from oneshot.errors import MAX_FILE_BYTES, DataError
from oneshot.inputs.table_sources import Row, numbered_rows

# openpyxl's fast reader does not report these, so they are found in the sheet's own XML.
_UNSAVED = re.compile(
    r'<c\b(?![^>]*\bt="str")[^>]*\br="(\w+)"[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v\s*/>|<v></v>)?</c>'
)
# A program that cannot calculate saves 0 for each formula, and asks for the workbook to be redone.
_ZERO = re.compile(r'<c\b[^>]*\br="(\w+)"[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)<v>0</v></c>')
_RECALCULATE = re.compile(rb'\bfullCalcOnLoad="(?:1|true)"')
_HIDDEN = re.compile(r'<row\b(?=[^>]*\bhidden="(?:1|true)")[^>]*\br="(\d+)"')
_MERGED = re.compile(r'<mergeCell ref="(\w+:\w+)"')


def _value(cell: Any) -> Any:
    """A duration becomes hours, with that unit."""
    value = cell.value
    if hasattr(value, "hour") and not hasattr(value, "year"):  # Excel's durations under a day
        value = datetime.combine(datetime.min, value) - datetime.min
    return f"{value.total_seconds() / 3600:.10g} h" if isinstance(value, timedelta) else value


def _sheet(page: Any, xml: str, uncalculated: bool) -> list[Row]:
    from openpyxl.utils import range_boundaries

    page.reset_dimensions()  # the recorded size is often wrong
    marks: dict[int, str] = dict.fromkeys(map(int, _HIDDEN.findall(xml)), "hidden")

    def values(line: int, cells: Any) -> tuple[int, list[Any]]:
        if any(cell.value is not None and cell.font.strike for cell in cells):
            marks[line] = "struck through"
        return line, list(map(_value, cells))

    if unsaved := _UNSAVED.findall(xml) + (_ZERO.findall(xml) if uncalculated else []):
        raise DataError(
            f"on the sheet {page.title!r}, {len(unsaved):,} formulas have no saved values, the "
            f"first in {unsaved[0]}. Open the workbook in a spreadsheet program, and save it "
            "again."
        )
    rows = {
        row.line: row
        for row in numbered_rows(values(*each) for each in enumerate(page.iter_rows(), 1))
    }
    above: dict[int, dict[int, Any]] = {}
    for left, top, _, bottom in map(range_boundaries, _MERGED.findall(xml)):
        if top in rows and left <= len(rows[top].cells):
            for line in range(top + 1, min(bottom, max(rows)) + 1):
                above.setdefault(line, {})[left - 1] = rows[top].cells[left - 1]
    return [
        row._replace(merged=above.get(line), mark=marks.get(line)) for line, row in rows.items()
    ]


def workbook_rows(raw: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of the named sheet, or of every visible one."""
    from openpyxl.reader.excel import ExcelReader  # slow to import, and only workbooks need it

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 5 * MAX_FILE_BYTES:
                raise DataError(
                    f"the workbook unpacks to over {5 * MAX_FILE_BYTES // 10**6} MB, the limit."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about features that are not read
            reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True)
            reader.read()
            book, parts = (
                reader.wb,
                {s.name: part.target for s, part in reader.parser.find_sheets()},
            )
            if sheet is not None and sheet not in book.sheetnames:
                raise DataError(f"there is no sheet {sheet!r}. The workbook has {book.sheetnames}.")
            uncalculated = bool(
                _RECALCULATE.search(reader.archive.read(reader.parser.workbook_part_name))
            )
            sheets = {}
            for page in book.worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    xml = reader.archive.read(parts[page.title]).decode(errors="replace")
                    sheets[page.title] = _sheet(
                        page, re.sub(r"(</?)\w+:", r"\1", xml), uncalculated
                    )
            return sheets
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in any of a dozen ways
        raise DataError(f"the file is not a readable xlsx workbook ({error}).") from None
