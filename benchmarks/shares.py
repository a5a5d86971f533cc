"""A background share: what dropping the row at time zero costs; and the speed of such fits."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import RUNS, ratios, timed
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import oneshot

DUDS = pd.DataFrame({"time": [0, 2, 5, 8, 12, 16, 20], "tested": 60})
DUDS_TRUTH = [np.log(30), np.log(3), 0.03]
PLATEAU = pd.DataFrame({"time": [2, 4, 6, 8, 12, 16, 20], "tested": 60})
PLATEAU_TRUTH = [np.log(6), np.log(2.5), 0.5]


def accuracy(size: int = 2000) -> None:
    model = oneshot.OneShotModel(DUDS, "weibull", background=True)
    samples = model.simulate(DUDS_TRUTH, size, rng=1)
    b10 = model.assume(DUDS_TRUTH).quantile(0.1)["estimate"].item()
    ways = {
        "row dropped": oneshot.OneShotModel(DUDS[1:], "weibull").fit_many(samples[:, 1:]),
        "with a background": model.fit_many(samples),
    }
    print("| Fit | Median error in log B10, log shape | 90% bounds miss | No estimate, no limit |")
    for name, fits in ways.items():
        life = fits.quantile(0.1, level=0.8, interval="profile")
        errors = np.log(life.estimate / b10), fits.params["shape.Intercept"] - DUDS_TRUTH[1]
        lower, upper = life.lower.dropna(), life.upper.dropna()
        cells = [
            ", ".join(f"{np.nanmedian(error):z.3f}" for error in errors),
            f"{np.mean(lower > b10):.1%}, {np.mean(upper < b10):.1%}",
            f"{np.sum(~fits.converged)}, {2 * fits.converged.sum() - len(lower) - len(upper)}",
        ]
        print("", name, *cells, "", sep=" | ", flush=True)


def scipy_loop(plan: pd.DataFrame, share: str, truth: list[float], samples: np.ndarray) -> list:
    time, tested = plan["time"].to_numpy(), plan["tested"].to_numpy()

    def loss(theta: np.ndarray, failed: np.ndarray) -> float:
        F = stats.weibull_min.cdf(time, np.exp(theta[1]), scale=np.exp(theta[0]))
        p = theta[2] + (1 - theta[2]) * F if share == "background" else (1 - theta[2]) * F
        return -stats.binom.logpmf(failed, tested, p.clip(1e-12, 1 - 1e-12)).sum()

    def bare_loss(theta: np.ndarray, failed: np.ndarray) -> float:
        F = -np.expm1(-((time / np.exp(theta[0])) ** np.exp(theta[1])))
        p = theta[2] + (1 - theta[2]) * F if share == "background" else (1 - theta[2]) * F
        p = p.clip(1e-12, 1 - 1e-12)
        return -(failed @ np.log(p) + (tested - failed) @ np.log1p(-p))

    bounds = [(None, None), (None, None), (0, 0.99)]
    return [
        timed(lambda f=f: [optimize.minimize(f, truth, (y,), bounds=bounds).x for y in samples], 1)
        for f in (loss, bare_loss)
    ]


def speed(size: int = 10_000, peers: int = 40) -> None:
    for share, plan, truth in (
        ("background", DUDS, DUDS_TRUTH),
        ("immune", PLATEAU, PLATEAU_TRUTH),
    ):
        model = oneshot.OneShotModel(plan, "weibull", **{share: True})
        samples = model.simulate(truth, size, rng=1)
        usual, bare = [], []
        for _ in range(RUNS):
            ours, fits = timed(partial(model.fit_many, samples), 1)
            (slow, _), (quick, found) = scipy_loop(plan, share, truth, samples[:peers])
            usual.append(slow / peers / (ours / size))
            bare.append(quick / peers / (ours / size))
        gap = np.nanmedian(np.abs(found - fits.params.to_numpy()[:peers]).max(axis=1))
        print(
            f"{share}: {ours / size * 1e6:.0f} µs a fit; {ratios(usual)} times a loop on "
            f"scipy.stats, {ratios(bare)} times one in bare NumPy; median difference {gap:.0e}"
        )


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        for part in (accuracy, speed):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
