"""The names that `import fitwright` offers."""

from .data import read_table, write_table
from .errors import DataError, FitWarning, FitwrightError, ModelError, OptionError
from .expression import opaque, where
from .fitting import Fitter, compare, fit, fit_assignments, fit_each, goodness_of_fit, significance
from .model import (
    Constraint,
    CostFunction,
    Covariance,
    Inequality,
    LeastSquares,
    Measurement,
    Observable,
    Penalty,
    Problem,
    Variable,
)
from .pdf import Likelihood
from .registry import Solution, hookimpl, load, load_all, register
from .results import BatchResult, FitResult, Note, Status, save

__all__ = [
    "BatchResult",
    "Constraint",
    "CostFunction",
    "Covariance",
    "DataError",
    "FitResult",
    "FitWarning",
    "Fitter",
    "FitwrightError",
    "Inequality",
    "LeastSquares",
    "Likelihood",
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
    "fit_assignments",
    "fit_each",
    "goodness_of_fit",
    "hookimpl",
    "load",
    "load_all",
    "opaque",
    "read_table",
    "register",
    "save",
    "significance",
    "where",
    "write_table",
]
