"""Component lifetimes estimated from the lifetimes of systems with a known signature."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Conditions
from ._errors import MAX_ROWS, MAX_SIGNATURE, DataError, EstimationError
from ._families import get_family, log_cumulative_hazard
from ._fit import Fit
from ._inference import LOG
from ._jet import Array
from ._life import Life, on_grid
from ._linalg import inverse_root
from ._model import Options, RobustModel
from ._solver import Solution, in_pieces, minimise, search
from ._system_covariance import sandwich_root
from ._system_fitting import Problem, kernel_points, split
from ._system_law import Law

# The stretches of the sorted sample that further starts each take to be the whole population.
_WINDOWS = [(0, 1), *((i / 8, i / 8 + 1 / 2) for i in range(5)), (0, 0.7), (0.3, 1)]
_WINDOWS += [(i / 10, i / 10 + 0.3) for i in range(8)]
_NO_CONDITIONS = pd.DataFrame(index=[0])


class SystemFit(Fit):
    """A :class:`.Fit` of :class:`.SystemModel`, which also gives densities."""

    model: "SystemModel"

    def density(
        self, times: ArrayLike, *, of: str = "component", level: float = 0.95
    ) -> pd.DataFrame:
        """The density of the lifetime of the ``"component"`` or of the ``"system"``."""
        law, values = self.model._law_of(of), check.numbers("times", times, least=1e-300)

        def log_density(theta: Array) -> Array:
            log_scale, log_shape = split(theta)
            return law.log_density(np.log(values) - log_scale, log_shape).v - np.log(values)

        return self._report(on_grid(log_density, _NO_CONDITIONS, LOG, time=values), level)


class SystemModel(RobustModel):
    """The common lifetime of like, independent components, seen only through system failures.

    Parameters
    ----------
    times
        The observed system lifetimes, or None for a plan.
    signature
        The system's :func:`signature`.
    family
        The components' lifetime family, as in :class:`.OneShotModel`.
    tested
        The number of systems on test, if it stopped at the last of ``times`` with some still
        working (Type-II censoring). A plan needs it.
    failures
        For a plan, the number of failures at which the test stops; by default all.

    Examples
    --------
    >>> import oneshot
    >>> times = oneshot.datasets.system_lifetimes()["time"]
    >>> fit = oneshot.SystemModel(times, signature=[1 / 4, 1 / 4, 1 / 2, 0]).fit(beta=0.5)
    >>> [fit.mean_life(of=of)["estimate"].round(2).item() for of in ("component", "system")]
    [2.41, 2.11]
    """

    _fit_class = SystemFit
    _choices: ClassVar[Mapping[str, Sequence[str]]] = {
        "method": ["system", "component", "kernel"],
        "censoring": ["conditional", "kaplan-meier", "kaplan-meier-last"],
        "covariance": ["sandwich", "fisher"],
    }

    def __init__(
        self,
        times: ArrayLike | None,
        signature: ArrayLike,
        family: str = "weibull",
        *,
        tested: int | None = None,
        failures: int | None = None,
    ) -> None:
        shares = check.numbers("signature", signature, least=0)
        if abs(shares.sum() - 1) > 1e-6:
            raise DataError(f"the signature must sum to 1, but sums to {shares.sum():.8g}.")
        check.whole("the length of the signature", len(shares), 1, MAX_SIGNATURE)
        self.family = get_family(family).name
        self._system = Law(self.family, tuple(shares / shares.sum()))
        self._component = Law(self.family, (1.0,))
        self.parameter_names = ["scale.Intercept", "shape.Intercept"][
            : 1 + self._system.family.has_shape
        ]
        self._observed = None
        if times is not None:
            if np.ndim(times) != 1 or failures is not None:
                raise DataError(
                    "times must be one list of lifetimes; `failures` is only for a plan."
                )
            named = pd.Series(times)
            name = "times" if named.name is None else named.name
            self._observed = np.sort(
                check.positive_column(check.table(named.to_frame(name), "times"), name)
            )[None]
            if np.ptp(self._observed) == 0:
                raise DataError("at least two distinct lifetimes are needed.")
            failures = len(named)
        self.devices = check.whole("tested", failures if tested is None else tested, 1, 1e12)
        self._failures = check.whole(
            "failures", self.devices if failures is None else failures, 2, MAX_ROWS
        )
        if self.devices < self._failures:
            raise DataError(
                f"tested is {self.devices}, which is below the {self._failures} failures."
            )
        self._sample_shape = (self._failures,)

    def fit(
        self,
        beta: float = 0.0,
        *,
        method: str = "system",
        censoring: str = "conditional",
        covariance: str = "sandwich",
    ) -> SystemFit:
        """Minimise the density power divergence. The defaults give maximum likelihood.

        Parameters
        ----------
        beta
            The robustness parameter.
        method
            What is matched to the model: the systems' empirical distribution (``"system"``,
            MDE_S), the component distribution that it implies (``"component"``, MDE_C), or a
            kernel estimate of the systems' density (``"kernel"``, MDE_P).
        censoring
            ``"conditional"`` spreads the unfailed systems over the fitted tail, and is
            consistent. ``"kaplan-meier"`` leaves them out and ``"kaplan-meier-last"`` puts them
            at the last failure. Both are biased in large samples, and have no sandwich.
        covariance
            ``"sandwich"``, or ``"fisher"`` for the inverse observed information in scale and
            shape, which is right only near ``beta=0``. See also :meth:`.Fit.bootstrap`.
        """
        return self._fit(beta, {"method": method, "censoring": censoring, "covariance": covariance})

    def _law_of(self, of: str | None) -> Law:
        of = check.choice("of", of or "component", ["component", "system"])
        return self._system if of == "system" else self._component

    def _fitted_law(self, options: Options) -> Law:
        return self._component if options["method"] == "component" else self._system

    def _draw(
        self, theta: Array, size: int, rng: np.random.Generator, outliers: dict[Any, Array]
    ) -> Array:
        check.whole("the number of systems to simulate", self.devices, 1, MAX_ROWS)
        counts = [check.whole("a number of outlying systems", count, 0) for count in outliers]
        if sum(counts) > self.devices:
            raise DataError(f"outliers asks for {sum(counts)} of only {self.devices} systems.")
        log_scale, log_shape = split(
            np.repeat([*outliers.values(), theta], [*counts, self.devices - sum(counts)], axis=0)
        )
        n, samples = len(self._system.signature), np.empty((size, self._failures))
        rows = max(1, 1_000_000 // self.devices)
        for block in (samples[first : first + rows] for first in range(0, size, rows)):
            # The fatal failure is the i-th of n, so the component's F there is Beta(i, n − i + 1).
            fatal = 1 + rng.choice(n, (len(block), self.devices), p=self._system.signature)
            before, after = rng.standard_gamma(fatal), rng.standard_gamma(n + 1 - fatal)
            tails = np.log(before / (before + after)), np.log(after / (before + after))
            log_times = log_scale.T + self._system.family.log_quantile(*tails, log_shape.T)
            block[:] = np.exp(np.sort(log_times, axis=1)[:, : self._failures])
        return samples

    @cached_property
    def _component_masses(self) -> Array:
        steps = np.arange(self._failures + 1) / self.devices
        return np.diff(np.exp(self._system.component_tails(steps)[0]))

    def _problem(self, log_times: Array, beta: float, options: Options) -> Problem:
        weights = np.full(self._failures, 1 / self.devices)
        if options["method"] == "component":
            weights = self._component_masses.copy()
        tail = 1 - float(weights.sum()) if self._failures < self.devices else 0.0
        if options["censoring"] == "kaplan-meier-last":
            weights[-1] += tail
        points, masses = log_times, np.broadcast_to(weights, log_times.shape)
        if options["method"] == "kernel":
            points, masses = kernel_points(np.exp(log_times), weights)
        tail *= options["censoring"] == "conditional"
        return Problem(self._fitted_law(options), beta, points, masses, tail, log_times[:, -1:])

    @cached_property
    def _anchors(self) -> tuple[Array, Array]:
        """For each start, two ranks and their heights on probability paper."""
        r = self._failures
        windows = np.array([(0, 1), *_WINDOWS])
        inner = np.array([[0.2, 0.8], [0, 1], *[[0.1, 0.9]] * (len(_WINDOWS) - 1)])
        ranks = np.round((windows[:, :1] + np.diff(windows) * inner) * (r - 1)).astype(int)
        ranks[:, 0] = np.minimum(ranks[:, 0], r - 2)
        ranks[:, 1] = np.maximum(ranks[:, 1], ranks[:, 0] + 1)
        p = inner.copy()
        p[:2] = (ranks[:2] + 0.5) / self.devices
        return ranks, self._system.family.paper(np.exp(self._system.component_tails(p)[0]))

    def _starts(self, log_times: Array, law: Law, beta: float, which: slice) -> Array:
        """Lines on probability paper through two order statistics, as parameters (n, s, p)."""
        (ranks, heights), family = (part[which] for part in self._anchors), law.family
        ends, whole = log_times[:, ranks], np.ptp(log_times, axis=1, keepdims=True)
        run = ends[:, :, 1] - ends[:, :, 0]
        slope = np.diff(heights)[:, 0] / np.where(run > 0, run, whole / 2)
        if not family.has_shape:
            return (ends - heights).mean(axis=2, keepdims=True)
        log_shape, shift = family.from_line(slope)
        log_scale = (ends - heights / slope[:, :, None]).mean(axis=2) + shift
        return np.stack(
            [log_scale, np.maximum(log_shape, np.log(law.smallest_shape(beta) + 0.1))], axis=2
        )

    def _doubtful(self, found: Solution, log_times: Array) -> Array:
        """Whether a lower minimum is plausible: in a small sample, or one that fits badly."""
        ranks = np.unique(np.linspace(0, self._failures - 1, 17).astype(int))
        log_scale, log_shape = split(found.theta)
        fitted = np.exp(self._system.log_tails(log_times[:, ranks] - log_scale, log_shape)[0])
        distance = np.abs(fitted - (ranks + 0.5) / self.devices).max(axis=1)
        return (distance > 0.13) | (self._failures < 25)

    def _estimate(
        self, samples: Array, beta: float, options: Options, start: Array | None, thorough: bool
    ) -> Solution:
        log_times = np.log(np.sort(samples, axis=1))
        origin = np.zeros((len(samples), len(self.parameter_names)))
        origin[:, 0] = log_times[:, self._failures // 2]
        log_times -= origin[:, :1]
        problem = self._problem(log_times, beta, options)
        law, filling = problem.law, beta > 0 and problem.tail > 0
        first = (
            self._starts(log_times, law, beta, slice(1))[:, 0] if start is None else start - origin
        )
        first[np.ptp(log_times, axis=1) == 0] = np.nan
        complete = problem.filled(first, np.arange(len(first))) if filling else problem
        found = minimise(complete.objective, first, complete.width)
        if start is None:
            count = len(_WINDOWS) if self._failures < 20_000 else 3
            doubtful = None if thorough else self._doubtful(found, log_times) & (beta > 0)

            def starts(rows: Array, count: int) -> Array:
                return self._starts(log_times[rows], law, beta, slice(1, count + 1))

            # A spike on one time, or on tied times, can lower this divergence without limit.
            # It describes no population, so only true minima compete.
            search(
                complete.objective,
                found,
                starts,
                complete.width,
                (count, count),
                doubtful,
                minima_only=True,
            )
        if filling:
            near = np.where(found.converged[:, None], found.theta, first)
            found = problem.solve_censored(near, 0)
            for rounds in (3, 40):
                rows = np.flatnonzero(~found.converged & np.isfinite(near).all(axis=1))
                if len(rows):
                    found.update(rows, problem.take(rows).solve_censored(near[rows], rounds))
        converged = (
            found.converged
            & ~self._diverges(found.theta, law, beta)
            & np.isfinite(first).all(axis=1)
        )
        return Solution(
            found.theta + origin, np.where(converged, found.value, np.inf), converged, found.hessian
        )

    def _diverges(self, theta: Array, law: Law, beta: float) -> Array:
        return np.exp(split(theta)[1][:, 0]) <= law.smallest_shape(2 * beta)

    def _why_divergent(self, law: Law, beta: float) -> str:
        return (
            f"the integral of the density to the power 1 + 2β diverges for a shape of "
            f"{law.smallest_shape(2 * beta):.3g} or less, so at beta={beta:g} the estimator cannot "
            "be trusted with a shape this small. Use a smaller beta, and check the earliest times."
        )

    def _why_no_estimate(self, sample: Array, theta: Array, beta: float, options: Options) -> str:
        if self._diverges(theta[None], self._fitted_law(options), beta)[0]:
            return self._why_divergent(self._fitted_law(options), beta)
        return (
            f"at beta={beta:g} there is no stable estimate: the fit collapses onto a few close "
            "times, or too few systems have failed. Use a smaller beta."
        )

    def _why_no_covariance(self, theta: Array, beta: float, options: Options) -> str:
        if options["covariance"] == "fisher":
            return (
                "the observed information is not positive definite here. Use the sandwich or the "
                "bootstrap."
            )
        return self._why_divergent(self._fitted_law(options), beta)

    def _likelihood(self, theta: Array, samples: Array) -> list[Array]:
        """Minus the log-likelihood, with its gradient and Hessian."""
        problem = self._problem(np.log(np.sort(samples, axis=1)), 0, self._options({}))
        parts = in_pieces(problem.objective, problem.width, theta, np.arange(len(theta)))
        return [part * self.devices for part in parts]

    def _log_likelihood(self, theta: Array, samples: Array) -> Array:
        return -self._likelihood(theta, samples)[0]

    def _covariance_root(
        self, theta: Array, samples: Array | None, beta: float, options: Options
    ) -> Array:
        if options["covariance"] == "fisher":
            if samples is None:
                raise DataError('covariance="fisher" needs observed lifetimes.')
            _, gradient, hessian = self._likelihood(theta, samples)
            # The curvature in scale and shape themselves, carried back to their logs.
            return inverse_root(hessian - gradient[:, :, None] * np.eye(theta.shape[1]))
        if self._failures < self.devices and options["censoring"] != "conditional":
            raise EstimationError(
                "a Kaplan–Meier fit to a censored sample is inconsistent, so it has no sandwich. "
                "Use "
                'censoring="conditional", or covariance="fisher", or the bootstrap.'
            )
        law = self._fitted_law(options)

        def root(some: Array) -> tuple[Array]:
            return (
                sandwich_root(
                    self._system, law, split(some)[1], beta, self.devices, self._failures
                ),
            )

        return np.where(
            self._diverges(theta, law, beta)[:, None, None], np.nan, in_pieces(root, 100, theta)[0]
        )

    def _life(self, at: Conditions, of: str | None) -> Life:
        if at is not None and len(at):
            raise DataError("this model has no stresses, so `at` does not apply.")
        law = self._law_of(of)
        log_mean = law.log_mean if of == "system" else law.family.log_mean

        def log_hazard(theta: Array, log_times: Array) -> Array:
            log_scale, log_shape = split(theta)
            return log_cumulative_hazard(*law.log_tails(log_times - log_scale, log_shape))

        def log_quantile(theta: Array, p: Array) -> Array:
            return theta[:, :1] + law.family.log_quantile(*law.component_tails(p), split(theta)[1])

        return Life(
            _NO_CONDITIONS,
            log_hazard,
            log_quantile,
            lambda theta: theta[:, :1] + log_mean(split(theta)[1]),
        )
