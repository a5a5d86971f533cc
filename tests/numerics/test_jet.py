import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from oneshot.numerics.jet import Jet


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_functions_of_one_jet_and_of_two_have_the_closed_form_derivatives(a, b):
    def product():  # z = a b
        return Jet(np.array(a * b), np.array([b, a]), np.array([[0.0, 1], [1, 0]]))

    z, twin, t = product(), product(), a * b
    sine = z.chain(np.sin(t), np.cos(t), -np.sin(t))
    square = sine.chain(sine.v**2, 2 * sine.v, np.array(2.0))
    first, second = np.sin(2 * t) - 3 * np.exp(t), 2 * np.cos(2 * t) - 3 * np.exp(t)
    for inner in (z, twin):
        total = square - inner.chain(*[np.exp(t)] * 3) * 3
        assert_allclose(total.v, np.sin(t) ** 2 - 3 * np.exp(t))
        assert_allclose(total.d, first * z.d, atol=1e-12)
        assert_allclose(total.dd, second * np.outer(z.d, z.d) + first * z.dd, atol=1e-12)
