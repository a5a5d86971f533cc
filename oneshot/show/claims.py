"""A chapter's claims, each shown only if this run bears it out."""

import json
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from oneshot.inputs import sources
from oneshot.settings import parse
from oneshot.show.tables import render
from oneshot.show.text import block, say, warn


class Checks:
    """A chapter's claims, each with the computed condition that makes it true."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, Any]] = {}

    def claim(self, statement: str, holds: Any) -> None:
        """Record a statement that the prose makes about the default settings."""
        self.verdict(statement, "", "", "", holds)

    def verdict(self, item: str, section: str, verdict: str, evidence: str, holds: Any) -> None:
        """Record for the ledger how a published result came out. ``section`` is its anchor."""
        row = {"item": item, "section": section, "verdict": verdict, "evidence": evidence}
        self._rows[item] = row | {"holds": bool(holds)}

    def show(self) -> None:
        """List the claims, and whether each holds in this run."""
        rows = list(self._rows.values())
        claims = [": ".join(filter(None, [row["item"], row["verdict"]])) for row in rows]
        holds = ["yes" if row["holds"] else "NO" for row in rows]
        frame = pd.DataFrame({"claim": claims, "holds in this run": holds})
        caption = (
            "The prose describes the default settings. These are its claims, checked against this "
            "run."
        )
        # The ledger is written from this attribute. Being part of the output, nbval checks it.
        data = escape(json.dumps(rows, ensure_ascii=False))
        block("checks", *render(frame, caption, "", {}), f' data-checks="{data}"')


class Chapter(Checks):
    """The checks of one of the book's notebooks, run with ``parameters``, usually ``globals()``.

    It opens a rerun with a banner that says which parameters differ from their defaults.
    """

    def __init__(self, name: str, parameters: Mapping[str, Any]) -> None:
        super().__init__()
        self.changed = {
            key: f"{key} = {parameters[key]} (not {default})"
            for key, default in sources.defaults(name).items()
            if key in parameters and key != "n_jobs" and not _same(key, parameters[key], default)
        }
        if self.changed:
            warn(
                f"This is a rerun, with {'; '.join(self.changed.values())}. Its findings are "
                "computed from this run, and any that it does not bear out are left out."
            )

    def finding(self, claim: str, holds: Any, text: str | None = None) -> None:
        """Record a claim and, if it holds, say it: as ``text``, where that adds the figures."""
        self.claim(claim, holds)
        if holds:
            say(text or claim)


def _same(name: str, value: Any, default: Any) -> bool:
    value = value.tolist() if hasattr(value, "tolist") else value
    return bool(value == default or parse(name, value) == default)
