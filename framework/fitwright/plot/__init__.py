"""Plots of fits and their results. Each takes matplotlib Axes, or makes them, and returns them."""

from ._correlations import correlations
from ._distributions import confidence_levels, pulls
from ._scans import contour, profile
from ._toys import toys

__all__ = ["confidence_levels", "contour", "correlations", "profile", "pulls", "toys"]
