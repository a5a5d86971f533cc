"""A notebook's text, edited for students or for a book that is published from a repository."""

import json

_ANSWERS = {"solution", "checks"}  # a chapter's checks list the findings of its solutions too
_INSTALL = """To run this notebook, first install the package. In a cell, that is:

```text
%pip install "oneshot-book[book] @ git+{address}"
```
"""


def edition(text: str, *, student: bool = False, address: str = "") -> str:
    """Leave out the solutions if ``student``, and say how to install from any ``address``."""
    notebook, cells = json.loads(text), []
    for cell in notebook["cells"]:
        tags = cell["metadata"].get("tags", [])
        if address and "install" in tags:
            cell["source"] = _INSTALL.format(address=address)
        if not (student and _ANSWERS.intersection(tags)):
            cells.append(cell)
    return json.dumps(notebook | {"cells": cells}, indent=1, ensure_ascii=False) + "\n"
