"""The chance that a device fails within a span of time, and from which of several causes.

Predictors are each cause's log scale and log shape in turn, and derivatives are in those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oneshot.numerics import Array
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet, choose

_CAPPED = -1e100
_CERTAIN = 36.0  # a cumulative hazard after which nothing is left to fail
# Panels end where a cause has gathered these shares of its hazard in the span. They follow each
# cause's own steepness, which no fixed rule can.
_SHARES, _ORDER = np.exp([0, -0.8, -1.8, -3, -5, -8, -13, -24]), 6


class Span(NamedTuple):
    """The logs of an inspection time and of the last at which the devices were seen working."""

    time: Array
    since: Array | None = None  # minus infinity for new devices, or None if all are
    aged: Array | None = None  # False for an inspection at time zero, or None if there is none
    screened: Array | None = None  # whether the devices had been seen working, or None if none had

    def take(self, which: Array) -> "Span":
        return Span(self.time[which], *(None if part is None else part[which] for part in self[1:]))

    @property
    def log_length(self) -> Array:
        return (
            self.time
            if self.since is None
            else self.time + np.log(-np.expm1(self.since - self.time))
        )


def complement(log_p: Jet) -> Jet:
    """log(1 − p), from log p."""
    v = np.minimum(log_p.v, -1e-150)
    odds = np.exp(v) / -np.expm1(v)
    return log_p.chain(np.log(-np.expm1(v)), -odds, -odds * (1 + odds))


def within(family: Family, span: Span, log_scale: Array, log_k: Array) -> tuple[Jet, Jet]:
    """The log chances of failing in the span and of surviving it, for one cause alone."""
    lower, upper = family.tails(span.time - log_scale, log_k)
    if span.since is None:
        return lower, upper
    used = span.since > -np.inf
    before, lasted = family.tails(np.where(used, span.since, span.time - 1) - log_scale, log_k)
    # Where a tail has been capped, the difference of two would be zero, and not enormous.
    survived = upper - lasted * (used & (lasted.v > _CAPPED))
    failed = complement(survived)
    # Where S rounds to 1, the difference of the lower tails keeps its digits.
    if (early := lower.v < -10).any():
        failed = choose(early, lower + complement(before - lower) * used - lasted * used, failed)
    return failed, survived


def nodes(causes: int) -> int:
    """The number of points in the quadrature that shares out failures among so many causes."""
    return _ORDER * (causes * len(_SHARES) - 1)


def _panels(ends: Array, order: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and log weights between ends that are sorted along the last axis."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(ends)[..., None] / 2
    y, shape = ends[..., :-1, None] + half * (1 + nodes), (*ends.shape[:-1], -1)
    return y.reshape(shape), np.log(half * weights + 1e-300).reshape(shape)


def _reached(family: Family, hazard: Array, log_scale: Array, log_k: Array) -> Array:
    """The log times (..., level) at which a cause's cumulative hazard reaches some levels."""
    hazard = np.maximum(hazard, 1e-300)
    return log_scale[..., None] + family.log_quantile(
        np.log(-np.expm1(-hazard)), -hazard, log_k[..., None]
    )


def _log_rates(
    family: Family, span: Span, causes: list[Sequence[Array]], alone: list[Jet]
) -> list[Jet]:
    """log ∫ f_r Π_{q≠r} S_q over the span, for each cause r, up to a factor common to all."""
    ends, since = [], np.full_like(span.time, -np.inf) if span.since is None else span.since
    for (log_scale, log_k), survived in zip(causes, alone, strict=True):
        earlier = (survived.v - family.tails(span.time - log_scale, log_k)[1].v)[..., None]
        gathered = np.minimum(-survived.v, _CERTAIN)[..., None] * _SHARES
        ends.append(_reached(family, earlier + gathered, log_scale, log_k))
    edges = np.sort(np.concatenate(ends, axis=-1).clip(since[..., None], span.time[..., None]))
    y, log_weight = _panels(edges, _ORDER)
    points = [(y - log_scale[..., None], log_k[..., None]) for log_scale, log_k in causes]
    working = [family.tails(*point)[1] for point in points]
    rates, size = [], 2 * len(causes)
    for r, point in enumerate(points):
        factors = [*working[:r], family.log_density(*point), *working[r + 1 :]]
        terms = log_weight + sum(factor.v for factor in factors)
        top = terms.max(axis=-1, keepdims=True)
        weight = np.exp(terms - top)
        weight /= (total := weight.sum(axis=-1, keepdims=True))
        # A log integral's gradient is the mean score, and its Hessian gains the score's variance.
        u = np.concatenate([factor.d for factor in factors])
        d = np.einsum("a...y,...y->a...", u, weight)
        dd = np.einsum("a...y,b...y->ab...", u * weight, u) - d * d[:, None]
        for q, factor in zip(range(0, size, 2), factors, strict=True):
            dd[q : q + 2, q : q + 2] += np.einsum("ab...y,...y->ab...", factor.dd, weight)
        rates.append(Jet((top + np.log(total))[..., 0], d, dd))
    return rates


def _log_sum(jets: list[Jet]) -> Jet:
    total = special.logsumexp([jet.v for jet in jets], axis=0)
    shares = [np.exp(jet.v - total) for jet in jets]
    d = sum(share * jet.d for share, jet in zip(shares, jets, strict=True))
    dd = sum(
        s * (jet.dd + (jet.d - d) * (jet.d - d)[:, None])
        for s, jet in zip(shares, jets, strict=True)
    )
    return Jet(total, np.asarray(d), np.asarray(dd))


def _pairs(predictors: Sequence[Array]) -> list[Sequence[Array]]:
    return list(zip(predictors[::2], predictors[1::2], strict=True))


def log_probabilities(family: Family, span: Span, predictors: Sequence[Array]) -> list[Jet]:
    """The log chance of failing from each cause, and last that of surviving. They sum to one."""
    causes = _pairs(predictors)
    alone = [within(family, span, *cause) for cause in causes]
    size, shape = len(predictors), alone[0][1].v.shape
    survived = Jet(np.zeros(shape), np.zeros((size, *shape)), np.zeros((size, size, *shape)))
    for q, (failed, _) in zip(range(0, size, 2), alone, strict=True):
        own = choose(failed.v < -10, complement(failed), alone[q // 2][1])
        survived.v += own.v
        survived.d[q : q + 2], survived.dd[q : q + 2, q : q + 2] = own.d, own.dd
    rates = _log_rates(family, span, causes, [pair[1] for pair in alone])
    # The quadrature only shares out the failures. Their total is exact.
    common = complement(survived) - _log_sum(rates)
    return [*(rate + common for rate in rates), survived]


def end_of_life(family: Family, predictors: Sequence[Array]) -> Array:
    """The log time by which every device has failed."""
    ends = [_reached(family, np.array([_CERTAIN]), *cause) for cause in _pairs(predictors)]
    return np.min(ends, axis=0)[..., 0]


def log_mean(family: Family, predictors: Sequence[Array]) -> Array:
    """The log mean life under all the causes: the integral of their joint reliability."""
    causes, levels = _pairs(predictors), np.geomspace(1e-9, 600, 50)
    edges = np.sort(np.concatenate([_reached(family, levels, *cause) for cause in causes], axis=-1))
    y, terms = _panels(edges, 2 * _ORDER)
    for log_scale, log_k in causes:
        terms = terms + family.tails(y - log_scale[..., None], log_k[..., None])[1].v
    mean = np.logaddexp(edges[..., 0], special.logsumexp(terms + y, axis=-1))
    # Where each cause's tail is a power of time, the powers add.
    finite = np.isfinite(family.log_mean(special.logsumexp(predictors[1::2], axis=0)))
    return np.where(finite, mean, np.inf)
