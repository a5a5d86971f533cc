"""One-shot batches that vary more than binomially, by one correlation ρ within every batch."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from oneshot.errors import DataError, EstimationError
from oneshot.inference.problem import Estimator, Outliers
from oneshot.models.counts.bounded import Bounded, odds
from oneshot.models.counts.by_batch import ByBatch
from oneshot.models.counts.one_shot import OneShotProblem
from oneshot.models.counts.unit import Grid
from oneshot.numerics import Array, beta_binomial, tuning
from oneshot.numerics.jet import Jet

_MEDIAN_SQUARE = special.ndtri(0.75) ** 2  # of a standard normal variable
_LEAST_VARIANCE = 0.1  # or one stray count, where none was due, would set the start


class _UnevenBatches(ByBatch):
    law = beta_binomial
    effort_per_term = 8

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, np.ones((len(grid.cells), 1)))
        self.size = float(self.cells.sizes.mean())

    def inputs(self, x: Array) -> list[Jet]:
        """The log odds, and γ = ρ / (1 − ρ). The last coordinate is the correlation's τ."""
        failed, survived = self.grid.log_p(x)
        log_odds = failed - survived
        tau = x[:, -1:]
        q = len(failed.d)
        d = np.zeros((2, q + 1, *log_odds.v.shape))
        dd = np.zeros((2, q + 1, q + 1, *log_odds.v.shape))
        d[0, :q] = log_odds.d
        dd[0, :q, :q] = log_odds.dd
        d[1, q] = np.sinh(2 * tau) / self.size
        dd[1, q, q] = 2 * np.cosh(2 * tau) / self.size
        return [Jet(log_odds.v, d[0], dd[0]), Jet(odds(tau, self.size), d[1], dd[1])]

    def inflation(self, x: Array, sizes: Array) -> Array:
        gamma = odds(x[:, -1:], self.size)
        return 1 + np.maximum(sizes - 1, 0) * gamma / (1 + gamma)

    def tails(self, x: Array, counts: Array) -> Array:
        gamma, K = odds(x[0, -1], self.size), self.cells.sizes
        if gamma * K.max() < 1e-6:
            return super().tails(x, counts)
        from scipy.stats import betabinom  # slow to import, and only this needs it

        a = np.exp([jet.v[0] for jet in self.grid.log_p(x)]).clip(1e-100) / gamma
        return betabinom.cdf(counts[:, 0], K, a, a[::-1])[:, None]

    def _complete(self, x: Array, counts: Array) -> Array:
        K = counts.sum(axis=0)
        p = np.exp(self.grid.log_p(x)[0].v)
        squares = (counts[0] - K * p) ** 2 / (K * p * (1 - p) + _LEAST_VARIANCE)
        excess = np.median(squares, axis=1) / _MEDIAN_SQUARE - 1
        return np.column_stack([x, np.arcsinh(np.sqrt(excess.clip(tuning.LEAST_EXCESS, None)))])

    def _misfit(self, x: Array, counts: Array, beta: float) -> Array:
        return x[:, -1]  # which rises with the median residual, and costs no sum over counts


class DispersedProblem(OneShotProblem):
    choices: ClassVar[Mapping[str, Sequence[str]]] = {"unit": ["batch", "device"]}

    @cached_property
    def by_batch(self) -> ByBatch:
        return _UnevenBatches(self.grid(self.plan.batches))

    def estimator(self, beta: object = 0.0, **options: Any) -> Estimator:
        if options.get("unit") == "device":
            raise DataError(
                'one device cannot show how batches vary, so dispersion=True needs unit="batch".'
            )
        return super().estimator(beta, **options)

    def _bounded(self) -> list[Bounded]:
        size = float(self.plan.batches.sizes.mean())
        correlation = Bounded(self.names.index("correlation"), size, tuning.LEAST_TAU, 1e-12 / size)
        return [*super()._bounded(), correlation]

    def check_plan(self, estimator: Estimator) -> None:
        self.plan.require_set_schedule("dispersion")
        super().check_plan(estimator)
        if self.plan.batches.sizes.max() < 2:
            raise EstimationError(
                "every batch is one device, which cannot show how batches vary. Name the column "
                "that groups the devices with batch=, or leave dispersion out."
            )
        if len(self.plan.batches) < self.free.sum():
            raise EstimationError(
                f"the curve can pass through all {len(self.plan.batches)} batches, which leaves "
                "nothing to show how they vary. Test more batches, or leave dispersion out."
            )

    def fix(self, fixed: Mapping[str, float] | None) -> None:
        super().fix(fixed)
        if "correlation" in self.fixed or self.free.sum() < 2:
            raise DataError(
                "with dispersion, the correlation and one other parameter must be free."
            )

    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        unit, x = self.by_batch, self.frame().coordinates(theta)
        return unit.log_mass(unit.inputs(x), unit.cells.counts(samples)).v.sum(axis=1)

    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        p, source = self._row_chances(theta, outliers)
        rho = np.array([theta, *outliers.values()])[source, self.names.index("correlation")]
        # The rows of a batch share one draw of its chance, unless an outlier sets some apart.
        together = self.plan.batches.of_row * (len(outliers) + 1) + source
        first, batch = np.unique(together, return_index=True, return_inverse=True)[1:]
        a, b = (p[first].T * (1 / rho[first].clip(1e-15) - 1)).clip(1e-300)
        chance = rng.beta(a, b, (size, len(first)))[:, batch]

        def draw_rows(rows: Array, sizes: Array) -> Array:
            return rng.binomial(sizes, chance[:, rows])[..., None]

        return self._run_test(size, draw_rows)
