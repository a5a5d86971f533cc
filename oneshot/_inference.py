"""The delta method, Wald-type tests and their power, for a batch of estimates.

A covariance is held as a root R with R R' = cov. Differences taken along the columns of R are
a fixed fraction of a standard error, so their accuracy does not depend on any unit.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from . import _checks as check
from ._errors import DataError
from ._jet import Array
from ._linalg import quadratic_form

Hypothesis = Mapping[str, float] | Callable[[Any], Any]
_STEP = 1e-4


class Link(NamedTuple):
    """The way back from the scale on which an interval is symmetric, and its slope."""

    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


IDENTITY = Link(np.positive, np.ones_like)
LOG = Link(np.exp, np.exp)
LOGIT = Link(special.expit, lambda z: special.expit(z) * special.expit(-z))
LOG_HAZARD = Link(lambda z: np.exp(-np.exp(z)), lambda z: np.exp(z - np.exp(z)))


class Quantity(NamedTuple):
    """A function from parameters (n, p) to values (n, k) on the scale of ``link``."""

    function: Callable[[Array], Array]
    index: pd.Index
    link: Link = IDENTITY


def _labelled(result: Any, batched: bool) -> tuple[list[Any], list[Any]]:
    """Split what a user's function returned into labels and values."""
    if isinstance(result, Mapping | (pd.DataFrame if batched else pd.Series)):
        return [key for key, _ in result.items()], [value for _, value in result.items()]
    if isinstance(result, list | tuple) or np.ndim(result) > int(batched):
        return list(range(len(result))), list(result)
    return [0], [result]


def user_quantity(function: Any, names: list[str], example: Array, batched: bool) -> Quantity:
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

    first = pd.DataFrame([example], columns=names) if batched else pd.Series(example, names)
    return Quantity(evaluate, pd.Index(call(first)[0]))


def restrictions(
    hypothesis: Hypothesis, names: list[str], example: Array, batched: bool
) -> Quantity:
    """The function m that a hypothesis sets to zero."""
    if not isinstance(hypothesis, Mapping):
        return user_quantity(hypothesis, names, example, batched)
    if not hypothesis:
        raise DataError("the hypothesis is empty.")
    positions = [names.index(check.choice("a parameter", name, names)) for name in hypothesis]
    values = [check.number(name, value) for name, value in hypothesis.items()]
    return Quantity(lambda theta: theta[:, positions] - values, pd.Index(list(hypothesis)))


@np.errstate(all="ignore")
def spread(function: Callable[[Array], Array], theta: Array, root: Array) -> Array:
    """Return D (n, k, p), with D D' the covariance of ``function``."""
    columns = []
    for j in range(root.shape[2]):
        above, below = (
            function(theta + _STEP * root[:, :, j]),
            function(theta - _STEP * root[:, :, j]),
        )
        # Minus infinity on a log scale is an exact zero, such as the hazard by time 0.
        exact = np.isneginf(above) & np.isneginf(below)
        columns.append(np.where(exact, 0, above - below) / (2 * _STEP))
    return np.stack(columns, axis=2)


@np.errstate(all="ignore")
def wald_form(values: Array, directions: Array) -> Array:
    """Return m' (D D')⁻¹ m; NaN where the restrictions are not independent."""
    se = np.linalg.norm(directions, axis=2)
    unit = directions / se[:, :, None]
    return quadratic_form(unit @ unit.transpose(0, 2, 1), values / se)


class Estimates:
    """Some quantities in every replicate, as DataFrames with one row per replicate.

    The attributes are ``estimate``, ``se``, ``lower`` and ``upper``. A replicate with no fit
    holds NaN. Standard errors are computed only when asked for.
    """

    def __init__(
        self, quantity: Quantity, theta: Array, root: Callable[[], Array], level: float
    ) -> None:
        self._quantity, self._theta, self._root = quantity, theta, root
        self._critical = special.ndtri((1 + check.fraction("level", level)) / 2)
        with np.errstate(all="ignore"):
            self._value = quantity.function(theta)
        self._value = np.where(np.isnan(theta).any(axis=1, keepdims=True), np.nan, self._value)

    @cached_property
    def _link_se(self) -> Array:
        return np.linalg.norm(spread(self._quantity.function, self._theta, self._root()), axis=2)

    @np.errstate(all="ignore")
    def _array(self, part: str) -> Array:
        inverse, slope = self._quantity.link
        if part == "estimate":
            return inverse(self._value)
        if part == "se":
            return slope(self._value) * self._link_se
        ends = [inverse(self._value + sign * self._critical * self._link_se) for sign in (-1, 1)]
        return np.minimum(*ends) if part == "lower" else np.maximum(*ends)

    def _frame(self, part: str) -> pd.DataFrame:
        return pd.DataFrame(self._array(part), columns=self._quantity.index)

    @property
    def estimate(self) -> pd.DataFrame:
        """The estimates."""
        return self._frame("estimate")

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors, by the delta method."""
        return self._frame("se")

    @property
    def lower(self) -> pd.DataFrame:
        """The lower confidence limits."""
        return self._frame("lower")

    @property
    def upper(self) -> pd.DataFrame:
        """The upper confidence limits."""
        return self._frame("upper")

    def _first(self) -> pd.DataFrame:
        parts = ("estimate", "se", "lower", "upper")
        return pd.DataFrame({p: self._array(p)[0] for p in parts}, index=self._quantity.index)


@dataclass(frozen=True)
class TestResult:
    """A test statistic with its degrees of freedom and p-value; arrays for a batch of fits.

    ``method`` says how the p-value was found.
    """

    __test__ = False  # despite its name, not for pytest to collect

    statistic: Any
    df: int
    pvalue: Any
    method: str = field(default="chi-squared", kw_only=True)


def _fixed_power(noncentrality: Array, critical: float) -> Array:
    with np.errstate(divide="ignore"):
        return special.ndtr((noncentrality - critical) / (2 * np.sqrt(noncentrality)))


def power(noncentrality: Array, df: int, significance: float, method: str) -> Array:
    """The chance that a Wald statistic with this non-centrality exceeds its critical value."""
    critical = special.chdtri(df, check.fraction("significance", significance))
    if check.choice("method", method, ["contiguous", "fixed"]) == "fixed":
        return _fixed_power(noncentrality, critical)
    return 1 - special.chndtr(critical, df, np.minimum(noncentrality, 1e4 + 100 * critical))


def noncentrality_for(target: float, df: int, significance: float, method: str) -> float:
    """The non-centrality at which the power reaches ``target``."""
    if check.fraction("power", target) <= check.fraction("significance", significance):
        raise DataError("power must exceed the significance level.")
    return float(
        optimize.brentq(lambda x: power(np.array(x), df, significance, method) - target, 0, 1e4)
    )
