"""One-shot devices that can fail from any of several causes, each with a shape."""

import numpy as np
from scipy import special

from oneshot.inference.life import Life, life_of
from oneshot.inputs import checks as check
from oneshot.inputs.checks import Conditions
from oneshot.models.counts import lines
from oneshot.models.counts.competing import CompetingProblem
from oneshot.models.counts.plan import Plan
from oneshot.models.counts.problem import Scaled
from oneshot.numerics import Array, causes
from oneshot.numerics.causes import Span
from oneshot.numerics.families import Family
from oneshot.numerics.jet import Jet
from oneshot.numerics.shares import Share
from oneshot.numerics.solver import invert


class AgeingProblem(CompetingProblem):
    single_minimum = False

    def __init__(self, plan: Plan, family: Family) -> None:
        super().__init__(plan)
        self.family = family
        self.nodes = causes.nodes(len(plan.outcomes))

    def log_probabilities(
        self, span: Span, predictors: list[Array], shares: dict[str, Share]
    ) -> list[Jet]:
        return causes.log_probabilities(self.family, span, predictors)

    def log_shares(self, predictors: list[Array]) -> Array:
        ever = Span(causes.end_of_life(self.family, predictors))
        return np.stack(
            [jet.v for jet in self.log_probabilities(ever, predictors, {})[:-1]], axis=2
        )

    def line(self, scaled: Scaled, counts: Array, emphasis: Array | float) -> Array:
        p, present = lines.smoothed(counts, scaled.cells.sizes)
        starts = []
        # Each cause alone would fail this fraction, if its share of the hazard never changed.
        alone = 1 - p[-1] ** (p[:-1] / (1 - p[-1]))
        for r, own in enumerate(alone):
            weight = emphasis * present * p[r] * (1 - own)
            starts.append(
                lines.line(self.family, scaled.predictors, 2 * r, scaled.span, own, weight)
            )
        return np.hstack(starts)

    def life(self, at: Conditions, of: str | None) -> Life:
        (conditions, design), names = self.plan.use(at), self.plan.outcomes

        def alone(r: int) -> Life:
            def split(theta: Array) -> tuple[Array, Array]:
                log_scale, log_k = design(theta)[2 * r : 2 * r + 2]
                return log_scale[..., None], log_k[..., None]

            return life_of(self.family, conditions, split)

        if of:
            return alone(names.index(check.choice("of", of, names)))
        lives = [alone(r) for r in range(len(names))]

        def log_hazard(theta: Array, log_times: Array) -> Array:
            return special.logsumexp([life.log_hazard(theta, log_times) for life in lives], axis=0)

        def log_quantile(theta: Array, p: Array) -> Array:
            # It is no later than that of any cause alone, and one cause has its share of p.
            low, high = (
                np.min([life.log_quantile(theta, each) for life in lives], axis=0)
                for each in (p / len(lives), p)
            )
            wanted = np.broadcast_to(np.log(-np.log1p(-p)), low.shape)
            return invert(lambda log_times: log_hazard(theta, log_times), wanted, low, high)

        return Life(
            conditions,
            log_hazard,
            log_quantile,
            lambda theta: causes.log_mean(self.family, design(theta)),
        )
