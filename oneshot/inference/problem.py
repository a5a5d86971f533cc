"""The two types that all inference is written against: an estimator, and a problem."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from oneshot.errors import DataError, EstimationError
from oneshot.inference.life import Life
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.numerics import Array, tuning
from oneshot.numerics.linalg import cholesky, solve
from oneshot.numerics.search import Starts, search
from oneshot.numerics.solver import Objective, Solution, minimise

Params: TypeAlias = Mapping[str, float] | pd.Series | ArrayLike
Outliers = Mapping[Any, Array]


@dataclass(frozen=True)
class Estimator:
    """How to fit: β, and the options of ``fit``. One that a model does not offer is None."""

    beta: float = 0.0
    unit: str | None = None
    method: str | None = None
    censoring: str | None = None
    covariance: str | None = None


@dataclass(frozen=True)
class Frame:
    """Coordinates x that are of order one whatever the units: θ = origin + axes · x."""

    origin: Array
    axes: Array
    inverse: Array

    def parameters(self, x: Array) -> Array:
        return self.origin + x @ self.axes.T

    def coordinates(self, theta: Array) -> Array:
        return (theta - self.origin) @ self.inverse.T

    def start(self, theta: Array) -> Array:
        """Coordinates at or beside θ, from which the solver can move."""
        return self.coordinates(theta)


class Trials(NamedTuple):
    """A test as binomial trials of groups of devices, and the ``failures`` that it saw in all."""

    failures: int
    sizes: Array  # of each group, if nothing had failed before
    chances: Array  # (n, group) that one of its devices fails
    follows: Array  # whether a group is the survivors of the group before it


class Lots(NamedTuple):
    """The independent parts of a sample."""

    names: list[str]
    of_row: Array  # a position among the names; −1 for a row that has no data to fit


class Problem(ABC):
    """A model as arrays: n samples (n, *sample_shape), and parameters θ (n, p), one for each.

    A new model gives the three attributes and the first six methods. The rest have defaults.
    """

    names: list[str]  # of the parameters
    devices: int  # on test
    sample_shape: tuple[int, ...]
    bounds: Mapping[str, tuple[float, float]] = MappingProxyType({})  # of those that have any
    fixed: Mapping[str, float] = MappingProxyType({})  # the frame has no coordinate for these
    has_beta: ClassVar[bool] = True
    choices: ClassVar[Mapping[str, Sequence[str]]] = {}  # each option's values, the default first

    def objective(self, samples: Array, estimator: Estimator) -> Objective:
        """What the estimator minimises, per device, in the coordinates of :meth:`frame`."""
        raise NotImplementedError

    def starts(self, samples: Array, estimator: Estimator) -> Starts:
        """Where to look for that minimum, from the samples alone."""
        raise NotImplementedError

    def sandwich(self, theta: Array, estimator: Estimator) -> Sequence[Array]:
        """J, the objective's expected Hessian, and V, the variance of one device's gradient."""
        raise NotImplementedError

    @abstractmethod
    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        """Samples from one θ, but with the parts that ``outliers`` names from theirs."""

    @abstractmethod
    def life(self, at: Conditions, of: str | None) -> Life:
        """The distribution of the lifetime named ``of``, at some conditions."""

    @abstractmethod
    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        """The log-likelihood of each sample."""

    def resample(self, theta: Array, size: int, rng: np.random.Generator) -> Array:
        """As :meth:`draw`, but with the same samples however the data were ordered."""
        return self.draw(theta, size, rng, {})

    def frame(self, samples: Array | None = None) -> Frame:
        """The solver's coordinates. Only their origin may depend on the samples."""
        axes = np.eye(len(self.names))[:, self.free]
        return Frame(np.array([self.fixed.get(name, 0.0) for name in self.names]), axes, axes.T)

    def estimate(
        self, samples: Array, estimator: Estimator, start: Array | None = None, full: bool = False
    ) -> Solution:
        """Fit each sample: only from ``start`` if given, and from every start if ``full``."""
        objective, frame = self.objective(samples, estimator), self.frame(samples)
        if start is None:
            found = search(objective, self.starts(samples, estimator), full)
        else:
            found = minimise(objective, frame.start(start))
        return found._replace(theta=frame.parameters(found.theta))

    def sandwich_given(
        self, theta: Array, samples: Array | None, estimator: Estimator
    ) -> Sequence[Array]:
        """J and V, for a model in which they depend on the samples as well as on the plan."""
        return self.sandwich(theta, estimator)

    def covariance_root(self, theta: Array, samples: Array | None, estimator: Estimator) -> Array:
        """R with R R' = J⁻¹ V J⁻¹ / devices, the covariance of θ; NaN where there is none."""
        J, V = self.sandwich_given(theta, samples, estimator)
        return self.frame().axes @ solve(J, cholesky(V)) / np.sqrt(self.devices)

    def profile_parts(self, theta: Array, samples: Array, estimator: Estimator) -> Sequence[Array]:
        """J and V in the units of these samples' objective. It refuses if there is no objective."""
        return self.sandwich_given(theta, samples, estimator)

    def interior(self, theta: Array) -> Array:
        """Other parameters, at which a life that is 0 or infinite by chance at θ is neither.

        It is the very same array if the model has no such lives.
        """
        return theta

    def is_likelihood(self, estimator: Estimator) -> bool:
        return estimator.beta == 0

    def check_plan(self, estimator: Estimator) -> None:  # noqa: B027
        """Refuse a plan that cannot identify the parameters, whatever the outcomes."""

    def check_samples(self, samples: Array) -> None:
        """Refuse values that the model could not have produced. By default they are lifetimes."""
        if (samples <= 0).any():
            sample = np.argwhere(samples <= 0)[0, 0]
            raise DataError(f"sample {sample} has a lifetime that is not positive.")

    def check_parameter(self, name: str, value: Any) -> float:
        return check.number(name, value)

    def why_no_estimate(
        self, sample: Array, theta: Array, estimator: Estimator
    ) -> str | EstimationError:
        """Explain a failed fit, whose search ended at ``theta``: in words, or as an error."""
        return f"at beta={estimator.beta:g} the search found no finite, isolated minimum."

    def why_no_covariance(self, estimator: Estimator) -> str:
        return (
            "there are no standard errors: at these parameters some failure probabilities are so "
            "near 0 or 1 that the test is uninformative."
        )

    def observed(self, samples: Array | None, at: Conditions, of: str | None) -> Sequence[Any]:
        """For a plot: the plan's last time or None, and times with the fractions that survived."""
        return None, [], []

    def candidates(self, theta: Array, estimator: Estimator, size: int) -> Sequence[Array]:
        """For planning: the part of J and of V from each condition, if it had ``size`` devices."""
        raise DataError("allocate needs a OneShotModel or a CompetingRisksModel.")

    def replan(self, devices: Array, estimator: Estimator) -> pd.DataFrame:
        """The plan with these numbers of devices at its :meth:`candidates`."""
        raise NotImplementedError

    def trials(self, theta: Array, samples: Array) -> Trials:
        """For an exact bound on the one free parameter."""
        raise DataError(
            "an exact bound needs a test of fixed length, and a model without dispersion."
        )

    def lots(self) -> Lots:
        """For the jackknife. A problem that has them leaves out any row of a sample that is NaN."""
        raise DataError('interval="jackknife" needs a OneShotModel or a CompetingRisksModel.')

    @property
    def free(self) -> Array:
        """Which parameters are estimated."""
        return np.array([name not in self.fixed for name in self.names])

    @property
    def time_stretch(self) -> Array:
        """The direction of θ that multiplies every life alike, if there is one."""
        stretch = np.array([name.endswith("scale.Intercept") for name in self.names])
        return stretch * float(self.free[stretch].all())

    def fix(self, fixed: Mapping[str, float] | None) -> None:
        """Take some parameters as known. Call it before anything else."""
        if not isinstance(fixed, Mapping | pd.Series | None):
            raise DataError(f"fixed must map names of parameters to values, not {fixed!r}.")
        for part in ("scale", "shape"):
            if fixed is not None and part in fixed and f"{part}.Intercept" in self.names:
                raise DataError(
                    f"the parameters are on the log scale. For a known {part}, give its logarithm "
                    f"as fixed={{'{part}.Intercept': ...}}."
                )
        self.fixed = {
            check.choice("a fixed parameter", name, self.names): self.check_parameter(name, value)
            for name, value in ({} if fixed is None else fixed).items()
        }
        if not self.free.any():
            raise DataError("every parameter is fixed. Leave at least one to estimate.")

    def estimator(self, beta: object = 0.0, **options: Any) -> Estimator:
        """The estimator that a user's arguments describe."""
        if unknown := [name for name in options if name not in self.choices]:
            raise TypeError(f"this model has no fitting option {unknown[0]!r}.")
        for name, allowed in self.choices.items():
            given = options.get(name)
            options[name] = check.choice(name, allowed[0] if given is None else given, allowed)
        return Estimator(check.number("beta", beta, least=0), **options)

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """A user's parameters as θ; ``base`` supplies those that are not named."""
        names = self.names
        if isinstance(params, Mapping | pd.Series):
            values = dict(self.fixed) if base is None else dict(zip(names, base, strict=True))
            values |= {check.choice("a parameter", name, names): v for name, v in params.items()}
            if missing := [name for name in names if name not in values]:
                raise DataError(f"the parameters {missing} have no value.")
            params = [values[name] for name in names]
        listed = np.atleast_1d(np.asarray(params, dtype=object))
        if listed.shape != (len(names),):
            raise DataError(f"expected {len(names)} parameters, {names}, but got {listed.size}.")
        return np.array(list(map(self.check_parameter, names, listed)))

    def within(self, params: Params) -> Array:
        """A batch of one θ, which must agree with what is fixed."""
        theta = self.vector(params)
        for name, value in zip(self.names, theta, strict=True):
            if not np.isclose(value, self.fixed.get(name, value), rtol=1e-9, atol=1e-12):
                raise DataError(f"{name} is fixed at {self.fixed[name]:.10g}, not {value:.10g}.")
        return theta[None]

    def blocks(self, total: int, most: int = tuning.BLOCK_SAMPLES) -> list[slice]:
        """Split samples into blocks whose working arrays stay small."""
        numbers = int(np.prod(self.sample_shape)) + len(self.names) ** 2
        size = max(1, min(most, tuning.BLOCK // numbers))
        return [slice(first, min(first + size, total)) for first in range(0, total, size)]
