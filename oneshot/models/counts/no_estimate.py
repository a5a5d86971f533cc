"""Why one-shot counts have no estimate, in the user's terms."""

from collections.abc import Sequence

import numpy as np

from oneshot.models.counts.plan import Plan
from oneshot.numerics import Array

Groups = list[tuple[str, Array]]
NOTHING_FAILED = (
    "nothing failed, so the data set no upper limit on life. They do set a lower one: leave one "
    "parameter free, by giving any others with fixed=, and use planning.demonstrated."
)


def _groups(plan: Plan) -> Groups:
    """Each value of each stress, then each combination, in words and as a mask of conditions."""
    stresses = plan.stresses(plan.table).iloc[plan.conditions.first_row].reset_index(drop=True)
    groups = []
    for names in [*([name] for name in stresses), list(stresses)]:
        found = stresses.groupby(names).indices if names else {(): stresses.index}
        for values, positions in list(found.items())[:200]:
            pairs = zip(names, values if isinstance(values, tuple) else [values], strict=True)
            words = ", ".join(f"{name} {value}" for name, value in pairs)
            groups.append((f"at {words} " if words else "", stresses.index.isin(positions)))
    return groups


def _shape(
    plan: Plan, groups: Groups, counts: Array, log_shapes: Array, extreme: Array
) -> str | None:
    """The reason, if it is the shape. ``extreme`` marks conditions fitted as all or nothing."""
    time, (failed, survived) = plan.time[plan.conditions.first_row], counts
    varies = plan.formulas[1].terms != ["Intercept"]
    advice = 'Try shape="1".' if varies else 'Try family="exponential".'
    for words, group in groups:
        if varies and np.ptp(time[group]) == 0:
            cause = f"{words}there is one inspection time"
            return f"the shape cannot be estimated, because {cause}. {advice}"
        failures, survivals = time[group & (failed > 0)], time[group & (survived > 0)]
        apart = len(failures) and len(survivals) and survivals.max() <= failures.min()
        if apart and extreme[group].any():
            last = f"{survivals.max():g}"
            cause = f"every survivor was inspected by time {last} and no failure was seen earlier"
            if failures.min() == time[group].max():
                cause = "nothing failed before the last inspection"
            return (
                f"the shape has no finite estimate (separation), because {words}{cause}. {advice}"
            )
    if not extreme.any() and log_shapes.min() + np.log(np.ptp(np.log(time))) < -2:
        return (
            "the shape has no positive estimate, because failures do not become more frequent "
            f"with time. Check the time column. {advice}"
        )
    return None


def _events(plan: Plan) -> list[str]:
    """What it means for each outcome, surviving last, never to be seen."""
    causes = [f" of {name}" if len(plan.outcomes) > 1 else "" for name in plan.outcomes]
    return [*(f"nothing failed{cause}" for cause in causes), "everything failed"]


def one_sided(plan: Plan, counts: Array) -> str | None:
    """The reason, if some outcome never occurred."""
    if not counts[:-1].any():
        return NOTHING_FAILED
    for event, count in zip(_events(plan), counts, strict=True):
        if not count.any():
            return f"{event}, so the data bound that life on one side only."
    return None


def too_robust(beta: float) -> str:
    return (
        f"at beta={beta:g} there is no finite estimate: the divergence keeps falling as the "
        "fit gives up on some conditions altogether. Try a smaller beta or fewer terms."
    )


def runaway(plan: Plan, counts: Array, log_p: Array, log_shapes: Array | None) -> str:
    """The reason, from the counts and from the fit that maximum likelihood ran off to."""
    groups, extreme = _groups(plan), log_p < np.log(1e-6)
    for words, group in groups:
        for event, count, gone in zip(_events(plan), counts, extreme, strict=True):
            if not count[group].any() and gone[group].all():
                return (
                    f"there is no finite estimate (separation), because {words}{event}. "
                    "Use fewer terms, or test where some devices fail and some survive."
                )
    if log_shapes is not None and (
        reason := _shape(plan, groups, counts, log_shapes, np.logical_or(*extreme))
    ):
        return reason
    if extreme.any():
        return (
            "there is no finite estimate (separation), because the stresses and times split the "
            "failures from the survivors. Use fewer terms, or test nearer to the dividing line."
        )
    return (
        "the data do not determine every parameter: the likelihood has no isolated maximum. Use "
        "fewer terms."
    )


def few_batches(plan: Plan, bases: Sequence[Array], needed: int) -> str | None:
    """The reason, if the plan has too few batches to outvote one, whatever they show."""
    batches, instead = plan.batches, "Or use beta=0, and check the residuals."
    if len(batches) < needed:
        return (
            f"there are too few batches to outvote one: this model needs {needed}, and the data "
            f"have {len(batches)}. If a row pools several batches, give each its own row. {instead}"
        )
    for formula, basis in zip(plan.formulas, bases, strict=True):
        leverage = (np.linalg.qr(basis)[0] ** 2).sum(axis=1)
        if (alone := leverage > 1 - 1e-9).any():
            return (
                f"there are too few batches to outvote {plan.describe(batches, alone)}, which "
                f"alone determines a term of {formula.text!r}. Test more batches there. {instead}"
            )
    return None


def no_majority(plan: Plan, beta: float, kept: Array, indispensable: Array) -> str:
    """The reason that a fit by batch is refused, though the likelihood has a maximum."""
    batches = plan.batches
    if kept.mean() <= 0.5:
        more = " Or allow for uneven batches, with dispersion=True." * (len(plan.outcomes) == 1)
        return (
            f"no majority of batches agrees on one curve: at beta={beta:g} the best fit sets aside "
            f"{(~kept).sum():,} of {len(kept):,}. Check the family and the formula."
            f"{more * (not plan.dispersion)}"
        )
    if beta and indispensable.any():
        aside = f"sets aside {plan.describe(batches, ~kept)}, and " * (not kept.all())
        rest = "batches that do not determine it"
        if not indispensable[kept].all():
            rest = f"{plan.describe(batches, indispensable)}, which no other batch can check"
        return (
            f"there are too few informative batches to outvote one: at beta={beta:g} the best fit "
            f"{aside}rests on {rest}. Test more batches in which some devices fail and some "
            "survive. Or use beta=0, and check the residuals."
        )
    if beta:
        return too_robust(beta)
    return "the correlation has no estimate below 1: in nearly every batch, all failed or none."
