"""Reading a table from CSV, TSV or xlsx, as people really save them."""

import os
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from oneshot.errors import MAX_FILE_BYTES, MAX_ROWS, DataError
from oneshot.inputs import checks as check
from oneshot.inputs.table_numbers import convert, evident_marks, readings
from oneshot.inputs.table_sources import Cell, Row, decode, text_rows
from oneshot.inputs.workbook import workbook_rows

_TOTAL = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totaal|totale|somme|suma|σ)( .*)?:?"
)
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|°?[cfk]|deg "
    r"?[cf]|h|hrs?|hours|d|days|min|s|years|k?v|%|ppm|n|pcs|count|units|-"
)
_VALUE = re.compile(r"(?i)((about|ca\.|approx\.?) )?[-+−'<>~]?([.,]?\d|inf(inity)?$)|#\S+[!?]$")
_DATE_OR_FRACTION = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+ ?(/|of) ?\d+$")
_ONE_COLUMN = "\x1f"


def _is_value(cell: Cell) -> bool:
    """Whether a cell is a number, an attempt at one such as "12 h", or a mark for a missing one."""
    return not isinstance(cell, str) or cell.lower() in check.MISSING or bool(_VALUE.match(cell))


def _stresses_across(row: Row, below: list[Row]) -> bool:
    """Whether a row is a name and then rising numbers, above a row that starts with a number."""
    first, *rest = row.filled
    levels = [next(iter(readings(cell).values()), np.nan) for cell in rest]
    rising = len(levels) > 1 and bool((np.diff(levels) > 0).all())
    return rising and not _is_value(first) and bool(below and readings(below[0].filled[0]))


def _layout(rows: list[Row]) -> tuple[int, int]:
    """The positions of the header and of the first row of data."""
    numeric = [len(row.filled) for row in rows[:1000] if any(map(readings, row.filled))]
    if not numeric:  # a table of words and dates, or of fractions, has none
        numeric = [
            len(row.filled)
            for row in rows[:1000]
            if any(_DATE_OR_FRACTION.match(str(c)) for c in row.filled)
        ]
    if not numeric:
        raise DataError("the file has no rows of numbers.")
    width = max(Counter(numeric).items(), key=lambda pair: pair[::-1])[0]
    header = None
    for i, row in enumerate(rows[:1000]):
        filled = row.filled
        values = sum(map(_is_value, filled))
        is_comment = str(filled[0]).startswith("#") and not _is_value(filled[0])  # as #REF! is
        if is_comment and len(filled) < width:
            continue
        if (
            header is not None
            and all(_UNIT.fullmatch(str(cell)) for cell in filled)
            and (width > 1 or not values)
        ):
            continue
        if header is not None and values:
            return header, i
        wide = len(filled) + (row.cells[0] == "" and width > 2) >= width
        if wide and header is None and _stresses_across(row, rows[i + 1 : i + 2]):
            return i, i + 1
        if wide and 2 * sum(bool(readings(cell)) for cell in filled) > len(filled):
            break
        if wide and values < len(filled):
            header = i
    raise DataError(
        f"no header was found: the data need a line of {width} column names above them."
    )


def _split(text: str) -> tuple[list[Row], str]:
    """Split text with whichever delimiter gives a header and the most numbers."""
    if declared := re.match(r'"?sep=(.)"?\1*\n', text):
        return list(text_rows(text[declared.end() - 1 :], declared[1])), declared[1]
    head, scores = text[:200_000], {}
    for delimiter in (",", ";", "\t", "|", _ONE_COLUMN, " "):
        rows: list[Row] = []
        with suppress(DataError):
            rows.extend(islice(text_rows(head, delimiter), 300))
        cells = [cell for row in rows for cell in row.filled]
        numbers, laid_out = sum(bool(readings(cell)) for cell in cells), False
        with suppress(DataError):
            header, first = _layout(rows)
            # A wrong delimiter leaves the right one inside the cells that hold numbers.
            width = len(rows[header].cells)
            laid_out = all(len(row.filled) <= width for row in rows[first : first + 3])
        scores[delimiter] = (laid_out, numbers if delimiter != " " else numbers / 100)
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return list(text_rows(text, best)), best


def _only_sheet(sheets: dict[str, list[Row]], notes: list[str]) -> list[Row]:
    tables = []
    for name, rows in sheets.items():
        with suppress(DataError):
            _layout(rows)
            tables.append(name)
    if len(tables) > 1:
        raise DataError(f"the sheets {tables} each hold a table. Choose one with sheet=.")
    if tables and len(sheets) > 1:
        notes.append(f"The table is on the sheet {tables[0]!r}.")
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _without_remarks(rows: list[Row], header: Row, notes: list[str]) -> list[Row]:
    """Leave out comment lines, and lone sentences at the foot."""

    def remark(row: Row) -> bool:
        filled = row.filled
        alone = len(filled) == 1 < len(header.filled)
        return alone and not _is_value(filled[0]) and " " in str(filled[0])

    end = len(rows)
    while end > 1 and remark(rows[end - 1]):
        end -= 1
    kept, skipped = list[Row](), list[Row]()
    for i, row in enumerate(rows):
        comment = str(row.cells[0]).startswith("# ") and not any(map(readings, row.filled))
        (skipped if i >= end or comment else kept).append(row)
    if skipped:
        lines = ", ".join(str(row.line) for row in skipped[:20])
        notes.append(f"Remarks were skipped on lines {lines}.")
    return kept


def _columns(header: Row, rows: list[Row]) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    for position in range(max(len(row.cells) for row in [header, *rows])):
        name = str(header.cells[position]) if position < len(header.cells) else ""
        cells = [row.cells[position] if position < len(row.cells) else "" for row in rows]
        if not name and all(cell == "" for cell in cells):
            continue
        # A value past the header is most often a number split in two by its own comma.
        unnamed = zip(rows, cells, strict=True) if columns and not name else []
        for row, cell in unnamed:
            if cell != "" and (position >= len(header.cells) or readings(cell)):
                raise DataError(
                    f"line {row.line} has {cell!r} in column {position + 1}, which has no name on "
                    f"line {header.line}. Name the column, or look for a stray separator."
                )
        name = name or f"column {position + 1}"
        if name in columns:
            raise DataError(f"line {header.line} has the column name {name!r} twice.")
        columns[name] = cells
    return columns


def _refuse_totals(frame: pd.DataFrame, lines: list[int]) -> None:
    found = np.zeros(len(frame), dtype=bool)
    for _, values in frame.select_dtypes(exclude=["number", "bool"]).items():
        found |= values.isin([v for v in values.unique() if _TOTAL.fullmatch(str(v))]).to_numpy()
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for position in (0, -1) if len(frame) > 3 else ():
        own = numbers.iloc[position].dropna()
        sums = np.isclose(2 * own, numbers[own.index].sum())
        found[position] |= len(own) > 1 and sums.all() and (own != 0).sum() > 1
    if found.any():
        raise DataError(
            f"line {lines[found.argmax()]} looks like a totals row, not an observation. Delete it."
        )


def _possible_marks(columns: dict[str, list[Cell]], delimiter: str) -> set[str]:
    """The decimal marks that the file may be using."""
    if marks := set().union(*map(evident_marks, columns.values())):
        return marks
    texts = [cell for cells in columns.values() for cell in set(cells) if isinstance(cell, str)]
    doubtful = [cell for cell in texts if len(set(readings(cell).values())) > 1]
    # 1.234 is a decimal where commas separate cells. Elsewhere it is, unless it looks round.
    if all("." in cell for cell in doubtful) and (
        delimiter == "," or (delimiter != ";" and not all(cell.endswith("0") for cell in doubtful))
    ):
        return {"."}
    return {".", ","}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    line_numbers: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a DataFrame.

    It detects the encoding, separator, decimal mark and header row, and skips titles and empty
    rows and columns. What is ambiguous, and a totals row, raise :class:`.DataError`. Text among
    numbers stays text, and a model that uses the column names the cell. ``attrs["notes"]`` lists
    what was skipped or assumed.

    Parameters
    ----------
    path
        The file.
    sheet
        The sheet of a workbook, if more than one holds a table.
    encoding
        The encoding, if it is neither Unicode nor Windows-1252.
    decimal
        ``"."`` or ``","``, if the numbers do not show which.
    line_numbers
        Whether to label rows by their line in the file, so that errors point there.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import oneshot
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "lot7.csv")
    ...     _ = file.write_text("Lot 7;;\\n\\ntime;tested;failed\\n1,5;10;2\\n3;10;6\\n")
    ...     oneshot.read_table(file)["time"].tolist()
    [1.5, 3.0]
    """
    check.choice("decimal", decimal, [None, ".", ","])
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"expected the path of a file, not {path!r}.")
    file, notes = Path(path).expanduser(), list[str]()
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read {str(path)!r}: {error.strerror}.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise DataError(f"{file.name} is larger than {MAX_FILE_BYTES // 10**6} MB, the limit.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{file.name} is an old or a protected workbook. Save it as xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        rows, delimiter = _only_sheet(workbook_rows(raw, sheet), notes), ""
    else:
        rows, delimiter = _split(decode(raw, encoding, notes))

    header, first = _layout(rows)
    if first > 1:
        top = rows[header].line
        skipped = ", ".join(str(row.line) for row in rows[:first][:20] if row is not rows[header])
        notes.append(f"The header is line {top}. Titles or units were skipped on lines {skipped}.")
    body = _without_remarks([row.whole() for row in rows[first:]], rows[header], notes)
    doubts = []
    for mark in ("hidden", "struck through"):
        if marked := [str(row.line) for row in body if row.mark == mark]:
            listed = ", ".join(marked[:20]) + " and more" * (len(marked) > 20)
            doubts.append(
                f"These lines are {mark} in the sheet: {listed}. They may be meant to be left "
                "out, but were read."
            )
    if len(body) > MAX_ROWS:
        raise DataError(f"the table has more than {MAX_ROWS:,} rows, the limit.")
    columns, lines = _columns(rows[header], body), [row.line for row in body]
    if len(columns) == 1 and (gaps := lines[-1] - lines[0] + 1 - len(lines)):
        notes.append(
            f"Empty lines between the values were skipped: {gaps}. Check that none is a lost value."
        )
    marks = {decimal} if decimal else _possible_marks(columns, delimiter)
    if marks == {","}:
        notes.append("Commas in numbers were read as decimal marks.")
    values = {name: convert(name, cells, lines, marks) for name, cells in columns.items()}
    frame = pd.DataFrame(values)
    _refuse_totals(frame, lines)
    if line_numbers:
        frame.index = pd.Index(lines, name="line")
    frame.attrs["notes"] = [*notes, *doubts]
    if doubts:
        frame.attrs["doubts"] = doubts
    return frame
