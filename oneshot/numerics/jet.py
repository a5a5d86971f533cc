"""Values that carry their first two derivatives, combined by the chain rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oneshot.numerics import Array


@dataclass(slots=True)
class Jet:
    """An array ``v``, its gradient ``d[q]`` and its Hessian ``dd[q, r]``, all of one shape."""

    v: Array
    d: Array
    dd: Array

    def chain(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function, given its value and two derivatives at ``v``."""
        dd = (second * self.d)[:, None] * self.d
        dd += first * self.dd
        return Jet(value, first * self.d, dd)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.v + other.v, self.d + other.d, self.dd + other.dd)

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(self.v - other.v, self.d - other.d, self.dd - other.dd)

    def __mul__(self, factor: float | Array) -> "Jet":
        return Jet(self.v * factor, self.d * factor, self.dd * factor)

    def total(self) -> tuple[Array, Array, Array]:
        """Sum over the last axis, and put the replicate axis first, as the solver wants it."""
        ones = np.ones(self.v.shape[-1])
        return self.v @ ones, (self.d @ ones).T, np.moveaxis(self.dd @ ones, -1, 0)


def choose(where: Array, one: Jet, other: Jet) -> Jet:
    return Jet(
        *(
            np.where(where, a, b)
            for a, b in ((one.v, other.v), (one.d, other.d), (one.dd, other.dd))
        )
    )


def values(jets: Sequence[Jet]) -> Array:
    return np.stack(np.broadcast_arrays(*(jet.v for jet in jets)))


def outer(matrix: Array, inputs: Sequence[Jet]) -> Array:
    """Carry a matrix in some inputs to the variables that they depend on: D' matrix D."""
    slopes = np.stack(np.broadcast_arrays(*(jet.d for jet in inputs)))
    return np.einsum("aq...,ar...->qr...", slopes, np.einsum("ab...,br...->ar...", matrix, slopes))


def compose(function: Jet, inputs: Sequence[Jet]) -> Jet:
    """The chain rule for a function whose derivatives are in several inputs."""
    d, dd = np.zeros(1), outer(function.dd, inputs)
    for slope, jet in zip(function.d, inputs, strict=True):
        d, dd = d + slope * jet.d, dd + slope * jet.dd
    return Jet(function.v, d, dd)
