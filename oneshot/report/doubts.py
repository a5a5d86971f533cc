"""What should make a reader doubt an answer, once it has been found."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError, EstimationError
from oneshot.inputs import checks as check
from oneshot.models.counts.fit import CountFit
from oneshot.numerics.families import FAMILIES
from oneshot.report import readings, words
from oneshot.report.bounds import Question
from oneshot.report.models import Recipe, first_recipe
from oneshot.report.sheet import read

_AS_GOOD = 2.0  # in AIC
_MUCH_LOWER = 0.8  # of a bound
_SELDOM = 0.02  # the chance that separate devices rise throughout, below which that is a sign


@dataclass(frozen=True)
class OtherReading:
    """The answer by maximum likelihood, had the sheet been read with another ``layout``."""

    layout: str
    estimate: float | None
    devices: int


def other_readings(recipe: Recipe, answer: Question) -> Iterator[OtherReading]:
    sheet = recipe.sheet
    for layout in sheet.reading.others:
        kept = recipe.options.layout - set(readings.MEANINGS)
        options = replace(recipe.options, layout=kept | {layout})
        with suppress(DataError):
            model = first_recipe(read(sheet.original, sheet.source, options), options).model()
            estimate = None
            with suppress(EstimationError):
                estimate = answer(model.fit())["estimate"].item()
            yield OtherReading(layout, estimate, model.devices)


def sign_of_reinspection(recipe: Recipe, fit: CountFit, misfits: bool) -> str:
    """Any evidence against separate devices, where the sheet allows other readings."""
    reading = recipe.sheet.reading
    if reading.sign or misfits or reading.series is None or "cumulative" not in reading.others:
        return reading.sign
    samples = fit.model.simulate(fit.params, 500, rng=recipe.options.seed)
    rising = readings.rises_throughout(samples.reshape(*samples.shape[:2], -1), reading.series)
    if rising.mean() < _SELDOM:
        return "The counts never fall, which those of separate devices would very likely have done."
    return ""


def rival_families(recipe: Recipe, fit: CountFit) -> dict[str, CountFit | None]:
    """Maximum likelihood in each family worth comparing; None where there is no estimate."""
    causes = len(recipe.sheet.causes)
    names = ["exponential", "weibull"] if causes else list(FAMILIES)
    # A known shape belongs to one family, and causes need failures to show that they age.
    if (
        any("shape" in name for name in recipe.options.fixed)
        or fit.model.outcomes().sum() < 10 * causes
    ):
        names = []
    fits: dict[str, CountFit | None] = {recipe.family: fit}
    for name in names:
        if name not in fits:
            fits[name] = None
            with suppress(DataError, EstimationError):
                fits[name] = replace(recipe, family=name).model().fit()
    return fits


def lower_family(
    recipe: Recipe, fits: Mapping[str, CountFit | None], answer: Question
) -> Iterator[str]:
    interval = "wald" if recipe.sheet.causes else "profile"  # ageing causes are slow to profile

    def bound(fit: CountFit) -> float:
        with suppress(EstimationError):
            return answer(fit, level=recipe.options.level, side="lower", interval=interval)[
                "lower"
            ].item()
        return np.nan

    own = fits[recipe.family]
    assert own is not None
    rivals = {
        name: fit
        for name, fit in fits.items()
        if fit and fit is not own and fit.aic < own.aic + _AS_GOOD
    }
    if recipe.family in ("weibull", "gamma"):  # whose bounds already allow for a shape of 1
        rivals.pop("exponential", None)
    ours = bound(own) if rivals else np.nan
    shares = {name: bound(fit) / ours for name, fit in rivals.items() if 0 < ours < np.inf}
    if lower := [name for name in shares if shares[name] < _MUCH_LOWER]:
        lowest = min(lower, key=shares.__getitem__)
        setting = "cause_family" if recipe.sheet.causes else "family"
        each = (f"the {words.family_name(name)}, {1 - shares[name]:.0%} lower" for name in lower)
        yield (
            f"Another family fits at least about as well, and gives a much lower bound: "
            f"{'; '.join(each)}. Unless you know the family, set {setting} to {lowest}."
        )


def _beyond_the_stresses(fit: CountFit, at: Mapping[str, Any]) -> Iterator[str]:
    """Only a stress at which something failed says how long life is there."""
    plan = fit.problem.plan
    failing = fit.model.outcomes().reshape(len(plan.table), -1).any(axis=1) & (plan.time > 0)
    for name, value in at.items():
        if any(name in formula.levels for formula in plan.formulas) or not failing.any():
            continue
        with suppress(DataError):
            levels = check.numeric(check.column(plan.table, name))[failing]
            asked = check.numeric(pd.Series([value])).item()
            low, high = levels.min(), levels.max()
            if max(low - asked, asked - high) > (high - low) / 4:
                seen = f"only at {low:g}" if low == high else f"from {low:g} to {high:g}"
                yield (
                    f"Far extrapolation: {name} = {asked:g} is far from where failures were "
                    f"seen, which was {seen}. The bounds assume that the same law holds there."
                )


def extrapolations(fit: CountFit, at: Mapping[str, Any], last_mission: float) -> Iterator[str]:
    yield from _beyond_the_stresses(fit, at)
    last = fit.problem.plan.time.max()
    if last_mission > 2 * last:
        yield (
            f"Far extrapolation: the mission time {last_mission:,g} is over twice the last "
            f"inspection, {last:,g}. Compare the families below."
        )
    of = "susceptible" if fit.problem.plan.shares else None
    most = 1 - fit.reliability(last, fit.model.conditions, of=of)["estimate"].min()
    if most < 0.4:
        yield (
            f"Far extrapolation: under the fit at most {words.percent(most)} wear out in the test, "
            "so the mean life and any later B-life rest on the family's unseen tail."
        )
