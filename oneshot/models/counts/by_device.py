"""The papers' estimator, for which each device is an observation."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from oneshot.models.counts.plan import Cells
from oneshot.numerics import Array, tuning
from oneshot.numerics import divergence as dpd
from oneshot.numerics.jet import Jet
from oneshot.numerics.linalg import cholesky
from oneshot.numerics.predictors import Predictors
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Derivatives, Objective, Solution


class Grid(NamedTuple):
    """Some cells in a problem's frame, and what its model says of them."""

    cells: Cells
    predictors: Predictors
    log_p: Callable[[Array], list[Jet]]  # of each outcome, from coordinates
    line: Callable[[Array, Array | float], Array]  # a start, from proportions and their emphasis
    least_cells: int  # that could determine the curve
    single_minimum: bool  # whether the likelihood is known to have one maximum
    cost: int  # of one cell, against a closed form


def number_of_starts(cells: int, most: int) -> int:
    return min(max(tuning.START_BUDGET // cells, tuning.FEWEST_STARTS), most)


class ByDevice:
    """Counts are (outcome, n, cell), and x is in the frame. ``sums`` adds up the cells."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.cells, self.sums = grid, grid.cells, grid.predictors
        self.width = len(self.cells) * grid.cost  # of the arrays that one evaluation makes

    def loss(self, x: Array, counts: Array, beta: float) -> Jet:
        """Each cell's part of the objective, with derivatives in its predictors."""
        return dpd.multinomial_loss(self.grid.log_p(x), counts / self.cells.sizes, beta)

    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        """Each cell's part of J and of V, if the cells held these numbers of devices."""
        parts = dpd.sandwich_parts(self.grid.log_p(x), beta)
        return [part * (sizes / self.cells.sizes) for part in parts]

    def divergence(self, x: Array, counts: Array, beta: float) -> Array:
        log_p = np.stack([jet.v for jet in self.grid.log_p(x)])
        return dpd.divergence(log_p, counts / self.cells.sizes, beta) @ self.cells.weights

    def objective(self, counts: Array, beta: float, emphasis: Array | None = None) -> Objective:
        def total(x: Array, rows: Array) -> Derivatives:
            loss, sums = self.loss(x, counts.take(rows, axis=1), beta), self.sums
            loss = loss if emphasis is None else loss * emphasis[rows]
            return loss.v @ sums.weights, sums.vector(loss.d), sums.matrix(loss.dd)

        # Whole pieces of a quadrature outgrow the memory that the allocator keeps, and run slowly.
        return Objective(total, self.width * (2 if self.grid.cost > 1 else 1))

    def starts(self, counts: Array, beta: float) -> Starts:
        observed, line = counts / self.cells.sizes, self.grid.line
        first = line(observed, 1.0)
        if beta == 0 and self.grid.single_minimum:
            return Starts(first)

        def further(rows: Array, count: int) -> Array:
            emphasis, nudge = (np.tile(part[:count], (len(rows), 1)) for part in self._emphases)
            return line(np.repeat(observed[:, rows], count, axis=1), emphasis) + nudge

        full = len(self._emphases[0])
        few = self.cells.sizes.sum() < tuning.FEW_DEVICES * self.sums.size
        probes = 0 if few else min(tuning.COUNT_PROBES, full)
        return Starts(first, further, full, probes, partial(self._doubtful, observed, beta))

    def _doubtful(self, observed: Array, beta: float, found: Solution) -> Array:
        """Whether a lower minimum is plausible.

        No fit can beat a perfect one, so a rival needs misfit to gain from, set against the
        curvature that holds this minimum in place. It needs less as β grows, and where many
        conditions are all or nothing.
        """
        misfit = found.value - dpd.least_loss(observed, beta) @ self.cells.weights
        mixed = ((observed[-1] > 0) & (observed[-1] < 1)) @ self.cells.weights
        gain = misfit * (1 + beta) * (beta + tuning.BETA_FLOOR)
        needed = gain / (tuning.SAFE_CURVATURE * mixed**2 + 1e-9)
        margin = found.hessian - needed[:, None, None] * np.eye(found.theta.shape[1])
        return np.isnan(cholesky(margin)[:, 0, 0])

    @cached_property
    def _emphases(self) -> tuple[Array, Array]:
        """For each further start, the conditions that it trusts and a nudge off their line."""
        conditions, p = len(self.cells), self.sums.size
        count = number_of_starts(conditions, tuning.COUNT_STARTS)
        rng = np.random.default_rng(0)  # a fixed pattern, so that a fit depends on its data alone
        share = rng.uniform(*tuning.TRUSTED_SHARE, (count, 1))
        rank = rng.random((count, conditions)).argsort(axis=1)
        trusted = rank < share * min(conditions, tuning.TRUSTED_PER_PARAMETER * p)
        nudge = rng.normal(size=(count, p)) * np.linspace(*tuning.NUDGE, count)[:, None]
        return np.where(trusted, 1, tuning.DISTRUST), nudge

    def inflation(self, x: Array) -> Array:
        """Each cell's variance over the binomial's."""
        return np.ones((len(x), len(self.cells)))

    def tails(self, x: Array, counts: Array) -> Array:
        """For one fit, the chances of so few failures and of so many, as (2, outcome, cell)."""
        p = np.exp([jet.v[0] for jet in self.grid.log_p(x)[:-1]])
        failed, tested = counts[:-1, 0].astype(np.int64), self.cells.sizes.astype(np.int64)
        return np.stack([special.bdtr(failed, tested, p), special.bdtrc(failed - 1, tested, p)])

    def weights(self, x: Array, counts: Array, beta: float) -> Array:
        """The pull (outcome, n, cell) that the fit gives a count, against maximum likelihood's."""
        p = np.exp([jet.v for jet in self.grid.log_p(x)[:-1]])
        weight = p**beta * (1 - p) + (1 - p) ** beta * p
        return weight / weight.max(axis=(0, 2), keepdims=True)
