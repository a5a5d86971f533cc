"""Random, realistic tests of every kind, with random combinations of features. A seed fixes one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import oneshot
from oneshot import layouts

FAMILIES = ["exponential", "weibull", "gamma", "lognormal", "loglogistic"]
SIGNATURES = [[1], [1 / 3, 2 / 3, 0], [0.25, 0.25, 0.5, 0], [0, 0, 1]]
TIME_COLUMNS = ["since", "time", "x", "y"]


@dataclass(frozen=True)
class Design:
    """A table, the arguments of its model and of its fit, and where to ask about life."""

    kind: str
    table: pd.DataFrame
    arguments: dict[str, Any]
    how: dict[str, Any] = field(default_factory=dict)
    at: dict[str, Any] | None = None
    of: str | None = None
    age: float = 1.0  # a typical time

    def model(self):
        if self.kind == "systems":
            return oneshot.SystemModel(self.table["time"], **self.arguments)
        kinds = {"one-shot": oneshot.OneShotModel, "causes": oneshot.CompetingRisksModel}
        return kinds.get(self.kind, oneshot.BivariateModel)(self.table, **self.arguments)

    def fit(self):
        return self.model().fit(**self.how)

    def given(self, **arguments):
        return replace(self, arguments=self.arguments | arguments)

    def in_other_units(self, factor):
        """Every time multiplied by a factor. A fixed scale is multiplied too."""
        table = self.table.copy()
        table[table.columns.intersection(TIME_COLUMNS)] *= factor
        fixed = self.arguments.get("fixed", {})
        shift = {name: np.log(factor) for name in fixed if name.endswith("scale.Intercept")}
        other = replace(self, table=table, age=self.age * factor)
        if shift:
            other = other.given(fixed={name: fixed[name] + shift.get(name, 0) for name in fixed})
        if "stop" in self.arguments:
            other = other.given(stop=self.arguments["stop"] * factor)
        return other


def pick(rng, *options):
    return options[rng.integers(len(options))]


def _schedule(rng, age):
    """A plan of lots, temperatures and inspections; for readouts, perhaps with withdrawals."""
    temps = pick(rng, [85], [85, 125], [60, 85, 110])
    times = np.round(age * np.cumsum(rng.uniform(0.15, 0.6, rng.integers(3, 6))), 1)
    if rng.random() < 0.15:
        times = np.append(0, times)
    lots = list("ABCD")[: pick(rng, 1, 1, 2, 3, 4)]
    plan = pd.MultiIndex.from_product([lots, temps, times], names=["lot", "temp", "time"])
    plan = plan.to_frame(index=False)
    devices = pick(rng, 8, 20, 50, 77, 300)
    if rng.random() < 0.6:
        return plan.assign(tested=rng.integers(devices // 2, devices + 1, len(plan)))
    out = rng.integers(0, 1 + devices // 10, len(plan)) * pick(rng, 0, 1)
    return layouts.readouts(plan.assign(tested=devices, out=out), ["lot", "temp"], withdrawn="out")


def _truth(rng, names, age):
    """Parameters at which life at 85 °C is about ``age``."""
    heat = {"scale.temp": (-0.015, 85), "scale.arrhenius(temp)": (0.2, 1 / 8.617e-5 / 358.15)}
    truth = pd.Series(0.0, names)
    for name in names:
        if name.endswith("scale.Intercept"):
            truth[name] += np.log(age) + rng.normal(0.2, 0.4)
        if name.endswith("shape.Intercept"):
            truth[name] = rng.uniform(-0.2, 1.1)
        if name == "correlation":
            truth[name] = pick(rng, 0, 0.05)
        if name in ("background", "immune"):
            truth[name] = pick(rng, 0, 0.05, 0.3)
        for term, (slope, at_85) in heat.items():
            if name.endswith(term):
                truth[name] = slope
                truth[name.removesuffix(term) + "scale.Intercept"] -= slope * at_85
    return truth


def counts(rng, kind):
    age = pick(rng, 20, 1000, 5e4)
    plan = _schedule(rng, age)
    stressed = plan["temp"].nunique() > 1
    arguments = {"family": pick(rng, *FAMILIES), "batch": pick(rng, "lot", "lot", None)}
    arguments["scale"] = pick(rng, "temp", "arrhenius(temp)") if stressed else "1"
    how = {"beta": pick(rng, 0, 0, 0.25, 0.5, 1), "unit": pick(rng, "device", "batch")}
    outcomes = ["failed"]
    if kind == "causes":
        outcomes = ["a", "b"]
        arguments |= {"causes": outcomes, "family": pick(rng, *["exponential"] * 12, *FAMILIES)}
    elif rng.random() < 0.15:
        arguments["dispersion"], how["unit"] = True, "batch"
    elif stressed and arguments["family"] != "exponential" and rng.random() < 0.2:
        arguments["shape"] = "temp"
    if kind == "one-shot":
        arguments |= {share: bool(rng.random() < 0.2) for share in ("background", "immune")}
    at = {"temp": pick(rng, 40, 85)} if stressed else None
    of = pick(rng, None, "a") if kind == "causes" else None
    if arguments.get("background") or arguments.get("immune"):
        of = pick(rng, None, "susceptible")
    design = Design(kind, plan, arguments, how, at, of, age)

    model = design.model()
    lasting = age / 3 if arguments.get("immune") else age  # so that the test reaches a plateau
    truth = _truth(rng, model.parameter_names, lasting)
    bad_row = {rng.choice(plan.index): {truth.index[0]: truth.iloc[0] + rng.normal(0, 1.5)}}
    sample = model.simulate(truth, outliers=pick(rng, None, None, bad_row), rng=rng)
    table = plan.copy()
    table[outcomes] = sample.reshape(len(plan), -1)
    table["tested"] = model.problem.plan.devices.at_risk(
        table[outcomes].sum(axis=1).to_numpy()[None]
    )[0]
    design = replace(design, table=table)
    known = truth.drop("correlation", errors="ignore")
    if len(known) > 1 and rng.random() < 0.25:
        design = design.given(fixed=dict(known.iloc[[rng.integers(len(known))]]))
    return design


def systems(rng):
    age, tested = pick(rng, 2, 1000), pick(rng, 8, 15, 40)
    arguments = {"signature": pick(rng, *SIGNATURES), "family": pick(rng, *FAMILIES)}
    plan = oneshot.SystemModel(None, tested=tested, **arguments)
    truth = _truth(rng, plan.parameter_names, age)
    times = plan.simulate(truth, rng=rng)[0]
    how = {"beta": pick(rng, 0, 0.25, 0.5)}
    ending = pick(rng, "all", "failures", "stop")
    if ending == "all":
        how["method"] = pick(rng, "system", "component", "kernel")
    else:
        times = times[: rng.integers(3, tested)]
        arguments["tested"] = tested
    if ending == "stop":
        arguments["stop"] = times[-1] * rng.uniform(1, 1.2)
    if len(truth) > 1 and rng.random() < 0.25:
        arguments["fixed"] = dict(truth.iloc[[rng.integers(2)]])
    table = pd.DataFrame({"time": times})
    return Design("systems", table, arguments, how, None, pick(rng, "system", "component"), age)


def pairs(rng):
    plan = pd.DataFrame({"volts": np.repeat([1, 2, 4], pick(rng, 8, 15))})
    truth = [*rng.uniform(-1, 0.5, 3), rng.uniform(0.5, 2)]
    plan[["x", "y"]] = oneshot.BivariateModel(plan, stress="volts").simulate(truth, rng=rng)[0]
    of = pick(rng, "series", "parallel", "x")
    return Design("pairs", plan, {"stress": "volts"}, {}, {"volts": 1}, of, 0.5)


def design(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, *["one-shot"] * 6, "causes", "causes", "systems", "systems", "pairs")
    return {"systems": systems, "pairs": pairs}.get(kind, lambda rng: counts(rng, kind))(rng)
