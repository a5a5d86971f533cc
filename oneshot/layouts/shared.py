"""What the layouts have in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.numerics import Array


def labels_of(data: pd.DataFrame, names: str | Sequence[str]) -> list[Any]:
    """The labels of one column or several, each once."""
    listed = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(check.column(data, name).name for name in listed))


def groups(data: pd.DataFrame, by: str | Sequence[str]) -> Iterator[Array]:
    """The positions of the rows that share their values in some columns."""
    keys = [data[label].to_numpy() for label in labels_of(data, by)]
    yield from data.groupby(keys, sort=False).indices.values() if keys else [np.arange(len(data))]


def reshaped(
    data: pd.DataFrame, used: Sequence[Any], columns: Mapping[str, Any], note: str
) -> pd.DataFrame:
    """The table with new ``columns`` in place of those that were ``used``, and a further note."""
    labels = [check.find_column(data, name) for name in used if name is not None]
    rest = data.drop(columns=[label for label in labels if label is not None])
    if taken := [name for name in columns if name in rest.columns]:
        raise DataError(f"the table already has a column {taken[0]!r}. Rename it.")
    result = rest.copy()
    for name, values in columns.items():
        result[name] = values
    result.attrs = data.attrs | {"notes": [*data.attrs.get("notes", []), note]}
    return result
