import numpy as np
import pandas as pd
import pytest
from helpers import scipy_twin, wheels
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import oneshot
from oneshot import CompetingRisksModel, DataError, OneShotModel, layouts, plots

TIMES = [2, 5, 9, 14, 20, 30]


def readouts(family="weibull", seed=1, devices=200):
    lives = scipy_twin(family, 15, 1.5).rvs(devices, random_state=seed)
    failed = [(lives <= time).sum() for time in TIMES]
    return layouts.readouts({"time": TIMES, "tested": devices, "failed": failed})


@given(st.sampled_from(["weibull", "gamma", "lognormal", "loglogistic"]), st.integers(0, 99))
def test_the_rows_multiply_to_the_interval_censored_likelihood(family, seed):
    rows = readouts(family, seed)
    model = OneShotModel(rows, family, since="since")
    F = scipy_twin(family, 12, 2).cdf([0, *TIMES, np.inf])
    counts = [*rows["failed"], 200 - rows["failed"].sum()]
    assert_allclose(model.log_likelihood(np.log([12, 2])), counts @ np.log(np.diff(F)))
    assert model.devices == 200


def test_the_fit_is_scipys_and_its_information_is_the_multinomials():
    rows = readouts(devices=20_000)
    fit = OneShotModel(rows, "weibull", since="since").fit()
    intervals = rows[["since", "time"]].to_numpy().repeat(rows["failed"] // 1, axis=0)
    data = stats.CensoredData(interval=intervals, right=[30] * (20_000 - len(intervals)))
    shape, _, scale = stats.weibull_min.fit(data, 1.5, floc=0, scale=15)
    assert_allclose(np.exp(fit.params), [scale, shape], rtol=1e-4)

    def cells(theta):
        return np.diff(scipy_twin("weibull", *np.exp(theta)).cdf([0, *TIMES, np.inf]))

    slopes = np.array(
        [(cells(fit.params + h) - cells(fit.params - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    )
    assert_allclose(
        fit.cov, np.linalg.inv(20_000 * slopes / cells(fit.params) @ slopes.T), rtol=0.02
    )
    wald, profile = (fit.summary(interval=kind) for kind in ("wald", "profile"))
    assert_allclose(profile["upper"] - profile["lower"], wald["upper"] - wald["lower"], rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"beta": 0.4}, {"beta": 0.25, "unit": "batch"}])
def test_every_estimator_and_diagnostic_works(options):
    rows = readouts()
    fit = OneShotModel(rows, "weibull", since="since").fit(**options)
    assert (np.abs(fit.params - np.log([15, 1.5])) < 3 * fit.se).all()
    assert_allclose(fit.bootstrap(400, rng=1).se, fit.se, rtol=0.15)
    assert fit.residuals()["since"].tolist() == [0, *TIMES[:-1]]
    assert fit.goodness_of_fit(100).df == 4
    assert_allclose(plots.reliability(fit).lines[1].get_ydata(), 1 - rows["failed"].cumsum() / 200)
    if "unit" not in options:
        shifts = fit.influence().to_numpy().reshape(6, 2, 2)
        outcomes = np.c_[rows["failed"], rows["tested"] - rows["failed"]]
        assert_allclose(np.einsum("io,iop->p", outcomes, shifts), 0, atol=1e-5)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_causes_recover_the_truth(family):
    shape = 1 + (family == "weibull")
    lives = np.random.default_rng(1).weibull([1, shape], (5000, 2)) * [40, 20]
    seen = [np.bincount(lives.argmin(1)[lives.min(1) <= time], minlength=2) for time in TIMES]
    data = pd.DataFrame(seen, columns=["a", "b"]).assign(time=TIMES, tested=5000)
    rows = layouts.readouts(data, failed=["a", "b"])
    fit = CompetingRisksModel(rows, ["a", "b"], family=family, since="since").fit()
    truth = np.log([40, 1, 20, 2] if family == "weibull" else [40, 20])
    assert (np.abs(fit.params - truth) < 3 * fit.se).all()


def test_reliability_given_an_age():
    fit = wheels().fit()
    law, found = scipy_twin("weibull", *np.exp(fit.params)), fit.reliability([10, 25], given=10)
    assert_allclose(found["estimate"], law.sf([10, 25]) / law.sf(10))
    assert found.iloc[0].tolist() == [1, 0, 1, 1]
    with pytest.raises(DataError, match="count from new"):
        fit.reliability(5, given=10)


def test_rows_at_time_zero():
    data = oneshot.datasets.turbine_wheels()
    data.loc[11] = [0, 20, 0]
    assert_allclose(OneShotModel(data, "weibull").fit().summary(), wheels().fit().summary())
    data.loc[11, "failed"] = 1
    with pytest.raises(DataError, match="row 11 has failures at time zero"):
        OneShotModel(data)


def test_a_row_must_start_before_it_ends():
    with pytest.raises(DataError, match="row 1, column 'since': 5 is not before"):
        OneShotModel(readouts().assign(since=[0, 5, 5, 9, 14, 20]), since="since")
