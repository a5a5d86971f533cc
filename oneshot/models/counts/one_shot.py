"""One-shot devices with a single way to fail."""

from functools import cached_property

import numpy as np

from oneshot.errors import DataError, EstimationError
from oneshot.inference.life import Life, life_of
from oneshot.inference.problem import Estimator
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import bounded, lines, shares
from oneshot.models.counts.cells import Cells
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import CountProblem, Scaled
from oneshot.numerics import Array, tuning
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet
from oneshot.numerics.predictors import orthonormal
from oneshot.numerics.shares import Share, log_probabilities
from oneshot.numerics.solver import Solution


class OneShotProblem(CountProblem):
    def __init__(self, plan: Plan, family: Family) -> None:
        super().__init__(plan)
        self.family = family
        self.sample_shape = (len(plan.table),)
        one_shape = all(formula.terms == ["Intercept"] for formula in plan.formulas[1:])
        self.single_minimum = family.log_concave and one_shape and not plan.shares

    def _log_shape(self, predictors: list[Array]) -> Array:
        return predictors[1] if self.family.has_shape else np.zeros_like(predictors[0])

    def log_probabilities(
        self, span: Span, predictors: list[Array], shares: dict[str, Share]
    ) -> list[Jet]:
        curve = predictors[0], self._log_shape(predictors)
        b = shares.get("background")
        c = shares.get("immune")
        return log_probabilities(self.family, span, *curve, b, c)

    def _is_free(self, name: str) -> bool:
        return name in self.names and name not in self.fixed

    def check_plan(self, estimator: Estimator) -> None:
        self._refuse_one_time()
        if self._is_free("background") and self.plan.screened[self.plan.used].all():
            raise EstimationError(
                "every row starts from devices that were seen working, so the data say nothing of "
                "a background. Add the first inspection of new devices, or leave background out."
            )
        super().check_plan(estimator)

    def _refuse_one_time(self) -> None:
        """A free shape needs inspection times that the stresses do not already account for."""
        plan = self.plan
        aged = plan.time[self.cells.first_row] > 0
        rows = self.cells.first_row[aged]
        terms = len(plan.formulas[0].terms)
        free = self.free[: len(plan.names)]
        if not self.family.has_shape or not free[terms] or np.ptp(plan.since[rows]) > 0:
            return
        times = plan.time[rows]
        scale = plan.formulas[0].matrix[rows]
        left = np.log(times) - scale @ [self.fixed.get(name, 0) for name in plan.names[:terms]]
        columns = np.column_stack([scale[:, free[:terms]], left])
        redundant = orthonormal(columns, self.cells.weights[aged])[2]
        one_time = np.ptp(times) == 0
        if list(redundant) != [columns.shape[1] - 1] or (not one_time and free.sum() > len(times)):
            return
        where = "" if one_time else " at each stress"
        dose = ""
        if one_time and len(plan.variables) == 1:
            name = plan.variables[0]
            dose = f' Or, for the {name} that causes failure, use time="{name}" and no stress.'
        raise EstimationError(
            f"a shape cannot be estimated from one inspection time{where}. Inspect at a second "
            f"time, or give a known shape with fixed=.{dose}"
        )

    @cached_property
    def _if_none_failed(self) -> Array:
        return self.plan.devices.at_risk(np.zeros((1, len(self.plan.table))))

    def _reached(self, cells: Cells, counts: Array) -> Array:
        """Roughly, the fraction of each cell's devices that had not failed before it."""
        return np.clip(counts.sum(axis=0) / cells.pool(self._if_none_failed), 1e-3, 1)

    def line(self, scaled: Scaled, counts: Array, emphasis: Array | float) -> Array:
        (p, _), present = lines.smoothed(counts, scaled.cells.sizes)
        taus = []
        if self.plan.shares:
            trusted = (present > 0) & (np.asarray(emphasis) == 1)
            known = [self._known(name) for name in ("background", "immune")]
            found = shares.guess(
                p, self._reached(scaled.cells, counts), trusted, scaled.span, *known
            )
            free = filter(self._is_free, self.plan.shares)
            taus = [bounded.tau_of(getattr(found, name)) for name in free]
            # A cell that is mostly background says little of the curve.
            present = present * np.minimum(found.failed / p, 1) ** 2
            if scaled.span.aged is not None:
                present = present * scaled.span.aged
            p = found.failed
        # Exact weights save the first start a step. The others only need to be spread out.
        is_first = np.ndim(emphasis) == 0
        precision = self.family.precision(p) if is_first else p * (1 - p)
        weight = emphasis * present * precision
        return np.hstack(
            [lines.line(self.family, scaled.predictors, 0, scaled.span, p, weight), *taus]
        )

    def _known(self, share: str) -> float | None:
        return None if self._is_free(share) else self.fixed.get(share, 0.0)

    def estimate(
        self, samples: Array, estimator: Estimator, start: Array | None = None, full: bool = False
    ) -> Solution:
        found = super().estimate(samples, estimator, start, full)
        rows = np.flatnonzero(found.converged)
        found.converged[rows] = ~self._like_a_long_tail(found.theta[rows], samples[rows], estimator)
        return found

    def _like_a_long_tail(self, theta: Array, samples: Array, estimator: Estimator) -> Array:
        doubtful = np.zeros(len(theta), dtype=bool)
        if not self._is_free("immune") or self.free.sum() == 1:
            return doubtful
        # A profile is costly, and is not needed where the fit has long since levelled off.
        predictors = self.scaled.predictors(self.frame().coordinates(theta))
        y = self.scaled.span.time - predictors[0]
        log_survival = self.family.tails(y, self._log_shape(predictors))[1].v
        levelled_off = (log_survival < np.log(tuning.LEVELLED_OFF)).sum(axis=1) > 1
        if len(rows := np.flatnonzero(~levelled_off)):
            doubtful[rows] = shares.like_a_long_tail(self, estimator, theta[rows], samples[rows])
        return doubtful

    def why_no_estimate(
        self, sample: Array, theta: Array, estimator: Estimator
    ) -> str | EstimationError:
        if self._like_a_long_tail(theta[None], sample[None], estimator)[0]:
            return shares.LONG_TAIL
        return super().why_no_estimate(sample, theta, estimator)

    def why_runaway(self, counts: Array, x: Array) -> str:
        if not self.plan.shares:
            return super().why_runaway(counts, x)
        words = {"background": "background", "immune": "immune share"}
        return shares.NO_CURVE.format(" and ".join(words[name] for name in self.plan.shares))

    def life(self, at: Conditions, of: str | None) -> Life:
        if of is not None and not self.plan.shares:
            raise DataError("this model has one lifetime, so `of` does not apply.")
        check.choice("of", of or "all", ["all", "susceptible"])
        conditions, design = self.plan.use(at)

        def split(theta: Array) -> tuple[Array, Array]:
            predictors = design(theta)
            return predictors[0][..., None], self._log_shape(predictors)[..., None]

        def both_shares(theta: Array) -> tuple[Array, Array]:
            found = {name: each.value[..., None] for name, each in self.shares_in(theta).items()}
            none = np.zeros((len(theta), 1, 1))
            return found.get("background", none), found.get("immune", none)

        susceptible = life_of(self.family, conditions, split)
        if not self.plan.shares or of == "susceptible":
            return susceptible
        return shares.life_of_all(self.family, susceptible, split, both_shares)
