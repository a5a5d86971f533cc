"""Devices that were inspected more than once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.layouts.shared import groups, reshaped
from oneshot.numerics import Array


def _at_risk(tested: pd.Series, failed: Array, withdrawn: Array, cumulative: bool) -> Array:
    """The devices that began each interval of one group, from its column ``tested``."""
    listed = check.numeric(tested)
    gone = np.append(0, np.cumsum(failed + withdrawn)[:-1])
    if np.ptp(listed) == 0:  # the number that began the test
        return listed - gone
    drop = -np.diff(listed, prepend=listed[0])
    check.refuse(
        tested,
        drop < 0,
        "{} is more than at the inspection before. Name the column that tells these groups "
        "apart in `by`",
    )
    unexplained = drop - np.diff(gone, prepend=0)
    if (
        cumulative and (unexplained < 0).any()
    ):  # the failures are still counted, so a drop is a withdrawal
        return listed - np.append(0, np.cumsum(failed)[:-1])
    check.refuse(tested, unexplained < 0, "{} is more than survived the inspection before")
    problem = (
        "{} could count the devices still working, or those and the failures. Give the number that "
        "began the test on every row, and name a column of withdrawals in `withdrawn`"
    )
    check.refuse(tested, (unexplained > 0) & cumulative & failed[:-1].any(), problem)
    return listed


def readouts(
    data: pd.DataFrame,
    by: str | Sequence[str] = (),
    *,
    cumulative: bool = True,
    time: str = "time",
    tested: str = "tested",
    failed: str | Sequence[str] = "failed",
    withdrawn: str | None = None,
) -> pd.DataFrame:
    """Rows for ``since=``, from successive inspections of the same devices.

    Parameters
    ----------
    data
        One row for each inspection of a group. Each group may have its own times.
    by
        The columns that tell the groups apart.
    cumulative
        Whether ``failed`` includes the failures found at earlier inspections.
    time, tested, failed
        Column names; ``failed`` may be a list of causes. ``tested`` is the number that began the
        test. It may instead fall from row to row, as devices fail or are withdrawn.
    withdrawn
        A column of the working devices that were taken off test just after each inspection.

    Examples
    --------
    >>> from oneshot import layouts
    >>> rows = layouts.readouts({"time": [100, 200, 400], "tested": 20, "failed": [1, 4, 9]})
    >>> rows[["since", "time", "tested", "failed"]].to_numpy(int).tolist()
    [[0, 100, 20, 1], [100, 200, 19, 3], [200, 400, 16, 5]]
    """
    data, cumulative = check.table(data), check.choice("cumulative", cumulative, [True, False])
    causes = [failed] if isinstance(failed, str) else list(failed)
    times, new = (
        check.column(data, time),
        np.column_stack([check.count_column(data, c) for c in causes]),
    )
    ages, at_risk = check.numeric(times), check.count_column(data, tested)
    left = np.zeros(len(data), int) if withdrawn is None else check.count_column(data, withdrawn)
    since, devices = np.zeros(len(data)), 0
    for rows in groups(data, by):
        rows = rows[np.argsort(ages[rows], kind="stable")]
        repeated = "a group has a second inspection at {}. Name what tells the groups apart in `by`"
        check.refuse(times.iloc[rows], np.diff(ages[rows], prepend=-np.inf) == 0, repeated)
        since[rows[1:]], devices = ages[rows[:-1]], devices + at_risk[rows[0]]
        if cumulative:
            new[rows] = np.diff(new[rows], axis=0, prepend=0)
            for cause, counts in zip(causes, new[rows].T, strict=True):
                fell = "the count falls to {}, so it is not cumulative within its group"
                check.refuse(check.column(data, cause).iloc[rows], counts < 0, fell)
        listed, lost = check.column(data, tested).iloc[rows], new[rows].sum(axis=1)
        at_risk[rows] = _at_risk(listed, lost, left[rows], cumulative)
        check.refuse(
            listed,
            lost + left[rows] > at_risk[rows],
            "more have failed or been withdrawn than the {} on test",
        )
    names = ["failed"] if isinstance(failed, str) else causes
    columns = {
        "since": since,
        "time": ages,
        "tested": at_risk,
        **dict(zip(names, new.T, strict=True)),
    }
    kind = "cumulative counts" if cumulative else "new failures"
    note = f"The rows were read as {kind} at repeated inspections of {devices:,} devices."
    return reshaped(data, [time, tested, *causes, withdrawn], columns, note)


def _ends(data: pd.DataFrame, name: str, empty: float) -> Array:
    values = check.column(data, name, blanks=True)
    blank = values.isna() | check.labels(values).str.lower().isin({*check.MISSING, "inf", "∞"})
    ends = np.full(len(data), empty)
    ends[~blank.to_numpy()] = check.numeric(values[~blank.to_numpy()])
    check.refuse(values, ends < 0, "a time cannot be negative, but is {}")
    return ends


def intervals(
    data: pd.DataFrame,
    by: str | Sequence[str] = (),
    *,
    lower: str = "lower",
    upper: str = "upper",
    count: str | None = "count",
    cause: str | None = None,
) -> pd.DataFrame:
    """Rows for ``since=``, from the intervals in which devices failed.

    Parameters
    ----------
    data
        One row for each interval. Within a group, the ends must form one schedule of inspections.
    by
        The columns that tell the groups apart. Name every stress here: no other column is kept.
    lower, upper
        The devices failed after ``lower`` and by ``upper``. An empty ``upper`` means that they were
        still working at ``lower``, and were not seen again.
    count
        The number of devices in each row, or None for one.
    cause
        A column that names the cause of each failure.

    Examples
    --------
    >>> from oneshot import layouts
    >>> ends = {"lower": [0, 100, 100, 200], "upper": [100, None, 200, None]}
    >>> layouts.intervals(ends | {"count": [1, 5, 3, 11]}).to_dict("list")
    {'since': [0.0, 100.0], 'time': [100.0, 200.0], 'tested': [20, 14], 'failed': [1, 3]}
    """
    data, by = check.table(data), [by] if isinstance(by, str) else list(by)
    low, high = _ends(data, lower, 0.0), _ends(data, upper, np.inf)
    counts = np.ones(len(data), int) if count is None else check.count_column(data, count)
    uppers, dead = data[check.find_column(data, upper)], high < np.inf
    check.refuse(
        uppers, high == low, "both ends are {}: that is an exact lifetime, not an inspection"
    )
    check.refuse(uppers, high < low, "{} is before the lower end")
    check.refuse(uppers, ~dead & (low == 0) & (counts > 0), "these devices were never inspected")
    modes = np.full(len(data), "failed", dtype=object)
    if cause is not None and dead.any():
        modes[dead] = check.labels(check.label_column(data[dead], cause))
    names, parts, sources = list(dict.fromkeys(modes[dead])) or ["failed"], [], []
    for rows in groups(data, by):
        schedule = np.unique(np.concatenate([[0], low[rows], high[rows][dead[rows]]]))
        first, failing = schedule.searchsorted(low[rows]), dead[rows]
        problem = (
            "the interval that ends at {} spans another row's inspection, so no one schedule "
            "explains both. Name the column that tells their groups apart in `by`"
        )
        check.refuse(
            uppers.iloc[rows], failing & (schedule.searchsorted(high[rows]) > first + 1), problem
        )
        # A device begins every interval up to the one in which it fails, or after which it leaves.
        leaving = np.bincount(first + failing, counts[rows], len(schedule))
        part = {
            "since": schedule[:-1],
            "time": schedule[1:],
            "tested": leaving[::-1].cumsum()[-2::-1].astype(int),
        }
        for name in names:
            own = counts[rows] * failing * (modes[rows] == name)
            part[name] = np.bincount(first, own, len(schedule))[:-1].astype(int)
        parts.append(pd.DataFrame(part))
        # Each new row takes the label of the row that holds its failures, or else of the next.
        order = np.lexsort([~failing, first + failing])
        sources.append(
            rows[order][(first + failing)[order].searchsorted(np.arange(1, len(schedule)))]
        )
    if not sum(map(len, sources)):
        raise DataError("the table has no inspection after time zero.")
    kept = data[[check.find_column(data, name) for name in by]].iloc[np.concatenate(sources)]
    columns = {name: values.to_numpy() for name, values in pd.concat(parts).items()}
    kept = kept if data.index.name == "line" else kept.reset_index(drop=True)
    return reshaped(
        kept,
        [],
        columns,
        f"The intervals were read as repeated inspections of {counts.sum():,} devices.",
    )
