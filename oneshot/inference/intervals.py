"""Estimates of quantities, with standard errors and confidence limits."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from oneshot.inference.quantities import Quantity, spread
from oneshot.inputs import checks as check
from oneshot.numerics import Array


class Interval(NamedTuple):
    level: float
    side: str = "both"
    kind: str = "wald"


class Estimates:
    """Some quantities in every replicate, as DataFrames with one row per replicate.

    The attributes are ``estimate``, ``se``, ``lower`` and ``upper``. A replicate with no fit
    holds NaN. Standard errors and limits are computed only when asked for.
    """

    def __init__(
        self,
        quantity: Quantity,
        theta: Array,
        root: Callable[[], Array],
        profile: Callable[[Quantity, float, list[int]], Array],
        wanted: Interval,
    ) -> None:
        self.quantity, self._theta, self._root, self._profile = quantity, theta, root, profile
        level = check.fraction("level", wanted.level)
        self._side = check.choice("side", wanted.side, ["both", "lower", "upper"])
        self._kind = check.choice("interval", wanted.kind, ["wald", "profile"])
        self._z = special.ndtri((1 + level) / 2 if self._side == "both" else level)
        with np.errstate(all="ignore"):
            self._value = quantity.function(theta)
        self._value = np.where(np.isnan(theta).any(axis=1, keepdims=True), np.nan, self._value)

    @cached_property
    def _link_se(self) -> Array:
        return np.linalg.norm(spread(self.quantity.function, self._theta, self._root()), axis=2)

    @cached_property
    def _limits(self) -> dict[str, Array]:
        """A one-sided bound leaves the other limit at the end of the quantity's range."""
        inverse, slope, _ = self.quantity.link
        up = int(np.sign(slope(np.zeros(self._value.shape[1]))[0]))
        signs = {"lower": -up, "upper": up}
        ends = {
            p: np.where(np.isfinite(self._value), signs[p] * np.inf, self._value) for p in signs
        }
        signs = signs if self._side == "both" else {self._side: signs[self._side]}
        if self._kind == "wald" or self._z == 0:
            found = [self._value + sign * self._z * self._link_se for sign in signs.values()]
        else:
            outwards = [sign * int(np.sign(self._z)) for sign in signs.values()]
            found = list(self._profile(self.quantity, abs(self._z), outwards))
        ends |= zip(signs, found, strict=True)
        return {part: inverse(end) for part, end in ends.items()}

    @np.errstate(all="ignore")
    def _array(self, part: str) -> Array:
        inverse, slope, _ = self.quantity.link
        if part == "estimate":
            return inverse(self._value)
        return np.abs(slope(self._value)) * self._link_se if part == "se" else self._limits[part]

    def _frame(self, part: str) -> pd.DataFrame:
        return pd.DataFrame(self._array(part), columns=self.quantity.index, copy=True)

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
