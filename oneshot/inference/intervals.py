"""Estimates of quantities, with standard errors and confidence limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inference.quantities import Quantity
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Rng
from oneshot.numerics import Array

KINDS = ["wald", "profile", "calibrated", "jackknife"]


class Default(float):
    """A level that nobody asked for, and which therefore gives way to one that somebody did."""


LEVEL = Default(0.95)


@dataclass(frozen=True)
class Interval:
    """The limits that a question asks for."""

    level: float
    side: str = "both"
    kind: str = "wald"
    rng: Rng = 0

    def __post_init__(self) -> None:
        check.fraction("level", self.level)
        check.choice("side", self.side, ["both", "lower", "upper"])
        check.choice("interval", self.kind, KINDS)
        if self.kind != "calibrated" and self.rng != 0:
            raise DataError('rng is only for interval="calibrated", which simulates.')

    @property
    def shares(self) -> dict[str, float]:
        """For each limit that is wanted, the share of the confidence that lies below it."""
        if self.side == "both":
            return {"lower": (1 - self.level) / 2, "upper": (1 + self.level) / 2}
        return {self.side: self.level if self.side == "upper" else 1 - self.level}

    def level_beside(self, level: float) -> float:
        """The one level meant by this question and by the function that it was given to."""
        if isinstance(self.level, Default):
            return level
        if isinstance(level, Default) or level == self.level:
            return self.level
        raise DataError(
            f"level is {self.level:g} inside the question and {level:g} outside. Give it once."
        )


class Estimates:
    """Some quantities in every replicate, as DataFrames with one row per replicate.

    The attributes are ``estimate``, ``se``, ``lower`` and ``upper``. A replicate with no fit
    holds NaN. Standard errors and limits are computed only when asked for.
    """

    def __init__(
        self,
        quantity: Quantity,
        theta: Array,
        wanted: Interval,
        standard_error: Callable[[], Array],
        limits: Callable[[Array], Array],
        at_edge: Callable[[], Array],
    ) -> None:
        # The functions work on the scale of the link. `limits` takes shares (side,).
        self.quantity = quantity
        self.wanted = wanted
        self._standard_error = standard_error
        self._limits_at = limits
        self._at_edge = at_edge
        with np.errstate(all="ignore"):
            value = quantity.function(theta)
        self._value = np.where(np.isnan(theta).any(axis=1, keepdims=True), np.nan, value)

    @cached_property
    @np.errstate(all="ignore")
    def _se(self) -> Array:
        se = self._standard_error()
        return np.where(np.isinf(se), se, np.abs(self.quantity.link.slope(self._value)) * se)

    @cached_property
    @np.errstate(all="ignore")
    def _limits(self) -> dict[str, Array]:
        """A one-sided bound leaves the other limit at the end of the quantity's range."""
        link = self.quantity.link
        outwards = {"lower": -np.inf, "upper": np.inf}
        shares = np.array(list(self.wanted.shares.values()))
        if link.falls:
            outwards = {"lower": np.inf, "upper": -np.inf}
            shares = 1 - shares
        found = self._limits_at(shares)
        uncertain = np.isfinite(self._value) | self._at_edge()
        limits = {part: np.where(uncertain, end, self._value) for part, end in outwards.items()}
        limits |= zip(self.wanted.shares, found, strict=True)
        return {part: link.inverse(limit) for part, limit in limits.items()}

    @cached_property
    @np.errstate(all="ignore")
    def _estimate(self) -> Array:
        return self.quantity.link.inverse(self._value)

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.quantity.index, copy=True)

    @property
    def estimate(self) -> pd.DataFrame:
        """The estimates."""
        return self._frame(self._estimate)

    @property
    def se(self) -> pd.DataFrame:
        """Their standard errors, by the delta method or, if it was asked for, the jackknife."""
        return self._frame(self._se)

    @property
    def lower(self) -> pd.DataFrame:
        """The lower confidence limits."""
        return self._frame(self._limits["lower"])

    @property
    def upper(self) -> pd.DataFrame:
        """The upper confidence limits."""
        return self._frame(self._limits["upper"])

    def first(self) -> pd.DataFrame:
        parts = {"estimate": self._estimate, "se": self._se, **self._limits}
        return pd.DataFrame({name: part[0] for name, part in parts.items()}, self.quantity.index)
