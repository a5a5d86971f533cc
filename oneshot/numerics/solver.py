"""A trust-region Newton minimiser that works on a batch of problems at once.

Each of k *runs* descends from its own start, in p coordinates. It takes Newton's step if that lies
within its trust radius, and a cautious one if not. A step that goes uphill is undone, and the
radius shrinks. A run that ends is dropped from the arrays, so that the slowest costs little.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oneshot.numerics import Array, tuning
from oneshot.numerics.linalg import dot, one_thread, solve_and_rate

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

    @classmethod
    def nowhere(cls, n: int, parameters: int, coordinates: int) -> "Solution":
        """Searches that have found nothing yet."""
        theta = np.full((n, parameters), np.nan)
        hessian = np.full((n, coordinates, coordinates), np.nan)
        return cls(theta, np.full(n, np.inf), np.zeros(n, dtype=bool), hessian)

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


def _cautious_step(gradient: Array, hessian: Array, radius: Array) -> Array:
    """A downhill step of at most ``radius`` along each axis of curvature."""
    curvature, axes = np.linalg.eigh(hessian)
    slope = np.einsum("npq,np->nq", axes, gradient)
    curvature = np.abs(curvature)
    damping = (np.abs(slope) / radius[:, None] - curvature).max(axis=1)
    damping = np.maximum(damping, tuning.SINGULAR * curvature.max(axis=1) + 1e-300)
    return -np.einsum("npq,nq->np", axes, slope / (curvature + damping[:, None]))


@dataclass
class _Runs:
    """The runs that are still going, with one entry for each in every array."""

    number: Array  # among all the runs
    x: Array
    value: Array
    gradient: Array
    hessian: Array
    radius: Array
    idle_steps: Array  # in a row, that gained only rounding error
    reviewed: Array  # the value when the run was last compared with its rival

    def take(self, which: Array) -> "_Runs":
        return _Runs(*(part.take(which, axis=0) for part in vars(self).values()))


def _at_minimum(runs: _Runs, step: Array, curvature_ratio: Array, settle: Array | None) -> Array:
    """Whether Newton's step is negligible. It is NaN unless the Hessian is positive definite."""
    negligible = np.minimum(tuning.TOLERANCE, curvature_ratio / tuning.VALLEY)
    done = np.sqrt(dot(step, step)) < negligible
    if settle is not None:
        done |= -dot(runs.gradient, step) / 2 < settle[runs.number]
    return done


def _lost(runs: _Runs) -> Array:
    """Whether a run is on a plateau, or has gone so far that there is nothing to find."""
    return (runs.idle_steps >= tuning.MAX_IDLE_STEPS) | (dot(runs.x, runs.x) > tuning.FAR**2)


def _homing_in(runs: _Runs, step: Array, rival: Solution, homing: float) -> Array:
    away = runs.x - rival.theta[runs.number]
    away_after = away + step
    return dot(away_after, away_after) < homing**2 * dot(away, away)


def _outrun(runs: _Runs, rival: Solution) -> Array:
    """Whether a run, at its pace since the last review, will find nothing beyond its rival."""
    behind = runs.value - rival.value[runs.number]
    progress = runs.reviewed - runs.value
    runs.reviewed = runs.value.copy()
    cannot_catch_up = behind > tuning.PATIENCE * progress + tuning.CLEARLY_BEHIND
    # Most runs follow a rival that has no minimum down its endless valley, and ever more slowly.
    # Drawing level with it there would show nothing.
    not_overtaking = behind > progress - tuning.CLEARLY_BEHIND
    return np.where(rival.converged[runs.number], cannot_catch_up, not_overtaking)


def _record_minima(result: Solution, runs: _Runs, step: Array, done: Array) -> None:
    """Take the last step, which needs no evaluation."""
    ended = np.flatnonzero(done)
    number = runs.number[ended]
    last_step = step.take(ended, axis=0)
    result.converged[number] = True
    result.hessian[number] = runs.hessian.take(ended, axis=0)
    result.theta[number] += last_step
    result.value[number] += dot(runs.gradient.take(ended, axis=0), last_step) / 2


def _try_step(objective: Objective, rows: Array, runs: _Runs, step: Array) -> None:
    """Move the runs that go downhill, and set every trust radius."""
    length = np.sqrt(dot(step, step))
    trusted = length <= runs.radius
    if not trusted.all():
        wild = ~trusted
        step[wild] = _cautious_step(runs.gradient[wild], runs.hessian[wild], runs.radius[wild])
        length[wild] = np.minimum(np.linalg.norm(step[wild], axis=1), runs.radius[wild])
    x = runs.x + step
    value, gradient, hessian = objective(x, rows[runs.number])

    gain = runs.value - value
    noise = tuning.NOISE * (1 + np.abs(runs.value))
    too_short_to_judge = trusted & (length < tuning.SURE_STEP) & np.isfinite(gain)
    undone = ~((gain >= -noise) | too_short_to_judge)
    runs.idle_steps = np.where(np.abs(gain) <= noise, runs.idle_steps + 1, 0)
    grown = np.maximum(runs.radius, tuning.GROW * length)
    runs.radius = np.where(undone, length / tuning.SHRINK, grown)

    x[undone] = runs.x[undone]
    value[undone] = runs.value[undone]
    gradient[undone] = runs.gradient[undone]
    hessian[undone] = runs.hessian[undone]
    runs.x = x
    runs.value = value
    runs.gradient = gradient
    runs.hessian = hessian


@one_thread()
@np.errstate(all="ignore")
def minimise(
    objective: Objective,
    start: Array,
    rows: Array | None = None,
    rival: Solution | None = None,
    homing: float = 0.0,
    settle: Array | None = None,
    steps: int = tuning.MAX_STEPS,
) -> Solution:
    """Descend from each row of ``start`` to the nearest minimum.

    Convergence means a positive definite Hessian and a negligible Newton step. A small
    gradient would not do: it also vanishes as an estimate runs off to infinity.

    A run that crawls along well above its ``rival`` is given up. One whose next step would leave
    it within ``homing`` times its present distance from the rival ends with an infinite value.
    Where only the lowest value is wanted, a step that would gain less than ``settle`` is the last.
    """
    k = len(start)
    rows = np.arange(k) if rows is None else rows
    value, gradient, hessian = objective(start, rows)
    result = Solution(start.copy(), value.copy(), np.zeros(k, dtype=bool), hessian)
    runs = _Runs(np.arange(k), start, value, gradient, hessian, np.ones(k), np.zeros(k), value)
    runs = runs.take(np.flatnonzero(np.isfinite(value)))

    for count in range(1, steps + 1):
        step, curvature_ratio = solve_and_rate(runs.hessian, -runs.gradient)
        done = _at_minimum(runs, step, curvature_ratio, settle)
        stop = done | _lost(runs)
        if rival is not None:
            home = _homing_in(runs, step, rival, homing)
            result.value[runs.number[home]] = np.inf
            stop |= home
            if count % tuning.REVIEW_STEPS == 0:
                stop |= _outrun(runs, rival)
        if stop.any():
            _record_minima(result, runs, step, done)
            going = np.flatnonzero(~stop)
            runs = runs.take(going)
            step = step.take(going, axis=0)
        if not len(runs.number):
            break
        _try_step(objective, rows, runs, step)
        result.theta[runs.number] = runs.x
        result.value[runs.number] = runs.value
    return result


def _apart(a: Array, b: Array) -> Array:
    return np.abs(a - b) > tuning.NOISE * (1 + np.abs(b))


@np.errstate(all="ignore")
def invert(
    increasing: Callable[[Array], Array], target: Array, low: Array | float, high: Array | float
) -> Array:
    """Solve ``increasing(x) = target`` elementwise, between ``low`` and ``high``.

    Each guess is on the secant through the last two, unless that leaves the bracket or has stopped
    gaining. Then it is the bracket's middle.
    """
    x = low + np.zeros(target.shape)
    miss = increasing(x) - target
    guess = high + np.zeros(target.shape)
    settled = np.zeros(target.shape, dtype=bool)
    for count in range(1, tuning.MAX_STEPS):
        new_miss = increasing(guess) - target
        low = np.where(new_miss > 0, low, guess)
        high = np.where(new_miss > 0, guess, high)
        secant = guess - new_miss * (guess - x) / (new_miss - miss)
        trusted = (low <= secant) & (secant <= high) & np.isfinite(miss) & (count < tuning.SECANTS)
        # A secant through a far, steep point hardly moves, which must not pass for convergence.
        trusted &= _apart(secant, guess) | (np.abs(guess - x) < tuning.TOLERANCE)
        x = guess
        miss = new_miss
        guess = np.select([settled | (miss == 0), trusted], [x, secant], (low + high) / 2)
        settled |= ~_apart(guess, x)
        if settled.all():
            break
    return guess
