"""What fits return: results to browse, print, export and keep in files."""

from ._batch import BatchResult
from ._file import ResultFile, save
from ._fit import FitResult
from ._goodness import GoodnessOfFit
from ._propagate import Estimate
from ._result import Result
from ._roofit import RooFitFile
from ._scans import Contour, Profile
from ._status import Note, Status

__all__ = [
    "BatchResult",
    "Contour",
    "Estimate",
    "FitResult",
    "GoodnessOfFit",
    "Note",
    "Profile",
    "Result",
    "ResultFile",
    "RooFitFile",
    "Status",
    "save",
]
