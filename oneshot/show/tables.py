"""Captioned tables."""

import os
from collections.abc import Mapping
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from oneshot.datasets import load
from oneshot.inputs.headers import Typed
from oneshot.inputs.sources import WHOLE_TABLES
from oneshot.show.text import as_text, block

_MAX_ROWS = 200


def render(
    frame: pd.DataFrame, caption: str, form: str, forms: Mapping[Any, str]
) -> tuple[str, str]:
    if len(frame) > _MAX_ROWS:
        caption += f" The first {_MAX_ROWS} of {len(frame):,} rows."
        frame = frame.head(_MAX_ROWS)

    def formatted(name: Any, values: pd.Series) -> list[str]:
        keys = [name, *name[::-1]] if isinstance(name, tuple) else [name]
        chosen = next((forms[key] for key in keys if key in forms), form)
        return [as_text(value, chosen) for value in values]

    def label(value: Any) -> Any:
        return as_text(value, ".10g") if isinstance(value, float) else value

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


def _cells(frame: pd.DataFrame, caption: str) -> dict[str, Any]:
    """A whole table as JSON. A float is a list of its digits, which keeps NaN and infinity."""

    def plain(value: Any) -> Any:
        if isinstance(value, Typed) or not isinstance(value, Real):
            return None if pd.isna(value) is True else str(value)
        return int(value) if isinstance(value, Integral) else [repr(float(value))]

    labelled = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    frame = (
        frame.reset_index(allow_duplicates=True, names=[n or "" for n in frame.index.names])
        if labelled
        else frame
    )
    rows = [*zip(*frame.columns, strict=True)] if frame.columns.nlevels > 1 else [frame.columns]
    rows += frame.astype(object).itertuples(index=False, name=None)
    return {
        "caption": caption,
        "headers": frame.columns.nlevels,
        "rows": [[*map(plain, row)] for row in rows],
    }


def table(
    frame: pd.DataFrame,
    caption: str,
    form: str = "#.4g",
    forms: Mapping[Any, str] | None = None,
    *,
    values: pd.DataFrame | None = None,
) -> None:
    """Show a captioned table. ``form`` formats floats, and ``forms`` those of named columns.

    If ``frame`` holds numbers as text, ``values`` gives the numbers themselves, for a workbook.
    """
    whole = (
        _cells(frame if values is None else values, caption)
        if os.environ.get(WHOLE_TABLES)
        else None
    )
    block("table", *render(frame, caption, form, forms or {}), data=whole)


def beside(results: pd.DataFrame, index: list[str], columns: list[str]) -> pd.DataFrame:
    """Arrange a study's ``value`` beside a ``published`` column, if it has one, as text.

    Each is rounded to the row's ``digits``, with the Monte Carlo standard error in brackets in
    units of the last digit: 0.123(4) is 0.123 ± 0.004. A star marks a row that ``differs``.
    """

    def ours(row: Any) -> str:
        known = np.isfinite(row.value + row.mc_se)
        return f"{row.value:z.{row.digits}f}({row.mc_se * 10**row.digits:.0f})" if known else "–"

    cells = {"ours": list(map(ours, results.itertuples()))}
    if "differs" in results:
        cells["ours"] = [
            text + "*" * flag for text, flag in zip(cells["ours"], results["differs"], strict=True)
        ]
    if "published" in results:
        cells["paper"] = [as_text(row.published, f".{row.digits}f") for row in results.itertuples()]
    rows, across = (pd.MultiIndex.from_frame(results[names]) for names in (index, columns))
    wide = {
        (*key, source): pd.Series(texts, rows)[across.isin([key])]
        for key in across.unique()
        for source, texts in cells.items()
    }
    return pd.DataFrame(wide, index=rows.unique())


def published(name: str) -> pd.DataFrame:
    """One of the papers' tables, to set beside a computed one."""
    return load(f"published/{name}")
