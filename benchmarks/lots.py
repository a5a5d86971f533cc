"""Lots that differ: the coverage of Wald's interval and the jackknife's, and their cost."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import RUNS, ratios, timed
from scipy import optimize
from threadpoolctl import threadpool_limits

import oneshot

SAMPLES = 4000
TIMES = np.array([300, 500, 700, 1000, 1300])
DEVICES, SCALE, SHAPE = 50, 1000, 2
SLOPE = -0.4  # of the log scale in the stress, where there is one


def plan(lots: int, stresses: list[float], crossed: bool) -> pd.DataFrame:
    """Each lot at every stress if ``crossed``, or else at one."""
    cells = [(lot, x) for lot in range(lots) for x in stresses]
    if not crossed:
        cells = [(lot, stresses[lot % len(stresses)]) for lot in range(lots)]
    rows = [(lot, x, time, DEVICES) for lot, x in cells for time in TIMES]
    table = pd.DataFrame(rows, columns=["lot", "x", "time", "tested"])
    return oneshot.layouts.readouts(table, ["lot", "x"])


def new_failures(rows: pd.DataFrame, sd: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """Samples in which each lot's log scale is off by a normal amount."""
    groups = rows.iloc[:: len(TIMES)]
    effects = rng.normal(0, sd, (size, groups["lot"].nunique()))[:, groups["lot"]]
    scales = SCALE * np.exp(effects + SLOPE * groups["x"].to_numpy())
    failed = -np.expm1(-((TIMES / scales[..., None]) ** SHAPE))
    chances = np.diff(failed, prepend=0, append=1)
    return rng.multinomial(DEVICES, chances)[..., :-1].reshape(size, -1)


def life_over_all_lots(p: float, sd: float) -> float:
    effects, weights = np.polynomial.hermite_e.hermegauss(40)

    def failed(time: float) -> float:
        each = -np.expm1(-((time / (SCALE * np.exp(sd * effects))) ** SHAPE))
        return each @ weights / weights.sum()

    return optimize.brentq(lambda time: failed(time) - p, 1, 1e5)


def coverage() -> None:
    print("| Lots, sd | Stresses | Wald: B10, median | Jackknife | Width | No limit |")
    cases = [(3, 0.25, [0], True), (10, 0.25, [0], True), (30, 0.25, [0], True), (3, 0, [0], True)]
    cases += [(3, 0.25, [0, 1, 2], True), *((lots, 0.25, [0, 1, 2], False) for lots in (3, 6, 12))]
    for lots, sd, stresses, crossed in cases:
        rows = plan(lots, stresses, crossed)
        scale, at = ("x", {"x": 0}) if len(stresses) > 1 else ("1", None)
        model = oneshot.OneShotModel(rows, "weibull", scale=scale, batch="lot")
        fits = model.fit_many(new_failures(rows, sd, SAMPLES, np.random.default_rng(1)))
        truth = [life_over_all_lots(p, sd) for p in (0.1, 0.5)]
        covered = []
        widths = []
        for interval in ("wald", "jackknife"):
            life = fits.quantile([0.1, 0.5], at, interval=interval)
            inside = (life.lower < truth) & (truth < life.upper)
            covered.append(", ".join(f"{share:.1%}" for share in inside.mean()))
            widths.append(np.log(life.upper / life.lower).median().mean())
        where = f"{len(stresses)}, {'each lot at all' if crossed else 'each lot at one'}"
        lost = life.lower.isna().any(axis=1).sum()
        cells = [f"{lots}, {sd}", where, *covered, f"{widths[1] / widths[0]:.1f}", lost]
        print("", *cells, "", sep=" | ", flush=True)


def cost() -> None:
    rows = plan(10, [0], crossed=True)
    failed = new_failures(rows, 0.1, 1, np.random.default_rng(1))[0]
    table = rows.drop(columns="since").assign(failed=failed)
    rows = oneshot.layouts.readouts(table, "lot", cumulative=False)
    model = oneshot.OneShotModel(rows, "weibull", batch="lot")
    for how in ({}, {"beta": 0.5}, {"beta": 0.25, "unit": "batch"}):
        found = []
        for _ in range(RUNS):
            fitting, fit = timed(partial(model.fit, **how))
            leaving_out, _ = timed(partial(fit.quantile, 0.1, interval="jackknife"), 1)
            found.append(leaving_out / fitting)
        print(f"A jackknife over 10 lots, {how}: {ratios(found)} fits")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (cost, coverage):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
