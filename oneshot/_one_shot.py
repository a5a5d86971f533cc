"""One-shot devices with a single way to fail."""

import numpy as np
import pandas as pd

from . import _checks as check
from ._checks import Conditions
from ._counts import CountModel, orthonormal
from ._errors import DataError, EstimationError
from ._families import get_family
from ._formula import Formula
from ._jet import Array, Jet
from ._life import Life, life_of
from ._linalg import solve


class OneShotModel(CountModel):
    """Lifetimes of devices that are each inspected once, with stresses on scale and shape.

    Parameters
    ----------
    data
        One row per test condition, or per device. Without the ``failed`` column it is a plan,
        which can :meth:`~.Model.simulate` and :meth:`~.Model.assume` but not fit.
    family
        ``"gamma"``, ``"exponential"``, ``"weibull"``, ``"lognormal"`` or ``"loglogistic"``.
    scale, shape
        Formulas for the log scale and the log shape. They may use numeric and text columns,
        ``log``, ``sqrt``, ``exp``, ``arrhenius`` (of degrees Celsius), ``C`` and ``I``.
    time, tested, failed
        Column names. ``tested=None`` means one device to a row.

    Examples
    --------
    >>> import oneshot
    >>> model = oneshot.OneShotModel(oneshot.datasets.turbine_wheels(), family="weibull")
    >>> model.fit(beta=0.5).params.round(3).to_dict()
    {'scale.Intercept': 3.83, 'shape.Intercept': 0.827}
    """

    _scales = 1

    def __init__(
        self,
        data: pd.DataFrame,
        family: str = "gamma",
        *,
        scale: str = "1",
        shape: str = "1",
        time: str = "time",
        tested: str | None = "tested",
        failed: str = "failed",
    ) -> None:
        data = check.table(data)
        self._family = get_family(family)
        self.family = self._family.name
        formulas = {"scale": Formula("scale", scale, data), "shape": Formula("shape", shape, data)}
        one_shape = formulas["shape"].terms == ["Intercept"]
        if not self._family.has_shape:
            if not one_shape:
                raise DataError(f"the exponential has no shape, so it cannot use shape={shape!r}.")
            del formulas["shape"]
        self._single_minimum = self._family.log_concave and one_shape
        self._sample_shape = (len(data),)
        super().__init__(data, formulas, time, tested, [failed])

    def _log_shape(self, predictors: list[Array]) -> Array:
        return predictors[1] if self._family.has_shape else np.zeros_like(predictors[0])

    def _log_probabilities(self, log_time: Array, predictors: list[Array]) -> list[Jet]:
        return list(self._family.tails(log_time - predictors[0], self._log_shape(predictors)))

    def _check_plan(self) -> None:
        if self._family.has_shape:
            times = self._time[self._first_row]
            columns = np.column_stack([self._formulas[0].matrix[self._first_row], np.log(times)])
            tied = list(orthonormal(columns, self._weights)[2]) == [columns.shape[1] - 1]
            if tied and (np.ptp(times) == 0 or len(self.parameter_names) <= len(times)):
                where = "" if np.ptp(times) == 0 else " at each stress"
                raise EstimationError(
                    f"a shape cannot be estimated from one inspection time{where}. "
                    'Inspect at a second time, or use family="exponential".'
                )
        super()._check_plan()

    def _start(self, observed: Array, emphasis: Array | float) -> Array:
        sums, log_time = self._scaled.predictors, self._scaled.log_time
        p = (observed[0] * self._sizes + 0.5) / (self._sizes + 1)
        weight, z = emphasis * p * (1 - p), self._family.paper(p)
        # Regress height on the paper, and log time, on the scale's terms; the slope of what is
        # left of one on what is left of the other is the shape.
        basis, weighted = sums.bases[0], weight * self._weights
        right = np.stack([(weighted * z) @ basis, (weighted * log_time) @ basis], axis=2)
        z_terms, time_terms = solve(sums.block(weight, 0, 0), right).transpose(2, 0, 1)
        if not self._family.has_shape:
            return time_terms - z_terms
        left = log_time - time_terms @ basis.T
        slope = np.einsum("nc,nc->n", weighted * left, z) / np.einsum(
            "nc,nc->n", weighted * left, left
        )
        slope = np.fmax(slope, 0.1 / np.sqrt(self._weights @ log_time**2))[:, None]
        log_shape, shift = self._family.from_line(slope)
        constant = [self._weights @ basis for basis in sums.bases]
        return np.hstack(
            [time_terms - z_terms / slope + shift * constant[0], log_shape * constant[1]]
        )

    def _life(self, at: Conditions, of: str | None) -> Life:
        if of is not None:
            raise DataError("this model has one lifetime, so `of` does not apply.")
        conditions, design = self._use(at)

        def split(theta: Array) -> tuple[Array, Array]:
            predictors = design(theta)
            return predictors[0][..., None], self._log_shape(predictors)[..., None]

        return life_of(self._family, conditions, split)

    def _log_shapes(self, theta: Array) -> Array | None:
        if not self._family.has_shape:
            return None
        return self._design(None)(theta[None])[1][0, self._first_row]
