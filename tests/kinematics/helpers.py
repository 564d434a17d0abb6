"""Shared by the tests of the kinematics."""

from fitwright.expression import substitute, symbols
from fitwright.model import Variable


def at_start(expression):
    """The number that an expression has before the fit."""
    while variables := symbols([expression], Variable):
        (expression,) = substitute([expression], {v: v.value for v in variables})
    return float(expression)
