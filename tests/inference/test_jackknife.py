import numpy as np
import pandas as pd
import pytest
from helpers import run_lots, wheels
from numpy.testing import assert_allclose
from scipy import stats

import oneshot
from oneshot import CompetingRisksModel, DataError, EstimationError, OneShotModel, layouts

TIMES = [300, 500, 700, 1000, 1300]
JACKKNIFE = {"interval": "jackknife"}


def lots(count=4, seed=1):
    """Lots that differ, each read out at two stresses, with failures from two causes."""
    rng = np.random.default_rng(seed)
    scales = 1000 * np.exp(rng.normal(0, 0.15, (count, 1))) * [1, 0.7]
    table = pd.MultiIndex.from_product([range(count), [0, 1], TIMES], names=["lot", "x", "time"])
    table = table.to_frame(index=False).assign(failed=run_lots(rng, scales, 2, TIMES, 50).ravel())
    rows = layouts.readouts(table.assign(tested=50), ["lot", "x"], cumulative=False)
    first = rng.binomial(rows["failed"], 0.4)
    return rows.assign(a=first, b=rows["failed"] - first)


def build(rows, kind="weibull"):
    how = {"scale": "x", "batch": "lot"}
    if kind == "causes":
        return CompetingRisksModel(rows, ["a", "b"], **how)
    if kind == "ageing":
        return CompetingRisksModel(rows, ["a", "b"], family="weibull", **how)
    fixed = {"shape.Intercept": 0.7} if kind == "fixed" else None
    return OneShotModel(rows, "weibull", dispersion=kind == "dispersed", fixed=fixed, **how)


@pytest.mark.filterwarnings("ignore:dispersion=True")
@pytest.mark.parametrize(
    ("kind", "how"),
    [
        ("weibull", {}),
        ("weibull", {"beta": 0.5}),
        ("weibull", {"beta": 0.25, "unit": "batch"}),
        ("fixed", {}),
        ("dispersed", {}),
        ("causes", {"beta": 0.25, "unit": "batch"}),
        ("ageing", {}),
    ],
    ids=str,
)
def test_it_is_the_formula_applied_to_tables_without_each_lot(kind, how):
    rows = lots()

    def log_b10(table):
        return np.log(build(table, kind).fit(**how).quantile(0.1, {"x": 0})["estimate"].item())

    g = np.array([log_b10(rows[rows["lot"] != lot]) for lot in range(4)])
    se, centre = np.sqrt(3 / 4 * np.sum((g - g.mean()) ** 2)), log_b10(rows)
    model = build(rows, kind)
    fit = model.fit(**how)
    both = fit.quantile(0.1, {"x": 0}, **JACKKNIFE).iloc[0]
    assert_allclose(np.log(both[2:]), stats.t.interval(0.95, 3, centre, se), atol=1e-5)
    assert_allclose(both["se"], se * np.exp(centre), rtol=1e-4)
    lower = fit.quantile(0.1, {"x": 0}, level=0.9, side="lower", **JACKKNIFE).iloc[0]
    assert_allclose(np.log(lower[2:]), [stats.t.ppf(0.1, 3, centre, se), np.inf], atol=1e-5)
    many = model.fit_many(model.outcomes(), **how).quantile(0.1, {"x": 0}, **JACKKNIFE)
    assert_allclose([many.se, many.lower, many.upper], both.to_numpy()[1:, None, None], rtol=1e-4)


def test_reliability_is_symmetric_in_its_log_hazard_and_exact_at_time_zero():
    found = build(lots()).fit().reliability([0, 500], {"x": 0}, **JACKKNIFE)
    assert found.iloc[0].tolist() == [1, 0, 1, 1]
    centre, lower, upper = np.log(-np.log(found.iloc[1][["estimate", "lower", "upper"]]))
    assert_allclose(lower - centre, centre - upper)


def test_it_covers_the_quantile_over_lots_that_differ_where_wald_does_not():
    rng, plan = np.random.default_rng(1), {"lot": np.repeat(range(10), 5), "time": TIMES * 10}
    model = OneShotModel(layouts.readouts(plan | {"tested": 50}, "lot"), "weibull", batch="lot")
    samples = run_lots(rng, 1000 * np.exp(rng.normal(0, 0.25, (1000, 10))), 2, TIMES, 50)
    median = np.median(1000 * np.exp(rng.normal(0, 0.25, 10**6)) * rng.weibull(2, 10**6))
    fits = model.fit_many(samples.reshape(1000, 50))

    def coverage(**how):
        found = fits.quantile(0.5, **how)
        return ((found.lower < median) & (median < found.upper)).to_numpy().mean()

    assert coverage() < 0.6 and 0.925 < coverage(**JACKKNIFE) < 0.97


def test_it_works_in_a_study_with_a_chosen_beta():
    model = build(lots())
    table = oneshot.study(
        oneshot.Scenario(model, [6.9, -0.3, 0.7]),
        pilots=0.5,
        grid=[0, 0.5],
        quantities=lambda fits: fits.mean_life({"x": 0}, **JACKKNIFE),
        coverage=True,
        replications=300,
        rng=1,
        progress=False,
    )
    assert 0.9 < table.query("measure == 'coverage'")["value"].item() < 0.99


def test_refusals():
    with pytest.raises(DataError, match="3 or more, and there are 2"):
        build(lots(2)).fit().summary(**JACKKNIFE)
    with pytest.raises(DataError, match="the model has no batch="):
        wheels().fit().summary(**JACKKNIFE)
    with pytest.raises(DataError, match="needs a OneShotModel"):
        oneshot.SystemModel([1, 2, 4], [1]).fit().summary(**JACKKNIFE)
    with pytest.raises(DataError, match="needs a fit to data"):
        build(lots()).assume([7, 0, 0.7]).summary(**JACKKNIFE)


def test_a_lot_without_which_there_is_no_estimate_is_named():
    model = build(lots().query("x == 0 or lot == 2"))
    with pytest.raises(EstimationError, match="without lot '2' there is no estimate"):
        model.fit().summary(**JACKKNIFE)
    assert model.fit_many(model.outcomes()).summary(**JACKKNIFE).lower.isna().all(axis=None)


def test_lots_that_tie_do_not_give_certainty():
    data = {"lot": list("ABC"), "time": 100, "tested": 50, "failed": 1}
    fit = OneShotModel(data, "exponential", batch="lot").fit()
    assert_allclose(fit.mean_life(**JACKKNIFE)["se"], fit.mean_life()["se"])
