"""The search along profiles for their confidence limits.

A limit is where the root reaches its *cut*, such as 1.96. A cut's sign says on which side of the
estimate to look. The search moves outwards by Newton's method, and keeps a bracket in which it
bisects if Newton strays. Every array here has one entry for each search: a side, a fit and a
quantity. Positions are distances from the estimate.
"""

from typing import NamedTuple

import numpy as np

from oneshot.inference.profile import Point, Profile, Tasks
from oneshot.numerics import Array, tuning

_END = 1e-4  # standard errors from the end of a quantity's range, at which that end is tested


class Limits(NamedTuple):
    """The limits (side, n, k), NaN if one is not found, and the parameters (side, n, k, p) there.

    A limit that no search led to, being infinite or the same as Wald's, has NaN parameters.
    """

    value: Array
    theta: Array


class _Search:
    def __init__(self, profile: Profile, cuts: Array) -> None:
        _, rows, columns = np.indices(cuts.shape).reshape(3, -1)
        self.profile = profile
        link = profile.quantity.link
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
        if profile.has_shares and link.is_logarithmic:  # beside a share of zero, a log is steep
            self.distance = np.minimum(self.distance, tuning.FIRST_REACH)
        # A share that starts just off zero can move g a long way at no cost. That much is inside.
        self.short = np.zeros(len(se))  # the furthest distance known to be inside the interval
        if profile.has_shares:
            moved = self.sign * (profile.value_at_start()[tasks] - self.centre)
            self.short = np.where(np.isfinite(moved) & (moved > 0), moved, 0)
        self.distance = np.minimum(self.short + self.distance, self.room)
        self.start = profile.guess(self.centre + self.sign * self.distance, tasks)

        self.beyond = np.full(len(se), np.inf)  # the nearest known to be outside
        self.inside_x = profile.x[rows]  # the constrained minimum at `short`
        self.started_inside = np.zeros(len(se), dtype=bool)

        self.limit = np.where(self.room <= 0, self.sign * np.inf, np.nan)
        self.limit_x = np.full_like(self.start, np.nan)
        # A quantity that moves only by rounding error has no profile to follow.
        magnitude = np.abs(self.centre) + link.is_logarithmic
        known = (self.cut * se <= tuning.CONSTANT * magnitude) & ~np.isposinf(self.centre)
        self.limit[known] = (self.centre + self.sign * self.cut * se)[known]
        # One that is infinite a step away, as the mean is once any are immune, has no bound.
        boundless = np.isfinite(self.centre) & profile.boundless[tasks]
        self.limit[boundless] = np.inf * self.sign[boundless]
        wanted = np.isfinite(self.centre) & (self.distance > 0) & ~known & ~boundless
        self.from_edge = profile.at_edge[tasks] & (self.sign != np.sign(self.centre))
        self._come_in_from_edge()
        self.live = np.flatnonzero(wanted | self.from_edge)

    def _come_in_from_edge(self) -> None:
        """An infinite estimate is its own limit on one side. For the other, start within range."""
        at_edge = self.profile.at_edge[self.tasks]
        self.limit[at_edge] = np.where(self.from_edge, np.nan, self.centre)[at_edge]
        some = self.from_edge
        finite_value = self.profile.interior_value[self.tasks][some]
        self.centre[some] = finite_value - self.sign[some] * tuning.EDGE
        self.distance[some] = tuning.EDGE
        self.room[some] = tuning.EDGE + tuning.UNBOUNDED
        self.start[some] = self.inside_x[some]
        self.started_inside[some] = True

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
        # The bracket has closed on a point that is outside, even when reached from just inside.
        pinned = self._is_pinned() & ~inside & self.started_inside[live]
        # A minimum at infinity never converges, but its value settles all the same.
        far = np.fmax(np.abs(self.inside_x[live]), np.abs(point.x)).max(axis=1) > tuning.UNBOUNDED
        jumped = pinned & np.isfinite(miss) & (~far | (np.abs(miss) < tuning.AT_JUMP))
        found = (np.abs(miss) < tuning.AT_CUT) | jumped
        last_step = np.where(point.converged & ~pinned, miss / point.slope, 0)
        self.limit[live[found]] = (target + last_step)[found]
        self.limit_x[live[found]] = point.x[found]

        # A search that is stuck far out was following a curve that is flat in time.
        stuck = far & pinned & ~found
        unbounded = stuck | (inside & (self.distance[live] >= self.room[live]))
        self.limit[live[unbounded]] = np.inf * self.sign[live[unbounded]]
        self.limit_x[live[unbounded]] = np.nan

        # If no finite value is inside the interval, it is the estimate alone.
        nowhere = self.from_edge[live] & ~found & ~inside & (self.distance[live] < tuning.EDGE / 10)
        self.limit[live[nowhere]] = -np.inf * self.sign[live[nowhere]]
        return found | pinned | unbounded | nowhere

    def _narrow(self, point: Point, inside: Array, bad_leap: Array) -> None:
        short = self.live[inside]
        self.short[short] = self.distance[short]
        self.inside_x[short] = point.x[inside]
        beyond = self.live[~inside & ~bad_leap]
        self.beyond[beyond] = self.distance[beyond]
        # A point that had closed the bracket may have lain on another, worse branch of the profile.
        self.beyond[short[self.short[short] >= self.beyond[short]]] = np.inf

    def _is_pinned(self) -> Array:
        live = self.live
        return self.beyond[live] - self.short[live] < tuning.AT_CUT * self.distance[live]

    def _advance(self, point: Point, bad_leap: Array) -> None:
        """Choose the next distances, and where to start the solver for each."""
        live = self.live
        distance = self.distance[live]
        miss = self.cut[live] - point.root
        furthest = np.minimum(tuning.PROFILE_GROWTH * distance, self.room[live])
        newton = np.minimum(distance + self.sign[live] * miss / point.slope, furthest)
        in_bracket = (newton > self.short[live]) & (newton < self.beyond[live])
        midway = np.minimum((self.short[live] + self.beyond[live]) / 2, furthest)
        pinned = self._is_pinned()
        choices = [distance, self.beyond[live], newton]
        self.distance[live] = np.select([bad_leap, pinned, in_bracket], choices, midway)

        # From near the cut, leap along the line from the estimate. Otherwise start again from
        # inside, which keeps to the estimate's own branch of the profile.
        outwards = point.x - self.profile.x[self.tasks.rows[live]]
        leap = outwards * (self.distance[live] / distance - 1)[:, None]
        near = point.converged & (np.abs(miss) < tuning.NEAR_CUT) & (np.abs(leap).max(axis=1) < 1)
        near &= ~pinned
        self.start[live] = np.where(near[:, None], point.x + leap, self.inside_x[live])
        self.started_inside[live] = ~near


def find_limits(profile: Profile, cuts: Array) -> Limits:
    """The limits at signed ``cuts``, which broadcast to (side, n, k)."""
    cuts = np.broadcast_to(cuts, (len(cuts), *profile.estimate.shape))
    search = _Search(profile, cuts)
    for _ in range(tuning.PROFILE_STEPS):
        if not len(search.live):
            break
        search.step()
    theta = profile.frame(search.tasks.rows).parameters(search.limit_x)
    return Limits(search.limit.reshape(cuts.shape), theta.reshape(*cuts.shape, -1))
