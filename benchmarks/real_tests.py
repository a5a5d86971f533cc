"""Repeated inspections beside survreg, ageing causes beside SciPy, and the time of a report.

It needs Rscript with the survival package.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
from common import WEIBULL, in_r, plan, timed
from scipy import optimize
from threadpoolctl import threadpool_limits

import oneshot


def compare(work: str, ours: float, theirs: float, gap: float) -> None:
    print(f"{work}: {theirs * 1e3:.2f} ms against our {ours * 1e6:.1f} µs a fit,", end=" ")
    print(f"{theirs / ours:.0f} times; largest difference {gap:.0e}")


def readouts(size: int = 5000, peers: int = 1000) -> None:
    """A batch shares its numbers at risk, so the estimates are compared on single fits."""

    def model(failed: np.ndarray) -> oneshot.OneShotModel:
        rows = oneshot.layouts.readouts(
            plan().assign(failed=failed), ["x1", "x2"], cumulative=False
        )
        return oneshot.OneShotModel(rows, "weibull", scale="x1 + x2", since="since")

    rows = plan()
    scale = np.exp(WEIBULL[0] + rows[["x1", "x2"]].to_numpy() @ WEIBULL[1:3])
    failed = 1 - np.exp(-((rows["time"].to_numpy() / scale) ** np.exp(WEIBULL[3])))
    chances = np.diff(failed.reshape(4, 3), prepend=0, append=1)
    counts = np.random.default_rng(1).multinomial(100, chances, (peers, 4))
    failures, survivors = counts[..., :3].reshape(peers, 12), counts[..., 3]
    cells = rows.assign(lower=(rows["time"] - 5).replace(0, np.nan), upper=rows["time"])
    cells = pd.concat([cells, rows.iloc[2::3].assign(lower=15)])
    theirs, found = in_r("survreg_readouts.R", cells, np.hstack([failures, survivors]))
    gap = np.abs(found[:20] - [model(each).fit().params for each in failures[:20]]).max()
    first = model(failures[0])
    ours, _ = timed(partial(first.fit_many, first.simulate(WEIBULL, size, rng=1)))
    compare("Readouts, survreg", ours / size, theirs / peers, gap)


def ageing_causes(size: int = 1000, peers: int = 30) -> None:
    rows, truth = plan(), np.array([5.0, -0.06, 0.2, 4.6, -0.05, 0.9])
    model = oneshot.CompetingRisksModel(rows, ["a", "b"], family="weibull", scale="x1")
    samples = model.simulate(truth, size, rng=1)
    ours, fits = timed(partial(model.fit_many, samples), 3)
    # The peer has its own Gauss-Legendre rule, of 64 nodes in the fourth root of time.
    nodes, weights = np.polynomial.legendre.leggauss(64)
    root, stress, time = (nodes + 1) / 2, rows["x1"].to_numpy(), rows["time"].to_numpy()

    def loss(theta: np.ndarray, counts: np.ndarray) -> float:
        a, b, log_shape = theta.reshape(2, 3).T[..., None]
        shape = np.exp(log_shape)
        hazard = (time / np.exp(a + b * stress)) ** shape
        along = hazard[..., None] * root ** (4 * shape[..., None])
        chance = (2 * shape[..., None] * along * np.exp(-along.sum(0)) / root) @ weights
        return (100 - counts.sum(1)) @ hazard.sum(0) - np.sum(counts.T * np.log(chance))

    with np.errstate(all="ignore"):
        theirs, found = timed(
            lambda: [optimize.minimize(loss, truth, (each,)).x for each in samples[:peers]], 1
        )
    gap = np.abs(found - fits.params.to_numpy()[:peers]).max()
    compare("Weibull causes, SciPy", ours / size, theirs / peers, gap)


def report() -> None:
    rows = pd.DataFrame({"temp": np.repeat([85, 105, 125, 145], 5), "tested": 30})
    rows["time"] = np.tile([100, 250, 500, 750, 1000], 4)
    model = oneshot.OneShotModel(rows, "weibull", scale="arrhenius(temp)")
    rows["failed"] = model.simulate([-8, 0.5, 0.5], rng=1)[0]
    code = "import oneshot, matplotlib.pyplot as plt; plt.plot([1, 2])"
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python", "language": "python"}}
    bare = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "test.csv"), index=False)
        nbformat.write(bare, Path(folder, "bare.ipynb"))

        def seconds(command: str) -> float:
            tool, *words = command.split()
            words = [str(Path(sys.executable).with_name(tool)), *words]
            run = partial(subprocess.run, words, cwd=folder, check=True, capture_output=True)
            return timed(run, 3)[0]

        floor = seconds("papermill bare.ipynb out.ipynb")
        whole = seconds(
            "oneshot run your_data -p data_file test.csv -p scale arrhenius(temp) "
            "-p use {temp:40} -o report.html"
        )
    print(f"Report: {whole:.1f} s, {whole / floor:.1f} times a bare notebook's {floor:.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        readouts()
        ageing_causes()
    report()
