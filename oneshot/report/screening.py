"""Is any record wrong, do the batches scatter too much, and do the failures level off?"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from oneshot.errors import DataError, EstimationError, NoMajority
from oneshot.inference.wald import TestResult
from oneshot.models.counts.fit import CountFit
from oneshot.numerics import Array, beta_binomial
from oneshot.report.models import Recipe

SCREENING_BETA = 0.25
SIGNIFICANCE = 0.05
_FEWEST_FAILURES = 6
_TEST_BUDGET = 20_000  # refits × the effort of one, which keeps a bootstrap test under a second
_PLATEAU_GAIN = 6.0  # in deviance: what a share of zero exceeds by chance under 1% of the time
_LEVELLED = 0.95  # of the susceptible have failed, at a condition that is on the plateau


@dataclass(frozen=True)
class Screen:
    """What a robust fit by batch found. Without a ``fit``, there is a ``refusal``."""

    fit: CountFit | None
    refusal: str = ""
    no_majority: bool = False
    accused: tuple[int, ...] = ()  # batches
    pvalue: float = 1.0  # that picked batches would stand out so far, if all were sound


def replications(fit: CountFit, most: int) -> int:
    return int(np.clip(_TEST_BUDGET // fit.problem.by_batch.effort, 40, most))


def test_of_fit(fit: CountFit, seed: int) -> TestResult | str:
    """Pearson's test, or why there is none."""
    try:
        return fit.goodness_of_fit(replications(fit, 1000), rng=seed)
    except EstimationError as error:
        return str(error)


def _saturated(fit: CountFit, theta: Array, counts: Array) -> float:
    """The log-likelihood of some batches, if each had the probabilities that suit it best."""
    shares = counts / counts.sum(axis=0)
    if not fit.problem.plan.dispersion:
        return float(special.xlogy(counts, shares).sum())
    rho = theta[0, fit.problem.names.index("correlation")]
    log_odds = special.logit(shares[0]).clip(-30, 30)
    inputs = np.stack([log_odds, np.full_like(log_odds, rho / (1 - rho))])
    return float(beta_binomial.log_mass(inputs, counts).v.sum())


@np.errstate(all="ignore")
def _evidence_against(likeliest: CountFit, batches: Array) -> float:
    """The p-value of the deviance that goes with some batches, allowing for their being picked.

    A robust fit's own p-value for a batch would be far too small, since the fit moved away from it.
    """
    problem = likeliest.problem
    sample = likeliest.model.outcomes()
    cells = problem.plan.batches
    rest = sample.astype(float)
    rest[:, np.isin(cells.of_row, batches) & problem.plan.used] = np.nan
    counts = cells.counts(sample)
    theta = problem.estimate(rest, likeliest.estimator, full=True).theta
    apart = problem.log_likelihood(theta, rest).item() + _saturated(
        likeliest, theta, counts[:, :, batches]
    )
    drop = 2 * (apart - likeliest.log_likelihood)
    df = len(batches) * len(problem.plan.outcomes)
    return float(min(special.chdtrc(df, max(drop, 0)) * special.comb(len(cells), len(batches)), 1))


def screen(likeliest: CountFit) -> Screen:
    model = likeliest.model
    failures = int(model.outcomes().sum())
    if failures < _FEWEST_FAILURES:
        count = "one failure is" if failures == 1 else f"{failures} failures are"
        return Screen(None, f"{count} too few to tell a false one")
    try:
        fit = model.fit(SCREENING_BETA, unit="batch")
    except EstimationError as error:
        return Screen(None, str(error), no_majority=isinstance(error, NoMajority))
    problem = fit.problem
    x = problem.frame().coordinates(fit.theta)
    counts = problem.plan.batches.counts(model.outcomes())
    batches = np.flatnonzero(problem.by_batch.set_aside(x, counts, SCREENING_BETA)[0])
    pvalue = _evidence_against(likeliest, batches) if len(batches) else 1.0
    accused = tuple(batches.tolist()) if pvalue < SIGNIFICANCE else ()
    return Screen(fit, accused=accused, pvalue=pvalue)


def is_uneven(screened: Screen, test: TestResult | str, likeliest: CountFit, seed: int) -> bool:
    """Whether the batches as a whole scatter more than independent devices would."""
    if likeliest.problem.plan.batches.sizes.mean() < 2:
        return False
    if screened.no_majority:
        return True
    if not screened.accused or screened.fit is None:
        return not isinstance(test, str) and test.pvalue < SIGNIFICANCE
    # Pearson's test would reject for the accused alone, so the others get one that ignores them.
    try:
        scatter = screened.fit.dispersion_test(replications(screened.fit, 199), rng=seed)
    except EstimationError:
        return False
    return bool(scatter.pvalue < SIGNIFICANCE)


def _falls_short_at_the_end(fit: CountFit) -> bool:
    """Whether fewer failed than were fitted, where the fit has most devices gone."""
    problem = fit.problem
    plan = problem.plan
    rows = plan.conditions.first_row
    counts = plan.conditions.counts(fit.model.outcomes())[:, 0]
    log_p = problem.by_device.grid.log_p(problem.frame().coordinates(fit.theta))
    p = np.exp(log_p[0].v[0])
    predictors = plan.design()(fit.theta)
    late = np.argsort((plan.span().time - predictors[0][0])[rows])[-max(len(rows) // 8, 1) :]
    due = (p * counts.sum(axis=0))[late]
    return bool(counts[0, late].sum() < due.sum() - 0.5 * np.sqrt(due @ (1 - p[late])))


def plateau(recipe: Recipe, likeliest: CountFit, screened: Screen) -> CountFit | None:
    """The fit with an immune share, if it is seen, and no family or bad batch does as well."""
    if not _falls_short_at_the_end(likeliest):
        return None
    try:
        fit = replace(recipe, immune=True).model().fit(unit="batch")
    except (DataError, EstimationError):
        return None
    gain = 2 * (fit.log_likelihood - likeliest.log_likelihood)
    if gain < _PLATEAU_GAIN or special.chdtrc(1, gain) > screened.pvalue:
        return None
    plan = fit.problem.plan
    rows = plan.conditions.first_row
    lives = fit.quantile(_LEVELLED, plan.table.iloc[rows], of="susceptible")["estimate"]
    if np.sum(plan.time[rows] > lives.to_numpy()) < 2:
        return None
    for family in {"lognormal", "loglogistic"} - {recipe.family}:  # those with long tails
        with suppress(DataError, EstimationError):
            if replace(recipe, family=family).model().fit().aic < fit.aic + 2:
                return None
    return fit
