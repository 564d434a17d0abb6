"""The expression graph: nodes, exact derivatives and evaluation with NumPy."""

from . import _ufuncs  # noqa: F401  (teaches Expression the NumPy functions)
from ._derivative import hessian, jacobian
from ._functions import erf, erfc, frozen, gammaln, total, where
from ._matrix import LDL, dot
from ._node import ONE, ZERO, Expression, Operand, Operation, Symbol, as_expression
from ._opaque import opaque
from ._tape import Tape, substitute, symbols

__all__ = [
    "LDL",
    "ONE",
    "ZERO",
    "Expression",
    "Operand",
    "Operation",
    "Symbol",
    "Tape",
    "as_expression",
    "dot",
    "erf",
    "erfc",
    "frozen",
    "gammaln",
    "hessian",
    "jacobian",
    "opaque",
    "substitute",
    "symbols",
    "total",
    "where",
]
