"""Which rows are the same devices, and all that follows from it."""

import numpy as np
import pandas as pd
import pytest
from helpers import case, run_lots
from numpy.testing import assert_allclose
from scipy import stats

import oneshot
from oneshot import CompetingRisksModel, DataError, EstimationError, Fit, OneShotModel, layouts
from oneshot.planning import demonstrated, devices_for_precision

TIMES = [250, 500, 750, 1000]
TRUTH = np.log([600, 1.5])
PLAN = {"since": [0, *TIMES[:-1]], "time": TIMES, "tested": 100}
ESTIMATORS = [{}, {"beta": 0.5}, {"beta": 0.25, "unit": "batch"}]


def test_a_layouts_since_is_used_and_any_other_is_named():
    rows = layouts.readouts({"time": TIMES, "tested": 100, "failed": [10, 30, 48, 63]})
    fit = OneShotModel(rows, "weibull").fit()
    assert_allclose(fit.params, OneShotModel(rows, "weibull", since="since").fit().params)
    assert_allclose(fit.reliability(1000)["estimate"], 0.37, atol=0.005)
    assert CompetingRisksModel(rows, ["failed"]).devices == 100
    with pytest.warns(UserWarning, match="'since' is not used"):
        OneShotModel(rows.to_dict("list"), "weibull")


def test_an_inspection_at_time_zero_adds_no_devices():
    rows = layouts.readouts(case("readouts_time_zero.csv"))
    models = [OneShotModel(part, "weibull") for part in (rows, rows[1:])]
    assert [model.devices for model in models] == [40, 40]
    needed = [devices_for_precision(model.fit(), Fit.mean_life, 100) for model in models]
    assert needed[0] == needed[1]
    assert OneShotModel(case("readouts_time_zero.csv"), "weibull").devices == 200


LATE = pd.DataFrame(
    {"lot": list("AABBC"), "since": [0, 5, 0, 5, 5], "time": [5, 9, 5, 9, 9]}
    | {"tested": [50, 45, 50, 44, 50], "failed": [5, 9, 6, 8, 10]}
)


def test_a_lot_that_enters_late_is_counted():
    assert OneShotModel(LATE, since="since", batch="lot").devices == 150
    with pytest.warns(UserWarning, match="50 more devices are on test than had survived"):
        assert OneShotModel(LATE, since="since").devices == 150


def test_ages_that_differ_by_rounding_error_are_one_inspection():
    rows = {"since": [0, 0.3 - 0.2], "time": [0.1, 0.3], "tested": [20, 18], "failed": 2}
    assert OneShotModel(rows, since="since").devices == 20


def test_a_plan_with_readouts_has_the_multinomials_information():
    for plan in (OneShotModel(PLAN, "weibull", since="since"), _from_layout()):
        assert plan.devices == 100
        assert_allclose(plan.assume(TRUTH).se, [0.0735, 0.1037], atol=5e-5)


def _from_layout(lots=1, withdrawn=(0, 0, 0, 0), **more):
    table = pd.DataFrame({"lot": np.repeat(range(lots), 4), "time": TIMES * lots, "tested": 100})
    rows = layouts.readouts(table.assign(out=list(withdrawn) * lots), "lot", withdrawn="out")
    return OneShotModel(rows, "weibull", **more)


@pytest.mark.parametrize("how", ESTIMATORS, ids=str)
def test_a_study_shows_the_spread_of_simulating_the_devices_themselves(how):
    withdrawn = [10, 30, 0, 0]
    plan = _from_layout(2, withdrawn)
    true = run_lots(np.random.default_rng(1), np.full((4000, 2), 600), 1.5, TIMES, 100, withdrawn)
    true = true.reshape(4000, 8)
    ours = plan.simulate(TRUTH, 4000, rng=2)
    assert_allclose(ours.mean(axis=0), true.mean(axis=0), atol=0.35)
    assert_allclose(np.cov(ours.T), np.cov(true.T), atol=2)
    fits = plan.fit_many(true, **how)
    table = oneshot.study(
        oneshot.Scenario(plan, TRUTH), estimators=[how], replications=4000, rng=3, progress=False
    )
    assert_allclose(table.query("measure == 'sd'")["value"], fits.params.std(), rtol=0.06)
    assert_allclose(plan.assume(TRUTH, **how).se, fits.params.std(), rtol=0.06)


@pytest.mark.filterwarnings("ignore:dispersion=True")
@pytest.mark.parametrize("how", ESTIMATORS, ids=str)
@pytest.mark.parametrize("kind", ["plain", "dispersed", "causes"])
def test_each_sample_is_fitted_with_its_own_numbers_at_risk(kind, how):
    table = pd.DataFrame({"lot": np.repeat(range(4), 4), "time": TIMES * 4, "tested": 12})

    def model(counts):
        names = ["a", "b"] if kind == "causes" else "failed"
        data = table.copy()
        data[names] = counts
        rows = layouts.readouts(data, "lot", cumulative=False, failed=names)
        if kind == "causes":
            return CompetingRisksModel(rows, names)
        return OneShotModel(rows, "weibull", dispersion=kind == "dispersed")

    plan = model(0)
    truth = {"plain": np.log([400, 1.5]), "dispersed": [6, 0.4, 0.05], "causes": [6.3, 6.6]}[kind]
    samples = plan.simulate(truth, 5, rng=1)
    assert (samples.reshape(5, 4, 4, -1)[:, :, :3].sum(axis=(2, 3)) == 12).any()  # an empty row
    fits = plan.fit_many(samples, **how)
    for i, sample in enumerate(samples):
        alone = model(sample).fit(**how)
        assert_allclose(fits.params.iloc[i], alone.params, atol=1e-6)
        assert_allclose(fits.se.iloc[i], alone.se, rtol=1e-4)
        found = fits.mean_life(interval="profile").lower.iloc[i]
        assert_allclose(found, alone.mean_life(interval="profile")["lower"], rtol=1e-3)


def test_a_sample_cannot_lose_a_device_twice():
    with pytest.raises(DataError, match="row 1: 50 is not a count of failures among 40 tested"):
        _from_layout().fit_many([[60, 50, 0, 0]])


def test_one_more_device_moves_the_estimate_by_its_influence():
    def model(extra):
        failed = np.array([2400, 5300, 7500, 8800]) + extra
        return OneShotModel(
            layouts.readouts({"time": TIMES, "tested": 10_000 + extra, "failed": failed}), "weibull"
        )

    fit = model(0).fit()
    assert_allclose(fit.influence().iloc[0], 10_000 * (model(1).fit().params - fit.params), 0.05)


@pytest.mark.parametrize("saved", [False, True])
def test_private_schedules_get_the_likelihood_and_nothing_else(saved):
    rows = layouts.intervals(case("own_schedules.csv"), "unit", count=None)
    model = OneShotModel(rows.to_dict("list") if saved else rows, "weibull", since="since")
    fit = model.fit()
    assert model.devices == 150
    assert_allclose([fit.params.iloc[1], fit.se.iloc[1]], [0.7391, 0.0844], atol=5e-5)
    assert_allclose(model.fit(unit="batch").summary(), fit.summary(), rtol=1e-6)
    assert_allclose(fit.summary(interval="profile"), fit.summary(), atol=0.01)
    refused = [fit.goodness_of_fit, fit.bootstrap, fit.residuals, model.select_beta]
    refused += [lambda: model.fit(0.5), lambda: fit.mean_life(interval="calibrated")]
    refused += [lambda: model.assume(fit.params).se, lambda: model.simulate(fit.params)]
    for question in refused:
        with pytest.raises(EstimationError, match="rows depend on the outcome"):
            question()


def test_whole_histories_of_single_devices_are_a_set_schedule():
    rng, records = np.random.default_rng(1), []
    for unit, life in enumerate(rng.weibull(2, 80) * 100):
        records += [(unit, t, 1, int(life <= t)) for t in np.cumsum(rng.integers(15, 35, 5))]
    rows = layouts.readouts(
        pd.DataFrame(records, columns=["unit", "time", "tested", "failed"]), "unit"
    )
    fit = OneShotModel(rows, "weibull").fit(0.5)
    assert (np.abs(fit.params - np.log([100, 2])) < 3 * fit.se).all()


def test_step_stress_is_refused_and_other_devices_are_not():
    data, how = case("step_stress.csv"), {"scale": "arrhenius(temp)", "since": "since"}
    with pytest.raises(DataError, match=r"row 2 starts at 500 .* step-stress"):
        OneShotModel(data, "weibull", **how)
    assert OneShotModel(data.assign(lot=list("AABBCC")), batch="lot", **how).devices == 225
    fewer = data[:3].assign(tested=[100, 98, 80])
    with pytest.raises(DataError, match="step-stress"):
        OneShotModel(fewer.assign(lot="A"), batch="lot", **how)
    with pytest.warns(UserWarning, match="step-stress"):
        OneShotModel(fewer, **how)


def test_dispersion_for_reinspected_lots_advises_the_jackknife():
    with pytest.warns(UserWarning, match='interval="jackknife"'):
        _from_layout(3, dispersion=True)
    samples = run_lots(np.random.default_rng(1), [200, 600, 1800, 5000], 1.5, TIMES, 5000)
    table = {"lot": np.repeat(range(4), 4), "time": TIMES * 4, "tested": 5000}
    rows = layouts.readouts(table | {"failed": samples.ravel()}, "lot", cumulative=False)
    with pytest.raises(EstimationError, match=r"no majority.*jackknife") as refusal:
        OneShotModel(rows, "weibull", batch="lot").fit(0.25, unit="batch")
    assert "dispersion" not in str(refusal.value)


def test_the_exact_bound_counts_each_device_once():
    model = OneShotModel(layouts.readouts(case("one_failure.csv")), "exponential")
    p = stats.beta.ppf(0.9, 2, 230)
    b10 = demonstrated(model, lambda fit: fit.quantile(0.1))["lower"].item()
    assert_allclose(b10, 1000 * np.log(0.9) / np.log1p(-p))
    assert round(b10) == 6243


def test_the_exact_bound_follows_withdrawals():
    table = {"time": [1, 2, 4], "tested": 12, "failed": [1, 2, 3], "out": [5, 2, 0]}
    model = OneShotModel(layouts.readouts(table, withdrawn="out"), "exponential")
    mean = demonstrated(model, Fit.mean_life)["lower"].item()
    lots = run_lots(np.random.default_rng(1), np.full(200_000, mean), 1, [1, 2, 4], 12, [5, 2, 0])
    assert_allclose(np.mean(lots.sum(axis=1) <= 3), 0.1, atol=0.002)


def test_the_exact_bound_asks_for_labels_where_schedules_cross():
    rows = {"lot": list("AABB"), "since": [0, 1, 0, 2], "time": [1, 3, 2, 3]}
    rows |= {"tested": [10, 9, 10, 10], "failed": [1, 0, 0, 0]}
    with pytest.raises(DataError, match="Name the lots in batch="):
        demonstrated(OneShotModel(rows, "exponential", since="since"), Fit.mean_life)
    model = OneShotModel(rows, "exponential", since="since", batch="lot")
    bound = demonstrated(model, lambda fit: fit.reliability(3))
    assert_allclose(bound["lower"], stats.beta.ppf(0.1, 19, 2))


@pytest.mark.parametrize("readouts", [False, True])
def test_the_exact_bound_for_one_cause_counts_that_cause(readouts):
    data = {"time": [10], "tested": 50, "a": 2, "b": 0}
    if readouts:
        data = layouts.readouts(data | {"time": [4, 10], "a": [1, 2]}, failed=["a", "b"])
    model = CompetingRisksModel(data, ["a", "b"], fixed={"b.scale.Intercept": np.log(100)})
    rate = 1 / demonstrated(model, lambda fit: fit.mean_life(of="a"))["lower"].item()
    incidence = rate / (rate + 0.01) * -np.expm1(-10 * (rate + 0.01))
    assert_allclose(stats.binom.cdf(2, 50, incidence), 0.1)


def test_rows_that_look_miscounted_are_named():
    rows = {"since": [0, 0, 1], "time": [0, 1, 2], "tested": [50, 50, 46], "failed": [2, 4, 9]}
    with pytest.warns(UserWarning, match="row 1 has more devices than survived"):
        OneShotModel(rows, since="since", background=True)
    with pytest.warns(UserWarning, match="give withdrawn='Removed'"):
        layouts.readouts({"time": [1, 2], "tested": 9, "failed": 1, "Removed": 2})


def test_duds_found_at_the_start_do_not_move_the_exact_bound():
    rows = layouts.readouts({"time": [0, 50, 100], "tested": 51, "failed": [1, 1, 2]})
    model = OneShotModel(rows, "exponential", background=True, fixed={"background": 0.05})
    bound = demonstrated(model, lambda fit: fit.reliability(100, of="susceptible"))
    assert_allclose(bound["lower"], stats.beta.ppf(0.1, 49, 2))
