"""Successive inspections of the same devices."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError, MixedGroups
from oneshot.inputs import checks as check
from oneshot.inputs import inspections
from oneshot.inputs.headers import split
from oneshot.layouts.shared import groups, labels_of, reshaped
from oneshot.numerics import Array


def _before_each(counts: Array) -> Array:
    """The total of the earlier entries."""
    return np.cumsum(counts) - counts


def _at_risk(tested: pd.Series, failed: Array, withdrawn: Array, cumulative: bool) -> Array:
    """The devices that began each interval of one group, from its column ``tested``."""
    listed = check.numeric(tested)
    gone = _before_each(failed + withdrawn)
    if np.ptp(listed) == 0:  # the number that began the test
        return listed - gone
    drop = -np.diff(listed, prepend=listed[0])
    check.refuse(tested, drop < 0, "{} is more than at the inspection before", MixedGroups)
    unexplained = drop - np.diff(gone, prepend=0)
    if cumulative and (unexplained < 0).any():
        # The failures are still counted among those tested, so a drop is a withdrawal.
        return listed - _before_each(failed)
    check.refuse(tested, unexplained < 0, "{} is more than survived the inspection before")
    if cumulative and failed[:-1].any():
        problem = (
            "{} could count the devices still working, or those and the failures. Give the number "
            "that began the test on every row, and name a column of withdrawals in `withdrawn`"
        )
        check.refuse(tested, unexplained > 0, problem)
    return listed


def _in_order(data: pd.DataFrame, by: Sequence[Any], times: pd.Series) -> list[Array]:
    """The positions of each group's rows, in order of time."""
    ages = check.numeric(times)
    check.refuse(times, ages < 0, "a time cannot be negative, but is {}")
    problem = "a group has a second inspection at {}"
    ordered = [rows[np.argsort(ages[rows], kind="stable")] for rows in groups(data, by)]
    for rows in ordered:
        check.refuse(
            times.iloc[rows], np.diff(ages[rows], prepend=-np.inf) == 0, problem, MixedGroups
        )
    return ordered


def _new_failures(data: pd.DataFrame, cause: str, lots: list[Array], cumulative: bool) -> Array:
    counts = check.count_column(data, cause)
    if cumulative:
        for rows in lots:
            counts[rows] = np.diff(counts[rows], prepend=0)
        problem = "the count falls to {}, so it is not cumulative within its group"
        check.refuse(check.column(data, cause), counts < 0, problem)
    return counts


def _from_failures(
    data: pd.DataFrame, tested: str, failed: Array, left: Array, lots: list[Array], cumulative: bool
) -> Array:
    """The numbers at risk."""
    at_risk = check.count_column(data, tested)
    listed = check.column(data, tested)
    for rows in lots:
        at_risk[rows] = _at_risk(listed.iloc[rows], failed[rows], left[rows], cumulative)
    problem = "more have failed or been withdrawn than the {} on test"
    check.refuse(listed, failed + left > at_risk, problem)
    return at_risk


def _from_survivors(
    data: pd.DataFrame, tested: str | None, passed: str, ages: Array, left: Array, lots: list[Array]
) -> Array:
    """The numbers at risk. Without ``tested``, a group begins with its survivors at time zero."""
    alive = check.count_column(data, passed)
    survivors = check.column(data, passed)
    check.refuse(survivors, left > alive, "more were withdrawn than the {} that were working")
    began = alive if tested is None else check.count_column(data, tested)
    at_risk = began.copy()
    for rows in lots:
        at_risk[rows[1:]] = (alive - left)[rows[:-1]]
        if tested is None:
            problem = (
                "{} survived, of an unknown number. Add a row for time zero, or a column `tested`"
            )
            check.refuse(survivors.iloc[rows[:1]], ages[rows[:1]] > 0, problem)
        elif np.ptp(began[rows]) > 0:  # it counts those that began each interval
            problem = "{} is more than survived the inspection before"
            check.refuse(
                check.column(data, tested).iloc[rows], began[rows] > at_risk[rows], problem
            )
            at_risk[rows] = began[rows]
    check.refuse(survivors, alive > at_risk, "{} working is more than were on test", MixedGroups)
    return at_risk


def _warn_of_withdrawals(data: pd.DataFrame) -> None:
    for name in data.columns:
        if split(name, loosely=True)[0] in ("withdrawn", "removed"):
            warnings.warn(
                f"The column {name!r} is not used. If it counts working devices that were taken "
                f"off test, give withdrawn={name!r}, or they count as survivors. If not, drop it.",
                stacklevel=3,
            )


def readouts(
    data: pd.DataFrame,
    by: str | Sequence[str] = (),
    *,
    cumulative: bool = True,
    time: str = "time",
    tested: str = "tested",
    failed: str | Sequence[str] = "failed",
    passed: str | None = None,
    withdrawn: str | None = None,
) -> pd.DataFrame:
    """Rows with a column ``since``, from successive inspections of the same devices.

    Parameters
    ----------
    data
        One row for each inspection of a group. Each group may have its own times. With no column
        of failures or survivors, it is a plan.
    by
        The columns that tell the groups apart.
    cumulative
        Whether ``failed`` includes the failures found at earlier inspections.
    time, tested, failed
        Column names; ``failed`` may be a list of causes. ``tested`` is the number that began the
        test. It may instead fall from row to row, as devices fail or are withdrawn.
    passed
        In place of ``failed``, a column of the devices that were still working. Then a row for
        time zero can stand in for ``tested``. A column named passed, alive or survivors is used
        without being named, if there is none of failures.
    withdrawn
        A column of the working devices that were taken off test just after each inspection.

    Examples
    --------
    >>> from oneshot import layouts
    >>> rows = layouts.readouts({"time": [100, 200, 400], "tested": 20, "failed": [1, 4, 9]})
    >>> rows[["since", "time", "tested", "failed"]].to_numpy(int).tolist()
    [[0, 100, 20, 1], [100, 200, 19, 3], [200, 400, 16, 5]]
    """
    data = check.table(data)
    check.choice("cumulative", cumulative, [True, False])
    by = labels_of(data, by)
    times = check.column(data, time)
    ages = check.numeric(times)
    lots = _in_order(data, by, times)
    left = np.zeros(len(data), int) if withdrawn is None else check.count_column(data, withdrawn)
    if withdrawn is None:
        _warn_of_withdrawals(data)
    causes = [failed] if isinstance(failed, str) else list(failed)
    if failed == "failed" and check.find_column(data, failed) is None:
        causes = []
        found = (check.find_column(data, name) for name in ("passed", "alive", "survivors"))
        passed = passed or next(filter(None, found), None)

    if passed is None:
        new = [_new_failures(data, cause, lots, cumulative) for cause in causes]
        lost = np.sum(new, axis=0) if new else np.zeros(len(data), int)
        at_risk = _from_failures(data, tested, lost, left, lots, cumulative)
        outcomes = dict(zip(["failed"] if isinstance(failed, str) else causes, new, strict=False))
        kind = "cumulative counts" if cumulative else "new failures"
        kind = kind if causes else "a plan, with no outcomes,"
    elif causes:
        raise DataError(
            "give either `failed` or `passed`. The table has both, so leave out passed."
        )
    else:
        has_tested = tested != "tested" or check.find_column(data, tested) is not None
        at_risk = _from_survivors(data, tested if has_tested else None, passed, ages, left, lots)
        outcomes = {"failed": at_risk - check.count_column(data, passed)}
        kind = "survivors"

    since = np.zeros(len(data))
    for rows in lots:
        since[rows[1:]] = ages[rows[:-1]]
    devices = sum(at_risk[rows[0]] for rows in lots)
    note = f"The rows were read as {kind} at repeated inspections of {devices:,} devices."
    columns = {"since": since, "time": ages, "tested": at_risk, **outcomes}
    used = [time, tested, *causes, passed, withdrawn]
    return inspections.mark(reshaped(data, used, columns, note), by)
