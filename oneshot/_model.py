"""What every model provides, and the fitting and simulation built on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _checks as check
from . import _selection
from ._checks import Conditions, Rng
from ._errors import MAX_REPLICATIONS, MAX_SIMULATED_VALUES, DataError, EstimationError
from ._fit import Fit, Fits, Params
from ._jet import Array
from ._life import Life
from ._selection import Selection, Selections
from ._solver import Solution

Options = Mapping[str, Any]


class Model(ABC):
    """The methods that all four models share.

    Attributes
    ----------
    parameter_names
        The names of the parameters, in order.
    devices
        The number of devices, systems or pairs on test.
    """

    parameter_names: list[str]
    devices: int
    _sample_shape: tuple[int, ...]
    _observed: Array | None  # a batch of one sample, or None for a plan
    _fit_class: ClassVar[type[Fit]] = Fit
    _batch_class: ClassVar[type[Fits]] = Fits
    # Each option of ``fit`` with its allowed values, the default first.
    _choices: ClassVar[Mapping[str, Sequence[str]]] = {}

    @abstractmethod
    def _estimate(
        self, samples: Array, beta: float, options: Options, start: Array | None, thorough: bool
    ) -> Solution:
        """Fit each sample: only from ``start`` if given, and from every start if ``thorough``."""

    @abstractmethod
    def _covariance_root(
        self, theta: Array, samples: Array | None, beta: float, options: Options
    ) -> Array:
        """Return R (n, p, p) with R R' the covariance; NaN where there is none."""

    @abstractmethod
    def _draw(
        self, theta: Array, size: int, rng: np.random.Generator, outliers: dict[Any, Array]
    ) -> Array:
        """Draw samples."""

    def _check_samples(self, samples: Array) -> None:
        """Refuse values that the model could not have produced. By default they are lifetimes."""
        if (samples <= 0).any():
            sample = np.argwhere(samples <= 0)[0, 0]
            raise DataError(f"sample {sample} has a lifetime that is not positive.")

    @abstractmethod
    def _log_likelihood(self, theta: Array, samples: Array) -> Array:
        """Return the log-likelihood of each sample."""

    @abstractmethod
    def _life(self, at: Conditions, of: str | None) -> Life:
        """Return the lifetime distribution at some conditions."""

    @abstractmethod
    def _why_no_estimate(self, sample: Array, theta: Array, beta: float, options: Options) -> str:
        """Explain a failed fit, whose search ended at ``theta``."""

    def _why_no_covariance(self, theta: Array, beta: float, options: Options) -> str:
        return (
            "there are no standard errors: at these parameters some failure probabilities are so "
            "near 0 or 1 that the test is uninformative."
        )

    def _check_plan(self) -> None:  # noqa: B027
        """Refuse a plan that cannot identify the parameters, whatever the outcomes."""

    def _options(self, options: Options) -> Options:
        for name in options:
            if name not in self._choices:
                raise TypeError(f"{type(self).__name__} has no fitting option {name!r}.")
        return {
            name: check.choice(name, options.get(name, allowed[0]), allowed)
            for name, allowed in self._choices.items()
        }

    def _beta(self, beta: object) -> float:
        return check.number("beta", beta, least=0)

    def _data(self) -> Array:
        if self._observed is None:
            raise DataError("this model is a plan with no outcomes, so it can only simulate.")
        return self._observed

    def _parameter(self, name: str, value: Any) -> float:
        return check.number(name, value)

    def _theta(self, params: Params, base: Array | None = None) -> Array:
        """Return parameters as a vector; ``base`` supplies those that are not named."""
        names = self.parameter_names
        if isinstance(params, Mapping | pd.Series):
            values = {} if base is None else dict(zip(names, base, strict=True))
            values |= {check.choice("a parameter", name, names): v for name, v in params.items()}
            if missing := [name for name in names if name not in values]:
                raise DataError(f"the parameters {missing} have no value.")
            params = [values[name] for name in names]
        listed = np.atleast_1d(np.asarray(params, dtype=object))
        if listed.shape != (len(names),):
            raise DataError(f"expected {len(names)} parameters, {names}, but got {listed.size}.")
        return np.array([self._parameter(*pair) for pair in zip(names, listed, strict=True)])

    def _samples(self, samples: ArrayLike) -> Array:
        array = check.float_array("samples", samples)
        if array.shape[1:] != self._sample_shape or not array.size:
            wanted = ", ".join(map(str, self._sample_shape))
            raise DataError(f"samples must have shape (replications, {wanted}), not {array.shape}.")
        self._check_samples(array)
        return array.copy()

    def _block_sizes(self, total: int, most: int = 5000) -> list[int]:
        """Split replicates into blocks whose working arrays stay small."""
        weight = int(np.prod(self._sample_shape)) + len(self.parameter_names) ** 2
        size = max(1, min(most, 1_000_000 // weight))
        return [min(size, total - first) for first in range(0, total, size)]

    def _blocks(self, total: int, most: int = 5000) -> list[slice]:
        size = self._block_sizes(total, most)[0]
        return [slice(first, first + size) for first in range(0, total, size)]

    @np.errstate(all="ignore")
    def _covariance_roots(
        self, theta: Array, samples: Array | None, beta: float, options: Options
    ) -> Array:
        root = np.empty((*theta.shape, theta.shape[1]))
        for block in self._blocks(len(theta)):
            some = None if samples is None else samples[block]
            root[block] = self._covariance_root(theta[block], some, beta, options)
        return root

    @np.errstate(all="ignore")
    def _fit_many(self, samples: Array, beta: float, options: Options) -> Fits:
        self._check_plan()
        theta = np.empty((len(samples), len(self.parameter_names)))
        for block in self._blocks(len(samples)):
            found = self._estimate(samples[block], beta, options, None, False)
            theta[block] = np.where(found.converged[:, None], found.theta, np.nan)
        return self._batch_class(self, theta, samples, beta, options)

    @np.errstate(all="ignore")
    def _fit(self, beta: object, options: Options) -> Any:
        beta, options, sample = self._beta(beta), self._options(options), self._data()
        self._check_plan()
        found = self._estimate(sample, beta, options, None, True)
        if not found.converged[0]:
            raise EstimationError(self._why_no_estimate(sample[0], found.theta[0], beta, options))
        return self._fit_class(self, found.theta, sample, beta, options)

    def fit_many(self, samples: ArrayLike, beta: float = 0.0, **options: str) -> Any:
        """Fit every sample of :meth:`~.Model.simulate`, and return :class:`.Fits`.

        Each fit starts from its own sample alone. One with no estimate is marked in
        ``converged`` and never raises. The options are those of the model's ``fit``.

        Examples
        --------
        >>> import oneshot
        >>> plan = oneshot.OneShotModel({"time": [5, 10, 20], "tested": 50}, family="weibull")
        >>> fits = plan.fit_many(plan.simulate([2.5, 0.7], 2000, rng=1), beta=0.4)
        >>> bool(fits.converged.all()), fits.params.mean().round(1).tolist()
        (True, [2.5, 0.7])
        """
        return self._fit_many(self._samples(samples), self._beta(beta), self._options(options))

    def simulate(
        self,
        params: Params,
        replications: int = 1,
        *,
        outliers: Mapping[Any, Params] | None = None,
        rng: Rng = None,
    ) -> Array:
        """Draw samples from the model's plan, one for each index of the first axis.

        Parameters
        ----------
        params
            The true parameters, by name or in order.
        replications
            The number of samples.
        outliers
            Parts of each sample to draw from other parameters, of which only those that differ
            need be named. The keys are row labels for one-shot data, numbers of systems for
            system data, and stress levels for pairs.
        rng
            A seed or a NumPy generator.
        """
        size = check.whole("replications", replications, 1, MAX_REPLICATIONS)
        if size * np.prod(self._sample_shape, dtype=float) > MAX_SIMULATED_VALUES:
            raise DataError(
                f"{size:,} samples would hold more than {MAX_SIMULATED_VALUES:,} values, the "
                "limit. oneshot.study works through more in blocks."
            )
        theta = self._theta(params)
        others = {key: self._theta(other, theta) for key, other in (outliers or {}).items()}
        with np.errstate(all="ignore"):
            return self._draw(theta, size, check.generator(rng), others)

    def assume(self, params: Params, beta: float = 0.0, **options: str) -> Any:
        """Return the :class:`.Fit` to expect from this plan if ``params`` are true.

        It needs no outcomes. Its standard errors, intervals, power and influence are the
        large-sample predictions for an estimator with this ``beta``.

        Examples
        --------
        >>> import oneshot
        >>> plan = oneshot.OneShotModel({"time": [5, 10, 20], "tested": 50}, family="weibull")
        >>> expected = plan.assume([2.5, 0.3])
        >>> devices = expected.sample_size({"shape.Intercept": 0}, power=0.9)
        >>> round(expected.power({"shape.Intercept": 0}, devices), 2)
        0.9
        """
        self._check_plan()
        theta = self._theta(params)[None]
        return self._fit_class(self, theta, None, self._beta(beta), self._options(options))

    def log_likelihood(self, params: Params) -> float:
        """The log-likelihood of the data at any parameters, without binomial coefficients."""
        with np.errstate(all="ignore"):
            return float(self._log_likelihood(self._theta(params)[None], self._data())[0])


class RobustModel(Model):
    """A model that is fitted by minimum density power divergence, so has a β to choose."""

    def select_beta(
        self,
        pilot: float = 0.6,
        *,
        grid: ArrayLike | None = None,
        target: Callable[[Any], Any] | None = None,
        **options: str,
    ) -> Selection:
        """Choose β by the rule of Warwick and Jones: the least estimated mean squared error.

        The bias of each fit is estimated by its distance from a pilot fit, and its variance by
        the sandwich.

        Parameters
        ----------
        pilot
            The β of the pilot fit.
        grid
            The candidates; by default 0, 0.01, …, 1.
        target
            The function of the parameters whose squared error is summed, written as for
            :meth:`.Fit.derive`. By default errors are measured against the pilot's covariance,
            so that no unit or parameterisation affects the choice.
        """
        return _selection.select_one(self, pilot, grid, target, self._options(options))

    def select_beta_many(
        self,
        samples: ArrayLike,
        pilot: float = 0.6,
        *,
        grid: ArrayLike | None = None,
        target: Callable[[Any], Any] | None = None,
        **options: str,
    ) -> Selections:
        """Apply :meth:`select_beta` to every sample of :meth:`~.Model.simulate`."""
        checked = self._samples(samples)
        return _selection.select_many(self, checked, [pilot], grid, target, self._options(options))[
            0
        ]
