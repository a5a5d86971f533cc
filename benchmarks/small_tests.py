"""Profile limits in small tests: each tail's error, and their speed; plain and calibrated."""

import sys
from contextlib import suppress
from functools import partial

import joblib
import numpy as np
import pandas as pd
from common import RUNS, ratios, timed
from threadpoolctl import threadpool_limits

import oneshot

SAMPLES = 4000
BATCH_SAMPLES = 1000  # for the calibrated limits by batch, which are slow
ESTIMATORS = [{"beta": 0}, {"beta": 0.25, "unit": "batch"}]


def designs() -> dict[str, tuple[oneshot.OneShotModel, list[float], dict[str, float]]]:
    found = {}
    for devices, intercept in ((10, 5.4), (5, 5.4), (20, 7.1)):
        rows = [(x, t, devices) for x in (35, 45, 55) for t in (10, 20, 30)]
        model = oneshot.OneShotModel(
            pd.DataFrame(rows, columns=["x", "time", "tested"]), "weibull", scale="x"
        )
        found[f"{devices} devices, intercept {intercept}"] = (
            model,
            [intercept, -0.05, 0.4],
            {"x": 25},
        )
    # The plan of a shelf-life test of pickles (Keklik, Isikli and Sur, 2017), and its rounded fit.
    days = [1, 20, 40, 60, 80, 100, 120, 140]
    plan = {"x": [7] * 10 + [9] * 9, "time": [*days, 160, 170, *days, 150]}
    plan["tested"] = [*range(3, 12), 19, *range(3, 11), 18]
    found["pickles"] = (
        oneshot.OneShotModel(plan, "weibull", scale="x"),
        [6.179, -0.139, 0.725],
        {"x": 7},
    )
    return found


def limits(fits: oneshot.Fits, use: dict[str, float], interval: str = "profile") -> np.ndarray:
    life = fits.quantile(0.1, use, interval=interval)
    return np.hstack([life.lower, life.upper])


def tails() -> None:
    print("| Design | Estimator | Wald | Profile | No estimate | No limit | Profile over fit |")
    for name, (model, truth, use) in designs().items():
        samples = model.simulate(truth, SAMPLES, rng=1)
        life = model.assume(truth).quantile(0.1, use)["estimate"].item()
        for how in ESTIMATORS:
            fitting, fits = timed(partial(model.fit_many, samples, **how), 3)
            profiling, ends = timed(partial(limits, fits, use), 1)
            misses = []
            for each in (limits(fits, use, "wald"), ends):
                each = each[~np.isnan(each).any(axis=1)]
                misses.append(f"{np.mean(each[:, 0] > life):.1%}, {np.mean(each[:, 1] < life):.1%}")
            lost = np.sum(~fits.converged), np.isnan(ends[fits.converged]).any(axis=1).sum()
            print(
                "",
                name,
                how,
                *misses,
                *lost,
                f"{profiling / fitting:.0f}",
                "",
                sep=" | ",
                flush=True,
            )


def one_interval() -> None:
    model = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), "weibull")
    for how in ESTIMATORS:
        fitting, fit = timed(partial(model.fit, **how), 41)
        profiling, _ = timed(partial(fit.quantile, 0.1, interval="profile"), 41)
        print(f"The wheels, {how}: fit {fitting * 1e3:.1f} ms, interval {profiling * 1e3:.1f} ms")
        found = []
        for _ in range(RUNS):
            plain, _ = timed(partial(fit.quantile, 0.1, interval="profile"))
            calibrating, _ = timed(
                partial(fit.quantile, 0.1, side="lower", interval="calibrated"), 1
            )
            found.append(calibrating / plain)
        print(f"  One calibrated limit takes {ratios(found)} profile intervals")


def calibrated_limit(
    model: oneshot.OneShotModel, failed: np.ndarray, how: dict, use: dict[str, float], side: str
) -> float:
    """The limit that a user with these counts would get; NaN if they would be refused."""
    table = model.problem.plan.table.assign(failed=failed)
    with threadpool_limits(1), suppress(oneshot.EstimationError):
        fit = oneshot.OneShotModel(table, "weibull", scale="x").fit(**how)
        return fit.quantile(0.1, use, level=0.975, side=side, interval="calibrated")[side].item()
    return np.nan


def calibrated() -> None:
    """Calibration moves a cut of 1.96 by a fraction, so only doubtful samples need it.

    A limit is taken to hold if the plain one does at the cut 1.28, and to miss if that does at 3.
    The column "Cuts" checks this, by counting doubtful samples whose limit was not between those.
    """
    print("| Design | Estimator | Side | Profile | Calibrated | Doubtful | Refused | Cuts |")
    for name, (model, truth, use) in designs().items():
        life = model.assume(truth).quantile(0.1, use)["estimate"].item()
        for how in ESTIMATORS:
            size = BATCH_SAMPLES if how["beta"] else SAMPLES
            samples = model.simulate(truth, size, rng=1)
            fits = model.fit_many(samples, **how)
            for side, sign in (("lower", 1), ("upper", -1)):
                asked = partial(fits.quantile, 0.1, use, side=side, interval="profile")
                near, plain, far = (
                    getattr(asked(level=level), side).to_numpy()[:, 0]
                    for level in (0.9, 0.975, 0.99865)
                )
                certain = sign * far > sign * life
                doubtful = np.flatnonzero((sign * near > sign * life) & ~certain)
                job = joblib.delayed(calibrated_limit)
                jobs = (job(model, samples[row], how, use, side) for row in doubtful)
                found = np.array(joblib.Parallel(-1)(jobs))
                outside = (sign * found > sign * near[doubtful]) | (
                    sign * found < sign * far[doubtful]
                )
                misses = [
                    np.sum(sign * plain > sign * life),
                    certain.sum() + np.sum(sign * found > sign * life),
                ]
                rates = [f"{count / fits.converged.sum():.1%}" for count in misses]
                counts = [len(doubtful), np.isnan(found).sum(), outside.sum()]
                print("", name, how, side, *rates, *counts, "", sep=" | ", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        for part in (one_interval, tails, calibrated):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
