"""Devices counted by outcome at each test condition: the base of both one-shot models."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from . import _checks as check
from . import _divergence as dpd
from ._checks import Conditions
from ._count_fit import CountFit
from ._errors import MAX_TERMS, DataError, EstimationError
from ._formula import Formula
from ._jet import Array, Jet
from ._linalg import cholesky, solve
from ._model import Options, RobustModel
from ._no_estimate import explain
from ._solver import Derivatives, Solution, in_pieces, minimise, search

_COLLINEAR = 1e-10
_PROBES, _STARTS = 12, 80


class Scaled(NamedTuple):
    """The model in coordinates that are free of units: θ = origin + to_raw · coordinates."""

    predictors: dpd.Predictors
    log_time: Array  # what the scale's terms leave unexplained
    origin: Array
    to_raw: Array
    from_raw: Array


def orthonormal(matrix: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return a weighted orthonormal basis B, R with matrix = B R, and the redundant columns."""
    root = np.sqrt(weights)[:, None]
    q, r = np.linalg.qr(root * matrix)
    sign = np.where(np.diag(r) < 0, -1, 1)
    size = np.linalg.norm(root * matrix[:, : len(sign)], axis=0)
    redundant = np.ones(matrix.shape[1], dtype=bool)
    redundant[: len(sign)] = np.abs(np.diag(r)) <= _COLLINEAR * size
    return q * sign / root, r * sign[:, None], np.flatnonzero(redundant)


class CountModel(RobustModel):
    """Rows with the same stresses and time are pooled into one condition before any fit."""

    _fit_class = CountFit
    _scales: int  # how many of the predictors, counted from the first, are log scales
    _single_minimum: bool  # whether the likelihood is known to have one maximum

    def __init__(
        self,
        data: pd.DataFrame,
        formulas: Mapping[str, Formula],
        time: str,
        tested: str | None,
        outcomes: Sequence[str],
    ) -> None:
        self._table, self._formulas, self._outcomes = data, list(formulas.values()), list(outcomes)
        self.parameter_names = [
            f"{role}.{term}" for role, f in formulas.items() for term in f.terms
        ]
        if len(self.parameter_names) > MAX_TERMS:
            count = len(self.parameter_names)
            raise DataError(f"the model has {count} parameters; the limit is {MAX_TERMS} terms.")
        self._time_name, self._tested_name = time, tested
        self._time = check.positive_column(data, time)
        self._tested = (
            np.ones(len(data), int) if tested is None else check.count_column(data, tested)
        )
        self.devices = int(self._tested.sum())
        if not self.devices:
            raise DataError(f"no device was tested: column {tested!r} is zero throughout.")
        self._variables = list(dict.fromkeys(v for f in self._formulas for v in f.variables))
        named = [check.find_column(data, name) for name in (time, tested, *outcomes) if name]
        named = [label for label in named if label is not None]
        if len(set(named)) < len(named):
            raise DataError(f"time, tested and the failure counts need a column each, not {named}.")
        for variable in self._variables:
            if check.find_column(data, variable) in named[:1] + named[1 + (tested is not None) :]:
                raise DataError(f"{variable!r} is the time or an outcome, so it is not a stress.")
        self._pool()
        self._observed = None
        if any(check.find_column(data, name) is not None for name in outcomes):
            self._observed = self._read_outcomes().reshape(1, *self._sample_shape)

    def _pool(self) -> None:
        used = np.flatnonzero(self._tested)
        keys = np.column_stack([*(f.matrix for f in self._formulas), self._time])[used]
        order = np.lexsort(keys.T[::-1])
        new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
        self._first_row = used[order[new]]
        entries = np.ones(len(used)), (np.cumsum(new) - 1, used[order])
        self._pooling = sparse.csr_array(entries, shape=(int(new.sum()), len(self._time)))
        self._sizes = self._pooling @ self._tested
        self._weights = self._sizes / self.devices

    def _read_outcomes(self) -> Array:
        counts = np.column_stack([check.count_column(self._table, name) for name in self._outcomes])
        failed = counts.sum(axis=1)
        if (failed > self._tested).any():
            row = int(np.argmax(failed > self._tested))
            columns = " + ".join(map(repr, self._outcomes))
            raise DataError(
                f"{check.row_name(self._table.index, row)} has {failed[row]} failed but only "
                f"{self._tested[row]} tested (column {columns} against {self._tested_name!r})."
            )
        return counts

    def _data(self) -> Array:
        if self._observed is None:
            check.column(self._table, self._outcomes[0])
        return super()._data()

    @abstractmethod
    def _log_probabilities(self, log_time: Array, predictors: list[Array]) -> list[Jet]:
        """Return the log probability of each way to fail, and last that of surviving."""

    @abstractmethod
    def _start(self, observed: Array, emphasis: Array | float) -> Array:
        """A least-squares estimate in scaled coordinates, weighting conditions by ``emphasis``."""

    @cached_property
    def _scaled(self) -> Scaled:
        parameters, conditions = len(self.parameter_names), len(self._sizes)
        if parameters > conditions * len(self._outcomes):
            raise EstimationError(
                f"the model has more parameters ({parameters}) than its test conditions "
                f"({conditions}) can determine. Use fewer terms, or test at more conditions."
            )
        # Orthonormal columns keep the step well conditioned when the stress is 1/kelvin.
        bases, factors = [], []
        for formula in self._formulas:
            basis, factor, redundant = orthonormal(formula.matrix[self._first_row], self._weights)
            if len(redundant):
                raise EstimationError(
                    f"the stresses are collinear: in {formula.text!r}, "
                    f"{formula.terms[redundant[0]]} "
                    "is constant or follows from the terms before it. Leave it out."
                )
            bases.append(basis)
            factors.append(factor)
        log_time = np.log(self._time[self._first_row])
        centre = [(self._weights * log_time) @ basis for basis in bases]
        shift = np.concatenate([c * (q < self._scales) for q, c in enumerate(centre)])
        to_raw = linalg.block_diag(*map(np.linalg.inv, factors))
        return Scaled(
            dpd.Predictors(bases, self._weights),
            log_time - bases[0] @ centre[0],
            to_raw @ shift,
            to_raw,
            linalg.block_diag(*factors),
        )

    def _check_plan(self) -> None:
        _ = self._scaled

    def _coordinates(self, theta: Array) -> Array:
        return (theta - self._scaled.origin) @ self._scaled.from_raw.T

    def _at_coordinates(self, coordinates: Array) -> list[Jet]:
        return self._log_probabilities(self._scaled.log_time, self._scaled.predictors(coordinates))

    def _log_p(self, theta: Array) -> Array:
        """Log probabilities (outcome, n, condition)."""
        return np.stack([jet.v for jet in self._at_coordinates(self._coordinates(theta))])

    def _design(self, at: pd.DataFrame | None) -> dpd.Predictors:
        """The linear predictors in the user's parameters, at some conditions or at every row."""
        bases = [f.matrix if at is None else f(at) for f in self._formulas]
        return dpd.Predictors(bases, np.ones(len(bases[0])))

    def _stresses(self, data: pd.DataFrame, *more: str) -> pd.DataFrame:
        """The columns of a table that the formulas read."""
        columns = {name: check.column(data, name, "`at`") for name in (*self._variables, *more)}
        return pd.DataFrame({name: c.to_numpy() for name, c in columns.items()}, data.index)

    @property
    def conditions(self) -> pd.DataFrame:
        """The distinct combinations of stresses that were tested, in the order of the data."""
        rows = self._stresses(self._table).iloc[np.sort(self._first_row)]
        return (rows.drop_duplicates() if self._variables else rows.head(1)).reset_index(drop=True)

    def _use(self, at: Conditions) -> tuple[pd.DataFrame, dpd.Predictors]:
        if at is None and self._variables:
            example = ", ".join(f"{name!r}: ..." for name in self._variables)
            raise DataError(f"say at which stresses: at={{{example}}}.")
        data = check.table({} if at is None else at, "at")
        return self._stresses(data), self._design(data)

    def _counts(self, samples: Array) -> Array:
        """Pooled counts (outcome, n, condition), with the survivors last."""
        n, rows = samples.shape[:2]
        pooled = self._pooling @ samples.reshape(n, rows, -1).transpose(1, 2, 0).reshape(rows, -1)
        failed = pooled.T.reshape(-1, n, len(self._sizes))
        return np.ascontiguousarray(np.concatenate([failed, [self._sizes - failed.sum(axis=0)]]))

    def _check_samples(self, samples: Array) -> None:
        counts = samples.reshape(*samples.shape[:2], -1)
        bad = ((counts < 0) | (counts % 1 != 0)).any(axis=2) | (counts.sum(axis=2) > self._tested)
        if bad.any():
            sample, row = np.argwhere(bad)[0]
            raise DataError(
                f"sample {sample}, {check.row_name(self._table.index, row)}: "
                f"{samples[sample, row]} "
                f"is not a count of failures among {self._tested[row]} tested."
            )

    def _draw(
        self, theta: Array, size: int, rng: np.random.Generator, outliers: dict[Any, Array]
    ) -> Array:
        design = self._design(None)

        def probabilities(params: Array) -> Array:
            jets = self._log_probabilities(np.log(self._time), design(params[None]))
            return np.exp([jet.v[0] for jet in jets]).T

        p = probabilities(theta)
        for label, other in outliers.items():
            rows = self._table.index.isin([label])
            if not rows.any():
                raise DataError(f"outliers names row {label!r}, which the plan does not have.")
            p[rows] = probabilities(other)[rows]
        if not np.isfinite(p).all():
            raise DataError("these parameters are too extreme to give failure probabilities.")
        counts = rng.multinomial(self._tested, p / p.sum(axis=1, keepdims=True), (size, len(p)))
        return np.ascontiguousarray(counts[..., :-1]).reshape(size, *self._sample_shape)

    def _estimate(
        self, samples: Array, beta: float, options: Options, start: Array | None, thorough: bool
    ) -> Solution:
        scaled, width = self._scaled, len(self._sizes)
        observed = self._counts(samples) / self._sizes

        def objective(coordinates: Array, rows: Array) -> Derivatives:
            loss = dpd.multinomial_loss(self._at_coordinates(coordinates), observed[:, rows], beta)
            sums = scaled.predictors
            return loss.v @ self._weights, sums.vector(loss.d), sums.matrix(loss.dd)

        first = self._start(observed, 1.0) if start is None else self._coordinates(start)
        found = minimise(objective, first, width)
        if start is None and not (beta == 0 and self._single_minimum):
            doubtful = None if thorough else self._doubtful(found, observed, beta)
            full = len(self._emphases[0])

            def starts(rows: Array, count: int) -> Array:
                emphasis, nudge = (np.tile(part[:count], (len(rows), 1)) for part in self._emphases)
                return self._start(np.repeat(observed[:, rows], count, axis=1), emphasis) + nudge

            # Rival minima are common, and their basins small, when there are few devices.
            probes = full if self.devices < 25 * len(self.parameter_names) else min(_PROBES, full)
            search(objective, found, starts, width, (probes, full), doubtful)
        return found._replace(theta=scaled.origin + found.theta @ scaled.to_raw.T)

    def _doubtful(self, found: Solution, observed: Array, beta: float) -> Array:
        """Whether a lower minimum is plausible.

        No fit can beat a perfect one, so a rival needs misfit to gain from, set against the
        curvature that holds this minimum in place. It needs less as β grows, and where many
        conditions are all or nothing. ``benchmarks/search.py`` measures what this rule misses.
        """
        misfit = found.value - dpd.least_loss(observed, beta) @ self._weights
        mixed = ((observed[-1] > 0) & (observed[-1] < 1)) @ self._weights
        needed = misfit * (1 + beta) * (beta + 0.1) / (1.2 * mixed**2 + 1e-9)
        margin = found.hessian - needed[:, None, None] * np.eye(found.theta.shape[1])
        return np.isnan(cholesky(margin)[:, 0, 0])

    @cached_property
    def _emphases(self) -> tuple[Array, Array]:
        """For each further start, the conditions that it trusts and a nudge off their line."""
        conditions, p = len(self._sizes), len(self.parameter_names)
        count = int(np.clip(300_000 // conditions, 3, _STARTS))
        # A fixed pattern, so that a fit depends on its data alone.
        rng = np.random.default_rng(0)
        trusted = rng.uniform(0.3, 0.8, (count, 1)) * min(conditions, 6 * p)
        rank = rng.random((count, conditions)).argsort(axis=1)
        return np.where(rank < trusted, 1, 1e-3), rng.normal(size=(count, p)) * np.linspace(
            0.2, 1, count
        )[:, None]

    def _sandwich(self, coordinates: Array, beta: float) -> tuple[Array, Array]:
        """J and K per device, in scaled coordinates."""
        bread, meat = dpd.sandwich_parts(self._at_coordinates(coordinates), beta)
        return self._scaled.predictors.matrix(bread), self._scaled.predictors.matrix(meat)

    def _covariance_root(
        self, theta: Array, samples: Array | None, beta: float, options: Options
    ) -> Array:
        bread, meat = in_pieces(
            lambda c: self._sandwich(c, beta), len(self._sizes), self._coordinates(theta)
        )
        return self._scaled.to_raw @ solve(bread, cholesky(meat)) / np.sqrt(self.devices)

    def _log_likelihood(self, theta: Array, samples: Array) -> Array:
        counts = self._counts(samples)
        return (counts * np.where(counts > 0, self._log_p(theta), 0)).sum(axis=(0, 2))

    def fit(self, beta: float = 0.0) -> CountFit:
        """Minimise the weighted density power divergence; ``beta=0`` is maximum likelihood.

        The search uses many starts and needs none from the caller. If the lowest divergence is
        not at a finite, isolated point, it raises :class:`.EstimationError` with the cause.
        """
        return self._fit(beta, {})

    def divergence(self, params: Any, beta: float = 0.0) -> float:
        """The weighted divergence between the data and the model at any parameters.

        It is zero for a perfect fit, and :meth:`fit` minimises it.
        """
        observed = self._counts(self._data()) / self._sizes
        with np.errstate(all="ignore"):
            each = dpd.divergence(
                self._log_p(self._theta(params)[None]), observed, self._beta(beta)
            )
        return float(each[0] @ self._weights)

    def _log_shapes(self, theta: Array) -> Array | None:
        """The log shape at each condition, if the model has a shape."""
        return None

    def _why_no_estimate(self, sample: Array, theta: Array, beta: float, options: Options) -> str:
        return explain(self, sample, theta, beta)
