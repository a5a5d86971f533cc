"""Every public question, put to random designs. `make sweep` tries many more than CI does.

The library may refuse anything with one of its own errors. It may not raise another, give a NaN
that it does not explain, ignore an argument, or give two answers to one question.
"""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from designs import design, pick
from numpy.testing import assert_allclose

from oneshot import DataError, EstimationError, Scenario, planning, plots, study

SEEDS = range(*map(int, os.environ.get("SWEEP", "0:30").split(":")))
REFUSALS = (DataError, EstimationError)
pytestmark = [
    pytest.mark.parametrize("seed", SEEDS),
    pytest.mark.filterwarnings("error", "ignore:dispersion=True", "ignore::DeprecationWarning"),
]


def attempt(question, *arguments, **options):
    """The answer, or None for a refusal."""
    with suppress(*REFUSALS):
        return question(*arguments, **options)
    return None


def questions(case):
    """Those that take an interval, each as a function of a fit and the interval's arguments."""
    at, of, times = case.at, case.of, case.age * np.array([0.3, 1])
    asked = {
        "summary": lambda fit, **how: fit.summary(**how),
        "reliability": lambda fit, **how: fit.reliability(times, at, of=of, **how),
        "given": lambda fit, **how: fit.reliability(times, at, given=times[0], of=of, **how),
        "quantile": lambda fit, **how: fit.quantile([0.1, 0.5], at, of=of, **how),
        "mean_life": lambda fit, **how: fit.mean_life(at, of=of, **how),
        "derive": lambda fit, **how: fit.derive(lambda p: 2 * p[fit.problem.names[0]], **how),
    }
    if case.at:
        tested = case.table[list(case.at)].drop_duplicates()
        asked["acceleration"] = lambda fit, **how: fit.acceleration(tested, at, of=of, **how)
    if case.kind == "causes":
        asked["cause_share"] = lambda fit, **how: fit.cause_share(at, **how)
        asked["incidence"] = lambda fit, **how: fit.cumulative_incidence(times, at, **how)
    return asked


def check_table(table):
    """Only an infinite estimate, or a rate of zero in its logarithm, goes without limits."""
    assert table["estimate"].notna().all()
    table = table[np.isfinite(table["estimate"])]
    assert table.notna().all(axis=None), table
    slack = 1e-6 * table["estimate"].abs()
    assert (table["lower"] <= table["estimate"] + slack).all(), table
    assert (table["upper"] >= table["estimate"] - slack).all(), table


def check_arguments_are_used(ask):
    wide = attempt(ask, level=0.9)
    narrow = attempt(ask, level=0.7)
    if wide is None or narrow is None:
        return
    check_table(wide)
    check_table(narrow)
    width = (narrow["upper"] - narrow["lower"]).to_numpy()
    has_width = np.isfinite(width) & (width > 1e-5 * narrow["estimate"].abs()) & (width < 0.999)
    assert ((wide["upper"] - wide["lower"]).to_numpy() > width)[has_width].all()
    for side, other in (("lower", "upper"), ("upper", "lower")):
        bound = ask(level=0.95, side=side)
        assert_allclose(bound[side], wide[side], rtol=2e-3, atol=1e-9)
        assert (bound[other] != narrow[other])[has_width & (narrow[other] % 1 != 0)].all()


def test_every_interval(seed):
    case, rng = design(seed), np.random.default_rng(seed)
    fit = attempt(case.fit)
    if fit is None:
        return
    asked = questions(case)
    for question in asked.values():
        check_arguments_are_used(partial(question, fit))
    for interval in ("profile", "jackknife"):
        check_arguments_are_used(partial(asked[pick(rng, *asked)], fit, interval=interval))
    if seed % 5 == 0 and is_quick(case):
        table = attempt(fit.quantile, 0.1, case.at, side="lower", interval="calibrated")
        if table is not None:
            check_table(table)


def is_quick(case):
    """Whether thousands of refits take no more than a few seconds."""
    if case.kind == "causes":
        return case.arguments["family"] == "exponential" and case.how["beta"] == 0
    return not case.arguments.get("dispersion") and case.how.get("beta", 0) < 0.5


def other_questions(case, fit):
    model, name = fit.model, np.array(fit.problem.names)[fit.problem.free][0]
    null = {name: fit.params[name] + 0.3}
    options = {key: value for key, value in case.how.items() if key != "beta"}

    def b10(fit):
        return fit.quantile(0.1, case.at)

    def small_study():
        scenario = Scenario(model, fit.params)
        return study(scenario, estimators=[case.how], replications=3, rng=1, progress=False)[
            "value"
        ]

    yield lambda: fit.wald_test(null).pvalue
    yield lambda: fit.power(null, [50, 500])
    yield lambda: fit.sample_size(null)
    yield lambda: fit.log_likelihood
    yield lambda: fit.aic
    yield lambda: fit.bootstrap(4, rng=1).summary(b10).drop(columns="se")
    yield lambda: b10(model.assume(fit.params, **case.how))
    yield lambda: planning.devices_for_precision(fit, b10, case.age)
    yield lambda: planning.demonstrated(model, b10)
    yield lambda: plots.reliability(fit, case.at).lines[0].get_ydata()
    yield lambda: small_study().size
    if case.kind == "pairs":
        yield lambda: fit.joint_reliability(0.2, 0.3, case.at)
        yield lambda: fit.rates(case.at)["estimate"]
        yield lambda: fit.goodness_of_fit().statistic
        return
    yield lambda: planning.efficiency(model, fit.params, [0.3], b10, **options)
    yield lambda: model.select_beta(0.25, grid=[0, 0.25], **options).beta
    if case.kind == "systems":
        yield lambda: fit.density(case.age)
        return
    yield lambda: fit.residuals()
    yield lambda: fit.divergence
    yield lambda: fit.goodness_of_fit(4).pvalue
    yield lambda: fit.dispersion_test(4).pvalue
    yield lambda: fit.influence()
    yield lambda: fit.wald_influence(null)
    yield lambda: planning.allocate(model, fit.params, b10, 500, **case.how)["tested"]
    yield lambda: plots.probability(fit, case.at).lines[0].get_ydata()
    yield lambda: plots.residuals(fit).lines[0].get_ydata()


def test_every_other_question(seed):
    case = design(seed)
    fit = attempt(case.fit)
    if fit is None or not np.isfinite(fit.params).all():
        return
    for question in other_questions(case, fit):
        answer = attempt(question)
        assert answer is None or not np.any(pd.isna(answer)), answer


def with_a_row_split(case, rng):
    row = case.table.iloc[[rng.integers(len(case.table))]]
    outcomes = case.arguments.get("causes", ["failed"])
    part = row.copy()
    part[outcomes] = row[outcomes] // 2
    part["tested"] = part[outcomes].sum(axis=1) + (row["tested"] - row[outcomes].sum(axis=1)) // 3
    table = pd.concat([case.table, part])
    table.iloc[
        case.table.index.get_loc(row.index[0]), table.columns.get_indexer(["tested", *outcomes])
    ] -= part[["tested", *outcomes]].iloc[0].to_numpy()
    table.attrs = case.table.attrs
    return replace(case, table=table.reset_index(drop=True))


def same_test_written_otherwise(case, rng):
    """Other designs that must give the same lives, and the factor in their unit of time."""
    yield replace(case, table=case.table.sample(frac=1, random_state=1)), 1
    yield case.in_other_units(1 / 8766), 1 / 8766
    if case.kind == "causes":
        yield case.given(causes=["b", "a"]), 1
    if "tested" in case.table and (case.how["unit"] == "device" or case.arguments["batch"]):
        yield with_a_row_split(case, rng), 1


def test_the_same_test_has_the_same_answers(seed):
    case, rng = design(seed), np.random.default_rng(seed)
    interval = pick(rng, "wald", "profile", "jackknife")

    def b10(case, **how):
        return case.fit().quantile(0.1, case.at, of=case.of, **how)

    expected = attempt(b10, case, interval=interval)
    for other, unit in same_test_written_otherwise(case, rng):
        found = attempt(b10, other, interval=interval)
        assert (found is None) == (expected is None)
        if found is not None:
            assert other.model().devices == case.model().devices
            assert_allclose(found, expected * unit, rtol=2e-3, atol=1e-9 * case.age * unit)


def test_fixing_a_parameter_at_its_estimate_changes_nothing(seed):
    case, rng = design(seed), np.random.default_rng(seed)
    fit = attempt(case.fit)
    if fit is None or case.kind == "pairs":
        return
    curve = [name for name in fit.params.index[fit.problem.free] if name != "correlation"]
    if len(curve) > 1:
        known = case.arguments.get("fixed", {}) | dict(fit.params[[pick(rng, *curve)]])
        assert_allclose(case.given(fixed=known).fit().params, fit.params, rtol=1e-4, atol=1e-5)


def test_one_time_or_several_and_one_sample_or_several(seed):
    case, rng = design(seed), np.random.default_rng(seed)
    fit = attempt(case.fit)
    if fit is None:
        return
    how = {"at": case.at, "of": case.of, "interval": pick(rng, "wald", "profile", "jackknife")}
    times = case.age * np.array([0.1, 0.5, 2])
    singly = [attempt(fit.reliability, time, **how) for time in times]
    if any(each is None for each in singly):
        return
    together = fit.reliability(times, **how)
    assert_allclose(together, pd.concat(singly), rtol=1e-4, atol=1e-12)
    if case.how.get("beta", 0) == 0:  # at a larger β, a batch has a smaller search
        fits = fit.model.fit_many(np.repeat(fit.model.outcomes(), 2, axis=0), **case.how)
        assert_allclose(fits.reliability(times, **how).lower.iloc[1], together["lower"], 1e-3, 1e-9)
