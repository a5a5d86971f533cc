"""The search for the lowest of several minima."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from oneshot.numerics import Array, tuning
from oneshot.numerics.solver import Objective, Solution, minimise


class Starts(NamedTuple):
    """Where to search. ``first`` (n, p) is enough for an objective with one minimum."""

    first: Array
    further: Callable[[Array, int], Array] | None = None  # (rows, k) to points (rows, k, p)
    full: int = 0  # how many further starts make a full search
    probes: int = 0  # how many show whether a doubtful minimum needs one; with none, it does
    doubtful: Callable[[Solution], Array] = lambda found: found.converged
    minima_only: bool = False  # ignore runs that end at no minimum, however low they get


def lowest(first: Solution, others: Solution) -> Solution:
    """Each replicate's best run, where ``others`` holds equally many in a row for each.

    A run that is lower but unfinished beats any minimum: that minimum is not the global one.
    """
    n = len(first.value)

    def side_by_side(one: Array, more: Array) -> Array:
        return np.concatenate([one[:, None], more.reshape(n, -1, *more.shape[1:])], axis=1)

    runs = Solution(*map(side_by_side, first, others))
    margin = tuning.UNFINISHED_MARGIN * (1 + np.abs(runs.value))
    best = np.argmin(runs.value + np.where(runs.converged, 0, margin), axis=1)
    return Solution(*(part[np.arange(n), best] for part in runs))


def search(objective: Objective, starts: Starts, thorough: bool) -> Solution:
    """Descend from the first start, then look for lower minima.

    If ``thorough``, every sample gets the full search. Otherwise it is for those with no minimum
    yet, and for doubtful ones with a probe that does not come back to theirs.
    """
    found, further = minimise(objective, starts.first), starts.further
    if further is None:
        return found

    def runs(rows: Array, count: int, homing: float) -> Iterator[tuple[Array, Solution]]:
        size = max(1, tuning.SEARCH_BLOCK // (objective.width * count))
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            each = np.repeat(some, count)
            points = further(some, count).reshape(len(each), -1)
            more = minimise(objective, points, each, found.take(each), homing)
            more.value[~more.converged & starts.minima_only] = np.inf
            yield some, more

    found.value[~found.converged & starts.minima_only] = np.inf
    wanted = ~found.converged | thorough
    if not thorough:
        doubtful = np.flatnonzero(starts.doubtful(found) & found.converged)
        wanted[doubtful] = not starts.probes
        for some, probes in runs(doubtful, starts.probes, tuning.HOMING) if starts.probes else ():
            if starts.probes < starts.full:
                wanted[some] = np.isfinite(probes.value).reshape(len(some), -1).any(axis=1)
            else:  # there is no start left to try
                found.update(some, lowest(found.take(some), probes))
    for some, more in runs(np.flatnonzero(wanted), starts.full, 0):
        found.update(some, lowest(found.take(some), more))
    return found
