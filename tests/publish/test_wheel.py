"""Install a built wheel in a new environment, and use it away from the checkout."""

import subprocess
import sys

import pytest
from helpers import ROOT
from install import interpreter

pytestmark = pytest.mark.wheel


def test_an_installed_wheel_writes_a_report_and_a_book_that_builds(tmp_path):
    def run(*words):
        subprocess.run(words, cwd=tmp_path, check=True)

    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    run(sys.executable, "-m", "venv", "env")
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    tools = interpreter(tmp_path / "env").parent
    run(tools / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt", f"{wheel}[book]")

    (tmp_path / "wheels.csv").write_bytes((ROOT / "oneshot/data/turbine_wheels.csv").read_bytes())
    run(tools / "oneshot", "run", "your_data", "-p", "data_file", "wheels.csv", "-o", "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    # The Weibull's log scale, log shape and log-likelihood, as R's survreg gives them.
    assert all(text in report for text in ("wheels.csv", ">3.845<", ">0.7774<", ">-189.29<"))

    run(tools / "oneshot", "copy", "course")
    run(tools / "jupyter-book", "build", "course", "-W", "--keep-going", "--all", "-q")
    assert (tmp_path / "course/_build/html/notebooks/system_signatures.html").exists()
