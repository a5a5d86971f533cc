"""Run each chapter in a world where its conclusions are false, and see them fail."""

import inspect
from types import SimpleNamespace

import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, mice
from ledger_page import CHAPTERS, stored

from oneshot import show
from oneshot.papers import bivariate, competing, gamma, systems_verdicts
from oneshot.papers.ledger import Verdict

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
QUICK = {"replications": 40, "n_jobs": 1}
NO_EFFECT = mice().assign(tested=50, failed=[5, 5, 20, 20, 40, 40])
# Exponential causes, of which dose speeds up one and slows the other.
OPPOSED = mice().assign(tested=500, no_tumour=[84, 20, 119, 29, 149, 37])
OPPOSED["tumour"] = OPPOSED["no_tumour"].to_numpy().reshape(3, 2)[:, ::-1].ravel()
LIVES = pd.DataFrame({"time": [*np.linspace(1, 3, 30), 30, 40, 50]})
# For each notebook: its parameters and table there, and the findings that must then go.
REVERSED = {
    "primer": ({"false_cracks": 0}, None, ["The robust fit leaves the misfit"]),
    "gamma_lifetimes": (
        QUICK | {"outlier_slope": -0.06},
        NO_EFFECT,
        ["The tested coefficient", "The most robust fit discounts", "Under contamination no test"],
    ),
    "competing_risks": (
        QUICK | {"outlier_slope": 0.08, "outlier_limits": [0.0011, 0.051, 0.00011, 0.081]},
        OPPOSED,
        [
            "Equal slopes",
            "The exponential model is",
            "The outlier in cause 2",
            "The typical errors",
        ],
    ),
    "system_signatures": (
        QUICK | {"true_scales": [3, 3], "bootstrap_size": 20},
        LIVES,
        ["For these data the rule", "MDE_S gains much"],
    ),
    "bivariate_exponential": (
        QUICK | {"pairs": 400},
        None,
        ["Where one shock is rare"],
    ),
    "bad_batches": (
        {"replications": 20, "bad_fraction": 0.23, "devices": 2},
        pd.DataFrame({"time": [10, 20, 30, 40] * 2, "tested": 25, "failed": [1, 4, 8, 12] * 2}),
        ["The fit by device moves further", "By batch every bias", "Pooling hides"],
    ),
    "small_tests": (
        {"replications": 20, "n_jobs": 1, "level": 0.5, "devices": [900] * 3},
        None,
        ["Either profile's worst tail"],
    ),
    "real_tests": (
        {"replications": 200, "withdrawn": [0] * 7, "duds": 0, "lot_sd": 0},
        None,
        ["Overlooking withdrawals", "Dropping the duds", "Duds in the first", "When lots differ"],
    ),
}


def spy_on_verdicts(patch, calls):
    """Have every function that gives verdicts called, whatever the settings, and keep its rows."""

    def spy(function):
        return lambda rows: calls.append((function, rows)) or []

    for module in (gamma, competing, systems_verdicts, bivariate):
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__annotations__.get("return") == list[Verdict]:
                patch.setattr(module, name, spy(function))
    judge = show.Chapter.judge
    patch.setattr(show.Chapter, "judge", lambda self, verdicts: judge(self, verdicts) or verdicts())


@pytest.fixture(scope="module", params=REVERSED)
def run(request, tmp_path_factory):
    (given, table, gone), shown, calls, names = REVERSED[request.param], [], [], {}
    if table is not None:
        given = given | {"data_file": str(tmp_path_factory.mktemp("reversed") / "table.csv")}
        table.to_csv(given["data_file"], index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(show.text, "display", lambda item, raw: shown.append(item["text/plain"]))
        for drawing in ("figure", "slider"):
            patch.setattr(show, drawing, lambda *_, **__: show.figures.plt.close())
        spy_on_verdicts(patch, calls)
        for cell in nbformat.read(ROOT / "notebooks" / f"{request.param}.ipynb", 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= given
    rows = names["chapter"]._rows
    return SimpleNamespace(name=request.param, shown=shown, calls=calls, rows=rows, gone=gone)


def test_a_reversed_finding_is_not_stated(run):
    assert "This is a rerun" in run.shown[0]
    for start in run.gone:
        (row,) = (row for item, row in run.rows.items() if item.startswith(start))
        assert not row["holds"], start
    assert not any("Holds:" in text for text in run.shown)
    assert any("not applicable" in text for text in run.shown) == (run.name in CHAPTERS)


def claims(function, rows):
    return {(each.item, c.says): c for each in function(rows) for c in each.claims}


def wrong_results(rows):
    """The values shifted or scaled: all of them, and then those at each end of each label."""

    labels = [c for c in rows if c != "value" and 1 < rows[c].nunique() <= 12]
    ends = [rows[c] == end for c in labels for end in rows[c].dropna().unique()[[0, -1]]]
    for some in (True, *ends):
        for factor, shift in ((3, 0.01), (1 / 3, 0), (1, 4), (1, -0.3), (0, 0.05)):
            changed = factor * rows["value"] + shift
            yield rows.assign(value=changed.where(np.full(len(rows), some), rows["value"]))


def test_every_claim_fails_on_no_rows_and_on_some_wrong_result(run):
    seen = set()
    for function, rows in run.calls:
        every = claims(function, rows)
        empty = claims(function, rows.iloc[:0])
        assert empty.keys() == every.keys()
        assert [key for key, claim in empty.items() if claim.holds] == []
        standing = {key for key, claim in every.items() if claim.holds or "missing" in claim.found}
        for wrong in wrong_results(rows):
            if not standing:
                break
            found = claims(function, wrong)
            standing -= {k for k, c in found.items() if not c.holds and "missing" not in c.found}
        assert standing == set()
        seen |= every.keys()
    in_ledger = {
        (row["item"], c["says"]) for row in stored(run.name) for c in row.get("claims", [])
    }
    assert seen == in_ledger
