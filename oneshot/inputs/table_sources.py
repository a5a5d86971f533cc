"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from oneshot.errors import MAX_COLUMNS, MAX_ROWS, DataError

Cell = str | float | int | bool
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# Read as Western, other alphabets turn into runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"\ufffd|[^\x00-\x7f\xa0]{4}|[A-Za-z][¡-¬¯±³¶¸¹»-¿×÷ƒ†‡ˆ‰‹›˜™][a-z]|[a-z][ŸŽŠŒ]|[ÂÃ][¡-¿]"
)
# Room above the header, so that the limit on rows is a limit on data.
_MAX_LINES = MAX_ROWS + 1000


class Row(NamedTuple):
    """A line that is not blank, and its number in the file."""

    line: int
    cells: list[Cell]
    merged: dict[int, Cell] | None = None  # by column, the values of merged cells that start above
    mark: str | None = None  # "hidden" or "struck through"

    def whole(self) -> "Row":
        """With a merged cell's value in each of its rows."""
        if not self.merged:
            return self
        cells = self.cells + [""] * (max(self.merged) + 1 - len(self.cells))
        return self._replace(cells=[self.merged.get(i, cell) for i, cell in enumerate(cells)])

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


def _tidy(value: Any) -> Cell:
    if isinstance(value, int | float):
        return value
    text = "" if value is None else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))
    return " ".join(text.split())


def numbered_rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for line, values in numbered:
        row = Row(line, [_tidy(value) for value in values])
        if line > _MAX_LINES and row.filled:
            raise DataError(f"the table has more than {MAX_ROWS:,} rows, the limit.")
        if any(cell != "" for cell in row.cells[MAX_COLUMNS:]):
            raise DataError(f"line {line} has more than {MAX_COLUMNS:,} columns, the limit.")
        if row.filled:
            yield row


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text of a file, with plain line ends."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:400].count(0) > len(raw[:400]) / 4:
        marked = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    chosen = encoding or marked
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"{encoding!r} is not the name of an encoding.") from None
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        if chosen or _NOT_WESTERN.search(text):
            line = raw[: error.start].count(b"\n") + 1
            raise DataError(
                f"line {line} is not {chosen or 'UTF-8 or Western European'} text. Save the file "
                'as "CSV UTF-8", or name its encoding, such as encoding="cp1251".'
            ) from None
        notes.append("The file is not UTF-8, so it was read as Windows-1252.")
    text = re.sub("\r*\n|[\r\x85\u2028\u2029]", "\n", text).rstrip("\x1a\x00")
    if control := re.search("[\x00-\x08\x1b]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise DataError(
            f"line {line} has the control character {control[0]!r}. Is this a CSV file?"
        )
    text = re.sub(r"(?m)^```\w*$", "", text)
    # This is how a table of one column writes a missing value; it is not an empty line.
    text = re.sub(r'(?m)^""$', "n/a", text)
    if text.count("\n") > 2 * _MAX_LINES:
        raise DataError(f"the table has more than {MAX_ROWS:,} rows, the limit.")
    return text


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Split text into rows. A delimiter of " " stands for any run of spaces."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = 1
        try:
            for cells in reader:
                # A stray quote makes one cell of all the rows up to the next.
                if reader.line_num > line and any(
                    re.search(rf"\n.*\d *{re.escape(delimiter)} *\d", cell) for cell in cells
                ):
                    raise DataError(f"line {line} opens a quotation mark that it does not close.")
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise DataError(f"line {line} cannot be read: {error}.") from None

    return numbered_rows(numbered())
