"""One-shot devices with a single way to fail."""

import numpy as np

from oneshot.errors import DataError, EstimationError
from oneshot.inference.life import Life, life_of
from oneshot.inference.problem import Estimator
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import lines
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import CountProblem, Scaled
from oneshot.numerics import Array
from oneshot.numerics.causes import Span, within
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet
from oneshot.numerics.predictors import orthonormal


class OneShotProblem(CountProblem):
    def __init__(self, plan: Plan, family: Family) -> None:
        super().__init__(plan)
        self.family, self.sample_shape = family, (len(plan.table),)
        one_shape = all(formula.terms == ["Intercept"] for formula in plan.formulas[1:])
        self.single_minimum = family.log_concave and one_shape

    def _log_shape(self, predictors: list[Array]) -> Array:
        return predictors[1] if self.family.has_shape else np.zeros_like(predictors[0])

    def log_probabilities(self, span: Span, predictors: list[Array]) -> list[Jet]:
        return list(within(self.family, span, predictors[0], self._log_shape(predictors)))

    def check_plan(self, estimator: Estimator) -> None:
        plan, rows = self.plan, self.cells.first_row
        free, terms = self.free[: len(plan.names)], len(plan.formulas[0].terms)
        if self.family.has_shape and free[terms] and np.ptp(plan.since[rows]) == 0:
            times = plan.time[rows]
            scale = plan.formulas[0].matrix[rows]
            left = np.log(times) - scale @ [self.fixed.get(n, 0) for n in plan.names[:terms]]
            columns = np.column_stack([scale[:, free[:terms]], left])
            tied = list(orthonormal(columns, self.cells.weights)[2]) == [columns.shape[1] - 1]
            if tied and (np.ptp(times) == 0 or free.sum() <= len(times)):
                where = "" if np.ptp(times) == 0 else " at each stress"
                dose = ""
                if not where and len(plan.variables) == 1:
                    name = plan.variables[0]
                    dose = (
                        f' Or, for the {name} that causes failure, use time="{name}" and no stress.'
                    )
                raise EstimationError(
                    f"a shape cannot be estimated from one inspection time{where}. Inspect at a "
                    f"second time, or give a known shape with fixed=.{dose}"
                )
        super().check_plan(estimator)

    def line(self, scaled: Scaled, counts: Array, emphasis: Array | float) -> Array:
        (p, _), present = lines.smoothed(counts, scaled.cells.sizes)
        # Exact weights save the first start a step. The others only need to be spread out.
        is_first = np.ndim(emphasis) == 0
        precision = self.family.precision(p) if is_first else p * (1 - p)
        weight = emphasis * present * precision
        return lines.line(self.family, scaled.predictors, 0, scaled.span, p, weight)

    def life(self, at: Conditions, of: str | None) -> Life:
        if of is not None:
            raise DataError("this model has one lifetime, so `of` does not apply.")
        conditions, design = self.plan.use(at)

        def split(theta: Array) -> tuple[Array, Array]:
            predictors = design(theta)
            return predictors[0][..., None], self._log_shape(predictors)[..., None]

        return life_of(self.family, conditions, split)
