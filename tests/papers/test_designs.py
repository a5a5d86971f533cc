"""The comparisons with the papers tell a wrong sample size from the right one."""

import numpy as np
import pytest
from helpers import jacobian
from scipy import integrate

import oneshot
from oneshot import datasets
from oneshot.inputs import sources
from oneshot.papers import bivariate, gamma, systems, systems_verdicts
from oneshot.papers.systems_bootstrap import Shortcut


def design(module, name, **changes):
    return module.Design(sources.defaults(name) | {"n_jobs": 1} | changes)


def verdicts(found):
    return {each.item: each.verdict for each in found}


@pytest.mark.parametrize(("devices", "holds"), [(100, True), (50, False), (200, False)])
def test_gamma_table_3_needs_its_sample_size(devices, holds):
    plan = design(gamma, "gamma_lifetimes", devices=[devices], replications=500)
    results = oneshot.study(
        plan.scenarios("moderate")[0],
        betas=0.0,
        quantities=lambda fits: fits.reliability(gamma.TIMES["moderate"], at=gamma.USE),
        statistics=gamma.parameter_error,
        **plan.run,
    )
    table_3 = gamma.bias(gamma.beside(results.assign(devices=100)))[1]
    assert (table_3.item, table_3.claims[0].holds) == ("Table 3", holds)


@pytest.mark.parametrize(("size", "verdict"), [(50, "reproduced"), (35, "differs")])
def test_systems_table_2_needs_its_sample_size(size, verdict):
    plan = design(systems, "system_signatures", systems=size)
    case = oneshot.Scenario(plan.plan(), plan.short)
    results = oneshot.study(
        case, betas=plan.betas, quantities=lambda fits: fits.derive(np.exp), **plan.run
    )
    found = systems_verdicts.standard_errors(systems.table_2(results))
    assert verdicts(found)["Table 2, simulated errors"] == verdict


@pytest.mark.parametrize(("pairs", "verdict"), [(50, "consistent"), (20, "contradicted")])
def test_only_all_four_bivariate_cases_together_show_the_sample_size(pairs, verdict):
    plan = design(bivariate, "bivariate_exponential", pairs=pairs, replications=600)
    found = verdicts(bivariate.table(plan.placed()))
    assert found["Table, all four cases"] == verdict
    assert found["Table, Case 1"] == found["Table, Case 3"] == "too weak to tell"


@pytest.mark.parametrize("outliers", [None, {7: np.log([9, 2])}])
def test_the_short_cut_matches_a_direct_bootstrap(outliers):
    model = oneshot.SystemModel(None, [0.25, 0.25, 0.5, 0], tested=50)
    fits = model.fit_many(model.simulate(np.log([3, 2]), 6, outliers=outliers, rng=1), 0.5)
    direct = [
        np.exp(model.fit_many(model.simulate(theta, 1500, outliers=outliers, rng=2), 0.5).params)
        for theta in fits.params.to_numpy()
    ]
    quick = Shortcut(fits, 1500, 3, outliers).se(5000)
    # Each side has a relative error of about 2.5%.
    np.testing.assert_allclose(quick, [each.std() for each in direct], rtol=0.12)


def test_one_set_of_weights_gives_every_published_mde_c_and_the_papers_own_do_not():
    def damped_score(t, scale, shape, beta):
        z = (t / scale) ** shape
        f = shape / t * z * np.exp(-z)
        return f**beta * np.array([shape * (z - 1), 1 + np.log(z) * (1 - z)]), f

    printed = datasets.load("published/system_tables_5_and_6").query("method == 'component'")
    printed = printed.pivot(index=["data", "beta"], columns="parameter", values="estimate").dropna()
    ten, rows, means = datasets.system_lifetimes(), [], []
    for (data, beta), estimate in printed.iterrows():
        at = (*estimate, beta)
        rows += list(damped_score(np.sort(ten["time" if data == "original" else data]), *at)[0])
        mean = integrate.quad_vec(lambda t, at=at: np.multiply(*damped_score(t, *at)), 0, 30)
        means += list(mean[0])
    defined = oneshot.SystemModel(ten["time"], [0.25, 0.25, 0.5, 0]).problem._component_masses
    fitted = np.linalg.lstsq(rows, means, rcond=1e-3)[0]
    assert len(means) > 2 * len(fitted)
    assert np.abs(rows @ fitted - means).max() < 0.001  # the rounding of the printed estimates
    assert np.abs(rows @ defined - means).max() > 0.02


def test_a_corrupted_bivariate_value_differs(monkeypatch):
    printed = datasets.load("published/bivariate_table")
    printed.loc[(printed["case"] == 3) & (printed["method"] == "ml"), "C1"] *= 2
    monkeypatch.setattr(datasets, "load", lambda name: printed)
    plan = design(bivariate, "bivariate_exponential", replications=300)
    found = verdicts(bivariate.table(plan.placed()))
    assert (found["Table, Case 3"], found["Table, Case 1"]) == ("differs", "too weak to tell")


def test_the_papers_sandwich_from_the_data_is_about_as_large_as_ours():
    """Its (2.10): J is the objective's curvature, and K the variance of the damped scores."""
    model, beta = oneshot.SystemModel(None, [0.25, 0.25, 0.5, 0], tested=50), 0.5
    grid, step = np.linspace(1e-3, 15, 1500, retstep=True)

    def density(t, theta):
        z = (t / np.exp(theta[0])) ** np.exp(theta[1])
        s = np.exp(-z)
        return np.exp(theta[1]) / t * z * s * (s**3 + 3 * (1 - s) * s**2 + 6 * (1 - s) ** 2 * s)

    def standard_errors(times, theta):
        def terms(at):
            own = (density(grid, at) ** (1 + beta)).sum() * step / (1 + beta)
            return own - density(times, at) ** beta / beta

        bread = np.linalg.inv(jacobian(lambda at: jacobian(terms, at).mean(axis=1), theta, 1e-3))
        return np.sqrt(np.diag(bread @ np.cov(jacobian(terms, theta)) @ bread) / len(times))

    fits = model.fit_many(model.simulate(np.log([3, 2]), 100, rng=1), beta)
    theirs = [standard_errors(*pair) for pair in zip(fits.samples, fits.theta, strict=True)]
    np.testing.assert_allclose(np.mean(theirs, axis=0), fits.summary().se.mean(), rtol=0.1)
