"""Constrained, likelihood and alignment fits for physicists.

Names are imported on first use, so that looking into a result file does not load the fitters.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .data import read_table as read_table, write_table as write_table
    from .errors import (
        DataError as DataError,
        FitWarning as FitWarning,
        FitwrightError as FitwrightError,
        ModelError as ModelError,
        OptionError as OptionError,
    )
    from .expression import opaque as opaque, where as where
    from .fitting import (
        Fitter as Fitter,
        compare as compare,
        fit as fit,
        fit_each as fit_each,
        goodness_of_fit as goodness_of_fit,
        significance as significance,
    )
    from .model import (
        Constraint as Constraint,
        Covariance as Covariance,
        Inequality as Inequality,
        LeastSquares as LeastSquares,
        Measurement as Measurement,
        Observable as Observable,
        Penalty as Penalty,
        Problem as Problem,
        Variable as Variable,
    )
    from .registry import (
        Solution as Solution,
        hookimpl as hookimpl,
        load as load,
        load_all as load_all,
        register as register,
    )
    from .results import (
        BatchResult as BatchResult,
        FitResult as FitResult,
        Note as Note,
        Status as Status,
        save as save,
    )

_HOMES = {
    "data": "read_table write_table",
    "errors": "DataError FitWarning FitwrightError ModelError OptionError",
    "expression": "opaque where",
    "fitting": "Fitter compare fit fit_each goodness_of_fit significance",
    "model": "Constraint Covariance Inequality LeastSquares Measurement Observable Penalty Problem Variable",
    "registry": "Solution hookimpl load load_all register",
    "results": "BatchResult FitResult Note Status save",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_PACKAGES = {*_HOMES, "kinematics", "native", "pdf", "plot", "testing", "yields"}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
        return globals()[name]
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_PACKAGES})
