"""The plan that the benchmarks share, and their timers."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import oneshot

GAMMA = [6.5, -0.06, -0.06, -0.36, 0.04, -0.01]
WEIBULL = [7.0, -0.06, -0.06, 0.5]
GROSS = {2: {"scale.Intercept": 9}, 11: {"scale.Intercept": 10}}  # two cells that hardly fail
RUNS = 5  # of each side, taken in turn, so that a busy spell falls on both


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


def ratios(values: list[float]) -> str:
    """The median, and the range."""
    form = ".0f" if min(values) > 20 else ".1f" if min(values) > 3 else ".2f"
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def in_r(script: str, plan: pd.DataFrame, samples: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds that an R script reports for fitting the samples, and its results."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("plan.csv", "samples.csv", "fits.csv")]
        plan.to_csv(files[0], index=False)
        pd.DataFrame(samples).to_csv(files[1], index=False)
        seconds = subprocess.check_output(["Rscript", Path(__file__).with_name(script), *files])
        return float(seconds), pd.read_csv(files[2]).to_numpy()
