"""Robust inference for life tests."""

from importlib import import_module
from types import ModuleType

from . import datasets, planning
from ._bivariate import BivariateModel
from ._competing import CompetingRisksModel
from ._errors import DataError, EstimationError
from ._fit import Fit, Fits
from ._one_shot import OneShotModel
from ._signature import signature
from ._study import Scenario, study
from ._system import SystemModel
from ._table import read_table

__all__ = [
    "BivariateModel",
    "CompetingRisksModel",
    "DataError",
    "EstimationError",
    "Fit",
    "Fits",
    "OneShotModel",
    "Scenario",
    "SystemModel",
    "datasets",
    "planning",
    "plots",
    "read_table",
    "signature",
    "study",
]


def __getattr__(name: str) -> ModuleType:
    # Matplotlib is slow to import, and a fit or a worker process has no use for it.
    if name == "plots":
        return import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
