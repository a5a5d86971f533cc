"""One-shot devices that can fail from any of several exponential causes."""

from itertools import compress

import numpy as np
from scipy import special

from oneshot.inference.life import Life, life_of
from oneshot.inference.problem import Estimator
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import lines
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import CountProblem, Scaled
from oneshot.numerics import Array
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Exponential
from oneshot.numerics.jet import Jet
from oneshot.numerics.linalg import is_definite, solve
from oneshot.numerics.predictors import Predictors
from oneshot.numerics.shares import Share
from oneshot.numerics.solver import Solution

_EXPONENTIAL = Exponential()


class CompetingProblem(CountProblem):
    single_minimum = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.sample_shape = (len(plan.table), len(plan.outcomes))

    def log_probabilities(
        self, span: Span, predictors: list[Array], shares: dict[str, Share]
    ) -> list[Jet]:
        log_hazards = span.log_length - np.stack(predictors)
        top = log_hazards.max(axis=0)
        parts = np.exp(log_hazards - top)
        parts /= (scaled_total := parts.sum(axis=0))
        curvature = -parts[:, None] * parts
        for cause, part in enumerate(parts):
            curvature[cause, cause] += part
        total = Jet(top + np.log(scaled_total), -parts, curvature)
        (failed, slope, bend), survived = _EXPONENTIAL.standard_tails(total.v)
        # A cause's probability is its hazard times P(failed) / (total hazard).
        common = total.chain(failed - total.v, slope - 1, bend)
        own = np.eye(len(parts))[:, :, None, None]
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
        if estimator.beta == 0:
            return super().estimate(samples, estimator, start, full)
        # Misfit in the other causes can hold up a rate that the data would send to zero. That
        # minimum says nothing about the rate, so it counts only if the likelihood has one.
        hopeless = self._thinly_seen(self.cells.counts(samples))
        if hopeless.any():
            hopeless[hopeless] = ~self.most_likely(samples[hopeless]).converged
        found = Solution.nowhere(len(samples), len(self.names), self.free.sum())
        if len(rows := np.flatnonzero(~hopeless)):
            near = None if start is None else start[rows]
            found.update(rows, super().estimate(samples[rows], estimator, near, full))
        return found

    def _thinly_seen(self, counts: Array) -> Array:
        """Whether, in each sample, some outcome is in too few conditions to fix its own curve."""
        scaled = self.scaled
        bases = list(compress(scaled.predictors.bases, self.plan.is_scale))
        if not all(self.plan.is_scale):  # a shape needs a second time too
            log_time = scaled.span.time - scaled.span.time.mean()
            bases = [np.column_stack([basis, log_time]) for basis in bases]
        thin = np.zeros(counts.shape[1], dtype=bool)
        for basis, seen in zip([*bases, bases[0]], counts > 0, strict=True):
            thin |= ~is_definite(Predictors([basis], self.cells.weights).block(seen, 0, 0))
        return thin

    def line(self, scaled: Scaled, counts: Array, emphasis: Array | float) -> Array:
        p, present = lines.smoothed(counts, scaled.cells.sizes)
        sums = scaled.predictors
        starts = []
        log_scales = scaled.span.log_length - np.log(p[:-1] * -np.log(p[-1]) / (1 - p[-1]))
        for r, log_scale in enumerate(log_scales):
            weight = emphasis * present * p[r] * np.sqrt(p[-1])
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
