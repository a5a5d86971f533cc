"""The signature of a coherent system, from its structure."""

from collections.abc import Hashable, Iterable
from fractions import Fraction
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

from oneshot.errors import MAX_COMPONENTS, MAX_SIGNATURE, DataError
from oneshot.inputs import checks as check

Sets = Iterable[Iterable[Hashable]]


def _containing_fractions(name: str, sets: Sets) -> list[Fraction]:
    """For each size, the fraction of subsets of that size that contain one of ``sets``."""
    try:
        listed = list(sets)
        groups = [set(group) for group in listed if not isinstance(group, str)]
    except TypeError:
        groups = []
    if not groups or len(groups) < len(listed) or not all(groups):
        raise DataError(f"{name} must be a list of non-empty sets, such as [{{1}}, {{2, 3}}].")
    bits = {component: 1 << i for i, component in enumerate(set().union(*groups))}
    n = len(bits)
    if n > MAX_COMPONENTS:
        raise DataError(f"the system has {n} components; the limit is {MAX_COMPONENTS}.")
    contains = np.zeros(2**n, dtype=bool)
    contains[[sum(bits[component] for component in group) for group in groups]] = True
    for bit in bits.values():
        halves = contains.reshape(-1, 2, bit)
        halves[:, 1] |= halves[:, 0]
    sizes = np.bitwise_count(np.arange(2**n, dtype=np.uint32))[contains]
    return [Fraction(int(np.count_nonzero(sizes == j)), comb(n, j)) for j in range(n + 1)]


def signature(
    cut_sets: Sets | None = None,
    *,
    path_sets: Sets | None = None,
    k: int | None = None,
    n: int | None = None,
    exact: bool = False,
) -> Any:
    """The chance that the first, second, … component failure is the one that stops a system.

    Describe the system in one of three ways. The result is an array, or a list of fractions if
    ``exact``. Sets may name up to 25 components, with any labels.

    Parameters
    ----------
    cut_sets
        The minimal sets of components whose failure stops the system.
    path_sets
        The minimal sets of components whose working keeps it going.
    k, n
        A system of ``n`` components that works while at least ``k`` do.

    Examples
    --------
    >>> import oneshot
    >>> oneshot.signature(cut_sets=[{1}, {2, 3, 4}]).tolist()
    [0.25, 0.25, 0.5, 0.0]
    >>> oneshot.signature(k=2, n=3).tolist()
    [0.0, 1.0, 0.0]
    """
    if (cut_sets is not None) + (path_sets is not None) + (k is not None or n is not None) != 1:
        raise DataError("give exactly one of cut_sets, path_sets, or k with n.")
    if cut_sets is not None:
        stopped = _containing_fractions("cut_sets", cut_sets)
    elif path_sets is not None:
        stopped = [1 - working for working in _containing_fractions("path_sets", path_sets)[::-1]]
    else:
        n = check.whole("n", n, 1, MAX_SIGNATURE)
        k = check.whole("k", k, 1, n)
        stopped = [Fraction(failures > n - k) for failures in range(n + 1)]
    steps = [after - before for before, after in pairwise(stopped)]
    return steps if exact else np.array(steps, dtype=float)
