"""Rows of a table pooled into cells: its conditions, or its batches."""

import numpy as np
from scipy import sparse

from oneshot.models.counts.devices import Devices, numbered
from oneshot.numerics import Array


class Cells:
    """The ``used`` rows, pooled where their ``keys`` (row, key) are equal.

    Attributes
    ----------
    of_row, first_row
        Each row's cell, and each cell's first row.
    sizes, weights
        The devices that the table lists in each cell, and their share of all that it lists.
    """

    def __init__(self, keys: Array, used: Array, devices: Devices) -> None:
        rows = np.flatnonzero(used)
        cells = numbered(*keys[rows].T)
        self.first_row = rows[np.unique(cells, return_index=True)[1]]
        self.of_row = np.zeros(len(used), dtype=int)
        self.of_row[rows] = cells
        self._devices = devices
        shape = (len(self.first_row), len(used))
        self._pooling = sparse.csr_array((np.ones(len(rows)), (cells, rows)), shape)
        self.sizes = self._pooling @ devices.tested
        self.weights = self.sizes / self.sizes.sum()

    def __len__(self) -> int:
        return len(self.sizes)

    def pool(self, by_row: Array) -> Array:
        """Add up values (n, row) into (n, cell)."""
        return (self._pooling @ by_row.T).T

    def counts(self, samples: Array) -> Array:
        """Pooled counts (outcome, n, cell), with the survivors last.

        A sample holds only failures, from which its numbers at risk follow. A row that is NaN in
        a sample is left out of it.
        """
        by_row = samples.reshape(*samples.shape[:2], -1)
        left_out = np.isnan(by_row[..., 0])
        tested = self.sizes
        if self._devices.reinspected or left_out.any():
            by_row = np.nan_to_num(by_row)
            at_risk = self._devices.at_risk(by_row.sum(axis=2))
            tested = self.pool(np.where(left_out, 0, at_risk))
        failed = np.stack([self.pool(each) for each in np.moveaxis(by_row, 2, 0)])
        survived = tested - failed.sum(axis=0)
        return np.ascontiguousarray(np.concatenate([failed, [survived]]))
