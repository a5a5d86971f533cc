"""One-shot batches that vary more than binomially, by one correlation ρ within every batch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import linalg, special

from oneshot.errors import DataError, EstimationError
from oneshot.inference.problem import Estimator, Frame, Outliers
from oneshot.inputs import checks as check
from oneshot.models.counts.by_batch import ByBatch
from oneshot.models.counts.one_shot import OneShotProblem
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.unit import Grid
from oneshot.numerics import Array, beta_binomial, tuning
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet

_MEDIAN_SQUARE = special.ndtri(0.75) ** 2  # of a standard normal variable
_LEAST_VARIANCE = 0.1  # or one stray count, where none was due, would set the start


def _gamma(tau: Array, size: float) -> Array:
    """γ = ρ / (1 − ρ), from the solver's coordinate τ.

    It is even in τ, so an estimate of zero is an ordinary minimum, with no boundary to guard.
    It grows exponentially, so that τ stays small even for huge batches.
    """
    return np.sinh(tau) ** 2 / size


@dataclass(frozen=True)
class _Frame(Frame):
    """Linear, but for the last coordinate."""

    size: float

    def parameters(self, x: Array) -> Array:
        theta, tau = super().parameters(x), x[..., -1]
        gamma = np.where(np.abs(tau) < tuning.TOLERANCE, 0, _gamma(tau, self.size))
        theta[..., -1] = gamma / (1 + gamma)
        return theta

    def coordinates(self, theta: Array) -> Array:
        tau = np.arcsinh(np.sqrt(self.size * theta[:, -1].clip(0) / (1 - theta[:, -1])))
        return np.column_stack([super().coordinates(theta)[:, :-1], tau])

    def start(self, theta: Array) -> Array:
        x = self.coordinates(theta)
        x[:, -1] = np.maximum(x[:, -1], tuning.LEAST_TAU)
        return x


class _UnevenBatches(ByBatch):
    law = beta_binomial
    effort_per_term = 8

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, np.ones((len(grid.cells), 1)))
        self.size = float(self.cells.sizes.mean())

    def inputs(self, x: Array, in_rho: bool = False) -> list[Jet]:
        """The log odds and γ, whose derivatives are in τ unless they are wanted ``in_rho``."""
        failed, survived = self.grid.log_p(x)
        odds, tau, q = failed - survived, x[:, -1:], len(failed.d)
        d, dd = np.zeros((2, q + 1, *odds.v.shape)), np.zeros((2, q + 1, q + 1, *odds.v.shape))
        d[0, :q], dd[0, :q, :q], gamma = odds.d, odds.dd, _gamma(tau, self.size)
        d[1, q] = (1 + gamma) ** 2 if in_rho else np.sinh(2 * tau) / self.size
        dd[1, q, q] = 2 * np.cosh(2 * tau) / self.size
        return [Jet(odds.v, d[0], dd[0]), Jet(gamma, d[1], dd[1])]

    def sandwich(self, x: Array, sizes: Array, beta: float) -> Sequence[Array]:
        return self._sandwich(self.inputs(x, in_rho=True), sizes, beta)

    def inflation(self, x: Array, sizes: Array) -> Array:
        gamma = _gamma(x[:, -1:], self.size)
        return 1 + np.maximum(sizes - 1, 0) * gamma / (1 + gamma)

    def tails(self, x: Array, counts: Array) -> Array:
        gamma, K = _gamma(x[0, -1], self.size), self.cells.sizes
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

    def __init__(self, plan: Plan, family: Family) -> None:
        super().__init__(plan, family)
        self.names = [*plan.names, "correlation"]
        self.bounds = {"correlation": (0.0, 1.0)}

    @cached_property
    def by_batch(self) -> ByBatch:
        return _UnevenBatches(self.grid(self.plan.batches))

    def estimator(self, beta: object = 0.0, **options: Any) -> Estimator:
        if options.get("unit") == "device":
            raise DataError(
                'one device cannot show how batches vary, so dispersion=True needs unit="batch".'
            )
        return super().estimator(beta, **options)

    @cached_property
    def _frame(self) -> Frame:
        line = self.scaled.frame
        axes, inverse = (linalg.block_diag(part, 1.0) for part in (line.axes, line.inverse))
        return _Frame(np.append(line.origin, 0), axes, inverse, self.plan.batches.sizes.mean())

    def frame(self, samples: Array | None = None) -> Frame:
        return self._frame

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

    def check_parameter(self, name: str, value: Any) -> float:
        if name == "correlation" and not 0 <= check.number(name, value) < 1:
            raise DataError(f"correlation must be at least 0 and below 1, but is {value:g}.")
        return super().check_parameter(name, value)

    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        unit, x = self.by_batch, self.frame().coordinates(theta)
        return unit.log_mass(unit.inputs(x), unit.cells.counts(samples)).v.sum(axis=1)

    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        p, source = self._row_chances(theta, outliers)
        rho = np.array([theta, *outliers.values()])[source, -1]
        # The rows of a batch share one draw of its chance, unless an outlier sets some apart.
        together = self.plan.batches.of_row * (len(outliers) + 1) + source
        first, batch = np.unique(together, return_index=True, return_inverse=True)[1:]
        a, b = (p[first].T * (1 / rho[first].clip(1e-15) - 1)).clip(1e-300)
        chance = rng.beta(a, b, (size, len(first)))[:, batch]

        def draw_rows(rows: Array, sizes: Array) -> Array:
            return rng.binomial(sizes, chance[:, rows])[..., None]

        return self._run_test(size, draw_rows)
