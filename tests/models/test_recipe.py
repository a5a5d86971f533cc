"""Follow the manual's recipe for a new model, with the code on that page and as it was released."""

import re

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

import oneshot

TIMES = np.append(np.random.default_rng(1).exponential(3, 59), 200)


@pytest.fixture(scope="module", params=["book/contributing.md", "tests/released/ef80dd8/recipe.md"])
def model(request):
    page = (ROOT / request.param).read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"## Adding a model.*?```python(.*?)```", page, re.DOTALL)[1], names)
    return names["ExactModel"](TIMES)


def test_maximum_likelihood_is_the_mean(model):
    fit = model.fit()
    assert_allclose(fit.mean_life()["estimate"], TIMES.mean())
    assert_allclose(fit.se, 60**-0.5)
    assert_allclose(fit.log_likelihood, -60 * (np.log(TIMES.mean()) + 1))


def test_robust_fits_and_the_choice_of_beta_are_those_of_a_system_of_one(model):
    peer = oneshot.SystemModel(TIMES, [1], "exponential")
    assert_allclose(model.fit(0.5).quantile(0.1), peer.fit(0.5).quantile(0.1), rtol=1e-6)
    assert model.select_beta().beta == peer.select_beta().beta > 0


def test_the_bootstrap_agrees_with_the_sandwich(model):
    fit = model.fit(0.5)
    assert_allclose(fit.bootstrap(2000, rng=1).se, fit.se, rtol=0.06)


def test_a_study_sees_an_outlier_resisted(model):
    case = oneshot.Scenario(model, [1.0], outliers={0: [6.0]})
    table = oneshot.study(case, betas=[0, 0.5], pilots=0.5, replications=300, rng=1, progress=False)
    ml, robust, chosen = table.query("measure == 'bias'")["value"]
    assert ml > 0.8 and abs(robust) < 0.05 and abs(chosen) < 0.05
