"""The papers' estimator, for which each device is an observation."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from oneshot.models.counts.unit import Grid, Unit, number_of_starts
from oneshot.numerics import Array, tuning
from oneshot.numerics import divergence as dpd
from oneshot.numerics.jet import Jet, values
from oneshot.numerics.linalg import is_definite
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Solution


class ByDevice(Unit):
    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.sums = grid.predictors
        self.observations = self.cells.sizes.sum()
        self.width = len(self.cells) * grid.nodes

    def loss(self, x: Array, counts: Array, beta: float) -> Jet:
        return dpd.multinomial_loss(self.grid.log_p(x), counts / self.cells.sizes, beta)

    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        parts = dpd.sandwich_parts(self.grid.log_p(x), beta)
        return [part * (sizes / self.cells.sizes) for part in parts]

    def divergence(self, x: Array, counts: Array, beta: float) -> Array:
        log_p = values(self.grid.log_p(x))
        return dpd.divergence(log_p, counts / self.cells.sizes, beta) @ self.cells.weights

    def weights(self, x: Array, counts: Array, beta: float) -> Array:
        p = np.exp([jet.v for jet in self.grid.log_p(x)[:-1]])
        weight = p**beta * (1 - p) + (1 - p) ** beta * p
        return weight / weight.max(axis=(0, 2), keepdims=True)

    def starts(self, counts: Array, beta: float) -> Starts:
        """Begin at the line through every condition; go further from lines through some."""
        first = self.grid.line(counts, 1.0)
        if beta == 0 and self.grid.single_minimum:
            return Starts(first)
        emphases, nudges = self._further_starts

        def further(rows: Array, count: int) -> Array:
            emphasis = np.tile(emphases[:count], (len(rows), 1))
            nudge = np.tile(nudges[:count], (len(rows), 1))
            return self.grid.line(np.repeat(counts[:, rows], count, axis=1), emphasis) + nudge

        full = len(emphases)
        few_devices = self.observations < tuning.FEW_DEVICES * self.sums.size
        probes = 0 if few_devices else min(tuning.COUNT_PROBES, full)
        return Starts(first, further, full, probes, partial(self._doubtful, counts, beta))

    def _doubtful(self, counts: Array, beta: float, found: Solution) -> Array:
        """Whether a lower minimum is plausible.

        No fit can beat a perfect one, so a rival needs misfit to gain from, set against the
        curvature that holds this minimum in place. It needs less as β grows, and where many
        conditions are all or nothing.
        """
        perfect = dpd.least_loss(counts / self.cells.sizes, beta) @ self.cells.weights
        misfit = found.value - perfect
        mixed_share = (counts[-1].astype(bool) & counts[:-1].any(axis=0)) @ self.cells.weights
        gain = misfit * (1 + beta) * (beta + tuning.BETA_FLOOR)
        needed = gain / (tuning.SAFE_CURVATURE * mixed_share**2 + 1e-9)
        identity = np.eye(found.theta.shape[1])
        return ~is_definite(found.hessian - needed[:, None, None] * identity)

    @cached_property
    def _further_starts(self) -> tuple[Array, Array]:
        """For each further start, the conditions that it trusts and a nudge off their line."""
        conditions = len(self.cells)
        p = self.sums.size
        count = number_of_starts(conditions, tuning.COUNT_STARTS)
        rng = np.random.default_rng(0)  # a fixed pattern, so that a fit depends on its data alone
        share = rng.uniform(*tuning.TRUSTED_SHARE, (count, 1))
        rank = rng.random((count, conditions)).argsort(axis=1)
        trusted = rank < share * min(conditions, tuning.TRUSTED_PER_PARAMETER * p)
        nudge = rng.normal(size=(count, p)) * np.linspace(*tuning.NUDGE, count)[:, None]
        return np.where(trusted, 1, tuning.DISTRUST), nudge
