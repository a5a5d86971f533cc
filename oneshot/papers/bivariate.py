"""Eguchi's projection method for the bivariate exponential."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot import datasets, settings
from oneshot.errors import DataError
from oneshot.inference.study import Scenario
from oneshot.models.pairs.model import BivariateModel
from oneshot.papers.ledger import RISK, Verdict, effort, limit, within

METHODS, EFFICIENCY = ["projection", "ml"], "how-good-is-the-projection"


def paper_row(fits: Any) -> pd.DataFrame:
    """Each fit in the paper's terms: parameters, test, its shares, and each level's own rates."""
    test, rates = fits.goodness_of_fit(), fits.level_rates()
    levels = range(1, test.by_level.shape[1] + 1)
    parts = [
        np.exp(fits.params.iloc[:, :3]).set_axis(["C0", "C1", "C2"], axis=1),
        fits.params["power"].rename("P"),
        pd.Series(test.statistic, name="statistic"),
        test.by_level.set_axis([f"share{j}" for j in levels], axis=1),
        rates.set_axis([f"rate{i}{j}" for j in levels for i in range(3)], axis=1),
    ]
    return pd.concat(parts, axis=1)


def calibration(fits: Any, scenario: Scenario) -> dict[str, Any]:
    test = fits.goodness_of_fit()
    return {"mean over df": test.statistic / test.df, "level": test.pvalue < 0.05}


def detection(fits: Any, scenario: Scenario) -> dict[str, Any]:
    test = fits.goodness_of_fit()
    rejects = test.pvalue < 0.05
    return {
        "test rejects": rejects,
        "rejects and finds it": rejects & (test.suspect == scenario.labels["at"]),
    }


def simple_estimates(pairs: np.ndarray) -> dict[str, np.ndarray]:
    """The rates (n, 3) of Arnold (1968), and of Proschan and Sullo (1976)."""
    (x, y), n = pairs.T, pairs.shape[1]
    tie, first, second = (kind.sum(axis=0) for kind in (x == y, x < y, x > y))
    arnold = np.stack([tie, first, second]) / n * (n - 1) / np.minimum(x, y).sum(axis=0)
    # A survivor's failure is shared between its two shocks as the first failures were.
    of_x, of_y = second / (first + tie), first / (second + tie)
    shared = np.stack([tie * (1 + of_x + of_y), first * (1 + of_x), second * (1 + of_y)])
    exposure = np.stack([np.maximum(x, y), x, y]).sum(axis=1)
    return {"Arnold": arnold.T, "Proschan and Sullo": (shared / exposure).T}


class Design:
    """The paper's cases, as a chapter's parameters set them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.run, self.stresses = (
            effort(given, 10_000, 3000),
            settings.sequence("stresses", given["stresses"]),
        )
        pairs = [
            settings.whole("pairs", size) for size in settings.sequence("pairs", given["pairs"])
        ]
        if len(set(pairs)) > 1 and len(pairs) != len(self.stresses):
            raise DataError(
                f"pairs must be one number, or one for each of the {len(self.stresses)} stresses."
            )
        self.pairs, self.cases = np.resize(pairs, len(self.stresses)), {}
        for case, values in enumerate(settings.rows("true_values", given["true_values"], 4), 1):
            constants = settings.numbers(
                "each of C0, C1 and C2", values[:3], length=3, positive=True
            )
            self.cases[case] = np.array([*np.log(constants), values[3]])

    def table(self, pairs: Any = None) -> pd.DataFrame:
        return pd.DataFrame(
            {"stress": np.repeat(self.stresses, self.pairs if pairs is None else pairs)}
        )

    def plan(self, pairs: Any = None) -> BivariateModel:
        return BivariateModel(self.table(pairs), stress="stress")

    def scenarios(self) -> list[Scenario]:
        """The four cases; and Case 1 at one stress, with many pairs."""
        alone = Scenario(
            BivariateModel(pd.DataFrame(index=range(500))),
            self.cases[1][:3],
            labels={"case": "one level"},
        )
        return [
            *(
                Scenario(self.plan(), theta, labels={"case": str(c)})
                for c, theta in self.cases.items()
            ),
            alone,
        ]

    def faults(self) -> list[Scenario]:
        """All three rates at one level are multiplied by a factor."""
        return [
            Scenario(
                self.plan(),
                self.cases[1],
                outliers={level: self.cases[1] + np.log([factor, factor, factor, 1])},
                labels={"at": level, "fault": f"fault at stress {level:g}", "factor": factor},
            )
            for level, factor in product(sorted(set(self.stresses)), [1, 1.3, 1.6, 2, 2.5, 3])
        ]

    def _draws(self, model: BivariateModel, theta: np.ndarray, key: int) -> list[np.ndarray]:
        stream = np.random.default_rng([self.run["rng"], key])
        blocks = model.problem.blocks(self.run["replications"])
        return [model.simulate(theta, block.stop - block.start, rng=stream) for block in blocks]

    def placed(self) -> pd.DataFrame:
        """Each published value, with its rank among simulated ones as a normal score ``value``."""
        printed, rows = datasets.load("published/bivariate_table").set_index(["case", "method"]), []
        for case, method in product([case for case in self.cases if case <= 4], METHODS):
            model = self.plan()
            drawn = pd.concat(
                paper_row(model.fit_many(each, method=method))
                for each in self._draws(model, self.cases[case], case)
            )
            lost = drawn["P"].isna().mean()
            drawn, theirs = drawn.dropna(subset="P").align(
                printed.loc[case, method].dropna(), axis=1, join="inner"
            )
            scores = special.ndtri(((drawn < theirs).sum() + 0.5) / (drawn.count() + 1))
            # A rank stops growing outside the draws, so there the score grows with the distance.
            middle, nearest = drawn.median(), theirs.clip(drawn.min(), drawn.max())
            scores *= ((theirs - middle) / (nearest - middle)).where(theirs != nearest, 1)
            rows += [
                (case, method, name, theirs[name], scores[name], lost) for name in theirs.index
            ]
        return pd.DataFrame(
            rows, columns=["case", "method", "name", "published", "value", "no estimate"]
        )

    def efficiencies(self, pairs: int = 500) -> pd.DataFrame:
        """At one stress, the mean squared error of maximum likelihood over each estimator's."""
        model, rows = BivariateModel(pd.DataFrame(index=range(pairs))), []
        for case, theta in self.cases.items():
            samples = np.concatenate(self._draws(model, theta[:3], case))
            found = {
                m: np.exp(model.fit_many(samples, method=m).params.to_numpy()) for m in METHODS
            }
            errors = {
                name: ((each - np.exp(theta[:3])) ** 2).mean(axis=0)
                for name, each in (found | simple_estimates(samples)).items()
            }
            rows += [
                (case, name, (errors["ml"] / each).min())
                for name, each in errors.items()
                if name != "ml"
            ]
        return pd.DataFrame(rows, columns=["case", "estimator", "value"])


def table(rows: pd.DataFrame) -> list[Verdict]:
    here, verdicts = "the-papers-four-cases", []
    weak = (
        "The paper shows one random draw. Ranks among our draws would look as ordinary with 20 "
        "pairs a level as with 50."
    )
    omitted = {1: " Its likelihood ratio row is illegible in our copy.", 4: " P has its own entry."}
    misprint = (rows["case"] == 4) & (rows["name"] == "P")
    for case in range(1, 5):
        scores = rows.loc[(rows["case"] == case) & ~misprint, "value"]
        most = round(limit(len(scores)), 1)
        claim = within(
            "Its values are a draw from this design.",
            f"Normal scores of {len(scores)} ranks",
            scores,
            -most,
            most,
            ".1f",
        )
        lost = rows.loc[rows["case"] == case, "no estimate"].max()
        note = f"{weak} Draws with no estimate, {lost:.1%}, are left out.{omitted.get(case, '')}"
        item = f"Table, Case {case}" + ", apart from P" * (case == 4)
        verdicts.append(Verdict(item, here, "weak", [claim], note))
    rates = rows.loc[
        (rows["method"] == "projection") & rows["name"].str.startswith("rate"), "value"
    ]
    low, high = (special.chdtri(48, np.array([1 - RISK / 2, RISK / 2])) / 48).round(2)
    scatter = within(
        "Its 48 rates scatter as 50 pairs a level imply.",
        "Mean square of their scores",
        (rates**2).mean(),
        low,
        high,
    )
    power = within(
        "Its estimates of P are a draw from this design.",
        "Normal scores",
        rows.loc[misprint, "value"],
        -2.8,
        2.8,
        ".1f",
    )
    return [
        *verdicts,
        Verdict(
            "Table, all four cases",
            here,
            "findings",
            [scatter],
            "The 48 are treated as independent.",
        ),
        Verdict(
            "Table, Case 4, P",
            here,
            "numbers",
            [power],
            "The column repeats Case 3's. The case's own true rates imply P = 1.70, which is "
            "what we simulate.",
        ),
    ]


def tests(rows: pd.DataFrame) -> list[Verdict]:
    verdicts = []
    implied = "The paper implies this limit, and does not state it. We use Case 1, with 500 pairs."
    for item, alone, note in (
        ("Section 2.1, D₀² on 2 degrees of freedom", True, implied),
        ("Section 2.2, D² on 3J − 4", False, "With the sample sizes that its D² leaves out."),
    ):
        own = rows[
            (rows["method"] == "projection") & ((rows["case"] == "one level") == alone)
        ].set_index("quantity")["value"]
        claims = [
            within(
                "Its mean is its degrees of freedom.",
                "Their ratio",
                own[own.index == "mean over df"],
                0.9,
                1.1,
            ),
            within(
                "It rejects 5% of true models.",
                "Levels",
                own[own.index == "level"],
                0.025,
                0.075,
                ".3f",
            ),
        ]
        verdicts.append(
            Verdict(
                item,
                "are-the-tests-chi-squared",
                "findings",
                claims,
                f"{note} Samples with no projection are left out, and counted in the chapter.",
            )
        )
    return verdicts


def efficiency(rows: pd.DataFrame) -> list[Verdict]:
    def of(name: str) -> pd.Series:
        return rows.loc[rows["estimator"] == name, "value"]

    what = "Efficiency for the worst rate, with 500 pairs"
    claims = [
        within("The projection is efficient in large samples.", what, of("projection"), 0.9),
        within(
            "Arnold's estimator is much less so for some parameters.",
            f"{what}, in the worst case",
            of("Arnold").min(),
            high=0.8,
        ),
        within(
            "Proschan and Sullo's is highly efficient, though not fully.",
            what,
            of("Proschan and Sullo"),
            0.9,
        ),
    ]
    note = "At one stress, in the four cases. A loss of 1% or so is too small for us to see."
    return [Verdict("Sections 1 and 2.1, efficiency", EFFICIENCY, "findings", claims, note)]


def equivalence(rows: pd.DataFrame) -> list[Verdict]:
    claim = within(
        "In large samples the second projection is as good as maximum likelihood.",
        "Efficiencies for the four parameters, in Case 1 with 500 pairs a level",
        rows.loc[rows["pairs"] == 500, "value"],
        0.95,
        1.05,
    )
    return [Verdict("Section 2.2, efficiency", EFFICIENCY, "findings", [claim])]


def rule(rows: pd.DataFrame) -> list[Verdict]:
    found = rows[(rows["quantity"] == "rejects and finds it") & (rows["factor"] == 3)]
    at_end = found["at"].isin([found["at"].min(), found["at"].max()])
    claims = [
        within(
            f"It finds a level that breaks the power rule, {where}.",
            "Share of samples, with its rates tripled",
            found.loc[at_end == end, "value"],
            0.5,
        )
        for where, end in (("inside the range", False), ("at either end", True))
    ]
    note = "With shares that add up to D². The paper proposes the rule, and does not try it."
    return [
        Verdict("Section 4, the rule", "does-the-rule-find-the-fault", "findings", claims, note)
    ]
