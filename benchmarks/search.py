"""Count the samples on which the batched search disagrees with the full search of ``fit``."""

from collections.abc import Callable

import joblib
import numpy as np
from common import GAMMA, GROSS, WEIBULL, gamma, plan, weibull

import oneshot


def systems(times: np.ndarray | None) -> oneshot.SystemModel:
    return oneshot.SystemModel(times, [1 / 4, 1 / 4, 1 / 2, 0], tested=50)


def counts(family: Callable, devices: int) -> Callable:
    return lambda failed: family(
        plan(devices).assign(**{} if failed is None else {"failed": failed})
    )


SAMPLES, SINGLY = {0.4: 2000, 1: 10_000}, 20
MILD, HIGH = {0: {"scale.x1": -0.035}}, [7.5, *GAMMA[1:]]
SETTINGS = {
    "Gamma, low reliability, 100 devices, one mild outlier": (counts(gamma, 100), GAMMA, MILD),
    "Gamma, high reliability, 50 devices, one mild outlier": (counts(gamma, 50), HIGH, MILD),
    "Weibull, 30 devices, two gross outliers": (counts(weibull, 30), WEIBULL, GROSS),
    "Weibull, 5 devices, two gross outliers": (counts(weibull, 5), WEIBULL, GROSS),
    "50 systems, 7 long-lived strangers": (systems, np.log([3, 2]), {7: np.log([9, 2])}),
}


def differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return ~np.isclose(a, b, rtol=1e-4, atol=1e-4, equal_nan=True).all(axis=-1)


def disagreements(name: str, beta: float, part: int, size: int) -> int:
    build, truth, outliers = SETTINGS[name]
    model = build(None)
    samples = model.simulate(truth, size, outliers=outliers, rng=part)

    def fit(row: int) -> np.ndarray:
        try:
            return build(samples[row]).fit(beta).params.to_numpy()
        except oneshot.EstimationError:
            return np.full(len(truth), np.nan)

    # The search of `fit`, run on all the samples at once. `fit` itself confirms a few.
    full = model.problem.estimate(samples, model.problem.estimator(beta), full=True).verified
    assert not differ(full[:SINGLY], [fit(row) for row in range(SINGLY)]).any()
    return int(differ(full, model.fit_many(samples, beta).params.to_numpy()).sum())


if __name__ == "__main__":
    print("| Setting |", *(f"β = {beta}, in {size:,} |" for beta, size in SAMPLES.items()))
    for name in SETTINGS:
        parts = (
            [joblib.delayed(disagreements)(name, beta, i, 1000) for i in range(size // 1000)]
            for beta, size in SAMPLES.items()
        )
        print(f"| {name} |", *(f"{sum(joblib.Parallel(-1)(p))} |" for p in parts), flush=True)
