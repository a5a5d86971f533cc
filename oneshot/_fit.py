"""The results of fitting: one fit, a batch of fits, and a bootstrap."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from . import _checks as check
from . import _inference as inference
from ._checks import Conditions, Rng
from ._errors import MAX_REPLICATIONS, DataError, EstimationError
from ._inference import Estimates, Hypothesis, Quantity, TestResult
from ._jet import Array
from ._life import on_grid

if TYPE_CHECKING:
    from ._model import Model

Report = TypeVar("Report")
Params: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike


class Result(ABC, Generic[Report]):
    """What one fit and a batch of fits have in common."""

    _batched: bool

    def __init__(
        self,
        model: "Model",
        theta: Array,
        samples: Array | None,
        beta: Any,
        options: Mapping[str, Any],
    ) -> None:
        self.model, self.beta = model, beta
        self._theta, self._samples, self._options = theta, samples, options

    @cached_property
    def _root(self) -> Array:
        return self.model._covariance_roots(self._theta, self._samples, self.beta, self._options)

    @abstractmethod
    def _report(self, quantity: Quantity, level: float) -> Report: ...

    def _data(self) -> Array:
        if self._samples is None:
            raise DataError("this needs a fit to data, and these parameters were assumed.")
        return self._samples

    def _example(self) -> Array:
        return self._theta[np.argmin(np.isnan(self._theta).any(axis=1))]

    def _parameters(self) -> Quantity:
        return Quantity(np.positive, pd.Index(self.model.parameter_names))

    def reliability(
        self, times: ArrayLike, at: Conditions = None, *, of: str | None = None, level: float = 0.95
    ) -> Report:
        """The probability of surviving to each of ``times``.

        The interval is symmetric in :math:`\\log(-\\log R)`, so it stays between 0 and 1.

        Parameters
        ----------
        times
            One time or several.
        at
            The stresses: a mapping, or a DataFrame with one condition to a row.
        of
            Whose lifetime, where a model has several: the name of a cause acting alone;
            ``"component"`` (the default) or ``"system"``; ``"series"`` (the default),
            ``"parallel"``, ``"x"`` or ``"y"``.
        level
            The confidence level.
        """
        times, life = check.numbers("times", times, least=0), self.model._life(at, of)
        log_times = np.log(np.where(times > 0, times, 1))

        def log_hazard(theta: Array) -> Array:
            return np.where(times > 0, life.log_hazard(theta, log_times), -np.inf)

        return self._report(
            on_grid(log_hazard, life.conditions, inference.LOG_HAZARD, time=times), level
        )

    def quantile(
        self, p: ArrayLike, at: Conditions = None, *, of: str | None = None, level: float = 0.95
    ) -> Report:
        """The time by which a fraction ``p`` has failed; 0.1 gives the B10 life.

        The interval is symmetric in log time. The other arguments are as for :meth:`reliability`.
        """
        fractions = np.array([check.fraction("p", value) for value in check.numbers("p", p)])
        life = self.model._life(at, of)
        quantity = on_grid(
            lambda theta: life.log_quantile(theta, fractions),
            life.conditions,
            inference.LOG,
            p=fractions,
        )
        return self._report(quantity, level)

    def mean_life(
        self, at: Conditions = None, *, of: str | None = None, level: float = 0.95
    ) -> Report:
        """The mean lifetime. It is infinite, with no interval, for a log-logistic shape ≤ 1."""
        life = self.model._life(at, of)
        return self._report(on_grid(life.log_mean, life.conditions, inference.LOG), level)

    def derive(self, function: Callable[[Any], Any], *, level: float = 0.95) -> Report:
        """Any smooth function of the parameters, with an interval by the delta method.

        ``function`` takes the parameters by name and returns a number, a list or a mapping.
        For a batch it is given a DataFrame, so it must work on whole columns.
        """
        names = self.model.parameter_names
        quantity = inference.user_quantity(function, names, self._example(), self._batched)
        return self._report(quantity, level)

    def _hypothesis(self, hypothesis: Hypothesis) -> Quantity:
        names = self.model.parameter_names
        return inference.restrictions(hypothesis, names, self._example(), self._batched)

    def _restrictions(self, hypothesis: Hypothesis) -> tuple[Quantity, Array]:
        m = self._hypothesis(hypothesis)
        return m, inference.spread(m.function, self._theta, self._root)

    def _wald(self, values: Array, directions: Array) -> Array:
        statistic = inference.wald_form(values, directions)
        testable = np.isfinite(self._theta).all(axis=1) & np.isfinite(self._root).all(axis=(1, 2))
        if np.isnan(statistic).all() and (testable.any() or not self._batched):
            raise DataError(
                "the hypothesis cannot be tested: its restrictions must be finite, independent "
                "of one another, and depend on parameters that have a standard error."
            )
        return statistic

    def _chi_squared(self, statistic: Array, df: int) -> tuple[Any, int, Any]:
        pvalue = special.chdtrc(df, statistic)
        return (statistic, df, pvalue) if self._batched else (statistic.item(), df, pvalue.item())

    @np.errstate(all="ignore")
    def wald_test(self, hypothesis: Hypothesis) -> TestResult:
        """Test :math:`m(\\theta) = 0` with the statistic :math:`m^T (M^T V M)^{-1} m`.

        ``hypothesis`` maps parameter names to their values under the null, or is the function
        :math:`m`, written as for :meth:`derive`.
        """
        m, directions = self._restrictions(hypothesis)
        statistic = self._wald(m.function(self._theta), directions)
        return TestResult(*self._chi_squared(statistic, len(m.index)))


class Fit(Result[pd.DataFrame]):
    """A verified estimate, with its inference. ``model.fit`` and ``model.assume`` make one.

    Interval methods return a DataFrame with ``estimate``, ``se``, ``lower`` and ``upper``.
    ``model`` and ``beta`` record where it came from.

    Examples
    --------
    >>> import oneshot
    >>> fit = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family="weibull").fit()
    >>> fit.reliability([10, 20]).round(3)  # doctest: +NORMALIZE_WHITESPACE
          estimate     se  lower  upper
    time
    10.0     0.966  0.011  0.935  0.982
    20.0     0.854  0.022  0.804  0.892
    >>> fit.wald_test({"shape.Intercept": 0}).pvalue < 0.001  # not exponential
    True
    """

    _batched = False

    def __repr__(self) -> str:
        params = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<{type(self).__name__} at beta={self.beta:g}: {params}>"

    @cached_property
    def _root(self) -> Array:
        root = super()._root
        if not np.isfinite(root).all():
            raise EstimationError(
                self.model._why_no_covariance(self._theta[0], self.beta, self._options)
            )
        return root

    def _report(self, quantity: Quantity, level: float) -> pd.DataFrame:
        return Estimates(quantity, self._theta, lambda: self._root, level)._first()

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return pd.Series(self._theta[0], self.model.parameter_names, copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """Their covariance matrix."""
        names, root = self.model.parameter_names, self._root[0]
        root = np.where(np.isfinite(self._theta[0])[:, None], root, np.nan)
        return pd.DataFrame(root @ root.T, names, names)

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.model.parameter_names)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, without binomial coefficients."""
        return float(self.model._log_likelihood(self._theta, self._data())[0])

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The parameters with standard errors and confidence limits."""
        table = self._report(self._parameters(), level)
        table.iloc[~np.isfinite(self._theta[0]), 1:] = np.nan
        return table

    def bootstrap(self, replications: int = 1000, *, rng: Rng = None) -> "Bootstrap":
        """Draw new data from this fit, and refit each sample in the same way."""
        parts = [fits._theta for fits in self._refits(replications, rng)]
        batch = self.model._batch_class(
            self.model, np.vstack(parts), None, self.beta, self._options
        )
        return Bootstrap(self, batch)

    def _refits(self, replications: int, rng: Rng) -> Iterator["Fits"]:
        """Yield batches of fits to samples drawn from this one."""
        total = check.whole("replications", replications, 2, MAX_REPLICATIONS)
        generator = check.generator(rng)
        for size in self.model._block_sizes(total):
            samples = self.model.simulate(self._theta[0], size, rng=generator)
            yield self.model._fit_many(samples, self.beta, self._options)

    def _noncentrality(
        self, hypothesis: Hypothesis, alternative: Params | None
    ) -> tuple[float, int]:
        """The Wald non-centrality per device, and the degrees of freedom."""
        m, directions = self._restrictions(hypothesis)
        theta = (
            self._theta
            if alternative is None
            else self.model._theta(alternative, self._theta[0])[None]
        )
        return float(self._wald(m.function(theta), directions)[0]) / self.model.devices, len(
            m.index
        )

    def power(
        self,
        hypothesis: Hypothesis,
        devices: ArrayLike | None = None,
        *,
        alternative: Params | None = None,
        significance: float = 0.05,
        method: str = "contiguous",
    ) -> Any:
        """The approximate power of the Wald-type test, if these parameters are the truth.

        Parameters
        ----------
        hypothesis
            As for :meth:`wald_test`.
        devices
            Total numbers of devices, shared among conditions as in the model's plan. One number
            gives a float, several a Series. The default is the plan's own total.
        alternative
            Parameters to take as the truth instead, keeping the covariance of this fit. Call it
            on the null to get the classical power under contiguous alternatives.
        significance
            The level of the test.
        method
            ``"contiguous"`` uses the non-central chi-squared distribution. ``"fixed"`` is the
            normal approximation for a fixed alternative, which is poor where power is low.
        """
        sizes = check.numbers("devices", self.model.devices if devices is None else devices, 1)
        each, df = self._noncentrality(hypothesis, alternative)
        values = inference.power(each * sizes, df, significance, method)
        if np.ndim(devices) == 0:  # type: ignore[arg-type]
            return float(values[0])
        return pd.Series(values, pd.Index(sizes, name="devices"), name="power")

    def sample_size(
        self,
        hypothesis: Hypothesis,
        power: float = 0.8,
        *,
        alternative: Params | None = None,
        significance: float = 0.05,
        method: str = "contiguous",
    ) -> int:
        """The smallest total number of devices at which :meth:`power` reaches ``power``."""
        each, df = self._noncentrality(hypothesis, alternative)
        if each < 1e-20:
            raise DataError("the hypothesis is true at these parameters, so no sample gives power.")
        return int(np.ceil(inference.noncentrality_for(power, df, significance, method) / each))


class Fits(Result[Estimates]):
    """Fits to many samples, from ``model.fit_many``.

    It has the interval methods and the Wald test of :class:`.Fit`, which here return
    :class:`.Estimates` and arrays. A sample with no estimate keeps its row, filled with NaN.
    """

    _batched = True

    def __len__(self) -> int:
        return len(self._theta)

    def __repr__(self) -> str:
        return f"<{len(self)} fits, {np.sum(~self.converged)} with no estimate>"

    def _report(self, quantity: Quantity, level: float) -> Estimates:
        return Estimates(quantity, self._theta, lambda: self._root, level)

    @property
    def converged(self) -> Array:
        """Whether each sample has an estimate."""
        return ~np.isnan(self._theta.sum(axis=1))

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row per sample."""
        return pd.DataFrame(self._theta, columns=self.model.parameter_names, copy=True)

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors."""
        se = np.sqrt(np.einsum("npq,npq->np", self._root, self._root))
        se[~np.isfinite(self._theta)] = np.nan
        return pd.DataFrame(se, columns=self.model.parameter_names)

    def summary(self, *, level: float = 0.95) -> Estimates:
        """The parameters with standard errors and confidence limits."""
        return self._report(self._parameters(), level)


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """A parametric bootstrap of ``fit``. ``fits`` holds every replicate.

    Summaries use the replicates that have an estimate, and count the others.

    Examples
    --------
    >>> import oneshot
    >>> fit = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family="weibull").fit()
    >>> b10 = fit.bootstrap(2000, rng=1).summary(lambda fits: fits.quantile(0.1))
    >>> list(b10.columns)
    ['estimate', 'se', 'lower', 'upper', 'no_estimate']
    """

    fit: Fit
    fits: Fits

    def __repr__(self) -> str:
        return f"<bootstrap of {len(self.fits)} samples, {self.no_estimate} with no estimate>"

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row per replicate."""
        return self.fits.params

    @property
    def converged(self) -> Array:
        """Whether each replicate has an estimate."""
        return self.fits.converged

    @property
    def no_estimate(self) -> int:
        """The number of replicates with no estimate."""
        return int(np.sum(~self.converged))

    @property
    def se(self) -> pd.Series:
        """The standard deviation of each parameter over the replicates."""
        return self.summary()["se"]

    @np.errstate(invalid="ignore")
    def summary(
        self, quantity: Callable[[Fits], Estimates] = Fits.summary, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Standard errors and percentile intervals of the parameters, or of ``quantity(fits)``."""
        tail, fit = (1 - check.fraction("level", level)) / 2, self.fit
        if self.converged.sum() < 2:
            raise EstimationError("fewer than two bootstrap samples have an estimate.")
        values = quantity(self.fits).estimate
        own = type(self.fits)(fit.model, fit._theta, fit._samples, fit.beta, fit._options)
        return pd.DataFrame(
            {
                "estimate": quantity(own).estimate.iloc[0],
                "se": values.std(),
                "lower": values.quantile(tail, interpolation="lower"),
                "upper": values.quantile(1 - tail, interpolation="higher"),
                "no_estimate": values.isna().sum(),
            }
        )
