"""The lower bounds that a report gives, each by the method that keeps its word for that test."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from oneshot import planning
from oneshot.errors import DataError, EstimationError
from oneshot.models.counts.fit import CountFit
from oneshot.models.counts.model import CountModel

Question = Callable[..., Any]  # of a fit and the arguments of an interval, such as fit.quantile
EXACT = "exact bounds"
CALIBRATED = "calibrated profile-likelihood bounds"
PROFILE = "profile-likelihood bounds"
WIDENED = "profile-likelihood bounds, widened for uneven batches"
_FEW_FAILURES = 20  # below this, the exact bound is wanted; above it, it loses too much
_SMALL_TEST = 100  # failures, or survivors: below this a profile misses too often
_SMALL_AND_SLOW = 40  # the same for a fit that takes seconds to calibrate
_MOST_CELLS = 300  # that a calibration can simulate and refit in a few seconds


@dataclass(frozen=True)
class Bounds:
    """How to bound the answers of one fit."""

    model: CountModel
    fit: CountFit | None  # None if nothing failed
    level: float
    seed: int
    method: str
    over_lots: bool = False  # whether a bound is also no higher than the jackknife's

    @property
    def name(self) -> str:
        return f"{self.method}, lowered where lots differ" if self.over_lots else self.method

    def _profile_level(self, level: float) -> float:
        """For one side. Dispersion, estimated from few batches, needs Student's allowance."""
        if self.method != WIDENED:
            return level
        problem = self.model.problem
        batches = len(problem.plan.batches)
        df = max(batches - problem.free.sum() + 1, 1)
        return float(special.ndtr(min(special.stdtrit(df, level) * np.sqrt(batches / df), 7)))

    def _as_batch(self, question: Question, **how: Any) -> pd.DataFrame:
        """An answer in which a limit that is not found is left blank."""
        assert self.fit is not None
        fit = self.fit
        return question(
            fit.batch_class(fit.model, fit.estimator, fit.theta, fit.samples), **how
        ).first()

    def two_sided(self, question: Question) -> pd.DataFrame:
        """Profile limits or, for lots that differ, the wider of those and the jackknife's."""
        level = 2 * self._profile_level((1 + self.level) / 2) - 1
        table = self._as_batch(question, level=level, interval="profile").drop(columns="se")
        if self.over_lots:
            lots = question(self.fit, level=self.level, interval="jackknife")
            table["lower"] = np.minimum(table["lower"], lots["lower"])
            table["upper"] = np.maximum(table["upper"], lots["upper"])
        return table

    def lower(self, question: Question) -> pd.DataFrame:
        """The ``estimate``, if there is one, and its ``lower`` bound."""
        if self.fit is None:
            return planning.demonstrated(self.model, question, self.level)
        how = {"level": self._profile_level(self.level), "side": "lower"}
        table = self._as_batch(question, interval="profile", **how)[["estimate", "lower"]]
        if self.method == EXACT:
            table["lower"] = planning.demonstrated(self.model, question, self.level)["lower"]
        elif self.method == CALIBRATED:
            table["lower"] = question(self.fit, interval="calibrated", rng=self.seed, **how)[
                "lower"
            ]
        if self.over_lots:
            lots = question(self.fit, level=self.level, side="lower", interval="jackknife")
            table["lower"] = np.minimum(
                table["lower"], lots["lower"].where(lots["se"] < np.inf, np.inf)
            )
        return table


def is_small(fit: CountFit) -> bool:
    failures = int(fit.model.outcomes().sum())
    slow = fit.problem.plan.shares or fit.beta > 0
    return min(failures, fit.model.devices - failures) < (_SMALL_AND_SLOW if slow else _SMALL_TEST)


def _methods(fit: CountFit) -> list[str]:
    """Those that suit a fit, the best first."""
    problem = fit.problem
    plan = problem.plan
    if plan.dispersion:
        return [WIDENED]
    methods = []
    if problem.free.sum() == 1 and fit.model.outcomes().sum() < _FEW_FAILURES and fit.beta == 0:
        methods.append(EXACT)
    affordable = problem.nodes == 1 and len(plan.batches) <= _MOST_CELLS
    if is_small(fit) and affordable:
        methods.append(CALIBRATED)
    return [*methods, PROFILE]


def has_jackknife(fit: CountFit) -> bool:
    try:
        fit.summary(interval="jackknife")
    except (DataError, EstimationError):
        return False
    return True


def best_bounds(
    fit: CountFit, answer: Question, level: float, seed: int, over_lots: bool
) -> tuple[Bounds, pd.Series]:
    """The first method that works for the report's ``answer``, and that answer."""
    *preferred, last = (Bounds(fit.model, fit, level, seed, m, over_lots) for m in _methods(fit))
    for bounds in preferred:
        with suppress(DataError, EstimationError):
            return bounds, bounds.lower(answer).iloc[0]
    return last, last.lower(answer).iloc[0]
