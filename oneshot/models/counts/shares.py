"""What a background and an immune share add to the one-shot model, beyond its probabilities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from oneshot.inference.life import Life
from oneshot.inference.problem import Estimator, Problem
from oneshot.inference.profile import Profile, Tasks
from oneshot.inference.quantities import Quantity
from oneshot.numerics import Array
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Family

# The data cannot tell an immune share from a long tail if they allow both none and this much...
_LARGE_SHARE = 0.5
_ALLOWED = 1.645  # ...within this root, which makes a 90% interval
LONG_TAIL = (
    "the data cannot tell an immune share from a long tail: they fit both a curve that goes on "
    "rising and one that levels off at half or less. Test for longer, until failures stop. Or "
    'leave immune out, or give its value with fixed={"immune": ...}.'
)
NO_CURVE = (
    "there is no finite estimate: beside the {}, the failures do not trace a curve. They do not "
    "rise with time, or they rise in one step between two inspections. Inspect at more times, or "
    "give a known shape or share with fixed=."
)


class Guess(NamedTuple):
    """Starting values (n, 1) of the shares, and the susceptible's fractions failed (n, cell)."""

    background: Array
    immune: Array
    failed: Array


def guess(
    p: Array, reached: Array, trusted: Array, span: Span, b: float | None, c: float | None
) -> Guess:
    """From the fractions ``p`` that failed, of the fractions that ``reached`` each span.

    A share that is None is unknown. It is set at the edge of the range of the ``trusted`` cells.
    """
    by_then = 1 - reached * (1 - p)
    new = np.ones(p.shape[1], dtype=bool) if span.screened is None else ~span.screened
    if b is None:
        # The floor of a rising curve is the least of the means up to each time.
        log_time = span.time if span.aged is None else np.where(span.aged, span.time, -np.inf)
        order = np.argsort(log_time)
        counted = (trusted & new)[:, order]
        means = np.cumsum(p[:, order] * counted, axis=1) / np.cumsum(counted, axis=1)
        background = np.fmin.reduce(means, axis=1, keepdims=True, initial=0.6)
    else:
        background = np.full((len(p), 1), b)
    if c is None:
        highest = np.where(trusted, by_then, 0).max(axis=1, keepdims=True)
        immune = (0.9 * (1 - highest) / (1 - background)).clip(0.01, 0.999)
    else:
        immune = np.full((len(p), 1), c)
    among_working = np.where(new, (p - background) / (1 - background), p)
    immune_at_start = np.minimum(immune / reached, 0.999)
    failed = (among_working / (1 - immune_at_start)).clip(p / 10, 0.99)
    return Guess(background, immune, failed)


def life_of_all(
    family: Family,
    susceptible: Life,
    split: Callable[[Array], tuple[Array, Array]],
    shares: Callable[[Array], tuple[Array, Array]],
) -> Life:
    """The life of all devices, if ``shares(θ)`` are the background and the immune, (n, 1, 1)."""

    def log_of(hazard: Array) -> Array:
        return np.log(np.maximum(hazard, 0))

    def log_hazard_at_zero(theta: Array) -> Array:
        return log_of(-np.log1p(-shares(theta)[0]))

    def log_hazard(theta: Array, log_times: Array) -> Array:
        b, c = shares(theta)
        own = np.exp(susceptible.log_hazard(theta, log_times))
        # A derivative at a share of zero steps just below it. That must leave a hazard.
        c = np.maximum(c, -np.exp(-own) / 2)
        if_worked = np.where(c == 0, own, -np.log(c + (1 - c) * np.exp(-own)))
        if_worked = np.where(own < 1, -np.log1p((1 - c) * np.expm1(-np.minimum(own, 1))), if_worked)
        return log_of(if_worked - np.log1p(-np.maximum(b, -if_worked / 2)))

    def log_quantile(theta: Array, p: Array) -> Array:
        b, c = shares(theta)
        log_scale, log_shape = split(theta)
        own = (p - b) / ((1 - b) * (1 - c))
        within = np.where((own > 0) & (own < 1), own, 0.5)
        y = family.log_quantile(np.log(within), np.log1p(-within), log_shape)
        return np.select([own <= 0, own >= 1], [-np.inf, np.inf], log_scale + y)

    def log_mean(theta: Array) -> Array:
        b, c = shares(theta)
        return np.where(c > 0, np.inf, susceptible.log_mean(theta) + np.log1p(-b))

    parts = log_hazard, log_quantile, log_mean
    return Life(susceptible.conditions, *parts, log_hazard_at_zero, susceptible)


def like_a_long_tail(problem: Problem, estimator: Estimator, theta: Array, samples: Array) -> Array:
    """Whether the profile of each fit's immune share allows both none and a large one."""
    position = problem.names.index("immune")
    share = Quantity(np.positive, pd.Index(problem.names)).column(position)
    profile = Profile(problem, estimator, theta, samples, share)
    estimate = theta[:, position]
    doubtful = np.ones(len(theta), dtype=bool)
    for target, inside in ((_LARGE_SHARE, estimate >= _LARGE_SHARE), (1e-3, estimate <= 1e-3)):
        rows = np.flatnonzero(doubtful & ~inside)
        if len(rows):
            tasks = Tasks(rows, np.zeros(len(rows), dtype=int))
            point = profile.at(np.full(len(rows), target), profile.x[rows], tasks)
            doubtful[rows] = point.root < _ALLOWED
    return doubtful
