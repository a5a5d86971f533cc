"""Count the samples on which the batched search disagrees with the full search of ``fit``."""

import numpy as np
from common import GAMMA, WEIBULL, gamma, plan, weibull

import oneshot

SAMPLES = 300
MILD = {0: {"scale.x1": -0.035}}
GROSS = {2: {"scale.Intercept": 9}, 11: {"scale.Intercept": 10}}
SETTINGS = {
    "gamma, low reliability, 100 devices, one mild outlier": (gamma, 100, GAMMA, MILD),
    "gamma, high reliability, 50 devices, one mild outlier": (gamma, 50, [7.5, *GAMMA[1:]], MILD),
    "Weibull, 30 devices, two gross outliers": (weibull, 30, WEIBULL, GROSS),
    "Weibull, 5 devices, two gross outliers": (weibull, 5, WEIBULL, GROSS),
}


def disagrees(model: oneshot.OneShotModel, beta: float, batched: np.ndarray) -> bool:
    try:
        return not np.allclose(model.fit(beta).params, batched, rtol=1e-4, atol=1e-4)
    except oneshot.EstimationError:
        return not np.isnan(batched).all()


if __name__ == "__main__":
    print(f"| Setting | Disagreements in {SAMPLES}, β = 0.4 | β = 1 |")
    for name, (build, devices, truth, outliers) in SETTINGS.items():
        design = plan(devices)
        samples = build(design).simulate(truth, SAMPLES, outliers=outliers, rng=1)
        models, counts = [build(design.assign(failed=sample)) for sample in samples], []
        for beta in (0.4, 1):
            estimates = build(design).fit_many(samples, beta).params.to_numpy()
            counts.append(
                sum(disagrees(m, beta, e) for m, e in zip(models, estimates, strict=True))
            )
        print(f"| {name} | {counts[0]} | {counts[1]} |", flush=True)
