"""Devices that never worked, and devices that never fail."""

import numpy as np
import pandas as pd
import pytest
from helpers import case, jacobian, scipy_twin, wheels
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from oneshot import DataError, EstimationError, OneShotModel, layouts, planning, plots

BOTH = {"background": True, "immune": True}
FAMILIES = ["exponential", "weibull", "gamma", "lognormal", "loglogistic"]
TIMES = np.array([0, 1, 2, 4, 7, 12, 20, 40])
TABLE = pd.DataFrame({"time": TIMES, "tested": 80, "failed": [5, 7, 12, 27, 45, 54, 59, 56]})


def failed_by(times, theta, family="weibull"):
    *logs, b, c = theta
    return b + (1 - b) * (1 - c) * scipy_twin(family, *np.exp(logs)).cdf(times)


def test_the_reference_fits():
    duds = OneShotModel(case("initial_failures.csv"), "lognormal", background=True).fit()
    assert_allclose(duds.params, [3.10868, 1.32059, 0.09037], atol=1e-5)
    plateau = OneShotModel(layouts.intervals(case("plateau.csv")), "loglogistic", immune=True).fit()
    assert_allclose(plateau.params, [1.46605, 1.87664, 0.49998], atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("beta", [0, 0.5])
def test_the_fit_and_its_sandwich_are_those_of_the_formula(family, beta):
    fit = OneShotModel(TABLE, family, **BOTH).fit(beta)
    seen = TABLE["failed"].to_numpy() / 80

    def loss(theta):
        p, q = failed_by(TIMES, theta, family), 1 - failed_by(TIMES, theta, family)
        if beta == 0:
            return -np.sum(seen * np.log(p) + (1 - seen) * np.log(q))
        fitted = seen * p**beta + (1 - seen) * q**beta
        return np.sum(p ** (1 + beta) + q ** (1 + beta) - (1 + 1 / beta) * fitted)

    best = optimize.minimize(loss, fit.params * 1.05, method="Nelder-Mead", tol=1e-11)
    assert_allclose(fit.params, best.x, atol=1e-5)
    p = failed_by(TIMES, fit.params, family)
    slopes = jacobian(lambda theta: failed_by(TIMES, theta, family), fit.params)
    weight = p ** (beta - 1) + (1 - p) ** (beta - 1)
    bread = np.linalg.inv(slopes * weight @ slopes.T)
    assert_allclose(
        fit.cov, bread @ (slopes * weight**2 * p * (1 - p) @ slopes.T) @ bread / 80, 1e-4
    )


@given(st.sampled_from(FAMILIES[1:]), st.floats(0.01, 0.3), st.floats(0, 0.7), st.booleans())
def test_readouts_multiply_to_the_interval_likelihood(family, b, c, seen_at_zero):
    table = TABLE.assign(failed=np.maximum.accumulate(TABLE["failed"]))[int(not seen_at_zero) :]
    model = OneShotModel(layouts.readouts(table), family, **BOTH)
    theta = [1.5, 0.2, b, c]
    chances = np.diff(failed_by(table["time"], theta, family), prepend=0, append=1)
    counts = np.diff(table["failed"], prepend=0, append=80)
    assert_allclose(model.log_likelihood(theta), counts[counts > 0] @ np.log(chances[counts > 0]))
    assert model.devices == 80


@pytest.mark.parametrize("readouts", [False, True])
@pytest.mark.parametrize(
    "how", [{}, {"beta": 0.25, "unit": "batch"}, {"dispersion": True}], ids=str
)
@pytest.mark.filterwarnings("ignore:dispersion=True")
def test_exact_derivatives_and_simulated_spread(readouts, how):
    how, plan = dict(how), pd.DataFrame({"time": TIMES, "tested": 200})
    plan = pd.concat([plan.assign(lot=lot) for lot in range(2)], ignore_index=True)
    dispersion = how.pop("dispersion", False)
    rows = layouts.readouts(plan, "lot") if readouts else plan
    model = OneShotModel(rows, "weibull", dispersion=dispersion, **BOTH)
    assert model.parameter_names[2:] == ["correlation"] * dispersion + ["background", "immune"]
    truth = [1.7, 0.6, *[0.01] * dispersion, 0.08, 0.3]
    samples = model.simulate(truth, 60 if dispersion else 600, rng=1)
    problem = model.problem
    objective = problem.objective(samples, problem.estimator(**how))
    x = problem.frame().coordinates(np.array([truth]))[0]

    def part(x, order):
        return objective(x[None], np.array([0]))[order][0]

    assert_allclose(part(x, 1), jacobian(lambda x: part(x, 0), x), atol=1e-6)
    assert_allclose(part(x, 2), jacobian(lambda x: part(x, 1), x), atol=1e-5)
    spread = model.fit_many(samples, **how).params.std()
    assert_allclose(model.assume(truth, **how).se, spread, rtol=0.45 if dispersion else 0.12)


def test_lives_of_all_devices_and_of_the_susceptible():
    theta = [np.log(5), np.log(2), 0.08, 0.3]
    fit, law = OneShotModel(TABLE, "weibull", **BOTH).assume(theta), stats.weibull_min(2, scale=5)
    assert_allclose(fit.reliability(TIMES)["estimate"], 1 - failed_by(TIMES, theta))
    given = fit.reliability(7, given=2)["estimate"]
    assert_allclose(given, (1 - failed_by(7, theta)) / (1 - failed_by(2, theta)))
    low, middle, high = fit.quantile([0.05, 0.5, 0.8])["estimate"]
    assert (low, high, fit.mean_life()["estimate"].item()) == (0, np.inf, np.inf)
    assert_allclose(failed_by(middle, theta), 0.5)
    assert_allclose(fit.quantile(0.5, of="susceptible")["estimate"], law.median())
    duds = OneShotModel(TABLE, "weibull", background=True).assume(theta[:3])
    assert_allclose(duds.mean_life()["estimate"], 0.92 * law.mean())


@pytest.mark.parametrize(("p", "side"), [(0.05, "upper"), (0.3, "lower"), (0.74, "lower")])
def test_a_profile_limit_on_a_life_agrees_with_that_on_reliability_even_at_an_edge(p, side):
    fit = OneShotModel(TABLE, "weibull", **BOTH).fit()
    life = fit.quantile(p, side=side, interval="profile").iloc[0]
    assert (0 < life["estimate"] < np.inf) == (p == 0.3)
    assert_allclose(fit.reliability(life[side], side=side, interval="profile")[side], 1 - p, 1e-3)
    if p != 0.3:
        assert fit.quantile(p)[["lower", "upper"]].iloc[0].tolist() == [0, np.inf]


def test_zero_is_an_estimate():
    table = TABLE[:7].assign(failed=[0, 2, 10, 36, 69, 80, 80])
    fit, plain = OneShotModel(table, "weibull", **BOTH).fit(), OneShotModel(table, "weibull").fit()
    assert fit.params.iloc[2:].tolist() == [0, 0]
    assert_allclose(fit.params[:2], plain.params, atol=1e-6)
    assert (fit.se > 0).all()
    upper = fit.summary(interval="profile")["upper"]["background"]
    held = OneShotModel(table, "weibull", fixed={"background": upper}, **BOTH).fit()
    assert_allclose(2 * (fit.log_likelihood - held.log_likelihood), 3.8415, rtol=1e-3)
    assert_allclose(fit.reliability(0, interval="profile").iloc[0, 2:], [1 - upper, 1], rtol=1e-4)


def test_known_shares_in_a_fit_and_in_the_exact_bound():
    free = OneShotModel(TABLE, "weibull", **BOTH).fit(0.25, unit="batch")
    known = OneShotModel(TABLE, "weibull", fixed=dict(free.params[2:]), **BOTH)
    assert_allclose(known.fit(0.25, unit="batch").params, free.params, atol=1e-6)
    test = {"time": [10], "tested": 50, "failed": 4}
    model = OneShotModel(test, "exponential", background=True, fixed={"background": 0.02})
    bound = planning.demonstrated(model, lambda fit: fit.reliability(10))
    assert_allclose(bound["lower"], stats.beta.ppf(0.1, 46, 5))


def test_stress_accelerates_the_susceptible_and_a_plan_takes_the_shares():
    plan = pd.DataFrame({"temp": np.repeat([85, 125], 8), "time": [*TIMES] * 2, "tested": 50})
    model = OneShotModel(plan, "weibull", scale="arrhenius(temp)", **BOTH)
    truth = planning.coefficients(model, {"temp": 85}, 12, 2, 0.4, background=0.03, immune=0.7)
    factor = model.assume(truth).acceleration({"temp": 125}, {"temp": 85})["estimate"]
    assert_allclose(factor, np.exp(0.4 / 8.617333e-5 * (1 / 358.15 - 1 / 398.15)), rtol=1e-6)
    best = planning.allocate(model, truth, lambda fit: fit.derive(lambda p: p["background"]), 500)
    assert best.query("time == 0")["tested"].sum() > 400


def test_plots_show_the_floor():
    for rows in (TABLE, layouts.readouts(TABLE[:7])):
        fit = OneShotModel(rows, "weibull", **BOTH).fit()
        curve, seen = plots.reliability(fit).lines
        assert_allclose(curve.get_ydata()[0], 1 - fit.params["background"])
        assert_allclose(seen.get_ydata(), 1 - TABLE["failed"][: len(rows)] / 80)
        assert plots.probability(fit).lines[1].get_xdata().min() == 1


def test_refusals():
    with pytest.raises(DataError, match=r"row 0 has failures at time zero.*background=True"):
        OneShotModel(TABLE, "weibull", immune=True)
    early = OneShotModel(wheels().problem.plan.table[:7], "weibull", immune=True)
    with pytest.raises(EstimationError, match="cannot tell an immune share from a long tail"):
        early.fit()
    assert not early.fit_many(early.outcomes()).converged.any()
    with pytest.raises(EstimationError, match="say nothing of a background"):
        OneShotModel(layouts.readouts(TABLE[:7])[2:], "weibull", background=True).fit()
    with pytest.raises(EstimationError, match="beside the background, the failures do not trace"):
        OneShotModel(TABLE.assign(failed=[5] * 4 + [80] * 4), "weibull", background=True).fit()
    with pytest.raises(DataError, match="immune must be at least 0 and below 1"):
        OneShotModel(TABLE, "weibull", fixed={"immune": 1}, **BOTH)


@pytest.mark.parametrize(
    ("share", "failed", "time"),
    [
        ("background", [0, 4, 16, 46], 1),
        ("immune", [0, 12, 37, 60], 500),
        ("immune", [0, 12, 37, 60], 2000),
    ],
)
@pytest.mark.parametrize("level", [0.9, 0.95])
def test_a_profile_far_beyond_a_share_of_zero(share, failed, time, level):
    how = {"level": level, "interval": "profile"}
    rows = layouts.readouts({"time": [0, 100, 200, 400], "tested": 60, "failed": failed})
    fit = OneShotModel(rows, "weibull", **{share: True}).fit()
    found = fit.reliability(time, **how).iloc[0]
    plain = OneShotModel(rows, "weibull").fit().reliability(time, **how).iloc[0]
    most = fit.summary(**how)["upper"][share]
    if share == "background":
        assert_allclose(1 - found[2:], [most, 1 - plain["upper"]], rtol=0.02)
    else:
        assert_allclose(found[2:], [plain["lower"], most], rtol=0.02, atol=1e-12)
