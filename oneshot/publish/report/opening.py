"""The top of a report, for a customer: the answer, the doubts, and what was assumed."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import special

from oneshot import show
from oneshot.inputs import checks as check
from oneshot.inputs.headers import split, unit_of
from oneshot.inputs.time_units import HOURS, standard_name
from oneshot.publish.report.blocks import Doubt, Heading, Section
from oneshot.report import readings, words
from oneshot.report.analysis import Findings, describe_readings


def where(found: Findings, condition: Mapping[str, Any]) -> str:
    """A condition in the user's own units."""
    formulas = found.model.problem.plan.formulas
    parts = []
    for name, value in condition.items():
        text = show.describe({"": value}).removeprefix(" = ")
        degrees = next((f.thermometers[name].unit for f in formulas if name in f.thermometers), "")
        if degrees and re.fullmatch(r"[-\d.,]+", text):
            parts.append(f"{text} {degrees}" if len(condition) == 1 else f"{name} {text} {degrees}")
            continue
        name_has_unit = split(name, True)[1] != ""
        unit = unit_of(check.column(found.recipe.sheet.rows, name))
        unit = unit if text[-1].isdigit() and not name_has_unit else ""
        parts.append(f"{name} = {text} {unit}".rstrip())
    return ", ".join(parts)


def in_use(found: Findings) -> str:
    return f" at {where(found, found.at)}" if found.at else ""


def confidence(found: Findings) -> str:
    return f"{100 * found.recipe.options.level:g}%"


def _capital(text: str) -> str:
    text = text.strip()
    return text[0].upper() + text[1:]


def title(found: Findings) -> Section:
    options = found.recipe.options
    source = found.recipe.sheet.source
    if name := options.reading["sheet"]:
        source += f", sheet {name}"
    made = f"{date.today()}. Data: {source}. oneshot {version('oneshot-book')}."
    return Heading(options.title or "Life test report", 1), made


def _outlasted(found: Findings) -> str:
    """With no model at all, a time is vouched for by the devices that were seen to outlast it."""
    options = found.recipe.options
    plan = found.model.problem.plan
    time = min(max(options.mission_times, default=np.inf), plan.time.max())
    devices = int(plan.tested[(plan.time >= time) & (plan.since < time)].sum())
    least = words.percent(special.betaincinv(devices, 1, 1 - options.level), down=True)
    mix = " under the mix of stresses tested" if plan.variables else ""
    return (
        f"Nothing failed. Reliability at {time:,g}{words.unit_suffix(found.recipe.sheet.time_unit)}"
        f"{mix} is at least {least} with {confidence(found)} confidence, from the {devices:,} "
        "devices tested that long."
    )


def _headline(found: Findings) -> str:
    percent = found.recipe.options.percent
    unit = found.recipe.sheet.time_unit
    life = f"the B{percent:g} life"
    sure = f"with {confidence(found)} confidence"
    if found.estimate is None and found.lower is None:
        return _outlasted(found)
    least = f"at least {words.duration(found.lower or 0, unit, down=True)} {sure}"
    if found.estimate is None:
        return "Nothing failed. " + _capital(f"{in_use(found)} {life} is {least}.")
    if not found.lower:
        least = "the data set no lower bound on it"
    if found.estimate == 0:
        said = f"over {percent:g}% of the devices never worked, so {life} is zero"
    elif found.lower == np.inf:
        said = f"under {percent:g}% of the devices ever fail, {sure}, so {life} is never reached"
    elif found.estimate == np.inf:
        said = f"under {percent:g}% of the devices are expected ever to fail; for {life}, {least}"
    else:
        said = f"{life} is {words.duration(found.estimate, unit)}, and {least}"
    return _capital(f"{in_use(found)} {said}.")


def _missions(found: Findings) -> Iterator[str]:
    times = found.recipe.options.mission_times
    if not times or not found.bounds:
        return
    lead = next(iter(found.bounds.values()))
    table = lead.lower(lambda fit, **how: fit.reliability(times, found.at, **how))
    for time, (_, row) in zip(times, table.iterrows(), strict=True):
        parts = [words.percent(row["estimate"])] if "estimate" in row else []
        if not np.isnan(row["lower"]):
            least = words.percent(row["lower"], down=True)
            parts.append(f"at least {least} with {confidence(found)} confidence")
        age = f"{time:,g}{words.unit_suffix(found.recipe.sheet.time_unit)}"
        yield f"The reliability at {age} is {', and '.join(parts)}."


def _failure_rate(found: Findings) -> Iterator[str]:
    """A constant rate follows from any one B-life."""
    recipe = found.recipe
    unit = standard_name(recipe.sheet.time_unit or "hours")
    constant = recipe.family == "exponential" and not (recipe.background or recipe.immune)
    if not constant or not found.lower or unit not in HOURS:
        return
    per_billion_hours = -1e9 * np.log1p(-recipe.options.percent / 100) / HOURS[unit]
    most = f"at most {words.rounded(1.005 * per_billion_hours / found.lower)}"
    most += f" with {confidence(found)} confidence"
    if found.estimate is not None:
        most = f"{words.rounded(per_billion_hours / found.estimate)}, and {most}"
    assumed = "" if recipe.sheet.time_unit else ", if the times are in hours"
    yield f"In FITs, or failures per billion device-hours, the failure rate is {most}{assumed}."


def _shares(found: Findings) -> Iterator[str]:
    fit = next((each.fit for each in found.bounds.values()), None)
    if fit is not None and found.recipe.background:
        share = words.percent(fit.params["background"])
        yield f"About {share} of the devices never worked. The answer counts them as failures."
    if fit is not None and found.recipe.immune:
        yield (
            f"The failures level off: about {words.percent(fit.params['immune'])} of the working "
            "devices never fail in this way. The answer is for all devices, including those."
        )


def _assumed(found: Findings) -> str:
    recipe = found.recipe
    family = words.family_name(recipe.family)
    model = f"{family} lifetimes"
    if recipe.sheet.causes:
        model = f"competing {family} causes, {words.listed(recipe.sheet.causes)}"
    if stresses := found.model.problem.plan.variables:
        model += f", which depend on {words.listed(stresses)}"
    known = ""
    if fixed := recipe.options.fixed:
        values = (f"{name.replace('_', ' ')} {value:g}" for name, value in fixed.items())
        known = f" Taken as known: {words.listed(values)}."
    percent = recipe.options.percent
    return (
        f"The test is taken to have {found.devices:,} separate devices, of which "
        f"{found.failures:,} failed. The model is {model}.{known} The B{percent:g} life is the "
        f"time by which {percent:g}% have failed."
    )


def _reading(found: Findings) -> Iterator[str]:
    reading = found.recipe.sheet.reading
    if reading.reason:
        meaning = readings.MEANINGS.get(reading.layout, "the same devices, inspected again")
        yield f"The rows were read as {meaning}, because {reading.reason}."
    if found.readings:
        line = describe_readings(found.readings, found.recipe)
        if not any(line in doubt for doubt in found.doubts):
            yield line


def answer(found: Findings) -> Section:
    """One sentence, then whatever should make the reader doubt it."""
    screened = []
    if found.screened.fit is not None and not found.suspects:
        screened = ["A robust fit, which discounts implausible batches, finds no record to accuse."]
    return (
        Heading(_headline(found), 0),
        *_missions(found),
        *_failure_rate(found),
        *_shares(found),
        *map(Doubt, found.doubts),
        *_reading(found),
        _assumed(found),
        *screened,
    )
