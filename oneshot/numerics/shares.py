"""Devices that never worked, and devices that never fail.

The chance of having failed by t is b + (1 − b)(1 − c) F(t). Each share diverts some devices from
one outcome to the other: the background b to failing, and the immune share c to surviving. Each
adds one variable to the derivatives, after those of the curve, and c's comes before b's.
"""

from typing import NamedTuple

import numpy as np

from oneshot.numerics import Array
from oneshot.numerics.causes import Span, within
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet

_NEVER = -230.0  # the log of a chance that stands for zero, so that zero times it is still zero


class Share(NamedTuple):
    """A share of the devices, and its two derivatives in the variable that sets it."""

    value: Array
    slope: Array | float = 1.0
    bend: Array | float = 0.0

    def where(self, applies: Array) -> "Share":
        return Share(*(part * applies for part in self))


def _with_variable(
    jet: Jet, value: Array, share: Share, by_share: Array, across: Array | float
) -> Jet:
    """A log of something linear in the share, from its slope in that and the slope's gradient."""
    q = len(jet.d)
    d = np.empty((q + 1, *value.shape))
    dd = np.empty((q + 1, q + 1, *value.shape))
    d[:q] = jet.d
    d[q] = by_share * share.slope
    dd[:q, :q] = jet.dd
    dd[q, :q] = dd[:q, q] = across * share.slope
    dd[q, q] = by_share * share.bend - d[q] ** 2
    return Jet(value, d, dd)


def _gaining(log_p: Jet, share: Share) -> Jet:
    """log(s + (1 − s) p)."""
    p = np.exp(np.maximum(log_p.v, _NEVER))
    total = share.value + (1 - share.value) * p
    kept = (1 - share.value) * p / total
    value = np.log(total)
    in_curve = log_p.chain(value, kept, kept * (1 - kept))
    return _with_variable(in_curve, value, share, (1 - p) / total, -p / total / total * log_p.d)


def _losing(log_p: Jet, share: Share) -> Jet:
    """log((1 − s) p)."""
    value = log_p.v + np.log1p(-share.value)
    return _with_variable(log_p, value, share, -1 / (1 - share.value), 0.0)


def _with_immune(failed: Jet, survived: Jet, lasted: Jet | None, c: Share) -> tuple[Jet, Jet]:
    """``lasted`` is the susceptible's log chance of reaching the span, which the immune all do."""
    if lasted is None:
        return _losing(failed, c), _gaining(survived, c)
    reached = _gaining(lasted, c)
    return _losing(failed + lasted, c) - reached, _gaining(survived + lasted, c) - reached


def log_probabilities(
    family: Family, span: Span, log_scale: Array, log_k: Array, b: Share | None, c: Share | None
) -> list[Jet]:
    """The log chances of failing in the span, and of surviving it."""
    failed, survived = within(family, span, log_scale, log_k)
    if b is not None and span.aged is not None:  # at time zero, only the background has failed
        failed = failed.chain(np.where(span.aged, failed.v, _NEVER), span.aged * 1.0, np.zeros(1))
        survived = survived * span.aged
    if c is not None:
        lasted = None
        if span.since is not None:
            older = span.since > -np.inf
            lasted = family.tails(np.where(older, span.since, 0) - log_scale, log_k)[1] * older
        failed, survived = _with_immune(failed, survived, lasted, c)
    if b is not None:
        if span.screened is not None:  # devices that were seen working are not duds
            b = b.where(~span.screened)
        failed = _gaining(failed, b)
        survived = _losing(survived, b)
    return [failed, survived]
