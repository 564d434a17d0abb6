"""What a fit is made of, and the flat views of it that minimisers receive."""

from ._batch import BatchExpressions, BatchProblem, MeasuredBlock
from ._cost import Cost, Objective, Quadratic
from ._cost_function import CostFunction
from ._expansion import Expansion
from ._least_squares import LeastSquares
from ._penalty import Penalty
from ._problem import Problem
from ._terms import Constraint, Covariance, Inequality, Measurement, Term
from ._variable import Observable, Variable

__all__ = [
    "BatchExpressions",
    "BatchProblem",
    "Constraint",
    "Cost",
    "CostFunction",
    "Covariance",
    "Expansion",
    "Inequality",
    "LeastSquares",
    "MeasuredBlock",
    "Measurement",
    "Objective",
    "Observable",
    "Penalty",
    "Problem",
    "Quadratic",
    "Term",
    "Variable",
]
