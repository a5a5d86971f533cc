"""Starting values: weighted lines on probability paper."""

import numpy as np

from oneshot.numerics import Array, tuning
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Family
from oneshot.numerics.linalg import solve
from oneshot.numerics.predictors import Predictors


def smoothed(counts: Array, listed: Array) -> tuple[Array, Array]:
    """Proportions (outcome, n, cell), never 0 or 1; and each cell's size over its listed size."""
    sizes = counts.sum(axis=0)
    return (counts + 0.5) / (sizes + len(counts) / 2), sizes / listed


def line(family: Family, sums: Predictors, q: int, span: Span, p: Array, weight: Array) -> Array:
    """Coordinates for predictor q, a log scale, and for the log shape that follows it, if any.

    ``p`` (n, cell) are the fractions that failed in each span.
    """
    if span.since is None:
        return _through(family, sums, q, span.time, p, weight)[0]
    # A Weibull gathers a known share of its hazard in the span, so guess its shape, and iterate.
    slope = np.ones((len(p), 1))
    for _ in range(2):
        hazard = np.log1p(-p) / np.expm1(slope * (span.since - span.time))
        x, slope = _through(family, sums, q, span.time, -np.expm1(-hazard.clip(None, 30)), weight)
    return x


def _through(
    family: Family, sums: Predictors, q: int, log_time: Array, p: Array, weight: Array
) -> tuple[Array, Array]:
    """The same from the fractions that had failed since new, with the line's slope."""
    basis, log_time = sums.bases[q], log_time - sums.offsets[q]
    weighted, normal = weight * sums.weights, sums.block(weight, q, q)
    if not family.has_shape or not sums.bases[q + 1].size:  # the shape is known
        log_k = sums.offsets[q + 1] if family.has_shape else np.zeros(1)
        y = family.log_quantile(np.log(p), np.log1p(-p), log_k)
        return solve(normal, (weighted * (log_time - y)) @ basis), np.exp(log_k)
    # Regress height on the paper, and log time, on the scale's terms; the slope of what is left
    # of one on what is left of the other is the shape.
    z = family.paper(p)
    right = np.stack([(weighted * z) @ basis, (weighted * log_time) @ basis], axis=2)
    z_terms, time_terms = solve(normal, right).transpose(2, 0, 1)
    left = log_time - time_terms @ basis.T
    rise, run = (np.einsum("nc,nc->n", weighted * left, part) for part in (z, left))
    least = tuning.LEAST_RISE / np.sqrt(sums.weights @ log_time**2 + 1e-6)
    slope = np.fmax(np.where(run > 1e-20, rise / run, 1), least)[:, None]
    log_k, shift = family.from_line(slope)
    scale_one, shape_one = (sums.weights @ each for each in sums.bases[q : q + 2])  # a constant 1
    return np.hstack([time_terms - z_terms / slope + shift * scale_one, log_k * shape_one]), slope
