"""The correlation matrix as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fitwright.errors import DataError
from fitwright.results import FitResult

from ._axes import axes, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERED_SIZE = 12


def correlations(result: FitResult, *variables: Any, ax: Axes | None = None) -> Axes:
    """The correlations of all floating variables, or of those given by name or pattern."""
    chosen = result.matching(*variables)
    names = [name for name in chosen if name not in result.constants]
    if not names:
        raise DataError("there are no floating variables to correlate")
    matrix = result.correlation_matrix(*names)
    ax = axes(ax)
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, fraction=0.046, pad=0.03, label="correlation")
    positions, labels = name_ticks(names)
    size = "medium" if len(names) <= _NUMBERED_SIZE else "small" if len(names) < 24 else "xx-small"
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(positions, labels, size=size, **(slant if len(names) < 24 else {"rotation": 90}))
    ax.set_yticks(positions, labels, size=size)
    ax.tick_params(length=0)
    if len(names) <= _NUMBERED_SIZE:
        size = "medium" if len(names) <= 7 else "x-small"
        for (row, column), rho in np.ndenumerate(matrix):
            ink = "white" if abs(rho) > 0.6 else "black"
            ax.text(column, row, f"{rho:z.2f}", ha="center", va="center", color=ink, size=size)
    return ax
