"""Each release's interface, and the code of its notebooks, which users hold copies of.

A folder in ``released`` records the release at that commit. It is never regenerated.
"""

import ast
import importlib
import inspect
import json

import nbformat
import pandas as pd
import pytest
from helpers import CAUSES, ROOT, mice, wheels

import oneshot
from oneshot import datasets, show
from oneshot.inference.problem import Problem
from oneshot.publish.report import Report

QUICK = {"replications": 10, "paper_size": False, "n_jobs": 1, "bootstrap_size": 10}
QUICK |= {"betas": [0, 0.5], "pilots": [0.5], "contamination": [0, 0.2]}


RECORDS = ROOT / "tests" / "released"
RELEASES = sorted(folder.name for folder in RECORDS.iterdir() if folder.is_dir())
# The public modules, then those that released notebooks and the recipe for a new model import.
MODULES = """datasets layouts planning plots settings show
    papers.bivariate papers.competing papers.figures papers.gamma papers.systems
    papers.systems_verdicts publish.report
    inference.life inputs.checks models.model numerics.divergence numerics.families numerics.jet
    numerics.search numerics.solver"""


def released(release, name):
    return json.loads((RECORDS / release / f"{name}.json").read_text(encoding="utf-8"))


every_released_notebook = pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RELEASES for name in released(release, "notebooks")],
)


def public_objects():
    plan = pd.DataFrame({"v": [1, 2] * 100})
    pairs = oneshot.BivariateModel(plan, stress="v").simulate([0, 0, 0, 1], rng=1)[0]
    models = [
        wheels(),
        oneshot.CompetingRisksModel(mice(), CAUSES),
        oneshot.SystemModel(datasets.system_lifetimes()["time"], [1]),
        oneshot.BivariateModel(plan.assign(x=pairs[:, 0], y=pairs[:, 1]), stress="v"),
    ]
    modules = ["oneshot", *(f"oneshot.{name}" for name in MODULES.split())]
    found = {name: importlib.import_module(name) for name in modules}
    for model in models:
        name, fit = type(model).__name__, model.fit()
        samples = model.simulate(fit.params, 2, rng=1)
        found |= {name: model, f"{name} fit": fit, f"{name} fits": model.fit_many(samples)}
    first, fits = models[0], found["OneShotModel fits"]
    return found | {
        "Bootstrap": first.fit().bootstrap(2, rng=1),
        "Chapter": show.Chapter("primer", {}),
        "Checks": show.Checks(),
        "Estimates": fits.summary(),
        "LevelTest": fit.goodness_of_fit(),
        "Problem": Problem,
        "Report": Report,
        "Selection": first.select_beta(grid=[0]),
        "Selections": first.select_beta_many(first.simulate([4, 1], rng=1), grid=[0]),
    }


def interface(wanted):
    """Each public name, with its arguments as "name kind default"."""

    def default(value):
        return value.__name__ if inspect.isfunction(value) else repr(value)

    def arguments(value):
        if not callable(value) or value in (oneshot.Fit, oneshot.Fits):
            return ""
        if inspect.isclass(value) and issubclass(value, Exception):
            return value.__base__.__name__
        return "; ".join(
            f"{a.name} {a.kind.name} {'required' if a.default is a.empty else default(a.default)}"
            for a in inspect.signature(value).parameters.values()
        )

    def member(thing, name):
        declared = getattr(type(thing), name, None)
        return declared if isinstance(declared, property) else getattr(thing, name)

    return {
        f"{owner}.{name}": arguments(member(thing, name))
        for owner, thing in public_objects().items()
        for name in dir(thing)
        if f"{owner}.{name}" in wanted
    }


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_its_released_arguments(release):
    now = interface(released(release, "interface"))
    for name, signature in released(release, "interface").items():
        old, new = (text.split("; ") if text else [] for text in (signature, now[name]))
        assert set(old) <= set(new), name
        positional = [argument for argument in old if "POSITIONAL" in argument]
        assert new[: len(positional)] == positional, name
        added = set(new) - set(old)
        assert not any(a.endswith("required") and " VAR_" not in a for a in added), name


def defaults(source):
    return {line.targets[0].id: ast.literal_eval(line.value) for line in ast.parse(source).body}


@every_released_notebook
def test_a_notebook_keeps_its_released_parameters(release, name):
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    parameters = released(release, "notebooks")[name][0]
    assert defaults(parameters).items() <= defaults(cell.source).items()


@every_released_notebook
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_released_notebook_runs(release, name, monkeypatch):
    shown = []
    monkeypatch.setattr(show.text, "display", lambda item, **_: shown.append(item))
    parameters, *cells = released(release, "notebooks")[name]
    names = {key: QUICK.get(key, value) for key, value in defaults(parameters).items()}
    for cell in cells:
        exec(cell, names)
    assert any("<table" in item["text/html"] for item in shown)
