"""Pairs of lifetimes at some levels of one stress, as a problem."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from oneshot.errors import DataError, EstimationError
from oneshot.inference.life import NO_CONDITIONS, Life, life_of
from oneshot.inference.problem import Estimator, Frame, Outliers, Problem
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.pairs import shocks
from oneshot.numerics import Array
from oneshot.numerics.families import Exponential, log_cumulative_hazard
from oneshot.numerics.linalg import inverse_root
from oneshot.numerics.solver import Objective, Solution, invert

_KINDS = ["no tie", "no pair with X < Y", "no pair with X > Y"]
_SHOCKS_THAT_END = {"series": [1, 1, 1], "x": [1, 1, 0], "y": [1, 0, 1]}


class PairProblem(Problem):
    has_beta = False
    choices: ClassVar[Mapping[str, Sequence[str]]] = {"method": ["projection", "ml"]}

    def __init__(self, stresses: Array, stress_name: str | None, fixed: Any) -> None:
        self.stress_name, self.devices = stress_name, len(stresses)
        self.names = ["log_c0", "log_c1", "log_c2"] + ["power"] * (stress_name is not None)
        self.fix(fixed)
        if set(self.fixed) - {"power"}:
            raise DataError("of this model's parameters, only the power can be fixed.")
        self.sample_shape, rows, p = (self.devices, 2), np.arange(self.devices), self.free.sum()
        self.levels, self._level_of_row = np.unique(stresses, return_inverse=True)
        self.sizes = np.bincount(self._level_of_row)
        self._membership = sparse.csr_array((np.ones(len(rows)), (rows, self._level_of_row)))
        # The fits use log stress about its mean and in its standard deviations.
        centre, sd = np.log(stresses).mean(), np.log(stresses).std() or 1.0
        standard = (np.log(self.levels) - centre) / sd
        self._standard_stress = standard if p == 4 else None
        self.design = np.tile(np.eye(3, p), (len(standard), 1, 1))
        self.design[:, :, 3:] = standard[:, None, None]
        self._axes = np.eye(len(self.names), p)
        self._axes[:3, 3:], self._axes[3:, 3:] = -centre / sd, 1 / sd

    def estimator(self, beta: object = 0.0, **options: Any) -> Estimator:
        if beta != 0:
            raise DataError('the bivariate model has no beta. Choose method="projection" or "ml".')
        return super().estimator(**options)

    def check_parameter(self, name: str, value: Any) -> float:
        return -np.inf if name != "power" and value == -np.inf else check.number(name, value)

    def rates(self, theta: Array, stresses: Array | None = None) -> Array:
        """The three rates (n, stresses, 3), by default at the tested levels."""
        log_stress = np.log(self.levels if stresses is None else stresses)
        power = theta[:, 3:].sum(axis=1, keepdims=True)
        return np.exp(theta[:, None, :3] + (power * log_stress)[:, :, None])

    def totals(self, samples: Array) -> shocks.Totals:
        return shocks.observed_totals(samples, self._membership)

    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        rates = self.rates(theta[None])[0]
        for stress, other in outliers.items():
            level = self.levels == check.choice("an outlying stress", stress, self.levels.tolist())
            rates[level] = self.rates(other[None])[0, level]
        times = rng.standard_exponential((size, self.devices, 3)) / rates[self._level_of_row]
        return np.minimum(times[..., 1:], times[..., :1])

    def _at_unit_stress(self, totals: shocks.Totals) -> shocks.Totals:
        """A fixed power turns time at each level into time at a stress of 1."""
        return totals._replace(
            exposure=totals.exposure * self.levels[:, None] ** self.fixed.get("power", 0)
        )

    def frame(self, samples: Array | None = None) -> Frame:
        origin = super().frame().origin
        if samples is not None:
            unit = shocks.log_unit_rate(self._at_unit_stress(self.totals(samples)))
            origin = origin + unit * (np.arange(len(origin)) < 3)
        return Frame(origin, self._axes, np.linalg.pinv(self._axes))

    def objective(self, samples: Array, estimator: Estimator) -> Objective:
        return shocks.likelihood(self._at_unit_stress(self.totals(samples)), self._standard_stress)[
            0
        ]

    def profile_parts(self, theta: Array, samples: Array, estimator: Estimator) -> Sequence[Array]:
        if estimator.method != "ml":
            raise DataError(
                'the projection minimises no objective, so it has no profile. Use method="ml".'
            )
        if len(theta) == 1 and np.isneginf(theta).any():
            raise EstimationError(
                'a rate is estimated as zero, so there is no profile. Use interval="wald".'
            )
        return [self.estimate(samples, estimator).hessian / self.devices] * 2

    @property
    def time_stretch(self) -> Array:
        return np.array([-1.0, -1, -1, 0])[: len(self.names)]

    def is_likelihood(self, estimator: Estimator) -> bool:
        return estimator.method == "ml"

    def _solve(self, totals: shocks.Totals, method: str | None) -> Solution:
        totals = self._at_unit_stress(totals)
        if method == "projection":
            theta, information = shocks.project(totals, self.design)
            exists = np.isfinite(theta.sum(axis=1))
            found = Solution(theta, np.zeros(len(theta)), exists, information)
        else:
            found = shocks.maximise(totals, self._standard_stress)
            kinds = totals.count[:, :, :3].sum(axis=1) > 0
            found.converged[:] &= kinds[:, 0] | kinds[:, 1:].all(axis=1)
        zero = np.isneginf(found.theta)
        theta = self.frame().parameters(np.where(zero, 0, found.theta))
        theta[:, :3][zero[:, :3]] = -np.inf
        return found._replace(theta=theta)

    def estimate(
        self, samples: Array, estimator: Estimator, start: Array | None = None, full: bool = False
    ) -> Solution:
        return self._solve(self.totals(samples), estimator.method)

    def covariance_root(self, theta: Array, samples: Array | None, estimator: Estimator) -> Array:
        if samples is None:
            expected = shocks.expected_totals(self.rates(theta), self.sizes)
            information = self._solve(expected, "ml").hessian
        else:
            information = self.estimate(samples, estimator).hessian
        free = np.where(np.isnan(theta), np.nan, np.isfinite(theta))[:, :, None]
        return free * (self._axes @ (free[:, self.free] * inverse_root(information)))

    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        return shocks.log_likelihood(self.rates(theta), self.totals(samples)).sum(axis=1)

    def why_no_estimate(self, sample: Array, theta: Array, estimator: Estimator) -> str:
        totals = self.totals(sample[None])
        if estimator.method == "ml":
            return (
                "the same component fails first in every pair, so the common shock cannot be told "
                "from the other's own."
            )
        rates = shocks.project_levels(totals)[0][0]
        problems = []
        for level, count, three in zip(self.levels, totals.count[0], rates, strict=True):
            missing = [kind for kind, seen in zip(_KINDS, count, strict=False) if not seen]
            for i in np.flatnonzero(three <= 0):
                missing.append(f"a rate λ{i} that is not positive ({three[i]:.3g})")
            where = "the sample" if self.stress_name is None else f"{self.stress_name} {level:g}"
            problems += [f"{where} has {' and '.join(missing)}"] * bool(missing)
        listed = "; ".join(problems[:5])
        return f'the projection estimate does not exist: {listed}. Use method="ml".'

    def use(self, at: Conditions) -> tuple[pd.DataFrame, Array]:
        if isinstance(at, Mapping):
            check.warn_unused(check.table(at, "at"), [self.stress_name])
        if self.stress_name is None:
            return NO_CONDITIONS, np.ones(1)
        if at is None:
            raise DataError(f"say at which stress: at={{{self.stress_name!r}: ...}}.")
        stresses = check.positive_column(check.table(at, "at"), self.stress_name, "`at`")
        return pd.DataFrame({self.stress_name: stresses}), stresses

    def life(self, at: Conditions, of: str | None) -> Life:
        conditions, stresses = self.use(at)
        of = check.choice("of", of or "series", [*_SHOCKS_THAT_END, "parallel"])

        def rate(theta: Array, whose: str) -> Array:
            return (self.rates(theta, stresses) @ _SHOCKS_THAT_END[whose])[..., None]

        if of != "parallel":
            return life_of(
                Exponential(), conditions, lambda theta: (-np.log(rate(theta, of)), np.zeros(1))
            )

        def log_hazard(theta: Array, log_times: Array) -> Array:
            x, y, first = (rate(theta, whose) * np.exp(log_times) for whose in ("x", "y", "series"))
            common, slower = np.maximum(x + y - first, 0), np.minimum(x, y)
            # Both have failed by the common shock or, without it, each by its own.
            each_alone = np.exp(-common) * np.expm1(y - first) * np.expm1(x - first)
            either_works = np.exp(slower - x) + np.exp(slower - y) - np.exp(slower - first)
            log_failed = np.log(each_alone - np.expm1(-common))
            return log_cumulative_hazard(log_failed, np.log(either_works) - slower)

        def log_quantile(theta: Array, p: Array) -> Array:
            soonest = np.log(-np.log1p(-p) / rate(theta, "series"))
            wanted = np.broadcast_to(np.log(-np.log1p(-p)), soonest.shape)
            return invert(partial(log_hazard, theta), wanted, soonest, soonest + 100)

        def log_mean(theta: Array) -> Array:
            return np.log(1 / rate(theta, "x") + 1 / rate(theta, "y") - 1 / rate(theta, "series"))

        return Life(conditions, log_hazard, log_quantile, log_mean)
