"""Which rows of a table are the same devices: who enters, who is seen again, who is withdrawn.

A *lot* is the rows that share a label and stresses. A *visit* is a lot at one age. Each row takes
its devices from one visit to a later one, so at a visit the survivors of some rows arrive, and the
devices of other rows leave. If fewer leave than arrived, the rest were withdrawn. If more, the
extra ones enter the test there. In a plan, nothing has failed.

Those two numbers are the test's schedule. They stay as they are when other failures are imagined,
and the numbers at risk then follow from them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oneshot.numerics import Array

# From some rows and their numbers at risk (n, row), to their failures (n, row).
Losses = Callable[[Array, Array], Array]
_FEW = 5  # devices in a lot that is too small to show a schedule, and lots that make a pattern


def numbered(*keys: Array) -> Array:
    """The number of each row's combination of keys, in their sorted order."""
    order = np.lexsort(keys[::-1])
    differs = np.zeros(len(order), dtype=bool)
    for key in keys:
        differs[1:] |= key[order[1:]] != key[order[:-1]]
    numbers = np.empty(len(order), dtype=int)
    numbers[order] = np.cumsum(differs)
    return numbers


def _without_rounding_error(ages: Array) -> Array:
    """Ages to about twelve digits, so that 0.3 − 0.1 is the same visit as 0.2."""
    mantissa, exponent = np.frexp(ages)
    return np.ldexp(np.round(mantissa, 12), exponent)


class _Round(NamedTuple):
    """Rows that can be worked out together, once the rows before them are known."""

    rows: Array
    visits: Array  # at which they start, each once
    visit_of_row: Array  # as a position among those
    share_before: Array  # of a visit's devices that earlier rows take
    share_through: Array  # the same, with this row


class Devices:
    """The account of a table's devices.

    Attributes
    ----------
    start, end
        Each row's two visits.
    entering, withdrawn
        The devices that join the test at each visit, and the survivors that are taken off it.
    seen_again
        Whether each row carries on with the survivors of another.
    """

    def __init__(self, lot: Array, since: Array, time: Array, tested: Array, failed: Array) -> None:
        self.lot = lot
        self.tested = tested
        self.failed = failed
        # An inspection at time zero takes its devices from before the test.
        ages = _without_rounding_error(np.concatenate([np.where(time > 0, since, -1.0), time]))
        visits = numbered(np.tile(lot, 2), ages)
        self.start, self.end = np.split(visits, 2)
        self.age = np.empty(visits.max() + 1)
        self.age[visits] = ages

        arriving = self._at_visits(self.end, tested - failed)
        leaving = self._at_visits(self.start, tested)
        self._junction = (self._at_visits(self.end, tested) > 0) & (leaving > 0)
        # A since of zero also means new. Only if enough survived time zero can it mean those.
        self._junction &= (self.age > 0) | (leaving <= arriving)
        carried_on = np.where(self._junction, np.minimum(arriving, leaving), 0)
        self.entering = leaving - carried_on
        self.withdrawn = arriving - carried_on
        self.seen_again = self._junction[self.start] & (tested > 0)

    def _at_visits(self, visit_of_row: Array, counts: Array) -> Array:
        return np.bincount(visit_of_row, counts, len(self.age)).astype(np.int64)

    @property
    def count(self) -> int:
        """The number of separate devices."""
        return int(self.entering.sum())

    @cached_property
    def reinspected(self) -> bool:
        """Whether any device is in more than one row."""
        return bool(self.seen_again.any())

    @cached_property
    def schedule_follows_outcome(self) -> bool:
        """Whether devices have only their last good inspection on record, each at its own age.

        A schedule that was set in advance has visits at which nothing happens. Here every small
        lot's first visit is beside a failure or a withdrawal, which is why it was written down.
        """
        eventful = self.withdrawn > 0
        eventful[self.start[self.failed > 0]] = True
        eventful[self.end[self.failed > 0]] = True
        small = (self.tested > 0) & (self.tested < _FEW)
        first_visits = self.end[small & ~self.seen_again & self._junction[self.end]]
        if len(first_visits) < _FEW:
            return False
        return bool(np.ptp(self.age[first_visits]) > 0 and eventful[first_visits].all())

    @cached_property
    def _rounds(self) -> list[_Round]:
        """The rows that are seen again: every lot's first such visit, its second, and so on."""
        rows = np.flatnonzero(self.seen_again)
        rows = rows[np.argsort(self.start[rows], kind="stable")]
        junctions_before = np.cumsum(self._junction)[self.start[rows]]
        first_of_lot = np.searchsorted(self.lot[rows], self.lot[rows])
        rank = junctions_before - junctions_before[first_of_lot]
        by_rank = np.argsort(rank, kind="stable")
        edges = np.flatnonzero(np.diff(rank[by_rank])) + 1
        return [self._round(part) for part in np.split(rows[by_rank], edges) if len(part)]

    def _round(self, rows: Array) -> _Round:
        visits, first, visit_of_row = np.unique(
            self.start[rows], return_index=True, return_inverse=True
        )
        tested = self.tested[rows]
        before = np.cumsum(tested) - tested
        before = before - before[first][visit_of_row]
        leaving = np.bincount(visit_of_row, tested)[visit_of_row]
        return _Round(rows, visits, visit_of_row, before / leaving, (before + tested) / leaving)

    @cached_property
    def _arrivals(self) -> sparse.csr_array:
        """Which rows end at each visit."""
        rows = np.arange(len(self.end))
        shape = (len(self.age), len(rows))
        return sparse.csr_array((np.ones(len(rows)), (self.end, rows)), shape)

    def follow(self, losses: Losses, n: int, whole: bool = True) -> Array:
        """The numbers at risk (n, row) in n runs of the test, each with its own ``losses``.

        If fewer survive than were to be withdrawn, all are. Rows that leave one visit share its
        devices as they do in the table: in ``whole`` numbers, unless these are expectations.
        """
        at_risk = np.tile(self.tested.astype(float), (n, 1))
        survivors = np.zeros((len(self.tested), n))
        new = np.flatnonzero(~self.seen_again)
        survivors[new] = (at_risk[:, new] - losses(new, at_risk[:, new])).T
        for each in self._rounds:
            arriving = (self._arrivals[each.visits] @ survivors).T
            staying = np.maximum(arriving - self.withdrawn[each.visits], 0)
            leaving = (staying + self.entering[each.visits])[:, each.visit_of_row]
            edges = np.stack([leaving * each.share_before, leaving * each.share_through])
            if whole:
                edges = np.floor(edges + 0.5)
            sizes = edges[1] - edges[0]
            at_risk[:, each.rows] = sizes
            survivors[each.rows] = (sizes - losses(each.rows, sizes)).T
        return at_risk

    def at_risk(self, failed: Array) -> Array:
        """The numbers at risk (n, row), had these been the failures (n, row)."""
        return self.follow(lambda rows, _: failed[:, rows], len(failed))

    def expected_at_risk(self, chance: Array) -> Array:
        """The numbers at risk (n, row) in a large test, given each row's chance of failure."""
        return self.follow(lambda rows, sizes: sizes * chance[:, rows], len(chance), whole=False)
