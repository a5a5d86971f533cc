"""Rerun notebooks in place with their default settings, then rewrite what is made from them:
the reproduction ledger, and the picture in the README.

Usage: python scripts/refresh.py [NAME ...]
"""

import base64
import html
import json
import os
import re
import sys
import time
from collections import Counter
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
LEDGER = ROOT / "book" / "ledger.md"
MARK = "<!-- scripts/refresh.py writes the rest of this page from the chapters. -->\n"
CHAPTERS = ["gamma_lifetimes", "competing_risks", "system_signatures", "bivariate_exponential"]


def checks(path: Path) -> list[dict]:
    """The claims that a stored notebook has checked."""
    outputs = (out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", []))
    pages = "".join(out.get("data", {}).get("text/html", "") for out in outputs)
    found = re.search(r'data-checks="(.*?)"', pages)
    return json.loads(html.unescape(found[1])) if found else []


def ledger() -> str:
    """The ledger page that the stored chapters imply."""
    parts = [LEDGER.read_text(encoding="utf-8").partition(MARK)[0] + MARK]
    for name in CHAPTERS:
        path = ROOT / "notebooks" / f"{name}.ipynb"
        title = nbformat.read(path, 4).cells[0].source.splitlines()[0].lstrip("# ")
        rows = [row for row in checks(path) if row["verdict"]]
        counts = Counter(row["verdict"] for row in rows).most_common()
        parts.append(f"## {title}\n\n{'; '.join(f'{n} {verdict}' for verdict, n in counts)}.\n")
        parts.append("| In the paper | Verdict | Evidence |\n|---|---|---|")
        for row in sorted(rows, key=lambda row: re.sub(r"(Table|Figure)s", r"\1", row["item"])):
            link = f"[{row['item']}](../notebooks/{name}.ipynb#{row['section']})"
            claims = [
                f"**{'Holds' if claim['holds'] else 'Fails'}.** {claim['says']} {claim['found']}"
                for claim in row["claims"]
            ]
            evidence = "<br>".join(filter(None, [*claims, row["note"]])).replace("|", "\\|")
            parts.append(f"| {link} | {row['verdict']} | {evidence} |")
        parts.append("")
    return "\n".join(parts)


def picture() -> bytes:
    """The figure that is tagged for the README."""
    cells = nbformat.read(ROOT / "notebooks" / "bad_batches.ipynb", 4).cells
    cell = next(cell for cell in cells if "readme" in cell.metadata.get("tags", []))
    return base64.b64decode(cell.outputs[0].data["image/png"])


def rerun(path: Path) -> None:
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    client = NotebookClient(notebook, timeout=None, record_timing=False)
    client.execute(cwd=path.parent, env=os.environ | {"TQDM_DISABLE": "1"})
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                sys.exit(f"{path.name} was not saved, because it warned:\n{output.text}")
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    print(f"{path.stem}: {time.perf_counter() - start:.0f} s")
    for row in checks(path):
        if not row["holds"]:
            print(f"  does not hold: {row['item']}")


if __name__ == "__main__":
    names = sys.argv[1:] or sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))
    for name in names:
        rerun(ROOT / "notebooks" / f"{name}.ipynb")
    LEDGER.write_text(ledger(), encoding="utf-8")
    if "bad_batches" in names:
        (ROOT / "book" / "_static" / "one_bad_cell.png").write_bytes(picture())
