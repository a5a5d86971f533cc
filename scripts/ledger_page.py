"""The ledger's page, from the checks in the stored notebooks and from their outcomes over seeds."""

import html
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import nbformat

from oneshot.inputs import sources

ROOT = Path(__file__).parents[1]
LEDGER = ROOT / "book" / "ledger.md"
CHAPTERS = {
    "gamma_lifetimes": "Gamma",
    "competing_risks": "Competing risks",
    "system_signatures": "Systems",
    "bivariate_exponential": "Bivariate",
}
VERDICTS = ["reproduced", "reproduced after correction", "differs", "consistent"]
VERDICTS += [
    "partly consistent",
    "contradicted",
    "borderline",
    "too weak to tell",
    "cannot be rerun",
]
Row = dict[str, Any]


def checks(notebook: Any) -> list[Row]:
    """The verdicts and findings that an executed notebook has checked."""
    outputs = (out for cell in notebook.cells for out in cell.get("outputs", []))
    pages = "".join(out.get("data", {}).get("text/html", "") for out in outputs)
    found = re.search(r'data-checks="(.*?)"', pages)
    return json.loads(html.unescape(found[1])) if found else []


def stored(name: str) -> list[Row]:
    """A notebook's checks, each with its record over the seeds and its verdict in that light."""
    records, rows = sources.seeds().get(name, {}), []
    for row in checks(nbformat.read(sources.notebooks()[name], 4)):
        record = records.get(row["item"], {})
        varies = sources.borderline(record)
        shown = "borderline" if varies and row["verdict"] else row["verdict"]
        rows.append(row | {"record": record, "varies": varies, "shown": shown})
    return rows


def _title(name: str) -> str:
    return sources.describe(sources.notebooks()[name])[0]


def _entry(name: str, row: Row) -> str:
    seeds, lines = sum(row["record"].get("outcomes", {}).values()), []
    for claim in row["claims"]:
        held = row["record"].get("claims", {}).get(claim["says"], 0)
        outcome = "Holds" if claim["holds"] else "Fails"
        if 0 < held < seeds:
            outcome += (
                f" here, {'and' if claim['holds'] else 'but'} holds at {held} of {seeds} seeds"
            )
        lines.append(f"**{outcome}.** {claim['says']} {claim['found']}")
    evidence = "<br>".join(filter(None, [*lines, row["note"].strip()])).replace("|", "\\|")
    verdict = ": ".join(filter(None, [row["shown"], row["varies"]]))
    return (
        f"| [{row['item']}](../notebooks/{name}.ipynb#{row['section']}) | {verdict} | {evidence} |"
    )


def _counts() -> list[str]:
    counts = [Counter(row["shown"] for row in stored(name)) for name in CHAPTERS]
    lines = [f"| Verdict | {' | '.join(CHAPTERS.values())} |", "|---" + "|--:" * len(counts) + "|"]
    return lines + [f"| {v} | {' | '.join(str(c[v] or '–') for c in counts)} |" for v in VERDICTS]


def _entries() -> list[str]:
    lines, findings = [], []
    for name in CHAPTERS:
        rows = [row for row in stored(name) if row["verdict"]]
        rows.sort(key=lambda row: re.sub(r"(Table|Figure)s", r"\1", row["item"]))
        lines += [f"## {_title(name)}\n", "| In the paper | Verdict | Evidence |\n|---|---|---|"]
        lines += [*(_entry(name, row) for row in rows), ""]
    for name in sources.notebooks():
        findings += [(name, row) for row in stored(name) if not row["verdict"]]
    doubtful = [
        f"- [{_title(name)}](../notebooks/{name}.ipynb): {row['item']} ({row['varies']})."
        for name, row in findings
        if row["varies"]
    ]
    held = sum(list(row["record"].get("outcomes", ())) == ["holds"] for _, row in findings)
    steady = (
        f"The chapters and their exercises state {len(findings)}, and {held} hold at every seed."
    )
    return [*lines, "## The book's own findings\n", steady, *[""] * bool(doubtful), *doubtful]


def ledger() -> str:
    """The page, with each part between its marks written afresh."""
    page = LEDGER.read_text(encoding="utf-8")
    for part, lines in (("counts", _counts()), ("entries", _entries())):
        start, end = f"<!-- {part}, written by scripts/refresh.py -->", f"<!-- end of {part} -->"
        page = (
            "\n\n".join([page.partition(start)[0] + start, "\n".join(lines), end])
            + (page.partition(end)[2])
        )
    return page
