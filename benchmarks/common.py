"""The plan that the benchmarks share, and their timer."""

import time
from collections.abc import Callable
from typing import Any

import pandas as pd

import oneshot

GAMMA = [6.5, -0.06, -0.06, -0.36, 0.04, -0.01]
WEIBULL = [7.0, -0.06, -0.06, 0.5]


def plan(devices: int = 100) -> pd.DataFrame:
    """Twelve conditions: two stresses at two levels, and three inspection times."""
    rows = [(x1, x2, t, devices) for x2 in (40, 50) for x1 in (30, 40) for t in (5, 10, 15)]
    return pd.DataFrame(rows, columns=["x1", "x2", "time", "tested"])


def weibull(data: pd.DataFrame) -> oneshot.OneShotModel:
    return oneshot.OneShotModel(data, "weibull", scale="x1 + x2")


def gamma(data: pd.DataFrame) -> oneshot.OneShotModel:
    return oneshot.OneShotModel(data, "gamma", scale="x1 + x2", shape="x1 + x2")


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median seconds that ``work`` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result
