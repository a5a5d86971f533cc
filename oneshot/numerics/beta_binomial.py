"""A batch's failures when its own chance of failure varies about p: the beta-binomial.

With a correlation ρ between devices of one batch, γ = ρ / (1 − ρ) and q = 1 − p,

    f(y) = C(K, y) Π_{j<y} (p + jγ) Π_{j<K−y} (q + jγ) / Π_{j<K} (1 + jγ),

which is the binomial at γ = 0. Derivatives are in (log odds, γ).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from oneshot.numerics import Array
from oneshot.numerics.incomplete_gamma import trigamma
from oneshot.numerics.jet import Jet
from oneshot.numerics.multinomial import log_coefficient

NODES = 256  # a batch with fewer possible counts is summed term by term
_LEAST = 1e-3  # γK for a larger one: this adds 0.1% to the variance, and keeps 1/γ finite
_STEP, _KNOTS = 0.25, 176  # the binomial's table runs to log odds ±44, where Kp is lost in 1


def _support(p: Array, gamma: Array, K: Array) -> tuple[Array, Array]:
    """Counts y, along a new last axis, and weights with which to sum over them.

    In a large batch they span the counts that matter, one apart at either end and smoothly
    further apart between. That serves a bell, and a spike at zero with a long tail.
    """
    if K.max() < NODES:
        y = np.arange(K.max() + 1)
        return np.minimum(y, K[..., None]), y <= K[..., None]
    precision, steps = 1 / (gamma + 1 / K), np.arange(NODES)
    below = np.nan_to_num(special.betaincinv(p * precision, (1 - p) * precision, 1e-14))
    above = np.nan_to_num(special.betaincinv((1 - p) * precision, p * precision, 1e-14))
    first = np.clip(np.floor(K * below) - 20, 0, K - steps[-1])
    excess = np.maximum(np.minimum(np.ceil(K - K * above) + 20, K) - first - steps[-1], 0)
    rate = ((np.log1p(excess) + 14) / (NODES / 2))[..., None]
    rise = special.expit(rate * (steps - steps[-1] / 2))
    y = (first[..., None] + steps + excess[..., None] * rise).clip(0, K[..., None])
    y[..., 0], y[..., -1] = first, first + steps[-1] + excess
    return y, 1 + excess[..., None] * rate * rise * (1 - rise)


def _stirling_rest(z: Array) -> Array:
    """What Stirling's leading terms leave of log Γ(z), ψ(z) and ψ′(z)."""
    u, near = 1 / np.maximum(z, 30), z < 30
    v, x = u * u, z[near]
    value = u * (1 / 12 - v * (1 / 360 - v / 1260))
    first = -u / 2 - v * (1 / 12 - v * (1 / 120 - v / 252))
    second = v / 2 + u * v * (1 / 6 - v * (1 / 30 - v / 42))
    value[near] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    first[near], second[near] = special.digamma(x) - np.log(x), trigamma(x) - 1 / x
    return np.stack([value, first, second])


def _rising(x: Array, gamma: Array, y: Array, exact: bool) -> list[Array]:
    """Σ_{j<y} of log(x + jγ), v, w, v², vw and w², for v = x / (x + jγ) and w = j / (x + jγ)."""
    x = np.maximum(x, 1e-100)
    if exact:
        j = np.arange(y.max())
        factor = x + j * gamma
        v, w = x / factor, j / factor
        sums = np.zeros((6, *factor.shape[:-1], len(j) + 1))
        np.cumsum([np.log(factor), v, w, v * v, v * w, w * w], axis=-1, out=sums[..., 1:])
        rows = np.arange(x.size).reshape(x.shape) * sums.shape[-1]
        return list(sums.reshape(6, -1).take(rows + y.astype(int), axis=1))
    a = x / gamma
    rest, growth = _stirling_rest(a + y) - _stirling_rest(a), np.log1p(y / a)
    v, vv = a * (growth + rest[1]), a * y / (a + y) - a * a * rest[2]
    value = y * np.log(x) + (a + y - 0.5) * growth - y + rest[0]
    return [value, v, (y - v) / gamma, vv, (v - vv) / gamma, (y - 2 * v + vv) / gamma**2]


def _log_mass(log_odds: Array, gamma: Array, K: Array, y: Array) -> Array:
    """log f without its coefficient, two first derivatives and three second, at y (..., nodes)."""
    exact = bool(K.max() < NODES)
    log_odds, gamma, K = log_odds[..., None], gamma[..., None], K[..., None]
    p, q, gamma = (
        special.expit(log_odds),
        special.expit(-log_odds),
        gamma + _LEAST / K * (not exact),
    )
    fail, live = _rising(p, gamma, y, exact), _rising(q, gamma, K - y, exact)
    both = _rising(np.ones_like(p), gamma, K, exact)
    by_odds = q * fail[1] - p * live[1]
    twice_by_odds = (q - p) * by_odds - q * q * fail[3] - p * p * live[3]
    value, by_gamma, ww = (fail[i] + live[i] - both[i] for i in (0, 2, 5))
    return np.stack([value, by_odds, by_gamma, twice_by_odds, p * live[4] - q * fail[4], -ww])


def _by_size(function: Callable[..., Array], K: Array, *arrays: Array) -> Array:
    """Apply a function to the small batches, and to the large, along the last axis."""
    if K.ndim == 2:  # each sample has its own sizes, so all their batches go in one row
        in_one_row = _by_size(function, K.ravel(), *(a.reshape(1, -1) for a in arrays))
        return in_one_row.reshape(-1, *K.shape)
    groups = [group for group in (K < NODES, K >= NODES) if group.any()]
    parts = [function(K[group], *(a[..., group] for a in arrays)) for group in groups]
    order = np.argsort(np.concatenate([np.flatnonzero(group) for group in groups]))
    return np.concatenate(parts, axis=-1)[..., order]


def _jet(parts: Array) -> Jet:
    return Jet(parts[0], parts[1:3], parts[[[3, 4], [4, 5]]])


def log_mass(inputs: Array, counts: Array) -> Jet:
    """log f without its coefficient, for ``inputs`` (2, n, batch) and (failed, survived)."""

    def some(K: Array, log_odds: Array, gamma: Array, failed: Array) -> Array:
        return _log_mass(log_odds, gamma, K, failed[..., None])[..., 0]

    sizes = counts.sum(axis=0)
    if (sizes == sizes[0]).all():
        sizes = sizes[0]
    return _jet(_by_size(some, sizes, *inputs, counts[0]))


def power_sums(inputs: Array, sizes: Array, power: float) -> tuple[Jet, Array]:
    """Σ f^power times 1, the score u and its derivative (as a jet), and times u u'."""

    def some(K: Array, log_odds: Array, gamma: Array) -> Array:
        y, weights = _support(special.expit(log_odds), gamma, K)
        parts = _log_mass(log_odds, gamma, K, y)
        terms = weights * np.exp(
            power * (parts[0] + log_coefficient(np.stack([y, K[:, None] - y])))
        )
        parts[0], u = 1, parts[1:3]
        squares = np.einsum("a...y,b...y->ab...", u * terms, u).reshape(4, *log_odds.shape)
        return np.concatenate([np.einsum("a...y,...y->a...", parts, terms), squares])

    sums = _by_size(some, sizes, *inputs)
    return _jet(sums), sums[6:].reshape(2, *inputs.shape)


@lru_cache(maxsize=4096)
def _binomial_curve(size: float, power: float) -> Array:
    """Polynomial pieces (degree, knot) of log Σ f^power, as the log odds fall from zero."""
    knots, K = _STEP * np.arange(_KNOTS + 1), np.array([size])
    y, weights = _support(special.expit(-knots), np.zeros(1), np.repeat(K, len(knots)))
    log_f = y * special.log_expit(-knots)[:, None] + (K - y) * special.log_expit(knots)[:, None]
    ways = y[:1] if size < NODES else y
    log_f += log_coefficient(np.stack([ways, K - ways]))
    values = np.log((weights * np.exp(power * log_f)).sum(axis=1))
    return (_through_knots() @ values).reshape(-1, _KNOTS)


@lru_cache(maxsize=1)
def _through_knots() -> Array:
    """The linear map from an even function's values at the knots to its spline's pieces."""
    at = np.arange(-_KNOTS, _KNOTS + 1)
    spline = interpolate.make_interp_spline(_STEP * at, np.eye(_KNOTS + 1)[np.abs(at)], k=7)
    starts = _STEP * np.arange(_KNOTS)
    return np.vstack([spline(starts, d) / special.factorial(d) for d in range(7, -1, -1)])


class BinomialSums:
    """Σ f^power at γ = 0, as a function of the log odds. One table serves each size of batch."""

    def __init__(self) -> None:
        self._latest = np.nan, np.empty(0), np.empty(0)

    def _tables(self, sizes: Array, power: float) -> tuple[Array, Array]:
        """Some sizes in order, among them these, and their polynomial pieces side by side."""
        known_power, known, pieces = self._latest
        if known_power == power:
            if (known.take(known.searchsorted(sizes), mode="clip") == sizes).all():
                return known, pieces
            sizes = np.append(known, sizes)
        known = np.unique(sizes)
        pieces = np.hstack([_binomial_curve(size, power) for size in known])
        self._latest = power, known, pieces
        return known, pieces

    def __call__(self, log_odds: Jet, power: float, sizes: Array) -> Jet:
        known, pieces = self._tables(sizes, power)
        distance = np.fmin(np.abs(log_odds.v), _STEP * _KNOTS - 1e-9)
        knot = (distance / _STEP).astype(int)
        value, *rest = pieces.take(known.searchsorted(sizes) * _KNOTS + knot, axis=1)
        x, first, half_second = distance - _STEP * knot, 0.0, 0.0
        for coefficient in rest:  # Horner's rule, with two derivatives
            half_second, first = half_second * x + first, first * x + value
            value = value * x + coefficient
        S = np.exp(value)
        return log_odds.chain(S, S * first * np.sign(log_odds.v), S * (2 * half_second + first**2))
