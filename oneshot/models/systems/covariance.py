"""The sandwich covariance of system-lifetime estimators, at the fitted model.

In log scale and log shape it depends on the shape alone, so everything here has scale 1.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from oneshot.models.systems.law import Law
from oneshot.numerics import Array

_NUDGE = 1e-4


def _outer(left: Array, right: Array) -> Array:
    return np.einsum("pnk,qnk->npq", left, right)


def _scores(
    law: Law, log_k: Array, beta: float, y: Array, log_weight: Array | float
) -> tuple[Array, Array]:
    """The score u and u fᵝ, each times the root of the weight, which keeps their squares finite."""
    density = law.log_density(y, log_k)
    u, half = np.nan_to_num(density.d, posinf=0, neginf=0), log_weight / 2
    return u * np.exp(half), u * np.nan_to_num(np.exp(half + beta * (density.v - y)))


def _mean_scores(law: Law, log_k: Array, beta: float, low: Array | None) -> list[Array]:
    y, log_weight = law.nodes(log_k, low=low)
    root = np.exp(log_weight / 2)
    scores = _scores(law, log_k, beta, y, log_weight)
    return [(part * root).sum(axis=2, keepdims=True) for part in scores]


def censored_parts(law: Law, log_k: Array, beta: float, end: Array | None) -> tuple[Array, Array]:
    """J and V when lifetimes beyond ``end`` (component log odds) count as their mean."""
    y, log_weight = law.nodes(log_k, high=end)
    if end is not None:
        tails = special.log_expit(end), special.log_expit(-end)
        log_weight = log_weight + law.log_part("failed", *tails)
    u, psi = _scores(law, log_k, beta, y, log_weight)
    root = np.exp(log_weight / 2)
    if end is not None:
        last = np.full((len(log_k), 1), np.exp(law.log_part("working", *tails) / 2))
        tail_u, tail_psi = _mean_scores(law, log_k, beta, end)
        u, psi = np.dstack([u, last * tail_u]), np.dstack([psi, last * tail_psi])
        root = np.hstack([root, last])
    psi = psi - root * (psi * root).sum(axis=2, keepdims=True)
    J = _outer(psi, u)
    return (J + J.transpose(0, 2, 1)) / 2, _outer(psi, psi)


@lru_cache(maxsize=64)
def _rank_groups(system: Law, tested: int, failures: int) -> tuple[Array, Array, Array, Array]:
    """Ranks, alone near either end and grouped between: each group's probability, its weight in
    the component distribution, and the component's log tails just below and above it."""
    first, last = special.logit([1 / (tested + 1), failures / (tested + 1)])
    spaced = special.expit(np.linspace(first, last, 150))
    ranks = np.unique(np.append(0, np.round(spaced * (tested + 1))))
    p = ((ranks[:-1] + 1 + ranks[1:]) / 2 - 0.375) / (tested + 0.25)
    weight = np.diff(np.exp(system.component_tails(ranks / tested)[0]))
    either_side = special.expit(special.logit(p) + _NUDGE * np.array([[-1], [1]]))
    return p, weight, *system.component_tails(either_side)


def _component_filling(
    system: Law, component: Law, log_k: Array, beta: float, tested: int, failures: int
) -> Array:
    """V of the component-level estimator, which is a weighted sum over order statistics.

    Its large-sample variance can be infinite, because the last ranks carry great weight, so this
    is the variance for the ranks that a sample of this size has.
    """
    p, weight, lower, upper = _rank_groups(system, tested, failures)
    y = system.family.log_quantile(lower[:, None], upper[:, None], log_k)
    below, above = (_scores(component, log_k, beta, side, 0.0)[1] for side in y)
    steps = weight * (above - below) / (2 * _NUDGE * p * (1 - p))
    if (end := _end(system, failures / tested)) is not None:
        jump = _mean_scores(component, log_k, beta, end)[1] - above[:, :, -1:]
        steps[:, :, -1:] += jump * np.exp(-system.log_part("density", lower[1, -1:], upper[1, -1:]))
    pull = np.concatenate([np.zeros_like(steps[:, :, :1]), np.cumsum(steps, axis=2)], axis=2)
    mass = np.diff(p, prepend=0, append=1)
    pull -= (pull @ mass)[:, :, None]
    return _outer(pull * mass, pull)


@lru_cache(maxsize=64)
def _end(system: Law, fraction: float) -> Array | None:
    """The component's log odds of failure when this fraction of systems has failed."""
    return None if fraction == 1 else np.subtract(*system.component_tails(np.array([fraction])))


def sandwich_parts(
    system: Law, fitted: Law, beta: float, tested: int, failures: int, log_k: Array
) -> tuple[Array, Array]:
    """J and V when ``fitted``, the system's law or a component's, is matched to the data."""
    J, V = censored_parts(fitted, log_k, beta, _end(system, failures / tested))
    if fitted != system:
        V = _component_filling(system, fitted, log_k, beta, tested, failures)
    return J, V
