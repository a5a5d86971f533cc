"""Diagnostics, influence and shares of failures, for fits to one-shot counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot.errors import EstimationError
from oneshot.inference.fit import Fit
from oneshot.inference.intervals import Estimates
from oneshot.inference.quantities import LOGIT, Hypothesis, on_grid
from oneshot.inference.result import Fits, Report, Result
from oneshot.inference.wald import TestResult
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions, Rng
from oneshot.models.counts.problem import FEW, POOLS, CountProblem
from oneshot.numerics import Array
from oneshot.numerics import divergence as dpd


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

    problem: CountProblem

    @property
    def divergence(self) -> float:
        """The weighted divergence at the estimate."""
        return self.problem.divergence(self.theta, self._data(), self.estimator).item()

    @np.errstate(all="ignore")
    def residuals(self) -> pd.DataFrame:
        """Observed and fitted failures at each test condition, and for each cause.

        Rows of the data that share stresses and time are one condition, which takes the label of
        the first. ``residual`` is the Pearson residual. ``pvalue`` is the exact two-sided
        binomial chance of a count so far out, if the fit is true. ``weight`` is the condition's
        pull on this fit over the pull that maximum likelihood would give it, relative to the
        largest: values far below 1 show what a robust fit discounts.
        """
        plan, cells = self.problem.plan, self.problem.cells
        counts, sizes = cells.counts(self._data())[:-1, 0], cells.sizes
        p = np.exp(self.problem.log_p(self.theta)[:-1, 0])
        table = plan.stresses(plan.table, plan.time_name).iloc[cells.first_row]
        whole, trials = counts.astype(np.int64), sizes.astype(np.int64)
        at_most, at_least = special.bdtr(whole, trials, p), special.bdtrc(whole - 1, trials, p)
        weight = p**self.beta * (1 - p) + (1 - p) ** self.beta * p
        columns = {
            "tested": np.broadcast_to(trials, p.shape),
            "observed": whole,
            "fitted": sizes * p,
            "residual": (counts - sizes * p) / np.sqrt(np.maximum(sizes * p * (1 - p), 1e-300)),
            "pvalue": np.minimum(2 * np.minimum(at_most, at_least), 1),
            "weight": weight / weight.max(),
        }
        if len(counts) > 1:
            causes = np.broadcast_to(np.array(plan.outcomes)[:, None], p.shape)
            columns = {"cause": causes} | columns
        order = np.argsort(cells.first_row)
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
        problem, cells = self.problem, self.problem.cells
        expected = np.exp(problem.log_p(self.theta))[:, 0] * cells.sizes
        df = len(cells) * (len(expected) - 1) - len(problem.names)
        if df < 1:
            raise EstimationError(
                "the model has a parameter for every count, so its fit cannot be tested."
            )
        pools = None
        if len(cells) > POOLS and cells.sizes.mean() < FEW:
            rank = np.argsort(np.argsort(expected[-1] / cells.sizes, kind="stable"))
            pools = np.eye(POOLS)[rank * POOLS // len(cells)]
            df = (POOLS - 2) * (len(expected) - 1)

        def pearson(theta: Array, samples: Any) -> Array:
            seen, due = cells.counts(samples), np.exp(problem.log_p(theta)) * cells.sizes
            if pools is not None:
                seen, due = seen @ pools, due @ pools
            return ((seen - due) ** 2 / np.maximum(due, 1e-300)).sum(axis=(0, 2))

        statistic = pearson(self.theta, self._data())
        if self.beta == 0 and pools is None and expected.min() >= 5:
            return TestResult(*self._chi_squared(statistic, df))
        null = np.hstack([pearson(f.theta, f.samples) for f in self._refits(replications, rng)])
        usable = int(np.isfinite(null).sum())
        if usable < len(null) / 2:
            raise EstimationError(
                "most bootstrap samples have no estimate, so the fit cannot be tested."
            )
        pvalue = float(1 + np.sum(null >= statistic)) / (1 + usable)
        method = f"bootstrap of {len(null):,} samples, {len(null) - usable:,} with no estimate"
        pooled = "" if pools is None else f", on {POOLS} pooled groups"
        return TestResult(statistic.item(), df, pvalue, method=method + pooled)

    @np.errstate(all="ignore")
    def influence(self, at: Conditions = None) -> pd.DataFrame:
        """The influence function of the estimator, :math:`J^{-1} \\psi`.

        One more device with a given condition and outcome moves the estimate by about this,
        divided by the number of devices. ``at`` holds stresses and times, by default the
        tested ones. There is a row for each condition and outcome, and a column for each parameter.
        """
        problem, plan, axes = self.problem, self.problem.plan, self.problem.frame().axes
        tested = plan.table.iloc[np.sort(plan.conditions.first_row)]
        data = tested if at is None else check.table(at, "at")
        log_time = np.log(check.positive_column(data, plan.time_name, "`at`"))
        design, outcomes = plan.design(data), [*plan.outcomes, "survived"]
        psi = dpd.scores(problem.log_probabilities(log_time, design(self.theta)), self.beta)[2]
        # From each predictor to its coefficients, as (condition, outcome, parameter).
        parts = [psi[:, q, 0].T[:, :, None] * x[:, None] for q, x in enumerate(design.bases)]
        psi = np.concatenate(parts, axis=2).reshape(-1, design.size) @ axes
        J = problem.sandwich(self.theta, self.estimator)[0][0]
        labels = plan.stresses(data, plan.time_name).iloc[np.arange(len(psi)) // len(outcomes)]
        index = pd.MultiIndex.from_frame(labels.assign(outcome=outcomes * len(data)))
        return pd.DataFrame((axes @ np.linalg.solve(J, psi.T)).T, index, problem.names)

    def wald_influence(self, hypothesis: Hypothesis, at: Conditions = None) -> pd.Series:
        """The second-order influence function of the Wald-type statistic under its null.

        It is :math:`2\\,IF^T M (M^T \\Sigma M)^{-1} M^T IF`, with :math:`\\Sigma` the covariance
        per device and the rows of :meth:`influence`. The first-order influence is zero.
        """
        influence, directions = self.influence(at), self._restrictions(hypothesis)[1]
        shifts = np.linalg.solve(self.root[0], influence.to_numpy().T).T @ directions[0].T
        form = self._wald(shifts, np.repeat(directions, len(shifts), axis=0))
        return pd.Series(2 * form / self.problem.devices, influence.index, name="influence")


class _Shares(Result[Report]):
    problem: CountProblem

    def cause_share(self, at: Conditions = None, *, level: float = 0.95) -> Report:
        """The share of failures due to each cause, with an interval on the logit scale."""
        conditions, design = self.problem.plan.use(at)
        causes = self.problem.plan.outcomes

        def log_odds(theta: Array) -> Array:
            log_rates = -np.stack(design(theta), axis=2)
            others = np.where(np.eye(len(causes), dtype=bool), -np.inf, log_rates[:, :, None])
            # A lone cause has infinite odds; the cap makes its share an exact 1.
            return np.minimum(log_rates - special.logsumexp(others, axis=3), 1000)

        return self._report(on_grid(log_odds, conditions, LOGIT, cause=causes), level)


class CompetingRisksFits(_Shares[Estimates], Fits):
    """:class:`.Fits` that also give each cause's share of failures."""


class CompetingRisksFit(_Shares[pd.DataFrame], CountFit):
    """A :class:`.CountFit` that also gives each cause's share of failures."""

    batch_class = CompetingRisksFits
