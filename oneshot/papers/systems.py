"""Zhu, Ng and Chan, on system signatures: the designs, and ours beside theirs. Its α is our β."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot import datasets, settings
from oneshot.inference.study import Scenario
from oneshot.models.systems.model import SystemModel
from oneshot.models.systems.signature import signature
from oneshot.papers.ledger import effort
from oneshot.papers.systems_bootstrap import Shortcut

METHODS = {"system": "MDE_S", "component": "MDE_C", "kernel": "MDE_P"}
RULE, Z = "kaplan-meier-last", special.ndtri(0.975)


class Design:
    """The paper's simulations, as a chapter's parameters set them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.many, self.run = effort(given, 10_000, 1000), effort(given, 1000, 1000)
        self.seed, self.family = self.run["rng"], settings.text("family", given["family"])
        self.betas = [
            beta for beta in settings.numbers("betas", given["betas"], least=0) if beta
        ] or [0.5]
        self.signatures = {
            system: settings.sequence(name, given[name])
            for system, name in (("I", "signature"), ("II", "second_signature"))
        }
        self.systems = settings.whole("systems", given["systems"], least=5)
        self.contamination = settings.numbers("contamination", given["contamination"], 0, 0.5)
        self.censoring = settings.numbers("censoring", given["censoring"], 0, 0.6)
        self.bootstrap_size = settings.whole("bootstrap_size", given["bootstrap_size"], 10, 10_000)
        self.pool = (
            1000
            if settings.flag("paper_size", given["paper_size"])
            else min(400, 5 * self.run["replications"])
        )
        self.names = [name.partition(".")[0] for name in self.plan().parameter_names]
        shape = settings.number("true_shape", given["true_shape"], positive=True)
        scales = settings.numbers("true_scales", given["true_scales"], length=2, positive=True)
        self.short, self.long = (np.log([scale, shape])[: len(self.names)] for scale in scales)

    def plan(self, system: str = "I", censored: float = 0, size: int | None = None) -> SystemModel:
        size = size or self.systems
        failures = int(size * (1 - censored) + 1e-9)
        return SystemModel(
            None, self.signatures[system], self.family, tested=size, failures=failures
        )

    def scenarios(self, *systems: str) -> list[Scenario]:
        kinds = {"longer": (self.short, self.long), "shorter": (self.long, self.short)}
        return [
            Scenario(
                self.plan(system, censored),
                kinds[kind][0],
                outliers={int(self.systems * rate + 1e-9): kinds[kind][1]} if rate else None,
                labels={
                    "system": system,
                    "contaminant": kind,
                    "censored": censored,
                    "contamination": rate,
                },
            )
            for system, kind, censored, rate in product(
                systems, kinds, self.censoring, self.contamination
            )
        ]

    def estimators(self, *methods: str) -> list[dict[str, Any]]:
        return [{"beta": b, "method": m, "censoring": RULE} for m in methods for b in self.betas]

    def standard_errors(self, fits: Any, scenario: Scenario) -> dict[str, Any]:
        """For Table 2: each sample's standard errors of scale and shape, by the three methods."""
        fisher = fits.model.fit_many(fits.samples, fits.beta, covariance="fisher")
        shortcut = Shortcut(fits, 5 * self.pool, self.seed)
        errors = {
            "sandwich": fits.derive(np.exp).se.to_numpy(),
            "fisher": fisher.derive(np.exp).se.to_numpy(),
        }
        errors |= {"bootstrap": shortcut.se(self.bootstrap_size)}
        errors["bootstrap shared"] = errors["bootstrap"] * shortcut.error
        return {
            f"{name} {kind}": each[:, j]
            for kind, each in errors.items()
            for j, name in enumerate(self.names)
        }

    def intervals(self, fits: Any, scenario: Scenario) -> dict[str, Any]:
        """For Tables 3 and 4: coverage and width, by the bootstrap as described and as inferred."""
        miss = np.abs(np.exp(fits.params.to_numpy()) - np.exp(np.asarray(scenario.params)))
        found: dict[str, Any] = {}
        for kind, outliers in (("described", None), ("inferred", scenario.outliers)):
            if not fits.beta:
                se, shared = fits.derive(np.exp).se.to_numpy(), np.zeros(1)
            elif kind == "described" or outliers:
                shortcut = Shortcut(fits, self.pool, self.seed, outliers)
                se, shared = shortcut.se(self.bootstrap_size), shortcut.error
            measures = {
                "coverage": np.where(np.isnan(se), np.nan, miss <= Z * se),
                "width": 2 * Z * se,
            }
            measures["coverage shared"] = (np.abs(miss / (Z * se) - 1) < shared) / 2
            measures["width shared"] = measures["width"] * shared
            found |= {
                f"{kind} {name} {m}": each[:, j]
                for m, each in measures.items()
                for j, name in enumerate(self.names)
            }
        return found

    def bootstrap_sizes(self) -> pd.DataFrame:
        """Figure 6: how much a bootstrap standard error varies among 200 samples."""
        samples, rows = self.plan().simulate(self.short, 200, rng=self.seed), []
        for beta in self.betas:
            shortcut = Shortcut(self.plan().fit_many(samples, beta), 5 * self.pool, self.seed)
            for size in (25, 50, 100, 150, 250, 400, 600, 1000):
                se = shortcut.se(size)
                variation = np.nanstd(se, axis=0) / np.nanmean(se, axis=0)
                rows += [
                    (name, beta, size, v, v / 20)
                    for name, v in zip(self.names, variation, strict=True)
                ]
        return pd.DataFrame(rows, columns=["parameter", "beta", "size", "value", "mc_se"]).assign(
            measure="variation"
        )

    def fisher_gaps(self) -> tuple[float, float]:
        """The largest gap from Table 2's Fisher errors, of our average and our nearest sample."""
        printed = datasets.load("published/system_table_2").query("kind == 'fisher'")
        printed = printed.pivot(index="beta", columns="parameter", values="value")
        samples = self.plan().simulate(self.short, 4 * self.run["replications"], rng=self.seed)
        fits = [self.plan().fit_many(samples, b, covariance="fisher") for b in printed.index]
        gaps = np.stack([each.derive(np.exp).se for each in fits], axis=1) - printed.to_numpy()
        return np.abs(np.nanmean(gaps, axis=0)).max(), np.nanmin(np.abs(gaps).max(axis=(1, 2)))

    def censoring_readings(self) -> pd.DataFrame:
        """Four readings of the paper's 5% censoring, on pure data at β = 0.01."""
        rows = {}
        for failures, rule in product([47, 48], ["kaplan-meier", RULE]):
            model = self.plan("I", 1 - failures / 50, 50)
            samples = model.simulate(self.short, self.run["replications"], rng=self.seed)
            found = self.intervals(
                model.fit_many(samples, 0.01, censoring=rule), Scenario(model, self.short)
            )
            rows[f"{failures} failures, {rule}"] = {
                k: np.nanmean(found[f"described scale {k}"]) for k in ("coverage", "width")
            }
        printed = datasets.load("published/system_tables_3_and_4")
        printed = printed.query(
            "contaminant == 'longer' and censored > 0 and contamination == 0 and beta == 0.01"
        )
        return pd.DataFrame(
            rows | {"published": dict(printed.set_index("measure")["value"].iloc[:2])}
        ).T

    def example(self) -> pd.DataFrame:
        """Tables 5 and 6: estimates and half-widths, with the published ones; and Figure 1."""
        printed, data, rows = (
            datasets.load("published/system_tables_5_and_6"),
            datasets.system_lifetimes(),
            [],
        )
        for (which, method, beta), theirs in printed.groupby(
            ["data", "method", "beta"], sort=False
        ):
            model = SystemModel(
                data["time" if which == "original" else which], [0.25, 0.25, 0.5, 0]
            )
            fit, fisher = (
                model.fit(beta, method=method, covariance=c) for c in ("sandwich", "fisher")
            )
            refits, estimates = (
                np.exp(fit.bootstrap(self.bootstrap_size, rng=self.seed).params),
                np.exp(fit.params),
            )
            ours = {
                "sandwich": estimates * fit.se,
                "fisher": estimates * fisher.se,
                "bootstrap": refits.std(),
            }
            noise = np.sqrt((refits.kurt() + 2) / (4 * refits.count()))
            for row in theirs.to_dict("records"):
                key, name = (which, method, beta, row["parameter"]), f"{row['parameter']}.Intercept"
                rows.append((*key, "estimate", estimates[name], row["estimate"], 0))
                for kind, se in ours.items():
                    rows.append(
                        (
                            *key,
                            kind,
                            Z * se[name],
                            row[f"{kind}_upper"] - row["estimate"],
                            Z * se[name] * noise[name] * (kind == "bootstrap"),
                        )
                    )
        cuts = [{1}, {2, 3, 4}]
        shares = zip(
            [*signature(cuts), *signature(path_sets=cuts)],
            [0.25, 0.25, 0.5, 0, 0, 0.5, 0.25, 0.25],
            strict=True,
        )
        rows += [("", "", 0, "", "signature", *pair, 0) for pair in shares]
        columns = ["data", "method", "beta", "parameter", "kind", "value", "published", "mc_se"]
        return pd.DataFrame(rows, columns=columns).assign(
            digits=3, replications=self.bootstrap_size
        )


def _with_shared_error(results: pd.DataFrame, parts: list[str], table: str) -> pd.DataFrame:
    """Split each statistic's name into columns, and add the short cut's error to its own."""
    rows = results[results["measure"] == "mean"].drop(columns="measure").reset_index(drop=True)
    is_shared = rows["quantity"].str.endswith(" shared")
    keys = [
        name
        for name in rows.loc[:, :"quantity"]
        if name in ("contaminant", "censored", "contamination", "beta", "quantity")
    ]
    shared = rows[is_shared].assign(quantity=rows["quantity"].str.removesuffix(" shared"))
    rows = rows[~is_shared].merge(shared[keys].assign(shared=shared["value"]), how="left")
    rows[parts] = rows["quantity"].str.split(expand=True)
    printed = datasets.load(f"published/{table}").rename(columns={"value": "published"})
    return rows.assign(shared=rows["shared"].fillna(0)).merge(printed, how="left")


def table_2(results: pd.DataFrame) -> pd.DataFrame:
    simulated = results[results["measure"] == "sd"]
    simulated = simulated.assign(
        quantity=simulated["quantity"].str[:5] + " simulated", measure="mean"
    )
    rows = _with_shared_error(
        pd.concat([simulated, results]), ["parameter", "kind"], "system_table_2"
    )
    return rows.assign(digits=3)


def tables_3_and_4(results: pd.DataFrame) -> pd.DataFrame:
    rows = _with_shared_error(
        results, ["bootstrap", "parameter", "measure"], "system_tables_3_and_4"
    )
    return rows.assign(digits=np.where(rows["measure"] == "width", 2, 3))
