"""Time oneshot beside its peers on one core, and check that the answers agree.

It needs lifelines, SurPyval, and Rscript with the survival package.
"""

import lifelines
import numpy as np
import pandas as pd
import surpyval
from common import GAMMA, WEIBULL, gamma, in_r, plan, timed, weibull
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special
from threadpoolctl import threadpool_limits

import oneshot


def report(work: str, peer: str, theirs: float, ours: float, a: ArrayLike, b: ArrayLike) -> None:
    """Print a row of the table; the times are seconds per fit."""
    gap = np.abs(np.subtract(a, b)).max()
    if not gap < 0.02:
        raise SystemExit(f"{work}: the estimates of {peer} differ by {gap:.2g}")
    times = f"{theirs * 1e3:.3g} ms | {ours * 1e3:.3g} ms"
    print(f"| {work} | {peer} | {times} | {theirs / ours:.0f}× | {gap:.0e} |", flush=True)


def against_survreg() -> None:
    model = weibull(plan())
    samples = model.simulate(WEIBULL, 5000, rng=1)
    ours, fits = timed(lambda: model.fit_many(samples))
    theirs, estimates = in_r("survreg.R", plan(), samples)
    work = "Weibull ML, 5,000 samples"
    report(work, "R `survreg`", theirs / 5000, ours / 5000, estimates, fits.params.to_numpy())


def against_minimize() -> None:
    model, beta, time = gamma(plan()), 0.4, plan()["time"].to_numpy()
    samples = model.simulate(GAMMA, 2500, rng=1)
    ours, fits = timed(lambda: model.fit_many(samples, beta))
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
        return [to_raw @ optimize.minimize(divergence, start, (n / 100,)).x for n in samples]

    theirs, estimates = timed(loop, 1)
    work = "Gamma, 6 parameters, β = 0.4, 2,500 samples"
    report(work, "`minimize` loop", theirs / 2500, ours / 2500, estimates, fits.params.to_numpy())


def against_quad() -> None:
    model, beta = oneshot.SystemModel(None, [1 / 4, 1 / 4, 1 / 2, 0], tested=50), 0.5
    truth = np.log([3, 2])
    samples = model.simulate(truth, 2500, rng=1)
    ours, fits = timed(lambda: model.fit_many(samples, beta))

    def density(t: ArrayLike, scale: float, shape: float) -> np.ndarray:
        hazard = (t / scale) ** shape
        s = np.exp(-hazard)
        return shape / t * hazard * s * (s**3 + 3 * (1 - s) * s**2 + 6 * (1 - s) ** 2 * s)

    def divergence(theta: np.ndarray, times: np.ndarray) -> float:
        scale, shape = np.exp(theta)
        own = integrate.quad(lambda t: density(t, scale, shape) ** (1 + beta), 0, np.inf)[0]
        return own - (1 + 1 / beta) * np.mean(density(times, scale, shape) ** beta)

    def loop() -> list[np.ndarray]:
        return [optimize.minimize(divergence, truth, (times,)).x for times in samples[:500]]

    theirs, estimates = timed(loop, 1)
    work = "MDE_S, 50 systems, β = 0.5, 2,500 samples (the peer fits 500)"
    ours_first = fits.params.to_numpy()[:500]
    report(work, "`minimize` with `quad`", theirs / 500, ours / 2500, estimates, ours_first)


def against_packages() -> None:
    data = plan().assign(failed=weibull(plan()).simulate(WEIBULL, rng=1)[0])
    ours, summary = timed(lambda: weibull(data).fit().summary(), 41)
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
        theirs, estimates = timed(work, 11)
        name = "One Weibull fit, from DataFrame to summary"
        report(name, peer, theirs, ours, estimates, summary["estimate"].to_numpy())


if __name__ == "__main__":
    print("| Work | Peer | Peer's time per fit | oneshot's | Ratio | Largest difference |")
    with threadpool_limits(1):
        against_survreg()
        against_minimize()
        against_quad()
        against_packages()
