"""Diagnostics and influence for fits to one-shot counts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from . import _checks as check
from . import _divergence as dpd
from ._checks import Conditions, Rng
from ._errors import EstimationError
from ._fit import Fit
from ._inference import Hypothesis, TestResult
from ._jet import Array

if TYPE_CHECKING:
    from ._counts import CountModel

_POOLS = 10


class CountFit(Fit):
    """A :class:`.Fit` of :class:`.OneShotModel` or :class:`.CompetingRisksModel`.

    Examples
    --------
    >>> import oneshot
    >>> fit = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), "exponential").fit()
    >>> fit.goodness_of_fit().pvalue < 0.01
    True
    >>> int(fit.residuals()["residual"].abs().idxmax())
    8
    """

    model: "CountModel"

    @property
    def divergence(self) -> float:
        """The weighted divergence at the estimate."""
        self._data()
        return self.model.divergence(self.params, self.beta)

    @np.errstate(all="ignore")
    def residuals(self) -> pd.DataFrame:
        """Observed and fitted failures at each test condition, and for each cause.

        Rows of the data that share stresses and time are one condition, which takes the label of
        the first. ``residual`` is the Pearson residual. ``pvalue`` is the exact two-sided
        binomial chance of a count so far out, if the fit is true. ``weight`` is the condition's
        pull on this fit over the pull that maximum likelihood would give it, relative to the
        largest: values far below 1 show what a robust fit discounts.
        """
        model, counts = self.model, self.model._counts(self._data())[:-1, 0]
        p, sizes = np.exp(model._log_p(self._theta)[:-1, 0]), model._sizes
        table = model._stresses(model._table, model._time_name).iloc[model._first_row]
        whole, trials = counts.astype(np.int64), sizes.astype(np.int64)
        smaller_tail = np.minimum(
            special.bdtr(whole, trials, p), special.bdtrc(whole - 1, trials, p)
        )
        weight = p**self.beta * (1 - p) + (1 - p) ** self.beta * p
        columns = {
            "tested": np.broadcast_to(trials, p.shape),
            "observed": whole,
            "fitted": sizes * p,
            "residual": (counts - sizes * p) / np.sqrt(np.maximum(sizes * p * (1 - p), 1e-300)),
            "pvalue": np.minimum(2 * smaller_tail, 1),
            "weight": weight / weight.max(),
        }
        if len(counts) > 1:
            columns = {
                "cause": np.broadcast_to(np.array(model._outcomes)[:, None], p.shape)
            } | columns
        order = np.argsort(model._first_row)
        table = table.rename(columns={name: f"{name} (stress)" for name in columns})
        table = table.iloc[np.repeat(order, len(counts))]
        return table.assign(**{name: part.T[order].ravel() for name, part in columns.items()})

    @np.errstate(all="ignore")
    def goodness_of_fit(self, replications: int = 1000, *, rng: Rng = 0) -> TestResult:
        """Pearson's test of the fitted against the observed counts.

        The chi-squared distribution holds for maximum likelihood with every expected count at
        least 5. Otherwise the p-value comes from a parametric bootstrap of ``replications``
        refits. Conditions with under 5 devices on average are first pooled into ten groups.
        """
        model = self.model
        expected = np.exp(model._log_p(self._theta))[:, 0] * model._sizes
        conditions = len(model._sizes)
        df = conditions * (len(expected) - 1) - len(model.parameter_names)
        if df < 1:
            raise EstimationError(
                "the model has a parameter for every count, so its fit cannot be tested."
            )
        pools = None
        if conditions > _POOLS and model._sizes.mean() < 5:
            rank = np.argsort(np.argsort(expected[-1] / model._sizes, kind="stable"))
            pools = np.eye(_POOLS)[rank * _POOLS // conditions]
            df = (_POOLS - 2) * (len(expected) - 1)

        def pearson(theta: Array, samples: Array) -> Array:
            seen, due = model._counts(samples), np.exp(model._log_p(theta)) * model._sizes
            if pools is not None:
                seen, due = seen @ pools, due @ pools
            return ((seen - due) ** 2 / np.maximum(due, 1e-300)).sum(axis=(0, 2))

        statistic = pearson(self._theta, self._data())
        if self.beta == 0 and pools is None and expected.min() >= 5:
            return TestResult(*self._chi_squared(statistic, df))
        null = np.concatenate(
            [pearson(f._theta, f._data()) for f in self._refits(replications, rng)]
        )
        usable = int(np.isfinite(null).sum())
        if usable < len(null) / 2:
            raise EstimationError(
                "most bootstrap samples have no estimate, so the fit cannot be tested."
            )
        pvalue = float(1 + np.sum(null >= statistic)) / (1 + usable)
        method = f"bootstrap of {len(null):,} samples, {len(null) - usable:,} with no estimate"
        pooled = "" if pools is None else f", on {_POOLS} pooled groups"
        return TestResult(statistic.item(), df, pvalue, method=method + pooled)

    @np.errstate(all="ignore")
    def influence(self, at: Conditions = None) -> pd.DataFrame:
        """The influence function of the estimator, :math:`J^{-1} \\psi`.

        One more device with a given condition and outcome moves the estimate by about this,
        divided by the number of devices. ``at`` holds stresses and times, by default the
        tested ones. There is a row for each condition and outcome, and a column for each parameter.
        """
        model, scaled = self.model, self.model._scaled
        data = model._table.iloc[np.sort(model._first_row)] if at is None else check.table(at, "at")
        log_time = np.log(check.positive_column(data, model._time_name, "`at`"))
        design = model._design(data)
        psi = dpd.scores(model._log_probabilities(log_time, design(self._theta)), self.beta)[2]
        raw = np.concatenate(
            [psi[:, q, 0].T[:, :, None] * basis[:, None] for q, basis in enumerate(design.bases)],
            axis=2,
        )
        bread = model._sandwich(model._coordinates(self._theta), self.beta)[0][0]
        values = (
            np.linalg.solve(bread, (raw.reshape(-1, design.size) @ scaled.to_raw).T).T
            @ scaled.to_raw.T
        )
        outcomes = [*model._outcomes, "survived"]
        labels = model._stresses(data, model._time_name).iloc[
            np.repeat(np.arange(len(data)), len(outcomes))
        ]
        index = pd.MultiIndex.from_frame(labels.assign(outcome=outcomes * len(data)))
        return pd.DataFrame(values, index, model.parameter_names)

    def wald_influence(self, hypothesis: Hypothesis, at: Conditions = None) -> pd.Series:
        """The second-order influence function of the Wald-type statistic under its null.

        It is :math:`2\\,IF^T M (M^T \\Sigma M)^{-1} M^T IF`, with :math:`\\Sigma` the covariance
        per device and the rows of :meth:`influence`. The first-order influence is zero.
        """
        influence, directions = self.influence(at), self._restrictions(hypothesis)[1]
        shifts = np.linalg.solve(self._root[0], influence.to_numpy().T).T @ directions[0].T
        form = self._wald(shifts, np.repeat(directions, len(shifts), axis=0))
        return pd.Series(2 * form / self.model.devices, influence.index, name="influence")
