"""The script that `make` installs with, and the links by which students open a notebook."""

import json
import runpy
import subprocess
import sys
import venv

import install
import nbformat
import pytest
from helpers import ROOT

from oneshot.publish.editions import edition


def test_an_old_python_gets_one_line_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["install.py", str(tmp_path / "env")])
    monkeypatch.setattr(sys, "version_info", (3, 9, 6))
    with pytest.raises(SystemExit, match=r"\Aoneshot needs Python 3\.11 or later[^\n]*\Z"):
        install.main()
    assert list(tmp_path.iterdir()) == []


def test_a_broken_environment_is_replaced_and_a_failed_one_removed(tmp_path, monkeypatch):
    folder = tmp_path / "env"
    venv.create(folder, with_pip=False)
    install.interpreter(folder).unlink()
    (folder / "stale").touch()

    def fail(folder, options):
        assert install.is_usable(folder)
        assert not (folder / "stale").exists()
        raise subprocess.CalledProcessError(1, "pip")

    monkeypatch.setattr(install, "pip_install", fail)
    with pytest.raises(subprocess.CalledProcessError):
        install.install(folder, [])
    assert not folder.exists()


def test_a_folder_that_is_not_an_environment_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(SystemExit, match="not a virtual environment"):
        install.install(tmp_path, [])
    assert (tmp_path / "thesis.tex").read_text() == "mine"


def launch_links(monkeypatch, address, branch):
    monkeypatch.setenv("BOOK_REPOSITORY", address)
    monkeypatch.setenv("BOOK_BRANCH", branch)
    extension = runpy.run_path(str(ROOT / "book" / "_extensions" / "publishing.py"))
    return extension["launch_links"]("notebooks/primer")


def test_binder_gets_an_address_and_a_branch_as_one_part_each(monkeypatch):
    links = launch_links(monkeypatch, "https://git.example.org/a/b/c.git", "term/1")
    assert links["Binder"] == (
        "https://mybinder.org/v2/git/https%3A%2F%2Fgit.example.org%2Fa%2Fb%2Fc/term%2F1"
        "?urlpath=lab/tree/notebooks/primer.ipynb"
    )


def test_colab_opens_the_branch_that_the_workflow_pushes(monkeypatch):
    links = launch_links(monkeypatch, "https://github.com/a/b", "main")
    assert links["Binder"].startswith("https://mybinder.org/v2/gh/a/b/main?")
    assert links["Colab"].endswith("/github/a/b/blob/colab-notebooks/primer.ipynb")
    workflow = (ROOT / ".github" / "workflows" / "book.yml").read_text(encoding="utf-8")
    assert "HEAD:refs/heads/colab-notebooks" in workflow


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_the_colab_edition_first_installs_the_library_alone(path):
    text = edition(path.read_text(encoding="utf-8"), address="https://host/a/b@main", colab=True)
    nbformat.validate(json.loads(text))
    first = next(cell for cell in nbformat.reads(text, 4).cells if cell.cell_type == "code")
    assert first.source == '%pip install --quiet "oneshot-book @ git+https://host/a/b@main"'
