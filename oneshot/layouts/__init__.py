"""Reshape a table, as it was kept, into the rows that the models take.

Each function returns ``time``, ``tested``, ``failed`` (or a count for each cause), the stresses,
and ``since`` where devices were inspected more than once. Rows keep their labels, and
``attrs["notes"]`` says what was done.
"""

from oneshot.layouts.inspections import intervals, readouts

__all__ = ["intervals", "readouts"]
