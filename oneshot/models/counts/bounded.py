"""Parameters that lie from 0 up to 1, and may be estimated as 0: shares, and a correlation.

The solver's coordinate τ gives such a parameter the odds sinh²τ / size. That is even in τ, so an
estimate of zero is an ordinary minimum, with no boundary to guard. It grows exponentially, so τ
stays small even where the size is that of a huge batch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oneshot.inference.problem import Frame
from oneshot.numerics import Array, tuning
from oneshot.numerics.shares import Share


def odds(tau: Array, size: float) -> Array:
    return np.sinh(tau) ** 2 / size


def share(tau: Array, size: float = 1.0) -> Share:
    """The parameter at τ, with its derivatives."""
    rest = 1 / (1 + odds(tau, size))
    odds_slope = np.sinh(2 * tau) / size
    odds_bend = 2 * np.cosh(2 * tau) / size
    bend = (odds_bend - 2 * rest * odds_slope**2) * rest**2
    return Share(odds(tau, size) * rest, odds_slope * rest**2, bend)


def tau_of(value: Array | float, size: float = 1.0) -> Array:
    value = np.maximum(value, 0)
    return np.arcsinh(np.sqrt(size * value / (1 - value)))


class Bounded(NamedTuple):
    """One such parameter that is free."""

    position: int  # in θ
    size: float
    least_start: float  # of τ, since the slope vanishes at zero
    least_for_information: float  # the value at which J and V are taken, for any below it


@dataclass(frozen=True)
class BoundedFrame(Frame):
    """Linear, but for its last coordinates, which are the τ of the ``bounded``."""

    bounded: tuple[Bounded, ...]

    def _columns(self) -> list[tuple[int, Bounded]]:
        return list(enumerate(self.bounded, -len(self.bounded)))

    def parameters(self, x: Array) -> Array:
        theta = super().parameters(x)
        for column, each in self._columns():
            tau = np.where(np.abs(x[..., column]) < tuning.TOLERANCE, 0, x[..., column])
            theta[..., each.position] = share(tau, each.size).value
        return theta

    def coordinates(self, theta: Array) -> Array:
        x = super().coordinates(theta)
        for column, each in self._columns():
            x[:, column] = tau_of(theta[:, each.position], each.size)
        return x

    def start(self, theta: Array) -> Array:
        x = self.coordinates(theta)
        for column, each in self._columns():
            x[:, column] = np.maximum(x[:, column], each.least_start)
        return x

    def off_boundary(self, theta: Array) -> Array:
        """Coordinates at which there is information on every parameter, and not infinitely much."""
        x = self.coordinates(theta)
        for column, each in self._columns():
            x[:, column] = np.maximum(x[:, column], tau_of(each.least_for_information, each.size))
        return x

    def slopes(self, x: Array) -> Array:
        """How far θ moves along each axis, for a step in its coordinate at x."""
        slopes = np.ones_like(x)
        for column, each in self._columns():
            slopes[:, column] = share(x[:, column], each.size).slope
        return slopes
