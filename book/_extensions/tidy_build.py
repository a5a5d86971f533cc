"""Small corrections to Jupyter Book's defaults."""

import importlib
import os
import re
from typing import Any

from sphinx import addnodes


def drop_thebe(app: Any, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    # The book has no live cells, and Thebe's script is added twice, which is a JavaScript error.
    scripts = context["script_files"]
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes}".lower()]


def hide_private_modules(app: Any, doctree: Any) -> None:
    # Users meet these classes as results, and must not be invited to import them.
    for prefix in list(doctree.findall(addnodes.desc_addname)):
        if prefix.astext().startswith(("oneshot.inference", "oneshot.models")):
            prefix.parent.remove(prefix)


def cite(app: Any, page: str, source: list[str]) -> None:
    # A notebook cites with a plain link, which reads well in Jupyter. Here it becomes a citation.
    link = r"\[[^][]+\]\((?:\.\./book/)?bibliography\.md#(\w+)\)"
    source[0] = re.sub(link, r"{cite:t}`\1`", source[0])


def setup(app: Any) -> dict[str, bool]:
    # Anything on a notebook's stderr fails the build, so harmless messages must be kept off it:
    # progress bars, and Matplotlib's notice when it builds its font cache on a new machine.
    os.environ["TQDM_DISABLE"] = "1"
    importlib.import_module("matplotlib.font_manager")
    app.connect("source-read", cite)
    app.connect("doctree-read", hide_private_modules)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
