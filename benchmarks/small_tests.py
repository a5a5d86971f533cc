"""Profile limits in small tests: each tail's error, their speed, and a calibrated version."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import timed
from threadpoolctl import threadpool_limits

import oneshot
from oneshot.inference.profile import Profile

SAMPLES, BOOTSTRAP = 4000, 199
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


def signed_roots(fits: oneshot.Fits, use: dict[str, float], log_life: float) -> tuple:
    """Each fit's signed root for the true B10 life, and its parameters under that value."""
    rows, function = np.flatnonzero(fits.converged), fits.quantile(0.1, use).quantity.function
    profile = Profile(fits.problem, fits.estimator, fits.theta[rows], fits.samples[rows], function)
    tasks = np.full(len(rows), log_life), np.arange(len(rows)), np.zeros(len(rows), dtype=int)
    point, roots = profile.at(tasks[0], profile.x, *tasks[1:]), np.full(len(fits), np.nan)
    roots[rows] = np.sign(profile.estimate[:, 0] - log_life) * point.root
    return roots, profile.parameters(point.x, tasks[1])


def calibrated() -> None:
    """Refer the signed root to a bootstrap under the tested value, in place of the normal."""
    rng = np.random.default_rng(2)
    for name, (model, truth, use) in designs().items():
        log_life = np.log(model.assume(truth).quantile(0.1, use)["estimate"].item())
        fits = model.fit_many(model.simulate(truth, SAMPLES, rng=1))
        roots, nulls = signed_roots(fits, use, log_life)
        # A root within 1 of zero is never in a 2.5% tail, so it needs no bootstrap.
        roots = roots[fits.converged]
        far, misses = np.flatnonzero(np.abs(roots) > 1), np.zeros(2)
        for some in np.array_split(far, len(far) // 25):
            drawn = np.vstack([model.simulate(null, BOOTSTRAP, rng=rng) for null in nulls[some]])
            again = signed_roots(model.fit_many(drawn), use, log_life)[0].reshape(len(some), -1)
            usable = np.isfinite(again).sum(axis=1) + 1
            for tail, sign in enumerate((1, -1)):
                beyond = (sign * again >= sign * roots[some, None]).sum(axis=1) + 1
                misses[tail] += np.sum(beyond / usable <= 0.025)
        print(name, "calibrated, ML: {:.1%}, {:.1%}".format(*misses / len(roots)), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        for part in (one_interval, tails, calibrated):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
