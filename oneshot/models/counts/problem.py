"""Devices counted by outcome at each test condition: the problem behind both one-shot models."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from oneshot.errors import MAX_CANDIDATES, DataError, EstimationError
from oneshot.inference.problem import Estimator, Frame, Outliers, Problem
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import no_estimate
from oneshot.models.counts.plan import Plan
from oneshot.numerics import Array, tuning
from oneshot.numerics import divergence as dpd
from oneshot.numerics.jet import Jet
from oneshot.numerics.linalg import cholesky
from oneshot.numerics.predictors import Predictors, orthonormal
from oneshot.numerics.search import Starts
from oneshot.numerics.solver import Derivatives, Objective, Solution, in_pieces

# Conditions with fewer than FEW devices on average say little alone, so are shown in POOLS groups.
FEW, POOLS = 5, 10


class Scaled(NamedTuple):
    """The conditions in a frame that is free of units."""

    frame: Frame
    predictors: Predictors
    log_time: Array  # what the scale's terms leave unexplained


class CountProblem(Problem):
    scales: int  # how many of the predictors, counted from the first, are log scales
    single_minimum: bool  # whether the likelihood is known to have one maximum

    def __init__(self, plan: Plan) -> None:
        self.plan, self.cells = plan, plan.conditions
        self.names, self.devices = plan.names, int(plan.tested.sum())

    @abstractmethod
    def log_probabilities(self, log_time: Array, predictors: list[Array]) -> list[Jet]:
        """log π of each way to fail, and last that of surviving."""

    @abstractmethod
    def line(self, observed: Array, emphasis: Array | float) -> Array:
        """A least-squares estimate in the frame, weighting conditions by ``emphasis``."""

    @cached_property
    def scaled(self) -> Scaled:
        parameters, conditions, weights = len(self.names), len(self.cells), self.cells.weights
        if parameters > conditions * len(self.plan.outcomes):
            raise EstimationError(
                f"the model has more parameters ({parameters}) than its test conditions "
                f"({conditions}) can determine. Use fewer terms, or test at more conditions."
            )
        # Orthonormal columns keep the step well conditioned when the stress is 1/kelvin.
        bases, factors = [], []
        for formula in self.plan.formulas:
            basis, factor, surplus = orthonormal(formula.matrix[self.cells.first_row], weights)
            if len(surplus):
                raise EstimationError(
                    f"the stresses are collinear: in {formula.text!r}, {formula.terms[surplus[0]]} "
                    "is constant or follows from the terms before it. Leave it out."
                )
            bases.append(basis)
            factors.append(factor)
        log_time = np.log(self.plan.time[self.cells.first_row])
        centre = [(weights * log_time) @ basis for basis in bases]
        shift = np.concatenate([c * (q < self.scales) for q, c in enumerate(centre)])
        axes = linalg.block_diag(*map(np.linalg.inv, factors))
        frame = Frame(axes @ shift, axes, linalg.block_diag(*factors))
        return Scaled(frame, Predictors(bases, weights), log_time - bases[0] @ centre[0])

    def frame(self, samples: Array | None = None) -> Frame:
        return self.scaled.frame

    def check_plan(self, estimator: Estimator) -> None:
        self.frame()

    def _jets(self, x: Array) -> list[Jet]:
        return self.log_probabilities(self.scaled.log_time, self.scaled.predictors(x))

    def log_p(self, theta: Array) -> Array:
        """log π (outcome, n, condition)."""
        return np.stack([jet.v for jet in self._jets(self.frame().coordinates(theta))])

    def objective(self, samples: Array, estimator: Estimator) -> Objective:
        observed, sums = self.cells.counts(samples) / self.cells.sizes, self.scaled.predictors

        def divergence(x: Array, rows: Array) -> Derivatives:
            loss = dpd.multinomial_loss(self._jets(x), observed[:, rows], estimator.beta)
            return loss.v @ self.cells.weights, sums.vector(loss.d), sums.matrix(loss.dd)

        return Objective(divergence, len(self.cells))

    def starts(self, samples: Array, estimator: Estimator) -> Starts:
        observed = self.cells.counts(samples) / self.cells.sizes
        first = self.line(observed, 1.0)
        if estimator.beta == 0 and self.single_minimum:
            return Starts(first)

        def further(rows: Array, count: int) -> Array:
            emphasis, nudge = (np.tile(part[:count], (len(rows), 1)) for part in self._emphases)
            return self.line(np.repeat(observed[:, rows], count, axis=1), emphasis) + nudge

        full, few = len(self._emphases[0]), self.devices < tuning.FEW_DEVICES * len(self.names)
        probes = full if few else min(tuning.COUNT_PROBES, full)
        doubtful = partial(self._doubtful, observed, estimator.beta)
        return Starts(first, further, full, probes, doubtful)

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
        conditions, p = len(self.cells), len(self.names)
        affordable = max(tuning.START_BUDGET // conditions, tuning.FEWEST_STARTS)
        count = min(affordable, tuning.COUNT_STARTS)
        rng = np.random.default_rng(0)  # a fixed pattern, so that a fit depends on its data alone
        share = rng.uniform(*tuning.TRUSTED_SHARE, (count, 1))
        rank = rng.random((count, conditions)).argsort(axis=1)
        trusted = rank < share * min(conditions, tuning.TRUSTED_PER_PARAMETER * p)
        nudge = rng.normal(size=(count, p)) * np.linspace(*tuning.NUDGE, count)[:, None]
        return np.where(trusted, 1, tuning.DISTRUST), nudge

    def sandwich(self, theta: Array, estimator: Estimator) -> Sequence[Array]:
        def piece(x: Array) -> tuple[Array, ...]:
            parts = dpd.sandwich_parts(self._jets(x), estimator.beta)
            return tuple(map(self.scaled.predictors.matrix, parts))

        return in_pieces(piece, len(self.cells), self.frame().coordinates(theta))

    def candidates(self, theta: Array, estimator: Estimator) -> Sequence[Array]:
        check.whole("the number of candidate conditions", len(self.cells), 1, MAX_CANDIDATES)
        parts = dpd.sandwich_parts(self._jets(self.frame().coordinates(theta)), estimator.beta)
        alone = np.diag(1 / self.cells.weights)
        return [self.scaled.predictors.matrix(part * alone) for part in parts]

    def replan(self, devices: Array) -> pd.DataFrame:
        return self.plan.with_devices(devices)

    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        counts = self.cells.counts(samples)
        return (counts * np.where(counts > 0, self.log_p(theta), 0)).sum(axis=(0, 2))

    @np.errstate(all="ignore")
    def divergence(self, theta: Array, samples: Array, estimator: Estimator) -> Array:
        observed = self.cells.counts(samples) / self.cells.sizes
        return dpd.divergence(self.log_p(theta), observed, estimator.beta) @ self.cells.weights

    def check_samples(self, samples: Array) -> None:
        counts, tested = samples.reshape(*samples.shape[:2], -1), self.plan.tested
        bad = ((counts < 0) | (counts % 1 != 0)).any(axis=2) | (counts.sum(axis=2) > tested)
        if bad.any():
            sample, row = np.argwhere(bad)[0]
            raise DataError(
                f"sample {sample}, {check.row_name(self.plan.table.index, row)}: "
                f"{samples[sample, row]} is not a count of failures among {tested[row]} tested."
            )

    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        plan = self.plan

        def probabilities(params: Array) -> Array:
            jets = self.log_probabilities(np.log(plan.time), plan.design()(params[None]))
            return np.exp([jet.v[0] for jet in jets]).T

        p = probabilities(theta)
        for label, other in outliers.items():
            rows = plan.table.index.isin([label])
            if not rows.any():
                raise DataError(f"outliers names row {label!r}, which the plan does not have.")
            p[rows] = probabilities(other)[rows]
        if not np.isfinite(p).all():
            raise DataError("these parameters are too extreme to give failure probabilities.")
        counts = rng.multinomial(plan.tested, p / p.sum(axis=1, keepdims=True), (size, len(p)))
        return np.ascontiguousarray(counts[..., :-1]).reshape(size, *self.sample_shape)

    def observed(self, samples: Array | None, at: Conditions, of: str | None) -> Sequence[Any]:
        plan, rows, sizes = self.plan, self.cells.first_row, self.cells.sizes
        time, here = plan.time[rows], np.ones(len(rows), dtype=bool)
        if samples is None or of is not None:
            return time.max(), [], []
        for formula, wanted in zip(plan.formulas, plan.use(at)[1].bases, strict=True):
            here &= np.isclose(formula.matrix[rows], wanted, rtol=1e-9, atol=0).all(axis=1)
        order = np.flatnonzero(here)[np.argsort(time[here])]
        sparse = len(order) > POOLS and sizes[order].mean() < FEW
        groups = np.array_split(order, POOLS) if sparse else order[:, None]
        times = [np.average(time[group], weights=sizes[group]) for group in groups]
        survivors = self.cells.counts(samples)[-1, 0]
        return time.max(), times, [survivors[group].sum() / sizes[group].sum() for group in groups]

    def why_no_estimate(self, sample: Array, theta: Array, estimator: Estimator) -> str:
        counts = self.cells.counts(sample[None])[:, 0]
        if reason := no_estimate.one_sided(self.plan, counts):
            return reason
        if estimator.beta > 0:
            ml = self.estimate(sample[None], Estimator(), full=True)
            if ml.converged[0]:
                return no_estimate.too_robust(estimator.beta)
            theta = ml.theta[0]
        predictors = self.plan.design()(theta[None])[self.scales :]
        log_shapes = predictors[0][0, self.cells.first_row] if predictors else None
        return no_estimate.runaway(self.plan, counts, self.log_p(theta[None])[:, 0], log_shapes)
