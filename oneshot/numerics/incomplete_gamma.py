"""The regularised incomplete gamma function with two derivatives in its shape.

The textbook derivative is an alternating ₂F₂ series, which loses every digit for large x.
Both methods here add only positive terms.
"""

import numpy as np
from scipy import special

from oneshot.numerics import Array

_SERIES_LIMIT = 10.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_MOMENTS = np.stack([_WEIGHTS, _WEIGHTS * _NODES, _WEIGHTS * _NODES**2], axis=1)


def trigamma(k: Array) -> Array:
    """ψ′(k) to about 1e-12, many times faster than ``scipy.special.polygamma``."""
    u = 1 / (k + 8)
    v = u * u
    tail = u + v / 2 + u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * 5 / 66))))
    return sum((1 / (k + n) ** 2 for n in range(8)), tail)


def _series(k: Array, x: Array) -> tuple[Array, Array, Array]:
    """Horner's rule for Σ xⁿ / (k (k+1) … (k+n)), and the derivatives of its logarithm."""
    terms = np.fmax(x + 9 * np.sqrt(x) + 8, 1).astype(np.uint8).ravel()
    # In this order, the values that need the n-th term are all at the end.
    order, shape = terms.argsort(kind="stable"), x.shape
    starts = np.bincount(terms, minlength=1).cumsum()
    state = np.zeros((7, x.size))
    state[0], state[1], state[2] = k.ravel()[order], x.ravel()[order], 1
    for n in range(len(starts) - 1, 0, -1):
        own_k, own_x, total, first, half_second, u, scratch = state[:, starts[n - 1] :]
        np.reciprocal(np.add(own_k, n, out=u), out=u)
        first -= np.multiply(u, total, out=scratch)
        half_second -= np.multiply(u, first, out=scratch)
        u *= own_x
        half_second *= u
        first *= u
        total *= u
        total += 1
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    total, first, half_second = state[2:5].take(back, axis=1).reshape(3, *shape)
    first /= total
    return np.log(total / k), first - 1 / k, 2 * half_second / total - first**2 + 1 / k**2


def _quadrature(k: Array, x: Array) -> tuple[Array, Array, Array]:
    """The same from ∫ exp(k s − x (eˢ − 1)) ds, taken from 0 away from the mode."""
    gap, fall = np.abs(x - k), 36.0
    end = np.where(x >= k, 2, -2) * fall / (gap + np.hypot(gap, np.sqrt(2 * fall * x)))
    for _ in range(2):
        end -= (x * np.expm1(end) - k * end - fall) / (x * np.exp(end) - k)
    s = end[:, None] * _NODES
    total, first, second = (np.exp(k[:, None] * s - x[:, None] * np.expm1(s)) @ _MOMENTS).T
    mean = first / total
    return np.log(total * np.abs(end)), mean * end, (second / total - mean**2) * end**2


def tail_ratio(k: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """Return log(tail / (x f(x))), its two derivatives in k, and whether it is the upper tail."""
    far = x > _SERIES_LIMIT
    parts = _series(k, np.where(far, 0.0, x))
    if far.any():
        for part, values in zip(parts, _quadrature(k[far], x[far]), strict=True):
            part[far] = values
    return *parts, far & (x >= k)


def log_inverse(k: Array, log_lower: Array, log_upper: Array) -> Array:
    """Return log x with the given tail probabilities, even where x itself underflows."""
    k, log_lower, log_upper = np.broadcast_arrays(k, log_lower, log_upper)
    result = np.array((log_lower + special.gammaln(k + 1)) / k)
    lower = (result > -40) & (log_lower <= log_upper)
    upper = (result > -40) & ~lower
    result[lower] = np.log(special.gammaincinv(k[lower], np.exp(log_lower[lower].clip(-700))))
    result[upper] = np.log(special.gammainccinv(k[upper], np.exp(log_upper[upper].clip(-700))))
    return result
