from itertools import product

import mpmath
import numpy as np
import pytest
from helpers import jacobian
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from oneshot.numerics import causes
from oneshot.numerics.families import FAMILIES
from oneshot.numerics.jet import values

AGEING = ["weibull", "gamma", "lognormal", "loglogistic"]


def jets(name, theta, since):
    span = causes.Span(np.zeros(1), np.log([since]) if since else None)
    return causes.log_probabilities(FAMILIES[name], span, list(np.reshape(theta, (-1, 1, 1))))


def exact(name, y, k):
    """Reliability, and the density of log time, at y = log(t / scale)."""
    x = mpmath.exp(y if name == "gamma" else k * y)
    if name == "gamma":
        upper = mpmath.gammainc(k, x, mpmath.inf, regularized=True)
        return upper, mpmath.exp(k * y - x - mpmath.loggamma(k))
    if name == "lognormal":
        return mpmath.ncdf(-k * y), k * mpmath.npdf(k * y)
    if name == "weibull":
        return mpmath.exp(-x), k * x * mpmath.exp(-x)
    return 1 / (1 + x), k * x / (1 + x) ** 2


@pytest.mark.parametrize(
    ("name", "shapes", "since"),
    list(product(AGEING, [(0.2, 100), (100, 60), (0.2, 0.5), (1.2, 6)], [0, 0.5])),
)
def test_cell_probabilities_match_mpmath(name, shapes, since):
    scales = np.log([0.9, 0.85]) - np.log(shapes) * (name == "gamma")

    def rate(y):
        return exact(name, y - scales[0], shapes[0])[1] * exact(name, y - scales[1], shapes[1])[0]

    def reliability(y):
        return np.prod([exact(name, y - a, k)[0] for a, k in zip(scales, shapes, strict=True)])

    start, lasted = (np.log(since), reliability(np.log(since))) if since else (-200, 1)
    cuts = [start, *(y for y in [-60, -15, -4, -1.5, *np.arange(-0.6, 0, 0.06)] if y > start), 0]
    first = mpmath.quad(rate, cuts, method="gauss-legendre", maxdegree=3) / lasted
    survived = reliability(0) / lasted
    found = np.exp(values(jets(name, np.c_[scales, np.log(shapes)], since))).ravel()
    assert_allclose(found, np.array([first, 1 - first - survived, survived], float), 1e-5, 1e-7)
    assert_allclose(found.sum(), 1, rtol=1e-13)


@given(st.sampled_from(AGEING), st.sampled_from([0, 0.3]), st.integers(0, 999))
def test_derivatives_match_finite_differences_for_three_causes(name, since, seed):
    theta = np.random.default_rng(seed).uniform(-0.5, 1.5, 6)
    for r, jet in enumerate(jets(name, theta, since)):
        for part, order in (("v", jet.d), ("d", jet.dd)):
            slope = jacobian(
                lambda t, r=r, part=part: getattr(jets(name, t, since)[r], part), theta
            )
            assert_allclose(order, slope, rtol=1e-3, atol=1e-4)


def test_a_span_keeps_its_digits_where_almost_nothing_fails():
    span = causes.Span(np.log([0.02]), np.log([0.01]))
    failed = causes.within(FAMILIES["gamma"], span, np.zeros((1, 1)), np.log([[9.0]]))[0]
    assert_allclose(np.exp(failed.v), float(mpmath.gammainc(9, 0.01, 0.02, regularized=True)))
