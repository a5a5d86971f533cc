"""The fit by batch: its speed and accuracy beside R's glmrob, and its search beside SciPy's.

It needs Rscript with the robustbase package.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import in_r, timed
from scipy import optimize, special
from threadpoolctl import threadpool_limits

import oneshot

SAMPLES, DESIGNS, STARTS = 2000, 1000, 40
TRUTH, USE = [5.6, -0.05, 0.4], {"stress": 25}


def grid(stresses: list[float], times: list[float], tested: object) -> pd.DataFrame:
    rows = [(stress, time) for stress in stresses for time in times]
    return pd.DataFrame(rows, columns=["stress", "time"]).assign(tested=tested)


def against_glmrob() -> None:
    plan = grid([35, 45, 55, 65], [10, 20, 30], 50)
    model = oneshot.OneShotModel(plan, "weibull", scale="stress")
    truth = np.log(model.assume(TRUTH).quantile(0.1, USE)["estimate"].item())

    def log_b10(fits: oneshot.Fits) -> np.ndarray:
        life = fits.quantile(0.1, USE)
        return np.hstack([np.log(life.estimate), life.se / life.estimate])

    def accuracy(found: np.ndarray, ml: np.ndarray) -> str:
        error, lost = found[:, 0] - truth, int(np.isnan(found[:, 0]).sum())
        covered = np.sum(np.abs(error) < 1.959964 * found[:, 1]) / (len(error) - lost)
        ratio = np.sqrt(np.nanmean(error**2) / np.nanmean((ml[:, 0] - truth) ** 2))
        return f"{np.nanmean(error):z.3f}, {covered:.1%}, {ratio:.3f}, {lost} lost"

    print("| Bad row | glmrob: bias, coverage, RMSE over ML's | By batch | glmrob | Ours | Ratio |")
    for row, intercept in ((None, 0), (0, 3.6), (2, 4.4), (11, 8)):
        outliers = {} if row is None else {row: {"scale.Intercept": intercept}}
        samples = model.simulate(TRUTH, SAMPLES, outliers=outliers, rng=1)
        ours, fits = timed(partial(model.fit_many, samples, 0.25, unit="batch"))
        theirs, estimates = in_r("glmrob.R", plan, samples)
        ml = log_b10(model.fit_many(samples))
        cells = [row, accuracy(estimates, ml), accuracy(log_b10(fits), ml)]
        cells += [f"{theirs / SAMPLES * 1e3:.2f} ms", f"{ours / SAMPLES * 1e6:.0f} µs"]
        print("", *cells, f"{theirs / ours:.0f}", "", sep=" | ", flush=True)


def scipy_search(data: pd.DataFrame, beta: float, rng: np.random.Generator) -> Any:
    """The lowest divergence of a Weibull from many starts, by summing over every count."""
    K, n, time = data[["tested", "failed", "time"]].to_numpy().T
    log_time = np.log(time)
    x = np.column_stack([np.ones(len(K)), data["stress"], -log_time])
    y, K = np.minimum(np.arange(K.max() + 1), K[:, None]), K[:, None]
    ways = np.where(np.arange(K.max() + 1) <= K, np.log(special.binom(K, y)), -np.inf)
    seen = (np.arange(K.max() + 1) == n[:, None]) * (1 + 1 / beta)

    def divergence(theta: np.ndarray) -> tuple[float, np.ndarray]:
        shape = np.exp(min(theta[2], 20))
        z = -shape * (x @ [*theta[:2], 1])
        hazard = np.exp(z.clip(-200, 200))[:, None]
        p = -np.expm1(-hazard)
        f = np.exp(ways + y * np.log(p) - (K - y) * hazard)
        by_z = ((1 + beta) * f - beta * seen) * f**beta * (y / p - K) * hazard
        gradient = by_z.sum(axis=1) @ np.column_stack([-shape * x[:, :2], z])
        return ((f - seen) * f**beta).sum() / len(n) + 1 / beta, gradient / len(n)

    height, best = np.log(-np.log1p(-(n + 0.5) / (K[:, 0] + 1))), []
    for _ in range(STARTS):
        some = rng.choice(len(n), rng.integers(3, len(n)), replace=False)
        line = np.linalg.lstsq(-x[some], height[some])[0]
        shape = max(line[2], 0.2)
        start = [*np.linalg.lstsq(x[some, :2], log_time[some] - height[some] / shape)[0]]
        found = optimize.minimize(divergence, [*start, np.log(shape)], jac=True, method="L-BFGS-B")
        best.append(found)
    return min(best, key=lambda found: found.fun)


def designs(seed: int = 1) -> Iterator[tuple[pd.DataFrame, float]]:
    """Random tests with up to three bad batches, and a β for each."""
    rng = np.random.default_rng(seed)
    for _ in range(DESIGNS):
        stresses = np.linspace(-1, 1, rng.integers(3, 6))
        times = np.sort(rng.uniform(0.3, 2, rng.integers(3, 5)))
        plan = grid(stresses, times, rng.integers(10, 101, len(stresses) * len(times)))
        truth, beta = rng.uniform([-0.2, -1, -0.3], [1, -0.2, 1]), rng.choice([0.1, 0.25, 0.5, 1])
        bad = rng.choice(len(plan), rng.integers(4), replace=False)
        shifts = rng.choice([-1, 1], len(bad)) * rng.uniform(0.5, 3, len(bad))
        outliers = {r: {"scale.Intercept": truth[0] + s} for r, s in zip(bad, shifts, strict=True)}
        model = oneshot.OneShotModel(plan, "weibull", scale="stress")
        yield plan.assign(failed=model.simulate(truth, outliers=outliers, rng=rng)[0]), beta


def against_scipy() -> None:
    rng, tally = np.random.default_rng(2), np.zeros(3, dtype=int)
    for data, beta in designs():
        model = oneshot.OneShotModel(data, "weibull", scale="stress")
        sample, lowest = data[["failed"]].to_numpy().T, scipy_search(data, beta, rng)
        # The problem gives the lowest point found even where it is refused as an estimate.
        estimator = model.problem.estimator(beta, unit="batch")
        one, many = (model.problem.estimate(sample, estimator, full=full) for full in (True, False))
        # Where SciPy runs off to a shape of zero or infinity, a refusal is the same answer.
        runaway = abs(lowest.x[2]) > 3
        for i, found in enumerate((one, many)):
            higher = (1 + beta) * found.value[0] - 1 > lowest.fun + 1e-7
            tally[i] += higher and (found.converged[0] or not runaway)
        tally[2] += not one.converged[0]
    print(f"In {DESIGNS:,} designs, fit missed, fit_many missed, and fit refused:", *tally)


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        for part in (against_glmrob, against_scipy):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
