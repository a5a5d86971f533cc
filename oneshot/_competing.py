"""One-shot devices that can fail from any of several exponential causes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from . import _checks as check
from ._checks import Conditions
from ._count_fit import CountFit
from ._counts import CountModel
from ._errors import DataError
from ._families import Exponential
from ._fit import Fits, Report, Result
from ._formula import Formula
from ._inference import LOGIT, Estimates
from ._jet import Array, Jet
from ._life import Life, life_of, on_grid
from ._linalg import cholesky, solve
from ._model import Options
from ._solver import Solution

_EXPONENTIAL = Exponential()


class _Shares(Result[Report]):
    model: "CompetingRisksModel"

    def cause_share(self, at: Conditions = None, *, level: float = 0.95) -> Report:
        """The share of failures due to each cause, with an interval on the logit scale."""
        conditions, design = self.model._use(at)
        causes = self.model.causes

        def log_odds(theta: Array) -> Array:
            log_rates = -np.stack(design(theta), axis=2)
            others = np.where(np.eye(len(causes), dtype=bool), -np.inf, log_rates[:, :, None])
            # A lone cause has infinite odds; the cap makes its share an exact 1.
            return np.minimum(log_rates - special.logsumexp(others, axis=3), 1000)

        return self._report(on_grid(log_odds, conditions, LOGIT, cause=causes), level)


class CompetingRisksFit(_Shares[pd.DataFrame], CountFit):
    """A :class:`.CountFit` that also gives each cause's share of failures."""

    model: "CompetingRisksModel"


class CompetingRisksFits(_Shares[Estimates], Fits):
    """:class:`.Fits` that also give each cause's share of failures."""


class CompetingRisksModel(CountModel):
    """One-shot devices whose inspection also shows which cause failed first.

    The causes are independent and exponential. Each has its own coefficients for the log of its
    mean life, named like ``tumour.scale.dose``.

    Parameters
    ----------
    data
        One row per test condition. Without the columns of ``causes`` it is a plan.
    causes
        The columns that count the failures from each cause.
    scale
        The formula for every cause's log mean life, as in :class:`.OneShotModel`.
    time, tested
        Column names. ``tested=None`` means one device to a row.

    Examples
    --------
    >>> import oneshot
    >>> mice = oneshot.datasets.benzidine_mice()
    >>> model = oneshot.CompetingRisksModel(mice, causes=["no_tumour", "tumour"], scale="dose")
    >>> fit = model.fit(beta=0.5)
    >>> fit.mean_life(at={"dose": 2}, of="tumour")["estimate"].round(1).tolist()
    [24.2]
    >>> fit.cause_share(at={"dose": 2})["estimate"].round(2).tolist()
    [0.22, 0.78]
    """

    _fit_class = CompetingRisksFit
    _batch_class = CompetingRisksFits
    _single_minimum = True

    def __init__(
        self,
        data: pd.DataFrame,
        causes: Sequence[str],
        *,
        scale: str = "1",
        time: str = "time",
        tested: str | None = "tested",
    ) -> None:
        data = check.table(data)
        self.causes = list(causes) if np.ndim(causes) == 1 else []
        if not self.causes or len(set(self.causes)) < len(self.causes):
            raise DataError(f"causes must be a list of distinct column names, not {causes!r}.")
        self._scales = len(self.causes)
        self._sample_shape = (len(data), len(self.causes))
        formula = Formula("scale", scale, data)
        formulas = {f"{cause}.scale": formula for cause in self.causes}
        super().__init__(data, formulas, time, tested, self.causes)

    def _log_probabilities(self, log_time: Array, predictors: list[Array]) -> list[Jet]:
        log_hazards = log_time - np.stack(predictors)
        top = log_hazards.max(axis=0)
        shares = np.exp(log_hazards - top)
        shares /= (scaled_total := shares.sum(axis=0))
        curvature = -shares[:, None] * shares
        for cause, share in enumerate(shares):
            curvature[cause, cause] += share
        total = Jet(top + np.log(scaled_total), -shares, curvature)
        (failed, slope, bend), survived = _EXPONENTIAL.standard_tails(total.v)
        # A cause's probability is its hazard times P(failed) / (total hazard).
        common = total.chain(failed - total.v, slope - 1, bend)
        own = np.eye(len(shares))[:, :, None, None]
        causes = [
            Jet(common.v + v, common.d - d, common.dd)
            for v, d in zip(log_hazards, own, strict=True)
        ]
        return [*causes, total.chain(*survived)]

    def _estimate(
        self, samples: Array, beta: float, options: Options, start: Array | None, thorough: bool
    ) -> Solution:
        found = super()._estimate(samples, beta, options, start, thorough)
        if beta > 0:
            # Misfit in the other causes can hold up a rate that the data would send to zero.
            # That minimum says nothing about the rate, so it counts only if the likelihood has one.
            sums = self._scaled.predictors
            seen = sum(cholesky(sums.block(count > 0, 0, 0)) for count in self._counts(samples))
            rows = np.flatnonzero(found.converged & np.isnan(seen).any(axis=(1, 2)))
            if len(rows):
                found.converged[rows] = (
                    super()._estimate(samples[rows], 0, options, None, False).converged
                )
        return found

    def _start(self, observed: Array, emphasis: Array | float) -> Array:
        sums, starts = self._scaled.predictors, []
        p = (observed * self._sizes + 0.5) / (self._sizes + len(observed) / 2)
        log_scales = self._scaled.log_time - np.log(p[:-1] * -np.log(p[-1]) / (1 - p[-1]))
        for share, log_scale in zip(p, log_scales, strict=False):
            weight = emphasis * share * np.sqrt(p[-1])
            right = (weight * log_scale * self._weights) @ sums.bases[0]
            starts.append(solve(sums.block(weight, 0, 0), right))
        return np.hstack(starts)

    def _life(self, at: Conditions, of: str | None) -> Life:
        conditions, design = self._use(at)
        acting = [self.causes.index(check.choice("of", of, self.causes))] if of else slice(None)

        def split(theta: Array) -> tuple[Array, Array]:
            log_scale = -special.logsumexp(-np.stack(design(theta))[acting], axis=0)[..., None]
            return log_scale, np.zeros_like(log_scale)

        return life_of(_EXPONENTIAL, conditions, split)
