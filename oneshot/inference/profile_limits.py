"""The search along profiles for their confidence limits.

A limit is where the root reaches its *cut*, such as 1.96. A cut's sign says on which side of the
estimate to look. The search moves outwards by Newton's method, and keeps a bracket in which it
bisects if Newton strays. Every array here has one entry for each search: a side, a fit and a
quantity. Positions are distances from the estimate.
"""

from typing import NamedTuple

import numpy as np

from oneshot.inference.profile import Point, Profile, Tasks
from oneshot.inference.quantities import Link
from oneshot.numerics import Array, tuning

_END = 1e-4  # standard errors from the end of a quantity's range, at which that end is tested


class Limits(NamedTuple):
    """The limits (side, n, k), NaN if one is not found, and the parameters (side, n, k, p) there.

    A limit that no search led to, being infinite or the same as Wald's, has NaN parameters.
    """

    value: Array
    theta: Array


class _Search:
    def __init__(self, profile: Profile, cuts: Array, link: Link) -> None:
        _, rows, columns = np.indices(cuts.shape).reshape(3, -1)
        self.profile = profile
        self.tasks = tasks = Tasks(rows, columns)
        self.sign = np.sign(cuts).ravel()
        self.cut = np.abs(cuts).ravel()
        self.centre = profile.estimate[tasks]
        se = profile.se[tasks]
        gradient_size = profile.gradient_size[tasks]

        lowest, highest = np.broadcast_to(link.ends, (2, cuts.shape[2]))[:, columns]
        to_end = np.where(self.sign > 0, highest - self.centre, self.centre - lowest) - _END * se
        self.room = np.minimum(to_end, tuning.UNBOUNDED * gradient_size)
        self.distance = np.minimum(self.cut * se, tuning.FIRST_REACH * gradient_size)
        self.distance = np.minimum(self.distance, self.room)
        self.start = profile.guess(self.centre + self.sign * self.distance, tasks)

        self.short = np.zeros(len(se))  # the furthest distance known to be inside the interval
        self.beyond = np.full(len(se), np.inf)  # the nearest known to be outside
        self.inside_x = profile.x[rows]  # the constrained minimum at `short`
        self.started_inside = np.zeros(len(se), dtype=bool)

        self.limit = np.where(self.room <= 0, self.sign * np.inf, np.nan)
        self.limit_x = np.full_like(self.start, np.nan)
        # A quantity that moves only by rounding error has no profile to follow.
        magnitude = np.abs(self.centre) + link.is_logarithmic
        known = (self.cut * se <= tuning.CONSTANT * magnitude) & ~np.isposinf(self.centre)
        self.limit[known] = (self.centre + self.sign * self.cut * se)[known]
        self.live = np.flatnonzero(np.isfinite(self.centre) & (self.distance > 0) & ~known)

    def step(self) -> None:
        live = self.live
        target = self.centre[live] + self.sign[live] * self.distance[live]
        point = self.profile.at(target, self.start[live], self.tasks.take(live))
        inside = point.root < self.cut[live]
        # A leap can land where g is infinite, or the solver is lost. That shows nothing.
        bad_leap = ~inside & ~point.converged & ~self.started_inside[live]
        ended = self._finish(target, point, inside, bad_leap)
        self._narrow(point, inside, bad_leap)
        self._advance(point, bad_leap)
        self.live = live[~ended]

    def _finish(self, target: Array, point: Point, inside: Array, bad_leap: Array) -> Array:
        """Record the limits that these points settle, and say which searches are over."""
        live = self.live
        miss = self.cut[live] - point.root
        pinned = self.beyond[live] - self.short[live] < tuning.AT_CUT * self.distance[live]
        pinned &= ~bad_leap
        # A minimum at infinity never converges, but its value settles all the same.
        found = np.abs(miss) < np.where(pinned, tuning.AT_JUMP, tuning.AT_CUT)
        last_step = np.where(point.converged & ~pinned, miss / point.slope, 0)
        self.limit[live[found]] = (target + last_step)[found]
        self.limit_x[live[found]] = point.x[found]

        # A search that is stuck far out was following a curve that is flat in time.
        far = np.fmax(np.abs(self.inside_x[live]), np.abs(point.x)).max(axis=1) > tuning.UNBOUNDED
        stuck = far & pinned & ~found
        unbounded = stuck | (inside & (self.distance[live] >= self.room[live]))
        self.limit[live[unbounded]] = np.inf * self.sign[live[unbounded]]
        self.limit_x[live[unbounded]] = np.nan
        return found | pinned | unbounded

    def _narrow(self, point: Point, inside: Array, bad_leap: Array) -> None:
        short = self.live[inside]
        self.short[short] = self.distance[short]
        self.inside_x[short] = point.x[inside]
        beyond = self.live[~inside & ~bad_leap]
        self.beyond[beyond] = self.distance[beyond]

    def _advance(self, point: Point, bad_leap: Array) -> None:
        """Choose the next distances, and where to start the solver for each."""
        live = self.live
        distance = self.distance[live]
        miss = self.cut[live] - point.root
        furthest = np.minimum(tuning.PROFILE_GROWTH * distance, self.room[live])
        newton = np.minimum(distance + self.sign[live] * miss / point.slope, furthest)
        in_bracket = (newton > self.short[live]) & (newton < self.beyond[live])
        midway = np.minimum((self.short[live] + self.beyond[live]) / 2, furthest)
        self.distance[live] = np.select([bad_leap, in_bracket], [distance, newton], midway)

        # From near the cut, leap along the line from the estimate. Otherwise start again from
        # inside, which keeps to the estimate's own branch of the profile.
        outwards = point.x - self.profile.x[self.tasks.rows[live]]
        leap = outwards * (self.distance[live] / distance - 1)[:, None]
        near = point.converged & (np.abs(miss) < tuning.NEAR_CUT) & (np.abs(leap).max(axis=1) < 1)
        self.start[live] = np.where(near[:, None], point.x + leap, self.inside_x[live])
        self.started_inside[live] = ~near


def find_limits(profile: Profile, cuts: Array, link: Link) -> Limits:
    """The limits at signed ``cuts``, which broadcast to (side, n, k)."""
    cuts = np.broadcast_to(cuts, (len(cuts), *profile.estimate.shape))
    search = _Search(profile, cuts, link)
    for _ in range(tuning.PROFILE_STEPS):
        if not len(search.live):
            break
        search.step()
    theta = profile.frame(search.tasks.rows).parameters(search.limit_x)
    return Limits(search.limit.reshape(cuts.shape), theta.reshape(*cuts.shape, -1))
