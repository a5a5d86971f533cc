"""The report's parameters, all checked before any data are read."""

from collections.abc import Mapping
from typing import Any

from oneshot import settings
from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.numerics.families import get_family

LAYOUTS = ["auto", "counts", "units", "wide", "cumulative", "readouts", "intervals"]


class Options:
    """One attribute for each parameter of ``your_data``."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        def text(name: str, optional: bool = True) -> Any:
            return settings.text(name, given[name], optional=optional)

        def unset(name: str) -> bool:
            return settings.parse(name, given[name]) in (None, "")

        self.data_file, self.title, self.time_unit = map(text, ("data_file", "title", "time_unit"))
        self.reading = {name: text(name) for name in ("sheet", "encoding", "decimal")}
        self.time, self.failed = text("time", False), text("failed", False)
        self.tested, self.batch = text("tested"), text("batch")
        self.scale, self.shape = text("scale", False), text("shape", False)
        self.causes, self.failure = (
            settings.names(name, given[name]) for name in ("causes", "failure")
        )
        self.layout = check.choice("layout", given["layout"], LAYOUTS)
        self.family, self.cause_family = (
            get_family(given[n]).name for n in ("family", "cause_family")
        )
        self.use, self.fixed = (settings.conditions(name, given[name]) for name in ("use", "fixed"))
        self.fixed = {name: settings.number(name, value) for name, value in self.fixed.items()}
        self.mission_times = None
        if not unset("mission_times"):
            self.mission_times = settings.numbers(
                "mission_times", given["mission_times"], positive=True
            )
        self.b_lives = settings.numbers("b_lives", given["b_lives"], positive=True)
        if self.b_lives[-1] >= 100:
            raise DataError("b_lives are percentages that have failed, so they must be below 100.")
        self.level = settings.number("level", given["level"])
        if not 0.5 <= self.level < 1:
            raise DataError(
                f"level must be at least 0.5 and below 1, such as 0.9, not {self.level:g}."
            )
        self.beta = None if unset("beta") else settings.number("beta", given["beta"], least=0)
        if self.beta is not None and self.beta > 1:
            raise DataError(
                "beta tunes the robust fit, and is at most 1. For a known Weibull shape, use "
                f"fixed, as in {{shape: {self.beta:g}}}."
            )
        self.pilot = settings.number("pilot", given["pilot"], least=0)
        self.seed = settings.whole("seed", given["seed"], least=0)
