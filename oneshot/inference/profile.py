"""Profile limits, for any estimator that minimises an objective.

Hold a quantity g at some value, minimise the objective over the rest, and take twice its rise.
With ∇g the gradient, divide by ∇g' J⁻¹ V J⁻¹ ∇g / ∇g' J⁻¹ ∇g. The result is chi-squared on one
degree of freedom, and at β = 0 it is the likelihood ratio. The limits are where its root is z.

∇g is taken at the constrained minimum. The divisor then depends only on the set of parameters
that is being tested, so that limits for a quantile and for a reliability agree.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oneshot.inference.problem import Estimator, Problem
from oneshot.inference.quantities import spread
from oneshot.numerics import Array, tuning
from oneshot.numerics.linalg import inverse_root
from oneshot.numerics.solver import Derivatives, Objective, by_differences, minimise

_END = 1e-4  # standard errors from the end of a quantity's range, at which that end is tested


class Point(NamedTuple):
    """Points on profiles: their coordinates, the root of the statistic, and its slope in g."""

    x: Array
    root: Array
    slope: Array
    converged: Array


class Profile:
    """The profiles of ``function`` about the fits ``theta``. A task is a row and a column of it."""

    def __init__(
        self,
        problem: Problem,
        estimator: Estimator,
        theta: Array,
        samples: Array,
        function: Callable[[Array], Array],
    ) -> None:
        J, V = problem.profile_parts(theta, samples, estimator)
        objective, frame = problem.objective(samples, estimator), problem.frame(samples)
        self._objective, self._frame, self._function = objective, frame, function
        self._origin, self._devices = np.broadcast_to(frame.origin, theta.shape), problem.devices
        self._least = objective(frame.coordinates(theta), np.arange(len(theta)))[0]
        self.x, self.estimate = frame.start(theta), function(theta)
        # Along these steps J is the identity, and V is all that is left of the sandwich.
        root = inverse_root(J)
        steps, self._V = root / np.sqrt(problem.devices), root.transpose(0, 2, 1) @ V @ root
        self._steps = frame.axes @ steps
        self._settle = tuning.SETTLED * np.fmin.reduce(self._V[:, 0, 0]) / problem.devices
        slopes = spread(function, theta, self._steps)
        self.se = np.sqrt(np.einsum("nkp,npq,nkq->nk", slopes, self._V, slopes))
        self._tangent = slopes @ steps.transpose(0, 2, 1) / (slopes**2).sum(axis=2, keepdims=True)
        # g is held by sliding along a lever. Stretching time is best where that moves g, since it
        # moves the log of any life exactly in step. Otherwise the lever is g's own gradient.
        stretch = frame.inverse @ problem.time_stretch
        gradient = slopes @ (J @ root).transpose(0, 2, 1) * np.sqrt(problem.devices)
        self._size = np.linalg.norm(gradient, axis=2)
        moved = np.abs(gradient @ stretch) > 1e-6 * self._size
        lever = np.where(moved[..., None], stretch, gradient)
        self._lever = lever / np.linalg.norm(lever, axis=2, keepdims=True)

    def parameters(self, x: Array, rows: Array) -> Array:
        return replace(self._frame, origin=self._origin[rows]).parameters(x)

    def _g(self, rows: Array, columns: Array, x: Array) -> Array:
        """The quantities at points (..., task, p)."""
        theta = self.parameters(x, rows)
        values = self._function(theta.reshape(-1, theta.shape[-1])).reshape(*x.shape[:-1], -1)
        return values[..., np.arange(len(rows)), columns]

    def _slide(self, x: Array, target: Array, rows: Array, columns: Array) -> Array:
        """Move along the levers until g is at its target, by Newton's method; NaN if it fails."""
        lever, x, live = self._lever[rows, columns], x.copy(), np.arange(len(x))
        gap, step = np.full(len(x), np.inf), np.zeros(len(x))
        for _ in range(tuning.PROFILE_STEPS):
            pair = np.stack([x[live], x[live] + tuning.DIFFERENCE * lever[live]])
            here, ahead = self._g(rows[live], columns[live], pair)
            nearer = np.abs(target[live] - here) < gap
            newton = (target[live] - here) * tuning.DIFFERENCE / (ahead - here)
            move = np.where(nearer, newton, -step / 2)  # after an overshoot, go halfway back
            x[live] += move[:, None] * lever[live]
            going = np.abs(move) > tuning.TOLERANCE
            gap = np.where(nearer, np.abs(target[live] - here), gap)[going]
            step, live = np.where(nearer, newton, step / 2)[going], live[going]
            if not len(live):
                break
        x[live] = np.nan
        return x

    def at(self, target: Array, start: Array, rows: Array, columns: Array) -> Point:
        """The points of the profiles at which g is ``target``."""
        frame, lever = replace(self._frame, origin=self._origin[rows]), self._lever[rows, columns]
        start = self._slide(frame.start(frame.parameters(start)), target, rows, columns)
        pull = np.empty(len(rows))  # the Lagrange multiplier, which is the profile's slope

        def held(shift: Array, tasks: Array) -> Derivatives:
            which, e = (rows[tasks], columns[tasks]), lever[tasks]
            x = self._slide(start[tasks] + shift, target[tasks], *which)
            value, gradient, hessian = self._objective.function(x, rows[tasks])
            _, slope, bend = by_differences(partial(self._g, *which), x)
            gain, along = np.einsum("np,np->n", slope, e), np.einsum("np,np->n", shift, e)
            pull[tasks] = np.einsum("np,np->n", gradient, e) / gain
            # The chain rule through the slide. It undoes any shift along the lever, so a
            # square is added in that direction, to leave an isolated minimum.
            slid = np.eye(x.shape[1]) - e[:, :, None] * (slope / gain[:, None])[:, None]
            hessian = slid.transpose(0, 2, 1) @ (hessian - pull[tasks, None, None] * bend) @ slid
            gradient = gradient - pull[tasks, None] * slope + along[:, None] * e
            return value + along**2 / 2, gradient, hessian + e[:, :, None] * e[:, None]

        objective = Objective(held, self._objective.width)
        found = minimise(objective, np.zeros_like(start), settle=self._settle)
        x, tasks = self._slide(start + found.theta, target, rows, columns), np.arange(len(rows))
        u = spread(self._function, self.parameters(x, rows), self._steps[rows])[tasks, columns]
        divisor = np.einsum("np,npq,nq->n", u, self._V[rows], u) / (u * u).sum(axis=1)
        rise = self._devices * (found.value - self._least[rows]).clip(0)
        root = np.sqrt(2 * rise / divisor)
        return Point(x, root, self._devices * pull / (divisor * root), found.converged)

    def guess(self, target: Array, rows: Array, columns: Array) -> Array:
        """Where the constrained minimum would be if the objective were quadratic."""
        distance = target - self.estimate[rows, columns]
        return self.x[rows] + distance[:, None] * self._tangent[rows, columns]

    def limits(self, z: float, signs: list[int], ends: Array) -> Array:
        """The limits (sign, n, k) above (+1) or below (−1) the estimates; NaN if one is not found.

        Newton's method on the root moves outwards, and bisection takes over if it strays.
        ``ends`` (2, k) is the range of the quantities.
        """
        sides, rows, columns = np.indices((len(signs), *self.estimate.shape)).reshape(3, -1)
        sign, se, centre = (
            np.array(signs)[sides],
            self.se[rows, columns],
            self.estimate[rows, columns],
        )
        limit = np.where((se == 0) | np.isneginf(centre), centre, np.nan)
        room = np.abs(ends[(sign + 1) // 2, columns] - centre) - _END * se
        room = np.minimum(room, tuning.UNBOUNDED * self._size[rows, columns])
        limit[room <= 0] = np.where(se > 0, sign * np.inf, centre)[room <= 0]
        # These are distances from the estimate. The last that fell short had its minimum at x.
        distance = np.minimum(
            np.minimum(z * se, tuning.FIRST_REACH * self._size[rows, columns]), room
        )
        short, beyond, x = np.zeros(len(se)), np.full(len(se), np.inf), self.x[rows]
        start = self.guess(centre + sign * distance, rows, columns)
        live = np.flatnonzero(np.isfinite(centre) & (distance > 0))
        for _ in range(tuning.PROFILE_STEPS):
            if not len(live):
                break
            target = centre[live] + sign[live] * distance[live]
            point = self.at(target, start[live], rows[live], columns[live])
            inside, miss = point.root < z, np.abs(point.root - z)
            step = (z - point.root) / point.slope
            # A minimum at infinity never converges, but its value settles all the same.
            pinned = beyond[live] - short[live] < tuning.AT_CUT * distance[live]
            found = (miss < tuning.AT_CUT) | (pinned & (miss < 100 * tuning.AT_CUT))
            limit[live[found]] = (target + np.where(point.converged & ~pinned, step, 0))[found]
            # A search that is stuck far out was following a curve that is flat in time.
            far = np.fmax(np.abs(x[live]), np.abs(point.x)).max(axis=1) > tuning.UNBOUNDED
            stuck = far & np.where(found, ~point.converged, pinned)
            gone = stuck | (inside & (distance[live] >= room[live]))
            limit[live[gone]] = np.inf * sign[live[gone]]

            short[live[inside]], x[live[inside]] = distance[live[inside]], point.x[inside]
            beyond[live[~inside]] = distance[live[~inside]]
            furthest = np.minimum(tuning.PROFILE_GROWTH * distance[live], room[live])
            newton = np.minimum(distance[live] + sign[live] * step, furthest)
            sound = (newton > short[live]) & (newton < beyond[live])
            after = np.where(sound, newton, np.minimum((short + beyond)[live] / 2, furthest))
            # From near the cut, carry on along the line from the estimate. Otherwise start again
            # from inside, which keeps to the estimate's own branch of the profile.
            ahead = (point.x - self.x[rows[live]]) * (after / distance[live] - 1)[:, None]
            close = point.converged & (miss < tuning.NEAR_CUT) & (np.abs(ahead).max(axis=1) < 1)
            start[live], distance[live] = np.where(close[:, None], point.x + ahead, x[live]), after
            live = live[~(found | pinned | gone)]
        return limit.reshape(len(signs), *self.estimate.shape)
