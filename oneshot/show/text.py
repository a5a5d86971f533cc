"""Sentences, warnings and numbers as text."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display

from oneshot.inputs.headers import Typed


def block(kind: str, inner: str, plain: str, attributes: str = "", data: Any = None) -> None:
    # MathJax must not typeset a dollar sign that came from a user's file.
    html = f'<div class="oneshot-{kind} tex2jax_ignore mathjax_ignore"{attributes}>{inner}</div>'
    display(
        {"text/html": html, "text/plain": plain},
        raw=True,
        **({"metadata": {"oneshot": data}} if data else {}),
    )


def say(text: str) -> None:
    """Show a paragraph, usually one whose numbers were just computed."""
    block("text", f"<p>{escape(text)}</p>", text)


def heading(text: str, level: int = 2) -> None:
    """Show a heading or, at level 0, the sentence that matters most."""
    tag = f"h{level}" if level else "p"
    block(f"text oneshot-level-{level}", f"<{tag}>{escape(text)}</{tag}>", text)


def notes(frame: pd.DataFrame) -> None:
    """Show what :func:`~oneshot.read_table` skipped or assumed in reading a table."""
    for note in frame.attrs.get("notes", []):
        say(note)


def warn(text: str) -> None:
    """Show a warning."""
    block("warning", f"<p><strong>Warning.</strong> {escape(text)}</p>", f"Warning. {text}")


def as_text(value: Any, form: str) -> str:
    if isinstance(value, float | np.floating) and not isinstance(value, Typed):
        if np.isnan(value):
            return "–"
        if np.isinf(value):
            return "∞" if value > 0 else "−∞"
        text = format(value, "z#," + form[1:] if form[0] == "#" else "z," + form)
        # A large number is easier to read in full than with an exponent.
        return f"{value:,.0f}" if "e+0" in text else text.removesuffix(".")
    return "–" if value is None else str(value)


def describe(condition: Mapping[str, Any] | pd.Series) -> str:
    """A condition in words, such as "temp = 25, batch = A"."""
    words = (f"{name} = {as_text(value, '.6g')}" for name, value in condition.items())
    return ", ".join(words) or "all devices"


def effort(results: pd.DataFrame, paper: int | None = None) -> str:
    """For a caption: a study's replications, beside the paper's, and how many had no estimate."""
    count, lost = int(results["replications"].max()), int(results["no_estimate"].max())
    reduced = f", reduced from the paper's {paper:,}" if paper and count < paper else ""
    missing = f"in the worst case {lost:,} had no estimate" if lost else "every one had an estimate"
    return f"{count:,} replications{reduced}; {missing}."
