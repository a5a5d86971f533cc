"""Arguments inside a question are used or refused; and features work in pairs."""

import numpy as np
import pandas as pd
import pytest
from helpers import case, mice, wheels
from numpy.testing import assert_allclose
from scipy import stats

from oneshot import (
    CompetingRisksModel,
    DataError,
    EstimationError,
    OneShotModel,
    SystemModel,
    layouts,
)
from oneshot.planning import demonstrated, devices_for_precision


def b10(**how):
    return lambda fit: fit.quantile(0.1, **how)


def test_devices_for_precision_takes_any_interval_or_says_why_not():
    fit = wheels().fit()
    for kind in ("wald", "profile", "calibrated"):
        assert devices_for_precision(fit, b10(interval=kind), 8) == 267
    with pytest.warns(UserWarning, match="one-sided bound has no width"):
        assert devices_for_precision(fit, b10(side="lower"), 8) == 267
    with pytest.raises(DataError, match="number of lots"):
        devices_for_precision(fit, b10(interval="jackknife"), 8)


def test_the_exact_bound_uses_a_level_inside_its_question():
    model = OneShotModel({"time": [100], "tested": 20, "failed": 0}, "exponential")
    for level in (0.6, 0.95):
        expected = 2000 * np.log(0.9) / np.log(1 - level)
        assert_allclose(demonstrated(model, b10(level=level, side="lower")), expected)
        assert_allclose(demonstrated(model, b10(level=level), level), expected)
    with pytest.raises(DataError, match="Give it once"):
        demonstrated(model, b10(level=0.95), level=0.9)
    for how in ({"side": "upper"}, {"interval": "profile"}):
        with pytest.raises(DataError, match="exact, and lower"):
            demonstrated(model, b10(**how))


def test_a_bootstrap_uses_a_level_and_a_side_inside_its_question():
    bootstrap = wheels().fit().bootstrap(200, rng=1)
    both = bootstrap.summary(b10(), level=0.8)
    assert_allclose(bootstrap.summary(b10(level=0.8)), both)
    lower = bootstrap.summary(b10(level=0.9, side="lower"))
    assert lower[["lower", "upper"]].iloc[0].tolist() == [both["lower"].item(), np.inf]
    upper = bootstrap.summary(lambda fits: fits.reliability(10, side="upper"))
    assert upper["lower"].item() == 0
    with pytest.raises(DataError, match="Give it once"):
        bootstrap.summary(b10(level=0.8), level=0.95)
    with pytest.raises(DataError, match="percentile intervals"):
        bootstrap.summary(b10(interval="profile"))


def test_the_influence_on_a_test_with_a_fixed_parameter():
    fit = OneShotModel(mice(), "weibull", scale="dose", fixed={"shape.Intercept": 0.5}).fit(0.3)
    expected = 2 * (fit.influence()["scale.dose"] / fit.se["scale.dose"]) ** 2 / fit.model.devices
    assert_allclose(fit.wald_influence({"scale.dose": 0}), expected, rtol=1e-6)


@pytest.mark.parametrize("times", [[10], [10, 20, 40]])
def test_a_profile_whose_minimum_is_a_flat_curve(times):
    fit = OneShotModel(case("flat_profile.csv"), "weibull", scale="temp").fit()
    found = fit.reliability(times, {"temp": 40}, level=0.9, side="lower", interval="profile")
    assert_allclose(found["lower"], [0.7854, 0.7849, 0.7675][: len(times)], atol=1e-4)


def test_a_profile_that_passes_near_an_infinite_mean():
    data = {"time": [25, 34, 48, 66, 91], "tested": 300, "failed": [23, 37, 52, 81, 97]}
    found = OneShotModel(data, "loglogistic").fit().mean_life(interval="profile")
    assert_allclose(found.iloc[0, 2:], [249.8, 4901], rtol=2e-4)


@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal"])
@pytest.mark.parametrize("interval", ["profile", "calibrated"])
def test_an_acceleration_factor_that_is_known(family, interval):
    data, how = case("clean_uneven.csv"), {"scale": "arrhenius(temp)"}
    model = OneShotModel(data, family, **how)
    found = model.fit().acceleration(model.conditions[:2], {"temp": 85}, interval=interval)
    assert_allclose(found.iloc[0], [1, 0, 1, 1], atol=1e-6)
    known = OneShotModel(data, family, fixed={"scale.arrhenius(temp)": 0.7}, **how).fit()
    found = known.acceleration({"temp": 125}, {"temp": 55}, interval=interval).iloc[0]
    assert_allclose(found[2:], np.exp(0.7 / 8.617333e-5 * (1 / 328.15 - 1 / 398.15)), rtol=1e-5)


def test_censored_systems_with_the_scale_fixed_at_its_estimate():
    def fit(**fixed):
        times, signature = [873.94, 1014.92, 1138.61], [0.25, 0.25, 0.5, 0]
        return SystemModel(times, signature, "gamma", tested=15, stop=1392, fixed=fixed).fit(0.25)

    free = fit().params
    assert_allclose(fit(**free[:1]).params, free, atol=1e-6)


def test_residuals_of_billions_of_devices():
    data = {"time": [1, 2, 3], "tested": 2**33, "failed": [858_900, 1_719_900, 2_575_000]}
    table = OneShotModel(data, "exponential").fit().residuals()
    assert_allclose(table["pvalue"], 2 * stats.norm.sf(table["residual"].abs()), atol=1e-3)


@pytest.mark.parametrize("how", [{}, {"beta": 0.5, "unit": "batch"}], ids=str)
def test_a_cause_seen_only_at_the_end_has_no_shape(how):
    table = pd.DataFrame({"temp": np.repeat([85, 105, 125], 3), "time": [200, 500, 1000] * 3})
    table = table.assign(tested=60, a=[1, 3, 6, 3, 8, 12, 8, 14, 15], b=[0, 0, 2, 0, 0, 4, 0, 0, 6])
    rows = layouts.readouts(table, "temp", cumulative=False, failed=["a", "b"])
    with pytest.raises(EstimationError, match="the shape of b has no finite estimate"):
        CompetingRisksModel(rows, ["a", "b"], family="lognormal", scale="temp").fit(**how)
