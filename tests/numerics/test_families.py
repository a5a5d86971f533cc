import mpmath
import numpy as np
import pytest
from helpers import jacobian, scipy_twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from oneshot.numerics.families import FAMILIES

every_family = pytest.mark.parametrize("name", FAMILIES)


@every_family
@given(y=st.floats(-4, 1.2), s=st.floats(-1, 1.2))
def test_values_match_scipy(name, y, s):
    family = FAMILIES[name]
    y, s = np.array([y]), np.array([s * family.has_shape])
    twin, t = scipy_twin(name, 1, np.exp(s[0])), np.exp(y)
    lower, upper = family.tails(y, s)
    assert_allclose([lower.v, upper.v], [twin.logcdf(t), twin.logsf(t)], rtol=1e-9, atol=1e-13)
    assert_allclose(family.log_density(y, s).v, twin.logpdf(t) + y, atol=1e-10)
    assert_allclose(family.log_quantile(lower.v, upper.v, s), y, atol=1e-8)


@every_family
def test_mean_matches_scipy(name):
    s = 0.7 * FAMILIES[name].has_shape
    assert_allclose(
        np.exp(FAMILIES[name].log_mean(np.array(s))), scipy_twin(name, 1, np.exp(s)).mean()
    )


@every_family
@pytest.mark.parametrize("part", range(3))
@given(y=st.floats(-5, 3), s=st.floats(-1, 1))
def test_derivatives_match_finite_differences(name, part, y, s):
    family = FAMILIES[name]

    def jet(theta):
        arguments = np.array([y - theta[0]]), np.array([theta[-1] * family.has_shape])
        return [*family.tails(*arguments), family.log_density(*arguments)][part]

    theta = [0, s][: 1 + family.has_shape]
    assert_allclose(jet(theta).d, jacobian(lambda t: jet(t).v, theta), rtol=1e-6, atol=1e-8)
    assert_allclose(jet(theta).dd, jacobian(lambda t: jet(t).d, theta), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("shape", [0.02, 0.7, 3, 11, 45, 800])
@pytest.mark.parametrize("x", [1e-8, 0.5, 9.9, 10.1, 40, 790, 3000])
def test_gamma_shape_derivatives_match_mpmath_in_both_tails(shape, x):
    jets = FAMILIES["gamma"].tails(np.log([x]), np.log([shape]))
    with mpmath.workdps(40):
        for jet, limits in zip(jets, [(0, x), (x, mpmath.inf)], strict=True):

            def log_tail(s, limits=limits):
                return mpmath.log(mpmath.gammainc(mpmath.exp(s), *limits, regularized=True))

            exact = [float(d) for d in mpmath.diffs(log_tail, mpmath.log(shape), 2)]
            assert_allclose([jet.v[0], jet.d[1, 0]], exact[:2], rtol=2e-8, atol=1e-12)
            assert_allclose(jet.dd[1, 1, 0], exact[2], rtol=1e-6, atol=1e-12)


def test_a_large_gamma_batch_with_repeated_shapes_matches_its_rows_one_by_one():
    rng = np.random.default_rng(1)
    y, log_k = rng.normal(0, 2, (120, 6)), rng.normal(size=(120, 3))[:, [0, 1, 0, 2, 1, 0]]
    unlike = log_k + np.arange(120)[:, None] * np.arange(6) / 500  # alike only in the first row
    for shapes in (log_k, unlike):
        together = FAMILIES["gamma"].tails(y, shapes)[1]
        for row in (0, 57, 119):
            alone = FAMILIES["gamma"].tails(y[row], shapes[row])[1]
            assert_allclose(together.dd[:, :, row], alone.dd, rtol=1e-10)
