"""One-shot devices with a single way to fail."""

import numpy as np

from oneshot.errors import DataError, EstimationError
from oneshot.inference.life import Life, life_of
from oneshot.inference.problem import Estimator
from oneshot.inputs.checks import Conditions
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import CountProblem, Scaled
from oneshot.numerics import Array, tuning
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet
from oneshot.numerics.linalg import solve
from oneshot.numerics.predictors import orthonormal


class OneShotProblem(CountProblem):
    scales = 1

    def __init__(self, plan: Plan, family: Family) -> None:
        super().__init__(plan)
        self.family, self.sample_shape = family, (len(plan.table),)
        one_shape = all(formula.terms == ["Intercept"] for formula in plan.formulas[1:])
        self.single_minimum = family.log_concave and one_shape

    def _log_shape(self, predictors: list[Array]) -> Array:
        return predictors[1] if self.family.has_shape else np.zeros_like(predictors[0])

    def log_probabilities(self, log_time: Array, predictors: list[Array]) -> list[Jet]:
        return list(self.family.tails(log_time - predictors[0], self._log_shape(predictors)))

    def check_plan(self, estimator: Estimator) -> None:
        plan, rows = self.plan, self.cells.first_row
        free, terms = self.free[: len(plan.names)], len(plan.formulas[0].terms)
        if self.family.has_shape and free[terms]:
            times = plan.time[rows]
            scale = plan.formulas[0].matrix[rows]
            left = np.log(times) - scale @ [self.fixed.get(n, 0) for n in plan.names[:terms]]
            columns = np.column_stack([scale[:, free[:terms]], left])
            tied = list(orthonormal(columns, self.cells.weights)[2]) == [columns.shape[1] - 1]
            if tied and (np.ptp(times) == 0 or free.sum() <= len(times)):
                where = "" if np.ptp(times) == 0 else " at each stress"
                raise EstimationError(
                    f"a shape cannot be estimated from one inspection time{where}. Inspect at a "
                    "second time, or give a known shape with fixed=."
                )
        super().check_plan(estimator)

    def line(self, scaled: Scaled, observed: Array, emphasis: Array | float) -> Array:
        sums, sizes, shares = scaled.predictors, scaled.cells.sizes, scaled.cells.weights
        basis, log_time = sums.bases[0], scaled.log_time - sums.offsets[0]
        p = (observed[0] * sizes + 0.5) / (sizes + 1)
        weight = emphasis * p * (1 - p)
        weighted, normal = weight * shares, sums.block(weight, 0, 0)
        if sums.size == basis.shape[1]:  # the shape is known
            log_shape = self._log_shape(list(sums.offsets))
            y = self.family.log_quantile(np.log(p), np.log1p(-p), log_shape)
            return solve(normal, (weighted * (log_time - y)) @ basis)
        # Regress height on the paper, and log time, on the scale's terms; the slope of what is
        # left of one on what is left of the other is the shape.
        z = self.family.paper(p)
        right = np.stack([(weighted * z) @ basis, (weighted * log_time) @ basis], axis=2)
        z_terms, time_terms = solve(normal, right).transpose(2, 0, 1)
        left = log_time - time_terms @ basis.T
        rise, run = (np.einsum("nc,nc->n", weighted * left, part) for part in (z, left))
        slope = np.fmax(rise / run, tuning.LEAST_RISE / np.sqrt(shares @ log_time**2))[:, None]
        log_shape, shift = self.family.from_line(slope)
        scale_one, shape_one = (shares @ basis for basis in sums.bases)  # a constant 1 in each
        return np.hstack([time_terms - z_terms / slope + shift * scale_one, log_shape * shape_one])

    def life(self, at: Conditions, of: str | None) -> Life:
        if of is not None:
            raise DataError("this model has one lifetime, so `of` does not apply.")
        conditions, design = self.plan.use(at)

        def split(theta: Array) -> tuple[Array, Array]:
            predictors = design(theta)
            return predictors[0][..., None], self._log_shape(predictors)[..., None]

        return life_of(self.family, conditions, split)
