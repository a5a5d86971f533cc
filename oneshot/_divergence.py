"""The density power divergence between observed proportions and a multinomial model.

Objectives are the divergence over (1 + β), less terms free of the parameters. Written with
``expm1`` they pass smoothly into the negative log-likelihood at β = 0.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement, pairwise

import numpy as np

from ._jet import Array, Jet


def power_log(log_value: Array, beta: float) -> Array:
    """Return (x ** β − 1) / β from log x; it is log x at β = 0."""
    return np.expm1(beta * log_value) / beta if beta > 1e-100 else log_value


def reward(log_p: Jet, observed: Array, beta: float) -> Jet:
    """The part of the objective that holds the data: −observed (p ** β − 1) / β."""
    if beta == 0:
        return log_p * -observed
    slope = -observed * np.exp(beta * log_p.v)
    return log_p.chain(-observed * power_log(log_p.v, beta), slope, beta * slope)


def _outcome_loss(log_p: Jet, observed: Array, beta: float) -> Jet:
    if beta == 0:
        return reward(log_p, observed, beta)
    bent = power_log(log_p.v, beta)
    weight = np.exp(beta * log_p.v)
    mass = weight * np.exp(log_p.v)
    slope = mass - weight * observed
    return log_p.chain(mass / (1 + beta) - observed * bent, slope, mass + beta * slope)


def multinomial_loss(log_p: Sequence[Jet], observed: Array, beta: float) -> Jet:
    """The objective of each condition, from proportions ``observed[outcome]``."""
    terms = (_outcome_loss(*pair, beta) for pair in zip(log_p, observed, strict=True))
    return reduce(Jet.__add__, terms)


def _loss(log_p: Array, observed: Array, beta: float) -> Array:
    rewarded = observed * power_log(np.where(observed > 0, log_p, 0), beta)
    return (np.exp((1 + beta) * log_p) / (1 + beta) * (beta > 0) - rewarded).sum(axis=0)


def least_loss(observed: Array, beta: float) -> Array:
    """The objective of each condition at a perfect fit."""
    return _loss(np.log(np.maximum(observed, 1e-100)), observed, beta)


def divergence(log_p: Array, observed: Array, beta: float) -> Array:
    """The full divergence of each condition, which is zero for a perfect fit."""
    return (1 + beta) * (_loss(log_p, observed, beta) - least_loss(observed, beta))


def scores(log_p: Sequence[Jet], beta: float) -> tuple[Array, Array, Array]:
    """Return each outcome's probability p, score u, and estimating function ψ = pᵝ u − E[pᵝ u]."""
    log = np.stack([jet.v for jet in log_p])[:, None]
    p, u = np.exp(log), np.stack([jet.d for jet in log_p])
    psi = np.exp(beta * log) * u
    return p, u, psi - (p * psi).sum(axis=0)


def sandwich_parts(log_p: Sequence[Jet], beta: float) -> tuple[Array, Array]:
    """Return J = E[ψ u'] and K = E[ψ ψ'] of each condition, in its linear predictors."""
    p, u, psi = scores(log_p, beta)
    weighted = p * psi
    return np.einsum("rq...,rs...->qs...", weighted, u), np.einsum(
        "rq...,rs...->qs...", weighted, psi
    )


class Predictors:
    """Linear predictors, one basis each, and weighted sums over conditions back to parameters."""

    def __init__(self, bases: Sequence[Array], weights: Array) -> None:
        self.bases, self.weights = bases, weights
        edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.size = int(edges[-1])
        self._weighted = [weights[:, None] * basis for basis in bases]
        self._products: dict[tuple[int, int], Array] = {}

    def __call__(self, theta: Array) -> list[Array]:
        return [theta[:, s] @ basis.T for s, basis in zip(self.slices, self.bases, strict=True)]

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
        return (values @ self._products[q, r]).reshape(-1, left.shape[1], right.shape[1])

    def matrix(self, dd: Array) -> Array:
        """Sum second derivatives (q, q, n, conditions) into matrices (n, p, p)."""
        total = np.empty((dd.shape[2], self.size, self.size))
        for q, r in combinations_with_replacement(range(len(self.bases)), 2):
            block = total[:, self.slices[q], self.slices[r]] = self.block(dd[q, r], q, r)
            if q != r:
                total[:, self.slices[r], self.slices[q]] = block.transpose(0, 2, 1)
        return total
