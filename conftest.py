import os

import matplotlib as mpl
import pytest
from hypothesis import settings

mpl.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ:
    # Every core has a worker of pytest's already, so n_jobs=-1 should not start more.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep on one worker the cells of a notebook, and the tests that share a run of a chapter."""
    for item in items:
        if item.path.suffix == ".ipynb":
            item.add_marker(pytest.mark.xdist_group(item.path.name))
        elif item.path.name == "test_wrong_results.py" and "run" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group(item.callspec.params["run"]))


def pytest_collectstart(collector):
    # Progress bars go to stderr, and differ from run to run.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
