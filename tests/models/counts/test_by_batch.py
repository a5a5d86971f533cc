import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import CAUSES, jacobian, mice, scipy_twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import oneshot
from oneshot import CompetingRisksModel, DataError, EstimationError, OneShotModel, planning, plots

TRUTH, USE = [5.6, -0.05, 0.4], {"stress": 25}
TRAYS = pd.DataFrame({"time": np.repeat([10, 20, 30, 40], 4), "tested": 25}).assign(
    failed=[1, 1, 1, 1, 4, 4, 3, 4, 0, 0, 6, 25, 12, 12, 13, 12]
)


def plan(devices=50, copies=1):
    rows = [(s, t, devices) for s in (35, 45, 55, 65) for t in (10, 20, 30)] * copies
    return pd.DataFrame(rows, columns=["stress", "time", "tested"])


def model(data, family="weibull", **options):
    return OneShotModel(data, family, scale="stress", **options)


def drawn(data, truth, family="weibull", outliers=None, rng=1, **options):
    failed = model(data, family, **options).simulate(truth, outliers=outliers, rng=rng)[0]
    return data.assign(failed=failed)


def spoilt(row, failed):
    wheels = oneshot.datasets.turbine_wheels()
    wheels.loc[row, "failed"] = failed
    return OneShotModel(wheels, "weibull")


def by_hand(log_masses, seen, theta, beta):
    """The estimate and its standard errors, from each batch's log mass at every outcome."""

    def objective(theta):
        pairs = zip(map(np.exp, log_masses(theta)), seen, strict=True)
        return sum((f ** (1 + beta)).sum() - (1 + 1 / beta) * f[n] ** beta for f, n in pairs)

    options = {"xatol": 1e-8, "fatol": 1e-13, "maxfev": 5000}
    theta = optimize.minimize(objective, theta, method="Nelder-Mead", options=options).x
    J = V = 0
    for i, f in enumerate(map(np.exp, log_masses(theta))):
        u = jacobian(lambda t, i=i: log_masses(t)[i], theta)
        xi = u @ f ** (1 + beta)
        J, V = J + u * f ** (1 + beta) @ u.T, V + u * f ** (1 + 2 * beta) @ u.T - np.outer(xi, xi)
    return theta, np.sqrt(np.diag(np.linalg.solve(J, np.linalg.solve(J, V).T)))


@pytest.mark.parametrize(
    ("row", "failed", "params", "aside"),
    [
        (0, 0, [3.86460, 0.75820], []),
        (5, 39, [3.86319, 0.75419], [5]),
        (9, 0, [3.85674, 0.76636], [9]),
    ],
)
def test_the_wheels_match_a_separate_implementation(row, failed, params, aside):
    fit = spoilt(row, failed).fit(0.25, unit="batch")
    assert_allclose(fit.params, params, atol=1e-5)
    assert fit.residuals().query("set_aside").index.tolist() == aside
    rings = plots.residuals(fit).collections
    assert [ring.get_offsets()[0, 0] for ring in rings] == aside


@pytest.mark.parametrize(
    ("family", "rho"), [("gamma", None), ("lognormal", None), ("weibull", 0.1)]
)
def test_estimates_and_errors_match_scipy(family, rho):
    more = {"dispersion": rho is not None}
    data = drawn(plan(30, 2), TRUTH + [rho] * more["dispersion"], family, **more)
    fit, y = model(data, family, **more).fit(0.4, unit="batch"), np.arange(31)

    def log_masses(theta):
        scale = np.exp(theta[0] + theta[1] * data["stress"].to_numpy())
        p = scipy_twin(family, scale, np.exp(theta[2])).cdf(data["time"])[:, None]
        if rho is None:
            return stats.binom.logpmf(y, 30, p)
        return stats.betabinom.logpmf(y, 30, p * (1 / theta[3] - 1), (1 - p) * (1 / theta[3] - 1))

    assert_allclose(
        [fit.params, fit.se], by_hand(log_masses, data["failed"], fit.params * 1.01, 0.4), 1e-4
    )
    each = log_masses(fit.params.to_numpy())
    ways = np.log(stats.binom.pmf(data["failed"], 30, 0.5) * 2**30)
    assert_allclose(fit.log_likelihood, (each[range(24), data["failed"]] - ways).sum())
    below = np.exp(each).cumsum(axis=1)[range(24), data["failed"]]
    above = 1 - below + np.exp(each)[range(24), data["failed"]]
    assert_allclose(fit.residuals()["pvalue"], np.minimum(2 * np.minimum(below, above), 1), 1e-6)


def test_causes_match_scipy_in_either_order():
    data = pd.DataFrame(
        {"time": [1, 2, 3, 4, 6], "tested": 15, "a": [1, 3, 12, 5, 6], "b": [2, 3, 1, 6, 7]}
    )
    y = [(i, j, 15 - i - j) for i in range(16) for j in range(16 - i)]

    def log_masses(theta):
        rates = np.exp(-theta)
        survive = np.exp(-rates.sum() * data["time"])
        return [
            stats.multinomial.logpmf(y, 15, [*rates / rates.sum() * (1 - s), s]) for s in survive
        ]

    seen = [y.index((a, b, 15 - a - b)) for a, b in zip(data["a"], data["b"], strict=True)]
    fit, other = (
        CompetingRisksModel(data, c).fit(0.3, unit="batch") for c in (["a", "b"], ["b", "a"])
    )
    assert_allclose([fit.params, fit.se], by_hand(log_masses, seen, [2, 2], 0.3), rtol=1e-5)
    assert_allclose(other.summary()[::-1], fit.summary(), rtol=1e-8)
    assert fit.residuals().query("set_aside").index.unique().tolist() == [2]


def test_it_is_maximum_likelihood_at_zero_and_the_papers_estimator_for_batches_of_one():
    for each in (spoilt(0, 3), CompetingRisksModel(mice(), CAUSES, scale="dose")):
        assert_allclose(each.fit(0, unit="batch").summary(), each.fit().summary(), rtol=1e-7)
        assert_allclose(each.fit(1e-6, unit="batch").params, each.fit().params, atol=1e-4)
    singles = model(drawn(plan(1, 20), TRUTH))
    assert_allclose(singles.fit(0.5, unit="batch").summary(), singles.fit(0.5).summary(), rtol=1e-5)


@given(st.floats(-6, 6), st.integers(0, 999))
def test_units_and_the_order_of_rows_do_not_matter(log_unit, seed):
    data = drawn(plan(), TRUTH, outliers={seed % 12: [3, -0.05, 0.4]}, rng=seed)
    other = data.sample(frac=1, random_state=seed).assign(
        time=lambda d: d["time"] * np.exp(log_unit)
    )
    one, two = (model(each).fit(0.25, unit="batch").params for each in (data, other))
    assert_allclose(two - [log_unit, 0, 0], one, atol=1e-6)


def test_what_makes_a_batch():
    grouped = OneShotModel(TRAYS, "weibull").fit(0.25, unit="batch")
    units = TRAYS.loc[TRAYS.index.repeat(25)].assign(tray=lambda d: d.index % 4)
    units = units.assign(failed=1 * (np.arange(400) % 25 < units["failed"])).reset_index(drop=True)
    labelled = OneShotModel(units, "weibull", tested=None, batch="tray").fit(0.25, unit="batch")
    assert_allclose(labelled.summary(), grouped.summary(), rtol=1e-7)
    assert labelled.residuals().query("set_aside")["tray"].tolist() == [0, 1, 3]
    pooled = OneShotModel(units, "weibull", tested=None).fit(unit="batch")
    assert pooled.residuals()["tested"].tolist() == [100] * 4
    with pytest.raises(DataError, match="row 3, column 'tray'"):
        OneShotModel(TRAYS.assign(tray=[*"abc", " ", *"d" * 12]), batch="tray")


@pytest.mark.parametrize(("family", "more"), [("weibull", []), ("gamma", []), ("weibull", [1e-4])])
def test_batches_of_a_million(family, more):
    bad, options = {0: {"scale.Intercept": 3.6}}, {"dispersion": bool(more)}
    data = drawn(plan(10**6), TRUTH + more, family, bad, **options)
    fit = model(data, family, **options).fit(0.25, unit="batch")
    assert (np.abs(fit.params - (TRUTH + more)) < 4 * fit.se).all()
    assert fit.residuals().query("set_aside").index.tolist() == [0]


def test_causes_in_batches_of_a_million():
    design = CompetingRisksModel(plan(10**6), ["a", "b"])
    counts = design.simulate([4, 5], outliers={3: [2, 5]}, rng=1)[0]
    data = plan(10**6).assign(a=counts[:, 0], b=counts[:, 1])
    fit = CompetingRisksModel(data, ["a", "b"]).fit(0.25, unit="batch")
    assert (np.abs(fit.params - [4, 5]) < 4 * fit.se).all() and fit.se.max() < 2e-3


@pytest.mark.parametrize("outliers", [{}, {0: 3.6}, {2: 4.4}, {11: 8}], ids=str)
def test_one_bad_batch_leaves_no_bias_and_honest_intervals(outliers):
    design = model(plan())
    bad = {row: {"scale.Intercept": value} for row, value in outliers.items()}
    samples = design.simulate(TRUTH, 2000, outliers=bad, rng=1)
    life = design.fit_many(samples, 0.25, unit="batch").quantile(0.1, USE)
    truth = np.exp(5.6 - 1.25) * (-np.log(0.9)) ** np.exp(-0.4)
    assert abs(np.log(life.estimate / truth).to_numpy().mean()) < 0.03
    assert ((life.lower < truth) & (truth < life.upper)).to_numpy().mean() > 0.88


def test_diagnostics_see_the_trays_that_pooling_hides():
    trays = OneShotModel(TRAYS, "weibull")
    assert trays.fit().goodness_of_fit().pvalue > 0.99
    test = trays.fit(unit="batch").goodness_of_fit()
    assert (round(test.statistic, 1), test.df) == (78.8, 14) and test.pvalue < 0.002
    assert trays.fit(unit="batch").residuals()["weight"].tolist() == [1] * 16
    assert trays.fit(0.25, unit="batch").dispersion_test(200).pvalue > 0.05
    with pytest.raises(DataError, match="by batch"):
        trays.fit().dispersion_test()


def test_uneven_trays_are_reported_and_then_allowed_for():
    data = drawn(plan(copies=4), [*TRUTH, 0.1], dispersion=True)
    assert model(data).fit(0.25, unit="batch").dispersion_test(200).pvalue < 0.01
    fit = model(data, dispersion=True).fit(0.25)
    assert fit.dispersion_test(50).pvalue > 0.05
    assert fit.summary().loc["correlation"].pipe(lambda row: 0 < row["lower"] < 0.1 < row["upper"])


def test_zero_is_an_estimate_of_dispersion():
    even = TRAYS.assign(failed=np.repeat([1, 4, 8, 12], 4))
    for beta in (0, 0.25):
        fit = OneShotModel(even, "weibull", dispersion=True).fit(beta)
        assert fit.summary().loc["correlation", ["estimate", "lower"]].tolist() == [0, 0]
        assert_allclose(
            fit.params[:2], OneShotModel(even, "weibull").fit(beta, unit="batch").params, 1e-6
        )


def test_simulated_rows_of_one_tray_share_its_chance():
    rows = pd.DataFrame({"time": 1, "tested": 20, "tray": ["a", "a", "b"]})
    design = OneShotModel(rows, "exponential", batch="tray", dispersion=True)
    samples, p = design.simulate([0, 0.2], 40_000, rng=1), 1 - np.exp(-1)
    expected = 20 * p * (1 - p) * np.array([[4.8, 4, 0], [4, 4.8, 0], [0, 0, 4.8]])
    assert_allclose(np.cov(samples.T), expected, atol=0.5)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"failed": [2, 20, 9]}, {}, "needs 4, and the data have 3"),
        ({"failed": [2, 5, 9, 12]}, {"dispersion": True}, "needs 5, and the data have 4"),
        ({"failed": [2, 5, 9, 12, 9], "lot": [*"aaaab"]}, {"scale": "lot"}, "outvote row 4"),
        ({"failed": [2e4, 2e5, 23e4, 7e5, 72e4, 99e4], "tested": 1e6}, {}, "sets aside 4 of 6"),
        (
            {"failed": [2, 5, 9, 12, 0, 24], "lot": [*"aaaabb"]},
            {"scale": "lot"},
            "too few informative",
        ),
        ({"failed": [0, 0, 0, 0]}, {}, "nothing failed"),
        (
            {"failed": [0, 1, 0, 1, 1], "tested": 1},
            {"dispersion": True},
            "every batch is one device",
        ),
    ],
)
def test_refusals_name_their_cause(columns, options, cause):
    data = pd.DataFrame({"tested": 25} | columns).assign(time=lambda d: d.index + 1)
    with pytest.raises(EstimationError, match=cause):
        OneShotModel(data, "weibull", **options).fit(0.25, unit="batch")


def test_bad_arguments():
    with pytest.raises(DataError, match="unit must be one of"):
        spoilt(0, 0).fit(unit="tray")
    with pytest.raises(DataError, match='needs unit="batch"'):
        OneShotModel(TRAYS, dispersion=True).fit(unit="device")
    with pytest.raises(DataError, match="below 1"):
        OneShotModel(TRAYS, dispersion=True).simulate([3, 1, 1])


@pytest.mark.parametrize("dispersion", [False, True])
def test_selection_the_bootstrap_and_studies_fit_by_batch(dispersion):
    data = drawn(plan(copies=2), TRUTH, outliers={0: [3.6, -0.05, 0.4]})
    each, grid = model(data, dispersion=dispersion), [0, 0.1, 0.25, 0.5]
    choice = each.select_beta(0.25, grid=grid, unit="batch")
    assert choice.beta > 0 and choice.fit.residuals()["set_aside"][0]
    many = each.select_beta_many(data[["failed"]].T, 0.25, grid=grid, unit="batch")
    assert_allclose(many.fits.se.iloc[0], choice.fit.se, rtol=1e-4)
    fit = pickle.loads(pickle.dumps(choice.fit))
    assert_allclose(fit.bootstrap(300, rng=1).se[:3], fit.se[:3], rtol=0.2)
    case = oneshot.Scenario(each, TRUTH + [0] * dispersion, outliers={0: {"scale.Intercept": 3.6}})
    table = oneshot.study(
        case,
        betas=0.25,
        pilots=0.25,
        grid=grid,
        unit="batch",
        replications=40,
        rng=1,
        progress=False,
    )
    bias = table.query("measure == 'bias' and quantity == 'shape.Intercept'")
    assert bias["unit"].tolist() == ["batch"] * 2 and bias["value"].abs().max() < 0.08


def test_planning_by_batch():
    rows = pd.DataFrame({"time": [1, 3, 9, 30], "tested": 10**5})
    design = OneShotModel(rows.assign(time=1), "exponential")
    assert_allclose(planning.efficiency(design, [0], 0.5, unit="batch"), 2**1.5 / 1.5**3, rtol=1e-4)

    def variance(tested):
        each = OneShotModel(rows.assign(tested=tested), "exponential")
        return each.assume([1.5], 0.5, unit="batch").se.item()

    best = planning.allocate(
        OneShotModel(rows, "exponential"),
        [1.5],
        oneshot.Fit.mean_life,
        30,
        beta=0.5,
        least=5,
        unit="batch",
    )
    plans = [
        (*three, 30 - sum(three)) for three in product(range(5, 16), repeat=3) if sum(three) <= 25
    ]
    assert variance(best["tested"]) <= 1.002 * min(map(variance, plans))
