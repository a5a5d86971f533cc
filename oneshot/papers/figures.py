"""The drawings and the pictures of results that the chapters share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from oneshot import plots, show
from oneshot.papers.ledger import compare, limit

Point = tuple[float, float]


def timelines(
    ax: Axes, clocks: Sequence[Sequence[float]], looks: Sequence[float], causes: Sequence[str]
) -> None:
    """Devices whose clocks ring unseen, each inspected once."""
    for row, (rings, look) in enumerate(zip(clocks, looks, strict=True)):
        first = int(np.argmin(rings))
        ax.plot([0, rings[first]], [row, row], color="grey")
        ax.plot([rings[first], max(rings)], [row, row], ":", color="grey")
        for r, ring in enumerate(rings):
            ax.plot(ring, row, "X^"[r], color=f"C{1 + r}", label=f"{causes[r]} (unseen)")
        ax.plot(look, row, "|", color="C0", markersize=16, markeredgewidth=3, label="inspection")
        seen = "working" if look < rings[first] else causes[first].replace("failure", "failed")
        ax.text(1.02, row, seen, va="center", transform=ax.get_yaxis_transform())
    ax.set(xlabel="age", yticks=[], ylabel="devices", ylim=(len(looks) - 0.5, -0.5), xlim=(0, None))
    ax.text(1.02, 1, "recorded:", fontweight="bold", transform=ax.transAxes)
    ax.grid(False)


def wiring(ax: Axes, title: str, wires: Sequence[Sequence[Point]], boxes: dict[str, Point]) -> None:
    """A block diagram."""
    for wire in wires:
        ax.plot(*zip(*wire, strict=True), color="black")
    for name, (x, y) in boxes.items():
        box = {"boxstyle": "square,pad=0.5", "facecolor": "#dcecf7"}
        ax.text(x, y, name, ha="center", va="center", bbox=box)
    ax.set(title=title, ylim=(-1.5, 1.5))
    ax.axis("off")


def _panels(count: int, height: float) -> list[Axes]:
    """So many panels, in up to two columns."""
    across = min(count, 2)
    _, axes = show.panels(-(-count // across), across, height, width=6.2, squeeze=False)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return list(axes.flat[:count])


def grid(
    rows: pd.DataFrame,
    x: str,
    panels: list[str],
    *,
    by: str = "beta",
    guide: float | None = None,
    **labels: Any,
) -> None:
    """A study's values against ``x``, in two columns of panels. ``labels`` go to each axes."""
    groups = list(rows.groupby(panels, sort=False))
    for ax, (key, part) in zip(_panels(len(groups), 2.0), groups, strict=True):
        plots.study(part, x, by=by, ax=ax)
        ax.set(title=", ".join(map(str, key)), **labels)
        ax.locator_params(axis="x", nbins=4)
        if guide is not None:
            ax.axhline(guide, color="grey", linestyle=":")


def marked(rows: pd.DataFrame, theirs: int, within: list[str]) -> pd.DataFrame:
    """Add ``differs``, by the ledger's rule, applied to each group of cells."""
    rows = compare(rows, theirs)
    return rows.assign(differs=rows["z"] > rows.groupby(within)["z"].transform("count").map(limit))


def against(rows: pd.DataFrame, panel: str) -> None:
    """Our values against the paper's, with a cross wherever the two differ."""
    groups = list(rows.dropna(subset="published").groupby(panel, sort=False)) or [("", rows)]
    for ax, (name, part) in zip(_panels(len(groups), 2.4), groups, strict=True):
        for differs, marker, colour, label in (
            (False, ".", "C0", "agrees"),
            (True, "x", "C1", "differs"),
        ):
            some = part[part["differs"] == differs]
            ax.plot(
                some["published"], some["value"], marker, color=colour, label=label, markersize=4
            )
        ax.axline((part["value"].mean(),) * 2, slope=1, color="grey", linewidth=0.8, zorder=0)
        ax.set(title=name, xlabel="published", ylabel="ours")
