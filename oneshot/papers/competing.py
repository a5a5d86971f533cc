"""Balakrishnan, Castilla, Martín and Pardo (2020), on competing risks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oneshot import datasets, settings
from oneshot.inference.result import Fits
from oneshot.inference.selection import Rule
from oneshot.inference.study import Scenario
from oneshot.models.counts.model import CompetingRisksModel
from oneshot.papers.ledger import Claim, CountDesign, Verdict, regret, spread, within

REPLICATIONS, NAMES = 5000, ["θ10", "θ11", "θ20", "θ21"]
INSPECTIONS = {"low": (5, 10, 20), "moderate": (7, 15, 25), "high": (10, 20, 30)}
UNBALANCED = [50, 40, 20, 40, 20, 20, 30, 20, 20, 20, 10, 10]
TABLE_7 = [0, 0.1, 0.2, 0.3, 0.37, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]  # its values of β
SIZES = "The sample sizes, 20 to 100 devices a condition, are ours."
DERIVED = ["η₁(1)", "η₁(2)", "life(1)", "life(2)", "share₁(1)", "share₁(2)"]


def theirs(p: Any) -> dict[str, Any]:
    """The paper's parameters, whose rates are θr0 exp(θr1 x), for one estimate or a batch."""
    a10, a11, a20, a21 = (value for _, value in p.items())
    return dict(zip(NAMES, [np.exp(-a10), -a11, np.exp(-a20), -a21], strict=True))


def ours(theta: Sequence[float]) -> list[float]:
    """The library's parameters, from the paper's."""
    return [-np.log(theta[0]), -theta[1], -np.log(theta[2]), -theta[3]]


def errors(fits: Fits, scenario: Scenario) -> dict[str, Any]:
    """In each sample, four summaries of the errors in the paper's parameters. None is capped."""
    true = pd.Series(theirs(pd.Series(scenario.params)))
    error = (pd.DataFrame(theirs(fits.params)) - true).to_numpy()
    size = np.sqrt((error**2).mean(axis=1))
    return {
        "RMSE": size,
        "MAE": np.abs(error).mean(axis=1),
        "MBE": error.mean(axis=1),
        "log RMSE": np.log(size),
    }


class Design(CountDesign):
    """The paper's simulations, as a chapter's parameters set them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given, REPLICATIONS)
        first, second, self.limits = (
            settings.numbers(name, given[name], length=length, positive=True)
            for name, length in (("true_rates", 3), ("second_rates", 3), ("outlier_limits", 4))
        )
        one, two = settings.numbers("true_slopes", given["true_slopes"], length=2)
        self.outlier, alternative = (
            settings.number(n, given[n]) for n in ("outlier_slope", "alternative_slope")
        )
        self.truth = {
            level: [a, one, b, two] for level, a, b in zip(INSPECTIONS, first, second, strict=True)
        }
        self.truth["alternative"] = [*self.truth["moderate"][:3], alternative]
        self.null = {"two.scale.x": -two}

    def plan(self, level: str, devices: int | list[int]) -> CompetingRisksModel:
        times = INSPECTIONS.get(level, INSPECTIONS["moderate"])
        cells = pd.DataFrame(
            [(x, t) for t in times for x in (35, 45, 55, 65)], columns=["x", "time"]
        )
        return CompetingRisksModel(cells.assign(tested=devices), ["one", "two"], scale="x")

    def _case(
        self, level: str, size: Any, j: int, value: float, labels: dict[str, Any]
    ) -> Scenario:
        """The first cell has this value of the paper's parameter j."""
        truth = self.truth[level]
        other = ours([value if i == j else true for i, true in enumerate(truth)])
        return Scenario(self.plan(level, size), ours(truth), outliers={0: other}, labels=labels)

    def balanced(self) -> list[Scenario]:
        return [
            self._case(level, K, 3, slope, {"level": level, "data": data, "devices": K})
            for level, truth in self.truth.items()
            for data, slope in (("pure", truth[3]), ("contaminated", self.outlier))
            for K in self.devices
        ]

    def unbalanced(self) -> list[Scenario]:
        return [
            self._case("high", UNBALANCED, j, value, {"parameter": name, "outlier": value})
            for j, name in enumerate(NAMES)
            for value in np.unique(np.linspace(self.truth["high"][j], self.limits[j], 5))
        ]

    def worsening(self) -> list[Scenario]:
        slopes = np.unique(np.linspace(self.truth["moderate"][3], self.outlier, 4))
        return [self._case("moderate", self.devices[-1], 3, s, {"outlier": s}) for s in slopes]


def mice() -> CompetingRisksModel:
    return CompetingRisksModel(datasets.benzidine_mice(), ["no_tumour", "tumour"], scale="dose")


def table_7() -> pd.DataFrame:
    """Tables 3, 7 and 8 beside ours, with the divergence of each, and both sides of Theorem 2."""
    model, doses, rows = mice(), {"dose": [1, 2]}, []
    columns = [*NAMES, *DERIVED, "error", "divergence"]
    for beta, *printed in datasets.load("published/competing_tables_7_and_8").to_numpy():
        fit = model.fit(beta)
        gap = fit.residuals().eval("(observed - fitted) / tested")
        error = (gap.abs().sum() + gap.groupby(level=0).sum().abs().sum()) / 18
        shares: Any = fit
        derived = [
            fit.mean_life(doses, of="no_tumour"),
            fit.mean_life(doses),
            shares.cause_share(doses).iloc[::2],
        ]
        found = [
            *theirs(fit.params).values(),
            *pd.concat(derived)["estimate"],
            error,
            fit.divergence,
        ]
        stated = [*printed, model.divergence(ours(printed), beta)]
        rows += [(beta, *each) for each in zip(columns, found, stated, strict=True)]
    a, b = model.fit().params, model.fit(1).params
    fall = (model.log_likelihood(a) - model.log_likelihood(b)) / model.devices
    rows.append((0, "theorem 2", model.divergence(b) - model.divergence(a), fall))
    return pd.DataFrame(rows, columns=["beta", "name", "value", "published"])


def choices() -> pd.DataFrame:
    """The β that each rule chooses for the mice, by pilot."""
    model, pilots = mice(), [0, 0.2, 0.4, 0.5, 0.6, 0.8, 1]
    chosen = {
        name: Rule(pilots, None, target).select_many(
            model, model.problem.estimator(), model.outcomes()
        )
        for name, target in (("paper's rule", theirs), ("unit-free rule", None))
    }
    betas = {name: [each.beta.item() for each in found] for name, found in chosen.items()}
    return pd.DataFrame(betas, pd.Index(pilots, name="pilot"))


def example(rows: pd.DataFrame) -> list[Verdict]:
    def close(says: str, names: list[str], most: float, beta: float | None = None) -> Claim:
        some = rows[rows["name"].isin(names) & ((rows["beta"] == beta) | (beta is None))]
        gaps = (some["published"] - some["value"]).abs()[some["published"].notna()]
        return within(says, "Gaps", gaps, high=most, form=f".{1 - int(np.log10(most))}f")

    def row(beta: float) -> Claim:
        some = rows[rows["name"].isin([*NAMES, *DERIVED]) & (rows["beta"] == beta)]
        gaps = (some["published"] / some["value"] - 1).abs()
        # Two digits of θ20 are printed, so rounding alone can make 2%.
        return within(f"The row at β = {beta:g}.", "Relative gaps", gaps, high=0.03, form=".3f")

    error = rows[rows["name"] == "error"].dropna().set_index("beta")["value"]
    theorem = "The divergence at β = 0 is a constant less the log-likelihood over K."
    lowest = close("Each row minimises the divergence.", ["divergence"], 1e-4)
    conclusion = within(
        "The error is least at β = 0.8.",
        "Ours there, less our least",
        error.get(0.8, np.nan) - error.min(),
        high=2e-4,
        form=".5f",
    )
    entries = {
        "Theorem 2": ([close(theorem, ["theorem 2"], 1e-10)], ""),
        "Table 3": ([row(0), close("The error.", ["error"], 2e-4, 0)], ""),
        "Table 7": ([*map(row, TABLE_7), lowest], "The rows that differ are not minimisers."),
        "Table 8": (
            [close("The errors.", ["error"], 2e-4)],
            "It inherits the rows of Table 7. It has no entry at β = 0.5 or 1.",
        ),
        "The choice β = 0.37": (
            [],
            "The paper does not give its pilot, and the choice follows the pilot, as the chapter's "
            "full tables show. Its row at 0.37 is not a minimiser.",
        ),
    }
    here = "the-published-estimates"
    flat = "The error is so flat that any β from 0.6 to 1 would pass."
    return [
        *(Verdict(item, here, "numbers", *entry) for item, entry in entries.items()),
        Verdict("Table 8, conclusion", here, "weak", [conclusion], flat),
    ]


def accuracy(rows: pd.DataFrame) -> list[Verdict]:
    verdicts, rows = [], rows[rows["level"] != "alternative"]
    for number, measure in enumerate(["RMSE", "MAE", "MBE"], 4):
        own = rows[rows["quantity"] == measure]
        pure, dirty = (
            spread(own[own["data"] == kind], ["level", "devices"]).abs()
            for kind in ("pure", "contaminated")
        )
        shrinks = [
            size.groupby(level=0).last() / size.groupby(level=0).first() for size in (pure, dirty)
        ]
        claims = [
            within(
                "On pure data maximum likelihood is best.",
                f"Its {measure} over the least",
                pure.iloc[:, 0] / pure.min(axis=1),
                high=1.01,
            ),
            within(
                "Under contamination it is worst.",
                f"The largest robust {measure} over its own",
                dirty.iloc[:, 1:].max(axis=1) / dirty.iloc[:, 0],
                high=1,
            ),
            within(
                "More devices lower the error on pure data.",
                "Largest sample over smallest",
                shrinks[0],
                high=1,
            ),
            within(
                "They lower it under contamination too.",
                "Largest sample over smallest",
                shrinks[1],
                high=1,
            ),
        ]
        verdicts.append(
            Verdict(
                f"Figure {number}",
                "accuracy",
                "findings",
                claims,
                f"{SIZES} So is the way that four errors become one.",
            )
        )
    return verdicts


def tests(rows: pd.DataFrame) -> list[Verdict]:
    own = rows[(rows["level"] == "moderate") & (rows["quantity"] == "wald_test")]
    pure, dirty = (
        spread(own[own["data"] == kind], ["devices"]) for kind in ("pure", "contaminated")
    )
    claims = [
        within(
            "On pure data the level nears 0.05 only in a large sample.",
            "Largest miss in the smallest",
            (pure.iloc[0] - 0.05).abs().max(),
            0.02,
            form=".3f",
        ),
        within("Under contamination the levels are far from 0.05.", "Levels", dirty, 0.1),
        within(
            "The classical test is the least robust.",
            "The largest robust level over its own",
            dirty.iloc[:, 1:].max(axis=1) / dirty.iloc[:, 0],
            high=1,
        ),
    ]
    return [Verdict("Figure 2", "level-and-power", "findings", claims, SIZES)]


def degree(rows: pd.DataFrame) -> list[Verdict]:
    def relative(quantity: str) -> Any:
        size = spread(rows[rows["quantity"] == quantity], ["parameter", "outlier"])
        size = np.exp(size) if quantity == "log RMSE" else size
        return (size.iloc[:, -1] / size.iloc[:, 0]).groupby(level=0)

    what, mean, typical = "At the largest β, over that at 0", relative("RMSE"), relative("log RMSE")
    claims = [
        within("On pure data maximum likelihood has the least RMSE.", what, mean.first(), 1),
        within(
            "At the worst contamination a robust fit has less, whichever parameter is spoilt.",
            what,
            mean.last(),
            high=1,
        ).showing("By the geometric mean, which a few wild samples cannot rule", typical.last()),
    ]
    note = (
        "No error is capped. The wildest estimate is a true minimum that sides with the outlier. "
        "The range of contamination is ours."
    )
    return [Verdict("Figure 1", "how-bad-an-outlier", "findings", claims, note)]


def pilots(rows: pd.DataFrame) -> list[Verdict]:
    chosen, error = (
        spread(rows[rows["quantity"] == name], ["outlier"], "pilot") for name in ("beta", "RMSE")
    )
    worst = regret(error)
    claims = [
        within(
            "The chosen β rises with the contamination.",
            "Its rise, for each positive pilot",
            (chosen.iloc[-1] - chosen.iloc[0]).iloc[1:],
            0.01,  # one step of the grid: no change is not a rise
        ),
        within(
            "A moderate pilot is best.",
            "The pilot with the least worst relative error",
            worst.index[worst == worst.min()],
            0.3,
            0.7,
        ).showing("By pilot", worst, ".3f"),
    ]
    return [Verdict("Figure 3", "the-pilot", "findings", claims)]
