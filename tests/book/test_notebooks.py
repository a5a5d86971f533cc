import re
import shutil
import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import ROOT, mice
from ledger_page import CHAPTERS, LEDGER, ledger, stored

from oneshot.inputs import sources

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
QUICK = {"replications": "20", "paper_size": "false", "n_jobs": 1}
# For each notebook: parameters as papermill's -p delivers them, and text that only they produce.
CHANGES = {
    "primer": ({"false_cracks": 0, "betas": "[0, 1]"}, "moves from 16.6 to 16.6"),
    "gamma_lifetimes": (
        QUICK
        | {
            "betas": "[0.5]",
            "devices": "200",
            "data_file": "mice.csv",
            "scale": "sqrt(ppm)",
            "pilots": "0.5",
        },
        "tests that scale.sqrt(ppm) is zero",
    ),
    "competing_risks": (
        QUICK
        | {"betas": "[0, 0.5]", "devices": "[60]", "data_file": "mice.csv", "scale": "log(ppm)"},
        "20 replications, reduced from the paper's 5,000",
    ),
    "system_signatures": (
        QUICK
        | {
            "betas": "0.3",
            "family": "lognormal",
            "signature": "[1/3, 2/3, 0]",
            "contamination": "[0, 0.2]",
            "bootstrap_size": 10,
            "data_file": "mice.csv",
            "time": "tested",
            "tested": 8,
        },
        "system    58.97",
    ),
    "bivariate_exponential": (
        QUICK
        | {
            "stresses": "[1, 3, 9]",
            "pairs": "[80, 90, 100]",
            "true_values": "[1, 1, 1, 2]",
            "data_file": "mice.csv",
            "x": "tested",
            "y": "time",
            "stress": "None",
        },
        "gives 1.1 on 2 degrees of freedom",
    ),
    "bad_batches": (
        {
            "replications": 10,
            "bad_row": 9,
            "bad_fraction": "0",
            "devices": "30",
            "data_file": "mice.csv",
        }
        | {"scale": "dose"},
        "16.63  16.03",
    ),
    "small_tests": (
        {"replications": 20, "n_jobs": 1, "level": 0.9, "beta": 0.5},
        "Two 90% intervals for the B10 life",
    ),
    "real_tests": ({"replications": 20, "lots": 4, "devices": "120"}, "in lots of 120"),
    "your_data": ({"family": "gamma", "mission_times": "[12.5]"}, "reliability at 12.5"),
    "test_planning": (
        {"replications": 50, "devices": "1.2e3", "hypothesis": "{}"},
        "as 1,200 devices",
    ),
}


NUMBERED = ["primer", *CHAPTERS, "bad_batches", "small_tests", "real_tests"]
NUMBERING = [  # how a number is given, and how it is mentioned
    (r"\\tag\{(\d\.\d+)\}", r"(?<![\w$])\(([1-8]\.[1-9]\d?)\)"),
    (r'"Figure (\d\.\d+)\.', r"Figure (\d\.\d+)"),
    (r'"Table (\d\.\d+)\.', r"Table (\d\.\d+)"),
    (r"\*\*Exercise (\d\.\d+)", r"Exercise (\d\.\d+)"),
]


def code_cells(name):
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def text(notebook):
    return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs(notebook))


@every_notebook
def test_a_changed_parameter_changes_the_result(path, tmp_path):
    mice().to_csv(tmp_path / "mice.csv", index=False)
    parameters, expected = CHANGES[path.stem]
    rerun = text(
        papermill.execute_notebook(
            path, tmp_path / "out.ipynb", parameters, cwd=tmp_path, progress_bar=False
        )
    )
    assert expected in rerun
    if path.stem != "your_data":
        assert "This is a rerun, with" in rerun
    if path.stem in CHAPTERS:
        assert "not applicable" in rerun
        assert "Holds:" not in rerun
    assert expected not in text(nbformat.read(path, 4))


def test_a_bad_parameter_is_named(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError, match="betas must not be negative"):
        papermill.execute_notebook(
            ROOT / "notebooks" / "gamma_lifetimes.ipynb",
            None,
            {"betas": "[-1]"},
            progress_bar=False,
        )


@every_notebook
def test_a_stored_notebook_is_complete(path):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    tags = [tag for cell in code for tag in cell.metadata.get("tags", [])]
    assert tags.count("parameters") == 1
    # nbval passes a cell that was never run, whatever it prints.
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert {output.output_type for output in outputs(notebook)} == {"display_data"}
    for cell in code:
        if any("image/png" in output.data for output in cell.outputs):
            assert len(cell.metadata.mystnb.image.alt) > 30
            assert "oneshot-caption" in str(cell.outputs)
    if path.stem != "your_data":
        assert sum("solution" in str(cell.metadata) and bool(cell.outputs) for cell in code) >= 3
        opening = "".join(cell.source for cell in notebook.cells[:2])
        assert all(word in opening for word in ("Goals", "Prerequisites", "Time"))
        assert stored(path.stem)


@every_notebook
def test_every_finding_holds_at_the_defaults(path):
    assert [row["item"] for row in stored(path.stem) if not row["holds"]] == []


@every_notebook
def test_the_record_of_seeds_is_of_these_checks(path):
    """If not, run ``make seeds``."""
    rows = stored(path.stem)
    assert [row["item"] for row in rows] == list(sources.seeds().get(path.stem, {}))
    for row in rows:
        outcomes, held = row["record"]["outcomes"], row["record"]["claims"]
        assert sum(outcomes.values()) == 10
        assert (row["verdict"] or "holds") in outcomes
        assert list(held) == [claim["says"] for claim in row.get("claims", [])]
        for claim in row.get("claims", []):
            assert held[claim["says"]] != (0 if claim["holds"] else 10)
        assert not row["varies"] or f"(borderline: {row['varies']})" in text(nbformat.read(path, 4))


@pytest.mark.parametrize("name", NUMBERED)
def test_a_chapter_is_numbered_in_order_and_every_reference_exists(name):
    def source(name):
        cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
        return "\n".join(cell.source for cell in cells)

    own, book = source(name), "\n".join(map(source, NUMBERED))
    for label, mention in NUMBERING:
        numbers = re.findall(label, own)
        chapter = NUMBERED.index(name) + 1
        assert numbers == [f"{chapter}.{i + 1}" for i in range(len(numbers))] != []
        assert set(re.findall(mention, own)) <= set(re.findall(label, book))
    assert own.count("**Exercise") >= 6
    assert max(len(c.source.splitlines()) for c in code_cells(name)) <= 36
    keys = re.findall(r"@\w+\{(\w+),", (ROOT / "book" / "references.bib").read_text("utf-8"))
    assert set(re.findall(r"bibliography\.md#(\w+)", own)) <= set(keys)


def test_the_ledger_is_what_the_chapters_computed():
    assert LEDGER.read_text(encoding="utf-8") == ledger()


@pytest.mark.parametrize(
    ("name", "tables", "figures"),
    [
        ("gamma_lifetimes", "23456", "12"),
        ("competing_risks", "378", "123456"),
        ("system_signatures", "123456", "123456"),
    ],
)
def test_the_ledger_covers_every_result(name, tables, figures):
    items = " | ".join(row["item"] for row in stored(name) if row["verdict"])
    for kind, numbers in (("Table", tables), ("Figure", figures)):
        listed = "".join(re.findall(rf"{kind}s? (\d(?: and \d)?)", items))
        assert set(numbers) <= set(listed)


def test_one_changed_digit_in_a_stored_table_fails_nbval(tmp_path):
    for name in ("conftest.py", "pyproject.toml", "tests/nbval.cfg"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    notebook = nbformat.read(ROOT / "notebooks" / "your_data.ipynb", 4)
    table = next(
        out.data for out in outputs(notebook) if "<td>0.7774</td>" in out.data.get("text/html", "")
    )
    table["text/html"] = table["text/html"].replace("0.7774", "0.7775")
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    command = [sys.executable, "-m", "pytest", "changed.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert " 1 failed, " in result.stdout
