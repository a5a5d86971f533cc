"""Numbers, units and rows in a customer's words."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_MOST_ROWS = 12


def rounded(value: float, down: bool = False) -> str:
    """Three significant figures; a lower bound is rounded down."""
    if not 0 < value < np.inf:
        return f"{value:g}"
    step = 10 ** (np.floor(np.log10(value)) - 2)
    steps = np.floor(value / step + 1e-9) if down else round(value / step)
    return f"{steps * step:,.12g}"


def unit_suffix(unit: str) -> str:
    """A unit as it follows a number."""
    if unit in ("second", "minute", "hour", "day", "week", "month", "year"):
        return f" {unit}s"
    return f" {unit}".rstrip()


def duration(value: float, unit: str, down: bool = False) -> str:
    return "unlimited" if value == np.inf else rounded(value, down) + unit_suffix(unit)


def percent(share: float, down: bool = False) -> str:
    """With enough decimals to show how far it is from 0 and from 100."""
    nearest_end = max(min(share, 1 - share), 1e-9)
    decimals = 1 if share in (0, 1) else int(np.clip(-np.floor(np.log10(nearest_end)) - 1, 1, 7))
    scaled = 100 * share * 10**decimals
    return f"{(np.floor(scaled + 1e-9) if down else round(scaled)) / 10**decimals:.{decimals}f}%"


def family_name(family: str) -> str:
    return {"weibull": "Weibull", "loglogistic": "log-logistic"}.get(family, family)


def listed(items: Iterable[object]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def rows_named(labels: Iterable[object], index: pd.Index) -> str:
    names = list(dict.fromkeys(map(str, labels)))
    kind = "line" if index.name == "line" else "row"
    more = f" and {len(names) - _MOST_ROWS} more" if len(names) > _MOST_ROWS else ""
    return f"{kind if len(names) == 1 else kind + 's'} {', '.join(names[:_MOST_ROWS])}{more}"
