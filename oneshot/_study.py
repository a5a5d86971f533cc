"""Monte Carlo studies of any model: scenarios × estimators × replications, to one tidy table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from . import _checks as check
from ._checks import Rng
from ._errors import MAX_REPLICATIONS, DataError
from ._fit import Fits, Params
from ._inference import Estimates, Hypothesis
from ._jet import Array
from ._model import Model, RobustModel
from ._selection import Target, select_many

# Blocks, not workers, own the random streams, so the number of workers changes nothing.
_BLOCK = 2500
Key = tuple[int, Any, str]  # estimator, quantity, measure
_threads = cache(ThreadpoolController)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A way to generate data: a ``model`` with its plan, and the true ``params``.

    ``outliers`` is as in :meth:`.Model.simulate`. ``labels`` become columns of the study's table.
    """

    model: Model
    params: Params
    _: KW_ONLY
    outliers: Mapping[Any, Params] | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)


def _moments(a: Array, b: Array | None = None) -> Array:
    """The sums from which every measure and its Monte Carlo error follow."""
    b = np.ones_like(a) if b is None else b
    keep = np.isfinite(a) & np.isfinite(b)
    a, b = a[keep], b[keep]
    return np.array([len(a), a.sum(), b.sum(), (a * a).sum(), (a * b).sum(), (b * b).sum()])


@np.errstate(all="ignore")
def _finish(measure: str, sums: Array) -> tuple[float, float]:
    """A measure as a function of two means, and its standard error by the delta method."""
    a, b, aa, ab, bb = sums[1:] / sums[0]
    if measure == "rmse":
        value, by_a, by_b = np.sqrt(a), 0.5 / np.sqrt(a), 0
    elif measure == "sd":
        value = np.sqrt(max(b - a * a, 0) * sums[0] / (sums[0] - 1))
        by_a, by_b = -a / value, 0.5 / value
    else:
        value, by_a, by_b = a / b, 1 / b, -a / b**2
    variance = by_a**2 * (aa - a * a) + 2 * by_a * by_b * (ab - a * b) + by_b**2 * (bb - b * b)
    return value, np.sqrt(np.maximum(variance, 0) / (sums[0] - 1))


@dataclass(frozen=True, eq=False)
class _Recipe:
    """What to do with each block of samples."""

    estimators: list[Mapping[str, Any]]
    pilots: list[float]
    grid: ArrayLike | None
    target: Target
    quantities: Callable[[Any], Estimates]
    coverage: bool
    hypothesis: Hypothesis | None
    significance: float
    statistics: Callable[[Any, Scenario], Mapping[str, ArrayLike]] | None

    def _fits(self, model: Model, samples: Array) -> Iterator[Fits]:
        for settings in self.estimators:
            yield model.fit_many(samples, **settings)
        if self.pilots:
            for choice in select_many(
                model, samples, self.pilots, self.grid, self.target, model._options({})
            ):
                yield choice.fits

    def _measures(self, scenario: Scenario, samples: Array) -> Iterator[tuple[Key, Array]]:
        model = scenario.model
        truth = model._batch_class(
            model, model._theta(scenario.params)[None], None, 0.0, model._options({})
        )
        true_values, baseline = self.quantities(truth).estimate.to_numpy()[0], None
        for i, fits in enumerate(self._fits(model, samples)):
            estimates = self.quantities(fits)
            errors = estimates.estimate - true_values
            baseline = errors.to_numpy() ** 2 if baseline is None else baseline
            if self.coverage:
                lower, upper, se = (
                    part.to_numpy() for part in (estimates.lower, estimates.upper, estimates.se)
                )
                covered = np.where(
                    np.isnan(lower), np.nan, (lower <= true_values) & (true_values <= upper)
                )
            for k, (name, error) in enumerate(
                zip(errors.columns, errors.to_numpy().T, strict=True)
            ):
                parts = {
                    "bias": [error],
                    "sd": [error, error**2],
                    "mse": [error**2],
                    "rmse": [error**2],
                    "mae": [np.abs(error)],
                    "efficiency": [baseline[:, k], error**2],
                }
                if self.coverage:
                    parts |= {
                        "coverage": [covered[:, k]],
                        "width": [upper[:, k] - lower[:, k]],
                        "se": [se[:, k]],
                    }
                yield from (
                    ((i, name, measure), _moments(*pair)) for measure, pair in parts.items()
                )
            if self.hypothesis is not None:
                null = (
                    np.abs(truth._hypothesis(self.hypothesis).function(truth._theta)).max() < 1e-12
                )
                pvalue = fits.wald_test(self.hypothesis).pvalue
                rejected = np.where(np.isnan(pvalue), np.nan, pvalue < self.significance)
                yield (i, "wald_test", "level" if null else "power"), _moments(rejected)
            others = dict(self.statistics(fits, scenario)) if self.statistics else {}
            for name, values in (
                others | ({"beta": fits.beta} if i >= len(self.estimators) else {})
            ).items():
                usable = np.where(fits.converged, np.asarray(values, dtype=float), np.nan)
                yield (i, name, "mean"), _moments(usable)

    def __call__(
        self, scenario: Scenario, size: int, seed: np.random.SeedSequence
    ) -> dict[Key, Array]:
        # One BLAS thread: small products gain nothing from more, and round the same everywhere.
        with _threads().limit(limits=1), np.errstate(all="ignore"):
            samples = scenario.model.simulate(
                scenario.params, size, outliers=scenario.outliers, rng=seed
            )
            return dict(self._measures(scenario, samples))


def study(
    scenarios: Scenario | Iterable[Scenario],
    *,
    replications: int,
    betas: ArrayLike | None = None,
    estimators: Sequence[Mapping[str, Any]] = (),
    pilots: ArrayLike | None = None,
    grid: ArrayLike | None = None,
    target: Target = None,
    quantities: Callable[[Any], Estimates] = Fits.summary,
    coverage: bool = False,
    hypothesis: Hypothesis | None = None,
    significance: float = 0.05,
    statistics: Callable[[Any, Scenario], Mapping[str, ArrayLike]] | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate each scenario, apply every estimator to the same samples, and measure the errors.

    Work goes in blocks, so memory does not grow with ``replications``. One seed gives the same
    table for any ``n_jobs`` or joblib back end.

    Parameters
    ----------
    scenarios
        One :class:`.Scenario` or several.
    replications
        The number of samples from each.
    betas, estimators, pilots
        The estimators, in this order: one for each β; one for each mapping of arguments to
        ``fit_many``; and one for each pilot, at the β that ``select_beta`` chooses with ``grid``
        and ``target``. With none of them, the model's default fit.
    quantities
        What to estimate, as a function of :class:`.Fits` such as
        ``lambda fits: fits.reliability(10, at=use)``. The default is the parameters.
    coverage
        Whether to measure their intervals too.
    hypothesis, significance
        A Wald-type test to apply.
    statistics
        A function of the fits and the scenario that returns further values to average, by name,
        each with one entry per replicate.
    rng
        The seed.
    n_jobs, progress
        The number of joblib workers (−1 for all cores), and whether to show a progress bar.

    Returns
    -------
    DataFrame
        The scenario's labels, the estimator's settings, ``quantity``, ``measure``, ``value``,
        ``mc_se`` (its Monte Carlo standard error), ``replications`` and ``no_estimate`` (how many
        of those gave no finite value, and so are not in ``value``). The measures are ``bias``,
        ``sd``, ``mse``, ``rmse``, ``mae`` and ``efficiency`` (the first estimator's MSE over this
        one's); ``coverage``, ``width`` and ``se``; ``level`` or ``power``, as the hypothesis is
        true or false; and the ``mean`` of each further statistic and of a chosen β.

    Examples
    --------
    >>> import pandas as pd
    >>> import oneshot
    >>> plan = pd.DataFrame({"time": [1, 2, 3, 4], "tested": 100})
    >>> model = oneshot.OneShotModel(plan, family="exponential")
    >>> bad_cell = oneshot.Scenario(model, [2.0], outliers={0: [-2.0]})
    >>> table = oneshot.study(bad_cell, betas=[0, 1], replications=1000, rng=1, progress=False)
    >>> table.query("measure == 'bias'")["value"].round(1).tolist()
    [-0.6, -0.5]
    """
    cases = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios)
    if not cases or not all(isinstance(case, Scenario) for case in cases):
        raise DataError("scenarios must be a Scenario, or a list of at least one.")
    total = check.whole("replications", replications, 2, MAX_REPLICATIONS)
    n_jobs = None if n_jobs is None else check.workers(n_jobs)
    fixed = (
        []
        if betas is None
        else [{"beta": float(beta)} for beta in check.numbers("betas", betas, least=0)]
    )
    chosen = [] if pilots is None else check.numbers("pilots", pilots, least=0).tolist()
    if chosen and not all(isinstance(case.model, RobustModel) for case in cases):
        raise DataError("pilots need a model that has a beta to choose.")
    settings: list[Mapping[str, Any]] = [*fixed, *estimators] or ([] if chosen else [{}])
    significance = check.fraction("significance", significance)
    recipe = _Recipe(
        settings, chosen, grid, target, quantities, coverage, hypothesis, significance, statistics
    )
    entropy = int(check.generator(rng).integers(2**63))
    blocks = [
        (i, j, size)
        for i, case in enumerate(cases)
        for j, size in enumerate(case.model._block_sizes(total, _BLOCK))
    ]
    results = joblib.Parallel(n_jobs, return_as="generator")(
        joblib.delayed(recipe)(cases[i], size, np.random.SeedSequence(entropy, spawn_key=(i, j)))
        for i, j, size in blocks
    )
    sums: list[dict[Key, Array]] = [{} for _ in cases]
    # Left unset, `disable` is read from the environment variable TQDM_DISABLE.
    quiet = {} if progress else {"disable": True}
    with tqdm(total=total * len(cases), unit=" samples", leave=False, **quiet) as bar:
        for result, (i, _, size) in zip(results, blocks, strict=True):
            for key, moments in result.items():
                sums[i][key] = sums[i].get(key, 0) + moments
            bar.update(size)

    described = [*settings, *({"pilot": pilot} for pilot in chosen)]
    labels = [
        case.labels or ({"scenario": i} if len(cases) > 1 else {}) for i, case in enumerate(cases)
    ]
    keys = [
        list(dict.fromkeys(name for each in group for name in each))
        for group in (labels, described)
    ]
    columns = [
        *keys[0],
        *keys[1],
        "quantity",
        "measure",
        "value",
        "mc_se",
        "replications",
        "no_estimate",
    ]
    if len(set(columns)) < len(columns):
        raise DataError(f"a scenario's label has the name of another column, among {columns}.")
    rows = [
        [
            *(label.get(name) for name in keys[0]),
            *(described[estimator].get(name) for name in keys[1]),
            *(quantity, measure, *_finish(measure, moments), total, total - int(moments[0])),
        ]
        for label, each in zip(labels, sums, strict=True)
        for (estimator, quantity, measure), moments in each.items()
    ]
    return pd.DataFrame(rows, columns=columns)
