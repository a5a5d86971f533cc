"""Points on a profile, for any estimator that minimises an objective.

Hold a quantity g at some value, minimise the objective over the rest, and take twice its rise.
With ∇g the gradient, divide by ∇g' J⁻¹ V J⁻¹ ∇g / ∇g' J⁻¹ ∇g. The result is chi-squared on one
degree of freedom, and at β = 0 it is the likelihood ratio. Its square root is called the *root*.

∇g is taken at the constrained minimum. The divisor then depends only on the set of parameters
that is being tested, so that limits for a quantile and for a reliability agree.

The solver knows nothing of constraints. So wherever it steps, the point is slid along a fixed
direction, the *lever*, until g has its value again.

There are n fits and k quantities. A *task* is one of each: a row and a column.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from oneshot.inference.problem import Estimator, Frame, Problem
from oneshot.inference.quantities import spread
from oneshot.numerics import Array, tuning
from oneshot.numerics.linalg import dot, inverse_root
from oneshot.numerics.solver import Derivatives, Objective, by_differences, minimise


class Tasks(NamedTuple):
    rows: Array
    columns: Array

    def take(self, which: Array) -> "Tasks":
        return Tasks(self.rows[which], self.columns[which])


class Point(NamedTuple):
    """Points on profiles: their coordinates, the root, and its slope in g."""

    x: Array
    root: Array
    slope: Array
    converged: Array


class Profile:
    """The profiles of ``function`` about the fits ``theta``.

    Attributes
    ----------
    x
        The fits (n, p) in the problem's frame.
    estimate, se, gradient_size
        The quantities (n, k), their standard errors, and the length of their gradients in x.
    """

    def __init__(
        self,
        problem: Problem,
        estimator: Estimator,
        theta: Array,
        samples: Array,
        function: Callable[[Array], Array],
    ) -> None:
        J, V = problem.profile_parts(theta, samples, estimator)
        frame = problem.frame(samples)
        self._frame = replace(frame, origin=np.broadcast_to(frame.origin, theta.shape))
        self._objective = problem.objective(samples, estimator)
        self._function = function
        self._devices = problem.devices
        self._least = self._objective(frame.coordinates(theta), np.arange(len(theta)))[0]
        self.x = frame.start(theta)
        self.estimate = function(theta)

        # Along these steps J is the identity, and V is all that is left of the sandwich.
        whiten = inverse_root(J)
        steps = whiten / np.sqrt(problem.devices)
        self._steps = frame.axes @ steps
        self._V = whiten.mT @ V @ whiten
        self._settle = tuning.SETTLED * self._V[:, 0, 0] / problem.devices
        slopes = spread(function, theta, self._steps)
        self.se = np.sqrt(np.einsum("nkp,npq,nkq->nk", slopes, self._V, slopes))
        self._tangent = slopes @ steps.mT / (slopes**2).sum(axis=2, keepdims=True)

        gradient = slopes @ (J @ whiten).mT * np.sqrt(problem.devices)
        self.gradient_size = np.linalg.norm(gradient, axis=2)
        self._lever = self._levers(gradient, frame.inverse @ problem.time_stretch)

    def _levers(self, gradient: Array, stretch: Array) -> Array:
        """Stretching time, which moves the log of any life in step; or else g's gradient."""
        unmoved_by_stretch = np.abs(gradient @ stretch) <= 1e-6 * self.gradient_size
        lever = np.where(unmoved_by_stretch[..., None], gradient, stretch)
        return lever / np.linalg.norm(lever, axis=2, keepdims=True)

    def frame(self, rows: Array) -> Frame:
        """The coordinates of some of the fits."""
        return replace(self._frame, origin=self._frame.origin[rows])

    def _g(self, tasks: Tasks, x: Array) -> Array:
        """The quantities at points (..., task, p)."""
        theta = self.frame(tasks.rows).parameters(x)
        every = self._function(theta.reshape(-1, theta.shape[-1])).reshape(*x.shape[:-1], -1)
        return every[..., np.arange(len(tasks.rows)), tasks.columns]

    def _slide(self, x: Array, target: Array, tasks: Tasks) -> Array:
        """Move along the levers until g is at its target, by Newton's method; NaN if it fails."""
        x = x.copy()
        lever = self._lever[tasks]
        live = np.arange(len(x))
        best_gap = np.full(len(x), np.inf)
        step = np.zeros(len(x))
        for _ in range(tuning.PROFILE_STEPS):
            pair = np.stack([x[live], x[live] + tuning.DIFFERENCE * lever[live]])
            here, ahead = self._g(tasks.take(live), pair)
            gap = target[live] - here
            nearer = np.abs(gap) < best_gap
            newton = gap * tuning.DIFFERENCE / (ahead - here)
            move = np.where(nearer, newton, -step / 2)  # after an overshoot, go halfway back
            x[live] += move[:, None] * lever[live]
            going = np.abs(move) > tuning.TOLERANCE
            best_gap = np.where(nearer, np.abs(gap), best_gap)[going]
            step = np.where(nearer, newton, step / 2)[going]
            live = live[going]
            if not len(live):
                break
        x[live] = np.nan
        return x

    def _held(self, x: Array, shift: Array, tasks: Tasks) -> tuple[Derivatives, Array]:
        """The objective as a function of the ``shift`` that was slid to x; and its slope in g."""
        lever = self._lever[tasks]
        value, gradient, hessian = self._objective.function(x, tasks.rows)
        _, g_gradient, g_hessian = by_differences(partial(self._g, tasks), x)
        gain = dot(g_gradient, lever)
        multiplier = dot(gradient, lever) / gain  # Lagrange's

        # The chain rule through the slide.
        slide = np.eye(x.shape[1]) - lever[:, :, None] * (g_gradient / gain[:, None])[:, None]
        gradient = gradient - multiplier[:, None] * g_gradient
        hessian = slide.mT @ (hessian - multiplier[:, None, None] * g_hessian) @ slide

        # The slide undoes any shift along the lever. A square there leaves an isolated minimum.
        along = dot(shift, lever)
        value = value + along**2 / 2
        gradient = gradient + along[:, None] * lever
        hessian = hessian + lever[:, :, None] * lever[:, None]
        return (value, gradient, hessian), multiplier

    def _divisor(self, x: Array, tasks: Tasks) -> Array:
        theta = self.frame(tasks.rows).parameters(x)
        slopes = spread(self._function, theta, self._steps[tasks.rows])
        own = slopes[np.arange(len(x)), tasks.columns]
        return np.einsum("np,npq,nq->n", own, self._V[tasks.rows], own) / dot(own, own)

    def at(self, target: Array, start: Array, tasks: Tasks) -> Point:
        """The points of the profiles at which g is ``target``."""
        frame = self.frame(tasks.rows)
        start = self._slide(frame.start(frame.parameters(start)), target, tasks)
        multiplier = np.empty(len(start))

        def held(shift: Array, some: Array) -> Derivatives:
            x = self._slide(start[some] + shift, target[some], tasks.take(some))
            derivatives, multiplier[some] = self._held(x, shift, tasks.take(some))
            return derivatives

        objective = Objective(held, self._objective.width)
        found = minimise(objective, np.zeros_like(start), settle=self._settle[tasks.rows])
        x = self._slide(start + found.theta, target, tasks)
        divisor = self._divisor(x, tasks)
        rise = self._devices * (found.value - self._least[tasks.rows]).clip(0)
        root = np.sqrt(2 * rise / divisor)
        return Point(x, root, self._devices * multiplier / (divisor * root), found.converged)

    def guess(self, target: Array, tasks: Tasks) -> Array:
        """Where the constrained minimum would be if the objective were quadratic."""
        distance = target - self.estimate[tasks]
        return self.x[tasks.rows] + distance[:, None] * self._tangent[tasks]
