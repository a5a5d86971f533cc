"""Time this checkout against a commit of its own history, by default the first release.

Usage: python benchmarks/release.py [--long] [COMMIT]

With --long, it also times the paper chapters at full size, the tests and the book, once each.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import GAMMA, GROSS, RUNS, WEIBULL, gamma, plan, ratios, timed, weibull
from threadpoolctl import threadpool_limits

import oneshot

HERE = Path(__file__).parents[1]
CHAPTERS = ["gamma_lifetimes", "competing_risks", "system_signatures", "bivariate_exponential"]


def serve() -> None:
    """For each line read, time the work that it names, with whichever ``oneshot`` was imported."""
    system = oneshot.SystemModel(None, [1 / 4, 1 / 4, 1 / 2, 0], tested=50)
    cases = {
        "Weibull ML": (weibull(plan()), WEIBULL, None, 5000, 0),
        "Gamma, β = 0.4": (gamma(plan()), GAMMA, None, 2500, 0.4),
        "MDE_S, β = 0.5": (system, np.log([3, 2]), None, 2500, 0.5),
        "Two gross outliers, β = 1": (weibull(plan(30)), WEIBULL, GROSS, 50, 1),
    }
    print(json.dumps([oneshot.__file__, *cases]), flush=True)
    for line in sys.stdin:
        model, truth, outliers, size, beta = cases[json.loads(line)]
        samples = model.simulate(truth, size, outliers=outliers, rng=1)
        seconds, fits = timed(lambda: model.fit_many(samples, beta))  # noqa: B023
        print(json.dumps([seconds, fits.params.to_numpy().tolist()]), flush=True)


def within(tree: Path) -> dict:
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}, "text": True}


def fits(trees: list[Path]) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, Path(__file__).resolve(), "--serve"]
    sides = [subprocess.Popen(command, **pipes, **within(tree)) for tree in trees]
    for side, tree in zip(sides, trees, strict=True):
        imported, *names = json.loads(side.stdout.readline())
        assert Path(imported).is_relative_to(tree), imported

    def ask(side: subprocess.Popen, name: str) -> list:
        print(json.dumps(name), file=side.stdin, flush=True)
        return json.loads(side.stdout.readline())

    for name in names:
        runs = [[ask(side, name) for side in sides] for _ in range(RUNS)]
        gap = np.abs(np.subtract(runs[0][0][1], runs[0][1][1]))
        speed = ratios([old[0] / new[0] for old, new in runs])
        print(f"| {name} | {speed} | {np.nanmax(gap):.0e} |", flush=True)
    for side in sides:
        side.communicate()


def commands(trees: list[Path], scratch: Path) -> None:
    # Each side gets the environment that its own Makefile sets up, before the clock starts.
    for tree in trees:
        subprocess.run(["make", ".venv/.installed"], cwd=tree, check=True, capture_output=True)
    rerun = [scratch / "out.ipynb", "-p", "paper_size", "True", "--no-progress-bar"]
    work = {name: [".venv/bin/papermill", f"notebooks/{name}.ipynb", *rerun] for name in CHAPTERS}
    for name, words in (work | {f"make {t}": ["make", t] for t in ("test", "book")}).items():
        cells = []
        for tree in trees:
            start = time.perf_counter()
            done = subprocess.run(words, capture_output=True, **within(tree))
            if done.returncode:
                sys.exit(f"{name} failed in {tree}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
            cells.append(f"{time.perf_counter() - start:.0f} s")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("commit", nargs="?", default="98b8b4d")
    parser.add_argument("--long", action="store_true")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        if arguments.serve:
            sys.exit(serve())
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=HERE)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        fits([Path(folder), HERE])
        if arguments.long:
            commands([Path(folder), HERE], Path(folder))
