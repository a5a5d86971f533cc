"""Devices counted by outcome at each test condition: the problem behind both one-shot models."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from oneshot.errors import MAX_BATCH, MAX_CANDIDATES, DataError, EstimationError
from oneshot.inference.problem import Estimator, Frame, Outliers, Problem
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import no_estimate
from oneshot.models.counts.by_batch import ByBatch
from oneshot.models.counts.by_device import ByDevice, Grid
from oneshot.models.counts.plan import Cells, Plan
from oneshot.numerics import Array
from oneshot.numerics.causes import Span
from oneshot.numerics.jet import Jet, values
from oneshot.numerics.predictors import Predictors, orthonormal
from oneshot.numerics.search import Starts, search
from oneshot.numerics.solver import Objective, Solution, in_pieces

# Conditions with fewer than FEW devices on average say little alone, so are shown in POOLS groups.
FEW, POOLS = 5, 10


class Scaled(NamedTuple):
    """Some cells in a frame that is free of units."""

    frame: Frame
    cells: Cells
    predictors: Predictors
    span: Span


class CountProblem(Problem):
    choices: ClassVar[Mapping[str, Sequence[str]]] = {"unit": ["device", "batch"]}
    cost = 1  # of one cell, against a closed form
    single_minimum: bool  # whether the likelihood is known to have one maximum

    def __init__(self, plan: Plan) -> None:
        self.plan, self.cells = plan, plan.conditions
        self.names, self.devices = plan.names, plan.devices

    @abstractmethod
    def log_probabilities(self, span: Span, predictors: list[Array]) -> list[Jet]:
        """log π of each way to fail, and last that of surviving."""

    @abstractmethod
    def line(self, scaled: Scaled, observed: Array, emphasis: Array | float) -> Array:
        """A least-squares estimate in the frame, weighting conditions by ``emphasis``."""

    @cached_property
    def scaled(self) -> Scaled:
        plan, rows, weights = self.plan, self.cells.first_row, self.cells.weights
        free, known = self.free[: len(plan.names)], super().frame().origin[: len(plan.names)]
        if free.sum() > len(rows) * len(plan.outcomes):
            raise EstimationError(
                f"the model has more parameters ({free.sum()}) than its test conditions "
                f"({len(rows)}) can determine. Use fewer terms, or test at more conditions, or "
                "give a known value with fixed=."
            )
        # Orthonormal columns keep the step well conditioned when the stress is 1/kelvin.
        span, design = plan.span().take(rows), plan.design()
        bases, factors, centres, offsets = [], [], [], []
        for q, (formula, own) in enumerate(zip(plan.formulas, design.slices, strict=True)):
            basis, factor, surplus = orthonormal(formula.matrix[rows][:, free[own]], weights)
            if len(surplus):
                term = np.array(formula.terms)[free[own]][surplus[0]]
                raise EstimationError(
                    f"the stresses are collinear: in {formula.text!r}, {term} is constant or "
                    "follows from the terms before it. Leave it out, or give its coefficient "
                    "with fixed=."
                )
            offset = formula.matrix[rows] @ known[own]
            # The origin has each scale as near to the inspection times as its terms allow.
            centres.append((weights * (span.time * plan.is_scale[q] - offset)) @ basis)
            offsets.append(offset + basis @ centres[-1])
            bases.append(basis)
            factors.append(factor)
        select, inverse = np.eye(len(free))[:, free], linalg.block_diag(*factors)
        axes = select @ linalg.block_diag(*map(np.linalg.inv, factors))
        frame = Frame(known + axes @ np.concatenate(centres), axes, inverse @ select.T)
        return Scaled(frame, self.cells, Predictors(bases, weights, np.array(offsets)), span)

    def frame(self, samples: Array | None = None) -> Frame:
        return self.scaled.frame

    def _jets(self, scaled: Scaled, x: Array) -> list[Jet]:
        return self.log_probabilities(scaled.span, scaled.predictors(x))

    def grid(self, cells: Cells) -> Grid:
        frame, _, predictors, span = self.scaled
        within = self.cells.of_row[cells.first_row]
        bases = [basis[within] for basis in predictors.bases]
        predictors = Predictors(bases, cells.weights, predictors.offsets[:, within])
        scaled = Scaled(frame, cells, predictors, span.take(within))
        least = -(-predictors.size // len(self.plan.outcomes))
        log_p, line = partial(self._jets, scaled), partial(self.line, scaled)
        return Grid(cells, predictors, log_p, line, least, self.single_minimum, self.cost)

    @cached_property
    def by_device(self) -> ByDevice:
        return ByDevice(self.grid(self.cells))

    @cached_property
    def by_batch(self) -> ByBatch:
        return ByBatch(self.grid(self.plan.batches))

    def unit(self, estimator: Estimator) -> ByDevice:
        return self.by_batch if estimator.unit == "batch" else self.by_device

    def check_plan(self, estimator: Estimator) -> None:
        unit = self.unit(estimator)
        if estimator.unit == "batch":
            check.whole("the size of a batch", unit.cells.sizes.max(), 1, MAX_BATCH)
            needed = unit.grid.least_cells + self.plan.dispersion + 2
            if estimator.beta > 0 and (
                reason := no_estimate.few_batches(self.plan, unit.grid.predictors.bases, needed)
            ):
                raise EstimationError(reason)

    def objective(self, samples: Array, estimator: Estimator) -> Objective:
        unit = self.unit(estimator)
        return unit.objective(unit.cells.counts(samples), estimator.beta)

    def starts(self, samples: Array, estimator: Estimator) -> Starts:
        unit = self.unit(estimator)
        return unit.starts(unit.cells.counts(samples), estimator.beta)

    def estimate(
        self, samples: Array, estimator: Estimator, start: Array | None = None, full: bool = False
    ) -> Solution:
        found = super().estimate(samples, estimator, start, full)
        if estimator.unit == "batch" and estimator.beta > 0:
            x, counts = self.frame().coordinates(found.theta), self.plan.batches.counts(samples)
            found.converged[:] &= self.by_batch.outvotes(x, counts, estimator.beta)
        return found

    def most_likely(self, samples: Array, full: bool = False) -> Solution:
        """Binomial or multinomial maximum likelihood, in the frame."""
        unit, counts = self.by_device, self.cells.counts(samples)
        return search(unit.objective(counts, 0), unit.starts(counts, 0), full)

    def sandwich(self, theta: Array, estimator: Estimator) -> Sequence[Array]:
        unit = self.unit(estimator)

        def piece(x: Array) -> tuple[Array, ...]:
            J, V = map(unit.sums.matrix, unit.sandwich(x, unit.cells.sizes, estimator.beta))
            return J, V * self.devices / unit.cells.sizes.sum()  # a device may be in several rows

        return in_pieces(piece, unit.width, self.frame().coordinates(theta))

    def candidates(self, theta: Array, estimator: Estimator, size: int) -> Sequence[Array]:
        unit, x = self.unit(estimator), self.frame().coordinates(theta)
        if self.plan.since.any():
            raise DataError("allocate cannot share out devices that are inspected more than once.")
        check.whole("the number of candidate conditions", len(unit.cells), 1, MAX_CANDIDATES)
        parts = unit.sandwich(x, np.full(len(unit.cells), float(size)), estimator.beta)
        return [unit.sums.each(part)[0] for part in parts]

    def trials(self, theta: Array, samples: Array) -> tuple[int, Array, Array]:
        if self.plan.dispersion:
            return super().trials(theta, samples)
        if self.plan.since.any() and samples.any():
            raise DataError(
                "with failures, an exact bound needs each device in one row, at the last time that "
                "it was due to be inspected."
            )
        survived = self.by_device.grid.log_p(self.frame().coordinates(theta))[-1]
        return int(samples.sum()), self.cells.sizes, -np.expm1(survived.v)

    def replan(self, devices: Array, estimator: Estimator) -> pd.DataFrame:
        return self.plan.with_devices(self.unit(estimator).cells, devices)

    def log_likelihood(self, theta: Array, samples: Array) -> Array:
        counts = self.cells.counts(samples)
        log_p = values(self.by_device.grid.log_p(self.frame().coordinates(theta)))
        return (counts * np.where(counts > 0, log_p, 0)).sum(axis=(0, 2))

    @np.errstate(all="ignore")
    def divergence(self, theta: Array, samples: Array, estimator: Estimator) -> Array:
        unit, x = self.unit(estimator), self.frame().coordinates(theta)
        return unit.divergence(x, unit.cells.counts(samples), estimator.beta)

    def check_samples(self, samples: Array) -> None:
        counts, tested = samples.reshape(*samples.shape[:2], -1), self.plan.tested
        bad = ((counts < 0) | (counts != np.floor(counts))).any(axis=2) | (
            counts.sum(axis=2) > tested
        )
        if bad.any():
            sample, row = np.argwhere(bad)[0]
            raise DataError(
                f"sample {sample}, {check.row_name(self.plan.table.index, row)}: "
                f"{samples[sample, row]} is not a count of failures among {tested[row]} tested."
            )

    def _row_chances(self, theta: Array, outliers: Outliers) -> tuple[Array, Array]:
        """The chances (row, outcome), and whose they are: 0 for θ, then each outlier's number."""
        plan, source = self.plan, np.zeros(len(self.plan.table), dtype=int)

        def probabilities(params: Array) -> Array:
            jets = self.log_probabilities(plan.span(), plan.design()(params[None]))
            return np.exp([jet.v[0] for jet in jets]).T

        p = probabilities(theta)
        for number, (label, other) in enumerate(outliers.items(), 1):
            rows = plan.table.index.isin([label])
            if not rows.any():
                raise DataError(f"outliers names row {label!r}, which the plan does not have.")
            p[rows], source[rows] = probabilities(other)[rows], number
        if not np.isfinite(p).all():
            raise DataError("these parameters are too extreme to give failure probabilities.")
        return p / p.sum(axis=1, keepdims=True), source

    def draw(self, theta: Array, size: int, rng: np.random.Generator, outliers: Outliers) -> Array:
        p = self._row_chances(theta, outliers)[0]
        counts = rng.multinomial(self.plan.tested, p, (size, len(p)))
        return np.ascontiguousarray(counts[..., :-1]).reshape(size, *self.sample_shape)

    def observed(self, samples: Array | None, at: Conditions, of: str | None) -> Sequence[Any]:
        plan, rows, sizes = self.plan, self.cells.first_row, self.cells.sizes
        time, here = plan.time[rows], np.ones(len(rows), dtype=bool)
        if samples is None or of is not None:
            return time.max(), [], []
        for formula, wanted in zip(plan.formulas, plan.use(at)[1].bases, strict=True):
            here &= np.isclose(formula.matrix[rows], wanted, rtol=1e-9, atol=0).all(axis=1)
        order = np.flatnonzero(here)[np.argsort(time[here])]
        if plan.since.any():
            return time.max(), *self._chained(order, self.cells.counts(samples)[-1, 0])
        sparse = len(order) > POOLS and sizes[order].mean() < FEW
        groups = np.array_split(order, POOLS) if sparse else order[:, None]
        times = [np.average(time[group], weights=sizes[group]) for group in groups]
        survivors = self.cells.counts(samples)[-1, 0]
        return time.max(), times, [survivors[group].sum() / sizes[group].sum() for group in groups]

    def _chained(self, order: Array, survivors: Array) -> tuple[list[float], list[float]]:
        """The fractions that survived from new, as products along the inspections."""
        rows, reached = self.cells.first_row[order], {0.0: np.ones(2)}  # survivors, tested
        for cell, since, time in zip(
            order, self.plan.since[rows], self.plan.time[rows], strict=True
        ):
            if since in reached:
                own = np.array(
                    [np.divide(*reached[since]) * survivors[cell], self.cells.sizes[cell]]
                )
                reached[time] = reached.get(time, 0) + own
        return list(reached)[1:], [np.divide(*pair) for pair in reached.values()][1:]

    def why_no_estimate(self, sample: Array, theta: Array, estimator: Estimator) -> str:
        counts = self.cells.counts(sample[None])[:, 0]
        if reason := no_estimate.one_sided(self.plan, counts):
            return reason
        ml = self.most_likely(sample[None], full=True)
        if not ml.converged[0]:
            log_p = values(self.by_device.grid.log_p(ml.theta))[:, 0]
            return no_estimate.runaway(self.plan, counts, self.scaled.predictors, ml.theta, log_p)
        if estimator.unit != "batch":
            return no_estimate.too_robust(estimator.beta)
        unit, x = self.by_batch, self.frame().coordinates(theta[None])
        kept = ~unit.set_aside(x, unit.cells.counts(sample[None]), estimator.beta)
        return no_estimate.no_majority(
            self.plan, estimator.beta, kept[0], unit.sole_support(x, kept)[0]
        )
