"""What a column's header means: its words, and its unit."""

import re
import unicodedata
from typing import Any

import pandas as pd

from oneshot.errors import DataError

TIME_UNITS = "h|hrs?|hours?|d|days?|mins?|minutes?|s|secs?|seconds?|weeks?|months?|y|yrs?|years?"
TIME_UNITS += "|k?cycles"
UNITS = "(?:°|º|deg ?)?[cfk]|celsius|fahrenheit|kelvin|[km]?v|volts|%|% ?rh|ppm|[mk]?pa|psi|bar|hz"
UNITS += f"|rpm|{TIME_UNITS}"
_COUNT_OF = r"^(?:#|n|no\.?|nr\.?|num\.?|number|qty\.?|units)(?: of)?[\s_]+|^#"


class Typed(float):
    """A number that remembers how it was typed, since as a label 1.10 is not 1.1."""

    text: str

    def __new__(cls, value: float, text: str = "") -> "Typed":
        number = super().__new__(cls, value)
        number.text = text
        return number

    def __str__(self) -> str:
        return self.text


def split(name: object, loosely: bool = False) -> tuple[str, str]:
    """A header's words and its unit, ignoring case and punctuation between words.

    ``loosely`` also takes a unit that has no brackets, and drops a prefix such as "No. of".
    """
    text = unicodedata.normalize("NFKC", str(name).replace("º", "°")).casefold().strip()
    unit = re.fullmatch(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:,|\s/)\s(.*))", text)
    if loosely and not unit:
        unit = re.fullmatch(rf"(.+?)(?:[\s_/]+(?:in[\s_])?|(?=[°%]))({UNITS})()", text)
    words = re.sub(_COUNT_OF if loosely else "$^", "", unit[1] if unit else text)
    return re.sub(r"[\s_\-]+", "", words), (unit[2] or unit[3] or "").strip() if unit else ""


def find_column(data: pd.DataFrame, name: object) -> Any:
    """Return the label of the column that ``name`` means, or None."""

    def means(column: object, loosely: bool) -> bool:
        (words, unit), (its_words, its_unit) = split(name), split(column, loosely)
        same = its_words == words and (unit == its_unit or not unit or not its_unit)
        return same or (not unit and its_words + its_unit.lstrip("°") == words)

    matches = [column for column in data.columns if column == name]
    for loosely in (False, True):
        matches = matches or [column for column in data.columns if means(column, loosely)]
    if len(matches) > 1:
        raise DataError(f"{name!r} could be any of the columns {matches}. Rename all but one.")
    return matches[0] if matches else None


def cell_units(values: pd.Series) -> tuple[pd.Series, str]:
    """Cells such as "85°C" without their unit, and that unit, if every cell has the same."""
    pattern = rf"(?i)^\s*([-+]?\d+(?:\.\d+)?)\s*({UNITS})\s*$"
    if (
        values.dtype.kind in "biufmM"
        or not len(values)
        or not re.match(pattern, str(values.iloc[0]))
    ):
        return values, ""
    parts = values.astype(str).str.extract(pattern)
    same = parts[1].notna().all() and parts[1].str.casefold().nunique() == 1
    return (parts[0].rename(values.name), parts[1].iloc[0].casefold()) if same else (values, "")


def unit_of(values: pd.Series) -> str:
    """A column's unit in lower case, from its cells or its header; empty if it gives none."""
    return cell_units(values)[1] or split(values.name, loosely=True)[1]


def is_percentage(values: pd.Series) -> bool:
    text = f"{values.name} {cell_units(values)[1]}".casefold()
    return bool(re.search(r"%|percent|\bpct\b|_pct|fraction|proportion", text))
