"""A trust-region Newton minimiser that works on a batch of problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oneshot.numerics import Array, tuning
from oneshot.numerics.linalg import one_thread, solve_and_rate

Derivatives = tuple[Array, Array, Array]  # values (k,), gradients (k, p), Hessians (k, p, p)

# Once it has freed one large block, glibc keeps memory instead of returning it to the system
# after every evaluation. That halves the time of a batch, and the block itself is never touched.
np.empty(4_000_000)


class Objective(NamedTuple):
    """``function(x, rows)`` at k points, each for the sample in ``rows`` of ``width`` values."""

    function: Callable[[Array, Array], Derivatives]
    width: int = 1

    def __call__(self, x: Array, rows: Array) -> Derivatives:
        value, gradient, hessian = in_pieces(self.function, self.width, x, rows)
        usable = np.isfinite(value + np.einsum("np->n", gradient) + np.einsum("npq->n", hessian))
        return np.where(usable, value, np.inf), gradient, hessian


class Solution(NamedTuple):
    """Where each search ended. ``converged`` marks a verified, isolated minimum."""

    theta: Array
    value: Array
    converged: Array
    hessian: Array

    @property
    def verified(self) -> Array:
        """The estimates, with NaN where there is none."""
        return np.where(self.converged[:, None], self.theta, np.nan)

    def take(self, rows: Array) -> "Solution":
        """Return some replicates."""
        return Solution(*(part[rows] for part in self))

    def update(self, rows: Array, other: "Solution") -> None:
        """Overwrite some replicates."""
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs


def in_pieces(
    function: Callable[..., tuple[Array, ...]], width: int, *arrays: Array
) -> list[Array]:
    """Call ``function`` on a few replicates at a time; each has ``width`` data points."""
    size = max(1, tuning.CACHE // width)
    starts = range(0, max(len(arrays[0]), 1), size)
    pieces = [function(*(a[i : i + size] for a in arrays)) for i in starts]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def by_differences(function: Callable[[Array], Array], x: Array) -> Derivatives:
    """The derivatives at x (k, p) of a function that takes several such arrays at once."""
    h, p = tuning.DIFFERENCE, x.shape[1]
    unit, (i, j) = np.eye(p), np.nonzero(np.tri(p, k=-1))
    values = function(x + h * np.vstack([np.zeros(p), unit, -unit, unit[i] + unit[j]])[:, None]).T
    centre, above, below = values[:, :1], values[:, 1 : p + 1], values[:, p + 1 : 2 * p + 1]
    hessian = (above - 2 * centre + below)[:, None] * unit
    hessian[:, i, j] = hessian[:, j, i] = (
        values[:, 2 * p + 1 :] - above[:, i] - above[:, j] + centre
    )
    return centre[:, 0], (above - below) / (2 * h), hessian / h**2


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("np,np->n", a, b)


def _cautious_step(gradient: Array, hessian: Array, radius: Array) -> Array:
    """A downhill step of at most ``radius`` along each axis of curvature."""
    curvature, axes = np.linalg.eigh(hessian)
    slope = np.einsum("npq,np->nq", axes, gradient)
    curvature = np.abs(curvature)
    damping = (np.abs(slope) / radius[:, None] - curvature).max(axis=1)
    damping = np.maximum(damping, tuning.SINGULAR * curvature.max(axis=1) + 1e-300)
    return -np.einsum("npq,nq->np", axes, slope / (curvature + damping[:, None]))


@one_thread()
@np.errstate(all="ignore")
def minimise(
    objective: Objective,
    start: Array,
    rows: Array | None = None,
    rival: Solution | None = None,
    homing: float = 0.0,
    settle: float = 0.0,
) -> Solution:
    """Descend from each row of ``start`` to the nearest minimum.

    Convergence means a positive definite Hessian and a negligible Newton step. A small
    gradient would not do: it also vanishes as an estimate runs off to infinity.

    A run that crawls along well above its ``rival`` is given up. One whose next step would leave
    it within ``homing`` times its present distance from the rival ends with an infinite value.
    Where only the lowest value is wanted, a step that would gain less than ``settle`` is the last.
    """
    rows = np.arange(len(start)) if rows is None else rows
    value, gradient, hessian = objective(start, rows)
    result = Solution(start.copy(), value.copy(), np.zeros(len(start), dtype=bool), hessian)
    reviewed = value.copy()
    live: Array = np.flatnonzero(np.isfinite(value))
    theta, value, gradient, hessian = start[live], value[live], gradient[live], hessian[live]
    radius: Array = np.ones(len(live))
    idle: Array = np.zeros(len(live), dtype=int)

    for count in range(1, tuning.MAX_STEPS + 1):
        step, curvature_ratio = solve_and_rate(hessian, -gradient)
        length = np.sqrt(_dot(step, step))
        done = length < np.minimum(tuning.TOLERANCE, curvature_ratio / tuning.VALLEY)
        if settle:
            done |= -_dot(gradient, step) / 2 < settle
        stop = done | (idle >= tuning.MAX_IDLE_STEPS) | (_dot(theta, theta) > tuning.FAR**2)
        if rival is not None:
            away = theta - rival.theta[live]
            ahead = away + step
            home = _dot(ahead, ahead) < homing**2 * _dot(away, away)
            result.value[live[home]] = np.inf
            stop |= home
            if count % tuning.REVIEW_STEPS == 0:
                behind, progress = value - rival.value[live], reviewed[live] - value
                stop |= behind > tuning.PATIENCE * progress + tuning.CLEARLY_BEHIND
                reviewed[live] = value
        if stop.any():
            ended = np.flatnonzero(done)
            where, last = live[ended], step.take(ended, axis=0)
            result.hessian[where], result.converged[where] = hessian.take(ended, axis=0), True
            result.theta[where] += last
            result.value[where] += _dot(gradient.take(ended, axis=0), last) / 2
            state = live, theta, value, gradient, hessian, radius, idle, step, length
            going = np.flatnonzero(~stop)
            live, theta, value, gradient, hessian, radius, idle, step, length = (
                part.take(going, axis=0) for part in state
            )
        if not len(live):
            break

        wild = ~(length <= radius)
        if wild.any():
            step[wild] = _cautious_step(gradient[wild], hessian[wild], radius[wild])
            length[wild] = np.minimum(np.linalg.norm(step[wild], axis=1), radius[wild])
        trial = theta + step
        new_value, new_gradient, new_hessian = objective(trial, rows[live])
        gain, noise = value - new_value, tuning.NOISE * (1 + np.abs(value))
        sure = ~wild & (length < tuning.SURE_STEP) & np.isfinite(gain)
        worse = ~((gain >= -noise) | sure)
        idle = np.where(np.abs(gain) <= noise, idle + 1, 0)
        radius = np.where(worse, length / tuning.SHRINK, np.maximum(radius, tuning.GROW * length))
        trial[worse], new_value[worse] = theta[worse], value[worse]
        new_gradient[worse], new_hessian[worse] = gradient[worse], hessian[worse]
        theta, value, gradient, hessian = trial, new_value, new_gradient, new_hessian
        result.theta[live], result.value[live] = theta, value
    return result


def bisect(
    increasing: Callable[[Array], Array], target: Array, low: Array | float, high: Array | float
) -> Array:
    """Solve ``increasing(x) = target`` elementwise, between ``low`` and ``high``."""
    for _ in range(64):
        middle = (low + high) / 2 + np.zeros(target.shape)
        above = increasing(middle) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return middle
