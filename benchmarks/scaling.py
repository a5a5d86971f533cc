"""How time and memory grow with replications and rows, on one core."""

import resource
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import GAMMA, WEIBULL, gamma, plan, timed, weibull
from threadpoolctl import threadpool_limits

import oneshot


def fit_rows(data: pd.DataFrame, family: str, beta: float) -> pd.DataFrame:
    return oneshot.OneShotModel(data, family, scale="x1 + x2").fit(beta).summary()


def main() -> None:
    case = oneshot.Scenario(gamma(plan()), GAMMA)
    run = partial(oneshot.study, case, betas=0.4, replications=10**6, rng=1, progress=False)
    seconds, _ = timed(run, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(f"A gamma study of 1,000,000 replications: {seconds:.1f} s, peak memory {peak:.0f} MB")

    for count in (2500, 25_000):
        samples = case.model.simulate(GAMMA, count, rng=1)
        seconds, _ = timed(partial(case.model.fit_many, samples, 0.4))
        print(f"Gamma, {count:,} samples of 12 rows: {seconds * 1e3:.0f} ms")
    longer = gamma(pd.concat(plan().eval(f"time = time + {i / 10}") for i in range(10)))
    seconds, _ = timed(partial(longer.fit_many, longer.simulate(GAMMA, 2500, rng=1), 0.4))
    print(f"Gamma, 2,500 samples of 120 rows: {seconds * 1e3:.0f} ms")

    for rows in (10_000, 100_000):
        values = np.random.default_rng(1).uniform([30, 40, 5], [40, 50, 15], (rows, 3))
        data = pd.DataFrame(values, columns=["x1", "x2", "time"]).assign(tested=1)
        data["failed"] = weibull(data).simulate(WEIBULL, rng=1)[0]
        for family, beta in (("weibull", 0), ("weibull", 0.4), ("gamma", 0.4)):
            seconds, _ = timed(partial(fit_rows, data, family, beta), 3)
            print(f"{rows:,} distinct devices, {family} at β = {beta}: {seconds:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
