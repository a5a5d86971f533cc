"""A trust-region Newton minimiser that works on a batch of problems at once."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ._jet import Array
from ._linalg import SINGULAR, solve_and_rate

Derivatives = tuple[Array, Array, Array]
# (parameters (k, p), the replicate of each) -> value (k,), gradient (k, p), Hessian (k, p, p)
Objective = Callable[[Array, Array], Derivatives]

# Newton's method squares the error, so taking a last step this short leaves about 1e-10.
TOLERANCE = 1e-5
NOISE = 1e-13
MAX_STEPS = 200
MAX_IDLE_STEPS = 6
# Callers scale their parameters to be of order one, so this far out nothing is left to find.
FAR = 200.0
# Array length at which an objective's intermediate results still fit the processor's cache.
CACHE = 12_000
_HOMING = 0.4

# Once it has freed one large block, glibc keeps memory instead of returning it to the system
# after every evaluation. That halves the time of a batch, and the block itself is never touched.
np.empty(4_000_000)


class Solution(NamedTuple):
    """Where each search ended. ``converged`` marks a verified, isolated minimum."""

    theta: Array
    value: Array
    converged: Array
    hessian: Array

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
    size = max(1, CACHE // width)
    starts = range(0, max(len(arrays[0]), 1), size)
    pieces = [function(*(a[i : i + size] for a in arrays)) for i in starts]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _evaluate(objective: Objective, width: int, theta: Array, rows: Array) -> Derivatives:
    value, gradient, hessian = in_pieces(objective, width, theta, rows)
    usable = np.isfinite(value + np.einsum("np->n", gradient) + np.einsum("npq->n", hessian))
    return np.where(usable, value, np.inf), gradient, hessian


def _cautious_step(gradient: Array, hessian: Array, radius: Array) -> Array:
    """A downhill step of at most ``radius`` along each axis of curvature."""
    curvature, axes = np.linalg.eigh(hessian)
    slope = np.einsum("npq,np->nq", axes, gradient)
    curvature = np.abs(curvature)
    damping = (np.abs(slope) / radius[:, None] - curvature).max(axis=1)
    damping = np.maximum(damping, SINGULAR * curvature.max(axis=1) + 1e-300)
    return -np.einsum("npq,nq->np", axes, slope / (curvature + damping[:, None]))


@np.errstate(all="ignore")
def minimise(
    objective: Objective,
    start: Array,
    width: int,
    rows: Array | None = None,
    rival: Solution | None = None,
    homing: float = 0.0,
) -> Solution:
    """Descend from each row of ``start`` to the nearest minimum.

    Convergence means a positive definite Hessian and a negligible Newton step. A small
    gradient would not do: it also vanishes as an estimate runs off to infinity.

    A run that crawls along well above its ``rival`` is given up. One whose next step would leave
    it within ``homing`` times its present distance from the rival ends with an infinite value.
    """
    rows = np.arange(len(start)) if rows is None else rows
    value, gradient, hessian = _evaluate(objective, width, start, rows)
    result = Solution(start.copy(), value.copy(), np.zeros(len(start), dtype=bool), hessian)
    live = np.flatnonzero(np.isfinite(value))
    theta, value, gradient, hessian = start[live], value[live], gradient[live], hessian[live]
    radius, idle = np.ones(len(live)), np.zeros(len(live), dtype=int)

    earlier = result.value.copy()
    for count in range(MAX_STEPS):
        step, condition = solve_and_rate(hessian, -gradient)
        length = np.sqrt(np.einsum("np,np->n", step, step))
        # Beside a flat, curved valley the Hessian looks definite only because the step is not
        # yet zero. So the step must also be too short to change the weakest curvature.
        done = length < np.minimum(TOLERANCE, condition / 100)
        stop = done | (idle >= MAX_IDLE_STEPS) | (np.einsum("np,np->n", theta, theta) > FAR**2)
        if rival is not None:
            away = theta - rival.theta[live]
            home = np.linalg.norm(away + step, axis=1) < homing * np.linalg.norm(away, axis=1)
            result.value[live[home]] = np.inf
            stop |= home
            if count % 6 == 5:
                stop |= value - rival.value[live] > 5 * (earlier[live] - value) + 1e-6
                earlier[live] = value
        if stop.any():
            result.hessian[live[done]] = hessian[done]
            result.theta[live[done]] = theta[done] + step[done]
            result.value[live[done]] += np.einsum("np,np->n", gradient[done], step[done]) / 2
            result.converged[live[done]] = True
            state = live, theta, value, gradient, hessian, radius, idle, step, length
            live, theta, value, gradient, hessian, radius, idle, step, length = (
                part[~stop] for part in state
            )
        if not len(live):
            break

        wild = ~(length <= radius)
        if wild.any():
            step[wild] = _cautious_step(gradient[wild], hessian[wild], radius[wild])
            length[wild] = np.minimum(np.linalg.norm(step[wild], axis=1), radius[wild])
        trial = theta + step
        new_value, new_gradient, new_hessian = _evaluate(objective, width, trial, rows[live])
        gain, noise = value - new_value, NOISE * (1 + np.abs(value))
        # Next to a minimum the gain drowns in rounding error, but the derivatives do not.
        worse = ~((gain >= -noise) | (~wild & (length < 1e-3) & np.isfinite(gain)))
        idle = np.where(np.abs(gain) <= noise, idle + 1, 0)
        radius = np.where(worse, length / 3, np.maximum(radius, 1.5 * length))
        trial[worse], new_value[worse] = theta[worse], value[worse]
        new_gradient[worse], new_hessian[worse] = gradient[worse], hessian[worse]
        theta, value, gradient, hessian = trial, new_value, new_gradient, new_hessian
        result.theta[live], result.value[live] = theta, value
    return result


def lowest(first: Solution, others: Solution) -> Solution:
    """Each replicate's best run, where ``others`` holds equally many in a row for each.

    A run that is lower but unfinished beats any minimum: that minimum is not the global one.
    """
    n = len(first.value)
    runs = Solution(
        *(
            np.concatenate([one[:, None], more.reshape(n, -1, *more.shape[1:])], axis=1)
            for one, more in zip(first, others, strict=True)
        )
    )
    margin = 1e3 * NOISE * (1 + np.abs(runs.value))
    best = np.argmin(runs.value + np.where(runs.converged, 0, margin), axis=1)
    return Solution(*(part[np.arange(n), best] for part in runs))


def search(
    objective: Objective,
    found: Solution,
    starts: Callable[[Array, int], Array],
    width: int,
    counts: tuple[int, int],
    doubtful: Array | None,
    minima_only: bool = False,
) -> None:
    """Look for lower minima than ``found``, and keep them in it.

    ``starts(rows, count)`` gives points (rows, count, p). With ``doubtful=None`` every replicate
    gets ``counts[1]`` of them. Otherwise the doubtful ones get a probe from ``counts[0]``, and
    the full search is for those with no minimum yet, or a probe that does not come back to it.
    With ``minima_only``, runs that end at no minimum are ignored, however low they get.
    """

    def runs(rows: Array, count: int, homing: float) -> Iterator[tuple[Array, Solution]]:
        size = max(1, 20 * CACHE // (width * count))
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            each = np.repeat(some, count)
            points = starts(some, count).reshape(len(each), -1)
            more = minimise(objective, points, width, each, found.take(each), homing)
            more.value[~more.converged & minima_only] = np.inf
            yield some, more

    found.value[~found.converged & minima_only] = np.inf
    wanted = np.ones_like(found.converged) if doubtful is None else ~found.converged
    if doubtful is not None:
        for some, probes in runs(np.flatnonzero(doubtful & found.converged), counts[0], _HOMING):
            wanted[some] = np.isfinite(probes.value).reshape(len(some), -1).any(axis=1)
    for some, more in runs(np.flatnonzero(wanted), counts[1], 0):
        found.update(some, lowest(found.take(some), more))


def bisect(
    increasing: Callable[[Array], Array], target: Array, low: Array | float, high: Array | float
) -> Array:
    """Solve ``increasing(x) = target`` elementwise, between ``low`` and ``high``."""
    for _ in range(64):
        middle = (low + high) / 2 + np.zeros(target.shape)
        above = increasing(middle) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return middle
