"""Whether the rows of a table of counts are separate devices, or the same ones inspected again."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.layouts.shared import groups
from oneshot.numerics import Array

MEANINGS = {
    "counts": "separate devices in each row",
    "cumulative": "the same devices, with failures added up as the test went on",
    "readouts": "the same devices, with the new failures at each inspection",
}


@dataclass(frozen=True)
class Series:
    """A table's counts, with the positions of each group's rows in order of time."""

    tested: Array
    failed: Array  # (row, cause)
    withdrawn: Array
    groups: list[Array]

    @property
    def steps(self) -> tuple[Array, Array]:
        """The earlier and the later row of each pair of successive inspections."""
        earlier = np.concatenate([rows[:-1] for rows in self.groups])
        return earlier, np.concatenate([rows[1:] for rows in self.groups])


@dataclass(frozen=True)
class Reading:
    """The layout that was taken, why, the others that the sheet allows, and any sign for those."""

    layout: str
    reason: str = ""
    others: tuple[str, ...] = ()
    sign: str = ""
    series: Series | None = None


def in_time_order(data: pd.DataFrame, by: list[Any], time: Array) -> list[Array]:
    return [rows[np.argsort(time[rows], kind="stable")] for rows in groups(data, by)]


def repeats_a_time(data: pd.DataFrame, by: list[Any], time: Any) -> bool:
    return bool(data.duplicated([*by, time]).any())


def lot_column(data: pd.DataFrame, by: list[Any], time: Any, spare: list[Any]) -> Any:
    """The spare column that parts rows with the same stresses and time into the fewest groups."""
    complete = [name for name in spare if data[name].notna().all()]
    parting = [name for name in complete if not repeats_a_time(data, [*by, name], time)]
    sizes = {name: len(data.drop_duplicates([*by, name])) for name in parting}
    lots = [name for name in parting if 2 * sizes[name] <= len(data)]
    return min(lots, key=sizes.__getitem__, default=None)


def lots_by_order(data: pd.DataFrame, by: list[Any], time: Any) -> pd.Series:
    """With no labels: at each stress, the first row of each time is one lot, and so on."""
    turn = data.groupby([*by, time], sort=False, dropna=False).cumcount()
    keys = [*(data[name].to_numpy() for name in by), turn.to_numpy()]
    return data.groupby(keys, sort=False, dropna=False).ngroup() + 1


def rises_throughout(failed: Array, series: Series) -> Array:
    """Whether the counts (..., row, cause) never fall within a group."""
    earlier, later = series.steps
    return np.asarray((failed[..., later, :] >= failed[..., earlier, :]).all(axis=(-2, -1)))


def _sizes_follow(series: Series, new_failures: Array) -> bool:
    """Whether each sample size is the last less its losses, and that is seen to happen."""
    earlier, later = series.steps
    lost = (new_failures + series.withdrawn)[earlier]
    follow = (series.tested[later] == series.tested[earlier] - lost).all()
    return bool(follow and new_failures[earlier].any())


def _possible(series: Series) -> list[str]:
    """The readings as repeated inspections that the counts allow."""
    earlier, later = series.steps
    total = series.failed.sum(axis=1)
    if not len(earlier) or (series.tested[later] > series.tested[earlier]).any():
        return []
    possible = ["cumulative"] if rises_throughout(series.failed, series) else []
    lost = total + series.withdrawn
    if (series.tested[later] == series.tested[earlier]).all():
        fits = all(lost[rows].sum() <= series.tested[rows[0]] for rows in series.groups)
    else:
        fits = (series.tested[later] <= (series.tested - lost)[earlier]).all()
    return [*possible, "readouts"] if fits else possible


def choose(series: Series, headers: list[Any], has_withdrawals: bool) -> Reading:
    """The reading that the sheet settles; or else separate devices. ``headers`` are in use."""
    possible = _possible(series)
    total = series.failed.sum(axis=1)
    earlier, later = series.steps
    increments = total.copy()
    increments[later] -= total[earlier]
    words = " ".join(map(str, headers)).casefold()

    if "cumulative" in possible and re.search(r"\bcum", words):
        return Reading("cumulative", "a header says so")
    reason = "each sample size is the last one less its losses"
    new = "readouts" in possible and _sizes_follow(series, total)
    added_up = "cumulative" in possible and _sizes_follow(series, increments)
    if new and added_up and (increments != total).any():
        return Reading("readouts", reason, ("cumulative",), "The failures also never fall.")
    if new or added_up:
        return Reading("readouts" if new else "cumulative", reason)
    if has_withdrawals and len(possible) == 1:
        return Reading(possible[0], "devices were withdrawn, and the counts allow nothing else")
    if has_withdrawals:
        raise DataError(
            "devices were withdrawn, so the same ones were inspected again. Set layout to "
            "cumulative if each count includes the earlier failures, or to readouts if not. "
            "If the column does not count withdrawals, list it under ignore in columns."
        )

    sign = ""
    if possible and re.search(r"read[\s_-]?(out|point)|\bcum|\bnew\b|to date|so far", words):
        sign = "A header suggests that the same devices were inspected again."
    elif (
        possible
        and len(earlier) > 1
        and (series.tested[later] < series.tested[earlier]).mean() > 0.5
    ):
        sign = "The sample size falls with time, as if the same devices were inspected again."
    return Reading("counts", "", tuple(possible), sign, series)


def series_of(
    data: pd.DataFrame, by: list[Any], time: Any, tested: Any, failed: list[Any], withdrawn: Any
) -> Series:
    left = np.zeros(len(data), int) if withdrawn is None else check.count_column(data, withdrawn)
    counts = np.column_stack([check.count_column(data, name) for name in failed])
    ordered = in_time_order(data, by, check.numeric(check.column(data, time)))
    return Series(check.count_column(data, tested), counts, left, ordered)


def same_devices(labels: pd.Series, time: Array, failed: Array) -> bool:
    """Whether labels come back at later times, as a device's would: and never to recover."""
    each = pd.DataFrame({"label": labels.to_numpy(), "time": time, "failed": failed})
    if labels.isna().any() or labels.is_unique or each.duplicated(["label", "time"]).any():
        return False
    changes = each.sort_values("time").groupby("label")["failed"].diff()
    return not (changes < 0).any()


def running_totals(counts: Array, series: Series) -> Array:
    totals = counts.copy()
    for rows in series.groups:
        totals[rows] = np.cumsum(counts[rows])
    return totals


def subtotals(data: pd.DataFrame, keys: list[Any], tested: Array, failed: Array) -> Array:
    """The rows that are the sum of two or more others, if every set of like rows has one."""
    counts = pd.DataFrame({"tested": tested, "failed": failed})
    like = counts.groupby([data[name].to_numpy() for name in keys], dropna=False)
    crowded = like["tested"].transform("size") > 2
    is_sum = crowded & (2 * counts == like.transform("sum")).all(axis=1)
    everywhere = like.ngroup()[is_sum].nunique() == like.ngroup()[crowded].nunique()
    return np.asarray(is_sum & everywhere & counts["failed"][is_sum].any())
