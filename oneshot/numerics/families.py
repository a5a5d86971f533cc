"""Lifetime families.

Every function takes ``y`` = log(t / η) and ``log_k``, for scale η and shape k. Derivatives are
in (log η, log k), or in log η alone for the exponential.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from oneshot.errors import DataError
from oneshot.numerics import Array, tuning
from oneshot.numerics.incomplete_gamma import log_inverse, tail_ratio, trigamma
from oneshot.numerics.jet import Jet

Curve = tuple[Array, Array, Array]  # a value and its two derivatives
Factor = Callable[[Jet, Jet], Jet] | None  # from log F and log(1 − F)
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Family(ABC):
    """What a model needs to know about a lifetime distribution."""

    name: str
    has_shape = True
    # F(t) behaves like t ** shape near zero.
    power_law_at_zero = True
    # With one shape for all conditions, the binomial likelihood has a single maximum.
    log_concave = True

    @abstractmethod
    def tails(self, y: Array, log_k: Array) -> tuple[Jet, Jet]:
        """Return log F and log(1 − F)."""

    @abstractmethod
    def log_density(self, y: Array, log_k: Array, factor: Factor = None) -> Jet:
        """Return the log density of log time, log(t f(t)), plus the log of any ``factor``."""

    @abstractmethod
    def log_quantile(self, log_lower: Array, log_upper: Array, log_k: Array) -> Array:
        """Return the y that has these two tail probabilities."""

    @abstractmethod
    def log_mean(self, log_k: Array) -> Array:
        """Return log(mean / scale)."""

    @abstractmethod
    def paper(self, p: Array) -> Array:
        """Probability paper: a transform of F that is nearly straight in log time."""

    def precision(self, p: Array) -> Array:
        """About one over the variance of an observed share's height on that paper."""
        return p * (1 - p)

    def from_line(self, slope: Array) -> tuple[Array, Array]:
        """Return log k, and log η less the time at which a line on that paper crosses zero."""
        return np.log(slope), np.zeros_like(slope)


class LogLocationScale(Family):
    """log T = log scale + W / shape, for a standard variable W."""

    @abstractmethod
    def standard_tails(self, z: Array) -> tuple[Curve, Curve]:
        """Return the log of both tails of W."""

    @abstractmethod
    def standard_density(self, z: Array) -> Curve:
        """Return the log density of W."""

    @abstractmethod
    def standard_quantile(self, log_lower: Array, log_upper: Array) -> Array:
        """Return the quantile of W."""

    def _standardise(self, y: Array, log_k: Array) -> Jet:
        # One shape for all conditions is the usual case, and needs one exponential.
        alike = np.ndim(log_k) == 2 and (log_k == log_k[:, :1]).all()
        shape = np.exp(log_k[:, :1] if alike else log_k)
        dd = np.empty((2, 2, *np.broadcast_shapes(np.shape(y), shape.shape)))
        dd[0, 0], dd[1, 0] = 0, -shape
        dd[0, 1], dd[1, 1] = dd[1, 0], -(dd[1, 0] * y)
        return Jet(dd[1, 1], dd[1], dd)

    def tails(self, y: Array, log_k: Array) -> tuple[Jet, Jet]:
        z = self._standardise(y, log_k)
        lower, upper = self.standard_tails(z.v)
        return z.chain(*lower), z.chain(*upper)

    def log_density(self, y: Array, log_k: Array, factor: Factor = None) -> Jet:
        z = self._standardise(y, log_k)
        density = z.chain(*self.standard_density(z.v))
        if factor:
            density += factor(*(z.chain(*tail) for tail in self.standard_tails(z.v)))
        if not self.has_shape:
            return density
        density.d[1] += 1
        return Jet(density.v + log_k, density.d, density.dd)

    def log_quantile(self, log_lower: Array, log_upper: Array, log_k: Array) -> Array:
        return self.standard_quantile(log_lower, log_upper) * np.exp(-log_k)

    def paper(self, p: Array) -> Array:
        return self.standard_quantile(np.log(p), np.log1p(-p))


def log_cumulative_hazard(log_lower: Array, log_upper: Array) -> Array:
    """Return log(−log(1 − F)), accurate in both tails."""
    small = np.exp(np.clip(log_lower, -700, -1))
    from_lower = log_lower + np.log(-np.log1p(-small) / small)
    return np.where(log_lower < -1, from_lower, np.log(np.maximum(-log_upper, 1e-300)))


class Weibull(LogLocationScale):
    name = "weibull"

    def standard_tails(self, z: Array) -> tuple[Curve, Curve]:
        bounded = np.clip(z, -300, 300)
        minus = -np.exp(bounded)
        lower = -np.expm1(minus)
        slope = minus * (lower - 1) / lower
        log_lower = np.log(lower) + np.minimum(z + 300, 0)
        return (log_lower, slope, slope * (1 + minus - slope)), (minus, minus, minus)

    def standard_density(self, z: Array) -> Curve:
        hazard = np.exp(np.minimum(z, 300))
        return z - hazard, 1 - hazard, -hazard

    def standard_quantile(self, log_lower: Array, log_upper: Array) -> Array:
        return log_cumulative_hazard(log_lower, log_upper)

    def log_mean(self, log_k: Array) -> Array:
        return special.gammaln(1 + np.exp(-log_k))

    def paper(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def precision(self, p: Array) -> Array:
        return (1 - p) * np.log(1 - p) ** 2 / p


class Exponential(Weibull):
    name = "exponential"
    has_shape = False

    def _standardise(self, y: Array, log_k: Array) -> Jet:
        return Jet(y, np.full((1, *y.shape), -1.0), np.zeros((1, 1, *y.shape)))


class Lognormal(LogLocationScale):
    name = "lognormal"
    power_law_at_zero = False

    def standard_tails(self, z: Array) -> tuple[Curve, Curve]:
        def tail(sign: int) -> Curve:
            slope = sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * z / np.sqrt(2))
            return special.log_ndtr(sign * z), slope, -slope * (z + slope)

        return tail(1), tail(-1)

    def standard_density(self, z: Array) -> Curve:
        return -z * z / 2 - _LOG_ROOT_TWO_PI, -z, np.full_like(z, -1)

    def standard_quantile(self, log_lower: Array, log_upper: Array) -> Array:
        sign = np.where(log_lower < log_upper, 1, -1)
        return sign * special.ndtri_exp(np.minimum(log_lower, log_upper))

    def log_mean(self, log_k: Array) -> Array:
        return np.exp(-2 * log_k) / 2


class Loglogistic(LogLocationScale):
    name = "loglogistic"

    def standard_tails(self, z: Array) -> tuple[Curve, Curve]:
        shared = np.log1p(np.exp(-np.abs(z)))
        log_lower, log_upper = np.minimum(z, 0) - shared, np.minimum(-z, 0) - shared
        lower, upper = np.exp(log_lower), np.exp(log_upper)
        bend = -lower * upper
        return (log_lower, upper, bend), (log_upper, -lower, bend)

    def standard_density(self, z: Array) -> Curve:
        lower, upper = self.standard_tails(z)
        return lower[0] + upper[0], lower[1] + upper[1], 2 * lower[2]

    def standard_quantile(self, log_lower: Array, log_upper: Array) -> Array:
        return log_lower - log_upper

    def log_mean(self, log_k: Array) -> Array:
        return np.where(log_k > 0, -np.log(np.sinc(np.exp(-np.maximum(log_k, 1e-12)))), np.inf)


def _of_shape(log_k: Array) -> Array:
    k = np.exp(log_k)
    return np.stack([k, special.gammaln(k), special.digamma(k), trigamma(k)])


def _by_column(function: Callable[[Array], Array], x: Array) -> Array:
    """``function(x)``, worked out once for equal columns: many conditions share one shape."""
    if x.ndim == 2 and x.size > tuning.MANY_VALUES:
        _, first, same = np.unique(x[0], return_index=True, return_inverse=True)
        if np.array_equal(x[:, first[same]], x):
            return function(x[:, first]).take(same, axis=-1)
    return function(x)


class Gamma(Family):
    name = "gamma"
    log_concave = False

    @staticmethod
    def _jet(k: Array, value: Array, by_y: Curve, by_k: tuple[Array, Array]) -> Jet:
        """Change variables from (y, k). ``by_y`` is ∂y, ∂y∂y, ∂y∂k; ``by_k`` is ∂k, ∂k∂k."""
        d, dd = np.empty((2, *value.shape)), np.empty((2, 2, *value.shape))
        d[0], d[1] = -by_y[0], k * by_k[0]
        dd[0, 0], dd[1, 1] = by_y[1], d[1] + k * k * by_k[1]
        dd[0, 1] = dd[1, 0] = -k * by_y[2]
        return Jet(value, d, dd)

    @staticmethod
    def _density(y: Array, log_k: Array) -> tuple[Array, ...]:
        """Return k, x = t / η, and log(t f(t)) with its two derivatives in k."""
        k, log_gamma, digamma, second = _by_column(_of_shape, log_k)
        x = np.exp(np.minimum(y, 300))
        return k, x, k * y - x - log_gamma, y - digamma, -second

    def tails(self, y: Array, log_k: Array) -> tuple[Jet, Jet]:
        k, x, density, density_k, density_kk = self._density(y, log_k)
        ratio, ratio_k, ratio_kk, upper = tail_ratio(*np.broadcast_arrays(k, x))
        value, slope = np.minimum(density + ratio, -1e-17), np.exp(-ratio)
        np.negative(slope, out=slope, where=upper)
        by_y = slope, slope * (k - x - slope), -slope * ratio_k
        near = self._jet(k, value, by_y, (density_k + ratio_k, density_kk + ratio_kk))
        # Both tails are functions of the one that was summed.
        rest = -np.expm1(value)
        odds = np.exp(value) / rest
        lower_tail = value.copy(), np.ones_like(value), np.zeros_like(value)
        upper_tail = np.log(rest), -odds, -odds * (1 + odds)
        if upper.any():
            for one, other in zip(lower_tail, upper_tail, strict=True):
                one[upper], other[upper] = other[upper], one[upper]
        return near.chain(*lower_tail), near.chain(*upper_tail)

    def log_density(self, y: Array, log_k: Array, factor: Factor = None) -> Jet:
        k, x, density, density_k, density_kk = self._density(y, log_k)
        own = self._jet(k, density, (k - x, -x, np.ones(1)), (density_k, density_kk))
        return own + factor(*self.tails(y, log_k)) if factor else own

    def log_quantile(self, log_lower: Array, log_upper: Array, log_k: Array) -> Array:
        return log_inverse(np.exp(log_k), log_lower, log_upper)

    def log_mean(self, log_k: Array) -> Array:
        return log_k

    def paper(self, p: Array) -> Array:
        return Weibull().paper(p)

    def precision(self, p: Array) -> Array:
        return Weibull().precision(p)

    def from_line(self, slope: Array) -> tuple[Array, Array]:
        # The gamma with about the same mean and spread as the Weibull that the line describes.
        log_k = np.log(slope * (1 + slope) / 2)
        return log_k, special.gammaln(1 + 1 / slope) - log_k


FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (Exponential(), Weibull(), Gamma(), Lognormal(), Loglogistic())
}


def get_family(name: object) -> Family:
    """Look a family up by its name, whatever the case or hyphen."""
    key = str(name).lower().replace("-", "").strip()
    if key not in FAMILIES:
        raise DataError(f"family must be one of {', '.join(FAMILIES)}, not {name!r}.")
    return FAMILIES[key]
