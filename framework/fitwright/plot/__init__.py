"""Plots of fits and their results. Each takes matplotlib Axes, or makes them, and returns them."""

from ._correlations import correlations
from ._data_with_model import data_with_model
from ._distributions import confidence_levels, pulls
from ._scans import contour, profile
from ._toys import toys

__all__ = [
    "confidence_levels",
    "contour",
    "correlations",
    "data_with_model",
    "profile",
    "pulls",
    "toys",
]
