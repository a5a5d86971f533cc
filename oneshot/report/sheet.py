"""Step one: read a sheet into the rows that a model takes, and account for every column.

The sheet's *shape* gives counts: one row for each time and stress, from counts, results, a wide
table or intervals. Its *reading* then says whether those are separate devices or the same ones.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oneshot import datasets, layouts
from oneshot.errors import DataError, MixedGroups
from oneshot.inputs import checks as check
from oneshot.inputs.formula import variables
from oneshot.inputs.headers import TIME_UNITS, split, unit_of
from oneshot.inputs.table import read_table
from oneshot.inputs.time_units import conversion, standard_name
from oneshot.layouts import sheets
from oneshot.layouts.from_intervals import OPEN_END, censoring_column
from oneshot.layouts.shared import groups
from oneshot.models.counts.no_estimate import EXACT, failures_first
from oneshot.report import readings, roles, words
from oneshot.report.options import Options
from oneshot.report.readings import Reading

_PURPOSES = {
    "time": "inspection time",
    "tested": "number tested",
    "failed": "number failed",
    "passed": "number working",
    "result": "result",
    "cause": "cause of failure",
    "count": "number of devices",
    "withdrawn": "number withdrawn",
    "since": "age when last seen working",
    "lower": "age when last seen working",
    "upper": "age when found failed",
    "start": "date of the start",
    "end": "date of the inspection",
    "batch": "lot or batch",
}
_KEYS = ("time", "since", "batch")
_IGNORED = "ignored, as asked"
UNUSED = "not used"
_LOT = "lot, by order"


@dataclass(frozen=True, repr=False)
class Sheet:
    """A table as it was kept, and as it is fitted."""

    source: str
    original: pd.DataFrame
    purposes: Mapping[Any, str]  # of each original column
    rows: pd.DataFrame
    columns: Mapping[str, Any]  # the arguments with which a model reads the rows
    causes: tuple[str, ...]
    time_unit: str
    reading: Reading
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


class _Draft:
    """A sheet that is being reshaped. A role's column is recorded as used when it is taken."""

    def __init__(self, original: pd.DataFrame, options: Options) -> None:
        self.options = options
        self.original = original
        self.data = original.copy()
        self.purposes: dict[Any, str] = {}
        self.doubts: list[str] = []
        self.causes: list[str] = []
        self.time_unit = ""
        self.across: list[Any] = []  # the stress of a wide table
        self.serial: Any = None  # the column that names each device, if any is inspected again
        self.settled: Reading | None = None  # by such names
        self.own_counts = True  # whether the sheet says how many devices each row holds
        named = dict(options.columns)
        self.each_tested = named.pop("tested") if named.get("tested", "").isdigit() else None
        for name in options.ignore:
            self.purposes[check.column(original, name, blanks=True).name] = _IGNORED
        for name in self.stress_names():
            if (label := check.find_column(original, name)) is not None:
                self.purposes[label] = "stress"
        causes = [check.column(original, name, blanks=True).name for name in options.causes]
        self.roles = roles.assign(original, named, [*self.purposes, *causes])
        if options.one_device_to_a_row:
            self.roles.pop("tested", None)
        has_sizes = "tested" in self.roles or self.each_tested
        if len(causes) == 1 and (roles.is_worded(original[causes[0]]) or not has_sizes):
            self.roles["cause"] = causes.pop()
        for label in causes:
            self.purposes[label] = "number failed, from this cause"
            self.causes.append(label)

    def stress_names(self) -> list[str]:
        formulas = self.options.scale, self.options.shape
        return list(dict.fromkeys(name for f in formulas for name in variables(f, self.data)))

    def stresses(self) -> list[Any]:
        labels = [check.column(self.data, name).name for name in self.stress_names()]
        return list(dict.fromkeys([*labels, *self.across]))

    def take(self, role: str) -> Any:
        """The column that has a role; or None."""
        label = self.roles.get(role)
        if label in self.original.columns:
            self.purposes.setdefault(label, _PURPOSES[role])
        return label

    def spare(self) -> list[Any]:
        """The original columns that are still there, and have no role."""
        taken = [*self.purposes, *self.roles.values()]
        return [name for name in self.original if name in self.data and name not in taken]

    def note(self, text: str) -> None:
        self.data.attrs["notes"] = [*self.data.attrs.get("notes", []), text]


def _convert_times(draft: _Draft, labels: list[Any]) -> None:
    """Put some columns in the unit that the user asked for, or else in that of the first."""

    def stated(values: pd.Series) -> str:
        header = split(values.name)[0]
        return unit_of(values) or (header if re.fullmatch(TIME_UNITS, header) else "")

    units = [stated(draft.data[label]) for label in labels]
    own = next(filter(None, units), "")
    draft.time_unit = draft.options.time_unit or own
    for label, unit in zip(labels, units, strict=True):
        if own and (factor := conversion(unit or own, draft.time_unit, label)) != 1:
            values = draft.data[label]
            written = ~(values.isna() | check.labels(values).str.lower().isin(OPEN_END)).to_numpy()
            draft.data[label] = float("nan")
            draft.data.loc[written, label] = check.numeric(values[written]) * factor
            draft.note(f"The times in {label!r} were converted to {draft.time_unit}.")


def _times_from_dates(draft: _Draft) -> None:
    dated = [name for name in draft.spare() if roles.is_dated(draft.data[name])]
    if "start" not in draft.roles and "end" not in draft.roles and len(dated) == 2:
        ordered = sorted(dated, key=lambda name: sheets.dates(draft.data[name]).max())
        draft.roles |= dict(zip(("start", "end"), ordered, strict=True))
    if "start" not in draft.roles or "end" not in draft.roles:
        raise DataError(
            f"no column of inspection times was found among {list(draft.data)}. Name it with the "
            "parameter `time`; a dose will do, if each device had one. Or, in `columns`, name the "
            "start and end of two dates, written as 2024-01-31, or the lower and upper ends of "
            "intervals."
        )
    unit = standard_name(draft.options.time_unit or "hours")
    draft.data = layouts.ages(draft.data, draft.take("start"), draft.take("end"), unit)
    draft.roles["time"] = draft.data.columns[-1]


def _count_of_records(draft: _Draft, keys: list[Any]) -> Any:
    """The column that says how many devices a row of results or intervals stands for; or None."""
    asked = [role for role in ("count", "tested") if role in draft.options.columns]
    role = next((role for role in [*asked, "count", "tested"] if role in draft.roles), None)
    if role is not None:
        draft.roles["count"] = draft.roles.pop(role)
        return draft.take("count")
    draft.own_counts = False
    suspects = [name for name in draft.spare() if roles.could_count_devices(draft.data[name])]
    is_summary = not draft.data.duplicated([key for key in keys if key is not None]).any()
    if suspects and is_summary and not draft.options.one_device_to_a_row:
        raise DataError(
            f"no two rows have the same result, and column {suspects[0]!r} holds whole numbers. If "
            f"it counts the devices in each row, set columns to {{count: {suspects[0]}}}. If each "
            f"row is one device, set columns to {{ignore: [{suspects[0]}]}}."
        )
    return None


def _read_intervals(draft: _Draft) -> Reading:
    if "lower" not in draft.roles or "upper" not in draft.roles:
        raise DataError(
            "name the two ends of the intervals, by setting columns to {lower: ..., upper: ...}. "
            f"Columns present: {list(draft.data)}."
        )
    ends = {role: draft.take(role) for role in ("lower", "upper")}
    _convert_times(draft, list(ends.values()))
    if (kinds := censoring_column(draft.data)) is not None:
        draft.purposes[kinds] = "kind of censoring"
    cause = draft.take("cause")
    by = [*draft.stresses(), *filter(None, [draft.take("batch")])]
    count = _count_of_records(draft, [*by, *ends.values(), cause])
    try:
        rows = layouts.intervals(draft.data, by, count=count, cause=cause, **ends)
        if count is None and not draft.data.duplicated([*by, *ends.values()]).any():
            draft.doubts.append(
                "Each row was taken as one device, yet no two share an interval. If a row stands "
                "for several, add a column of counts, and set columns to {count: its name}."
            )
    except MixedGroups as error:
        if count is not None:
            raise DataError(f"{error.fact}. Name the column of their lots in `batch`.") from None
        own = draft.data.assign(device=range(1, len(draft.data) + 1))
        rows = layouts.intervals(own, [*by, "device"], count=None, cause=cause, **ends)
    draft.data = rows
    if cause is not None:
        draft.causes = list(rows.loc[:, "tested":].columns[1:])
    draft.roles |= {role: role for role in ("time", "tested", "failed", "since")}
    return Reading("intervals")


def _columns_across(draft: _Draft) -> list[Any]:
    """The columns of results of a wide table; none, if it is not one."""

    def has_fractions(name: Any) -> bool:
        return bool(draft.data[name].astype(str).str.fullmatch(sheets.FRACTION).any())

    spare = draft.spare()
    numbered = [name for name in spare if re.fullmatch(sheets.LEVEL, str(name))]
    across = [name for name in spare if name in numbered or has_fractions(name)]
    if "wide" in draft.options.layout:
        return across or [name for name in spare if not roles.is_worded(draft.data[name])]
    outcomes = {"failed", "passed", "result", "cause"} & set(draft.roles)
    return across if len(across) > 1 and not outcomes and not draft.causes else []


def _read_wide(draft: _Draft, across: list[Any]) -> None:
    if worded := [name for name in across if draft.data[name].astype(str).str.isalpha().all()]:
        raise DataError(
            f"column {worded[0]!r} gives results in words, and a wide table must give counts. Use "
            "one row for each device at each inspection: its serial, the time and the result."
        )
    tested = int(draft.each_tested) if draft.each_tested else draft.take("tested")
    keep = [name for name in draft.data if name not in across and name != tested]
    stresses = [
        name for name in draft.stress_names() if check.find_column(draft.data, name) is None
    ]
    times_across = "time" not in draft.roles
    if times_across and not all(re.fullmatch(sheets.LEVEL, str(name)) for name in across):
        _times_from_dates(draft)
    name = "time" if times_across else next(iter(stresses), "stress")
    draft.purposes |= dict.fromkeys(
        across, f"results at one {'time' if times_across else 'stress'}"
    )
    labelled = draft.data[[*keep, *across, *([tested] if tested in draft.data else [])]]
    labelled = labelled.assign(**{"row label": draft.data.index})
    long = layouts.wide(labelled, name, time="row label", tested=tested, keep=keep)
    draft.data = long.set_index("row label").rename_axis(draft.original.index.name)
    made = draft.data.columns[-3]
    draft.roles |= {"tested": "tested", "failed": "failed"} | (
        {"time": made} if times_across else {}
    )
    if not times_across:
        draft.across = [made]
        if not stresses:
            draft.doubts.append(
                "No stress is in the model, so all the columns of results count as one population. "
                "If they are levels of a stress, give it a name in scale."
            )


def _added_up(draft: _Draft, keys: list[Any]) -> pd.DataFrame:
    """One row, with the first's label, for the rows that share their stresses and some keys."""
    data = draft.data
    keys = list(dict.fromkeys([*draft.stresses(), *filter(None, keys)]))
    for name in keys:
        check.column(data, name)  # which refuses a missing value
    counts = ["tested", *(draft.causes or ["failed"])]
    rows = data[keys].copy()
    rows[counts] = data.groupby(keys, sort=False)[counts].transform("sum").to_numpy()
    rows.attrs = data.attrs
    return rows[~data.duplicated(keys).to_numpy()]


def _follow_serials(draft: _Draft) -> None:
    """Results with a name for each device show whether any was inspected again."""
    layout = draft.options.layout
    if "counts" in layout:
        return
    time = check.numeric(check.column(draft.data, draft.roles["time"]))
    failed = draft.data[draft.causes or ["failed"]].sum(axis=1).to_numpy()
    asked = layout & {"cumulative", "readouts"}
    for name in draft.spare():
        labels = draft.data[name]
        is_serial = roles.names_devices(name)
        comes_back = not roles.is_stress(labels) and readings.same_devices(labels, time, failed)
        if is_serial and labels.is_unique and not asked:
            draft.settled = Reading("counts")
        elif comes_back and (is_serial or asked):
            draft.serial = name
            draft.settled = Reading("cumulative", f"each “{name}” comes back at later times")
        elif comes_back:
            draft.doubts.append(
                f"Each “{name}” comes back at later times, and none passes after it has failed. If "
                "it names a device, these are the same ones inspected again: set layout to "
                "cumulative. If not, set it to counts."
            )
        if draft.settled:
            draft.purposes[name] = "name of the device"
            return


def _read_results(draft: _Draft, result: Any) -> None:
    """Rows that give a word for how their devices fared."""
    meanings = draft.options.words
    cause = draft.take("cause")
    if result is not None:
        draft.purposes[result] = _PURPOSES["result"]
    keys = [*draft.stresses(), draft.roles["time"], draft.roles.get("batch"), result, cause]
    count = _count_of_records(draft, keys)
    before = draft.data
    if cause is None:
        draft.data = layouts.units(before, result, count=count, **meanings)
    else:
        others = {name: meanings[name] for name in ("survival", "no_result")}
        draft.data = layouts.units(before, cause=cause, count=count, **others)
        draft.causes = list(draft.data.loc[:, "tested":].columns[1:])
    if cause is not None and result is not None:
        said = layouts.units(before.drop(columns=cause), result, count=count, **meanings)
        draft.data["tested"] = said["tested"]
        differ = (said["failed"] != draft.data[draft.causes].sum(axis=1)).to_numpy()
        check.refuse(before[result], differ, "{} does not agree with the cause beside it")
    if count is None:
        _follow_serials(draft)
    draft.data = _added_up(draft, [*(draft.roles.get(role) for role in _KEYS), draft.serial])
    draft.roles |= {"tested": "tested", "failed": "failed"}
    draft.roles.pop("withdrawn", None)  # it is gone, and is questioned as a column with no role


def _result_column(draft: _Draft) -> Any:
    for role in ("failed", "passed"):
        label = draft.roles.get(role)
        if label is not None and (
            "units" in draft.options.layout or roles.is_worded(draft.data[label])
        ):
            return draft.roles.pop(role)
    has_counts = draft.causes or {"failed", "passed"} & set(draft.roles)
    if has_counts and "result" not in draft.options.columns:
        return None
    return draft.roles.get("result")


def _read_counts(draft: _Draft) -> None:
    """Rows that give any two of the numbers tested, passed and failed; or survivors alone."""
    if draft.each_tested:
        draft.data = draft.data.assign(**{"number tested": int(draft.each_tested)})
        draft.roles["tested"] = "number tested"
    elif draft.options.one_device_to_a_row and "passed" in draft.roles:
        draft.data = draft.data.assign(**{"number tested": 1})
        draft.roles["tested"] = "number tested"
    if "tested" not in draft.roles and "count" in draft.roles:
        draft.roles["tested"] = draft.roles.pop("count")
    tested = draft.take("tested")
    failed = None if draft.causes else draft.take("failed")
    passed = None if draft.causes else draft.take("passed")
    if passed is not None and (tested is not None or failed is not None):
        names = {"tested": tested or "", "passed": passed, "failed": failed or ""}
        if tested is None and failed is not None:
            draft.data = draft.data.drop(columns=["tested"], errors="ignore")
        draft.data = layouts.totals(draft.data, **names)
        draft.roles |= {"tested": "tested", "failed": "failed"}
    elif failed is None and passed is None and not draft.causes:
        if check.find_column(draft.data, "failed") is not None:
            check.count_column(draft.data, "failed")  # raises, saying why it will not do
        raise DataError(
            f"no column of failures was found among {list(draft.data)}. Name it with the parameter "
            "`failed`. Or, in `columns`, name one as passed, as a result in words, or as a cause."
        )
    elif tested is None and passed is None:
        _refuse_exact(draft)
        if not draft.options.one_device_to_a_row:
            raise DataError(
                f"no column of numbers tested was found among {list(draft.data)}. Name it with the "
                "parameter `tested`, or give the number there. For one device to a row, set it "
                "to None."
            )
        draft.own_counts = False


def _refuse_exact(draft: _Draft) -> None:
    """Exact lifetimes look like inspections in which one device failed at each time."""
    if draft.causes:
        return
    data = draft.data
    failed = check.count_column(data, draft.roles["failed"])
    time = check.numeric(check.column(data, draft.roles["time"]))
    tested = check.count_column(data, draft.roles["tested"]) if "tested" in draft.roles else 1
    if failed.max() == 1 and failed.sum() > 2:
        for by in (
            draft.stresses(),
            *([name] for name in data.columns[:1] if data[name].notna().all()),
        ):
            if failures_first(time, failed, tested - failed, groups(data, by)):
                raise DataError(f"every failure is recorded before every survivor. {EXACT}")


def _lots(draft: _Draft) -> tuple[pd.DataFrame, Any]:
    """The table, and its column that tells apart the groups at one stress, if one is needed."""
    data = draft.data
    time = draft.roles["time"]
    by = [*draft.stresses(), *filter(None, [draft.serial])]
    lot = draft.roles.get("batch")
    if lot is None and readings.repeats_a_time(data, by, time):
        lot = readings.lot_column(data, by, time, draft.spare())
        if lot is None:
            return data.assign(**{_LOT: readings.lots_by_order(data, by, time)}), _LOT
    return data, lot


def _warn_of_subtotals(draft: _Draft) -> None:
    data = draft.data
    tested = check.count_column(data, draft.roles["tested"])
    failed = sum(check.count_column(data, name) for name in draft.causes or [draft.roles["failed"]])
    sums = readings.subtotals(
        data, [*draft.stresses(), draft.roles["time"]], tested, np.asarray(failed)
    )
    if sums.any():
        draft.doubts.append(
            f"The counts on {words.rows_named(data.index[sums], data.index)} are the sums of the "
            "others at the same time. If they are subtotals, their devices were counted twice: "
            "delete them."
        )


def _by_running_total(draft: _Draft, series: readings.Series) -> Reading | None:
    """A spare column that adds up the failures, or that they add up, settles the reading."""
    failed = series.failed.sum(axis=1)
    for name in draft.spare():
        other = pd.to_numeric(draft.data[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for layout, new, so_far in (("readouts", failed, other), ("cumulative", other, failed)):
            if (readings.running_totals(new, series) == so_far).all() and (new != so_far).any():
                draft.purposes[name] = "check on the failures"
                return Reading(layout, "one column of failures is the running total of the other")
    return None


def _reading_of(draft: _Draft, data: pd.DataFrame, by: list[Any]) -> Reading:
    asked = next(iter(draft.options.layout & set(readings.MEANINGS)), None)
    time = draft.roles["time"]
    if "tested" not in draft.roles and "passed" in draft.roles:
        return Reading("survivors", "they give only the number still working")
    if draft.settled or asked:
        return draft.settled or Reading(str(asked))
    if readings.repeats_a_time(data, by, time):
        return Reading("counts")
    failed = draft.causes or [draft.roles["failed"]]
    withdrawn = draft.roles.get("withdrawn")
    series = readings.series_of(data, by, time, draft.roles["tested"], failed, withdrawn)
    headers = [name for name, purpose in draft.purposes.items() if purpose != _IGNORED]
    has_withdrawals = bool(series.withdrawn.any())
    return _by_running_total(draft, series) or readings.choose(series, headers, has_withdrawals)


def _chain(draft: _Draft, data: pd.DataFrame, by: list[Any], layout: str) -> None:
    """Turn successive inspections into rows with their numbers at risk."""
    names: dict[str, Any] = {"time": draft.roles["time"], "withdrawn": draft.take("withdrawn")}
    if layout == "survivors":
        names["passed"] = draft.roles["passed"]
    else:
        names |= {"tested": draft.roles["tested"], "failed": draft.causes or draft.roles["failed"]}
    needed = [*by, *draft.causes, *(name for name in names.values() if isinstance(name, str))]
    try:
        rows = data[list(dict.fromkeys(needed))]
        draft.data = layouts.readouts(rows, by, cumulative=layout == "cumulative", **names)
    except MixedGroups as error:
        raise DataError(f"{error.fact}. Name the column of their lots in `batch`.") from None
    draft.roles |= {role: role for role in ("time", "tested", "failed", "since")}
    if draft.serial is not None:
        draft.data = _added_up(draft, [draft.roles.get(role) for role in _KEYS])


def _read_repeats(draft: _Draft) -> Reading:
    """Decide whether the rows are the same devices and, if they are, chain them."""
    asked = next(iter(draft.options.layout & set(readings.MEANINGS)), None)
    if draft.take("since") is not None:
        if asked:
            raise DataError(f"with a column of ages last seen working, layout cannot be {asked}.")
        return Reading("since")
    if "tested" in draft.roles:
        _warn_of_subtotals(draft)
    elif "passed" not in draft.roles:
        if asked not in (None, "counts"):
            raise DataError(f"layout {asked} needs the numbers tested. Name them with `tested`.")
        return Reading("counts")

    data, lot = _lots(draft)
    by = [*draft.stresses(), *filter(None, [draft.serial, lot])]
    if (withdrawn := draft.roles.get("withdrawn")) is not None:
        data = data.assign(**{withdrawn: data[withdrawn].fillna(0)})
    reading = _reading_of(draft, data, by)
    if reading.layout == "counts":
        return reading
    if lot == _LOT:
        draft.doubts.append(
            "No column labels the lots, so rows were matched up in the order in which they appear. "
            "To be sure of that, add such a column, and name it in batch."
        )
    if lot is not None and not roles.is_stress(data[lot]):  # which is questioned, as unused
        draft.roles["batch"] = lot
    _chain(draft, data, by, reading.layout)
    return reading


def _reshape(draft: _Draft) -> Reading:
    options = draft.options
    has_ends = "lower" in draft.roles and "upper" in draft.roles
    asks_for_ends = "intervals" in options.layout or {"lower", "upper"} & set(options.columns)
    if asks_for_ends or (has_ends and not options.layout and "time" not in draft.roles):
        return _read_intervals(draft)
    if across := _columns_across(draft):
        _read_wide(draft, across)
    elif "time" not in draft.roles:
        _times_from_dates(draft)
    _convert_times(draft, list(filter(None, [draft.take("time"), draft.roles.get("since")])))
    if not across:
        result = _result_column(draft)
        has_counts = draft.causes or {"failed", "passed"} & set(draft.roles)
        if result is not None or ("cause" in draft.roles and not has_counts):
            _read_results(draft, result)
        else:
            _read_counts(draft)
    reading = _read_repeats(draft)
    if reading.layout == "counts" and not options.layout & {"counts"}:
        _refuse_exact(draft)
    return reading


def _refuse_unused_settings(draft: _Draft) -> None:
    options = draft.options
    for role, name in options.columns.items():
        is_number = role == "tested" and draft.each_tested
        if not is_number and check.find_column(draft.original, name) not in draft.purposes:
            raise DataError(
                f"column {name!r} was named as {role}, but a sheet of this layout has no use for "
                "that. Check layout, and the other columns."
            )
    if not {_PURPOSES["result"], _PURPOSES["cause"]} & set(draft.purposes.values()):
        for name, given in options.words.items():
            if given:
                raise DataError(f"{name} names a word, but the sheet has no column of results.")


def load(options: Options) -> tuple[pd.DataFrame, str]:
    """The table that ``data_file`` names, and what to call it."""
    if options.data_file is None:
        return datasets.turbine_wheels(), "the turbine wheels of Nelson (1982)"
    table = read_table(options.data_file, line_numbers=True, **options.reading)
    return table, Path(options.data_file).name


def read(table: pd.DataFrame, source: str, options: Options) -> Sheet:
    draft = _Draft(table, options)
    reading = _reshape(draft)
    batch = draft.take("batch")
    _refuse_unused_settings(draft)
    purposes = {name: draft.purposes.get(name, UNUSED) for name in table}
    unused = table[[name for name in table if purposes[name] == UNUSED]]
    doubts = roles.doubts_about(unused, draft.own_counts, bool(draft.stress_names()))

    columns = {role: draft.roles.get(role) for role in ("time", "tested", "since")}
    columns["batch"] = batch
    if not draft.causes:
        columns["failed"] = draft.roles["failed"]
    notes = tuple(dict.fromkeys(draft.data.attrs.get("notes", [])))
    return Sheet(
        source=source,
        original=table,
        purposes=purposes,
        rows=draft.data,
        columns=columns,
        causes=tuple(draft.causes),
        time_unit=draft.time_unit,
        reading=reading,
        notes=notes,
        doubts=(*doubts, *draft.doubts, *table.attrs.get("doubts", [])),
    )
