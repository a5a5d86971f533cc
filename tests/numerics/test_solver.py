import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from oneshot.numerics.linalg import cholesky, solve
from oneshot.numerics.solver import Objective, invert, minimise


def batched(value, gradient, hessian):
    return Objective(
        lambda theta, rows: tuple(
            np.array([f(x) for x in theta]) for f in (value, gradient, hessian)
        )
    )


def test_finds_rosenbrocks_minimum_from_every_start():
    starts = np.random.default_rng(1).uniform(-3, 3, (30, 2))
    found = minimise(batched(optimize.rosen, optimize.rosen_der, optimize.rosen_hess), starts)
    assert found.converged.all()
    assert_allclose(found.theta, 1, atol=1e-8)


@pytest.mark.parametrize(
    "parts",
    [
        (lambda x: np.exp(-x).sum(), lambda x: -np.exp(-x), lambda x: np.diag(np.exp(-x))),
        (lambda x: x[0] ** 2, lambda x: np.array([2 * x[0], 0]), lambda x: np.diag([2.0, 0])),
        (lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x * [2, -2], lambda x: np.diag([2.0, -2])),
    ],
    ids=["runs to infinity", "flat", "saddle"],
)
def test_a_vanishing_gradient_is_not_convergence(parts):
    assert not minimise(batched(*parts), np.array([[1.0, 0.0]])).converged.any()


@given(st.integers(1, 7), st.integers(0, 1000))
def test_cholesky_matches_lapack_and_marks_only_the_singular(p, seed):
    rng = np.random.default_rng(seed)
    roots, right = rng.normal(size=(4, p, p + 3)), rng.normal(size=(4, p, 2))
    matrices = roots @ roots.transpose(0, 2, 1)
    matrices[0, -1, -1] = -1
    assert np.isnan(cholesky(matrices)[0]).all()
    assert np.isnan(solve(matrices, right)[0]).all()
    assert_allclose(cholesky(matrices)[1:], np.linalg.cholesky(matrices[1:]), atol=1e-10)
    assert_allclose(solve(matrices, right)[1:], np.linalg.solve(matrices[1:], right[1:]), atol=1e-8)


@pytest.mark.parametrize("steepness", [0.01, 1, 30])
def test_invert_finds_roots_to_rounding_error(steepness):
    x = np.linspace(-3, 3, 61)
    for f in (np.sinh, np.arctan, lambda z: np.logaddexp(z / 50, z)):
        found = invert(lambda z, f=f: f(steepness * z), f(steepness * x), -20.0, 20.0)
        np.testing.assert_allclose(found, x, atol=1e-10)
