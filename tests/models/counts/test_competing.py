import numpy as np
import pandas as pd
import pytest
from helpers import CAUSES, REFERENCE, mice, plain_divergence, plan
from numpy.testing import assert_allclose

from oneshot import CompetingRisksModel, DataError, EstimationError, OneShotModel

MODEL = CompetingRisksModel(mice(), CAUSES, scale="dose")


@pytest.mark.parametrize(
    "row", pd.read_csv(REFERENCE / "independent_bdc_competing_risks.csv").to_numpy().tolist()
)
def test_matches_the_independent_fits(row):
    fit = MODEL.fit(row[0])
    a10, a11, a20, a21 = fit.params
    assert_allclose(
        [np.exp(-a10), -a11, np.exp(-a20), -a21, *fit.se.iloc[[1, 3]]], row[1:7], rtol=2e-5
    )


def test_the_divergence_is_the_papers():
    data, theta = mice(), [7, -1, 8, -2.5]
    rates = np.exp([-7 + data["dose"], -8 + 2.5 * data["dose"]])
    survive = np.exp(-rates.sum(0) * data["time"].to_numpy())
    p = np.vstack([rates / rates.sum(0) * (1 - survive), survive])
    seen = np.vstack([data[CAUSES].T, data["tested"] - data["failed"]]) / data["tested"].to_numpy()
    assert_allclose(
        MODEL.divergence(theta, 0.4),
        np.average(plain_divergence(p, seen, 0.4), weights=data["tested"]),
    )


def test_lives_and_shares_have_closed_forms():
    fit, at = MODEL.assume([7, -1, 8, -2.5]), {"dose": 2}
    rates = np.exp([-5, -3])
    assert_allclose(fit.mean_life(at)["estimate"], 1 / rates.sum())
    assert_allclose(fit.mean_life(at, of="tumour")["estimate"], 1 / rates[1])
    assert_allclose(fit.reliability(9, at)["estimate"], np.exp(-9 * rates.sum()))
    assert_allclose(fit.cause_share(at)["estimate"], rates / rates.sum())


def test_one_cause_is_the_exponential_model():
    fit = CompetingRisksModel(mice(), ["failed"], scale="dose").fit(0.5)
    assert_allclose(
        fit.summary(), OneShotModel(mice(), "exponential", scale="dose").fit(0.5).summary()
    )
    assert fit.cause_share({"dose": 1}).iloc[0].tolist() == [1, 0, 1, 1]


def test_three_causes_and_two_stresses_recover_the_truth_with_the_right_spread():
    truth = [5, -0.03, -0.02, 7, -0.08, 0, 3, 0.02, -0.01]
    model = CompetingRisksModel(plan(2000), ["a", "b", "c"], scale="x1 + x2")
    samples = model.simulate(truth, 2000, rng=1)
    fits, se = model.fit_many(samples, 0.5), model.assume(truth, 0.5).se
    assert samples.shape == (2000, 12, 3)
    assert ((fits.params.mean() - truth).abs() < 0.1 * se).all()
    assert_allclose(fits.params.std(), se, rtol=0.06)


def test_ignores_units():
    moved = mice().eval("time = time * 1e9").eval("dose = 1 / (20000 + dose)")
    fit = CompetingRisksModel(moved, CAUSES, scale="dose").fit(0.5)
    assert_allclose(
        fit.mean_life({"dose": 1 / 20002}) / 1e9, MODEL.fit(0.5).mean_life({"dose": 2}), rtol=1e-5
    )


@pytest.mark.parametrize("beta", [0, 0.4, 1])
def test_a_cause_unseen_at_one_dose_has_no_estimate_at_any_beta(beta):
    data = mice().assign(no_tumour=[0, 3, 0, 4, 0, 1], tumour=[0, 2, 0, 14, 1, 6])
    with pytest.raises(EstimationError, match="at dose 1 nothing failed of no_tumour"):
        CompetingRisksModel(data, CAUSES, scale="dose").fit(beta)


def test_bad_input():
    with pytest.raises(DataError, match="row 5 has 12 failed but only 11"):
        CompetingRisksModel(mice().assign(no_tumour=3), CAUSES)
    with pytest.raises(DataError, match="list of distinct"):
        CompetingRisksModel(mice(), "tumour")
    with pytest.raises(DataError, match="no column 'other'"):
        CompetingRisksModel(mice(), ["tumour", "other"])
    with pytest.raises(EstimationError, match="nothing failed of tumour"):
        CompetingRisksModel(mice().assign(tumour=0), CAUSES).fit()
