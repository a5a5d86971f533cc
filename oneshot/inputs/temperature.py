"""Temperatures for the Arrhenius law, in whichever unit a column gives."""

import re
import warnings

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.inputs.headers import split, unit_of
from oneshot.numerics import Array

_BOLTZMANN, _FREEZING = 8.617333262e-5, 273.15  # eV per kelvin; kelvin
_NAMES = {"c": "°C", "f": "°F", "k": "K"}


def arrhenius(celsius: pd.Series) -> pd.Series:
    """1 / (k T), so that the coefficient is an activation energy in electronvolts."""
    kelvin = celsius + _FREEZING
    return 1 / (_BOLTZMANN * kelvin.where(kelvin > 0))


def stated_unit(values: pd.Series) -> str | None:
    """The unit that a column of temperatures states: °C, °F or K."""
    unit, words = unit_of(values), split(values.name)[0]
    named = re.search(r"celsius|fahrenheit|kelvin|^(?:t|temp|temperature)(?:deg)?([cfk])$", words)
    short = re.fullmatch(
        r"(?:°|o|deg(?:rees?)?\.?)? ?(c|f|k|celsius|centigrade|fahrenheit|kelvins?)", unit
    )
    if short or (named and not unit):
        return _NAMES[(short[1] if short else named[1] or named[0] if named else "")[0]]
    if re.fullmatch(r"(°|deg ?)?(r|ra|rankine|mk)", unit):
        raise DataError(f"column {values.name!r} is in a unit other than °C, °F and K. Convert it.")
    return None


class Thermometer:
    """Turns a column of the data, and later conditions, into degrees Celsius."""

    def __init__(self, values: pd.Series) -> None:
        numbers, stated = check.numeric(values), stated_unit(values)
        self.unit, self._coldest = stated or "°C", numbers.min()
        if stated is None and self._coldest > _FREEZING:
            doubt = (
                f"column {values.name!r} gives no unit, and its values could be in kelvin. Put the "
                f"unit in its header, as in '{values.name} (K)' or '{values.name} (°C)'."
            )
            if np.allclose(numbers % 1, _FREEZING % 1):
                raise DataError(doubt)
            warnings.warn(f"Temperatures were taken as °C, but {doubt}", stacklevel=2)
        elif self.unit != "°C":
            warnings.warn(
                f"Column {values.name!r} is in {self.unit}. So is any temperature that you ask "
                "about, unless it states a unit of its own.",
                stacklevel=2,
            )

    def celsius(self, values: pd.Series) -> Array:
        numbers, stated = check.numeric(values), stated_unit(values)
        if (unit := stated or self.unit) == "K" and self.unit == "K":
            problem = (
                "{} K is far colder than the test. This column is in kelvin, so 40 °C is 313.15"
            )
            check.refuse(values, numbers < self._coldest / 2, problem)
        return {"°C": numbers, "°F": (numbers - 32) / 1.8, "K": numbers - _FREEZING}[unit]
