"""A table of one-shot results as read: what was tested, and which rows belong together."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from oneshot.errors import MAX_TERMS, DataError
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.inputs.formula import Formula
from oneshot.numerics import Array
from oneshot.numerics.causes import Span
from oneshot.numerics.predictors import Predictors


class Cells:
    """Rows pooled by equal ``keys``: each cell's first row, size K and share of the devices."""

    def __init__(self, keys: Array, tested: Array) -> None:
        used = np.flatnonzero(tested)
        rows = used[np.lexsort(keys[used].T[::-1])]
        new = np.append(True, (keys[rows[1:]] != keys[rows[:-1]]).any(axis=1))
        self.first_row = rows[new]
        self.of_row = np.zeros(len(tested), dtype=int)
        self.of_row[rows] = np.cumsum(new) - 1
        entries = np.ones(len(rows)), (self.of_row[rows], rows)
        self._pooling = sparse.csr_array(entries, shape=(int(new.sum()), len(tested)))
        self.sizes = self._pooling @ tested
        self.weights = self.sizes / tested.sum()

    def __len__(self) -> int:
        return len(self.sizes)

    def counts(self, samples: Array) -> Array:
        """Pooled counts (outcome, n, cell), with the survivors last."""
        n, rows = samples.shape[:2]
        by_row = samples.reshape(n, rows, -1).transpose(1, 2, 0).reshape(rows, -1)
        failed = (self._pooling @ by_row).T.reshape(-1, n, len(self))
        return np.ascontiguousarray(np.concatenate([failed, [self.sizes - failed.sum(axis=0)]]))


class Plan:
    """Rows with the same stresses and time are pooled into one of its ``conditions``."""

    def __init__(
        self,
        data: pd.DataFrame,
        formulas: Mapping[str, Formula],
        time: str,
        tested: str | None,
        outcomes: Sequence[str],
        batch: str | None = None,
        dispersion: bool = False,
        since: str | None = None,
    ) -> None:
        self.table, self.formulas, self.outcomes = data, list(formulas.values()), list(outcomes)
        self.names = [f"{role}.{term}" for role, f in formulas.items() for term in f.terms]
        if (count := len(self.names)) > MAX_TERMS:
            raise DataError(f"the model has {count} parameters; the limit is {MAX_TERMS} terms.")
        self.time_name, self.tested_name, self.batch_name = time, tested, batch
        self.dispersion = dispersion
        self.is_scale, self.since_name = [role.endswith("scale") for role in formulas], since
        self.time_names = [since, time] if since else [time]
        self.time, self.since = self.ages(data, "the data")
        self.listed = (
            np.ones(len(data), int) if tested is None else check.count_column(data, tested)
        )
        self.tested = self.listed * (self.time > 0)  # nothing can be learnt at time zero
        if not self.tested.any():
            raise DataError(
                "no device was tested at any time after zero."
                if self.listed.any()
                else f"no device was tested: column {tested!r} is zero throughout."
            )
        self.variables = list(dict.fromkeys(v for f in self.formulas for v in f.variables))
        named = [check.find_column(data, name) for name in (time, tested, *outcomes) if name]
        named = [label for label in named if label is not None]
        if len(set(named)) < len(named):
            raise DataError(f"time, tested and the failure counts need a column each, not {named}.")
        for variable in self.variables:
            if check.find_column(data, variable) in named[:1] + named[1 + (tested is not None) :]:
                raise DataError(f"{variable!r} is the time or an outcome, so it is not a stress.")
        if since is not None and check.find_column(data, since) in named:
            raise DataError(f"since needs a column of its own, not {since!r}.")
        stresses = [f.matrix for f in self.formulas]
        self.conditions = Cells(np.column_stack([*stresses, self.time, self.since]), self.tested)
        self._labels = np.arange(len(data)) * (tested is not None)
        if batch is not None:
            if check.find_column(data, batch) in named[1:]:
                raise DataError(f"{batch!r} holds counts, so it cannot label the batches.")
            self._labels = pd.factorize(check.labels(check.label_column(data, batch)))[0]

    def ages(self, data: pd.DataFrame, source: str) -> tuple[Array, Array]:
        """Each row's inspection time, and the age at which its devices were last seen working."""
        times = check.column(data, self.time_name, source)
        time, since = check.numeric(times), np.zeros(len(data))
        check.refuse(times, time < 0, "a time must be positive or zero, but is {}")
        if self.since_name and (source == "the data" or check.find_column(data, self.since_name)):
            ages = check.column(data, self.since_name, source)
            check.refuse(
                ages, (since := check.numeric(ages)) < 0, "an age cannot be negative, but is {}"
            )
            check.refuse(
                ages, (since >= time) & (since > 0), "{} is not before the inspection time"
            )
        return time, since

    def span(self, at: pd.DataFrame | None = None) -> Span:
        time, since = (self.time, self.since) if at is None else self.ages(at, "`at`")
        with np.errstate(divide="ignore"):
            return Span(np.log(np.where(time > 0, time, 1)), np.log(since) if since.any() else None)

    @cached_property
    def devices(self) -> int:
        """A row that starts where another at its stresses ended holds no new devices."""
        if not self.since.any():
            return int(self.listed.sum())
        stresses = np.column_stack([formula.matrix for formula in self.formulas])
        starts, ends = (
            pd.MultiIndex.from_arrays([*stresses.T, t]) for t in (self.since, self.time)
        )
        return int(self.listed[(self.since == 0) | ~starts.isin(ends)].sum())

    @cached_property
    def batches(self) -> Cells:
        """The rows of one condition that share a label. Without labels, a row of counts is one."""
        return Cells(np.column_stack([self.conditions.of_row, self._labels]), self.tested)

    def describe(self, cells: Cells, which: Array) -> str:
        """Some cells by their first rows, as the user sees them."""
        rows = np.sort(cells.first_row[which])
        names = [check.row_name(self.table.index, row) for row in rows[:8]]
        return ", ".join(names) + (f" and {len(rows) - 8:,} more" if len(rows) > 8 else "")

    def failures(self) -> Array:
        """The counts (row, outcome) in the table."""
        counts = np.column_stack([check.count_column(self.table, name) for name in self.outcomes])
        failed = counts.sum(axis=1)
        if (dead := (self.time == 0) & (failed > 0)).any():
            raise DataError(
                f"{check.row_name(self.table.index, int(dead.argmax()))} has failures at time "
                "zero. Such devices never worked, which no lifetime can describe. Report that "
                "rate separately, and fit only devices that were seen working at the start."
            )
        if (failed > self.tested).any():
            row = int(np.argmax(failed > self.tested))
            columns = " + ".join(map(repr, self.outcomes))
            raise DataError(
                f"{check.row_name(self.table.index, row)} has {failed[row]} failed but only "
                f"{self.tested[row]} tested (column {columns} against {self.tested_name!r})."
            )
        return counts

    def stresses(self, data: pd.DataFrame, *more: str) -> pd.DataFrame:
        """The columns of a table that the formulas read."""
        columns = {name: check.column(data, name, "`at`") for name in (*self.variables, *more)}
        return pd.DataFrame({name: c.to_numpy() for name, c in columns.items()}, data.index)

    def design(self, at: pd.DataFrame | None = None) -> Predictors:
        """The linear predictors in the user's parameters, at some conditions or at every row."""
        bases = [f.matrix if at is None else f(at) for f in self.formulas]
        return Predictors(bases, np.ones(len(bases[0])))

    def use(self, at: Conditions) -> tuple[pd.DataFrame, Predictors]:
        """The stresses that a user asks about, and the predictors there."""
        if at is None and self.variables:
            example = ", ".join(f"{name!r}: ..." for name in self.variables)
            raise DataError(f"say at which stresses: at={{{example}}}.")
        data = check.table({} if at is None else at, "at")
        if isinstance(at, Mapping):  # a table may have spare columns
            expected = [*self.variables, *self.time_names, self.tested_name, *self.outcomes]
            check.warn_unused(data, expected)
        return self.stresses(data), self.design(data)

    def with_devices(self, cells: Cells, devices: Array) -> pd.DataFrame:
        """The table without outcomes, and with these numbers tested in some cells."""
        tested, name = np.zeros(len(self.table), dtype=int), self.tested_name
        tested[cells.first_row] = devices
        outcomes = [check.find_column(self.table, outcome) for outcome in self.outcomes]
        table = self.table.drop(columns=outcomes, errors="ignore")
        table[check.find_column(table, name) if name else "tested"] = tested
        return table
