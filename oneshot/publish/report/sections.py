"""The report's sentences, tables and figures. The tuning constant is never shown as a bare β."""

import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot import planning, plots, show
from oneshot.errors import DataError, EstimationError
from oneshot.inputs import checks as check
from oneshot.inputs.headers import split, unit_of
from oneshot.numerics.families import FAMILIES
from oneshot.publish.report.analysis import ML, ROBUST, Analysis
from oneshot.publish.report.options import Options
from oneshot.show.text import heading

_COLOURS = {ML: "black", ROBUST: "#0072B2"}
_MOST_CURVES = 8


def _round(value: float, down: bool = False) -> str:
    """Three significant figures; a lower bound is rounded down."""
    if not 0 < value < np.inf:
        return f"{value:g}"
    step = 10 ** (np.floor(np.log10(value)) - 2)
    return f"{(np.floor(value / step + 1e-9) if down else round(value / step)) * step:,.12g}"


def _chance(value: float) -> str:
    """To enough decimals to show how far it is from 1."""
    if np.isnan(value):
        return "–"
    return f"{value:.{int(np.clip(2 - np.log10(1 - value + 1e-12), 4, 10))}f}"


class Report(Analysis):
    """The analysis that the parameters of ``your_data`` ask for, with a method for each part."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        super().__init__(Options(parameters))
        unit = self.options.time_unit
        self.unit = (
            f" {unit}s" if unit in ("hour", "day", "week", "month", "year") else f" {unit}".rstrip()
        )
        self.sure = f"{100 * self.options.level:g}%"

    def _where(self, condition: Mapping[str, Any]) -> str:
        """A condition in the user's own units."""
        words = []
        for name, value in condition.items():
            column, formulas = check.column(self.sheet.data, name), self.plan.formulas
            unit = next((f.thermometers[name].unit for f in formulas if name in f.thermometers), "")
            text = show.describe({"": value}).removeprefix(" = ")
            if unit and re.fullmatch(r"[-\d.,]+", text):
                words.append(f"{text} {unit}" if len(condition) == 1 else f"{name} {text} {unit}")
            else:
                own = (
                    f" {unit_of(column)}"
                    if split(name, True)[1] == "" and text[-1].isdigit()
                    else ""
                )
                words.append(f"{name} = {text}{own}".rstrip())
        return ", ".join(words)

    @property
    def _in_use(self) -> str:
        return f" at {self._where(self.at)}" if self.at else ""

    def _sentence(self, middle: str) -> str:
        text = f"{self._in_use} {middle}".strip()
        return text[0].upper() + text[1:]

    def _life(self, name: str) -> str:
        life = self.life[name]
        least = f"at least {_round(life['lower'], down=True)}{self.unit}"
        if not life["lower"] > 0:
            least = "the data set no lower bound on it"
        return f"{_round(life['estimate'])}{self.unit}, and {least} with {self.sure} confidence"

    def _rows(self, which: pd.Series) -> str:
        labels = [str(label) for label in dict.fromkeys(self.cells.index[which.to_numpy()])]
        kind = "line" if self.cells.index.name == "line" else "row"
        more = f" and {len(labels) - 12} more" if len(labels) > 12 else ""
        whole = "the batch that starts on " if len(self.plan.batches) < self.plan.used.sum() else ""
        return f"{whole}{kind}{'s' * (len(labels) > 1)} {', '.join(labels[:12])}{more}"

    def title(self) -> None:
        """The title, and where the report came from."""
        heading(self.options.title or "Life test report", 1)
        sheet = f", sheet {name}" if (name := self.options.reading["sheet"]) else ""
        show.say(
            f"{date.today()}. Data: {self.sheet.source}{sheet}. oneshot {version('oneshot-book')}."
        )

    def answer(self) -> None:
        """One sentence, then whatever should make the reader doubt it."""
        doubts, life = list(self.doubts), f"B{self.percent:g} life"
        if not self.failures:
            self._demonstration(doubts)
        else:
            heading(self._sentence(f"the {life} is {self._life(self.lead)}."), 0)
        if self.failures and self.disagree:
            aside, weight = self.cells["set_aside"], self.cells["weight"]
            did = "sets aside" if aside.any() else "relies less on"
            rows = self._rows(aside if aside.any() else weight <= max(weight.min(), 0.6))
            doubts.insert(
                0,
                "The two fits disagree, and the answer above has the more cautious bound. The "
                f"robust fit {did} {rows}. It gives {self._life(ROBUST)}. Maximum likelihood "
                f"gives {self._life(ML)}. Check those records: a real weak batch looks the same "
                "as a false one.",
            )
        for doubt in doubts:
            show.warn(doubt)
        name = self.family.replace("weibull", "Weibull")
        kind = f"competing {name} causes" if self.sheet.causes else f"{name} lifetimes"
        terms = f"log scale ~ {self.options.scale}" + f" and log shape ~ {self.options.shape}" * (
            name != "exponential"
        )
        known = (
            f" Taken as known: {show.describe(self.options.fixed)}." if self.options.fixed else ""
        )
        show.say(
            f"The test is taken to have {self.model.devices:,} separate devices, of which "
            f"{self.failures:,} failed. The model is {kind}, with {terms}.{known} The {life} is "
            f"the time by which {self.percent:g}% have failed."
        )
        if self.failures and ROBUST in self.fits and not self.disagree:
            show.say(
                "A robust fit, which discounts implausible batches, agrees. It sets none aside."
            )

    def _demonstration(self, doubts: list[str]) -> None:
        level, plan = self.options.level, self.plan
        if self.model.problem.free.sum() == 1:
            if not self.at and plan.variables:
                lives = planning.demonstrated(
                    self.model, lambda fit: fit.quantile(0.5, self.groups)
                )
                self.at = dict(self.groups.iloc[lives["lower"].argmax()])
            bounds = planning.demonstrated(
                self.model, lambda fit: self._in_service(fit, False), level
            )
            least = _round(bounds["lower"][f"B{self.percent:g} life"], down=True)
            life = f"the B{self.percent:g} life is at least {least}{self.unit}"
            said = f"{life} with {self.sure} confidence."
            heading(f"Nothing failed. {self._sentence(said)}", 0)
            doubts.append("With no failure, the data cannot check the family or any known value.")
            self._demonstrated = bounds
            return
        # With no model at all, a time is vouched for by the devices that were seen to outlast it.
        time = self.times[-1] if self.options.mission_times else plan.time.max()
        time = min(time, plan.time.max())
        devices = int(plan.tested[(plan.time >= time) & (plan.since < time)].sum())
        least = np.floor(1000 * special.betaincinv(devices, 1, 1 - level)) / 10
        where = " under the mix of stresses tested" * bool(plan.variables)
        heading(
            f"Nothing failed. Reliability at {time:,g}{self.unit}{where} is at least {least:g}% "
            f"with {self.sure} confidence, from the {devices:,} devices tested that long.",
            0,
        )
        doubts.append(
            "A B-life, or a bound at other stresses, needs known values. Give them in fixed, "
            "such as {shape: 2, activation_energy: 0.7}, so that one parameter is left free."
        )

    def _in_service(self, fit: Any, bounds: bool = True) -> pd.DataFrame:
        def ask(question: str, *values: Any) -> pd.DataFrame:
            return (
                self.bound(fit, question, *values)
                if bounds
                else getattr(fit, question)(*values, self.at)
            )

        percents = self.options.b_lives
        parts = [
            ask("quantile", np.divide(percents, 100)),
            ask("mean_life"),
            ask("reliability", self.times),
        ]
        labels = [*(f"B{p:g} life" for p in percents), "mean life"]
        labels += [f"reliability at {time:,g}{self.unit}" for time in self.times]
        return pd.concat(parts).set_axis(labels)

    def lives(self) -> None:
        """B-lives, mean life and reliability in use."""
        least, unit = f"at least ({self.sure})", f" Lives are in{self.unit}." * bool(self.unit)
        if self.failures:
            parts = {name: self._in_service(fit) for name, fit in self.fits.items()}
            table, kind = (
                pd.concat(parts, axis=1),
                "profile-likelihood bounds, scaled for the robust fit",
            )
            kind = kind if ROBUST in self.fits else "profile-likelihood bounds"
        elif hasattr(self, "_demonstrated"):
            table, kind = self._demonstrated, "exact bounds"
        else:
            return
        heading("Life in use")
        table = table.rename(columns={"lower": least})
        text = table.astype(object)
        text.iloc[-len(self.times) :] = table.iloc[-len(self.times) :].map(_chance)
        show.table(text, f"Life{self._in_use}, with one-sided {kind}.{unit}", values=table)
        if not self.failures:
            return
        _, ax = show.panels(height=2.6)
        times = np.linspace(0, 1.1 * self.times[-1], 200)
        for name, fit in self.fits.items():
            plots.reliability(
                fit,
                self.at,
                times=times,
                level=self.options.level,
                ax=ax,
                label=name,
                color=_COLOURS[name],
            )
        floor = min(
            fit.reliability(times[-1], self.at)["lower"].item() for fit in self.fits.values()
        )
        if floor > 0.8 and not len(ax.lines[-1].get_xdata()):
            ax.set_ylim(floor - 1e-9, 1 + (1 - floor) / 20)
        ax.set_xlabel(self._time_label)
        show.figure(
            f"Reliability{self._in_use}, with approximate two-sided {self.sure} bands. Circles, "
            "if any, are fractions observed there."
        )

    @property
    def _time_label(self) -> str:
        return plots.literal(
            f"time ({self.unit.strip()})" if self.unit else self.sheet.columns["time"]
        )

    def _natural(self, fit: Any) -> pd.DataFrame:
        """The parameters as engineers quote them."""
        rows, table = {}, self.profile(fit, "summary")
        share = 1 - np.exp(-1) if self.family in ("weibull", "exponential") else 0.5
        scale = "median life" if share == 0.5 else "characteristic life η"
        for cause in self.sheet.causes or [""]:
            own = f"{cause}: " if cause else ""
            life = self.profile(fit, "quantile", share, self.at, of=cause or None)
            rows[f"{own}{scale}{self._in_use}"] = life.iloc[0]
            for name, row in table.iterrows():
                term = name.removeprefix(f"{cause}.") if cause else name
                if term == "shape.Intercept" and self.options.shape == "1":
                    label = {"weibull": "Weibull shape β", "lognormal": "shape, 1/σ"}
                    rows[own + label.get(self.family, "shape")] = np.exp(row)
                elif re.fullmatch(r"scale\.arrhenius\([^:]*\)", term):
                    rows[f"{own}activation energy (eV)"] = row
                elif term == "correlation":
                    rows["correlation within a batch"] = row
        return pd.DataFrame(rows).T

    def parameters(self) -> None:
        """The model in natural units, acceleration factors, and the causes' shares."""
        if not self.failures:
            return
        heading("The fitted model")
        limits, level = f"two-sided {self.sure}", self.options.level

        def both(question: Any) -> pd.DataFrame:
            return pd.concat({name: question(fit) for name, fit in self.fits.items()}, axis=1)

        show.table(
            both(self._natural), f"Parameters in natural units, with {limits} profile limits."
        )
        if self.at and len(self.groups) <= 30:
            labels = [self._where(row) for row in self.tested]
            factors = both(lambda fit: self.profile(fit, "acceleration", self.groups, self.at))
            ratio = f"the median life{self._in_use} over that at each tested condition"
            caption = f"Acceleration factors: {ratio}"
            show.table(factors.set_axis(labels), f"{caption}, with {limits} profile limits.")
        if self.sheet.causes:
            shares = both(lambda fit: fit.cause_share(self.at, level=level).drop(columns="se"))
            caption = f"Each cause's share of the failures{self._in_use}, with {limits} limits."
            show.table(shares.set_axis(self.sheet.causes), caption, ".3f")
        tuning = f" The robust fit is by batch, with a tuning constant of {self.best.beta:g}." * (
            ROBUST in self.fits
        )
        coefficients = both(lambda fit: fit.summary()[["estimate", "se"]])
        show.table(coefficients, f"Coefficients of the log scale and log shape.{tuning}")

    def probability_plot(self) -> None:
        if not self.failures or len(self.groups) > _MOST_CURVES:
            return
        _, ax = show.panels(height=3.2)
        for i, row in enumerate(self.tested):
            label = plots.literal(textwrap.fill(self._where(row), 60)) or "fit"
            plots.probability(
                self.fits[self.lead], row, ax=ax, color=f"C{i}", label=label, marker="os^vDPX<"[i]
            )
        ax.set_xlabel(self._time_label)
        show.figure(
            f"Probability plot of the {self.lead} fit. Points are observed fractions failed; "
            "triangles on the lower and upper edges mark inspections at which none or all had "
            "failed."
        )

    def life_stress_plot(self) -> None:
        numeric = []
        for name in self.at if self.failures else []:
            if all(name not in formula.levels for formula in self.plan.formulas):
                numeric.append(name)
        if not numeric[:3]:
            return
        _, axes = show.panels(len(numeric[:3]), height=2.6, squeeze=False)
        for ax, name in zip(axes.flat, numeric, strict=False):
            plots.life_stress(
                self.fits[self.lead],
                name,
                self.at,
                p=[self.percent / 100, 0.5],
                level=self.options.level,
                ax=ax,
            )
            label = str(check.column(self.sheet.data, name).name)
            ax.set(xlabel=plots.literal(textwrap.fill(label, 70)), ylabel=self._time_label)
        show.figure(
            f"Life against stress under the {self.lead} fit, with approximate two-sided "
            f"{self.sure} bands. Dots mark the tested levels, and the dotted line is use."
        )

    def _families(self) -> list[str]:
        """Those worth comparing. A known shape belongs to one, and causes need failures to age."""
        causes = len(self.sheet.causes)
        if "shape" in str(self.options.fixed) or self.failures < 10 * causes:
            return [self.family]
        return list(
            dict.fromkeys([self.family, *(["exponential", "weibull"] if causes else FAMILIES)])
        )

    def checks(self) -> None:
        """Residuals, the batches that fit least well, and the other families."""
        if not self.failures:
            return
        heading("Checks on the fit")
        _, ax = show.panels(height=2.4)
        for name, fit in self.fits.items():
            plots.residuals(fit, ax=ax, label=name, color=_COLOURS[name])
        show.figure(f"Each batch's distance from the fit, in standard deviations. {self.test}")
        worst = self.cells.sort_values(
            ["set_aside", "pvalue"], ascending=[False, True], kind="stable"
        )
        worst = worst.head(max(5, worst["set_aside"].sum())).rename_axis(worst.index.name or "row")
        forms = {"fitted": ".1f", "residual": ".2f", "pvalue": ".2g", "weight": ".2f"}
        worst["set_aside"] = np.where(worst["set_aside"], "yes", "no")
        worst = worst if ROBUST in self.fits else worst.drop(columns=["weight", "set_aside"])
        caption = (
            "The batches that fit least well. The p-value is the chance of a count so far out."
        )
        show.table(worst.rename(columns={"set_aside": "set aside"}), caption, ".6g", forms)

        rows, left_out = {}, []
        for name in self._families():
            left_out.append(name)
            with suppress(DataError, EstimationError):
                fit = self.build(name).fit()
                life = fit.quantile(self.percent / 100, self.at)["estimate"].item()
                rows[left_out.pop()] = {
                    "log-likelihood": fit.log_likelihood,
                    "AIC": fit.aic,
                    f"B{self.percent:g} life": life,
                }
        show.table(
            pd.DataFrame(rows).T.sort_values("AIC"),
            f"Families by plain maximum likelihood, with life{self._in_use}. A lower AIC is "
            "better, and a difference under 2 means little."
            + f" No estimate for: {', '.join(left_out)}."
            * bool(left_out),
            forms={"log-likelihood": ".2f", "AIC": ".2f"},
        )

    def data(self) -> None:
        """What was read, and what was done to it."""
        heading("The data as read")
        for note in self.sheet.notes:
            show.say(note)
        if (self.plan.time == 0).any():
            show.say(
                "Rows at time zero had no failures. They say nothing about life, so carry no "
                "weight."
            )
        show.table(self.sheet.original, "Check these against your records.", ".10g")
        if self.plan.since.any() or len(self.sheet.data) != len(self.sheet.original):
            show.table(self.sheet.data, "The rows that were fitted.", ".10g")
