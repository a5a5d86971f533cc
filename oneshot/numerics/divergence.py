"""The density power divergence between observed proportions and a multinomial model.

Objectives are the divergence over (1 + β), less terms free of the parameters. Written with
``expm1`` they pass smoothly into the negative log-likelihood at β = 0.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from oneshot.numerics import Array
from oneshot.numerics.jet import Jet


def power_log(log_value: Array, beta: float) -> Array:
    """Return (x ** β − 1) / β from log x; it is log x at β = 0."""
    return np.expm1(beta * log_value) / beta if beta > 1e-100 else log_value


def _power(log_value: Array, beta: float) -> tuple[Array, Array]:
    """Return x ** β, and ``power_log``. The subtraction loses two digits at most."""
    power = np.exp(beta * log_value)
    return power, (power - 1) / beta if beta >= 0.01 else power_log(log_value, beta)


def reward(log_p: Jet, observed: Array, beta: float) -> Jet:
    """The part of the objective that holds the data: −observed (p ** β − 1) / β."""
    less = -observed
    if beta == 0:
        return log_p * less
    weight, bent = _power(log_p.v, beta)
    slope = less * weight
    return log_p.chain(less * bent, slope, beta * slope)


def _outcome_loss(log_p: Jet, observed: Array, present: Array, beta: float) -> Jet:
    weight, bent = _power(log_p.v, beta)
    mass = weight * np.exp(log_p.v) * present
    slope = mass - weight * observed
    return log_p.chain(mass / (1 + beta) - observed * bent, slope, mass + beta * slope)


def multinomial_loss(log_p: Sequence[Jet], observed: Array, beta: float) -> Jet:
    """The objective of each condition, from proportions ``observed[outcome]``.

    They are of the devices that the plan lists, so in a sample with fewer they sum to less than 1.
    """
    outcomes = zip(log_p, observed, strict=True)
    if beta == 0:
        return reduce(add, (reward(jet, seen, beta) for jet, seen in outcomes))
    present = reduce(add, observed)
    return reduce(add, (_outcome_loss(jet, seen, present, beta) for jet, seen in outcomes))


def _loss(log_p: Array, observed: Array, beta: float) -> Array:
    rewarded = (observed * power_log(np.where(observed > 0, log_p, 0), beta)).sum(axis=0)
    if beta == 0:
        return -rewarded
    mass = np.exp((1 + beta) * log_p).sum(axis=0) * observed.sum(axis=0)
    return mass / (1 + beta) - rewarded


def least_loss(observed: Array, beta: float) -> Array:
    """The objective of each condition at a perfect fit."""
    shares = observed / np.maximum(observed.sum(axis=0), 1e-100)
    return _loss(np.log(np.maximum(shares, 1e-100)), observed, beta)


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
    """Return J = E[ψ u'] and V = E[ψ ψ'] of each condition, in its linear predictors."""
    p, u, psi = scores(log_p, beta)
    weighted, over_outcomes = p * psi, "rq...,rs...->qs..."
    return np.einsum(over_outcomes, weighted, u), np.einsum(over_outcomes, weighted, psi)
