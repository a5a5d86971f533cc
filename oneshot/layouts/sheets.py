"""Devices that were inspected once, in the ways that people write them down."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.inputs.headers import UNITS, split
from oneshot.inputs.time_units import HOURS
from oneshot.layouts.shared import reshaped
from oneshot.numerics import Array

FAIL = {"fail", "failed", "failure", "fails", "dead", "died", "ng", "nok", "no go", "no-go", "bad"}
PASS = {
    "pass",
    "passed",
    "passes",
    "p",
    "ok",
    "good",
    "go",
    "alive",
    "survived",
    "working",
    "success",
}
_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}
# What a column of causes says of a device that has not failed.
_NO_CAUSE = {*check.MISSING, *PASS, "none", "0", "nff", "no fault", "no fault found", "no failure"}
LEVEL = rf"(?i)\s*([-+]?\d+(?:\.\d+)?)\s*({UNITS})?\s*"
FRACTION = r"\s*(\d+)\s*(?:/|of)\s*(\d+)\s*"


def failure_words(values: pd.Series) -> set[str] | None:
    """Which of a column's words mean failure, or None if that is in doubt."""
    words, header = set(check.labels(values).str.casefold()), split(values.name)[0]
    if words <= _YES | _NO and header in FAIL | PASS - {"p"}:
        return words & (_YES if header in FAIL else _NO)
    # F is a failure beside P. Beside S it could be "fired", and alone it could be "false".
    failures = FAIL | ({"f"} if words & PASS else set())
    return words & failures if words <= failures | PASS else None


def _said(words: str | Sequence[str] | None) -> set[str]:
    return {str(word).casefold() for word in np.atleast_1d(words or []).tolist()}


def _failures_among(values: pd.Series, failure: set[str], survival: set[str]) -> set[str]:
    """The words that mean failure. Every other must plainly mean survival."""
    labels = check.labels(values)
    words = set(labels.str.casefold())
    unsettled = values[~labels.str.casefold().isin(survival).to_numpy()]
    bad = failure or failure_words(unsettled)
    if bad is None and survival and len(words - survival) == 1:
        bad = words - survival
    others = words - (bad or set())
    one_word_for_the_rest = len(others) <= 1 or others <= PASS | survival or not failure
    if bad is None or not one_word_for_the_rest or not failure <= words:
        raise DataError(
            f"column {values.name!r} holds {sorted(set(labels))[:8]}. Which mean that the device "
            "failed? Give them as `failure`. Of any others, give those that mean that it survived "
            "as `survival`, and those that mean that it was not tested as `no_result`."
        )
    return bad


def units(
    data: pd.DataFrame,
    result: str = "result",
    *,
    failure: str | Sequence[str] | None = None,
    cause: str | None = None,
    count: str | None = None,
    survival: str | Sequence[str] | None = None,
    no_result: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Counts from one row for each device. Fit them with ``tested=None``, which pools them.

    Parameters
    ----------
    data
        One row for each device.
    result
        The column that says how it fared, in words such as Pass and Fail, or P and F. Yes and No
        are understood under a header such as "failed" or "passed".
    failure
        The word or words that mean failure, where that is not plain.
    cause
        Or instead, a column that names the cause of failure, and is empty for a survivor. Each
        cause becomes a column.
    count
        A column of the number of devices that each row stands for, if that is not one.
    survival, no_result
        Words that mean that a device survived, and that it gave no result and is not counted.

    Examples
    --------
    >>> from oneshot import layouts
    >>> layouts.units({"time": [5, 5, 9], "Result": ["Pass", "FAIL", "Fail"]})["failed"].tolist()
    [0, 1, 1]
    """
    data = check.table(data)
    devices = np.ones(len(data), int) if count is None else check.count_column(data, count)
    values = (
        check.label_column(data, result)
        if cause is None
        else check.column(data, cause, blanks=True)
    )
    labels = check.labels(values).where(values.notna(), "")
    words = labels.str.casefold()
    survived = _said(survival)
    void = words.isin(_said(no_result)).to_numpy()
    tested = np.where(void, 0, devices)
    counts: dict[str, Array] = {}
    if cause is None:
        bad = _failures_among(values[~void], _said(failure), survived)
        counts["failed"] = np.where(words.isin(bad), tested, 0)
        listed = " or ".join(map(repr, sorted(bad))) or "no word"
        meaning = f"with {listed} in {values.name!r} as a failure"
    else:
        failed = ~words.isin(_NO_CAUSE | survived).to_numpy() & ~void
        causes = sorted(set(labels[failed]))
        check.refuse_lookalikes(values, causes)
        if (failed | void).all() and len(causes) > 1:
            raise DataError(
                f"every row of column {values.name!r} names a cause: {causes[:8]}. Which means "
                "that the device had not failed? Give it as `survival`."
            )
        counts = {
            name: np.where(failed & (labels == name), tested, 0) for name in causes or ["failed"]
        }
        meaning = f"with its cause of failure in {values.name!r}"
    size = "one device" if count is None else f"as many devices as {count!r} says"
    left_out = f" {devices[void].sum():,} had no result, and are not counted." if void.any() else ""
    note = f"Each row was read as {size}, {meaning}.{left_out}"
    return reshaped(data, [values.name, count], {"tested": tested, **counts}, note)


def totals(
    data: pd.DataFrame, *, tested: str = "tested", passed: str = "passed", failed: str = "failed"
) -> pd.DataFrame:
    """Counts from any two of the numbers tested, passed and failed. If all three, they must agree.

    Examples
    --------
    >>> from oneshot import layouts
    >>> layouts.totals({"time": [5, 9], "tested": 20, "passed": [19, 12]})["failed"].tolist()
    [1, 8]
    """
    data, names = check.table(data), [tested, passed, failed]
    labels = [check.find_column(data, name) for name in names]
    if labels.count(None) > 1:
        raise DataError(f"two of the columns {names} are needed. Columns present: {list(data)}.")
    K, good, bad = (0 if name is None else check.count_column(data, name) for name in labels)
    K, bad = (good + bad if labels[0] is None else K), (K - good if labels[2] is None else bad)
    if labels[1] is not None:
        problem = "{} passed, which does not agree with the numbers tested and failed"
        check.refuse(data[labels[1]], np.asarray((bad < 0) | (good + bad != K)), problem)
    used = " and ".join(repr(label) for label in labels if label is not None)
    return reshaped(
        data, labels, {"tested": K, "failed": bad}, f"The counts were read from {used}."
    )


def wide(
    data: pd.DataFrame,
    stress: str = "stress",
    *,
    time: str = "time",
    tested: int | str | None = None,
    keep: Sequence[str] = (),
) -> pd.DataFrame:
    """Counts from a table with a row for each time, and a column for each value of one stress.

    Parameters
    ----------
    data
        Its headers are the values of the stress, such as ``85 °C``. An empty cell is no test.
    stress
        The name to give the stress. A unit that all the headers share is added to it.
    time
        The column of times.
    tested
        None if the cells are failures over devices, such as ``3/10``. If they are failures alone,
        the number of devices in each, or the name of a column that gives it.
    keep
        Other columns that do not hold results, such as a lot or remarks.

    Examples
    --------
    >>> from oneshot import layouts
    >>> table = {"time": [5, 9], "85 °C": ["1/20", "4/20"], "125 °C": ["13/20", None]}
    >>> layouts.wide(table, "temp")[["temp (°C)", "failed"]].to_numpy(int).tolist()
    [[85, 1], [85, 4], [125, 13]]
    """
    data = check.table(data)
    kept = [check.column(data, name).name for name in (time, tested) if isinstance(name, str)]
    carried = [kept[0], *(check.column(data, name, blanks=True).name for name in keep)]
    if not (across := [name for name in data.columns if name not in kept + carried]):
        raise DataError("the table has no column of results.")
    parsed = [re.fullmatch(LEVEL, str(name)) for name in across]
    levels: list[object] = list(across)
    if len(found := {match[2] for match in parsed if match}) == 1 and all(parsed):
        levels = [float(match[1]) for match in parsed if match]
        stress = f"{stress} ({unit})" if (unit := found.pop()) else stress
    parts = []
    for name, level in zip(across, levels, strict=True):
        rows = data[
            ~check.labels(data[name].fillna("")).str.casefold().isin(check.MISSING).to_numpy()
        ]
        pair = check.labels(rows[name]).str.extract(f"^{FRACTION}$")
        if tested is None:
            problem = "{} is not failures over devices, as 3/10 is. For plain counts, give `tested`"
            check.refuse(rows[name], pair[0].isna().to_numpy(), problem)
            failed, devices = pair.to_numpy(int).T
        else:
            failed = check.count_column(rows, name)
            devices = (
                check.count_column(rows, tested)
                if isinstance(tested, str)
                else check.whole("tested", tested)
            )
        parts.append(rows[carried].assign(**{stress: level}, tested=devices, failed=failed))
    long = pd.concat(parts, ignore_index=data.index.name != "line")
    long.attrs = data.attrs
    return reshaped(long, [], {}, f"The columns {across} were read as values of {stress}.")


def dates(values: pd.Series) -> pd.Series:
    """A column as moments; missing where it is not a date, or is one such as 01/02/2024."""
    if values.dtype.kind in "biuf":
        return pd.Series(pd.NaT, values.index)
    plain = values.astype(str).str.match(r"\d{4}-\d\d-\d\d")
    return pd.to_datetime(values.where(plain), format="ISO8601", errors="coerce", utc=True)


def ages(data: pd.DataFrame, start: str, end: str, unit: str = "hours") -> pd.DataFrame:
    """A column of times, in ``unit``, from the dates on which each test began and ended.

    The unit is seconds, minutes, hours, days, weeks, months or years. Dates in text go year first.

    Examples
    --------
    >>> from oneshot import layouts
    >>> table = {"in": ["2024-02-01"], "out": ["2024-03-01"]}
    >>> layouts.ages(table, "in", "out", "days").to_dict("list")
    {'time (days)': [29.0]}
    """
    data, hours = check.table(data), HOURS[check.choice("unit", unit, HOURS)]
    first, last = (check.column(data, name) for name in (start, end))
    for values in (first, last):
        check.refuse(values, dates(values).isna().to_numpy(), "{} is not a date such as 2024-01-31")
    age = ((dates(last) - dates(first)).dt.total_seconds() / 3600 / hours).to_numpy()
    check.refuse(last, age < 0, "{} is before the start")
    note = f"Times are the {unit} from {first.name!r} to {last.name!r}."
    return reshaped(data, [start, end], {f"time ({unit})": age}, note)
