import numpy as np
import pytest
from helpers import CAUSES, mice, plain_divergence, scipy_twin
from numpy.testing import assert_allclose
from scipy import integrate

from oneshot import CompetingRisksModel, DataError, EstimationError, OneShotModel


def model(family, data=None, **options):
    return CompetingRisksModel(
        mice() if data is None else data, CAUSES, family=family, scale="dose", **options
    )


def laws(family, theta, dose):
    return [
        scipy_twin(family, np.exp(a + b * dose), np.exp(c)) for a, b, c in np.reshape(theta, (2, 3))
    ]


def incidence(pair, time):
    return [
        integrate.quad(lambda t, a=a, b=b: a.pdf(t) * b.sf(t), 0, time)[0]
        for a, b in (pair, pair[::-1])
    ]


@pytest.mark.parametrize(
    ("family", "params", "log_likelihood"),
    [
        ("weibull", [6.257, -0.981, 0.157, 3.7342, -0.5049, 1.8530], -100.6924),
        ("gamma", [6.114, -0.979, 0.176, -0.0262, -0.4576, 3.5942], -98.1092),
        ("lognormal", [6.648, -1.023, -0.563, 3.5562, -0.4581, 1.7756], -97.7454),
    ],
)
def test_the_mice_match_a_separate_implementation_and_scipy(family, params, log_likelihood):
    fit, at = model(family).fit(), {"dose": 2}
    assert_allclose(fit.params, params, atol=6e-4)
    assert_allclose(fit.log_likelihood, log_likelihood, atol=1e-4)
    assert fit.params.index[-1] == "tumour.shape.Intercept"
    pair = laws(family, fit.params, 2)
    found = fit.cumulative_incidence([0, 12], at)["estimate"]
    assert_allclose(found, [0, 0, *incidence(pair, 12)], rtol=1e-6)
    assert_allclose(fit.cause_share(at)["estimate"], incidence(pair, 60), rtol=1e-6)
    mean = integrate.quad(lambda t: pair[0].sf(t) * pair[1].sf(t), 0, 60)[0]
    assert_allclose(fit.mean_life(at)["estimate"], mean, rtol=1e-6)
    assert_allclose(fit.mean_life(at, of="tumour")["estimate"], pair[1].mean())
    b10 = fit.quantile(0.1, at)["estimate"].item()
    assert_allclose(
        [pair[0].sf(b10) * pair[1].sf(b10), fit.reliability(b10, at)["estimate"].item()], 0.9
    )


def test_a_robust_fit_minimises_the_divergence_found_by_quadrature():
    data, fit = mice(), model("loglogistic").fit(0.5)
    seen = (
        np.array([*data[CAUSES].T.to_numpy(), data["tested"] - data["failed"]])
        / data["tested"].to_numpy()
    )

    def divergence(theta):
        p = np.array(
            [incidence(laws("loglogistic", theta, r.dose), r.time) for r in data.itertuples()]
        ).T
        return np.average(
            plain_divergence(np.vstack([p, 1 - p.sum(0)]), seen, 0.5), weights=data["tested"]
        )

    least, step = divergence(fit.params), 0.02 * np.linalg.cholesky(fit.cov).sum(axis=1)
    assert_allclose(fit.divergence, least, rtol=1e-5)
    assert min(divergence(fit.params + step), divergence(fit.params - step)) > least


@pytest.mark.parametrize("options", [{"beta": 0.4}, {"beta": 0.05, "unit": "batch"}])
def test_shapes_of_one_are_the_exponential(options):
    known = model("weibull", fixed={f"{cause}.shape.Intercept": 0 for cause in CAUSES}).fit(
        **options
    )
    plain = model("exponential").fit(**options)
    for question in (
        lambda f: f.cause_share({"dose": 1}),
        lambda f: f.cumulative_incidence(9, {"dose": 2}),
    ):
        assert_allclose(question(known), question(plain), rtol=1e-4)


def test_one_cause_is_the_one_shot_model():
    one = CompetingRisksModel(mice(), ["failed"], family="weibull", scale="dose").fit(0.3)
    assert_allclose(
        one.summary(), OneShotModel(mice(), "weibull", scale="dose").fit(0.3).summary(), 1e-6
    )


def test_simulated_estimates_centre_on_the_truth_with_the_sandwich_as_their_spread():
    plan, truth = model("weibull", mice().assign(tested=3000)), [4, -0.5, 0.2, 3.7, -0.5, 1.2]
    fits, se = plan.fit_many(plan.simulate(truth, 200, rng=1), 0.3), plan.assume(truth, 0.3).se
    assert (np.abs(fits.params.mean() - truth) < 0.3 * se).all()
    assert_allclose(fits.params.std(), se, rtol=0.2)


def test_refusals():
    with pytest.raises(DataError, match="no shape"):
        model("exponential", shape="dose")
    with pytest.raises(EstimationError, match="shape of tumour"):
        model("weibull", mice().eval("tumour = (time > 18) * (tested - no_tumour - 1)")).fit()
