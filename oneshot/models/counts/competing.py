"""One-shot devices that can fail from any of several exponential causes."""

import numpy as np
from scipy import special

from oneshot.inference.life import Life, life_of
from oneshot.inference.problem import Estimator
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import CountProblem, Scaled
from oneshot.numerics import Array
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Exponential
from oneshot.numerics.jet import Jet
from oneshot.numerics.linalg import cholesky, solve
from oneshot.numerics.solver import Solution

_EXPONENTIAL = Exponential()


class CompetingProblem(CountProblem):
    single_minimum = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sample_shape = (len(plan.table), len(plan.outcomes))

    def log_probabilities(self, span: Span, predictors: list[Array]) -> list[Jet]:
        log_hazards = span.log_length - np.stack(predictors)
        top = log_hazards.max(axis=0)
        shares = np.exp(log_hazards - top)
        shares /= (scaled_total := shares.sum(axis=0))
        curvature = -shares[:, None] * shares
        for cause, share in enumerate(shares):
            curvature[cause, cause] += share
        total = Jet(top + np.log(scaled_total), -shares, curvature)
        (failed, slope, bend), survived = _EXPONENTIAL.standard_tails(total.v)
        # A cause's probability is its hazard times P(failed) / (total hazard).
        common = total.chain(failed - total.v, slope - 1, bend)
        own = np.eye(len(shares))[:, :, None, None]
        causes = [
            Jet(common.v + v, common.d - own[r], common.dd) for r, v in enumerate(log_hazards)
        ]
        return [*causes, total.chain(*survived)]

    def log_shares(self, predictors: list[Array]) -> Array:
        """Each cause's log share (n, condition, cause) of all failures, up to a constant."""
        return -np.stack(predictors, axis=2)

    def estimate(
        self, samples: Array, estimator: Estimator, start: Array | None = None, full: bool = False
    ) -> Solution:
        found = super().estimate(samples, estimator, start, full)
        if estimator.beta > 0:
            # Misfit in the other causes can hold up a rate that the data would send to zero.
            # That minimum says nothing about the rate, so it counts only if the likelihood has one.
            sums, counts = self.scaled.predictors, self.cells.counts(samples)
            pairs = list(
                zip([*np.flatnonzero(self.plan.is_scale).tolist(), 0], counts, strict=True)
            )
            unseen = [
                np.isnan(cholesky(sums.block(n > 0, r, r))).any(axis=(1, 2)) for r, n in pairs
            ]
            rows = np.flatnonzero(found.converged & np.any(unseen, axis=0))
            if len(rows):
                found.converged[rows] = self.most_likely(samples[rows]).converged
        return found

    def line(self, scaled: Scaled, observed: Array, emphasis: Array | float) -> Array:
        sums, starts = scaled.predictors, []
        p = (observed * scaled.cells.sizes + 0.5) / (scaled.cells.sizes + len(observed) / 2)
        log_scales = scaled.span.log_length - np.log(p[:-1] * -np.log(p[-1]) / (1 - p[-1]))
        for r, log_scale in enumerate(log_scales):
            weight = emphasis * p[r] * np.sqrt(p[-1])
            right = (weight * (log_scale - sums.offsets[r]) * sums.weights) @ sums.bases[r]
            starts.append(solve(sums.block(weight, r, r), right))
        return np.hstack(starts)

    def life(self, at: Conditions, of: str | None) -> Life:
        (conditions, design), causes = self.plan.use(at), self.plan.outcomes
        acting = [causes.index(check.choice("of", of, causes))] if of else slice(None)

        def split(theta: Array) -> tuple[Array, Array]:
            log_scale = -special.logsumexp(-np.stack(design(theta))[acting], axis=0)[..., None]
            return log_scale, np.zeros_like(log_scale)

        return life_of(_EXPONENTIAL, conditions, split)
