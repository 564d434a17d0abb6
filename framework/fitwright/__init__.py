"""Constrained, likelihood and alignment fits for physicists."""

from importlib import import_module
from typing import Any

from .data import read_table, write_table
from .errors import DataError, FitWarning, FitwrightError, ModelError, OptionError
from .expression import opaque, where
from .fitting import Fitter, compare, fit, fit_each, goodness_of_fit, significance
from .model import (
    Constraint,
    Covariance,
    Inequality,
    LeastSquares,
    Measurement,
    Observable,
    Penalty,
    Problem,
    Variable,
)
from .registry import Solution, hookimpl, register
from .results import BatchResult, FitResult, Note, Status

__all__ = [
    "BatchResult",
    "Constraint",
    "Covariance",
    "DataError",
    "FitResult",
    "FitWarning",
    "Fitter",
    "FitwrightError",
    "Inequality",
    "LeastSquares",
    "Measurement",
    "ModelError",
    "Note",
    "Observable",
    "OptionError",
    "Penalty",
    "Problem",
    "Solution",
    "Status",
    "Variable",
    "compare",
    "fit",
    "fit_each",
    "goodness_of_fit",
    "hookimpl",
    "opaque",
    "read_table",
    "register",
    "significance",
    "where",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name in ("kinematics", "pdf", "plot", "testing"):
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
