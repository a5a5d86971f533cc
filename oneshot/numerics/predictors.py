"""Linear predictors, and the chain rule from them back to their coefficients."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from oneshot.numerics import Array

_COLLINEAR = 1e-10  # a column with less than this share of its length left is redundant


def orthonormal(matrix: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return a weighted orthonormal basis B, R with matrix = B R, and the redundant columns."""
    root = np.sqrt(weights)[:, None]
    q, r = np.linalg.qr(root * matrix)
    sign = np.where(np.diag(r) < 0, -1, 1)
    size = np.linalg.norm(root * matrix[:, : len(sign)], axis=0)
    redundant = np.ones(matrix.shape[1], dtype=bool)
    redundant[: len(sign)] = np.abs(np.diag(r)) <= _COLLINEAR * size
    return q * sign / root, r * sign[:, None], np.flatnonzero(redundant)


class Predictors:
    """Linear predictors, one basis each, and weighted sums over conditions back to parameters."""

    def __init__(
        self, bases: Sequence[Array], weights: Array, offsets: Array | None = None
    ) -> None:
        self.bases, self.weights = bases, weights
        self.offsets = np.zeros((len(bases), len(weights))) if offsets is None else offsets
        edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.size = int(edges[-1])
        self._weighted = [weights[:, None] * basis for basis in bases]
        self._products: dict[tuple[int, int], Array] = {}

    def __call__(self, theta: Array) -> list[Array]:
        ones, parts = np.ones(len(theta)), zip(self.slices, self._with_offsets, strict=True)
        return [np.column_stack([theta[:, s], ones]) @ terms for s, terms in parts]

    @cached_property
    def _with_offsets(self) -> list[Array]:
        """An offset costs less as one more term of the product than added to each short row."""
        return [np.vstack([b.T, o]) for b, o in zip(self.bases, self.offsets, strict=True)]

    def vector(self, d: Array) -> Array:
        """Sum first derivatives (q, n, conditions) into gradients (n, p)."""
        return np.hstack([part @ basis for part, basis in zip(d, self._weighted, strict=True)])

    def block(self, values: Array, q: int, r: int) -> Array:
        """Sum ``values`` (n, conditions) times the outer products of two bases."""
        left, right = self._weighted[q], self.bases[r]
        if len(left) * self.size**2 > 4e6:
            return (left.T * values[:, None]) @ right
        # Stored products turn a whole batch into one matrix product, where they fit in memory.
        if (q, r) not in self._products:
            self._products[q, r] = (left[:, :, None] * right[:, None]).reshape(len(left), -1)
        return (values @ self._products[q, r]).reshape(len(values), left.shape[1], right.shape[1])

    def matrix(self, dd: Array) -> Array:
        """Sum second derivatives (q, q, n, conditions) into matrices (n, p, p)."""
        total = np.empty((dd.shape[2], self.size, self.size))
        for q, r in combinations_with_replacement(range(len(self.bases)), 2):
            block = total[:, self.slices[q], self.slices[r]] = self.block(dd[q, r], q, r)
            if q != r:
                total[:, self.slices[r], self.slices[q]] = block.transpose(0, 2, 1)
        return total

    def each(self, dd: Array) -> Array:
        """The terms (n, conditions, p, p) that :meth:`matrix` adds up."""
        terms = np.empty((*dd.shape[2:], self.size, self.size))
        for q, r in product(range(len(self.bases)), repeat=2):
            pairs = self._weighted[q][:, :, None] * self.bases[r][:, None]
            terms[..., self.slices[q], self.slices[r]] = dd[q, r][..., None, None] * pairs
        return terms
