"""What the layouts have in common."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import DataError
from oneshot.inputs import checks as check
from oneshot.numerics import Array


def groups(data: pd.DataFrame, by: str | Sequence[str]) -> Iterator[Array]:
    """The positions of the rows that share their values in some columns."""
    keys = [check.column(data, name).to_numpy() for name in ([by] if isinstance(by, str) else by)]
    yield from data.groupby(keys, sort=False).indices.values() if keys else [np.arange(len(data))]


def reshaped(
    data: pd.DataFrame, used: Sequence[Any], columns: Mapping[str, Any], note: str
) -> pd.DataFrame:
    """The table with new ``columns`` in place of those that were ``used``, and a further note."""
    rest = data.drop(columns=[check.find_column(data, name) for name in used if name is not None])
    if taken := [name for name in columns if name in rest.columns]:
        raise DataError(f"the table already has a column {taken[0]!r}. Rename it.")
    result = rest.copy()
    for name, values in columns.items():
        result[name] = values
    result.attrs = data.attrs | {"notes": [*data.attrs.get("notes", []), note]}
    return result
