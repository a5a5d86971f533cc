"""The models that a report fits to a sheet."""

import warnings
from dataclasses import dataclass

import numpy as np

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.models.counts.model import CompetingRisksModel, CountModel, OneShotModel
from oneshot.report.options import Options
from oneshot.report.sheet import Sheet

_PLAIN_NAMES = {"shape": "shape.Intercept", "activation_energy": "scale.arrhenius("}


@dataclass(frozen=True)
class Recipe:
    """A model for a sheet. ``dataclasses.replace`` gives its rivals."""

    sheet: Sheet
    options: Options
    family: str
    background: bool = False
    immune: bool = False
    dispersion: bool = False

    def _model(self, fixed: dict[str, float] | None) -> CountModel:
        shared = {"scale": self.options.scale, "shape": self.options.shape, **self.sheet.columns}
        if self.sheet.causes:
            causes = self.sheet.causes
            return CompetingRisksModel(
                self.sheet.rows, causes, family=self.family, fixed=fixed, **shared
            )
        return OneShotModel(
            self.sheet.rows,
            self.family,
            dispersion=self.dispersion,
            background=self.background,
            immune=self.immune,
            fixed=fixed,
            **shared,
        )

    def _known(self, names: list[str]) -> dict[str, float]:
        """``fixed`` by the model's names, where it gives a shape or an activation energy."""
        known: dict[str, float] = {}
        for name, value in self.options.fixed.items():
            meant = [name]
            if name in _PLAIN_NAMES:
                meant = [each for each in names if _PLAIN_NAMES[name] in each]
            if not meant:
                raise DataError(f"fixed gives {name}, but this model has none. It has {names}.")
            if name == "shape":
                value = np.log(check.positive(name, value))
            known |= dict.fromkeys(meant, value)
        return known

    def build(self) -> tuple[CountModel, list[str]]:
        """The model, and the warnings that building it gave."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model = self._model(None)
            if self.options.fixed:
                model = self._model(self._known(model.parameter_names))
        return model, list(dict.fromkeys(str(each.message) for each in caught))

    def model(self) -> CountModel:
        return self.build()[0]


def first_recipe(sheet: Sheet, options: Options) -> Recipe:
    """The model that was asked for, with a background if anything had failed at time zero."""
    shares = {name: options.shares[name] or name in options.fixed for name in options.shares}
    if sheet.causes:
        if any(shares.values()):
            raise DataError(
                "a background or an immune share needs one kind of failure, not causes."
            )
        return Recipe(sheet, options, options.cause_family)
    if options.shares["background"] is None:
        at_zero = check.numeric(check.column(sheet.rows, sheet.columns["time"])) == 0
        shares["background"] |= bool(
            check.count_column(sheet.rows, sheet.columns["failed"])[at_zero].any()
        )
    return Recipe(sheet, options, options.family, **shares)
