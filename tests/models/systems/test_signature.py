from fractions import Fraction
from itertools import permutations
from math import comb, factorial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oneshot import DataError, signature


@given(st.lists(st.sets(st.integers(0, 5), min_size=1), min_size=1, max_size=5))
def test_matches_counting_permutations(cuts):
    components = set().union(*cuts)
    counts = [0] * len(components)
    for order in permutations(components):
        counts[min(max(order.index(c) for c in cut) for cut in cuts)] += 1
    expected = [Fraction(count, factorial(len(components))) for count in counts]
    assert signature(cut_sets=cuts, exact=True) == expected
    assert signature(path_sets=cuts, exact=True) == expected[::-1]


def test_twenty_components_in_ten_redundant_pairs():
    shares = signature(cut_sets=[{f"a{i}", f"b{i}"} for i in range(10)], exact=True)
    assert [sum(shares[j:]) for j in range(12)] == [
        Fraction(comb(10, j) * 2**j, comb(20, j)) for j in range(12)
    ]


def test_k_out_of_n():
    assert signature(k=4, n=4).tolist() == [1, 0, 0, 0]
    assert signature(k=1, n=4).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"cut_sets": []},
        {"cut_sets": [set()]},
        {"cut_sets": [1, 2]},
        {"cut_sets": ["12"]},
        {"k": 5, "n": 4},
        {"k": 2},
        {"cut_sets": [{1}], "path_sets": [{1}]},
        {"cut_sets": [set(range(26))]},
    ],
)
def test_bad_systems(arguments):
    with pytest.raises(DataError):
        signature(**arguments)
