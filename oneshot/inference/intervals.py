"""Estimates of quantities, with standard errors and confidence limits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from oneshot.inference.quantities import Quantity, spread
from oneshot.inputs import checks as check
from oneshot.numerics import Array


class Estimates:
    """Some quantities in every replicate, as DataFrames with one row per replicate.

    The attributes are ``estimate``, ``se``, ``lower`` and ``upper``. A replicate with no fit
    holds NaN. Standard errors are computed only when asked for.
    """

    def __init__(
        self, quantity: Quantity, theta: Array, root: Callable[[], Array], level: float
    ) -> None:
        self.quantity, self._theta, self._root = quantity, theta, root
        self._critical = special.ndtri((1 + check.fraction("level", level)) / 2)
        with np.errstate(all="ignore"):
            self._value = quantity.function(theta)
        self._value = np.where(np.isnan(theta).any(axis=1, keepdims=True), np.nan, self._value)

    @cached_property
    def _link_se(self) -> Array:
        return np.linalg.norm(spread(self.quantity.function, self._theta, self._root()), axis=2)

    @np.errstate(all="ignore")
    def _array(self, part: str) -> Array:
        inverse, slope = self.quantity.link
        if part == "estimate":
            return inverse(self._value)
        if part == "se":
            return slope(self._value) * self._link_se
        ends = [inverse(self._value + sign * self._critical * self._link_se) for sign in (-1, 1)]
        return np.minimum(*ends) if part == "lower" else np.maximum(*ends)

    def _frame(self, part: str) -> pd.DataFrame:
        return pd.DataFrame(self._array(part), columns=self.quantity.index)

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

    def first(self) -> pd.DataFrame:
        parts = ("estimate", "se", "lower", "upper")
        return pd.DataFrame({p: self._array(p)[0] for p in parts}, index=self.quantity.index)
