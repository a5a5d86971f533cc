import numpy as np
import pandas as pd
import pytest
from helpers import CAUSES, mice, wheels
from numpy.testing import assert_allclose
from scipy import optimize

import oneshot
from oneshot import BivariateModel, CompetingRisksModel, DataError, OneShotModel, SystemModel

TIMES = oneshot.datasets.system_lifetimes()["time"]
VOLTS = pd.DataFrame({"v": [1, 3] * 40})
XY = BivariateModel(VOLTS, stress="v").simulate([0, 0, 0, 1], rng=1)[0]
PAIRS = VOLTS.assign(x=XY[:, 0], y=XY[:, 1])


@pytest.mark.parametrize(
    ("build", "fixed"),
    [
        (lambda **f: OneShotModel(mice(), "gamma", scale="dose", **f), {"shape.Intercept": 2}),
        (lambda **f: OneShotModel(mice(), "weibull", scale="dose", **f), {"scale.dose": -0.4}),
        (lambda **f: OneShotModel(mice(), "weibull", **f), {"scale.Intercept": 3}),
        (lambda **f: OneShotModel(mice(), "lognormal", shape="dose", **f), {"shape.dose": 0.2}),
        (
            lambda **f: CompetingRisksModel(mice(), CAUSES, scale="dose", **f),
            {"tumour.scale.dose": -2},
        ),
        (lambda **f: SystemModel(TIMES, [0.5, 0.5], tested=12, **f), {"shape.Intercept": 0.5}),
        (lambda **f: SystemModel(TIMES, [0.5, 0.5], **f), {"scale.Intercept": 1}),
        (lambda **f: BivariateModel(PAIRS, stress="v", **f), {"power": 0.8}),
    ],
)
def test_it_is_the_constrained_maximum(build, fixed):
    whole, model = build(), build(fixed=fixed)
    fit = model.fit(**({"method": "ml"} if "power" in fixed else {}))
    free = fit.params.drop(fixed)
    best = optimize.minimize(
        lambda x: -whole.log_likelihood(dict(zip(free.index, x, strict=True)) | fixed), free + 0.1
    )
    assert_allclose(free, best.x, atol=2e-4)
    assert_allclose(fit.aic, 2 * best.fun + 2 * len(free), atol=1e-6)
    ((name, value),) = fixed.items()
    for kind in ("wald", "profile"):
        assert fit.summary(interval=kind).loc[name].tolist() == [value, 0, value, value]
    assert (fit.bootstrap(20, rng=1).params[name] == value).all()
    information = np.linalg.inv(whole.assume(fit.params).cov)
    keep = fit.params.index != name
    expected = np.linalg.inv(information[keep][:, keep])
    assert_allclose(model.assume(free).cov.loc[keep, keep], expected, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("options", [{"beta": 0.5}, {"beta": 0.25, "unit": "batch"}])
def test_a_shape_of_one_is_the_exponential(options):
    known = OneShotModel(oneshot.datasets.turbine_wheels(), "gamma", fixed={"shape.Intercept": 0})
    fit, plain = known.fit(**options), wheels("exponential").fit(**options)
    for kind in ("wald", "profile"):
        assert_allclose(fit.mean_life(interval=kind), plain.mean_life(interval=kind), rtol=1e-5)
    assert fit.goodness_of_fit(20).df == 10
    assert (
        known.select_beta(grid=[0, 0.5, 1]).beta == plain.model.select_beta(grid=[0, 0.5, 1]).beta
    )


@pytest.mark.parametrize("tested", [10, 12])
def test_robust_systems_with_a_shape_of_one(tested):
    known = SystemModel(TIMES, [0.5, 0.5], tested=tested, fixed={"shape.Intercept": 0})
    plain = SystemModel(TIMES, [0.5, 0.5], "exponential", tested=tested)
    assert_allclose(known.fit(0.4).mean_life(), plain.fit(0.4).mean_life(), rtol=1e-5)


def test_one_time_at_one_temperature_is_enough():
    data = {"temp": 100, "time": 500, "tested": 40, "failed": 4}
    known = {"shape.Intercept": np.log(2), "scale.arrhenius(temp)": 0.7}
    fit = OneShotModel(data, "weibull", scale="arrhenius(temp)", fixed=known).fit()
    factor = np.exp(0.7 * 11604.518 * (1 / 313.15 - 1 / 373.15))
    assert_allclose(fit.quantile(0.1, {"temp": 40})["estimate"], 500 * factor, rtol=1e-6)
    assert_allclose(fit.acceleration({"temp": 100}, {"temp": 40}).iloc[0, 2:], factor, rtol=1e-6)


def test_pairs_at_one_level_with_a_known_power():
    one = PAIRS.query("v == 3")
    fit, plain = (
        BivariateModel(one, stress="v", fixed={"power": 2}).fit(),
        BivariateModel(one).fit(),
    )
    assert_allclose(fit.rates({"v": 3}), plain.rates())
    assert_allclose(fit.goodness_of_fit().statistic, plain.goodness_of_fit().statistic)
    assert BivariateModel(PAIRS, stress="v", fixed={"power": 1}).fit().goodness_of_fit().df == 3


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"shape": 2}, "'shape.Intercept'"),
        ({"shape.Intercept": "2"}, "finite number"),
        ({"shape.Intercept": 1, "scale.Intercept": 1}, "every parameter is fixed"),
        (2, "must map"),
    ],
)
def test_bad_values(fixed, message):
    with pytest.raises(DataError, match=message):
        OneShotModel(mice(), fixed=fixed)


def test_other_values_may_be_simulated_but_not_assumed():
    model = OneShotModel({"time": 2, "tested": 10**6}, "weibull", fixed={"shape.Intercept": 0})
    assert_allclose(model.simulate([0, np.log(2)], rng=1) / 1e6, 1 - np.exp(-4), atol=1e-3)
    with pytest.raises(DataError, match="is fixed at 0"):
        model.assume([0, np.log(2)])
