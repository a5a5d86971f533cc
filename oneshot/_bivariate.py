"""Pairs of lifetimes under the Marshall–Olkin shock model, with a power rule in the stress."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from . import _checks as check
from . import _marshall_olkin as shocks
from ._bivariate_fit import BivariateFit, BivariateFits
from ._checks import Conditions
from ._errors import DataError
from ._families import Exponential, log_cumulative_hazard
from ._jet import Array
from ._life import Life, life_of
from ._linalg import inverse_root
from ._model import Model, Options
from ._solver import Solution, bisect

_KINDS = ["no tie", "no pair with X < Y", "no pair with X > Y"]
_SHOCKS_THAT_END = {"series": [1, 1, 1], "x": [1, 1, 0], "y": [1, 0, 1]}


class BivariateModel(Model):
    """Two lifetimes, each ended by a shock of its own or by one common to both.

    The rates are :math:`\\lambda_i = C_i V^P` at stress :math:`V`: shock 0 is common, shock 1 ends
    X and shock 2 ends Y. The parameters are ``log_c0``, ``log_c1``, ``log_c2`` and ``power``; with
    no stress there is no ``power``.

    A pair is a tie only if its two recorded values are exactly equal. Rounding turns near misses
    into ties, which raises the common rate and lowers the other two.

    Parameters
    ----------
    data
        One row per pair. Without the ``x`` and ``y`` columns it is a plan.
    x, y, stress
        Column names. ``stress=None`` means one sample.

    Examples
    --------
    >>> import pandas as pd
    >>> import oneshot
    >>> plan = pd.DataFrame({"volts": [1] * 500 + [4] * 500})
    >>> pairs = oneshot.BivariateModel(plan, stress="volts").simulate([0, 0, 0, 1.5], rng=1)[0]
    >>> data = plan.assign(x=pairs[:, 0], y=pairs[:, 1])
    >>> fit = oneshot.BivariateModel(data, stress="volts").fit()
    >>> float(fit.params["power"].round(1)), fit.goodness_of_fit().df
    (1.5, 2)
    """

    _fit_class = BivariateFit
    _batch_class = BivariateFits
    _choices: ClassVar[Mapping[str, Sequence[str]]] = {"method": ["projection", "ml"]}

    def __init__(
        self, data: pd.DataFrame, x: str = "x", y: str = "y", stress: str | None = None
    ) -> None:
        data = check.table(data)
        self._stress_name, self._x_name, self._table = stress, x, data
        self.devices, self._sample_shape = len(data), (len(data), 2)
        self.parameter_names = ["log_c0", "log_c1", "log_c2"] + ["power"] * (stress is not None)
        stresses = np.ones(len(data)) if stress is None else check.positive_column(data, stress)
        self._levels, self._level_of_row, self._sizes = np.unique(
            stresses, return_inverse=True, return_counts=True
        )
        if stress is not None and len(self._levels) < 2:
            raise DataError(
                f"column {stress!r} has a single stress level, so the power cannot be estimated. "
                "Use stress=None for one sample."
            )
        rows = np.arange(len(data))
        self._membership = sparse.csr_array((np.ones(len(data)), (rows, self._level_of_row)))
        # The fits use log stress about its mean and in its standard deviations.
        log_levels = np.log(self._levels)
        centre, sd = np.log(stresses).mean(), np.log(stresses).std() or 1.0
        self._standard_stress = None if stress is None else (log_levels - centre) / sd
        self._design = self._design_at((log_levels - centre) / sd)
        self._to_raw = np.eye(len(self.parameter_names))
        self._to_raw[:3, 3:], self._to_raw[3:, 3:] = -centre / sd, 1 / sd
        self._observed = None
        found = [check.find_column(data, name) for name in (x, y)]
        if found != [None, None]:
            if found[0] == found[1]:
                raise DataError(f"x and y are both column {found[0]!r}.")
            self._observed = np.column_stack(
                [check.positive_column(data, name) for name in (x, y)]
            )[None]

    def fit(self, method: str = "projection") -> BivariateFit:
        """Fit by Eguchi's closed-form ``"projection"``, or by maximum likelihood, ``"ml"``.

        The projection needs ties, pairs with X < Y and pairs with X > Y at every level. Maximum
        likelihood does not, and reports a rate of zero in :attr:`.BivariateFit.boundary`.
        """
        return self._fit(0.0, {"method": method})

    def _beta(self, beta: object) -> float:
        if beta != 0:
            raise DataError('the bivariate model has no beta. Choose method="projection" or "ml".')
        return 0.0

    def _parameter(self, name: str, value: Any) -> float:
        return -np.inf if name != "power" and value == -np.inf else super()._parameter(name, value)

    def _data(self) -> Array:
        if self._observed is None:
            check.column(self._table, self._x_name)
        return super()._data()

    def _design_at(self, log_stress: Array) -> Array:
        design = np.tile(np.eye(3, len(self.parameter_names)), (len(log_stress), 1, 1))
        design[:, :, 3:] = log_stress[:, None, None]
        return design

    def _rates(self, theta: Array, stresses: Array | None = None) -> Array:
        """The three rates (n, stresses, 3), by default at the tested levels."""
        log_stress = np.log(self._levels if stresses is None else stresses)
        return np.exp(
            theta[:, None, :3] + (theta[:, 3:].sum(axis=1, keepdims=True) * log_stress)[:, :, None]
        )

    def _totals(self, samples: Array) -> shocks.Totals:
        return shocks.observed_totals(samples, self._membership)

    def _draw(
        self, theta: Array, size: int, rng: np.random.Generator, outliers: dict[Any, Array]
    ) -> Array:
        rates = self._rates(theta[None])[0]
        for stress, other in outliers.items():
            level = self._levels == check.choice(
                "an outlying stress", stress, self._levels.tolist()
            )
            rates[level] = self._rates(other[None])[0, level]
        times = rng.standard_exponential((size, self.devices, 3)) / rates[self._level_of_row]
        return np.minimum(times[..., 1:], times[..., :1])

    def _solve(self, totals: shocks.Totals, method: str) -> Solution:
        if method == "projection":
            theta, information = shocks.project(totals, self._design)
            found = Solution(
                theta, np.zeros(len(theta)), np.isfinite(theta.sum(axis=1)), information
            )
        else:
            found = shocks.maximise(totals, self._standard_stress)
            kinds = totals.count[:, :, :3].sum(axis=1) > 0
            found.converged[:] &= kinds[:, 0] | kinds[:, 1:].all(axis=1)
        found.theta[:, :3] += found.theta[:, 3:] @ self._to_raw[:3, 3:].T
        found.theta[:, 3:] *= self._to_raw.diagonal()[3:]
        return found

    def _estimate(
        self, samples: Array, beta: float, options: Options, start: Array | None, thorough: bool
    ) -> Solution:
        return self._solve(self._totals(samples), options["method"])

    def _covariance_root(
        self, theta: Array, samples: Array | None, beta: float, options: Options
    ) -> Array:
        if samples is None:
            information = self._solve(
                shocks.expected_totals(self._rates(theta), self._sizes), "ml"
            ).hessian
        else:
            information = self._solve(self._totals(samples), options["method"]).hessian
        free = np.where(np.isnan(theta), np.nan, np.isfinite(theta))[:, :, None]
        return free * (self._to_raw @ (free * inverse_root(information)))

    def _log_likelihood(self, theta: Array, samples: Array) -> Array:
        return shocks.log_likelihood(self._rates(theta), self._totals(samples)).sum(axis=1)

    def _why_no_estimate(self, sample: Array, theta: Array, beta: float, options: Options) -> str:
        totals = self._totals(sample[None])
        if options["method"] == "ml":
            return (
                "the same component fails first in every pair, so the common shock cannot be told "
                "from the other's own."
            )
        rates = shocks.project_levels(totals)[0][0]
        problems = []
        for level, count, three in zip(self._levels, totals.count[0], rates, strict=True):
            missing = [kind for kind, seen in zip(_KINDS, count, strict=False) if not seen]
            missing += [
                f"a rate λ{i} that is not positive ({three[i]:.3g})"
                for i in np.flatnonzero(three <= 0)
            ]
            where = "the sample" if self._stress_name is None else f"{self._stress_name} {level:g}"
            problems += [f"{where} has {' and '.join(missing)}"] * bool(missing)
        return (
            f'the projection estimate does not exist: {"; ".join(problems[:5])}. Use method="ml".'
        )

    def _use(self, at: Conditions) -> tuple[pd.DataFrame, Array]:
        if self._stress_name is None:
            return pd.DataFrame(index=[0]), np.ones(1)
        if at is None:
            raise DataError(f"say at which stress: at={{{self._stress_name!r}: ...}}.")
        stresses = check.positive_column(check.table(at, "at"), self._stress_name, "`at`")
        return pd.DataFrame({self._stress_name: stresses}), stresses

    def _life(self, at: Conditions, of: str | None) -> Life:
        conditions, stresses = self._use(at)
        of = check.choice("of", of or "series", [*_SHOCKS_THAT_END, "parallel"])

        def rate(theta: Array, whose: str) -> Array:
            return (self._rates(theta, stresses) @ _SHOCKS_THAT_END[whose])[..., None]

        if of != "parallel":
            return life_of(
                Exponential(), conditions, lambda theta: (-np.log(rate(theta, of)), np.zeros(1))
            )

        def log_hazard(theta: Array, log_times: Array) -> Array:
            x, y, first = (rate(theta, whose) * np.exp(log_times) for whose in ("x", "y", "series"))
            common, slower = np.maximum(x + y - first, 0), np.minimum(x, y)
            # Both have failed by the common shock or, without it, each by its own.
            failed = -np.expm1(-common) + np.exp(-common) * np.expm1(y - first) * np.expm1(
                x - first
            )
            working = (
                np.log(np.exp(slower - x) + np.exp(slower - y) - np.exp(slower - first)) - slower
            )
            return log_cumulative_hazard(np.log(failed), working)

        def log_quantile(theta: Array, p: Array) -> Array:
            soonest = np.log(-np.log1p(-p) / rate(theta, "series"))
            wanted = np.broadcast_to(np.log(-np.log1p(-p)), soonest.shape)
            return bisect(
                lambda log_times: log_hazard(theta, log_times), wanted, soonest, soonest + 100
            )

        def log_mean(theta: Array) -> Array:
            return np.log(1 / rate(theta, "x") + 1 / rate(theta, "y") - 1 / rate(theta, "series"))

        return Life(conditions, log_hazard, log_quantile, log_mean)
