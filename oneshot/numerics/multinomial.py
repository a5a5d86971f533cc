"""A batch's counts as one multinomial draw: their mass f, and sums of its powers.

Derivatives are in the log probabilities ω of the outcomes, in which the score is the counts.
"""

import numpy as np
from scipy import special

from oneshot.numerics import Array
from oneshot.numerics.jet import Jet

_REACH, _SKEW = 7.5, 8  # standard deviations, and further counts, that hold all but 1e-12
_COUNTS = 80  # nodes across that reach; a stride then never exceeds half a standard deviation
_ANGLES, _DECAY = 16, 28  # nodes of the Fourier integral, out to where it has fallen by e⁻²⁸


def log_coefficient(counts: Array) -> Array:
    """The log of the number of ways to get these counts (outcome, ...)."""
    return special.gammaln(counts.sum(axis=0) + 1) - special.gammaln(counts + 1).sum(axis=0)


def log_mass(log_p: Array, counts: Array) -> Jet:
    """log f, without the coefficient."""
    value = (counts * np.where(counts > 0, log_p, 0)).sum(axis=0)
    return Jet(value, counts, np.zeros((len(counts), *counts.shape)))


def _transforms(log_mean: Array, period: Array, power: float) -> Array:
    """Σ Poisson(y)^power (y − mean)ᵐ exp(i t (y − mean)), as (m = 0 to 2, cell, angle t)."""
    mean = np.exp(log_mean)
    reach = _REACH * np.sqrt(mean / power)
    first = np.floor(np.maximum(mean - reach, 0))
    width = mean + reach + _SKEW - first
    stride = np.ceil(width / (_COUNTS - 1))
    steps = np.arange(min(_COUNTS, int(np.fmax.reduce(width, initial=0)) + 2))
    y = first[:, None] + stride[:, None] * steps
    log_poisson = y * log_mean[:, None] - mean[:, None] - special.gammaln(y + 1)
    terms, gap = stride[:, None] * np.exp(power * log_poisson), y - mean[:, None]
    moments = np.stack([terms, terms * gap, terms * gap**2])
    turns = 2j * np.pi * (np.arange(_ANGLES) + 0.5)
    sums = np.full((3, len(mean), _ANGLES), np.nan, dtype=complex)
    for pace in np.unique(stride / period):
        same = stride / period == pace
        waves = np.exp(np.outer(pace * steps, turns))
        sums[:, same] = (moments[:, same] @ waves.view(float)).view(complex)
    return sums * np.exp(np.outer((first - mean) / period, turns))


def power_sums(log_p: Array, sizes: Array, power: float) -> tuple[Jet, Array]:
    """Σ f^power times 1, the score u and its derivative (as a jet), and times u u'.

    Multinomial counts are independent Poisson counts, given their total. So the sum over every
    way to split the total is a convolution, which is one integral of a product of transforms.
    That treats all outcomes alike, and costs the same for a batch of any size.
    """
    outcomes, shape = range(len(log_p)), log_p.shape[1:]
    K = np.broadcast_to(sizes, shape).ravel()
    log_mean = np.log(K) + np.maximum(log_p.reshape(len(log_p), -1), -700)
    last_angle = np.arccos(np.maximum(1 - _DECAY * power / K, -1))
    period = 2 * np.ceil(_ANGLES * np.pi / last_angle)
    transforms = [_transforms(each, period, power) for each in log_mean]

    def moment(*of: int) -> Array:
        return np.prod([transforms[r][of.count(r)] for r in outcomes], axis=0).real.sum(axis=1)

    total, mean = moment(), np.exp(log_mean)
    shift = np.array([moment(r) for r in outcomes]) / total
    spread = np.array([[moment(r, s) for s in outcomes] for r in outcomes]) / total
    S = 2 * total / period / np.exp(power * (K * np.log(K) - K - special.gammaln(K + 1)))
    u = mean + shift
    squares = (S * (spread - shift * shift[:, None] + u * u[:, None])).reshape(-1, *log_p.shape)
    return Jet(S.reshape(shape), (S * u).reshape(log_p.shape), np.zeros_like(squares)), squares
