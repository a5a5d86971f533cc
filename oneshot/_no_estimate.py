"""Why one-shot counts have no estimate, in the user's terms."""

from typing import TYPE_CHECKING

import numpy as np

from ._jet import Array

if TYPE_CHECKING:
    from ._counts import CountModel

Groups = list[tuple[str, Array]]


def _groups(model: "CountModel") -> Groups:
    """Each value of each stress, then each combination, in words and as a mask of conditions."""
    stresses = model._stresses(model._table).iloc[model._first_row].reset_index(drop=True)
    groups = []
    for names in [*([name] for name in stresses), list(stresses)]:
        found = stresses.groupby(names).indices if names else {(): stresses.index}
        for values, positions in list(found.items())[:200]:
            pairs = zip(names, values if isinstance(values, tuple) else [values], strict=True)
            words = ", ".join(f"{name} {value}" for name, value in pairs)
            groups.append((f"at {words} " if words else "", stresses.index.isin(positions)))
    return groups


def _shape(
    model: "CountModel", groups: Groups, counts: Array, log_shapes: Array, extreme: Array
) -> str | None:
    """The reason, if it is the shape. ``extreme`` marks conditions fitted as all or nothing."""
    time, (failed, survived) = model._time[model._first_row], counts
    varies = model._formulas[1].terms != ["Intercept"]
    advice = 'Try shape="1".' if varies else 'Try family="exponential".'
    for words, group in groups:
        if varies and np.ptp(time[group]) == 0:
            return (
                f"the shape cannot be estimated, because {words}there is one inspection time. "
                f"{advice}"
            )
        failures, survivals = time[group & (failed > 0)], time[group & (survived > 0)]
        if (
            extreme[group].any()
            and len(failures)
            and len(survivals)
            and survivals.max() <= failures.min()
        ):
            cause = (
                f"every survivor was inspected by time {survivals.max():g} and no failure was "
                "seen earlier"
            )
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


def explain(model: "CountModel", sample: Array, theta: Array, beta: float) -> str:
    """Name the cause, from the counts and from ``theta``, where the search ran off to."""
    counts = model._counts(sample[None])[:, 0]
    causes = [f" of {name}" if len(counts) > 2 else "" for name in model._outcomes]
    events = [*(f"nothing failed{cause}" for cause in causes), "everything failed"]
    if not counts[:-1].any():
        return "nothing failed, so the data set no upper limit on life. Test longer or harder."
    for event, count in zip(events, counts, strict=True):
        if not count.any():
            return f"{event}, so the data bound that life on one side only."
    if beta > 0:
        ml = model._estimate(sample[None], 0, {}, None, True)
        if not ml.converged[0]:
            return explain(model, sample, ml.theta[0], 0)
        return (
            f"at beta={beta:g} there is no finite estimate: the divergence keeps falling as the "
            "fit gives up on some conditions altogether. Try a smaller beta or fewer terms."
        )
    groups, extreme = _groups(model), model._log_p(theta[None])[:, 0] < np.log(1e-6)
    for words, group in groups:
        for event, count, gone in zip(events, counts, extreme, strict=True):
            if not count[group].any() and gone[group].all():
                return (
                    f"there is no finite estimate (separation), because {words}{event}. "
                    "Use fewer terms, or test where some devices fail and some survive."
                )
    log_shapes = model._log_shapes(theta)
    if log_shapes is not None and (
        reason := _shape(model, groups, counts, log_shapes, np.logical_or(*extreme))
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
