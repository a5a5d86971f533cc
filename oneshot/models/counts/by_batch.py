"""The estimator for which each batch is one observation (Ghosh and Basu, 2013).

With f the mass function of a batch's counts n, it minimises the mean over batches of
Σ f^(1+β) / (1 + β) − (f(n)^β − 1) / β.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from oneshot.models.counts.by_device import ByDevice, Grid, number_of_starts
from oneshot.numerics import Array, multinomial, tuning
from oneshot.numerics import divergence as dpd
from oneshot.numerics.beta_binomial import BinomialSums
from oneshot.numerics.jet import Jet, compose, outer, values
from oneshot.numerics.linalg import cholesky
from oneshot.numerics.predictors import Predictors
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Solution, in_pieces, minimise

# A batch is set aside if it has under a quarter of its due weight, and its counts are also a
# hundred times less likely than is usual. For a large batch that is beyond 3.2 standard deviations.
_LOW_WEIGHT, _UNLIKELY = 0.25, 0.01
# With less information than this, a coordinate's standard error is over 100: it is not determined.
_LEAST_INFORMATION = 1e-4
_SUMMED = 40  # about how many terms a batch takes where its sums have no table


class ByBatch(ByDevice):
    """A batch is multinomial, unless a subclass gives another ``law`` and its ``inputs``."""

    law = multinomial
    cost = 1  # of a term of its sums, which limits the number of starts

    def __init__(self, grid: Grid, *more_predictors: Array) -> None:
        super().__init__(grid)
        equally = np.full(len(self.cells), 1 / len(self.cells))
        self.sums = Predictors([*grid.predictors.bases, *more_predictors], equally)
        self._binomial = BinomialSums(self.cells.sizes)
        if self.law is not multinomial or len(grid.log_p(np.zeros((1, self.sums.size)))) > 2:
            self.width += len(self.cells) * _SUMMED

    def inputs(self, x: Array) -> list[Jet]:
        return self.grid.log_p(x)

    def log_mass(self, inputs: list[Jet], counts: Array) -> Jet:
        """log f(n), without its coefficient."""
        return compose(self.law.log_mass(values(inputs), counts), inputs)

    def _power_sum(self, inputs: list[Jet], power: float) -> Jet:
        if self.law is multinomial and len(inputs) == 2:
            return self._binomial(inputs[0] - inputs[1], power)
        S, squares = self.law.power_sums(values(inputs), self.cells.sizes, power)
        return compose(Jet(S.v, power * S.d, power * (S.dd + power * squares)), inputs)

    def _terms(self, x: Array, counts: Array, beta: float) -> tuple[Jet, Jet]:
        """log f(n), and Σ f^(1+β), which is the mean of f(n)^β."""
        inputs = self.inputs(x)
        log_f = self.log_mass(inputs, counts)
        log_f.v = log_f.v + multinomial.log_coefficient(counts)
        one = Jet(np.ones_like(log_f.v), np.zeros(1), np.zeros(1))
        return log_f, self._power_sum(inputs, 1 + beta) if beta else one

    def loss(self, x: Array, counts: Array, beta: float) -> Jet:
        log_f, own = self._terms(x, counts, beta)
        return dpd.reward(log_f, np.ones(1), beta) + own * (1 / (1 + beta))

    def divergence(self, x: Array, counts: Array, beta: float) -> Array:
        return (1 + beta) * self.loss(x, counts, beta).v.mean(axis=1) - 1

    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        return self._sandwich(self.inputs(x), sizes, beta)

    def _sandwich(self, inputs: list[Jet], sizes: Array, beta: float) -> Sequence[Array]:
        S, squares = self.law.power_sums(values(inputs), sizes, 1 + beta)
        J, xi = outer(squares, inputs), compose(S, inputs).d
        if beta:
            squares = self.law.power_sums(values(inputs), sizes, 1 + 2 * beta)[1]
        # The objective is a mean over batches, and V is wanted for one device.
        return J, (outer(squares, inputs) - xi * xi[:, None]) * self.cells.sizes.mean()

    def weights(self, x: Array, counts: Array, beta: float) -> Array:
        log_f, own = self._terms(x, counts, beta)
        return np.minimum(np.exp(beta * log_f.v) / own.v, 1)[None]

    def set_aside(self, x: Array, counts: Array, beta: float) -> Array:
        return self.weights(x, counts, beta)[0] < min(_LOW_WEIGHT, _UNLIKELY**beta)

    def sole_support(self, x: Array, kept: Array) -> Array:
        """Which batches (n, batch) the rest of the ``kept`` could not do without."""
        by_device = self.grid.predictors
        information = dpd.sandwich_parts(self.grid.log_p(x), 0)[0] * kept * self.cells.sizes.sum()
        spare = by_device.matrix(information) - _LEAST_INFORMATION * np.eye(by_device.size)
        if len(self.cells) * by_device.size**2 <= tuning.BLOCK:
            spare = spare[:, None] - by_device.each(information)
        undetermined = np.isnan(cholesky(spare.reshape(-1, *spare.shape[-2:]))[:, 0, 0])
        return undetermined.reshape(len(x), -1) & kept

    def outvotes(self, x: Array, counts: Array, beta: float) -> Array:
        """Whether a majority of batches agree with the fit, and determine it without any one."""

        def piece(x: Array, rows: Array) -> tuple[Array]:
            kept = ~self.set_aside(x, counts[:, rows], beta)
            return ((kept.mean(axis=1) > 0.5) & ~self.sole_support(x, kept).any(axis=1),)

        return in_pieces(piece, self.width, x, np.arange(len(x)))[0]

    @cached_property
    def _subsets(self) -> Array:
        """The batches that each start trusts: all, all but one, then some at random."""
        batches, rng = len(self.cells), np.random.default_rng(0)
        count, p = (
            number_of_starts(self.width * self.cost, tuning.BATCH_STARTS),
            self.grid.predictors.size,
        )
        fewest = min(self.grid.least_cells, batches)
        most = np.clip(batches - 2, fewest, tuning.TRUSTED_PER_PARAMETER * p)
        rank = rng.random((count, batches)).argsort(axis=1)
        # Small subsets are the likeliest to miss every bad batch, so most are small.
        subsets = rank < fewest + np.round((most - fewest) * rng.random((count, 1)) ** 2)
        each_out = ~np.eye(batches, dtype=bool) if batches <= tuning.LEAVE_OUT else subsets[:0]
        return np.vstack([np.ones(batches, dtype=bool), each_out, subsets])

    @cached_property
    def _nudges(self) -> Array:
        """A push for a third of the random subsets, towards basins that lie off any of them."""
        nudges = np.random.default_rng(0).normal(size=(len(self._subsets), self.sums.size))
        order = np.arange(len(nudges))
        return nudges * ((order > tuning.LEAVE_OUT) & (order % 3 == 0))[:, None]

    def _from_subsets(self, counts: Array, subsets: Array, exact: bool) -> Array:
        """Starts (n × subset, p): each subset's line or, if ``exact``, its maximum likelihood."""
        sizes, each = self.cells.sizes, np.repeat(counts, len(subsets), axis=1)
        # Some weight keeps a line in being. It must fade as batches grow and basins narrow.
        emphasis = np.tile(np.where(subsets, 1, tuning.DISTRUST / sizes), (counts.shape[1], 1))
        x = self.grid.line(each / sizes, emphasis)
        if exact:
            smoothed = (each + tuning.SMOOTHING) * sizes / (sizes + tuning.SMOOTHING * len(each))
            x = minimise(ByDevice(self.grid).objective(smoothed, 0, emphasis), x).theta
        return self._complete(x, each)

    def _complete(self, x: Array, counts: Array) -> Array:
        """Add any coordinates that are not the curve's."""
        return x

    def _misfit(self, x: Array, counts: Array, beta: float) -> Array:
        """By which starts are ranked."""
        return self.loss(x, counts, beta).v.sum(axis=1)

    def starts(self, counts: Array, beta: float) -> Starts:
        """Begin at the best line that leaves out one batch; probe from those that leave more."""
        if beta == 0 and self.law is multinomial:
            return super().starts(counts, beta)
        subsets, everyone = self._subsets, np.arange(counts.shape[1])
        full = len(subsets) if beta else min(tuning.COUNT_PROBES, len(subsets))

        def best_lines(rows: Array, among: Array, count: int) -> Array:
            def piece(rows: Array) -> tuple[Array]:
                x = self._from_subsets(counts[:, rows], among, exact=False)
                misfit = self._misfit(x, np.repeat(counts[:, rows], len(among), axis=1), beta)
                order = misfit.reshape(len(rows), -1).argsort(axis=1, kind="stable")[:, :count]
                return (x[order + len(among) * np.arange(len(rows))[:, None]],)

            return in_pieces(piece, len(self.cells) * self.grid.cost * len(among), rows)[0]

        def further(rows: Array, count: int) -> Array:
            if count < full:
                return best_lines(rows, subsets[-tuning.BATCH_SCREENED :], count)
            x = self._from_subsets(counts[:, rows], subsets[-count:], exact=True)
            return x.reshape(len(rows), count, -1) + self._nudges[-count:]

        def doubtful(found: Solution) -> Array:
            def piece(x: Array, rows: Array) -> tuple[Array]:
                lost = 1 - self.weights(x, counts[:, rows], beta)[0]
                return ((lost > tuning.DISCOUNTED).sum(axis=1) > 1,)

            return in_pieces(piece, self.width, found.theta, everyone)[0]

        one_out = 1 + min(len(self.cells), tuning.LEAVE_OUT) * (beta > 0)
        first = best_lines(everyone, subsets[:one_out], 1)[:, 0]
        return Starts(first, further, full, min(tuning.BATCH_PROBES, full), doubtful)
