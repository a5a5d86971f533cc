"""Values that carry their first two derivatives, combined by the chain rule."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from oneshot.numerics import Array


class Jet:
    """An array ``v``, its gradient ``d[q]`` and its Hessian ``dd[q, r]``, all of one shape."""

    def __init__(self, v: Array, d: Array, dd: Array) -> None:
        self.v, self.d, self.dd = v, d, dd

    def chain(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function, given its value and two derivatives at ``v``."""
        return _Along(self, value, first, second)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.v + other.v, self.d + other.d, self.dd + other.dd)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + other * -1

    def __mul__(self, factor: float | Array) -> "Jet":
        return Jet(self.v * factor, self.d * factor, self.dd * factor)

    def total(self) -> tuple[Array, Array, Array]:
        """Sum over the last axis, and put the replicate axis first, as the solver wants it."""
        ones = np.ones(self.v.shape[-1])
        return self.v @ ones, (self.d @ ones).T, np.moveaxis(self.dd @ ones, -1, 0)


class _Along(Jet):
    """A function of one inner jet, as its two derivatives in that.

    Sums and functions of such are functions of the same jet. So the chain rule, which is most of
    the work, waits until ``d`` or ``dd`` is wanted, and is applied once.
    """

    def __init__(self, inner: Jet, v: Array, first: Array, second: Array) -> None:
        self.inner, self.v, self.first, self.second = inner, v, first, second

    @cached_property
    def d(self) -> Array:  # type: ignore[override]
        return self.first * self.inner.d

    @cached_property
    def dd(self) -> Array:  # type: ignore[override]
        dd = (self.second * self.inner.d)[:, None] * self.inner.d
        dd += self.first * self.inner.dd
        return dd

    def chain(self, value: Array, first: Array, second: Array) -> Jet:
        bend = second * self.first * self.first + first * self.second
        return _Along(self.inner, value, first * self.first, bend)

    def __add__(self, other: Jet) -> Jet:
        if not isinstance(other, _Along) or other.inner is not self.inner:
            return super().__add__(other)
        first, second = self.first + other.first, self.second + other.second
        return _Along(self.inner, self.v + other.v, first, second)

    def __mul__(self, factor: float | Array) -> Jet:
        return _Along(self.inner, self.v * factor, self.first * factor, self.second * factor)

    def total(self) -> tuple[Array, Array, Array]:
        d, dd = self.inner.d, self.inner.dd
        hessian = np.vecdot((self.second * d)[:, None], d) + np.vecdot(self.first, dd)
        return self.v.sum(axis=-1), np.vecdot(self.first, d).T, hessian.transpose(2, 0, 1)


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
