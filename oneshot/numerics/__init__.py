"""Numerical work on arrays alone: the solver, the search, families and divergences."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
