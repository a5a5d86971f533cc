"""Reading numbers as people write them, without guessing what 1,234 means."""

import re
from collections.abc import Iterable
from typing import cast

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs.checks import MISSING
from oneshot.inputs.headers import Typed
from oneshot.inputs.table_sources import Cell

_PLAIN = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")


def _pattern(point: str, comma: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{comma} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Cell) -> dict[str, float]:
    """The value of a cell for each decimal mark under which it is a number."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    text = cell.translate(_PLAIN).removeprefix("'")
    return {
        point: float(re.sub(rf"[^-+\deE{point}]", "", text).replace(",", "."))
        for point, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def evident_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell of a column of numbers can only be read with."""
    found = [readings(cell) for cell in set(cells) if str(cell).lower() not in MISSING]
    return {next(iter(each)) for each in found if len(each) == 1} if all(found) else set()


def convert(name: str, cells: list[Cell], lines: list[int], marks: set[str]) -> pd.Series:
    """Return a column as numbers. Text among them stays text, for a model to refuse.

    ``marks`` holds the decimal marks that the file may be using.
    """
    distinct = dict.fromkeys(cells)
    words = {str(cell).lower() for cell in distinct}
    if words <= {"true", "false"}:
        return pd.Series([str(cell).lower() == "true" for cell in cells])
    found = {cell: readings(cell) for cell in distinct}
    if not any(found.values()):
        return pd.Series([cell or None for cell in cells])
    own = {next(iter(each)) for each in found.values() if len(each) == 1}
    values: dict[Cell, object] = {}
    for cell, each in found.items():
        allowed = marks if len(marks) == 1 or not own else own
        candidates = {value for mark, value in each.items() if mark in allowed}
        if len(candidates) > 1:
            raise DataError(
                f"line {lines[cells.index(cell)]}, column {name!r}: {cell!r} could be "
                f'{min(candidates):.10g} or {max(candidates):.10g}. Say which with decimal="." or '
                'decimal=",".'
            )
        as_typed = np.nan if str(cell).lower() in MISSING else cell
        values[cell] = candidates.pop() if candidates else as_typed
    if any(isinstance(value, str) for value in values.values()):
        whole = {c: int(v) for c, v in values.items() if isinstance(v, float) and v.is_integer()}
        return pd.Series([whole.get(cell, values[cell]) for cell in cells], dtype=object)
    # As labels, 007 and 7 differ, and so do 1.1 and 1.10.
    texts = [cell for cell in distinct if isinstance(cell, str) and found[cell]]
    decimals = [values[text] for text in texts if re.fullmatch(r"\d+\.\d+", text)]
    if len(set(decimals)) < len(decimals) or any(re.fullmatch(r"0\d+", text) for text in texts):
        typed = {text: Typed(cast(float, values[text]), text) for text in texts}
        return pd.Series([typed.get(str(cell), values[cell]) for cell in cells], dtype=object)
    numbers = np.array([values[cell] for cell in cells], dtype=float)
    with np.errstate(invalid="ignore"):
        integral = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
    return pd.Series(numbers.astype(np.int64) if integral else numbers)
