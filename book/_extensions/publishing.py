"""What depends on where and why the book is built: its repository, downloads, and previews.

BOOK_REPOSITORY is the repository's address, and BOOK_BRANCH its branch. With BOOK_PREVIEW, pages
show the stored outputs.
"""

import os
import re
from pathlib import Path
from typing import Any

from sphinx.errors import ConfigError

from oneshot.publish.editions import edition

ADDRESS = os.environ.get("BOOK_REPOSITORY", "").removesuffix("/").removesuffix(".git")


def configure(app: Any, config: Any) -> None:
    if os.environ.get("BOOK_PREVIEW"):
        config.nb_execution_mode = "off"
    if not ADDRESS:
        return
    if not re.fullmatch(r"https://[\w.:-]+(/[\w.-]+){2,}", ADDRESS):
        raise ConfigError(f"BOOK_REPOSITORY must be like https://host/owner/name, not {ADDRESS!r}.")
    launchers = {"notebook_interface": "jupyterlab", "binderhub_url": "https://mybinder.org"}
    if ADDRESS.startswith("https://github.com/"):  # Colab opens notebooks from nowhere else
        launchers["colab_url"] = "https://colab.research.google.com"
    config.html_theme_options |= {
        "repository_url": ADDRESS,
        "repository_provider": "gitlab" if "gitlab" in ADDRESS.split("/")[2] else "github",
        "repository_branch": os.environ.get("BOOK_BRANCH") or "main",
        "use_repository_button": True,
        "use_source_button": True,
        "launch_buttons": launchers,
    }


def name_the_address(app: Any, page: str, source: list[str]) -> None:
    if str(app.env.doc2path(page)).endswith(".ipynb"):
        source[0] = edition(source[0], address=ADDRESS)


def _for_students(text: str) -> str | None:
    """The notebook without its solutions, if it has any."""
    return edition(text, student=True, address=ADDRESS) if '"solution"' in text else None


def offer_student_copy(app: Any, page: str, _: str, context: dict[str, Any], doctree: Any) -> None:
    path = Path(app.srcdir, f"{page}.ipynb")
    if not path.exists() or not _for_students(path.read_text(encoding="utf-8")):
        return
    for group in context["header_buttons"]:
        if group.get("label") == "download-buttons":
            button = {
                "url": context["pathto"](f"_sources/student/{path.name}", 1),
                "text": "no solutions",
                "tooltip": "Download the notebook without its solutions",
                "label": "download-student-button",
            }
            group["buttons"].insert(1, group["buttons"][0] | button)


def write_downloads(app: Any, failure: Exception | None) -> None:
    folder = Path(app.outdir, "_sources")
    for page in app.env.found_docs if not failure and app.builder.format == "html" else ():
        if (path := Path(app.srcdir, f"{page}.ipynb")).exists():
            text = path.read_text(encoding="utf-8")
            (folder / f"{page}.ipynb").write_text(edition(text, address=ADDRESS), encoding="utf-8")
            if student := _for_students(text):
                (folder / "student").mkdir(exist_ok=True)
                (folder / "student" / path.name).write_text(student, encoding="utf-8")


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", configure, priority=100)
    app.connect("source-read", name_the_address)
    app.connect("html-page-context", offer_student_copy, priority=900)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True}
