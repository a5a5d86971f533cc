"""What a parametric bootstrap found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oneshot.errors import EstimationError
from oneshot.inference.intervals import Estimates
from oneshot.inference.result import Fits
from oneshot.inputs import checks as check
from oneshot.numerics import Array


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """A parametric bootstrap of ``fit``. ``fits`` holds every replicate.

    Summaries use the replicates that have an estimate, and count the others.

    Examples
    --------
    >>> import oneshot
    >>> fit = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family="weibull").fit()
    >>> b10 = fit.bootstrap(2000, rng=1).summary(lambda fits: fits.quantile(0.1))
    >>> list(b10.columns)
    ['estimate', 'se', 'lower', 'upper', 'no_estimate']
    """

    fit: Any
    fits: Fits

    def __repr__(self) -> str:
        return f"<bootstrap of {len(self.fits)} samples, {self.no_estimate} with no estimate>"

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row per replicate."""
        return self.fits.params

    @property
    def converged(self) -> Array:
        """Whether each replicate has an estimate."""
        return self.fits.converged

    @property
    def no_estimate(self) -> int:
        """The number of replicates with no estimate."""
        return int(np.sum(~self.converged))

    @property
    def se(self) -> pd.Series:
        """The standard deviation of each parameter over the replicates."""
        return self.summary()["se"]

    @np.errstate(invalid="ignore")
    def summary(
        self, quantity: Callable[[Fits], Estimates] = Fits.summary, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Standard errors and percentile intervals of the parameters, or of ``quantity(fits)``."""
        tail, fit = (1 - check.fraction("level", level)) / 2, self.fit
        if self.converged.sum() < 2:
            raise EstimationError("fewer than two bootstrap samples have an estimate.")
        values = quantity(self.fits).estimate
        own = type(self.fits)(fit.model, fit.estimator, fit.theta, fit.samples)
        table = pd.DataFrame({"estimate": quantity(own).estimate.iloc[0], "se": values.std()})
        table["lower"] = values.quantile(tail, interpolation="lower")
        table["upper"] = values.quantile(1 - tail, interpolation="higher")
        return table.assign(no_estimate=values.isna().sum())
