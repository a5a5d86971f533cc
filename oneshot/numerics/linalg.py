"""Cholesky factors of many small matrices at once.

LAPACK works on one matrix at a time and raises if any one is singular. Here each step runs
across all the replicates, and a singular matrix is only marked.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from oneshot.numerics import Array
from oneshot.numerics.tuning import SINGULAR

_threads = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Small products gain nothing from more BLAS threads, and with one they round the same."""
    with _threads().limit(limits=1, user_api="blas"):
        yield


def dot(a: Array, b: Array) -> Array:
    """The inner product of each row of a with the same row of b."""
    return np.einsum("np,np->n", a, b)


def _factor(matrices: Array) -> tuple[Array, Array]:
    """Return factors with the replicate axis last (upper triangles hold rubbish), and success."""
    work = matrices.transpose(1, 2, 0).copy()
    floor = SINGULAR * np.abs(work.diagonal().T).max(axis=0, initial=0)
    definite = np.ones(len(matrices), dtype=bool)
    for j in range(len(work)):
        definite &= work[j, j] > floor
        work[j:, j] /= np.sqrt(np.where(definite, work[j, j], np.nan))
        column = work[j + 1 :, j]
        work[j + 1 :, j + 1 :] -= column[:, None] * column
    return work, definite


def is_definite(matrices: Array) -> Array:
    """Whether each matrix is positive definite."""
    return _factor(matrices)[1]


def cholesky(matrices: Array) -> Array:
    """Lower factors of matrices (n, p, p); NaN where one is not positive definite."""
    work, definite = _factor(matrices)
    lower = np.tril(work.transpose(2, 0, 1))
    lower[~definite] = np.nan
    return lower


def solve(matrices: Array, right: Array) -> Array:
    """Solve for ``right``, (n, p) or (n, p, k); NaN where a matrix is not positive definite."""
    return _substitute(_factor(matrices)[0], right)


def solve_and_rate(matrices: Array, right: Array) -> tuple[Array, Array]:
    """Solve, and estimate each matrix's ratio of smallest to largest eigenvalue."""
    work = _factor(matrices)[0]
    pivots = work.diagonal().T
    return _substitute(work, right), (pivots.min(axis=0) / pivots.max(axis=0)) ** 2


def _substitute(work: Array, right: Array) -> Array:
    x = np.moveaxis(right, 0, -1).astype(float, order="C")
    if x.ndim == 3:
        work = work[:, :, None]
    for j in range(len(x)):
        x[j] /= work[j, j]
        x[j + 1 :] -= work[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= work[j, j]
        x[:j] -= work[j, :j] * x[j]
    return np.moveaxis(x, -1, 0)


def inverse_root(information: Array) -> Array:
    """Return R with R R' equal to the inverse of each matrix."""
    return solve(information, cholesky(information))
