"""Likelihood and projections for Marshall–Olkin pairs, on arrays.

Rates are in the order (λ0, λ1, λ2). The log-likelihood is Σ count · log σ − exposure · σ over the
five rates σ = (λ0, λ1, λ2, λ1 + λ0, λ2 + λ0): which shock came first, then how long the survivor
lasted.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from oneshot.numerics import Array
from oneshot.numerics.linalg import solve
from oneshot.numerics.solver import Derivatives, Objective, Solution, minimise

FIVE = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]], dtype=float)


class Totals(NamedTuple):
    """The sufficient statistics, each (replicates, stress levels, 5)."""

    count: Array  # type: ignore[assignment]
    exposure: Array


def _totals(first: list[Array], together: Array, x_alone: Array, y_alone: Array) -> Totals:
    count = np.stack([*first, first[2], first[1]], axis=2)
    return Totals(count, np.stack([together, together, together, x_alone, y_alone], axis=2))


def observed_totals(pairs: Array, membership: Array) -> Totals:
    """Sum pairs (n, rows, 2) within the levels that ``membership`` (rows, levels) marks."""
    x, y = pairs[..., 0], pairs[..., 1]
    both = np.minimum(x, y)
    first = [kind.astype(float) @ membership for kind in (x == y, x < y, x > y)]
    return _totals(first, both @ membership, (x - both) @ membership, (y - both) @ membership)


def expected_totals(rates: Array, sizes: Array) -> Totals:
    """The means of the statistics, for rates (n, levels, 3)."""
    together = sizes / rates.sum(axis=2)
    common, x_only, y_only = np.moveaxis(rates, 2, 0)
    first = [together * rate for rate in (common, x_only, y_only)]
    return _totals(first, together, first[2] / (x_only + common), first[1] / (y_only + common))


def log_likelihood(rates: Array, totals: Totals) -> Array:
    """The log-likelihood of each level."""
    five = rates @ FIVE.T
    return (special.xlogy(totals.count, five) - totals.exposure * five).sum(axis=2)


def _three_by_three(weights: Array) -> Array:
    """FIVE' diag(weights) FIVE."""
    outer = (FIVE[:, :, None] * FIVE[:, None]).reshape(5, 9)
    return (weights @ outer).reshape(*weights.shape[:-1], 3, 3)


def project_levels(totals: Totals) -> tuple[Array, Array, Array]:
    """The first projection: each level's rates, the information in their logs, and its D0².

    A level with no pair of some kind gives NaN.
    """
    weight = np.where(totals.count > 0, totals.exposure**2 / totals.count, np.nan)
    information = _three_by_three(weight)
    right = totals.exposure @ FIVE
    rates = solve(information.reshape(-1, 3, 3), right.reshape(-1, 3)).reshape(right.shape)
    residual = (weight * (totals.count / totals.exposure - rates @ FIVE.T) ** 2).sum(axis=2)
    return rates, information * rates[..., None] * rates[..., None, :], residual


def level_information(information: Array, design: Array) -> Array:
    """Each level's information on the parameters, X' I X, for a design (levels, 3, p)."""
    return design.transpose(0, 2, 1) @ information @ design


def project(totals: Totals, design: Array) -> tuple[Array, Array]:
    """The second projection: the parameters, and their information."""
    rates, information, _ = project_levels(totals)
    log_rates = np.log(np.where(rates > 0, rates, np.nan))
    total = level_information(information, design).sum(axis=1)
    weighted = np.einsum("njab,njb->nja", information, log_rates)
    return solve(total, np.einsum("jap,nja->np", design, weighted)), total


def log_unit_rate(totals: Totals) -> Array:
    """A typical log rate (n, 1), from which the solver's log rates are of order one."""
    sizes = totals.count[:, :, :3].sum(axis=2)
    return np.average(np.log(sizes / totals.exposure[:, :, 0]), 1, sizes)[:, None]


def likelihood(totals: Totals, stress: Array | None) -> tuple[Objective, Array, Array]:
    """The objective in log rates and a power of ``stress`` (centred logs), a start, and the zeros.

    The likelihood falls as a rate rises from zero whenever its shock was never seen to come
    first, so such a rate is held at zero: a log of minus infinity.
    """
    count, first = totals.count.sum(axis=1), totals.count[:, :, :3]
    absent = first.sum(axis=1) == 0
    # With no ties, a shock that never came first is still needed to end the survivor's life.
    absent[:, 1:] &= ~absent[:, :1]
    sizes, per_level, exposure = first.sum(axis=2), totals.count.sum(axis=2), totals.exposure @ FIVE
    size = sizes.sum(axis=1)
    v, p = (np.zeros(sizes.shape[1]), 3) if stress is None else (stress, 4)

    def objective(theta: Array, rows: Array) -> Derivatives:
        c, seen = np.where(absent[rows], 0, np.exp(theta[:, :3])), count[rows]
        five, power = np.where(seen > 0, c @ FIVE.T, 1), theta[:, 3:].sum(axis=1)
        load = exposure[rows] * c[:, None] * np.exp(power[:, None] * v)[:, :, None]
        moments = np.einsum("nja,kj->kna", load, np.stack([v**0, v, v**2]))
        gradient, hessian = np.zeros((len(rows), 4)), np.zeros((len(rows), 4, 4))
        gradient[:, :3] = moments[0] - c * ((seen / five) @ FIVE)
        gradient[:, 3] = moments[1].sum(axis=1) - per_level[rows] @ v
        hessian[:, :3, :3] = _three_by_three(seen / five**2) * c[:, None] * c[:, :, None]
        hessian[:, range(3), range(3)] += gradient[:, :3] + absent[rows] * size[rows, None]
        hessian[:, 3, :3] = hessian[:, :3, 3] = moments[1]
        hessian[:, 3, 3] = moments[2].sum(axis=1)
        value = moments[0].sum(axis=1) - (seen * np.log(five)).sum(axis=1)
        value -= power * (per_level[rows] @ v)
        n = size[rows]
        return value / n, gradient[:, :p] / n[:, None], hessian[:, :p, :p] / n[:, None, None]

    exposure *= np.exp(log_unit_rate(totals))[:, None]
    start = np.log((first.sum(axis=1) + 0.5) / size[:, None])
    if stress is not None:
        speed = np.log(sizes / totals.exposure[:, :, 0])
        start = np.column_stack([start, (sizes * speed) @ v / (sizes @ v**2)])
    return Objective(objective, len(v)), start, absent


def maximise(totals: Totals, stress: Array | None) -> Solution:
    """Maximum likelihood, with the information as its Hessian."""
    objective, start, absent = likelihood(totals, stress)
    found, size = minimise(objective, start), totals.count[:, :, :3].sum(axis=(1, 2))
    found.theta[:, :3] = np.where(absent, -np.inf, found.theta[:, :3] + log_unit_rate(totals))
    return found._replace(hessian=found.hessian * size[:, None, None])


def maximise_levels(totals: Totals) -> Array:
    """Each level's own maximum likelihood rates."""
    found = maximise(Totals(*(part.reshape(-1, 1, 5) for part in totals)), None)
    return np.exp(found.verified).reshape(len(totals.count), -1, 3)
