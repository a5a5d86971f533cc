"""Recognise how a sheet is laid out, where that is beyond doubt, and reshape it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oneshot import datasets, layouts
from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.inputs.formula import variables
from oneshot.inputs.headers import TIME_UNITS, is_percentage, split, unit_of
from oneshot.inputs.table import read_table
from oneshot.layouts import sheets
from oneshot.layouts.shared import groups
from oneshot.models.counts.no_estimate import EXACT, failures_first
from oneshot.publish.report.options import Options

# Headers that can mean only one thing, as patterns for their words.
_HEADERS = {
    "time": rf"(inspection|test|exposure|storage)?(time|age|duration)|(?=...)({TIME_UNITS})",
    "tested": r"tested|ontest|inspected|samplesize|samples|total|n",
    "failed": r"failed|failures?|fails?|dead|deaths",
    "passed": r"passed|pass(es)?|survived|survivors|alive",
    "cause": r"(failure)?(mode|cause)(offailure)?",
    "result": r"(test)?(result|outcome|status)|pass/?fail|p/f",
}


@dataclass
class Sheet:
    """The table as read and as reshaped, and the arguments with which a model reads it."""

    source: str
    original: pd.DataFrame
    data: pd.DataFrame
    columns: dict[str, Any] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def find(self, role: str, name: str | None = None) -> Any:
        """The column that the user named or, for the default name, the only one it could be."""
        if name not in (None, role):
            return check.column(self.data, name, blanks=True).name
        usable = [c for c in self.data if role == "time" or not is_percentage(self.data[c])]
        if (label := check.find_column(self.data[usable], role)) is not None:
            return label
        found = [c for c in usable if re.fullmatch(_HEADERS.get(role, role), split(c, True)[0])]
        if len(found) == 1 and role in ("time", "tested", "failed"):
            self.data.attrs["notes"] = [
                *self.notes,
                f"The column {found[0]!r} was taken as {role}.",
            ]
        return found[0] if len(found) == 1 else None

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.data.attrs.get("notes", [])))

    @property
    def time_unit(self) -> str:
        values = self.data[self.columns["time"]]
        words = split(values.name)[0]
        return unit_of(values) or (words if re.fullmatch(TIME_UNITS, words) else "")


def _time(sheet: Sheet, options: Options) -> Any:
    if (label := sheet.find("time", options.time)) is not None:
        return label
    moments = {name: sheets.dates(values) for name, values in sheet.data.items()}
    if len(dated := [name for name, each in moments.items() if each.notna().all()]) == 2:
        start, end = sorted(dated, key=lambda name: moments[name].max())
        unit = {"h": "hours", "d": "days", "min": "minutes"}.get(
            options.time_unit, options.time_unit
        )
        sheet.data = layouts.ages(sheet.data, start, end, unit or "hours")
        return sheet.data.columns[-1]
    raise DataError(
        f"no column of inspection times was found among {list(sheet.data)}. Name it with the "
        "parameter `time`; a dose will do, if each device had one. Or give two columns of dates."
    )


def _refuse_wide(sheet: Sheet) -> None:
    fractions = sheet.data.astype(str).apply(lambda cells: cells.str.fullmatch(sheets.FRACTION))
    if fractions.any().any() or sum(bool(re.match(r"-?\d", str(c))) for c in sheet.data) > 1:
        raise DataError(
            "the stresses seem to run across the columns. Set `layout` to wide, and `scale` to a "
            "formula such as arrhenius(temp). If the cells are not like 3/10, set `tested` to the "
            "number of devices in each."
        )


def _in_words(values: pd.Series) -> bool:
    return bool(pd.to_numeric(values, errors="coerce").isna().all() and values.notna().any())


def _outcomes(sheet: Sheet, options: Options) -> None:
    """Find the numbers tested and failed, or the words that stand for them."""
    data, tested = sheet.data, options.tested and sheet.find("tested", options.tested)
    sheet.columns["tested"] = tested
    if options.causes:
        sheet.causes, sheet.columns["tested"] = options.causes, tested or options.tested
        return
    failed, passed, cause = (
        sheet.find("failed", options.failed),
        sheet.find("passed"),
        sheet.find("cause"),
    )
    worded = [c for c in (failed, passed) if c is not None and _in_words(data[c])]
    result = next(iter(worded), None) or (
        sheet.find("result") if failed is passed is None else None
    )
    if options.layout == "units":
        result = failed or passed or result
    if cause is not None and failed is passed is None and options.failed == "failed":
        sheet.data = layouts.units(data, cause=cause)
        sheet.causes = [name for name in sheet.data if name not in data and name != "tested"]
        if result is not None:
            said = layouts.units(data, result, failure=options.failure)["failed"]
            differ = (said != sheet.data[sheet.causes].sum(axis=1)).to_numpy()
            check.refuse(data[result], differ, "{} does not agree with the cause beside it")
    elif result is not None:
        sheet.data, failed = layouts.units(data, result, failure=options.failure), "failed"
    elif passed is not None and (tested or failed) is not None and not (tested and failed):
        names = {"tested": tested or "", "passed": passed, "failed": failed or ""}
        sheet.data, failed, sheet.columns["tested"] = (
            layouts.totals(data, **names),
            "failed",
            "tested",
        )
    elif failed is None:
        _refuse_wide(sheet)
        check.count_column(data, options.failed)  # raises, saying what is there
    elif passed is not None:
        layouts.totals(data, tested=tested, passed=passed, failed=failed)  # to see that they agree
    elif options.tested and tested is None:
        _refuse_exact(sheet, options, failed)
        check.column(
            data, options.tested, "the data. For one device to a row, set `tested` to None"
        )
    sheet.columns["failed"] = failed


def _stresses(sheet: Sheet, options: Options) -> list[str]:
    return list(
        dict.fromkeys(v for f in (options.scale, options.shape) for v in variables(f, sheet.data))
    )


def _refuse_exact(sheet: Sheet, options: Options, failed: Any) -> None:
    """Exact lifetimes look like inspections in which one device failed at each time."""
    counts, time = (
        check.count_column(sheet.data, failed),
        check.numeric(sheet.data[sheet.columns["time"]]),
    )
    tested = sheet.columns["tested"]
    survived = 1 - counts if tested is None else check.count_column(sheet.data, tested) - counts
    if counts.max() == 1 and counts.sum() > 2:
        for by in (_stresses(sheet, options), *([name] for name in sheet.data.columns[:1])):
            if failures_first(time, counts, survived, groups(sheet.data, by)):
                raise DataError(f"every failure is recorded before every survivor. {EXACT}")


def _looks_cumulative(sheet: Sheet, by: list[str]) -> bool:
    names = [
        sheet.columns["time"],
        sheet.columns["tested"],
        *(sheet.causes or [sheet.columns["failed"]]),
    ]
    table = np.column_stack([check.numeric(check.column(sheet.data, name)) for name in names])

    def rising(rows: np.ndarray) -> bool:
        steps = np.diff(table[rows][table[rows, 0].argsort()], axis=0)
        return (
            len(rows) > 2
            and (steps[:, 0] > 0).all()
            and not steps[:, 1].any()
            and (steps >= 0).all()
        )

    others = [name for name in sheet.data if name not in names and sheet.data[name].notna().all()]
    return any(all(map(rising, groups(sheet.data, keys))) for keys in (by, others))


def read(options: Options) -> Sheet:
    if options.data_file is None:
        data, source = datasets.turbine_wheels(), "the turbine wheels of Nelson (1982)"
    else:
        data = read_table(options.data_file, line_numbers=True, **options.reading)
        source = Path(options.data_file).name
    sheet = Sheet(source, data, data.copy())
    by = _stresses(sheet, options) + ([options.batch] if options.batch else [])
    ends = [sheet.find(name) for name in ("lower", "upper")]
    if options.layout == "intervals" or (
        options.layout == "auto" and all(ends) and not sheet.find("time")
    ):
        count, cause = sheet.find("count") or sheet.find("tested"), sheet.find("cause")
        sheet.data = layouts.intervals(data, by, count=count, cause=cause)
        sheet.causes = list(sheet.data.loc[:, "tested":].columns[1:]) if cause else []
        sheet.columns = {"time": "time", "tested": "tested", "failed": "failed", "since": "since"}
        options.time_unit = options.time_unit or unit_of(data[ends[0]])
        return sheet
    sheet.columns["time"] = time = _time(sheet, options)
    options.time_unit = options.time_unit or sheet.time_unit
    if options.layout == "wide":
        number = (options.tested or "").isdigit()
        tested = int(options.tested) if number else sheet.find("tested", options.tested)
        sheet.data = layouts.wide(sheet.data, *by[:1], time=time, tested=tested)
        sheet.columns |= {"tested": "tested", "failed": "failed"}
    else:
        _outcomes(sheet, options)
    if options.layout in ("cumulative", "readouts"):
        sheet.data = layouts.readouts(
            sheet.data,
            by,
            cumulative=options.layout == "cumulative",
            time=time,
            tested=sheet.columns["tested"] or "tested",
            failed=sheet.causes or sheet.columns["failed"],
            withdrawn=sheet.find("withdrawn"),
        )
        sheet.columns = {"time": "time", "tested": "tested", "failed": "failed"}
    if (since := sheet.find("since")) is not None:
        sheet.columns["since"] = since
    elif options.layout != "counts":
        if not sheet.causes:
            _refuse_exact(sheet, options, sheet.columns["failed"])
        if sheet.columns["tested"] and _looks_cumulative(sheet, by):
            sheet.doubts.append(
                "Are the counts cumulative? The number tested never changes and the failures never "
                "fall, as if the same devices were inspected again and again. If they were, these "
                "bounds are too narrow: set layout to cumulative. If not, set it to counts."
            )
    return sheet
