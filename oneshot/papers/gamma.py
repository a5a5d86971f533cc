"""Balakrishnan, Castilla, Martín and Pardo (2019), on gamma lifetimes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot import datasets, settings
from oneshot.inference.result import Fits
from oneshot.inference.study import Scenario
from oneshot.models.counts.model import OneShotModel
from oneshot.papers.ledger import CountDesign, Verdict, agree, regret, spread, within

REPLICATIONS, BETAS = 2500, [0, 0.2, 0.4, 0.6]
TARGETS = {"the usual": [0.8, 0.95], "low": [0.2, 0.4, 0.6]}  # of power
USE = {"x1": 25, "x2": 30}
TIMES = {
    level: start + 10.0 * np.arange(5)
    for level, start in (("low", 10), ("moderate", 40), ("high", 70))
}


def parameter_error(fits: Fits, scenario: Scenario) -> dict[str, pd.Series]:
    """The paper's RMSE(θ): in each sample, the root mean square error of the six parameters."""
    return {"RMSE(θ)": np.sqrt(((fits.params - scenario.params) ** 2).mean(axis=1))}


class Design(CountDesign):
    """The paper's simulations, as a chapter's parameters set them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given, REPLICATIONS)
        self.times = settings.numbers("inspection_times", given["inspection_times"], positive=True)
        intercepts, slopes, shape = (
            settings.numbers(name, given[name], length=length)
            for name, length in (("true_intercepts", 3), ("true_slopes", 2), ("true_shape", 3))
        )
        self.outlier, alternative, self.alternative_outlier = (
            settings.number(name, given[name])
            for name in ("outlier_slope", "alternative_slope", "alternative_outlier_slope")
        )
        self.truth = {
            level: [a, *slopes, *shape] for level, a in zip(TIMES, intercepts, strict=True)
        }
        self.truth["alternative"] = [intercepts[0], alternative, slopes[1], *shape]
        self.null = {"scale.x1": slopes[0]}

    def plan(self, devices: int) -> OneShotModel:
        rows = [(x1, x2, t, devices) for x2 in (40, 50) for x1 in (30, 40) for t in self.times]
        table = pd.DataFrame(rows, columns=["x1", "x2", "time", "tested"])
        return OneShotModel(table, "gamma", scale="x1 + x2", shape="x1 + x2")

    def scenarios(self, level: str) -> list[Scenario]:
        """Pure and contaminated data, at each number of devices."""
        slope = self.alternative_outlier if level == "alternative" else self.outlier
        return [
            Scenario(
                self.plan(K),
                self.truth[level],
                outliers=cell,
                labels={"level": level, "data": data, "devices": K},
            )
            for data, cell in (("pure", None), ("contaminated", {0: {"scale.x1": slope}}))
            for K in self.devices
        ]

    def sized(self) -> list[Scenario]:
        """Tests of the size that each formula for the power asks for."""
        expected, cases = self.plan(1).assume(self.truth["alternative"], self.betas[-1]), []
        for method in ("contiguous", "fixed") * (
            self.truth["alternative"][1] != self.null["scale.x1"]
        ):
            for target in TARGETS["low"] + TARGETS["the usual"]:
                each = -(
                    -expected.sample_size(self.null, target, method=method)
                    // expected.model.devices
                )
                labels = {"method": method, "target": target}
                cases.append(Scenario(self.plan(each), self.truth["alternative"], labels=labels))
        return cases


def beside(results: pd.DataFrame) -> pd.DataFrame:
    """The biases and RMSE(θ) of a study, with the published Tables 2 to 4."""
    rows = results[results["measure"].isin(["bias", "mean"])]
    rows = rows.assign(row=[q if isinstance(q, str) else f"R({q[-1]:g})" for q in rows["quantity"]])
    printed = datasets.load("published/gamma_tables_2_to_4")
    printed["row"] = ["RMSE(θ)" if np.isnan(t) else f"R({t:g})" for t in printed["time"]]
    printed = printed.rename(columns={"reliability": "level", "value": "published"}).drop(
        columns="measure"
    )
    return rows.drop(columns="quantity").merge(printed, how="left").assign(digits=4)


def identities(design: Design) -> pd.DataFrame:
    """Both sides of the paper's formulas, on its own plan: ours in ``value``."""
    model, truth = design.plan(10**6), design.truth["low"]
    table = model.problem.plan.table
    counts = model.simulate(truth, rng=0)[0]
    data = OneShotModel(table.assign(failed=counts), "gamma", scale="x1 + x2", shape="x1 + x2")
    other, expected = np.add(truth, 0.01), model.assume(truth, 0.4)
    rise = data.divergence(other) - data.divergence(truth)
    fall = (data.log_likelihood(truth) - data.log_likelihood(other)) / data.devices
    shift = np.column_stack([counts, 10**6 - counts]).ravel() @ expected.influence() / data.devices
    moved = (data.fit(0.4).params - truth) / expected.se
    alternative = design.plan(1).assume(design.truth["alternative"], 0.4)
    each = alternative.wald_test(design.null).statistic / alternative.model.devices
    rows = [("theorem 1", rise, fall)]
    for power in TARGETS["low"] + TARGETS["the usual"]:
        A, B = 4 * each * special.ndtri(power) ** 2, 2 * each * special.chdtri(1, 0.05)
        root = np.sign(power - 0.5) * np.sqrt(A * (A + 2 * B))
        size = np.floor((A + B + root) / (2 * each**2)) + 1
        rows.append(
            ("remark 11", alternative.sample_size(design.null, power, method="fixed"), size)
        )
    rows += [("influence", *pair) for pair in zip(moved, shift / expected.se, strict=True)]
    stated = (
        datasets.load("published/gamma_tables_2_to_4").dropna().groupby(["reliability", "time"])
    )
    for level, times in TIMES.items():
        ours = design.plan(1).assume(design.truth[level]).reliability(times, USE)["estimate"]
        rows += [
            ("truth", *pair)
            for pair in zip(ours, stated["true_reliability"].first()[level], strict=True)
        ]
    return pd.DataFrame(rows, columns=["name", "value", "published"])


def theory(rows: pd.DataFrame) -> list[Verdict]:
    def gap(name: str) -> pd.Series:
        return rows[rows["name"] == name].eval("abs(value - published)")

    claims = {
        "Theorem 1": within(
            "The divergence at β = 0 is a constant less the log-likelihood over K.",
            "Gap",
            gap("theorem 1"),
            high=1e-10,
            form=".10f",
        ),
        "Equation (26)": within(
            "The influences of all the devices add up to the shift in the estimate.",
            "Gaps in standard errors",
            gap("influence"),
            high=0.05,
        ),
        "Remark 11, the formula": within(
            "It solves the fixed-alternative power for K.",
            "Gap from our search",
            gap("remark 11"),
            high=1,
            form=".0f",
        ),
        "Tables 2 to 4, true values": within(
            "They follow from its parameters.", "Gaps", gap("truth"), high=2e-4, form=".4f"
        ),
    }
    notes = {
        "Equation (26)": "With ∂F/∂θ where the paper prints the density.",
        "Remark 11, the formula": (
            "For a power under 0.5 its root needs a minus sign. As printed, it gives the size for "
            "one less that power. The competing-risks paper's Remark 11 is the same formula."
        ),
        "Tables 2 to 4, true values": (
            "Inferred: its a drives the scale and its b the shape, the reverse of its text."
        ),
    }
    absent = (
        "They need the data on 1,816 mice, which the paper does not print. The chapter runs the "
        "same analysis on 238."
    )
    verdicts = [
        Verdict(item, "the-papers-formulas", kind, [claim], notes.get(item, ""))
        for item, claim in claims.items()
        for kind in ["corrected" if item in notes else "numbers"]
    ]
    return [*verdicts, Verdict("Tables 5 and 6, and section 6", "the-mice", "numbers", [], absent)]


def bias(rows: pd.DataFrame) -> list[Verdict]:
    notes = [
        "A bias of −0.31 on pure data, as printed at β = 0.6, is what failed optimisation looks "
        "like.",
        "Of 18 sets of times, (5, 10, 15) is much the nearest. The agreement is narrow: with "
        "`replications` at 25,000, the worst cell is 3.4 standard errors away.",
        "Unexplained. Ruled out: 18 sets of times from (3, 10, 15) to (20, 30, 40), of which (6, "
        "12, 18) is nearest; stopping where R's Nelder–Mead or BFGS does, from the truth; dropping "
        "samples with an empty cell; dropping wild estimates.",
    ]
    verdicts = []
    for number, (level, note) in enumerate(zip(TIMES, notes, strict=True), 2):
        own = rows[rows["level"] == level]
        claims = [
            agree(f"Biases and RMSE(θ) at β = {b:g}.", own[own["beta"] == b], REPLICATIONS)
            for b in BETAS
        ]
        verdicts.append(
            Verdict(
                f"Table {number}",
                "bias",
                "numbers",
                claims,
                f"The inspection times and the meaning of RMSE(θ) are inferred. {note}",
            )
        )
    pure, dirty = (
        spread(rows.query("row == 'RMSE(θ)' and data == @kind"), ["level", "devices"])
        for kind in ("pure", "contaminated")
    )
    claims = [
        within(
            "On pure data maximum likelihood is generally best.",
            "Its RMSE(θ) over the least",
            pure.iloc[:, 0] / pure.min(axis=1),
            high=1.01,
        ),
        within(
            "Under contamination a medium β is better.",
            "RMSE(θ) at β = 0.4 over that at 0",
            dirty.get(0.4, np.nan) / dirty.iloc[:, 0],
            high=1,
        ),
    ]
    return [*verdicts, Verdict("Tables 2 to 4, findings", "bias", "findings", claims)]


def tests(rows: pd.DataFrame) -> list[Verdict]:
    def rates(measure: str, data: str) -> pd.DataFrame:
        return spread(rows[(rows["measure"] == measure) & (rows["data"] == data)], ["devices"])

    level, power, clean = (
        rates("level", "contaminated"),
        rates("power", "contaminated"),
        rates("power", "pure"),
    )
    claims = [
        within(
            "On pure data every level is close to 0.05.",
            "Levels",
            rates("level", "pure"),
            0.03,
            0.07,
            ".3f",
        ),
        within(
            "Under contamination the classical test loses its level.",
            "Its levels",
            level.iloc[:, 0],
            0.1,
        ),
        within(
            "Robust tests are then closer to 0.05.",
            "Level at the largest β over that at 0",
            level.iloc[:, -1] / level.iloc[:, 0],
            high=1,
        ).showing("In the largest sample, the level by β", level.iloc[-1]),
        within(
            "On pure data the powers are alike.",
            "Their range",
            clean.max(axis=1) - clean.min(axis=1),
            high=0.1,
        ),
        within(
            "Under contamination a larger β has significantly better power.",
            "Gain at the largest β",
            power.iloc[:, -1] - power.iloc[:, 0],
            0.05,
        ),
    ]
    return [
        Verdict(
            "Figure 1",
            "level-and-power",
            "findings",
            claims,
            "The power study is our reading of a misprinted passage. We take “significantly” to "
            "mean by a useful amount, and not just beyond Monte Carlo error.",
        )
    ]


def sample_size(rows: pd.DataFrame) -> list[Verdict]:
    fixed = rows[rows["method"] == "fixed"]
    claims = [
        within(
            f"A test of that size has about the power that was asked for, at {name} targets.",
            f"Simulated less target, for targets of {targets[0]} to {targets[-1]}",
            fixed[fixed["target"].isin(targets)].eval("value - target"),
            -0.05,
            0.05,
        )
        for name, targets in TARGETS.items()
    ]
    note = "With the corrected formula. The paper calls it an approximation, and does not try it."
    return [Verdict("Remark 11, in simulation", "level-and-power", "findings", claims, note)]


def pilots(rows: pd.DataFrame) -> list[Verdict]:
    worst = regret(spread(rows, ["data", "devices"], "pilot"))
    claim = within(
        "The pilot 0.6 is the best trade-off.",
        "Its worst relative error over the least that any pilot has",
        worst.get(0.6, np.nan) / worst.min(),
        high=1,
        form=".3f",
    ).showing("By pilot", worst, ".3f")
    return [
        Verdict(
            "Figure 2",
            "the-pilot",
            "findings",
            [claim],
            "Trade-off is taken to mean the least worst case, over pure and contaminated data.",
        )
    ]
