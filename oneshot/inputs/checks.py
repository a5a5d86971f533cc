"""Checks on arguments and on the columns of a user's table."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from oneshot.errors import MAX_ROWS, DataError
from oneshot.numerics import Array

# What people write in a cell that has no value.
MISSING = {"", "-", "--", "–", "—", "?", ".", "n/a", "n.a.", "#n/a", "na", "nan", "null"}
T = TypeVar("T")
Rng = np.random.Generator | np.random.SeedSequence | int | None
Conditions = Mapping[str, Any] | pd.DataFrame | None


def number(name: str, value: object, least: float = -np.inf, most: float = np.inf) -> float:
    """Return a finite number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if result < least:
        bound = "not be negative" if least == 0 else f"be at least {least:,.10g}"
        raise DataError(f"{name} must {bound}, but is {result:,.10g}.")
    if result > most:
        raise DataError(f"{name} must be at most {most:,.10g}, but is {result:,.10g}.")
    return result


def positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    if (result := number(name, value)) <= 0:
        raise DataError(f"{name} must be positive, but is {result:g}.")
    return result


def whole(name: str, value: object, least: float = 1, most: float = np.inf) -> int:
    """Return a whole number within the bounds."""
    result = number(name, value, least, most)
    if not result.is_integer():
        raise DataError(f"{name} must be a whole number, not {value!r}.")
    return int(value) if isinstance(value, int) else int(result)


def workers(value: object) -> int:
    """Return a number of workers as joblib counts them."""
    count = whole("n_jobs", value, -1024, 1024)
    if not count:
        raise DataError("n_jobs cannot be 0. Use 1 for no workers, or -1 for every core.")
    return count


def fraction(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        raise DataError(f"{name} must lie strictly between 0 and 1, but is {result:g}.")
    return result


def numbers(name: str, values: object, least: float = -np.inf, most: float = np.inf) -> Array:
    """Return one or more finite numbers as a vector."""
    items = np.atleast_1d(np.asarray(values, dtype=object))
    if items.ndim != 1 or not len(items):
        raise DataError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return np.array([number(name, item, least, most) for item in items])


def choice(name: str, value: T, allowed: Iterable[T]) -> T:
    """Return one of the allowed values."""
    options = list(allowed)
    if value not in options:
        raise DataError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def generator(rng: Rng) -> np.random.Generator:
    """Return a generator for a seed, or the generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise DataError(f"rng must be a whole number ≥ 0 or a Generator, not {rng!r}.") from None


def float_array(name: str, values: object) -> Array:
    """Return a numeric array with nothing missing, copying only if it must."""
    try:
        array = np.asarray(values)
        array = array if array.dtype.kind in "iuf" else array.astype(float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise DataError(f"{name} has a missing or infinite value at position {where}.")
    return array


def table(data: object, name: str = "data") -> pd.DataFrame:
    """Return a private copy of a table, which has at least one row."""
    if isinstance(data, Mapping | pd.Series):
        try:
            scalars = all(np.ndim(value) == 0 for _, value in data.items())
            data = pd.DataFrame(dict(data), index=[0] if scalars else None)
        except ValueError as error:
            raise DataError(f"{name} cannot be read as a table: {error}") from None
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"{name} must be a DataFrame or a mapping, not {type(data).__name__}.")
    if not len(data):
        raise DataError(f"{name} has no rows.")
    if len(data) > MAX_ROWS:
        raise DataError(f"{name} has {len(data):,} rows; the limit is {MAX_ROWS:,}.")
    return data.copy()


def _plain(name: object) -> tuple[str, str]:
    """Split a header into its words and its unit, ignoring case and punctuation between words."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    unit = re.fullmatch(r"(.+?)\s*(?:[(\[](.*)[)\]]|(?:,|\s/)\s(.*))", text)
    words = re.sub(r"[\s_\-]+", "", unit[1] if unit else text)
    return words, (unit[2] or unit[3] or "").strip() if unit else ""


def find_column(data: pd.DataFrame, name: object) -> Any:
    """Return the label of the column that ``name`` means, or None."""
    matches = [column for column in data.columns if column == name]
    if not matches:
        words, unit = _plain(name)
        for column in data.columns:
            its_words, its_unit = _plain(column)
            same = its_words == words and (unit == its_unit or not unit or not its_unit)
            if same or (not unit and its_words + its_unit.lstrip("°") == words):
                matches.append(column)
    if len(matches) > 1:
        raise DataError(f"{name!r} could be any of the columns {matches}. Rename all but one.")
    return matches[0] if matches else None


def column(data: pd.DataFrame, name: object, source: str = "the data") -> pd.Series:
    """Return a column that has no missing value."""
    label = find_column(data, name)
    if label is None:
        present = ", ".join(map(repr, data.columns)) or "none"
        raise DataError(f"there is no column {name!r} in {source}. Columns present: {present}.")
    values = data[label]
    refuse(values, values.isna().to_numpy(), "a value is missing")
    return values


def row_name(index: pd.Index, position: int) -> str:
    """Name a row as the user sees it: by its label, or by its line in the file."""
    return f"{'line' if index.name == 'line' else 'row'} {index[position]}"


def refuse(values: pd.Series, bad: Array, problem: str) -> None:
    """Raise for the first bad row of a column. ``{}`` in ``problem`` stands for its value."""
    if bad.any():
        first, more = int(np.argmax(bad)), int(bad.sum()) - 1
        value = values.iloc[first]
        shown = f"{value:.10g}" if isinstance(value, Real) else repr(str(value))
        others = f" ({more:,} more like it)" if more else ""
        where = f"{row_name(values.index, first)}, column {values.name!r}"
        raise DataError(f"{where}: {problem.format(shown)}{others}.")


def numeric(values: pd.Series) -> Array:
    """Return a column as finite floats."""
    if values.dtype.kind in "mMc":
        refuse(values, np.ones(len(values), dtype=bool), "{} is not a plain number")
    converted = values if values.dtype.kind in "biuf" else pd.to_numeric(values, errors="coerce")
    result = converted.to_numpy(dtype=float, na_value=np.nan)
    refuse(values, np.isnan(result), "{} is not a number")
    refuse(values, np.isinf(result), "the value is infinite")
    return result


def positive_column(data: pd.DataFrame, name: object, source: str = "the data") -> Array:
    """Return a column of times or stresses, all above zero."""
    values = column(data, name, source)
    result = numeric(values)
    refuse(values, result <= 0, "the value must be positive, but is {}")
    return result


def count_column(data: pd.DataFrame, name: object) -> Array:
    """Return a column of counts."""
    values = column(data, name)
    result = numeric(values)
    refuse(values, result < 0, "a count cannot be negative, but is {}")
    refuse(values, result != np.round(result), "a count must be a whole number, but is {}")
    refuse(values, result > 1e12, "{} is too large for a count")
    return result.astype(np.int64)


def labels(values: pd.Series) -> pd.Series:
    """Levels as text, with 2 and 2.0 the same."""
    text = values.astype(str).str.strip().str.normalize("NFC")
    return text.str.removesuffix(".0") if values.dtype.kind == "f" else text


def label_column(data: pd.DataFrame, name: object) -> pd.Series:
    """Return a column of labels, none of them blank."""
    values = column(data, name)
    refuse(values, labels(values).str.lower().isin(MISSING).to_numpy(), "{} is a missing value")
    return values
