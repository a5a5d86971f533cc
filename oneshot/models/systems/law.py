"""The lifetime distribution of a system of like components, and integrals over it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import interpolate, special

from oneshot.numerics import Array
from oneshot.numerics.families import FAMILIES, Family
from oneshot.numerics.jet import Jet
from oneshot.numerics.solver import invert

# Shapes are searched from e⁻⁴ above the smallest that has an integral, up to e¹⁴.
_KNOTS = np.arange(-4, 14.01, 0.125)


def _polynomial(coefficients: Array, log_odds: Array) -> tuple[Array, Array, Array]:
    """log Σ cⱼ oddsʲ, and its two derivatives in the log odds."""
    least, most = np.flatnonzero(coefficients)[[0, -1]]
    # Beyond this the highest power would overflow, and is the whole sum.
    bounded = np.minimum(log_odds, 660 / max(most - least, 1))
    odds = np.exp(bounded)
    total, first, second = (coefficients[most] * most**m for m in range(3))
    for j in range(most - 1, least - 1, -1):
        c = coefficients[j]
        total, first, second = total * odds + c, first * odds + j * c, second * odds + j * j * c
    first = first / total
    value = np.log(total) + least * bounded + most * (log_odds - bounded)
    return value, first, second / total - first * first


def _log_tails(log_odds: Array) -> tuple[Array, Array]:
    return special.log_expit(log_odds), special.log_expit(-log_odds)


@dataclass(frozen=True)
class Law:
    """With component tails F and S, each function of the system is a sum of terms c Fʲ Sⁿ⁻ʲ.

    As for a family, ``y`` is log(time / scale) and ``log_k`` is log shape. A lone component is the
    system with signature (1,).
    """

    family_name: str
    signature: tuple[float, ...]

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @cached_property
    def _coefficients(self) -> dict[str, Array]:
        s, n = np.array(self.signature), len(self.signature)
        subsets = special.binom(n, np.arange(n + 1))
        return {
            "density": s * n * special.binom(n - 1, np.arange(n)),
            "failed": subsets * np.append(0, np.cumsum(s)),
            "working": subsets * np.append(np.cumsum(s[::-1])[::-1], 0),
        }

    def log_part(self, part: str, log_lower: Array, log_upper: Array) -> Array:
        """The log of P(failed), P(working), or the system's density over the component's."""
        c = self._coefficients[part]
        return (len(c) - 1) * log_upper + _polynomial(c, log_lower - log_upper)[0]

    def _jet(self, part: str, lower: Jet, upper: Jet) -> Jet:
        c, odds = self._coefficients[part], lower - upper
        return upper * (len(c) - 1) + odds.chain(*_polynomial(c, odds.v))

    def log_density(self, y: Array, log_k: Array) -> Jet:
        """The log density of the system's log time."""
        factor = partial(self._jet, "density") if len(self.signature) > 1 else None
        return self.family.log_density(y, log_k, factor)

    def log_survival(self, y: Array, log_k: Array) -> Jet:
        """The log of the system's reliability."""
        return self._jet("working", *self.family.tails(y, log_k))

    def log_tails(self, y: Array, log_k: Array) -> tuple[Array, Array]:
        """The log probabilities that the system has failed, and that it has not."""
        lower, upper = (jet.v for jet in self.family.tails(y, log_k))
        return self.log_part("failed", lower, upper), self.log_part("working", lower, upper)

    @np.errstate(divide="ignore")
    def component_tails(self, p: Array) -> tuple[Array, Array]:
        """The component's log F and log S when the system has failed with probability p."""

        def log_odds(x: Array) -> Array:
            c = self._coefficients
            return _polynomial(c["failed"], x)[0] - _polynomial(c["working"], x)[0]

        return _log_tails(invert(log_odds, special.logit(p), -750.0, 750.0))

    def smallest_shape(self, power: float) -> float:
        """The shape at or below which ∫ f ** (1 + power) diverges."""
        earliest = np.flatnonzero(self.signature)[0] + 1
        return float(self.family.power_law_at_zero * power / (1 + power) / earliest)

    def nodes(
        self, log_k: Array, low: Array | None = None, high: Array | None = None
    ) -> tuple[Array, Array]:
        """Points y and log weights for averaging over the system's lifetime.

        The average is conditional on lying above ``low`` or below ``high``, given as the
        component's log odds of failure. The rule is tanh-sinh in the component's F, which is
        untroubled by a density that is infinite at zero.
        """
        reach, step = (7, 1 / 8) if low is None else (2.75, 1 / 4)
        step /= max(1, len(self.signature) / 4) ** 0.5
        x = np.arange(-round(reach / step), round(reach / step) + 1) * step
        lower, upper = _log_tails(np.pi * np.sinh(x))
        weight = lower + upper + np.log(np.cosh(x))
        if low is not None:
            below, above = _log_tails(low)
            lower, upper = np.logaddexp(below, above + lower), above + upper
        if high is not None:
            below, above = _log_tails(high)
            lower, upper = below + lower, np.logaddexp(above, below + upper)
        weight = special.log_softmax(weight + self.log_part("density", lower, upper), axis=-1)
        y = self.family.log_quantile(lower, upper, log_k)
        return y, np.broadcast_to(weight, y.shape)

    def log_mean(self, log_k: Array) -> Array:
        """log(mean life / scale), for ``log_k`` with a last axis of length 1."""
        y, weight = self.nodes(log_k)
        # The system's upper tail is the component's to the power of its smallest path.
        path = len(self.signature) - np.flatnonzero(self.signature)[-1]
        finite = np.isfinite(self.family.log_mean(log_k + np.log(path)))
        return np.where(finite, special.logsumexp(y + weight, axis=-1, keepdims=True), np.inf)

    def log_integral_directly(self, log_k: Array, beta: float) -> Array:
        """log ∫ f ** (1 + β) at scale 1, by quadrature, for ``log_k`` of shape (n, 1)."""
        y, weight = self.nodes(log_k)
        terms = weight + beta * (self.log_density(y, log_k).v - y)
        return special.logsumexp(np.where(np.isnan(terms), -np.inf, terms), axis=1)

    def log_integral(self, theta: Array, beta: float) -> Jet:
        """log ∫ f ** (1 + β) with its derivatives, as a jet of shape (n, 1); NaN if it diverges.

        The scale contributes −β log scale exactly, so one curve in the shape serves all fits.
        """
        n, p = theta.shape
        value, d, dd = -beta * theta[:, :1], np.zeros((p, n, 1)), np.zeros((p, p, n, 1))
        d[0] = -beta
        if p == 1:
            return Jet(value + self.log_integral_directly(np.zeros((1, 1)), beta), d, dd)
        curve, shape = _integral_curve(self, beta), np.exp(theta[:, 1:])
        excess = shape - self.smallest_shape(beta)
        x, slope = np.log(excess), shape / excess
        first = curve(x, 1)
        d[1], dd[1, 1] = first * slope, curve(x, 2) * slope**2 + first * slope * (1 - slope)
        return Jet(value + curve(x), d, dd)


@lru_cache(maxsize=512)
def _integral_curve(law: Law, beta: float) -> Any:
    log_k = np.log(law.smallest_shape(beta) + np.exp(_KNOTS))[:, None]
    curve = interpolate.make_interp_spline(_KNOTS, law.log_integral_directly(log_k, beta), k=7)
    return interpolate.PPoly.from_spline(curve, extrapolate=False)  # faster in this form
