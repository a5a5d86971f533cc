"""What counts as one observation: the part that fits by device and by batch share.

Counts are (outcome, n, cell) with the survivors last, and x (n, p) is in the problem's frame. A
cell's size can differ between samples, and can be zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oneshot.models.counts.cells import Cells
from oneshot.numerics import Array, tuning
from oneshot.numerics.jet import Jet
from oneshot.numerics.predictors import Predictors
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Derivatives, Objective


class Grid(NamedTuple):
    """Some cells in a problem's frame, and what its model says of them."""

    cells: Cells
    predictors: Predictors
    curve: Predictors  # those of the formulas alone, without any shares
    log_p: Callable[[Array], list[Jet]]  # of each outcome, from coordinates
    line: Callable[[Array, Array | float], Array]  # a start, from counts and their emphasis
    least_cells: int  # that could determine the curve
    single_minimum: bool  # whether the likelihood is known to have one maximum
    nodes: int  # the points at which one cell's probabilities are worked out


def number_of_starts(effort: int, most: int) -> int:
    """How many starts the budget allows, if one evaluation takes this ``effort``."""
    return min(max(tuning.START_BUDGET // effort, tuning.FEWEST_STARTS), most)


class Unit(ABC):
    """An estimator's objective as a mean over observations, which are devices or batches."""

    sums: Predictors  # takes that mean, from the cells' parts
    observations: float  # that the table lists
    width: int  # the length of the arrays that one evaluation makes, which sets the size of pieces

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.cells = grid.cells

    @abstractmethod
    def loss(self, x: Array, counts: Array, beta: float) -> Jet:
        """Each cell's part of the objective, with derivatives in its predictors."""

    @abstractmethod
    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        """Each cell's part of J and of V, if the cells held these numbers of devices."""

    @abstractmethod
    def divergence(self, x: Array, counts: Array, beta: float) -> Array:
        """The objective with the terms that are free of the parameters, as users know it."""

    @abstractmethod
    def starts(self, counts: Array, beta: float) -> Starts:
        """Where to look for the minimum."""

    @abstractmethod
    def weights(self, x: Array, counts: Array, beta: float) -> Array:
        """The pull (outcome, n, cell) that the fit gives a count, against maximum likelihood's."""

    def objective(self, counts: Array, beta: float, emphasis: Array | None = None) -> Objective:
        def mean_loss(x: Array, rows: Array) -> Derivatives:
            loss = self.loss(x, counts.take(rows, axis=1), beta)
            if emphasis is not None:
                loss = loss * emphasis[rows]
            return loss.v @ self.sums.weights, self.sums.vector(loss.d), self.sums.matrix(loss.dd)

        return Objective(mean_loss, self.width)

    def inflation(self, x: Array, sizes: Array) -> Array:
        """Each cell's variance over the binomial's."""
        return np.ones(sizes.shape)

    def tails(self, x: Array, counts: Array) -> Array:
        """For one fit, the chances of so few failures and of so many, as (2, outcome, cell)."""
        p = np.exp([jet.v[0] for jet in self.grid.log_p(x)[:-1]])
        failed = counts[:-1, 0]
        others = counts[:, 0].sum(axis=0) - failed
        # The binomial's tails as beta integrals, since SciPy's bdtr overflows at 2³¹ devices.
        so_few = np.where(others > 0, special.betaincc(failed + 1, np.maximum(others, 1), p), 1)
        so_many = np.where(failed > 0, special.betainc(np.maximum(failed, 1), others + 1, p), 1)
        return np.stack([so_few, so_many])
