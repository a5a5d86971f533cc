"""What each column of a sheet is for, and what a column with no role could mean.

A user's word settles a role. So does a header that can mean only one thing. No list of headers is
ever complete, so the safeguard is the other way round: what is left over is questioned.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.inputs.headers import TIME_UNITS, UNITS, cell_units, is_percentage, split, unit_of
from oneshot.layouts import sheets

# Patterns for the words of a header, which have no spaces.
_HEADERS = {
    "time": rf"(inspection|test|exposure|storage)?(time|age|duration)|(?=...)({TIME_UNITS})",
    "tested": r"tested|ontest|inspected|samplesize|samples|total|n",
    "failed": r"(cum\.?|cumulative|new)?(failed|failures?|fails?|dead|deaths|rejects)",
    "passed": r"passed|pass(es)?|survived|survivors|alive",
    "cause": r"(failure)?(mode|cause)(offailure)?",
    "result": r"(test)?(result|outcome|status)|pass/?fail|p/f",
    "count": r"count|freq(uency)?|qty|quantity",
    "withdrawn": r"withdrawn|withdrawals|removed",
    "since": r"since",
    "lower": r"lower",
    "upper": r"upper",
    "batch": r"(lot|batch)(id|no\.?|number|#)?",
}
_COUNTS = {"tested", "failed", "passed", "count", "withdrawn"}
_STRESSES = r"t|temp(erature)?|volt(s|age)|(relative)?humidity|rh|dose|stress|load|pressure"
_SERIALS = r"(serial|unit|device|specimen)(no\.?|number|id|#)?|s/?n|id"
_LABELS = rf"{_SERIALS}|tray|oven|chamber"


def is_worded(values: pd.Series) -> bool:
    return bool(pd.to_numeric(values, errors="coerce").isna().all() and values.notna().any())


def names_devices(name: Any) -> bool:
    return bool(re.fullmatch(_SERIALS, split(name, True)[0]))


def is_dated(values: pd.Series) -> bool:
    return bool(sheets.dates(values).notna().all())


def _could_be(role: str, values: pd.Series) -> bool:
    if role in _COUNTS and (is_percentage(values) or re.fullmatch(UNITS, unit_of(values))):
        return False
    return role != "time" or not is_dated(values)


def _by_header(role: str, data: pd.DataFrame, free: list[Any]) -> Any:
    """The one free column whose header says that it has this role; or None."""
    usable = [name for name in free if _could_be(role, data[name])]
    if (label := check.find_column(data[usable], role)) is not None:
        return label
    found = [name for name in usable if re.fullmatch(_HEADERS[role], split(name, True)[0])]
    return found[0] if len(found) == 1 else None


def assign(data: pd.DataFrame, named: Mapping[str, str], taken: Iterable[Any]) -> dict[str, Any]:
    """The label of the column for each role that has one. Those ``taken`` get no role by header."""
    roles = {role: check.column(data, name, blanks=True).name for role, name in named.items()}
    for role, label in roles.items():
        if others := [other for other in roles if roles[other] == label and other != role]:
            raise DataError(f"column {label!r} cannot be both {role} and {others[0]}.")
    taken = list(taken)
    for role in _HEADERS:
        free = [name for name in data if name not in taken and name not in roles.values()]
        if role not in roles and (label := _by_header(role, data, free)) is not None:
            roles[role] = label
    return roles


def _is_serial(numbers: pd.Series) -> bool:
    """Whether they number the rows: all different, and either in a run or too many to be counts."""
    distinct = numbers.is_unique and len(numbers) > 3
    return distinct and (np.ptp(numbers) == len(numbers) - 1 or len(numbers) > 30)


def is_stress(values: pd.Series) -> bool:
    """Whether a column states a physical unit, or has the name of a usual stress."""
    if is_percentage(values) and re.search(
        r"fail|pass|yield|surviv|reject", str(values.name).lower()
    ):
        return False
    named = re.fullmatch(_STRESSES, split(values.name, True)[0])
    return bool(named or re.fullmatch(UNITS, unit_of(values)))


def could_count_devices(values: pd.Series) -> bool:
    """Whether a column holds whole numbers, and nothing shows that they are anything else."""
    if is_stress(values) or is_percentage(values) or values.dtype.kind in "mM":
        return False
    if re.fullmatch(_LABELS, split(values.name, True)[0]):
        return False
    cells = cell_units(values)[0].dropna()
    numbers = pd.to_numeric(cells, errors="coerce").dropna().astype(float)
    if not numbers.any() or 2 * len(numbers) < len(cells):
        return False
    whole = bool(((numbers >= 0) & (numbers % 1 == 0)).all())
    return whole and not (len(numbers) == len(values) and _is_serial(numbers))


def doubts_about(unused: pd.DataFrame, has_count: bool, has_stress: bool) -> Iterator[str]:
    """Warnings of the columns with no role that could change the answer."""
    for name, values in unused.items():
        leave_out = f"set columns to {{ignore: [{name}]}}"
        if could_count_devices(values):
            role, meaning = ("withdrawn", "devices that were taken off test")
            if not has_count:
                role, meaning = ("count", "the devices in each row")
            yield (
                f"The column “{name}” holds whole numbers, and was not used. If it counts "
                f"{meaning}, the answer is wrong: set columns to {{{role}: {name}}}. If it is a "
                f"stress, name it in scale; if a lot, in batch; if failures, in causes. If it does "
                f"not matter, {leave_out}."
            )
        elif is_stress(values) and values.nunique() > 1:
            pooled = "rows that differ only in it" if has_stress else "all rows"
            yield (
                f"The column “{name}” varies, and was not used, so {pooled} count as one "
                f"population. If it is a stress, name it in scale. If not, {leave_out}."
            )
        elif is_worded(values) and not is_dated(values) and _marks_some_rows(values):
            words = ", ".join(
                f"“{textwrap.shorten(word, 50)}”"
                for word in check.labels(values.dropna()).unique()[:4]
            )
            yield (
                f"The column “{name}” was not used, and says {words}. If that tells lots apart, "
                "name it in batch; if a stress, in scale. If it changes who was on test, correct "
                f"those rows. If it does not matter, {leave_out}."
            )


def _marks_some_rows(values: pd.Series) -> bool:
    """Whether words set some rows apart: neither the same on all, nor a name for each."""
    if re.fullmatch(_LABELS, split(values.name, True)[0]):
        return False
    return bool(values.isna().any() or 1 < values.nunique() < len(values))
