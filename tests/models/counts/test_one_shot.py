import numpy as np
import pandas as pd
import pytest
from helpers import (
    GAMMA,
    REFERENCE,
    WEIBULL,
    gamma,
    mice,
    plain_divergence,
    plan,
    scipy_twin,
    weibull,
    wheels,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from oneshot import DataError, EstimationError, OneShotModel, datasets
from oneshot.numerics.families import FAMILIES

INDEPENDENT = pd.read_csv(
    REFERENCE / "independent_one_shot_fits.csv", dtype={"scale": str, "shape": str}
)
SHAPED = [name for name, family in FAMILIES.items() if family.has_shape]
SAMPLE = plan().assign(failed=weibull(plan()).simulate(WEIBULL, rng=3)[0])


@pytest.mark.parametrize(
    ("key", "rows"),
    list(INDEPENDENT.fillna("1").groupby(["data", "family", "scale", "shape", "beta"])),
)
def test_matches_the_independent_fits(key, rows):
    data, family, scale, shape, beta = key
    table = datasets.turbine_wheels() if data == "turbine" else mice()
    fit = OneShotModel(table, family, scale=scale, shape=shape).fit(beta)
    assert list(fit.params.index) == list(rows["parameter"])
    assert_allclose(fit.params, rows["estimate"], atol=1e-5)
    assert_allclose(fit.se, rows["se"], rtol=1e-4)


@pytest.mark.parametrize("row", pd.read_csv(REFERENCE / "survreg_turbine.csv").to_numpy().tolist())
def test_matches_survreg(row):
    fit = wheels(row[0]).fit()
    assert_allclose([*fit.params, fit.log_likelihood], row[1:], atol=1e-7)


@pytest.mark.parametrize("beta", [0, 0.3, 1, 3])
def test_one_exponential_cell_has_a_closed_form(beta):
    fit = OneShotModel({"time": 2, "tested": 50, "failed": 10}, "exponential").fit(beta)
    assert_allclose(np.exp(fit.params), -2 / np.log(0.8))
    assert_allclose(fit.reliability(2)["se"], np.sqrt(0.2 * 0.8 / 50), rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_is_continuous_at_beta_zero(family):
    for beta in (1e-300, 1e-12, 1e-8):
        assert_allclose(
            wheels(family).fit(beta).summary(), wheels(family).fit().summary(), atol=1e-7
        )


@given(
    family=st.sampled_from(list(FAMILIES)),
    beta=st.sampled_from([0, 0.5]),
    unit=st.sampled_from([1e-6, 1, 1e9]),
    stretch=st.sampled_from([1e-6, -1, 1e4]),
    offset=st.sampled_from([0, 20_000]),
    seed=st.integers(0, 100),
)
def test_ignores_units_offsets_and_row_order(family, beta, unit, stretch, offset, seed):
    formulas = {"scale": "x1 + x2", "shape": "x1" if FAMILIES[family].has_shape else "1"}
    moved = SAMPLE.assign(time=SAMPLE["time"] * unit, x1=(SAMPLE["x1"] + offset) * stretch)
    fit = OneShotModel(SAMPLE, family, **formulas).fit(beta)
    other = OneShotModel(moved.sample(frac=1, random_state=seed), family, **formulas).fit(beta)
    there = other.reliability(8 * unit, {"x1": (25 + offset) * stretch, "x2": 45})
    assert_allclose(there, fit.reliability(8, {"x1": 25, "x2": 45}), rtol=1e-5)


def test_one_device_to_a_row_is_the_same_as_grouped():
    single = SAMPLE.loc[SAMPLE.index.repeat(100)].drop(columns="tested")
    single["failed"] = single.groupby(level=0).cumcount() < single["failed"]
    model = OneShotModel(single, "weibull", scale="x1 + x2", tested=None)
    assert_allclose(model.fit(0.5).summary(), weibull(SAMPLE).fit(0.5).summary(), rtol=1e-9)
    assert_allclose(model.fit(0.5).residuals(), weibull(SAMPLE).fit(0.5).residuals(), rtol=1e-8)


def test_a_row_with_nothing_tested_carries_no_weight():
    padded = pd.concat([SAMPLE, SAMPLE.head(1).assign(time=99, tested=0, failed=0)])
    assert_allclose(weibull(padded).fit(0.3).summary(), weibull(SAMPLE).fit(0.3).summary())


@pytest.mark.parametrize("family", SHAPED)
def test_finds_the_lower_of_two_minima(family):
    seen = np.array([0.7, 0.5, 0, 0.02, 0.2, 0.7, 0.98, 1])
    data = pd.DataFrame({"time": np.arange(1, 9), "tested": 100, "failed": (100 * seen).round()})

    def objective(theta):
        p = scipy_twin(family, *np.exp(theta)).cdf(data["time"])
        return plain_divergence(np.array([p, 1 - p]), np.array([seen, 1 - seen]), 1).mean()

    runs = [optimize.minimize(objective, start) for start in ([1.2, -0.3], [1.6, 1.7], [-1.5, 3.2])]
    assert np.ptp([run.fun for run in runs]) > 1e-3
    fit = OneShotModel(data, family).fit(1)
    assert_allclose(fit.divergence, min(run.fun for run in runs), atol=1e-7)


@pytest.mark.parametrize(
    ("family", "shape"), [("weibull", 300), ("gamma", 20_000), ("gamma", 0.05), ("weibull", 0.05)]
)
def test_recovers_extreme_shapes(family, shape):
    p = np.array([0.05, 0.3, 0.6, 0.9])
    data = pd.DataFrame(
        {"time": scipy_twin(family, 7, shape).ppf(p), "tested": 100, "failed": (100 * p).round()}
    )
    assert_allclose(np.exp(OneShotModel(data, family).fit(0.3).params), [7, shape], rtol=1e-5)


@pytest.mark.parametrize("beta", [0, 1])
def test_recovers_rare_failures(beta):
    data = pd.DataFrame({"time": [1, 2, 3], "tested": 10**6, "failed": [2, 8, 18]})
    assert_allclose(
        np.exp(OneShotModel(data, "weibull").fit(beta).params), [2e-6**-0.5, 2], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("failed", 101, "row 7 has 101 failed but only 100 tested"),
        ("failed", -1, "row 7, column 'failed'.*negative"),
        ("tested", 99.5, "row 7, column 'tested'.*whole"),
        ("time", 0, "row 7 has failures at time zero"),
        ("time", -1, "row 7, column 'time'.*positive"),
        ("time", np.inf, "row 7, column 'time'.*infinite"),
        ("time", "12 h", "row 7, column 'time': '12 h' is not a number"),
        ("x1", np.nan, "row 7, column 'x1'.*missing"),
        ("x1", "n/a", "row 7, column 'x1'.*missing"),
        ("x1", "40 C", "row 7, column 'x1': '40 C' is not a number"),
    ],
)
def test_bad_cells_are_named(column, value, message):
    data = SAMPLE.astype({column: object})
    data.loc[7, column] = value
    with pytest.raises(DataError, match=message):
        weibull(data).fit()


@pytest.mark.parametrize("column", ["time", "tested", "failed", "x1"])
def test_a_missing_column_lists_those_present(column):
    with pytest.raises(DataError, match=f"no column '{column}'.*'x2'"):
        weibull(SAMPLE.drop(columns=column)).fit()


@pytest.mark.parametrize("beta", [-0.1, np.nan, np.inf, "0.5", None])
def test_bad_beta(beta):
    with pytest.raises(DataError, match="beta"):
        wheels().fit(beta)


@pytest.mark.parametrize("beta", [0, 0.5])
@pytest.mark.parametrize("family", SHAPED)
@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (SAMPLE.assign(failed=0), {}, "nothing failed"),
        (SAMPLE.assign(failed=100), {}, "everything failed"),
        (
            SAMPLE.eval("failed = failed * (x1 == 40)"),
            {"scale": "x1"},
            "separation.*at x1 30 nothing failed",
        ),
        (SAMPLE.eval("failed = 100 * (time > 7)"), {}, "separation"),
        (SAMPLE.eval("failed = 60 - 2 * time"), {}, "do not become more frequent"),
        (SAMPLE.eval("k = x1 + 273.15"), {"scale": "x1 + k"}, "collinear"),
        (SAMPLE.iloc[[0, 4]], {"scale": "x1", "shape": "x1"}, "more parameters"),
        (
            mice().drop([1, 5]),
            {"scale": "dose", "shape": "dose"},
            "at dose 2 there is one inspection time",
        ),
        (SAMPLE.query("time == 5"), {"scale": "x1"}, "one inspection time"),
        (SAMPLE.iloc[[0, 4, 6, 10]], {"scale": "x1 + x2"}, "one inspection time at each stress"),
        (
            mice(),
            {"scale": "dose", "shape": "dose", "failed": "tumour"},
            "at dose 1 nothing failed before the last",
        ),
    ],
)
def test_no_estimate_names_the_cause(data, options, cause, family, beta):
    with pytest.raises(EstimationError, match=cause):
        OneShotModel(data, family, **options).fit(beta)


def test_later_edits_to_the_table_do_not_reach_the_model():
    data = SAMPLE.copy()
    model = weibull(data)
    data["failed"] = 0
    assert model.fit().residuals()["observed"].tolist() == SAMPLE["failed"].tolist()


def test_simulation_has_the_models_means_and_outlying_cell():
    samples = weibull(plan()).simulate(WEIBULL, 20_000, outliers={2: {"scale.Intercept": 9}}, rng=1)
    scale = np.exp(7 + 2 * (np.arange(12) == 2) - 0.06 * (plan()["x1"] + plan()["x2"]))
    assert_allclose(
        samples.mean(0),
        100 * scipy_twin("weibull", scale, np.exp(0.5)).cdf(plan()["time"]),
        atol=0.15,
    )


@pytest.mark.parametrize(
    ("build", "truth", "devices", "beta"),
    [
        (gamma, GAMMA, 50, 0.4),
        (gamma, [7.5, *GAMMA[1:]], 50, 1),
        (weibull, WEIBULL, 4, 0.8),
        (weibull, WEIBULL, 3, 0),
    ],
)
def test_fit_many_agrees_with_fit_even_where_there_is_no_estimate(build, truth, devices, beta):
    model = build(plan(devices))
    samples = model.simulate(truth, 14, outliers={0: {"scale.x1": -0.035}}, rng=2)
    samples[0] = 0
    fits = model.fit_many(samples, beta)
    assert not fits.converged[0]
    assert fits.converged.sum() > 7
    for i, sample in enumerate(samples):
        single = build(plan(devices).assign(failed=sample))
        if fits.converged[i]:
            assert_allclose(fits.params.iloc[i], single.fit(beta).params, rtol=1e-5, atol=1e-6)
            assert_allclose(fits.se.iloc[i], single.fit(beta).se, rtol=1e-4)
        else:
            assert fits.params.iloc[i].isna().all()
            with pytest.raises(EstimationError):
                single.fit(beta)


@pytest.mark.parametrize(
    "samples",
    [np.zeros(12), np.full((2, 12), 101), np.full((2, 12), 0.5), np.full((2, 12), np.nan), "many"],
)
def test_bad_samples(samples):
    with pytest.raises(DataError, match="sample"):
        weibull(plan()).fit_many(samples)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": [1, 2]}, "expected 4"),
        ({"params": {"scale.x1": 1}}, "have no value"),
        ({"params": WEIBULL, "outliers": {12: WEIBULL}}, "row 12"),
        ({"params": WEIBULL, "outliers": {0: {"slope": 1}}}, "slope"),
        ({"params": WEIBULL, "replications": 10**8}, "at most"),
        ({"params": WEIBULL, "rng": -1}, "rng"),
    ],
)
def test_bad_simulation_requests(arguments, message):
    with pytest.raises(DataError, match=message):
        weibull(plan()).simulate(**arguments)


def test_what_is_probably_a_mistake_is_warned_of():
    with pytest.warns(UserWarning, match="fixed="):
        model = OneShotModel(datasets.turbine_wheels(), "weibull", shape=1)
    with pytest.warns(UserWarning, match="'temp'.* does not use"):
        assert_allclose(model.fit().quantile(0.1, {"temp": 400})["estimate"], 16.628462)


@pytest.mark.parametrize(
    ("data", "scale", "cause"),
    [
        (
            {"time": [1, 2, 4, 8, 16], "tested": 10, "failed": [0, 0, 0, 10, 10]},
            "1",
            "between 4 and 8, and no more",
        ),
        (
            {"time": [3, 8, 2, 9, 5], "tested": 1, "failed": [0, 1, 0, 1, 0], "x": [1, 2, 3, 4, 5]},
            "x",
            "a line in x and time",
        ),
        (
            {"time": [1, 1000], "tested": [2, 4000], "failed": [2, 0]},
            "1",
            "failures fall with time",
        ),
        (
            {"time": 1, "dose": [1, 2, 3], "tested": 9, "failed": [2, 4, 7]},
            "log(dose)",
            'fixed=.*time="dose"',
        ),
    ],
)
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_refusal_gives_the_true_cause_and_no_false_advice(data, scale, cause, family):
    with pytest.raises(EstimationError, match=cause) as refusal:
        OneShotModel(data, family, scale=scale).fit()
    assert "exponential" not in str(refusal.value) and "fewer terms" not in str(refusal.value)


def test_a_pilot_with_no_estimate_is_lowered_and_the_choice_says_so():
    data = {
        "time": [1, 2, 3, 4, 5, 6],
        "tested": [300, 300, 200, 100, 3, 2],
        "failed": [0, 0, 1, 0, 0, 2],
    }
    model = OneShotModel(data, "weibull")
    with pytest.raises(EstimationError):
        model.fit(0.6)
    choice = model.select_beta(grid=[0, 0.05, 0.6, 1])
    assert choice.beta <= choice.pilot < 0.6 and "pilot was lowered" in choice.note


@pytest.mark.parametrize(
    "failed", [[1, 1, 0, 1, 4, 5, 2, 2, 5, 2, 5, 0], [1, 1, 0, 1, 4, 5, 1, 3, 5, 3, 5, 1]]
)
def test_with_few_devices_fit_many_sees_a_runaway_that_passes_near_a_minimum(failed):
    with pytest.raises(EstimationError):
        weibull(plan(5).assign(failed=failed)).fit(1)
    assert not weibull(plan(5)).fit_many([failed], 1).converged[0]
