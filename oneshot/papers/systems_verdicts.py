"""The verdicts on Zhu, Ng and Chan."""

import numpy as np
import pandas as pd

from oneshot.papers.ledger import Claim, Verdict, agree, spread, within
from oneshot.papers.systems import METHODS

# Of Table 2. Those of Tables 3 and 4 are not stated, and are taken to be as many.
REPLICATIONS = 1000
SHORT_CUT = (
    "We run no bootstrap for each sample, but interpolate between a few large ones. Their own "
    "error is added to ours, which makes agreement easier."
)


def example(rows: pd.DataFrame) -> list[Verdict]:
    illegible = rows[rows["published"].isna() & ((rows["beta"] > 0) | (rows["kind"] != "sandwich"))]
    rows, here = rows.dropna(subset="published"), "the-papers-example"

    def omitted(query: str) -> str:
        count = len(illegible.query(query))
        return f" Illegible in our copy, and left out: {count} of its values." * bool(count)

    def some(kind: str, method: str = ".*", parameter: str = ".*") -> pd.DataFrame:
        wanted = rows["method"].astype(str).str.fullmatch(method) & rows["parameter"].astype(
            str
        ).str.fullmatch(parameter)
        return rows[(rows["kind"] == kind) & wanted]

    def close(says: str, part: pd.DataFrame) -> Claim:
        return within(
            says, "Gaps", (part["value"] - part["published"]).abs(), high=0.01, form=".3f"
        )

    notes = {
        "system": "",
        "kernel": "Inferred: Silverman's bandwidth, though the paper cites Sheather and Jones. "
        "Four estimates are illegible in our copy, and are taken as their intervals' midpoints.",
        "component": "Unexplained. One fixed set of ten weights gives all its estimates, so the "
        "difference lies in turning shares of systems into shares of components. Ruled out: "
        "equation (1.2) as misprinted; ranks over m + 1; midpoint ranks; trapezoid weights; "
        "capping or dropping the last weight; inverting on a coarse grid; unsorted lifetimes.",
    }
    names = {"system": "maximum likelihood and MDE_S", "kernel": "MDE_P", "component": "MDE_C"}
    verdicts = [
        Verdict(
            "Figure 1 and Table 1",
            "signatures",
            "numbers",
            [close("The two signatures.", rows[rows["kind"] == "signature"])],
            "Several printed orders are misprints.",
        )
    ]
    for method, name in names.items():
        claims = [
            close("The estimates.", some("estimate", method)),
            close("The Fisher intervals.", some("fisher", method)),
        ]
        note = notes[method] + omitted(f"method == '{method}' and kind in ['estimate', 'fisher']")
        verdicts.append(Verdict(f"Tables 5 and 6, {name}", here, "numbers", claims, note))
    scale = spread(some("estimate", "system", "scale"), ["data"])
    shift = scale.iloc[0] - scale.iloc[-1]
    headline = [
        within(
            "The stranger moves the likelihood's scale by 0.554.",
            "Ours",
            shift.iloc[0],
            0.551,
            0.557,
            ".3f",
        ),
        within("It moves that at β = 0.9 by 0.414.", "Ours", shift.iloc[-1], 0.411, 0.417, ".3f"),
    ]
    verdicts.append(Verdict("Section 4, the shift in scale", here, "numbers", headline))
    ratio = some("sandwich").eval("published / value")
    claim = within("The sandwich intervals.", "Published width over ours", ratio, 0.8, 1.25)
    verdicts.append(
        Verdict(
            "Tables 5 and 6, sandwich intervals",
            here,
            "numbers",
            [claim],
            "Ours take J and V from the fitted model, and the paper's from the data."
            + omitted("kind == 'sandwich'"),
        )
    )
    for parameter, kind, note in (
        ("scale", "numbers", ""),
        (
            "shape",
            "weak",
            "With ten systems, a few huge shapes rule each bootstrap, so its width is erratic.",
        ),
    ):
        note += omitted(f"kind == 'bootstrap' and parameter == '{parameter}'")
        claims = [
            agree(f"Those of {name}.", some("bootstrap", method, parameter), 250)
            for method, name in names.items()
        ]
        verdicts.append(
            Verdict(
                f"Tables 5 and 6, bootstrap intervals for the {parameter}", here, kind, claims, note
            )
        )
    return verdicts


def share(condition: np.ndarray) -> float:
    return float(condition.mean()) if len(condition) else np.nan


def censoring(rows: pd.DataFrame) -> list[Verdict]:
    claims = [
        within(
            f"Under censoring MDE_S is consistent, with the survivors' weight {how}.",
            "Its scale, where the truth is 3, from 40,000 systems with 5% and 30% censored",
            rows.loc[(rows["rule"] == rule) & (rows["censored"] > 0), "value"],
            2.95,
            3.05,
        )
        for rule, how in (("kaplan-meier", "dropped"), ("kaplan-meier-last", "on the last failure"))
    ]
    note = (
        "The paper cites a limit theorem for censored data. It does not say where that weight goes."
    )
    return [Verdict("Section 2.2.1, censoring", "censoring", "findings", claims, note)]


def ranking(rows: pd.DataFrame) -> list[Verdict]:
    dirty = rows[rows["contamination"] > 0]
    of = {m: dirty.loc[dirty["method"] == m, "value"].to_numpy() for m in METHODS}
    claims = [
        within(
            "MDE_C is the worst of the three.",
            "Share of contaminated settings in which it is",
            share(of["component"] < np.minimum(of["system"], of["kernel"])),
            0.5,
        ),
        within(
            "Its efficiency is below 1 in many cases.",
            "Their share",
            share(of["component"] < 1),
            0.25,
        ),
    ]
    return [Verdict("Figures 2 to 5, the ranking", "efficiency", "findings", claims)]


def efficiency(rows: pd.DataFrame) -> list[Verdict]:
    verdicts = []
    for number, (system, kind) in enumerate(
        [("I", "longer"), ("I", "shorter"), ("II", "longer"), ("II", "shorter")], 2
    ):
        own = rows[(rows["system"] == system) & (rows["contaminant"] == kind)]

        def of(method: str, query: str, own: pd.DataFrame = own) -> np.ndarray:
            return own[own["method"] == method].query(query)["value"].to_numpy()

        dirty, top = "contamination > 0", "contamination == 0.15 and beta == 0.9"
        claims = [
            within(
                "On pure data MDE_S has an efficiency below 1, but close to it.",
                "Over β",
                of("system", "contamination == 0"),
                0.8,
                1.02,
            ),
            within(
                "On pure data MDE_P has one below 1 too.",
                "Over β",
                of("kernel", "contamination == 0"),
                high=1.02,
            ),
        ]
        if kind == "longer":
            best = of("system", top)
            claims += [
                within(
                    "With 10% of strangers or more, MDE_S beats maximum likelihood.",
                    "Efficiencies",
                    of("system", "contamination >= 0.1"),
                    1,
                ),
                within(
                    "It gains as β nears 1.",
                    "At 0.9 over 0.25, with 15% of strangers",
                    best / of("system", "contamination == 0.15 and beta == 0.25"),
                    1,
                ),
                within(
                    "Censoring lowers the gain.",
                    "Censored over complete, at β = 0.9 and 15%",
                    best[1:] / best[:1],
                    high=1,
                ),
                within(
                    "MDE_P performs like MDE_S.",
                    "Median ratio",
                    pd.Series(of("kernel", dirty) / of("system", dirty)).median(),
                    0.8,
                    1.25,
                ),
            ]
            if number == 2:
                claims.append(
                    within(
                        "At β = 0.9 and 15% it is about 15, or 10 under censoring.",
                        "Ours over those",
                        best / [15, 10][: len(best)],
                        0.75,
                        1.25,
                    )
                )
        else:
            whole = "censored == 0 and contamination > 0.1"
            claims += [
                within(
                    "With over 10% of strangers and no censoring, MDE_S and MDE_P mostly beat "
                    "maximum likelihood.",
                    "Share of settings",
                    share(np.append(of("system", whole), of("kernel", whole)) > 1),
                    0.5,
                ),
                within(
                    "Under censoring MDE_S beats it at 15% and β = 0.9.",
                    "Efficiency",
                    of("system", f"censored > 0 and {top}"),
                    1,
                ),
                within(
                    "Under censoring MDE_P mostly does not.",
                    "Share of settings in which it does not",
                    share(of("kernel", "censored > 0") < 1),
                    0.5,
                ),
            ]
        verdicts.append(
            Verdict(
                f"Figure {number}",
                "efficiency",
                "findings",
                claims,
                "The treatment of censoring is inferred. Without `paper_size` we run 1,000 of the "
                "paper's 10,000 replications.",
            )
        )
    return verdicts


def bootstrap_size(rows: pd.DataFrame) -> list[Verdict]:
    variation = spread(rows, ["parameter", "beta"], "size")
    claim = within(
        "Beyond 250 bootstrap samples the variation falls little.",
        "At 250 over that at 1,000",
        variation.get(250, np.nan) / variation.iloc[:, -1],
        high=1.25,
    )
    return [
        Verdict(
            "Figure 6",
            "standard-errors",
            "findings",
            [claim],
            "We divide the standard deviation by the mean; the paper's formula divides the "
            f"variance. {SHORT_CUT}",
        )
    ]


def standard_errors(rows: pd.DataFrame) -> list[Verdict]:
    claims = {
        kind: agree(f"The {kind} standard errors.", rows[rows["kind"] == kind], REPLICATIONS)
        for kind in ("simulated", "sandwich", "fisher", "bootstrap")
    }
    mean = spread(rows, ["parameter", "beta"], "kind")
    ratio = {kind: mean.get(kind, np.nan) / mean.get("simulated", np.nan) for kind in claims}
    findings = [
        within(
            "The sandwich seriously underestimates the error.",
            "Its mean over the simulated",
            ratio["sandwich"],
            high=0.7,
        ),
        within(
            "The Fisher method is reasonable when β is near 0.",
            "Its mean over the simulated, at the least β",
            pd.Series(ratio["fisher"]).groupby(level=0).first(),
            0.8,
            1.25,
        ),
        within(
            "The bootstrap is reasonable at every β.",
            "Its mean over the simulated",
            ratio["bootstrap"],
            0.8,
            1.25,
        ),
    ]
    here = "standard-errors"
    return [
        Verdict("Table 2, simulated errors", here, "numbers", [claims.pop("simulated")]),
        Verdict(
            "Table 2, estimated errors",
            here,
            "numbers",
            list(claims.values()),
            "Unexplained. The Fisher rows are nearer to one of our samples than to our average, so "
            f"they may come from a single sample. {SHORT_CUT}",
        ),
        Verdict(
            "Table 2, findings",
            here,
            "findings",
            findings,
            "Our sandwich takes J and V from the fitted model. The paper's (2.10) takes them from "
            "the data, and a test shows that this is about as large.",
        ),
    ]


def coverage(rows: pd.DataFrame) -> list[Verdict]:
    def cells(query: str) -> list[Claim]:
        part = rows.query(query).dropna(subset="published")
        return [
            agree(
                f"The {measure} for the {name}.",
                part[(part["parameter"] == name) & (part["measure"] == measure)],
                REPLICATIONS,
            )
            for name in ("scale", "shape")
            for measure in ("coverage", "width")
        ]

    def gain(measure: str, kind: str, strangers: float, beta: int = -1) -> pd.Series:
        """The largest β less maximum likelihood; or another β, by its place."""
        part = rows.query(
            "contaminant == @kind and measure == @measure and contamination == @strangers and "
            "bootstrap == 'described'"
        )
        table = spread(part, ["parameter", "censored"])
        return table.iloc[:, min(beta, table.shape[1] - 1)] - table.iloc[:, 0]

    here, robust, what = (
        "coverage",
        "beta > 0 and contamination > 0 and bootstrap == ",
        "At β = 0.9 less at 0, with 15%",
    )
    inferred = (
        "Inferred: each bootstrap sample holds as many strangers as the data, from their true "
        "law, which a user could not know. The coverages that still differ are unexplained. "
        "Ruled out: resampling the systems; drawing from the true parameters; percentile "
        "intervals; centring on the bootstrap's mean."
    )
    pure = "At β = 0.9 less at 0"
    findings = [
        within(
            "On pure data maximum likelihood covers best.",
            pure,
            gain("coverage", "longer", 0),
            high=0,
        ),
        within("Its intervals are then the narrowest.", pure, gain("width", "longer", 0), 0),
        within(
            "With long-lived strangers, robust intervals cover better.",
            what,
            gain("coverage", "longer", 0.15),
            0,
        ),
        within("They are also wider.", what, gain("width", "longer", 0.15), 0),
        within(
            "With short-lived ones they cover worse.",
            what,
            gain("coverage", "shorter", 0.15),
            high=0,
        ),
        *(
            within(
                f"So a {size} β is recommended against {life}-lived strangers.",
                f"Coverage there less that at a {other} one",
                sign * (gain("coverage", kind, 0.15) - gain("coverage", kind, 0.15, beta=1)),
                0,
            )
            for size, other, life, kind, sign in (
                ("large", "small", "long", "longer", 1),
                ("small", "large", "short", "shorter", -1),
            )
        ),
    ]
    illegible = "One coverage is illegible in our copy, and is left out."
    return [
        Verdict(
            "Tables 3 and 4, maximum likelihood",
            here,
            "numbers",
            cells("beta == 0 and bootstrap == 'described'"),
            "Inferred: Fisher intervals, and strangers rounded down. The paper gives no number of "
            "replications, so we take 1,000, as in its Table 2.",
        ),
        Verdict(
            "Tables 3 and 4, MDE_S on pure data",
            here,
            "numbers",
            cells("beta > 0 and contamination == 0 and bootstrap == 'described'"),
            "Unexplained. Percentile intervals cover the shape about as seldom as published, "
            f"but miss the rows with strangers. {SHORT_CUT}",
        ),
        Verdict(
            "Tables 3 and 4, MDE_S with strangers, as described",
            here,
            "numbers",
            cells(f"{robust}'described'"),
            f"{illegible} {SHORT_CUT}",
        ),
        Verdict(
            "Tables 3 and 4, MDE_S with strangers, as inferred",
            here,
            "numbers",
            cells(f"{robust}'inferred'"),
            f"{inferred} {illegible} {SHORT_CUT}",
        ),
        Verdict(
            "Tables 3 and 4, findings",
            here,
            "findings",
            findings,
            "With the bootstrap as described.",
        ),
    ]
