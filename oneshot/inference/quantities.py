"""Functions of the parameters, and their spread by the delta method.

A covariance is held as a root R with R R' = cov. Differences taken along the columns of R are
a fixed fraction of a standard error, so their accuracy does not depend on any unit.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.numerics import Array

Hypothesis = Mapping[str, float] | Callable[[Any], Any]
_STEP = 1e-4  # in standard errors


class Link(NamedTuple):
    """The way back from the scale on which an interval is symmetric, and its slope."""

    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    ends: Any = ((-np.inf,), (np.inf,))  # of the values on that scale
    is_logarithmic: bool = False  # then that scale has no unit
    falls: bool = False  # whether the quantity falls as its value on that scale rises


IDENTITY = Link(np.positive, np.ones_like)
LOG = Link(np.exp, np.exp, is_logarithmic=True)
LOGIT = Link(special.expit, lambda z: special.expit(z) * special.expit(-z), is_logarithmic=True)
LOG_HAZARD = Link(
    lambda z: np.exp(-np.exp(z)), lambda z: -np.exp(z - np.exp(z)), is_logarithmic=True, falls=True
)


class Quantity(NamedTuple):
    """A function from parameters (n, p) to values (n, k) on the scale of ``link``."""

    function: Callable[[Array], Array]
    index: pd.Index
    link: Link = IDENTITY
    smooth_gap: Callable[[Array, Array], Array] | None = None  # if the function can be infinite

    def range(self) -> Array:
        """The least and the greatest (2, k) that the values can be, on their own scale."""
        ends = np.broadcast_to(self.link.ends, (2, len(self.index)))
        return np.sort(self.link.inverse(ends), axis=0)

    def gap(self, theta: Array, target: Array) -> Array:
        """Values (n, k) that are zero where the function is at a target (n,), and rise with it."""
        if self.smooth_gap:
            return self.smooth_gap(theta, target).reshape(len(theta), -1)
        return self.function(theta) - target[:, None]

    def column(self, k: int) -> "Quantity":
        """One of the values alone."""
        return Quantity(
            lambda theta: self.function(theta)[:, [k]],
            self.index[[k]],
            smooth_gap=lambda theta, target: self.gap(theta, target)[:, [k]],
        )


def _labelled(result: Any, batched: bool) -> tuple[list[Any], list[Any]]:
    """Split what a user's function returned into labels and values."""
    if isinstance(result, Mapping | (pd.DataFrame if batched else pd.Series)):
        return [key for key, _ in result.items()], [value for _, value in result.items()]
    if isinstance(result, list | tuple) or np.ndim(result) > int(batched):
        return list(range(len(result))), list(result)
    return [0], [result]


def user_quantity(function: Any, names: list[str], theta: Array, batched: bool) -> Quantity:
    """Wrap a function of a Series of parameters, or of a DataFrame of them if ``batched``."""
    if not callable(function):
        raise DataError(f"expected a function of the parameters, not {function!r}.")

    def call(params: pd.Series | pd.DataFrame) -> tuple[list[Any], list[Any]]:
        try:
            return _labelled(function(params), batched)
        except KeyError as error:
            raise DataError(f"there is no parameter {error}. The model has {names}.") from error

    def evaluate(theta: Array) -> Array:
        if batched:
            values = call(pd.DataFrame(theta, columns=names))[1]
            return np.column_stack([np.broadcast_to(v, len(theta)) for v in values]).astype(float)
        return np.array([call(pd.Series(row, names))[1] for row in theta], dtype=float)

    example = theta[np.argmin(np.isnan(theta).any(axis=1))]
    first = pd.DataFrame([example], columns=names) if batched else pd.Series(example, names)
    return Quantity(evaluate, pd.Index(call(first)[0]))


def restrictions(hypothesis: Hypothesis, names: list[str], theta: Array, batched: bool) -> Quantity:
    """The function m that a hypothesis sets to zero."""
    if not isinstance(hypothesis, Mapping):
        return user_quantity(hypothesis, names, theta, batched)
    if not hypothesis:
        raise DataError("the hypothesis is empty.")
    positions = [names.index(check.choice("a parameter", name, names)) for name in hypothesis]
    values = [check.number(name, value) for name, value in hypothesis.items()]
    return Quantity(lambda theta: theta[:, positions] - values, pd.Index(list(hypothesis)))


@np.errstate(all="ignore")
def spread(function: Callable[[Array], Array], theta: Array, root: Array) -> Array:
    """Return D (n, k, p), with D D' the covariance of ``function``."""
    columns = []
    for step in _STEP * root.transpose(2, 0, 1):
        above, below = function(theta + step), function(theta - step)
        # Minus infinity on a log scale is an exact zero, such as the hazard by time 0.
        exact = np.isneginf(above) & np.isneginf(below)
        columns.append(np.where(exact, 0, above - below) / (2 * _STEP))
    return np.stack(columns, axis=2)


def on_grid(
    function: Callable[[Array], Array], conditions: pd.DataFrame, link: Link, **inner: Any
) -> Quantity:
    """A quantity with one value for each condition and, within it, each of ``inner``."""
    count = len(next(iter(inner.values()))) if inner else 1
    levels = [np.repeat(values.to_numpy(), count) for _, values in conditions.items()]
    levels += [np.tile(values, len(conditions)) for values in inner.values()]
    names = [*conditions.columns, *inner]
    if len(levels) > 1:
        index = pd.MultiIndex.from_arrays(levels, names=names)
    else:
        index = pd.Index(levels[0], name=names[0]) if levels else pd.RangeIndex(len(conditions))
    return Quantity(lambda theta: function(theta).reshape(len(theta), len(index)), index, link)
