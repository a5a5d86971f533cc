"""Why one-shot counts have no estimate, in the user's terms. Every piece of advice must work."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import optimize

from oneshot.errors import NOTHING_FAILED, NoMajority
from oneshot.models.counts.plan import Plan
from oneshot.numerics import Array
from oneshot.numerics.predictors import Predictors

Groups = list[tuple[str, Array]]
EXACT = (
    "If a failure's time is when it failed, these are exact lifetimes and not inspections: fit "
    "them with lifelines, reliability or R's survreg. Otherwise check the time column."
)
JACKKNIFE_ADVICE = 'For those, name the lots in batch=, and use interval="jackknife".'
_KNOWN_SHAPE = "If the shape is known from other tests, give it with fixed=."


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
        "fit gives up on some conditions altogether. Try a smaller beta."
    )


def _pushed(columns: Array, failed: Array, survived: Array) -> Array:
    """Which conditions some mix of the columns can push towards all or nothing, spoiling none."""
    sign, mixed = np.sign(survived - failed)[:, None], (failed > 0) & (survived > 0)
    if mixed.all() or not columns.size:
        return np.zeros(len(columns), dtype=bool)
    towards = (sign * columns)[~mixed]
    level = {"A_eq": columns[mixed], "b_eq": np.zeros(mixed.sum())} if mixed.any() else {}
    best = optimize.linprog(
        -towards.sum(axis=0), -towards, 0 * towards[:, 0], bounds=(-1, 1), **level
    )
    return np.abs(columns @ best.x) > 1e-6 if best.success else np.zeros(len(columns), dtype=bool)


def _by_stress(plan: Plan, groups: Groups, counts: Array, scales: Sequence[Array]) -> str | None:
    """The reason, if the stresses alone can send some lives to zero or infinity."""
    events = _events(plan)
    for r, basis in enumerate(scales):
        if not (pushed := _pushed(basis, counts[r], counts[-1])).any():
            continue
        cause = "the stresses split the failures from the survivors"
        for words, group in reversed(groups):
            for outcome in (-1, r):
                if pushed[group].all() and not counts[outcome][group].any():
                    cause = words + events[outcome]
        return (
            f"there is no finite estimate (separation), because {cause}. Test where some devices "
            "fail and some survive, or give a known coefficient with fixed=."
        )
    return None


def _by_time(plan: Plan, groups: Groups, counts: Array, extreme: Array) -> str | None:
    """The reason, if the failures at some stress all lie at one step in time."""
    time, (failed, survived) = plan.time[plan.conditions.first_row], counts
    varies = plan.formulas[1].terms != ["Intercept"]
    for words, group in groups:
        if varies and np.ptp(time[group]) == 0:
            cause = f"{words}there is one inspection time"
            return f'the shape cannot be estimated, because {cause}. Try shape="1".'
        failures, survivals = time[group & (failed > 0)], time[group & (survived > 0)]
        apart = len(failures) and len(survivals) and survivals.max() <= failures.min()
        if apart and extreme[group].any() and (varies or not plan.variables):
            between = f"{survivals.max():g} and {failures.min():g}"
            cause = f"the failures lie between {between}, and no more can be said"
            if survivals.max() == failures.min():
                cause = f"only at time {failures.min():g} did some fail and some survive"
            if failures.min() == time[group].max():
                cause = "nothing failed before the last inspection"
            advice = 'Try shape="1".' if varies else "Inspect at more times near there."
            return (
                f"the shape has no finite estimate (separation), because {words}{cause}. {advice}"
            )
    return None


def failures_first(time: Array, failed: Array, survived: Array, groups: Iterable[Array]) -> bool:
    """Whether, in each group that has both, no failure is recorded later than any survivor."""
    spans = [(time[g][failed[g] > 0], time[g][survived[g] > 0]) for g in groups]
    both = [(f, s) for f, s in spans if len(f) and len(s)]
    return bool(both) and all(f.max() <= s.min() and f.min() < s.max() for f, s in both)


def runaway(plan: Plan, counts: Array, sums: Predictors, x: Array, log_p: Array) -> str:
    """The reason, from the counts and from ``x``, where maximum likelihood ran off to."""
    groups, extreme = _groups(plan), (log_p < np.log(1e-6)).any(axis=0)
    scales = [basis for basis, is_scale in zip(sums.bases, plan.is_scale, strict=True) if is_scale]
    if reason := _by_stress(plan, groups, counts, scales):
        return reason
    shapes = [q for q, basis in enumerate(sums.bases) if basis.size and not plan.is_scale[q]]
    log_k, time = np.array(sums(x))[shapes, 0], plan.time[plan.conditions.first_row]
    if len(plan.outcomes) > 1 and shapes:
        wildest = plan.outcomes[shapes[np.abs(log_k).max(axis=1).argmax()] // 2]
        return (
            f"the shape of {wildest} has no finite estimate: its failures do not show how it ages. "
            f"Inspect at more times. {_KNOWN_SHAPE}"
        )
    if shapes:
        if reason := _by_time(plan, groups, counts, extreme):
            return reason
        if failures_first(time, counts[0], counts[1], (group for _, group in groups)):
            return f"failures fall with time: each is recorded before every survivor. {EXACT}"
        if log_k.min() + np.log(np.ptp(np.log(time))) < -2:
            return (
                "the shape has no positive estimate, because failures do not become more frequent "
                f"with time. Check the time column. {_KNOWN_SHAPE}"
            )
        if extreme.any():
            return (
                "there is no finite estimate (separation), because a line in "
                f"{', '.join(plan.variables)} and time splits the failures from the survivors. "
                f"Test nearer to that line. {_KNOWN_SHAPE}"
            )
    return (
        "the data do not determine every parameter: the likelihood has no isolated maximum. Test "
        "at more conditions, or give a known value with fixed=."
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


def no_majority(plan: Plan, beta: float, kept: Array, indispensable: Array) -> str | NoMajority:
    """The reason that a fit by batch is refused, though the likelihood has a maximum."""
    batches = plan.batches
    if kept.mean() <= 0.5:
        remedy = ""
        if plan.devices.reinspected:
            remedy = f" Or the lots may differ. {JACKKNIFE_ADVICE[:-1]} at beta=0."
        elif len(plan.outcomes) == 1 and not plan.dispersion:
            remedy = " Or allow for uneven batches, with dispersion=True."
        return NoMajority(
            f"no majority of batches agrees on one curve: at beta={beta:g} the best fit sets aside "
            f"{(~kept).sum():,} of {len(kept):,}. Check the family and the formula.{remedy}"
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
