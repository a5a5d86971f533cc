"""The fits behind a report, and what should make its reader doubt them."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from oneshot import settings
from oneshot.errors import DataError, EstimationError
from oneshot.inputs import checks as check
from oneshot.models.counts.model import CompetingRisksModel, OneShotModel
from oneshot.publish.report import sheet
from oneshot.publish.report.options import Options

ML, ROBUST = "maximum likelihood", "robust"
_GRID = [0.15, 0.25, 0.4]  # with the pilot; below these, a fit by batch sets little aside
_USUAL = 0.25  # for a model that is too slow to fit at each of them
_FEWEST_FAILURES = 6
_SIGNIFICANCE = 0.05
_DIFFERENT = 0.2  # bounds this far apart disagree, even if no batch is set aside
_TEST_BUDGET = 400_000  # refits × the width of one, which keeps a test of fit under a second or two


class Analysis:
    def __init__(self, options: Options) -> None:
        self.options, self.doubts, self.fits = options, list[str](), dict[str, Any]()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self.sheet = sheet.read(options)
            self.family = options.cause_family if self.sheet.causes else options.family
            self.model = self.build(self.family)
        self.doubts += [*dict.fromkeys(str(w.message) for w in caught), *self.sheet.doubts]
        self.doubts += [note for note in self.sheet.notes if note.endswith("but were read.")]
        if self.sheet.causes and self.family == "exponential":
            self.doubts.append(
                "The causes are taken not to age, so wear-out would look like bad records. Their "
                "family is set by cause_family, and not by family. Compare the families below."
            )
        self.plan, self.groups = self.model.problem.plan, self.model.conditions
        self.tested = [dict(row) for _, row in self.groups.head(100).astype(object).iterrows()]
        self.failures, self.test = int(self.model.outcomes().sum()), ""
        self.percent = 10.0 if 10 in options.b_lives else options.b_lives[0]
        self.at = settings.one_condition("use", options.use, self.groups) if options.use else {}
        self.model.problem.life(self.at or self.groups, None)  # a bad condition is refused now
        times = np.quantile(self.plan.time[self.plan.time > 0], [0.25, 0.5, 1], method="nearest")
        self.times = options.mission_times or np.unique(times).tolist()
        if self.failures:
            self._fit()
            self.doubts += self._extrapolations()
        self.doubts += self._unused()

    def build(self, family: str, dispersion: bool = False) -> Any:
        options, data, causes = self.options, self.sheet.data, self.sheet.causes
        shared = self.sheet.columns | {
            "scale": options.scale,
            "shape": options.shape,
            "batch": options.batch,
        }

        def model(fixed: Any) -> Any:
            if not causes:
                return OneShotModel(data, family, dispersion=dispersion, fixed=fixed, **shared)
            shared.pop("failed", None)
            return CompetingRisksModel(data, causes, family=family, fixed=fixed, **shared)

        with warnings.catch_warnings():
            if hasattr(self, "model"):  # the first model has said it all
                warnings.simplefilter("ignore", UserWarning)
            free = model(None)
            return model(self._known(free.parameter_names)) if options.fixed else free

    def _known(self, names: list[str]) -> dict[str, float]:
        """``fixed`` by the model's names, where it gives a shape or an activation energy."""
        known: dict[str, Any] = {}
        plain = {"shape": "shape.Intercept", "activation_energy": "scale.arrhenius("}
        for name, value in self.options.fixed.items():
            meant = [each for each in names if plain[name] in each] if name in plain else [name]
            if not meant:
                raise DataError(f"fixed gives {name}, but this model has none. It has {names}.")
            known |= dict.fromkeys(
                meant, np.log(check.positive(name, value)) if name == "shape" else value
            )
        return known

    def _replications(self, fit: Any) -> int:
        return int(np.clip(_TEST_BUDGET // (20 * fit.problem.by_batch.effort), 40, 1000))

    def _robust(self, model: Any) -> Any:
        slow = model.problem.plan.dispersion or model.problem.nodes > 1
        if self.options.beta is not None or slow:
            return model.fit(self.options.beta or _USUAL, unit="batch")
        grid = [*_GRID, max(self.options.pilot, _GRID[0])]
        return model.select_beta(self.options.pilot, grid=grid, unit="batch").fit

    def _fit(self) -> None:
        options, self.fits[ML], refusal = self.options, self.model.fit(unit="batch"), None
        if not options.use and len(self.groups.columns):
            lives = self.fits[ML].quantile(0.5, self.groups)["estimate"]
            self.at = dict(self.groups.astype(object).iloc[lives.argmax()])
            self.doubts.append("No use condition was given, so this is for the mildest one tested.")
        if options.beta != 0 and self.failures < _FEWEST_FAILURES:
            refusal = f"{self.failures} failures are too few to tell a false one"
        elif options.beta != 0:
            try:
                self.fits[ROBUST] = self._robust(self.model)
            except EstimationError as error:
                refusal = str(error)
            if self._uneven(refusal):
                refusal = self._allow_for_unevenness(refusal)
        if ROBUST in self.fits and self.bound(
            self.fits[ROBUST], "quantile", self.percent / 100
        ).isna().any(axis=None):
            del self.fits[ROBUST]
            refusal = "the data are too few to put a bound on it"
        if refusal:
            cause = (
                refusal.split(". ")[0].removesuffix(".").replace("beta=", "a tuning constant of ")
            )
            self.doubts.append(
                f"There is no robust fit, so this is maximum likelihood alone: {cause}."
            )
        self.best = self.fits.get(ROBUST, self.fits[ML])
        self.cells = self.best.residuals()
        self.life = {
            name: self.bound(fit, "quantile", self.percent / 100).iloc[0]
            for name, fit in self.fits.items()
        }
        bounds = [life["lower"] for life in self.life.values()]
        apart = not np.isclose(min(bounds), max(bounds), rtol=_DIFFERENT, atol=0)
        self.disagree = bool(self.cells["set_aside"].any() or apart)
        self.lead = list(self.fits)[int(np.argmin(bounds))] if self.disagree else ML
        try:
            test = self.fits[ML].goodness_of_fit(
                self._replications(self.fits[ML]), rng=options.seed
            )
            self.test = (
                f"Pearson's test of the {ML} fit gives p = {test.pvalue:.3f} ({test.method})."
            )
            if test.pvalue < _SIGNIFICANCE:
                self.doubts.append(
                    f"Lack of fit (p = {test.pvalue:.3f}). Unless a bad row explains it, try "
                    "another family or formula before you rely on the bounds."
                )
        except EstimationError as error:
            self.doubts.append(f"There is no test of fit: {error}")

    def _uneven(self, refusal: str | None) -> bool:
        if self.plan.batches.sizes.mean() < 2:
            return False
        if refusal:
            return refusal.startswith("no majority")
        with suppress(EstimationError):
            robust = self.fits[ROBUST]
            test = robust.dispersion_test(
                min(self._replications(robust), 400), rng=self.options.seed
            )
            return bool(test.pvalue < _SIGNIFICANCE)
        return False

    def _allow_for_unevenness(self, refusal: str | None) -> str | None:
        """Refit with dispersion; return the reason, if there is then no robust fit."""
        said = "The batches scatter more than chance allows, from uneven trays or a poor model."
        if not self.sheet.causes:
            with suppress(EstimationError, DataError):
                model = self.build(self.family, dispersion=True)
                self.fits = {ML: model.fit()}
                self.doubts.append(f"{said} The bounds are widened to allow for it.")
                try:
                    self.fits[ROBUST] = self._robust(model)
                except EstimationError as error:
                    return str(error)
                return None
        self.doubts.append(f"{said} The bounds do not allow for it, so they are too narrow.")
        self.fits.pop(ROBUST, None)
        return refusal or "it cannot be trusted on batches so uneven"

    def profile(self, fit: Any, question: str, *values: Any, **how: Any) -> pd.DataFrame:
        """A question's estimates and profile limits. A limit that is not found is left blank."""
        batch = fit.batch_class(fit.model, fit.estimator, fit.theta, fit.samples)
        found = getattr(batch, question)(
            *values, level=self.options.level, interval="profile", **how
        )
        return found.first().drop(columns="se")

    def bound(self, fit: Any, question: str, *values: Any) -> pd.DataFrame:
        return self.profile(fit, question, *values, self.at, side="lower").drop(columns="upper")

    def _extrapolations(self) -> Iterator[str]:
        for name, value in self.at.items():
            with suppress(DataError):  # labels have no range
                tested, asked = (
                    check.numeric(self.groups[name]),
                    check.numeric(pd.Series([value])).item(),
                )
                low, high = tested.min(), tested.max()
                if max(low - asked, asked - high) > (high - low) / 4:
                    yield (
                        f"Far extrapolation: {name} = {asked:g} is well outside the tested "
                        f"{low:g} to {high:g}. The bounds assume that the formula still holds "
                        "there."
                    )
        if self.times[-1] > 2 * (last := self.plan.time.max()):
            yield (
                f"Far extrapolation: the mission time {self.times[-1]:g} is over twice the last "
                f"inspection, {last:g}. Compare the families below."
            )
        most = 1 - self.best.reliability(last, self.groups)["estimate"].min()
        if most < 0.4:
            yield (
                f"Far extrapolation: under the fit at most {most:.0%} fail in the test, so the "
                "mean life and any later B-life rest on the family's unseen tail."
            )
        if self.failures < 10:
            yield f"Only {self.failures} failed. With so few, the bounds are approximate."

    def _unused(self) -> Iterator[str]:
        data, plan = self.sheet.data, self.plan
        named = [
            *plan.time_names,
            plan.tested_name or "tested",
            plan.batch_name,
            *plan.outcomes,
            *plan.variables,
        ]
        unused = data.columns.difference(
            [check.find_column(data, n) for n in named if n], sort=False
        )
        if len(unused) and not plan.variables:
            yield (
                "No stress is in the model, so all rows count as one population. Unused columns: "
                f"{', '.join(map(str, unused))}. Name a stress in scale to use it."
            )
