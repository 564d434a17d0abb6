"""What a minimiser is given and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from fitwright.results import FitResult

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Solution:
    """Where a minimiser stopped. The framework verifies the point and works out its errors."""

    x: ArrayLike
    converged: bool = True
    message: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)  # numbers and text, kept in the result


class Minimiser(Protocol):
    """`minimise(problem, *, option=default, ...)` returns a Solution, or a finished FitResult.

    `capabilities` holds "objective" if it minimises more than sums of squares, and any of
    "limits", "constraints" and "inequalities". The optional members are listed in docs/plugins.md.
    """

    @property
    def name(self) -> str: ...

    @property
    def capabilities(self) -> frozenset[str]: ...

    @property
    def minimise(self) -> Callable[..., Solution | FitResult]: ...


class BatchArrays(NamedTuple):
    """Where a minimiser writes the results of a chunk of events, one entry for each event."""

    status: NDArray[np.int8]
    notes: NDArray[np.uint8]
    ndf: NDArray[np.int32]
    chi2: Floats
    values: Sequence[Floats]  # the variables, then the derived expressions
    errors: Sequence[Floats]
    pulls: Sequence[Floats]
    covariance: Floats | None  # (events, variables, variables), if it is wanted
