"""The Warwick–Jones choice of β, for any model that has one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _checks as check
from ._errors import EstimationError
from ._fit import Fit, Fits
from ._inference import spread, user_quantity
from ._jet import Array
from ._solver import Solution, lowest

if TYPE_CHECKING:
    from ._model import Model

Target = Callable[[Any], Any] | None
# The gap in β between the fits of a batch that are made afresh, and not from a neighbour.
_ANCHOR_GAP = 0.25


@dataclass(frozen=True, repr=False)
class Selection:
    """The chosen ``beta``, the ``fit`` there, and the ``criterion`` over the grid.

    The criterion is NaN at a β with no estimate. ``pilot`` is the β of the pilot fit.

    Examples
    --------
    >>> import oneshot
    >>> model = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family="weibull")
    >>> choice = model.select_beta(pilot=0.6)
    >>> bool(choice.beta == choice.criterion.idxmin() == choice.fit.beta)
    True
    """

    beta: float
    fit: Fit
    criterion: pd.Series
    pilot: float

    def __repr__(self) -> str:
        return f"<beta={self.beta:g}, chosen from {len(self.criterion)} with pilot {self.pilot:g}>"


@dataclass(frozen=True, repr=False)
class Selections:
    """The chosen ``beta`` of each sample (NaN if there is none), and the ``fits`` there."""

    beta: Array
    fits: Fits
    pilot: float


def _path(
    model: "Model", samples: Array, betas: Array, options: Mapping[str, Any], thorough: bool
) -> Array:
    """Return the estimates (betas, n, p), NaN where there is none.

    Most fits start from a neighbouring β. Where a fresh fit at an anchor lands elsewhere, the
    lowest minimum has changed branch, and the new branch is followed back.
    """
    path: list[Solution] = []

    def keep_lower(at: int, rows: Array, start: Array | None) -> Array:
        """Refit some rows; return those whose estimate this changed."""
        if not len(rows):
            return rows
        old = path[at].take(rows)
        new = model._estimate(samples[rows], betas[at], options, start, thorough)
        best = lowest(old, new)
        path[at].update(rows, best)
        return rows[~np.isclose(best.theta, old.theta, rtol=1e-5, atol=1e-5).all(axis=1)]

    anchor = 0
    for i, beta in enumerate(betas):
        if not i:
            path.append(model._estimate(samples, beta, options, None, thorough))
            continue
        start = path[-1].theta
        if i > anchor + 1:
            ratio = min((beta - betas[i - 1]) / (betas[i - 1] - betas[i - 2]), 2)
            start = start + ratio * (start - path[-2].theta)
        fresh = beta - betas[anchor] >= _ANCHOR_GAP - 1e-9 or i == len(betas) - 1
        known = path[-1].converged
        # Chasing an estimate that did not exist at the last β is slow; the anchor rechecks it.
        path.append(
            model._estimate(samples, beta, options, np.where(known[:, None], start, np.nan), False)
        )
        if thorough and not fresh:
            keep_lower(i, np.flatnonzero(~path[i].converged), None)
        if fresh:
            rows = keep_lower(i, np.arange(len(samples)), None)
            for j in range(i - 1, anchor, -1):
                rows = keep_lower(j, rows, path[j + 1].theta[rows])
            anchor = i
    return np.stack([np.where(s.converged[:, None], s.theta, np.nan) for s in path])


@np.errstate(all="ignore")
def _criteria(
    model: "Model",
    samples: Array,
    pilots: Sequence[float],
    grid: Array,
    target: Target,
    options: Mapping[str, Any],
    single: bool,
) -> tuple[list[Array], Array, Array]:
    """Return each pilot's criterion (grid, n), and the estimates and roots over the grid."""
    model._check_plan()
    betas = np.unique(np.concatenate([grid, pilots]).round(12))
    theta = _path(model, samples, betas, options, single)
    root = np.stack(
        [model._covariance_roots(t, samples, b, options) for t, b in zip(theta, betas, strict=True)]
    )
    count, n, p = theta.shape
    on_grid, at_pilots = (np.searchsorted(betas, np.round(b, 12)) for b in (grid, pilots))
    criteria = []
    if target is None:
        for at in at_pilots:
            usable = np.isfinite(root[at]).all(axis=(1, 2))[:, None, None]
            whiten = np.where(usable, np.linalg.inv(np.where(usable, root[at], np.eye(p))), np.nan)
            bias = np.einsum("npq,bnq->bnp", whiten, theta - theta[at])
            criteria.append((bias**2).sum(axis=2) + ((whiten @ root) ** 2).sum(axis=(2, 3)))
    else:
        flat = theta.reshape(-1, p)
        example = flat[np.argmin(np.isnan(flat).any(axis=1))]
        function = user_quantity(target, model.parameter_names, example, not single).function
        values = function(flat).reshape(count, n, -1)
        variance = (spread(function, flat, root.reshape(-1, p, p)) ** 2).sum(axis=(1, 2))
        criteria = [
            ((values - values[at]) ** 2).sum(axis=2) + variance.reshape(count, n)
            for at in at_pilots
        ]
    return [criterion[on_grid] for criterion in criteria], theta[on_grid], root[on_grid]


def _grid(grid: ArrayLike | None) -> Array:
    return np.arange(101) / 100 if grid is None else np.unique(check.numbers("grid", grid, least=0))


def select_one(
    model: "Model", pilot: float, grid: ArrayLike | None, target: Target, options: Mapping[str, Any]
) -> Selection:
    """Choose β for the model's own data."""
    pilot, betas = check.number("pilot", pilot, least=0), _grid(grid)
    _ = model._fit(pilot, options).cov  # raises, with the cause, if the pilot is unusable
    (criterion,), _, _ = _criteria(model, model._data(), [pilot], betas, target, options, True)
    series = pd.Series(criterion[:, 0], pd.Index(betas, name="beta"), name="criterion")
    if series.isna().all():
        raise EstimationError("no beta on the grid gives an estimate with a finite criterion.")
    beta = float(series.idxmin())
    return Selection(beta, model._fit(beta, options), series, pilot)


def select_many(
    model: "Model",
    samples: Array,
    pilots: Sequence[float],
    grid: ArrayLike | None,
    target: Target,
    options: Mapping[str, Any],
) -> list[Selections]:
    """Choose β for each sample, once for each pilot. The pilots share one path of fits."""
    pilots, betas = [check.number("pilot", pilot, least=0) for pilot in pilots], _grid(grid)
    shape, p = (len(pilots), len(samples)), len(model.parameter_names)
    chosen, thetas, roots = np.empty(shape), np.empty((*shape, p)), np.empty((*shape, p, p))
    for block in model._blocks(len(samples), max(1, 5_000_000 // (len(betas) * p * p))):
        criteria, theta, root = _criteria(
            model, samples[block], pilots, betas, target, options, False
        )
        for i, criterion in enumerate(criteria):
            best = np.argmin(np.where(np.isnan(criterion), np.inf, criterion), axis=0)
            pick = best, np.arange(len(best))
            blank = np.where(np.isfinite(criterion[pick]), 0, np.nan)
            chosen[i, block] = betas[best] + blank
            thetas[i, block] = theta[pick] + blank[:, None]
            roots[i, block] = root[pick] + blank[:, None, None]
    results = []
    for pilot, beta, theta, root in zip(pilots, chosen, thetas, roots, strict=True):
        fits = model._batch_class(model, theta, samples, beta, options)
        fits._root = root
        results.append(Selections(beta, fits, pilot))
    return results
