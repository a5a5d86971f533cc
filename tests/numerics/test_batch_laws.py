from itertools import product

import numpy as np
import pytest
from helpers import jacobian
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from oneshot.numerics import beta_binomial, multinomial
from oneshot.numerics.jet import Jet

SIZES = [1, 7, 50, 255, 256, 4000, 10**6]


@pytest.mark.parametrize(("K", "p", "power"), list(product(SIZES, [1e-7, 0.03, 0.6], [1.25, 2])))
def test_both_binomial_sums_match_the_sum_over_every_count(K, p, power):
    u = np.arange(K + 1) - K * p
    terms, sizes = stats.binom.pmf(np.arange(K + 1), K, p) ** power, np.array([float(K)])
    S, squares = multinomial.power_sums(np.log([[[p]], [[1 - p]]]), sizes, power)
    assert_allclose(S.v, terms.sum(), rtol=1e-8)
    assert_allclose([1 - p, -p] @ squares[:, :, 0, 0] @ [1 - p, -p], terms @ u**2, 1e-7, 1e-14)
    odds = Jet(special.logit([[p]]), np.ones((1, 1, 1)), np.zeros((1, 1, 1, 1)))
    table = beta_binomial.BinomialSums()(odds, power, sizes)
    assert_allclose(table.v, terms.sum(), rtol=1e-7)
    assert_allclose(table.d, power * terms @ u, atol=1e-6 * terms.sum())


@given(st.integers(1, 120), st.integers(0, 999), st.floats(1, 3))
def test_multinomial_sums_match_the_sum_over_every_split(K, seed, power):
    p = np.random.default_rng(seed).dirichlet([0.5, 1, 2])
    y = np.array([(i, j, K - i - j) for i in range(K + 1) for j in range(K + 1 - i)])
    terms = stats.multinomial.pmf(y, K, p) ** power
    S, squares = multinomial.power_sums(np.log(p)[:, None, None], np.array([float(K)]), power)
    assert_allclose(S.v, terms.sum(), rtol=1e-8)
    assert_allclose(squares[:, :, 0, 0], y.T * terms @ y, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("K", "p", "gamma"), list(product(SIZES[:-1], [0.01, 0.7], [1e-3, 0.5])))
def test_beta_binomial_sums_match_scipy_and_finite_differences(K, p, gamma):
    def sums(x):
        return beta_binomial.power_sums(np.reshape(x, (2, 1, 1)), np.array([float(K)]), 1.5)

    x, floored = [special.logit(p), gamma], gamma + (K > 255) * 1e-3 / K
    f = stats.betabinom.pmf(np.arange(K + 1), K, p / floored, (1 - p) / floored)
    S, squares = sums(x)
    assert_allclose(S.v, (f**1.5).sum(), rtol=1e-6)
    assert_allclose(1.5 * S.d, jacobian(lambda x: sums(x)[0].v, x, 1e-6), 1e-4, 1e-6)
    assert_allclose(S.dd + 1.5 * squares, jacobian(lambda x: sums(x)[0].d, x, 1e-6), 1e-3, 1e-4)
