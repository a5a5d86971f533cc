"""The estimator for which each batch is one observation (Ghosh and Basu, 2013).

With f the mass function of a batch's counts n, it minimises the mean over batches of
Σ f^(1+β) / (1 + β) − (f(n)^β − 1) / β.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from oneshot.models.counts.by_device import ByDevice
from oneshot.models.counts.unit import Grid, Unit, number_of_starts
from oneshot.numerics import Array, multinomial, tuning
from oneshot.numerics import divergence as dpd
from oneshot.numerics.beta_binomial import BinomialSums
from oneshot.numerics.jet import Jet, compose, outer, values
from oneshot.numerics.linalg import is_definite
from oneshot.numerics.predictors import Predictors
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Solution, in_pieces, minimise

# A batch is set aside if it has under a quarter of its due weight, and its counts are also a
# hundred times less likely than is usual. For a large batch that is beyond 3.2 standard deviations.
_LOW_WEIGHT = 0.25
_UNLIKELY = 0.01
# With less information than this, a coordinate's standard error is over 100: it is not determined.
_LEAST_INFORMATION = 1e-4
_SUMMED = 40  # about how many terms a batch takes where its sums have no table


class ByBatch(Unit):
    """A batch is multinomial, unless a subclass gives another ``law`` and its ``inputs``."""

    law = multinomial
    effort_per_term = 1  # the time that a term of its sums takes, against the multinomial's

    def __init__(self, grid: Grid, *more_predictors: Array) -> None:
        super().__init__(grid)
        self.observations = batches = len(self.cells)
        bases = [*grid.predictors.bases, *more_predictors]
        self.sums = Predictors(bases, np.full(batches, 1 / batches))
        self._by_device = ByDevice(grid)
        self._binomial_sums = BinomialSums()
        outcomes = len(grid.log_p(np.zeros((1, self.sums.size))))
        self._is_binomial = self.law is multinomial and outcomes == 2
        terms = 0 if self._is_binomial else _SUMMED
        self.width = batches * (grid.nodes + terms)
        self.effort = self.width * self.effort_per_term  # of one evaluation
        self.least_to_outvote = grid.least_cells + len(more_predictors) + 2

    def inputs(self, x: Array) -> list[Jet]:
        """What the law of a batch depends on."""
        return self.grid.log_p(x)

    def log_mass(self, inputs: list[Jet], counts: Array) -> Jet:
        """log f(n), without its coefficient."""
        return compose(self.law.log_mass(values(inputs), counts), inputs)

    def _power_sum(self, inputs: list[Jet], sizes: Array, power: float) -> Jet:
        """Σ f^power, which is 1 for an empty batch."""
        if (sizes == self.cells.sizes).all():
            sizes = self.cells.sizes  # one row for all the samples is much less work
        if self._is_binomial:
            return self._binomial_sums(inputs[0] - inputs[1], power, sizes)
        S, squares = self.law.power_sums(values(inputs), np.maximum(sizes, 1), power)
        total = compose(Jet(S.v, power * S.d, power * (S.dd + power * squares)), inputs)
        present = sizes > 0
        return Jet(np.where(present, total.v, 1), total.d * present, total.dd * present)

    def _terms(self, x: Array, counts: Array, beta: float) -> tuple[Jet, Jet]:
        """log f(n), and Σ f^(1+β), which is the mean of f(n)^β."""
        inputs = self.inputs(x)
        log_f = self.log_mass(inputs, counts)
        log_f.v = log_f.v + multinomial.log_coefficient(counts)
        if beta == 0:
            return log_f, Jet(np.ones_like(log_f.v), np.zeros(1), np.zeros(1))
        return log_f, self._power_sum(inputs, counts.sum(axis=0), 1 + beta)

    def loss(self, x: Array, counts: Array, beta: float) -> Jet:
        log_f, power_sum = self._terms(x, counts, beta)
        return dpd.reward(log_f, np.ones(1), beta) + power_sum * (1 / (1 + beta))

    def divergence(self, x: Array, counts: Array, beta: float) -> Array:
        return (1 + beta) * self.loss(x, counts, beta).v.mean(axis=1) - 1

    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        inputs = self.inputs(x)
        # An expected size need not be whole. The nearest is used, and its part scaled to match.
        whole = np.maximum(np.round(sizes), 1)
        S, squares = self.law.power_sums(values(inputs), whole, 1 + beta)
        J = outer(squares, inputs)
        mean_gradient = compose(S, inputs).d
        if beta:
            squares = self.law.power_sums(values(inputs), whole, 1 + 2 * beta)[1]
        V = outer(squares, inputs) - mean_gradient * mean_gradient[:, None]
        return J * (sizes / whole), V * (sizes / whole)

    def weights(self, x: Array, counts: Array, beta: float) -> Array:
        log_f, power_sum = self._terms(x, counts, beta)
        return np.minimum(np.exp(beta * log_f.v) / power_sum.v, 1)[None]

    def set_aside(self, x: Array, counts: Array, beta: float) -> Array:
        return self.weights(x, counts, beta)[0] < min(_LOW_WEIGHT, _UNLIKELY**beta)

    def sole_support(self, x: Array, sizes: Array) -> Array:
        """Which batches (n, batch), if they had these sizes, the others could not do without."""
        curve = self.grid.curve
        if not curve.size:  # it is known, and only a share is estimated
            return np.zeros(sizes.shape, dtype=bool)
        information = self._by_device.sandwich(x, sizes, 0)[0] * self.cells.sizes.sum()
        spare = curve.matrix(information) - _LEAST_INFORMATION * np.eye(curve.size)
        if len(self.cells) * curve.size**2 <= tuning.BLOCK:
            spare = spare[:, None] - curve.each(information)
        determined = is_definite(spare.reshape(-1, curve.size, curve.size))
        return ~determined.reshape(len(x), -1) & (sizes > 0)

    def outvotes(self, x: Array, counts: Array, beta: float) -> Array:
        """Whether a majority of batches agree with the fit, and determine it without any one."""

        def piece(x: Array, rows: Array) -> tuple[Array]:
            sizes = counts[:, rows].sum(axis=0)
            kept_sizes = np.where(self.set_aside(x, counts[:, rows], beta), 0, sizes)
            voters = np.count_nonzero(sizes, axis=1)
            majority = np.count_nonzero(kept_sizes, axis=1) > voters / 2
            rests_on_one = self.sole_support(x, kept_sizes).any(axis=1)
            return ((voters >= self.least_to_outvote) & majority & ~rests_on_one,)

        return in_pieces(piece, self.width, x, np.arange(len(x)))[0]

    def starts(self, counts: Array, beta: float) -> Starts:
        """Begin at the best line that leaves out one batch; probe from those that leave more."""
        if beta == 0 and self.law is multinomial:
            return self._by_device.starts(counts, beta)
        subsets = self._subsets
        full = len(subsets) if beta else min(tuning.COUNT_PROBES, len(subsets))

        def further(rows: Array, count: int) -> Array:
            if count < full:
                screened = subsets[-tuning.BATCH_SCREENED :]
                return self._best_lines(counts[:, rows], screened, beta, count)
            x = self._from_subsets(counts[:, rows], subsets[-count:], exact=True)
            return x.reshape(len(rows), count, -1) + self._nudges[-count:]

        left_out_in_turn = min(len(self.cells), tuning.LEAVE_OUT) if beta else 0
        first = self._best_lines(counts, subsets[: 1 + left_out_in_turn], beta, 1)[:, 0]
        probes = min(tuning.BATCH_PROBES, full)
        return Starts(first, further, full, probes, partial(self._doubtful, counts, beta))

    def _doubtful(self, counts: Array, beta: float, found: Solution) -> Array:
        """Whether a lower minimum is plausible: at a large β, or if the fit discounts batches.

        Among many batches, a lone one that is discounted cannot be the core of a rival fit.
        """
        if beta >= tuning.ALWAYS_PROBE_BETA:
            return found.converged
        few = len(self.cells) < tuning.FEW_BATCHES * self.grid.least_cells
        harmless = 0 if few else 1

        def piece(x: Array, rows: Array) -> tuple[Array]:
            lost = 1 - self.weights(x, counts[:, rows], beta)[0]
            return ((lost > tuning.DISCOUNTED).sum(axis=1) > harmless,)

        return in_pieces(piece, self.width, found.theta, np.arange(len(found.theta)))[0]

    @cached_property
    def _subsets(self) -> Array:
        """The batches that each start trusts: all, all but one, then some at random."""
        batches = len(self.cells)
        count = number_of_starts(self.effort, tuning.BATCH_STARTS)
        fewest = min(self.grid.least_cells, batches)
        most = np.clip(
            batches - 2, fewest, tuning.TRUSTED_PER_PARAMETER * self.grid.predictors.size
        )
        rng = np.random.default_rng(0)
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
        pushed = (order > tuning.LEAVE_OUT) & (order % 3 == 0)
        return np.where(pushed[:, None], nudges, 0)

    def _best_lines(self, counts: Array, subsets: Array, beta: float, count: int) -> Array:
        """For each sample, the ``count`` lines (n, count, p) of these subsets that fit it best."""

        def piece(rows: Array) -> tuple[Array]:
            x = self._from_subsets(counts[:, rows], subsets, exact=False)
            misfit = self._misfit(x, np.repeat(counts[:, rows], len(subsets), axis=1), beta)
            best = misfit.reshape(len(rows), -1).argsort(axis=1, kind="stable")[:, :count]
            return (x[best + len(subsets) * np.arange(len(rows))[:, None]],)

        width = self._by_device.width * len(subsets)
        return in_pieces(piece, width, np.arange(counts.shape[1]))[0]

    def _from_subsets(self, counts: Array, subsets: Array, exact: bool) -> Array:
        """Starts (n × subset, p): each subset's line or, if ``exact``, its maximum likelihood."""
        each = np.repeat(counts, len(subsets), axis=1)
        # Some weight keeps a line in being. It must fade as batches grow and basins narrow.
        trust = np.where(subsets, 1, tuning.DISTRUST / self.cells.sizes)
        emphasis = np.tile(trust, (counts.shape[1], 1))
        x = self.grid.line(each, emphasis)
        if exact:
            sizes = each.sum(axis=0)
            smoothed = (each + tuning.SMOOTHING) * sizes / (sizes + tuning.SMOOTHING * len(each))
            x = minimise(self._by_device.objective(smoothed, 0, emphasis), x).theta
        return self._complete(x, each)

    def _complete(self, x: Array, counts: Array) -> Array:
        """Add any coordinates that are not the curve's."""
        return x

    def _misfit(self, x: Array, counts: Array, beta: float) -> Array:
        """By which starts are ranked."""
        return self.loss(x, counts, beta).v.sum(axis=1)
