"""Demonstration tests: exact lower bounds from few failures, or none."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from oneshot.errors import DataError, EstimationError
from oneshot.inputs import checks as check
from oneshot.models.model import Model
from oneshot.numerics import Array, tuning
from oneshot.numerics.families import get_family
from oneshot.numerics.multinomial import log_coefficient
from oneshot.planning.precision import Question, fewest


def devices_to_demonstrate(
    reliability: float,
    level: float = 0.9,
    failures: int = 0,
    *,
    duration: float = 1.0,
    acceleration: float = 1.0,
    shape: float | None = None,
    family: str = "weibull",
) -> int:
    """The fewest devices that show a ``reliability`` with confidence ``level``, if the test passes.

    Parameters
    ----------
    reliability
        The reliability to be shown at the mission time.
    level, failures
        The confidence, and the most failures with which the test still passes.
    duration, acceleration
        The test's length in mission times, and how many times as fast life runs in it.
    shape, family
        The known shape itself, not its log, and the family. They matter only for a test that is
        not one mission long. A shape that is too large makes a long test look better than it is.

    Examples
    --------
    >>> from oneshot.planning import devices_to_demonstrate
    >>> [devices_to_demonstrate(0.99, level=0.9, failures=c) for c in (0, 1, 2)]
    [230, 388, 531]
    >>> devices_to_demonstrate(0.99, level=0.9, duration=2, shape=2)
    58
    """
    R, risk = check.fraction("reliability", reliability), 1 - check.fraction("level", level)
    failures, law = check.whole("failures", failures, 0), get_family(family)
    missions = check.positive("duration", duration) * check.positive("acceleration", acceleration)
    if shape is None and law.has_shape and missions != 1:
        raise DataError("a test that is not one mission long needs the known shape.")
    if shape not in (None, 1) and not law.has_shape:
        raise DataError("the exponential has no shape.")
    log_k = np.log([check.positive("shape", 1 if shape is None else shape)])
    y = law.log_quantile(np.log1p([-R]), np.log([R]), log_k) + np.log(missions)
    p = np.exp(law.tails(y, log_k)[0].v.item())

    def enough(devices: int) -> bool:
        return devices > failures and special.betaincc(failures + 1, devices - failures, p) <= risk

    return fewest(enough, "shows that")


def _at_most(failures: int, sizes: Array, p: Array) -> float:
    """The chance of no more than so many failures in all, among independent binomial groups."""
    y, K, p = np.arange(failures + 1), sizes[:, None], p[:, None]
    left = np.maximum(K - y, 0)
    log_f = special.xlogy(y, p) + special.xlog1py(left, -p)
    masses = (y <= K) * np.exp(log_f + log_coefficient(np.stack([K - left, left])))
    while len(masses) > 1:  # add the groups in pairs
        half = len(masses) // 2
        waves = np.fft.rfft(masses[: 2 * half], 2 * len(y))
        sums = np.fft.irfft(waves[:half] * waves[half:])
        masses = np.vstack([sums[:, : failures + 1], masses[2 * half :]])
    return float(masses.sum())


@np.errstate(all="ignore")
def demonstrated(model: Model, quantity: Question, level: float = 0.9) -> pd.DataFrame:
    """An exact ``lower`` bound on ``quantity``, for a model of counts with one free parameter.

    The bound is the worst product that would still, with chance ``1 - level``, have given no more
    failures in all than were seen. It needs no estimate, so it works when nothing failed. For one
    condition it is Clopper and Pearson's. It is only as good as the values that were ``fixed``.

    Examples
    --------
    >>> import oneshot
    >>> test = {"time": [500, 1000], "tested": 20, "failed": 0}
    >>> model = oneshot.OneShotModel(test, "exponential")
    >>> bound = oneshot.planning.demonstrated(model, lambda fit: fit.mean_life(), level=0.95)
    >>> round(bound["lower"].item())
    10014
    """
    problem, risk = model.problem, 1 - check.fraction("level", level)
    if problem.free.sum() != 1:
        free = np.array(problem.names)[problem.free].tolist()
        raise DataError(
            f"an exact bound needs one free parameter, and this model has {free}. Give the others "
            "with fixed=."
        )
    frame, x = problem.frame(), np.linspace(-tuning.FAR, tuning.FAR, 41)
    failures, sizes, p = problem.trials(frame.parameters(x[:, None]), model.outcomes())
    longer = np.sign((p[0] - p[-1]) @ sizes)
    if not longer or (np.diff(p, axis=0) * longer > 1e-12).any():
        raise DataError(
            "the free parameter must lengthen life at every condition, or shorten it at every one. "
            "Leave the scale's intercept free instead."
        )

    def excess(x: float) -> float:
        p = problem.trials(frame.parameters(np.array([[x]])), model.outcomes())[2]
        return _at_most(failures, sizes, p[0]) - risk

    if not excess(x[0]) * excess(x[-1]) < 0:
        raise EstimationError(
            f"with {failures:,} of {problem.devices:,} failed, there is no bound."
        )
    bound = optimize.brentq(excess, x[0], x[-1], xtol=1e-13)

    def value(x: float) -> pd.Series:
        fit = model.assume(frame.parameters(np.array([[x]]))[0])
        fit.root = np.zeros((1, len(problem.names), 1))  # only the value is wanted
        return quantity(fit)["estimate"]

    if (value(bound + longer) < value(bound)).any():
        raise DataError("the quantity must grow with life, as reliability and quantiles do.")
    return value(bound).to_frame("lower")
