"""Time oneshot beside its peers on one core, and check that the answers agree.

It needs lifelines, SurPyval, and Rscript with the survival package.
"""

from collections.abc import Callable

import lifelines
import numpy as np
import pandas as pd
import surpyval
from common import GAMMA, GROSS, RUNS, WEIBULL, gamma, in_r, plan, ratios, timed, weibull
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special
from threadpoolctl import threadpool_limits

import oneshot

Timer = Callable[[], tuple[float, ArrayLike]]  # gives the seconds per fit, and the estimates


def per_fit(work: Callable[[], ArrayLike], fits: int = 1, repeats: int = 1) -> Timer:
    def timer() -> tuple[float, ArrayLike]:
        seconds, estimates = timed(work, repeats)
        return seconds / fits, estimates

    return timer


def batched(model: oneshot.OneShotModel, samples: np.ndarray, beta: float = 0) -> Timer:
    return per_fit(lambda: model.fit_many(samples, beta).params.to_numpy(), len(samples), 3)


def report(work: str, peer: str, theirs: Timer, ours: Timer) -> None:
    """Print a row of the table. The peer may fit only the first of the samples."""
    runs = [(theirs(), ours()) for _ in range(RUNS)]
    (_, a), (_, b) = runs[0]
    gap = np.abs(np.subtract(a, b[: len(a)])).max()
    if not gap < 0.02:
        raise SystemExit(f"{work}: the estimates of {peer} differ by {gap:.2g}")
    seconds = np.array([[side[0] for side in run] for run in runs])
    times = " | ".join(f"{each * 1e3:.3g} ms" for each in np.median(seconds, axis=0))
    speed = ratios(list(seconds[:, 0] / seconds[:, 1]))
    print(f"| {work} | {peer} | {times} | {speed} | {gap:.0e} |", flush=True)


def against_survreg() -> None:
    model = weibull(plan())
    samples = model.simulate(WEIBULL, 5000, rng=1)

    def survreg() -> tuple[float, np.ndarray]:
        seconds, estimates = in_r("survreg.R", plan(), samples[:1000])
        return seconds / 1000, estimates

    report("Weibull ML", "R `survreg`", survreg, batched(model, samples))


def against_minimize() -> None:
    model, beta, time = gamma(plan()), 0.4, plan()["time"].to_numpy()
    samples = model.simulate(GAMMA, 2500, rng=1)
    # The peer is given every advantage: standardised stresses, and the truth to start from.
    to_raw = np.array([[1, -7, -9], [0, 0.2, 0], [0, 0, 0.2]])
    x = np.column_stack([np.ones(12), plan()[["x1", "x2"]]]) @ to_raw
    to_raw = np.kron(np.eye(2), to_raw)
    start = np.linalg.solve(to_raw, GAMMA)

    def divergence(theta: np.ndarray, seen: np.ndarray) -> float:
        p = special.gammainc(np.exp(x @ theta[3:]), time * np.exp(-x @ theta[:3]))
        own = p ** (1 + beta) + (1 - p) ** (1 + beta)
        return np.sum(own - (1 + 1 / beta) * (seen * p**beta + (1 - seen) * (1 - p) ** beta))

    def loop() -> list[np.ndarray]:
        return [to_raw @ optimize.minimize(divergence, start, (n / 100,)).x for n in samples[:300]]

    report("Gamma, β = 0.4", "`minimize`", per_fit(loop, 300), batched(model, samples, beta))


def against_quad() -> None:
    model, beta = oneshot.SystemModel(None, [1 / 4, 1 / 4, 1 / 2, 0], tested=50), 0.5
    truth = np.log([3, 2])
    samples = model.simulate(truth, 2500, rng=1)

    def density(t: ArrayLike, scale: float, shape: float) -> np.ndarray:
        hazard = (t / scale) ** shape
        s = np.exp(-hazard)
        return shape / t * hazard * s * (s**3 + 3 * (1 - s) * s**2 + 6 * (1 - s) ** 2 * s)

    def divergence(theta: np.ndarray, times: np.ndarray) -> float:
        scale, shape = np.exp(theta)
        own = integrate.quad(lambda t: density(t, scale, shape) ** (1 + beta), 0, np.inf)[0]
        return own - (1 + 1 / beta) * np.mean(density(times, scale, shape) ** beta)

    def loop() -> list[np.ndarray]:
        return [optimize.minimize(divergence, truth, (times,)).x for times in samples[:150]]

    peer = "`minimize` with `quad`"
    report("MDE_S, β = 0.5", peer, per_fit(loop, 150), batched(model, samples, beta))


def against_the_same_starts() -> None:
    """Contaminated samples need a search. The peer gets our starts, and our coordinates."""
    model = weibull(plan(30))
    samples, problem = model.simulate(WEIBULL, 200, outliers=GROSS, rng=1), model.problem
    frame, starts = problem.frame(), problem.starts(samples, problem.estimator(1))
    x, log_time = (
        np.column_stack([np.ones(12), plan()[["x1", "x2"]]]),
        np.log(plan()["time"].values),
    )

    def divergence(point: np.ndarray, seen: np.ndarray) -> float:
        theta = frame.origin + frame.axes @ point
        p = -np.expm1(-np.exp(np.exp(theta[3]) * (log_time - x @ theta[:3])))
        return 2 * np.sum((p - seen) ** 2)

    def lowest(row: int) -> np.ndarray:
        points = [starts.first[row], *starts.further(np.array([row]), starts.full)]
        with np.errstate(all="ignore"):
            ends = [optimize.minimize(divergence, each, (samples[row] / 30,)) for each in points]
        return frame.parameters(min(ends, key=lambda end: np.nan_to_num(end.fun, nan=np.inf)).x)

    theirs = per_fit(lambda: [lowest(row) for row in range(10)], 10)
    report(
        "Two gross outliers, β = 1", "`minimize`, same starts", theirs, batched(model, samples, 1)
    )


def against_packages() -> None:
    data = plan().assign(failed=weibull(plan()).simulate(WEIBULL, rng=1)[0])
    ours = per_fit(lambda: weibull(data).fit().summary()["estimate"].to_numpy(), repeats=11)
    failed = data.assign(low=0.0, high=data["time"], count=data["failed"], side=-1)
    working = data.assign(low=data["time"], high=np.inf, count=100 - data["failed"], side=1)
    rows = pd.concat([failed, working], ignore_index=True).query("count > 0")

    def with_lifelines() -> list[float]:
        columns = rows[["low", "high", "count", "x1", "x2"]]
        fitter = lifelines.WeibullAFTFitter()
        fitter.fit_interval_censoring(columns, "low", "high", weights_col="count")
        found = fitter.summary["coef"]
        return [*found["lambda_"][["Intercept", "x1", "x2"]], found["rho_", "Intercept"]]

    def with_surpyval() -> list[float]:
        stresses = rows[["x1", "x2"]].to_numpy(float)
        fit = surpyval.WeibullAFT.fit(x=rows["time"], Z=stresses, c=rows["side"], n=rows["count"])
        repr(fit)
        scale, shape, *slopes = fit.params
        return [np.log(scale), *np.negative(slopes), np.log(shape)]

    for peer, work in (("lifelines", with_lifelines), ("SurPyval", with_surpyval)):
        report("One Weibull fit, to its summary", peer, per_fit(work, repeats=3), ours)


if __name__ == "__main__":
    print("| Work | Peer | Peer's time per fit | oneshot's | Ratio | Largest difference |")
    with threadpool_limits(1):
        against_survreg()
        against_minimize()
        against_quad()
        against_the_same_starts()
        against_packages()
