"""Bootstrap standard errors for every sample of a simulation, without millions of fits.

The log of a bootstrap standard error is nearly linear in the log scale and log shape that it was
drawn from. So three large bootstraps, with the same random numbers, fix it for every sample.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from oneshot.numerics import Array

_STEP = 0.2  # between the three, in log scale or log shape: about the spread of the estimates


class Shortcut:
    """For estimates like ``fits``; with ``outliers``, each bootstrap sample holds them too."""

    def __init__(self, fits: Any, pool: int, seed: int, outliers: Any = None) -> None:
        self._theta, self._rng = fits.params.to_numpy(), np.random.default_rng(seed)
        self._centre, options = np.nanmean(self._theta, axis=0), asdict(fits.estimator)
        options = {name: value for name, value in options.items() if value is not None}

        def refits(theta: Array) -> Array:
            samples = fits.model.simulate(theta, pool, outliers=outliers, rng=seed)
            return np.exp(fits.model.fit_many(samples, **options).params.to_numpy())

        self._pool, steps = refits(self._centre), _STEP * np.eye(len(self._centre))
        sd = np.nanstd(self._pool, axis=0)
        # With no strangers, stretching time stretches the error of the scale and nothing else.
        slopes = [
            np.log(np.nanstd(refits(self._centre + step), axis=0) / sd) / _STEP
            if outliers or j
            else step / _STEP
            for j, step in enumerate(steps)
        ]
        self._slopes = np.array(slopes)
        # The pool's own relative error in a standard error, which every sample shares.
        kurtosis = np.nanmean(((self._pool - np.nanmean(self._pool, axis=0)) / sd) ** 4, axis=0)
        self.error = np.sqrt((kurtosis - 1) / (4 * pool))

    def se(self, size: int) -> Array:
        """Standard errors (n, p) of the scale and shape, as a bootstrap of this size would give."""
        own = self._pool[self._rng.integers(len(self._pool), size=(len(self._theta), size))]
        return np.nanstd(own, axis=1) * np.exp((self._theta - self._centre) @ self._slopes)
