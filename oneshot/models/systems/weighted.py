"""Fitting a law to weighted log times, with or without a censored tail."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from oneshot.models.systems.law import Law
from oneshot.numerics import Array, tuning
from oneshot.numerics.divergence import reward
from oneshot.numerics.jet import Jet
from oneshot.numerics.solver import Derivatives, Objective, Solution, minimise

_LATTICE_STEP, _REACH = 0.5, 13  # in bandwidths; 13 steps away a kernel is 1e-9 of its peak


def kernel_points(times: Array, weights: Array) -> tuple[Array, Array]:
    """Quadrature points (log time) and weights of a Gaussian kernel estimate, cut at zero.

    ``times`` (n, r) is sorted. The points form a lattice half a bandwidth apart that bunches up
    towards zero. Stretches far from any time are skipped, so an outlier costs nothing.
    Samples with fewer points are padded with zero weights.
    """
    return _kernel_points(times.tobytes(), weights.tobytes())


@lru_cache(maxsize=1)  # a study fits the same samples at one β after another
def _kernel_points(time_bytes: bytes, weight_bytes: bytes) -> tuple[Array, Array]:
    weights = np.frombuffer(weight_bytes)
    times = np.frombuffer(time_bytes).reshape(-1, len(weights))
    n, r = times.shape
    sd, iqr = times.std(axis=1, ddof=1), np.subtract(*np.quantile(times, [0.75, 0.25], axis=1))
    bandwidth = 0.9 * np.where(iqr > 0, np.minimum(sd, iqr / 1.34), sd)[:, None] * r**-0.2
    position = np.nan_to_num(times / bandwidth, posinf=0)
    centre, offsets = np.round(position / _LATTICE_STEP), np.arange(-_REACH, _REACH + 1)
    gaps = np.minimum(np.diff(centre, axis=1, prepend=centre[:, :1]), len(offsets))
    slot = np.cumsum(gaps, axis=1).astype(int)
    width = int(slot.max()) + len(offsets)
    flat = (slot + width * np.arange(n)[:, None])[:, :, None] + (offsets + _REACH)
    lattice = np.zeros(n * width)
    lattice[flat] = (centre[:, :, None] + offsets) * _LATTICE_STEP
    bend = np.exp(-np.clip(lattice, -3, 600))
    point, stretch = np.logaddexp(0, lattice - bend), special.expit(lattice - bend) * (1 + bend)
    kernels = np.exp(-((point[flat] - position[:, :, None]) ** 2) / 2) * weights[:, None]
    density = np.bincount(flat.ravel(), kernels.ravel(), n * width) / np.sqrt(2 * np.pi)
    mass = np.where(lattice >= -3, density * stretch * _LATTICE_STEP, 0)
    return np.log(point.reshape(n, width) * bandwidth), mass.reshape(n, width)


def split(theta: Array) -> tuple[Array, Array]:
    """Log scale and log shape as columns; the exponential's log shape is zero."""
    return theta[:, :1], theta[:, 1:] if theta.shape[1] == 2 else np.zeros((len(theta), 1))


@dataclass(frozen=True)
class Weighted:
    """Log times and their weights (n, k), and the weight ``tail`` of all beyond ``end`` (n, 1)."""

    law: Law
    beta: float
    points: Array
    weights: Array
    tail: float
    end: Array
    known: Array  # the parameters that are fixed, and zero for the others
    axes: Array  # from the coordinates x to those others

    @property
    def width(self) -> int:
        return int(self.points.shape[1])

    def _log_density(self, theta: Array, points: Array) -> Jet:
        log_scale, log_shape = split(theta)
        jet = self.law.log_density(points - log_scale, log_shape)
        jet.v = jet.v - points
        return jet

    def _divergence(self, theta: Array, log_density: Jet, weights: Array) -> Derivatives:
        value, gradient, hessian = reward(log_density, weights, self.beta).total()
        if self.beta == 0:
            return value, gradient, hessian
        log = self.law.log_integral(theta, self.beta)
        integral = np.exp(log.v) / (1 + self.beta)
        more = log.chain(integral, integral, integral).total()
        return value + more[0], gradient + more[1], hessian + more[2]

    @property
    def objective(self) -> Objective:
        return Objective(self._in_frame, self.width)

    def _in_frame(self, x: Array, rows: Array) -> Derivatives:
        if x.shape[1] == len(self.known):
            return self.derivatives(x, rows)
        value, gradient, hessian = self.derivatives(self._theta(x), rows)
        return value, gradient @ self.axes, self.axes.T @ hessian @ self.axes

    def _theta(self, x: Array) -> Array:
        return self.known + x @ self.axes.T

    def derivatives(self, theta: Array, rows: Array) -> Derivatives:
        """The divergence without the tail; at β = 0 the likelihood, with it."""
        weights = self.weights[rows]
        used = self.width - np.argmax(weights[:, ::-1].any(axis=0))  # the rest is padding
        log_density = self._log_density(theta, self.points[rows, :used])
        parts = self._divergence(theta, log_density, weights[:, :used])
        if self.beta > 0 or not self.tail:
            return parts
        log_scale, log_shape = split(theta)
        more = (self.law.log_survival(self.end[rows] - log_scale, log_shape) * -self.tail).total()
        return parts[0] + more[0], parts[1] + more[1], parts[2] + more[2]

    def filled(self, x: Array) -> "Weighted":
        """The complete problem in which the tail is spread beyond ``end`` as ``x`` says."""
        log_scale, log_shape = split(self._theta(x))
        lower, upper = self.law.family.tails(self.end - log_scale, log_shape)
        y, log_weight = self.law.nodes(log_shape, low=lower.v - upper.v)
        points = np.hstack([self.points, y + log_scale])
        weights = np.hstack([self.weights, self.tail * np.exp(log_weight)])
        return replace(self, points=points, weights=weights, tail=0.0)

    def equations(self, x: Array) -> tuple[Array, Array]:
        """The filled problem's estimating function, and its Jacobian as the filling moves too."""
        filled, beta, theta = self.filled(x), self.beta, self._theta(x)
        log_density = self._log_density(theta, filled.points)
        _, gradient, hessian = self._divergence(theta, log_density, filled.weights)
        weights, score = filled.weights[:, self.width :], log_density.d[:, :, self.width :]
        centred = score - (score * weights).sum(axis=2, keepdims=True) / self.tail
        pull = weights * np.exp(beta * log_density.v[:, self.width :]) * score
        jacobian = hessian - np.einsum("pnk,qnk->npq", pull, centred)
        # In units of the fitted scale, the equations no longer fade to zero as that scale grows.
        unit = np.exp(beta * theta[:, :1])
        jacobian[:, :, 0] += beta * gradient
        return unit * gradient @ self.axes, self.axes.T @ (unit[:, :, None] * jacobian) @ self.axes

    def solve_censored(self, start: Array, rounds: int) -> Solution:
        """Find the fit that is its own best filling.

        Filling and refitting ``rounds`` times moves steadily towards it, and Newton's method
        finishes. A root counts only if it is close by and that iteration is drawn to it.
        """

        def merit(theta: Array, rows: Array) -> Derivatives:
            g, jacobian = self.take(rows).equations(theta)
            transposed = jacobian.transpose(0, 2, 1)
            gradient = np.einsum("npq,nq->np", transposed, g)
            return (g * g).sum(axis=1) / 2, gradient, transposed @ jacobian

        for _ in range(rounds):
            start = minimise(self.filled(start).objective, start).theta
        root = minimise(Objective(merit, self.width), start)
        jacobian = np.nan_to_num(self.equations(root.theta)[1])
        stable = (np.linalg.det(jacobian) > 0) & (np.trace(jacobian, axis1=1, axis2=2) > 0)
        moved = np.abs(root.theta - start) @ self.axes.T
        moved[:, :1] *= np.minimum(np.exp(split(self._theta(start))[1]), 1)
        good = root.converged & stable & (moved.max(axis=1) < tuning.NEARBY_ROOT)
        return Solution(root.theta, np.where(good, 0.0, np.inf), good, root.hessian)

    def take(self, rows: Array) -> "Weighted":
        """The problem of some replicates."""
        points, weights, end = self.points[rows], self.weights[rows], self.end[rows]
        return replace(self, points=points, weights=weights, end=end)
