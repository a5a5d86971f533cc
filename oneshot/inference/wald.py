"""Wald-type tests, and their power."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, special

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.numerics import Array
from oneshot.numerics.linalg import solve


@np.errstate(all="ignore")
def wald_form(values: Array, directions: Array) -> Array:
    """Return m' (D D')⁻¹ m; NaN where the restrictions are not independent."""
    se = np.linalg.norm(directions, axis=2)
    unit = directions / se[:, :, None]
    return (values / se * solve(unit @ unit.transpose(0, 2, 1), values / se)).sum(axis=1)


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


@np.errstate(divide="ignore")
def power(noncentrality: Array, df: int, significance: float, method: str) -> Array:
    """The chance that a Wald statistic with this non-centrality exceeds its critical value."""
    critical = special.chdtri(df, check.fraction("significance", significance))
    if check.choice("method", method, ["contiguous", "fixed"]) == "fixed":
        return special.ndtr((noncentrality - critical) / (2 * np.sqrt(noncentrality)))
    return 1 - special.chndtr(critical, df, np.minimum(noncentrality, 1e4 + 100 * critical))


def noncentrality_for(target: float, df: int, significance: float, method: str) -> float:
    """The non-centrality at which the power reaches ``target``."""
    if check.fraction("power", target) <= check.fraction("significance", significance):
        raise DataError("power must exceed the significance level.")
    return optimize.brentq(lambda x: power(np.array(x), df, significance, method) - target, 0, 1e4)
