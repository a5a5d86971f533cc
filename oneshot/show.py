"""How the notebooks present text, tables and figures. It needs the ``book`` extra.

Everything is escaped, so text from a data file stays text.
"""

import json
from collections.abc import Mapping
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from oneshot.datasets import load

__all__ = [
    "Checks",
    "beside",
    "describe",
    "effort",
    "figure",
    "notes",
    "panels",
    "published",
    "say",
    "table",
    "warn",
]

# An opaque white ground keeps a figure readable in a dark theme. The cycle is Okabe and Ito's.
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(
        color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"]
    ),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.dpi": 100,
    "figure.facecolor": "white",
    "font.size": 9.5,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.facecolor": "white",
}
_MAX_ROWS = 200


def _html(kind: str, inner: str, plain: str, attributes: str = "") -> None:
    # MathJax must not typeset a dollar sign that came from a user's file.
    html = f'<div class="oneshot-{kind} tex2jax_ignore mathjax_ignore"{attributes}>{inner}</div>'
    display({"text/html": html, "text/plain": plain}, raw=True)


def say(text: str) -> None:
    """Show a paragraph, usually one whose numbers were just computed."""
    _html("text", f"<p>{escape(text)}</p>", text)


def notes(frame: pd.DataFrame) -> None:
    """Show what :func:`~oneshot.read_table` skipped or assumed in reading a table."""
    for note in frame.attrs.get("notes", []):
        say(note)


def warn(text: str) -> None:
    """Show a warning."""
    _html("warning", f"<p><strong>Warning.</strong> {escape(text)}</p>", f"Warning. {text}")


def _text(value: Any, form: str) -> str:
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return "–"
        text = format(value, "z#," + form[1:] if form[0] == "#" else "z," + form)
        # A large number is easier to read in full than with an exponent.
        return f"{value:,.0f}" if "e+0" in text else text.removesuffix(".")
    return "–" if value is None else str(value)


def _render(
    frame: pd.DataFrame, caption: str, form: str, forms: Mapping[Any, str]
) -> tuple[str, str]:
    if len(frame) > _MAX_ROWS:
        caption += f" The first {_MAX_ROWS} of {len(frame):,} rows."
        frame = frame.head(_MAX_ROWS)

    def formatted(name: Any, values: pd.Series) -> list[str]:
        keys = [name, *name[::-1]] if isinstance(name, tuple) else [name]
        chosen = next((forms[key] for key in keys if key in forms), form)
        return [_text(value, chosen) for value in values]

    def label(value: Any) -> Any:
        return _text(value, ".10g") if isinstance(value, float) else value

    texts = {i: formatted(*column) for i, column in enumerate(frame.items())}
    cells = pd.DataFrame(texts, frame.index).set_axis(frame.columns, axis=1)
    cells = cells.rename(index=label, columns=label)
    index = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    if index and cells.columns.nlevels == 1 and not cells.columns.name and all(cells.index.names):
        # Row labels as ordinary columns need one header line, not two.
        names, labels = list(cells.index.names), cells.index.to_frame(index=False).astype(str)
        for depth in reversed(range(1, len(names))):
            repeated = (labels.iloc[:, :depth] == labels.iloc[:, :depth].shift()).all(axis=1)
            labels.iloc[repeated.to_numpy(), depth - 1] = ""
        cells, index = pd.concat([labels, cells.reset_index(drop=True)], axis=1), False
    with pd.option_context("display.max_colwidth", None):
        html, plain = cells.to_html(border=0, index=index), cells.to_string(index=index)
    heading = f'<p class="oneshot-caption">{escape(caption)}</p>'
    return f'{heading}<div style="overflow-x: auto">{html}</div>', f"{caption}\n{plain}"


def table(
    frame: pd.DataFrame, caption: str, form: str = "#.4g", forms: Mapping[Any, str] | None = None
) -> None:
    """Show a captioned table. ``form`` formats floats, and ``forms`` those of named columns."""
    _html("table", *_render(frame, caption, form, forms or {}))


def beside(results: pd.DataFrame, index: list[str], columns: list[str]) -> pd.DataFrame:
    """Arrange a study's ``value`` beside a ``published`` column, if it has one, as text.

    Each is rounded to the row's ``digits``, with the Monte Carlo standard error in brackets in
    units of the last digit: 0.123(4) is 0.123 ± 0.004.
    """

    def ours(row: Any) -> str:
        known = np.isfinite(row.value + row.mc_se)
        return f"{row.value:z.{row.digits}f}({row.mc_se * 10**row.digits:.0f})" if known else "–"

    cells = {"ours": list(map(ours, results.itertuples()))}
    if "published" in results:
        cells["paper"] = [_text(row.published, f".{row.digits}f") for row in results.itertuples()]
    rows, across = (pd.MultiIndex.from_frame(results[names]) for names in (index, columns))
    wide = {
        (*key, source): pd.Series(texts, rows)[across.isin([key])]
        for key in across.unique()
        for source, texts in cells.items()
    }
    return pd.DataFrame(wide, index=rows.unique())


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, Any]:
    """Start a figure in the book's style, as wide as the page, with panels of this height."""
    plt.rcParams.update(_STYLE)
    size = (6.0 if columns == 1 else 8.0, rows * height + 0.3)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def figure(caption: str) -> None:
    """Show the current figure, with one legend for all its panels, above its caption."""
    current = plt.gcf()
    entries: dict[str, Any] = {}
    for ax in current.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        across = max(1, int(current.get_figwidth() * 12 // (max(map(len, entries)) + 7)))
        columns = min(len(entries), across)
        current.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
    display(current)
    plt.close(current)
    _html("caption", f"<p>{escape(caption)}</p>", caption)


def describe(condition: Mapping[str, Any] | pd.Series) -> str:
    """A condition in words, such as "temp = 25, batch = A"."""
    words = (f"{name} = {_text(value, '.6g')}" for name, value in condition.items())
    return ", ".join(words) or "all devices"


def effort(results: pd.DataFrame, paper: int | None = None) -> str:
    """For a caption: a study's replications, beside the paper's, and how many had no estimate."""
    count, lost = int(results["replications"].max()), int(results["no_estimate"].max())
    reduced = f", reduced from the paper's {paper:,}" if paper and count < paper else ""
    missing = f"in the worst case {lost:,} had no estimate" if lost else "every one had an estimate"
    return f"{count:,} replications{reduced}; {missing}."


def published(name: str) -> pd.DataFrame:
    """One of the papers' tables, to set beside a computed one."""
    return load(f"published/{name}")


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
        _html("checks", *_render(frame, caption, "", {}), f' data-checks="{data}"')
