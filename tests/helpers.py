"""Plans and independent formulas that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import oneshot

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "cases"
GAMMA = [6.5, -0.06, -0.06, -0.36, 0.04, -0.01]
WEIBULL = [7.0, -0.06, -0.06, 0.5]
CAUSES = ["no_tumour", "tumour"]


def scipy_twin(family, scale, shape=1.0):
    return {
        "exponential": lambda: stats.expon(scale=scale),
        "weibull": lambda: stats.weibull_min(shape, scale=scale),
        "gamma": lambda: stats.gamma(shape, scale=scale),
        "lognormal": lambda: stats.lognorm(1 / shape, scale=scale),
        "loglogistic": lambda: stats.fisk(shape, scale=scale),
    }[family]()


def mice():
    return oneshot.datasets.benzidine_mice().eval("failed = no_tumour + tumour")


def wheels(family="weibull"):
    return oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family)


def plan(devices=100):
    rows = [(x1, x2, t, devices) for x2 in (40, 50) for x1 in (30, 40) for t in (5, 10, 15)]
    return pd.DataFrame(rows, columns=["x1", "x2", "time", "tested"])


def weibull(data):
    return oneshot.OneShotModel(data, "weibull", scale="x1 + x2")


def gamma(data):
    return oneshot.OneShotModel(data, "gamma", scale="x1 + x2", shape="x1 + x2")


def jacobian(function, x, step=1e-5):
    """Central differences, with the derivative's axis first."""
    x = np.asarray(x, dtype=float)
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    )


def plain_divergence(p, seen, beta):
    """The papers' formula, for probabilities and proportions with the outcome on the first axis."""
    return (p ** (1 + beta) - (1 + 1 / beta) * seen * p**beta + seen ** (1 + beta) / beta).sum(0)


def case(name):
    return oneshot.read_table(CASES / name)


def run_lots(rng, scales, shape, times, devices, withdrawn=None):
    """New failures (..., time) at the readouts of lots, from the lifetimes of their devices."""
    lives = rng.weibull(shape, (*np.shape(scales), devices)) * np.asarray(scales)[..., None]
    failed = []
    for time, leaving in zip(times, withdrawn or [0] * len(times), strict=True):
        failed.append((lives <= time).sum(axis=-1))
        working = lives > time
        lives[~working | (working.cumsum(axis=-1) <= leaving)] = np.nan
    return np.stack(failed, axis=-1)
