"""What a fit of the bivariate model adds: joint reliability, and the fit of each level."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from . import _checks as check
from . import _marshall_olkin as shocks
from ._checks import Conditions
from ._errors import DataError
from ._fit import Fit, Fits, Report, Result
from ._inference import LOG, LOG_HAZARD, Estimates, TestResult
from ._jet import Array
from ._life import on_grid
from ._linalg import solve

if TYPE_CHECKING:
    from ._bivariate import BivariateModel


@dataclass(frozen=True)
class LevelTest(TestResult):
    """A :class:`.TestResult` split by stress level.

    ``by_level`` holds each level's share of the statistic and ``expected`` its mean under the
    model: Series for one fit, DataFrames for a batch. ``suspect`` is the stress at which the two
    are furthest apart. It always names a level, so heed it only if the test rejects.
    """

    by_level: Any
    expected: Any
    suspect: Any


class _Pairs(Result[Report]):
    model: "BivariateModel"

    def rates(self, at: Conditions = None, *, level: float = 0.95) -> Report:
        """The rates of shocks 0 (common), 1 (X alone) and 2 (Y alone) at some stresses."""
        conditions, stresses = self.model._use(at)
        quantity = on_grid(
            lambda theta: np.log(self.model._rates(theta, stresses)),
            conditions,
            LOG,
            shock=[0, 1, 2],
        )
        return self._report(quantity, level)

    def joint_reliability(
        self, x: ArrayLike, y: ArrayLike, at: Conditions = None, *, level: float = 0.95
    ) -> Report:
        """P(X > x, Y > y), for one pair of times or for lists of equal length."""
        xs, ys = check.numbers("x", x, least=0), check.numbers("y", y, least=0)
        if len(xs) != len(ys) and min(len(xs), len(ys)) > 1:
            raise DataError(f"x has {len(xs)} times and y has {len(ys)}; they must pair up.")
        (conditions, stresses), (xs, ys) = self.model._use(at), np.broadcast_arrays(xs, ys)
        exposure = np.stack([np.maximum(xs, ys), xs, ys])

        def log_hazard(theta: Array) -> Array:
            return np.log(self.model._rates(theta, stresses) @ exposure)

        return self._report(on_grid(log_hazard, conditions, LOG_HAZARD, x=xs, y=ys), level)

    def _own_rates(self, totals: shocks.Totals) -> Array:
        if self._options["method"] == "ml":
            return shocks.maximise_levels(totals)
        return shocks.project_levels(totals)[0]

    @np.errstate(all="ignore")
    def level_rates(self) -> pd.DataFrame:
        """Each level's rates from its own pairs alone, by this fit's method, with no power rule.

        One fit gives a row per level; a batch a row per sample. Rates that a level does not
        determine are NaN.
        """
        totals = self.model._totals(self._data())
        rates, seen = self._own_rates(totals), totals.count[:, :, :3] > 0
        rates[~seen[:, :, 0] & ~seen[:, :, 1:].all(axis=2)] = np.nan
        columns = pd.MultiIndex.from_product(
            [self.model._levels, range(3)], names=["stress", "shock"]
        )
        frame = pd.DataFrame(rates.reshape(len(rates), -1), columns=columns)
        return frame if self._batched else frame.iloc[0].unstack()

    @np.errstate(all="ignore")
    def goodness_of_fit(self) -> LevelTest:
        """Test the model: by D² for a projection fit, by the likelihood ratio for ``"ml"``.

        With J stress levels this tests the power rule, on 3J − 4 degrees of freedom. With one
        sample it tests the shock model itself, on 2: whether a survivor's rate stays the same.
        """
        model, ml = self.model, self._options["method"] == "ml"
        totals, fitted = model._totals(self._data()), model._rates(self._theta)
        own, information, residual = shocks.project_levels(totals)
        if model._stress_name is None:
            count, exposure = totals
            saturated = (special.xlogy(count, count) - special.xlogy(count, exposure) - count).sum(
                axis=2
            )
            shares = 2 * (saturated - shocks.log_likelihood(fitted, totals)) if ml else residual
            df, expected = 2, np.full(shares.shape, 2.0)
        else:
            if ml:
                best = shocks.log_likelihood(self._own_rates(totals), totals)
                shares = 2 * (best - shocks.log_likelihood(fitted, totals))
            else:
                gap = np.log(own / fitted)
                shares = np.einsum("nja,njab,njb->nj", gap, information, gap)
            df, expected = 3 * len(model._levels) - 4, 3 - self._leverage(fitted)
        shares = np.where(
            np.isnan(self._theta).any(axis=1, keepdims=True), np.nan, np.maximum(shares, 0)
        )
        distance = np.abs(shares - expected)
        suspect = np.where(
            np.isnan(distance).any(axis=1), np.nan, model._levels[distance.argmax(axis=1)]
        )
        frames = [
            pd.DataFrame(part, columns=pd.Index(model._levels, name="stress"))
            for part in (shares, expected)
        ]
        parts = (
            (*frames, suspect)
            if self._batched
            else (*(f.iloc[0].rename(None) for f in frames), suspect.item())
        )
        return LevelTest(*self._chi_squared(shares.sum(axis=1), df), *parts)

    def _leverage(self, rates: Array) -> Array:
        """How much of the four parameters each level determines."""
        # A rate on the boundary is given a sliver, so that its information has a limit to take.
        rates = np.maximum(rates, 1e-8 * rates.sum(axis=2, keepdims=True))
        information = shocks.project_levels(shocks.expected_totals(rates, self.model._sizes))[1]
        each = shocks.level_information(information, self.model._design)
        inverse = solve(each.sum(axis=1), np.broadcast_to(np.eye(4), (len(each), 4, 4)))
        return np.einsum("njpq,nqp->nj", each, inverse)


class BivariateFit(_Pairs[pd.DataFrame], Fit):
    """A :class:`.Fit` of :class:`.BivariateModel`."""

    @property
    def boundary(self) -> list[str]:
        """The parameters whose rate is estimated as exactly zero.

        Their logs are minus infinity and have no standard error. Other intervals treat them as
        known, and chi-squared p-values are then only a guide.
        """
        return list(self.params.index[np.isneginf(self._theta[0])])

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The parameters with intervals, and a note beside any on the :attr:`boundary`."""
        table = super().summary(level=level)
        if self.boundary:
            table["note"] = np.where(
                table.index.isin(self.boundary), "on the boundary: the rate is 0", ""
            )
        return table


class BivariateFits(_Pairs[Estimates], Fits):
    """:class:`.Fits` of :class:`.BivariateModel`, with the methods of :class:`.BivariateFit`."""
